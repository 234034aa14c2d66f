"""The residual and the Jacobian of several unknowns on a slab, at the vertices of the spatial mesh."""
