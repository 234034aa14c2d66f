"""A result becomes files."""

from .results import write

__all__ = ["write"]
