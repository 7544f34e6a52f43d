"""The command line. Nothing here imports Firedrake until the input has been checked."""
