"""Firedrake's assembly of the forms: `--kernels ufl`, the independent check of the generator."""
