"""A problem on a slab becomes equations."""

from collections.abc import Callable

from st_solvers.coefficients import Data
from st_solvers.mesh import Slab
from st_solvers.schemes import eafe, sd
from st_solvers.schemes.equations import Block, Equations

SCHEMES: dict[str, Callable[[Data, Slab], Equations]] = {"eafe": eafe.assemble, "sd": sd.assemble}

__all__ = ["SCHEMES", "Block", "Equations"]
