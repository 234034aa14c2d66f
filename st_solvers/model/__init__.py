"""A problem's coefficients and boundary conditions, as UFL on its mesh."""

from st_solvers.model.building import build_model
from st_solvers.model.checks import refuse_non_finite, require_finite_at_vertices, require_signs
from st_solvers.model.coefficient import BoundaryCondition, Coefficient
from st_solvers.model.model import Model
from st_solvers.model.rules import SchemeRules

__all__ = [
    "BoundaryCondition",
    "Coefficient",
    "Model",
    "SchemeRules",
    "build_model",
    "refuse_non_finite",
    "require_finite_at_vertices",
    "require_signs",
]
