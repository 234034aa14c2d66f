"""Solve, estimate, mark, refine: in space and time together, or in space if the problem is steady."""

from st_solvers.driver.adapt.goal import Goal
from st_solvers.driver.adapt.rounds import Rounds

__all__ = ["Goal", "Rounds"]
