"""The `st-solvers` command."""

from .entry import main

__all__ = ["main"]
