"""Sparse matrices on the spatial nodes: their neighbours, and the change to the Bernstein basis."""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse
from firedrake.petsc import PETSc
from numpy.typing import NDArray

from st_solvers.mesh.lagrange import Lagrange
from st_solvers.runtime.kernels import Index
from st_solvers.spaces import Nodes


def adjacency(nodes: Nodes) -> PETSc.Mat:
    """Return the symmetric matrix whose entries count the cells that two nodes share.

    Parameters
    ----------
    nodes : Nodes
        The spatial nodes.
    """
    cells = nodes.space.dof_dset.lgmap.indices[nodes.of_cells[: len(nodes.domain.centres)]]
    count, size = cells.shape
    rows = scipy.sparse.csr_array(
        (np.ones(cells.size), cells.ravel(), size * np.arange(count + 1)), (count, int(nodes.bounds[-1]))
    )
    incidence = _matrix(rows, nodes)
    return incidence.transposeMatMult(incidence)


def bernstein_values(element: Lagrange, barycentric: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the Bernstein polynomials at some points, in the order of the nodes that they are nearest to.

    Parameters
    ----------
    element : Lagrange
        The element, whose degree and order of nodes are taken.
    barycentric : numpy.ndarray
        The points: [point, corner]. The result is [point, polynomial].
    """
    powers = np.rint(element.degree * element.barycentric).astype(int)
    factors = [math.factorial(element.degree) / math.prod(map(math.factorial, row)) for row in powers]
    return factors * (barycentric[:, None] ** powers).prod(axis=-1)


def cellwise(nodes: Nodes, local: NDArray[np.float64]) -> PETSc.Mat:
    """Return the matrix that acts as a local one in every cell.

    Parameters
    ----------
    nodes : Nodes
        The spatial nodes.
    local : numpy.ndarray
        The matrix on one cell's nodes. A node's row must involve only the edge, face or cell that the node lies in.
    """
    count = len(nodes.points)
    size = len(local)
    cells, places = np.divmod(np.unique(nodes.of_cells, return_index=True)[1][:count], size)
    columns = nodes.space.dof_dset.lgmap.indices[nodes.of_cells[cells]]
    entries = np.where(abs(local) < 1e-12, 0, local)[places].ravel(), columns.ravel(), size * np.arange(count + 1)
    rows = scipy.sparse.csr_array(entries, (count, int(nodes.bounds[-1])))
    rows.eliminate_zeros()
    return _matrix(rows, nodes)


def _matrix(rows: scipy.sparse.csr_array, nodes: Nodes) -> PETSc.Mat:
    rows.sort_indices()
    csr = rows.indptr.astype(Index), rows.indices.astype(Index), rows.data
    return PETSc.Mat().createAIJ(((rows.shape[0], None), (len(nodes.points), None)), csr=csr, comm=nodes.domain.comm)
