"""Solve, estimate, mark, refine: in space and time together, or in space if the problem is steady."""

from .marking import room
from .rounds import Rounds

__all__ = ["Rounds", "room"]
