"""From PETSc's options database to a solved system."""

from .krylov import Outcome
from .options import Database
from .presets import Traits
from .strategy import solve_system

__all__ = ["Database", "Outcome", "Traits", "solve_system"]
