"""The spatial domain, its boundary, and its extrusion in time."""

from .building import Size, Source
from .domain import Domain
from .facets import INTERIOR, WALL
from .names import Names
from .nodes import Nodes
from .points import Points
from .sides import Sides
from .slab import Slab

__all__ = ["INTERIOR", "WALL", "Domain", "Names", "Nodes", "Points", "Sides", "Size", "Slab", "Source"]
