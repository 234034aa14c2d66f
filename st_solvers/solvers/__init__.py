"""From PETSc's options database to solved equations."""

from .krylov import Outcome
from .options import Database
from .presets import Traits
from .strategy import Solver

__all__ = ["Database", "Outcome", "Solver", "Traits"]
