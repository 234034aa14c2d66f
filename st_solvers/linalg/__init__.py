"""Linear operators on a slab, their layouts, and the elimination of Dirichlet values."""
