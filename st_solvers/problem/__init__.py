"""What the user asks. Nothing here imports Firedrake, so that a mistake is named at once."""

from .expression import AXES, Expression
from .model import Problem
from .reader import load, parse_override
from .tables import (
    Adapt,
    Boundary,
    Box,
    Coefficient,
    Equation,
    MeshFile,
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
    "Coefficient",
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
