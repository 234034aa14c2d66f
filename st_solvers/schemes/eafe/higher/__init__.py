"""EAFE of degree 2 and more, in space."""

from st_solvers.schemes.eafe.higher.spatial import matrices

__all__ = ["matrices"]
