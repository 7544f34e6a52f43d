"""Compiled kernels that give the same numbers as the forms in `_equations`, faster."""
