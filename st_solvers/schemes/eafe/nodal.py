"""EAFE's equations for the nodal values of a Firedrake function, as other programs want them."""

from __future__ import annotations

import numpy as np
import scipy.sparse
from firedrake.petsc import PETSc
from numpy.typing import NDArray

from st_solvers.mesh import Slab
from st_solvers.runtime.kernels import Index, csr_matrix
from st_solvers.schemes.eafe.layout import Layout
from st_solvers.schemes.eafe.tensor import Layers, Tensor
from st_solvers.spaces import quadrature


def nodal_matrix(tensor: Tensor, slab: Slab) -> PETSc.Mat:
    """The matrix in the slab's numbering. The rows of a layer's nodes hold the equations of its stages.

    It lacks what the first layer takes from below, and the initial level's rows are 0.
    """
    r = slab.degree
    layers = len(slab.steps)
    count = len(slab.nodes.points)
    size = count * len(slab.times)
    stages = count * r * layers
    first = slab.nodes.bounds[slab.comm.rank] * len(slab.times)
    layout = Layout(slab.nodes, layers, slab.time_comm)
    columns = np.column_stack([layout.flat(slab.numbers[:count, j::r][:, :layers].repeat(r, 1)) for j in range(r + 1)])

    def from_nodes(weights: NDArray[np.float64]) -> PETSc.Mat:
        """The matrix that gives each stage these weights [stage, node] of its layer's nodes."""
        entries = np.tile(weights, (stages // r, 1)).ravel(), first + columns.ravel(), (r + 1) * np.arange(stages + 1)
        rows = scipy.sparse.csr_array(entries, (stages, slab.unknowns))
        rows.eliminate_zeros()
        rows.sort_indices()
        csr = rows.indptr.astype(Index), rows.indices.astype(Index), rows.data
        return PETSc.Mat().createAIJ(((stages, None), (size, None)), csr=csr, comm=slab.comm)

    places = np.eye(r + 1)[1:]
    weights = slab.in_time.values(quadrature.radau(r).points)
    weights[-1] = places[-1]
    matrix = Layers(tensor, slice(0, layers), layout).matrix().matMult(from_nodes(weights))
    matrix = from_nodes(places).transpose().matMult(matrix)
    own = np.arange(size + 1, dtype=Index)
    diagonal = csr_matrix((own, (first + own[:-1]).astype(Index), np.zeros(size)), slab.comm)
    matrix.axpy(1, diagonal, PETSc.Mat.Structure.DIFFERENT)
    return matrix
