"""The edge-averaged finite element scheme of degree 1."""

from .assembly import assemble
from .uniqueness import require_unique

__all__ = ["assemble", "require_unique"]
