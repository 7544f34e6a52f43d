"""The linear and nonlinear solvers, all of them PETSc objects."""
