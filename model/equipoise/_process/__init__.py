"""Starting up: the launcher, PETSc's arguments, Firedrake, and the clock."""
