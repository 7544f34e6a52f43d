"""The ground, and the state at time 0."""
