"""An order of the spatial nodes that is the same on any number of ranks."""

from __future__ import annotations

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI
from numpy.typing import NDArray

from st_solvers.mesh.plex import original_points
from st_solvers.spaces.nodes import Nodes


class Ordering:
    """The order of the nodes by the mesh's vertices, edges, faces and cells before it was distributed.

    The constructor and the methods are collective.

    Parameters
    ----------
    nodes : Nodes
        The spatial nodes.

    Attributes
    ----------
    size : int
        The number of nodes on all ranks.
    span : slice
        The part of the order that this rank holds.
    """

    def __init__(self, nodes: Nodes) -> None:
        comm = nodes.domain.comm
        self.size = int(nodes.bounds[-1])
        self.span = slice(*map(int, nodes.bounds[comm.rank :][:2]))
        self._own, self._ordered = (nodes.space.dof_dset.layout_vec.duplicate() for _ in range(2))
        places = PETSc.IS().createGeneral(_places(nodes).astype(PETSc.IntType), comm=comm)
        self._scatter = PETSc.Scatter().create(self._ordered, places, self._own, None)

    def ordered(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the values of this rank's span of the order.

        Parameters
        ----------
        values : numpy.ndarray
            The value at each of this rank's own nodes.
        """
        self._own.array_w[:] = values
        self._scatter.scatter(self._own, self._ordered, mode=PETSc.ScatterMode.REVERSE)
        return self._ordered.array_r.copy()

    def own(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the values at this rank's own nodes. This is the inverse of `ordered`.

        Parameters
        ----------
        values : numpy.ndarray
            The values of this rank's span of the order.
        """
        self._ordered.array_w[:] = values
        self._scatter.scatter(self._ordered, self._own)
        return self._own.array_r.copy()


def _places(nodes: Nodes) -> NDArray[np.int64]:
    """Return the place of each own node in the order.

    Firedrake stores the nodes of one entity in the order of its cone, which distributing the mesh keeps.
    """
    mesh = nodes.domain.mesh
    comm = nodes.domain.comm
    original = original_points(mesh)
    places = np.zeros(nodes.space.dof_dset.total_size, np.int64)
    column = 0
    before = 0
    for _, entities in sorted(nodes.space.finat_element.entity_dofs().items()):
        local = np.array([entities[index] for index in range(len(entities))], dtype=int)
        points = original[mesh.cell_closure[:, column : column + len(local)]]
        count = local.shape[1]
        column += len(local)
        if count:
            points -= comm.allreduce(points.min(initial=np.iinfo(int).max), MPI.MIN)
            on = nodes.of_cells[:, local]
            places[on] = before + count * points[..., None] + on - on.min(axis=2, keepdims=True)
            before += count * (comm.allreduce(points.max(initial=0), MPI.MAX) + 1)
    return places[: len(nodes.points)]
