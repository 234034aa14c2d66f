"""A problem's coefficients on its mesh."""

from .checks import refuse_non_finite, require_finite_at_vertices, require_signs
from .data import Data
from .doubts import doubts, slab_doubts
from .extremes import data_range
from .lifting import lift
from .peclet import peclet
from .sampling import along_flow, at_nodes, cell_means, moments

__all__ = [
    "Data",
    "along_flow",
    "at_nodes",
    "cell_means",
    "data_range",
    "doubts",
    "lift",
    "moments",
    "peclet",
    "refuse_non_finite",
    "require_finite_at_vertices",
    "require_signs",
    "slab_doubts",
]
