"""The spatial domain, its boundary, and its extrusion in time."""

from st_solvers.mesh.building import Size, Source
from st_solvers.mesh.domain import Domain
from st_solvers.mesh.facets import BOTTOM, INTERIOR, TOP, WALL
from st_solvers.mesh.field import Field
from st_solvers.mesh.names import Names
from st_solvers.mesh.nodes import Nodes
from st_solvers.mesh.points import Points
from st_solvers.mesh.sides import Sides
from st_solvers.mesh.slab import Slab
from st_solvers.mesh.spacetime import SpaceTimeField
from st_solvers.mesh.time_grid import TimeGrid

__all__ = [
    "BOTTOM",
    "INTERIOR",
    "TOP",
    "WALL",
    "Domain",
    "Field",
    "Names",
    "Nodes",
    "Points",
    "Sides",
    "Size",
    "Slab",
    "Source",
    "SpaceTimeField",
    "TimeGrid",
]
