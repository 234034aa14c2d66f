"""The user's input and its checks. Nothing here imports Firedrake, so that a mistake is reported at once."""

from st_solvers.problem.expression import AXES, Expression
from st_solvers.problem.mesh_tables import Box, MeshFile
from st_solvers.problem.problem import Problem
from st_solvers.problem.reader import load, parse_override
from st_solvers.problem.tables import (
    Adapt,
    Boundary,
    CoefficientInput,
    Equation,
    Output,
    PointSource,
    Region,
    Scheme,
    Solver,
    Time,
)

__all__ = [
    "AXES",
    "Adapt",
    "Boundary",
    "Box",
    "CoefficientInput",
    "Equation",
    "Expression",
    "MeshFile",
    "Output",
    "PointSource",
    "Problem",
    "Region",
    "Scheme",
    "Solver",
    "Time",
    "load",
    "parse_override",
]
