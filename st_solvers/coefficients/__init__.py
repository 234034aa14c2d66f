"""A problem's coefficients on its mesh."""

from st_solvers.coefficients.checks import refuse_non_finite, require_finite_at_vertices, require_signs
from st_solvers.coefficients.data import Data
from st_solvers.coefficients.doubts import doubts, slab_doubts
from st_solvers.coefficients.extremes import data_range
from st_solvers.coefficients.lifting import lift
from st_solvers.coefficients.peclet import peclet
from st_solvers.coefficients.sampling import along_flow, at_nodes, cell_means, moments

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
