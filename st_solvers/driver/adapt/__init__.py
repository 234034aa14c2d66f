"""Solve, estimate, mark, refine: in space and time together, or in space if the problem is steady."""

from .goal import Goal
from .rounds import Rounds

__all__ = ["Goal", "Rounds"]
