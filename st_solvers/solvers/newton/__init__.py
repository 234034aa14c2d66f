"""Newton's method on a whole slab, through PETSc's SNES, and the solvers of its linear systems."""
