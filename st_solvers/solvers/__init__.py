"""From PETSc's options database to a solved system."""

from .krylov import Outcome
from .options import Database
from .strategy import solve_system

__all__ = ["Database", "Outcome", "solve_system"]
