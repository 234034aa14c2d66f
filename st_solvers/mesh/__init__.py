"""Geometry: the spatial domain with its markers and its motion, time levels, space-time meshes and refinement."""

from st_solvers.mesh.building import MeshSource, Size
from st_solvers.mesh.domain import Domain
from st_solvers.mesh.facets import BOTTOM, INTERIOR, TOP, WALL
from st_solvers.mesh.names import Names
from st_solvers.mesh.spacetime import MovingMesh, SimplicialMesh, SingleLevelMesh, SpaceTimeMesh, TensorProductMesh
from st_solvers.mesh.time_grid import TimeGrid

__all__ = [
    "BOTTOM",
    "INTERIOR",
    "TOP",
    "WALL",
    "Domain",
    "MeshSource",
    "MovingMesh",
    "Names",
    "SimplicialMesh",
    "SingleLevelMesh",
    "Size",
    "SpaceTimeMesh",
    "TensorProductMesh",
    "TimeGrid",
]
