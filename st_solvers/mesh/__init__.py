"""The spatial domain, its boundary, and its extrusion in time."""

from .domain import Domain
from .facets import WALL
from .points import sample
from .sides import Sides
from .slab import Slab

__all__ = ["WALL", "Domain", "Sides", "Slab", "sample"]
