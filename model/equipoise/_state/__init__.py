"""The state, the clock, and all that follows from a state."""
