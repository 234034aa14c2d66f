"""EAFE of degree 2 and more, in space."""

from .spatial import matrices

__all__ = ["matrices"]
