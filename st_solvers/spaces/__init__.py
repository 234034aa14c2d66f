"""Elements, their numbering, and functions of space and time."""

from st_solvers.spaces.adapted import AdaptedFunction, AdaptedSpace
from st_solvers.spaces.columns import ColumnLayout
from st_solvers.spaces.function import SpaceTimeFunction
from st_solvers.spaces.nodes import Nodes, nodes_of
from st_solvers.spaces.points import Points
from st_solvers.spaces.radau import RadauIIA
from st_solvers.spaces.sides import Sides
from st_solvers.spaces.simplicial import SimplicialSpace
from st_solvers.spaces.space import SpaceTimeSpace

__all__ = [
    "AdaptedFunction",
    "AdaptedSpace",
    "ColumnLayout",
    "Nodes",
    "Points",
    "RadauIIA",
    "Sides",
    "SimplicialSpace",
    "SpaceTimeFunction",
    "SpaceTimeSpace",
    "nodes_of",
]
