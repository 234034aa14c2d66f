"""A problem's coefficients and boundary conditions, as UFL on its mesh."""

from st_solvers.model.building import build_model
from st_solvers.model.checks import refuse_non_finite, require_finite_at_vertices, require_signs
from st_solvers.model.coefficient import BoundaryCondition, Coefficient
from st_solvers.model.model import Model

__all__ = [
    "BoundaryCondition",
    "Coefficient",
    "Model",
    "build_model",
    "refuse_non_finite",
    "require_finite_at_vertices",
    "require_signs",
]
