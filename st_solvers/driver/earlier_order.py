"""The order of the nodes in checkpoints of formats 1 and 2, for a mesh on which several nodes lie in one place.

Those formats list only the nodes' coordinates. Their order is that of the vertices, edges, faces and cells of the mesh
as PETSc builds and refines it on one rank.
"""

from __future__ import annotations

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI
from numpy.typing import NDArray

from st_solvers.mesh import Domain, Names, gmsh
from st_solvers.problem import Problem
from st_solvers.spaces import Nodes
from st_solvers.spaces.ordering import signatures


def earlier_centres(problem: Problem, degree: int) -> NDArray[np.float64]:
    """Return the second half of each node's `signatures`, in that order. This builds the mesh on this rank alone.

    Parameters
    ----------
    problem : Problem
        The problem, whose mesh is in a Gmsh file.
    degree : int
        The degree of the nodes.
    """
    whole = gmsh.simplices(gmsh.read(problem.path(problem.mesh.file)))
    points = whole.points * problem.number(problem.mesh.scale)
    d = points.shape[1]
    plex = PETSc.DMPlex().createFromCellList(d, whole.cells.astype(PETSc.IntType), points, comm=MPI.COMM_SELF)
    for _ in range(problem.mesh.refine):
        plex = plex.refine()
    nodes = Nodes(Domain(fd.Mesh(plex, comm=MPI.COMM_SELF), Names()), degree)
    dofs = nodes.space.finat_element.entity_dofs()
    entities = [(k, dofs[k][index]) for k in sorted(dofs) for index in sorted(dofs[k])]
    keys = np.empty((2, len(nodes.points)), np.int64)
    for (k, local), plex_points in zip(entities, nodes.domain.mesh.cell_closure.T, strict=True):
        keys[0, nodes.of_cells[:, local]] = plex_points[:, None]
        keys[1, nodes.of_cells[:, local]] = k
    return signatures(nodes)[np.lexsort(keys), d:]
