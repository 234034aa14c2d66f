"""EAFE of degree 2 and more."""

from .assembly import assemble

__all__ = ["assemble"]
