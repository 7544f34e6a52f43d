"""Evaluate the forms of `_equations` with Firedrake, on the arrays of a `Grid`."""
