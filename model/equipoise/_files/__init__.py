"""The formats of a run's files. No Firedrake."""
