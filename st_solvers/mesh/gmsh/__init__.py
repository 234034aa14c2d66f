"""A Gmsh file becomes a mesh of simplices, with every physical group.

PETSc's reader keeps a limited number of an entity's groups, takes an element that format 2.2 repeats
for each of its groups as several, glues periodic sides, and fails on one rank only. So we read the file.
"""

from st_solvers.mesh.gmsh.formats import read
from st_solvers.mesh.gmsh.simplices import Simplices, simplices

__all__ = ["Simplices", "read", "simplices"]
