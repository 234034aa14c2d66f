"""The reader that turns a Gmsh file into a mesh of simplices, with every physical group.

PETSc's reader is not used, for four reasons. It keeps only a limited number of an entity's groups. It takes an element
that format 2.2 repeats for each of its groups as several elements. It joins periodic sides unasked. And when it
fails, it fails on one rank only.
"""

from st_solvers.mesh.gmsh.formats import read
from st_solvers.mesh.gmsh.simplices import Simplices, simplices

__all__ = ["Simplices", "read", "simplices"]
