"""Discretizations: each turns a model on a slab into a residual and a Jacobian."""
