"""A Kronecker operator's matrix for the nodal values of a Firedrake function, as other programs want it."""

from __future__ import annotations

import numpy as np
import scipy.sparse
from firedrake.petsc import PETSc
from numpy.typing import NDArray

from st_solvers.linalg.operator import Block
from st_solvers.runtime.kernels import Index, csr_matrix
from st_solvers.spaces import SpaceTimeSpace, quadrature


def nodal_matrix(block: Block, space: SpaceTimeSpace) -> PETSc.Mat:
    """Return the block of all layers in Firedrake's numbering. The rows of a layer's nodes hold its stages' equations.

    The matrix lacks what the first layer takes from below, and the initial level's rows are 0.

    Parameters
    ----------
    block : Block
        The block of all layers, in a layout where each rank keeps its own nodes.
    space : SpaceTimeSpace
        The slab's space, which has one time group. All its ranks must call this together.
    """
    grid = space.grid
    r = grid.degree
    layers = len(grid.steps)
    count = len(space.nodes.points)
    size = count * len(grid.times)
    stages = count * r * layers
    first = space.nodes.bounds[space.comm.rank] * len(grid.times)
    numbers = space.layout.numbers[:count]
    columns = np.column_stack([block.layout.flat(numbers[:, j::r][:, :layers].repeat(r, 1)) for j in range(r + 1)])

    def from_nodes(weights: NDArray[np.float64]) -> PETSc.Mat:
        """Return the matrix that gives each stage these weights [stage, node] of its layer's nodes."""
        entries = np.tile(weights, (stages // r, 1)).ravel(), first + columns.ravel(), (r + 1) * np.arange(stages + 1)
        rows = scipy.sparse.csr_array(entries, (stages, space.unknowns))
        rows.eliminate_zeros()
        rows.sort_indices()
        csr = rows.indptr.astype(Index), rows.indices.astype(Index), rows.data
        return PETSc.Mat().createAIJ(((stages, None), (size, None)), csr=csr, comm=space.comm)

    places = np.eye(r + 1)[1:]
    weights = grid.in_time.values(quadrature.radau(r).points)
    weights[-1] = places[-1]
    matrix = block.assemble().matMult(from_nodes(weights))
    matrix = from_nodes(places).transpose().matMult(matrix)
    own = np.arange(size + 1, dtype=Index)
    diagonal = csr_matrix((own, (first + own[:-1]).astype(Index), np.zeros(size)), space.comm)
    matrix.axpy(1, diagonal, PETSc.Mat.Structure.DIFFERENT)
    return matrix
