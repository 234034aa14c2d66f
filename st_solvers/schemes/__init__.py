"""A problem on a slab becomes a linear system."""

from collections.abc import Callable

from ..coefficients import Data
from ..mesh import Slab
from . import eafe, sd
from .system import Equations, System

SCHEMES: dict[str, Callable[[Data, Slab], Equations]] = {"eafe": eafe.assemble, "sd": sd.assemble}

__all__ = ["SCHEMES", "Equations", "System"]
