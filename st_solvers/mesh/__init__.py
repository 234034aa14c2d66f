"""The spatial domain, its boundary, and its extrusion in time."""

from .building import Size, Source
from .domain import Domain
from .facets import BOTTOM, INTERIOR, TOP, WALL
from .field import Field
from .names import Names
from .nodes import Nodes
from .points import Points
from .sides import Sides
from .slab import Slab
from .spacetime import SpaceTimeField
from .timeline import Timeline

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
    "Timeline",
]
