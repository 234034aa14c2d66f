"""The edge-averaged finite element scheme of degree 1."""

from .assembly import assemble

__all__ = ["assemble"]
