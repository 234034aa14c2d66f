"""A problem on a slab becomes equations."""

from collections.abc import Callable

from ..coefficients import Data
from ..mesh import Slab
from . import eafe, sd
from .equations import Block, Equations

SCHEMES: dict[str, Callable[[Data, Slab], Equations]] = {"eafe": eafe.assemble, "sd": sd.assemble}

__all__ = ["SCHEMES", "Block", "Equations"]
