"""Functions on space-time simplices that are cut from prisms."""

from __future__ import annotations

from functools import cached_property

import firedrake as fd
import numpy as np
import scipy.sparse
from firedrake.petsc import PETSc
from numpy.typing import NDArray

from st_solvers.mesh import SimplicialMesh, SingleLevelMesh, TimeGrid
from st_solvers.mesh.lagrange import fiat_element
from st_solvers.mesh.reference import vertices
from st_solvers.runtime.kernels import Index
from st_solvers.spaces.function import SpaceTimeFunction
from st_solvers.spaces.nodes import Nodes
from st_solvers.spaces.space import SpaceTimeSpace


class SimplicialSpace(SpaceTimeSpace):
    """Continuous polynomials on the simplices of a slab, stored by their counterparts on its prisms.

    Both meshes have the same lattice of nodes. A function on the prisms stands for the one on the simplices that
    meets it at their nodes.
    """

    mesh: SimplicialMesh

    @cached_property
    def simplices(self) -> SpaceTimeSpace:
        """The same polynomials, as a space of one level on a domain of one more dimension."""
        return SpaceTimeSpace(SingleLevelMesh(self.mesh.split.domain, TimeGrid(np.zeros(1))), self.degree)

    @cached_property
    def interpolation(self) -> PETSc.Mat:
        """The matrix from the prisms' basis to the simplices'. Up to degree 2 it is a permutation."""
        source = self.layout.function_space
        local = self.weights(source, self.simplices.nodes.space)
        shape = local.shape[0], source.dim()
        rows = scipy.sparse.csr_array((local.data, source.dof_dset.lgmap.indices[local.indices], local.indptr), shape)
        rows.sort_indices()
        csr = rows.indptr.astype(Index), rows.indices.astype(Index), rows.data
        sizes = (shape[0], None), (source.dof_dset.size, None)
        return PETSc.Mat().createAIJ(sizes, csr=csr, comm=self.comm)

    def to_firedrake(self, values: NDArray[np.float64]) -> fd.Function:
        """Return the function on the simplices that these values stand for."""
        result = fd.Function(self.simplices.nodes.space, name="u")
        with self.layout.function(values).dat.vec_ro as source, result.dat.vec_wo as target:
            self.interpolation.mult(source, target)
        return result

    def by_cell(self, values: NDArray[np.float64]) -> tuple[Nodes, NDArray[np.float64]]:
        """Return the nodes of the simplices, and a function's values there as one level."""
        return self.simplices.nodes, self.to_firedrake(values).dat.data_ro[:, None]

    def correct_samples(
        self, values: NDArray[np.float64], places: NDArray[np.float64], samples: NDArray[np.float64]
    ) -> NDArray[np.float64]:
        """Return the values on the simplices. A place that is slightly outside them keeps its sample."""
        exact = SpaceTimeFunction(self.simplices, self.by_cell(values)[1]).sample(places, 0)[:, 0]
        return np.where(np.isnan(exact), samples, exact)

    def weights(self, source: fd.FunctionSpace, target: fd.FunctionSpace) -> scipy.sparse.csr_array:
        """Return the prisms' basis at the simplices' nodes: [own node of the target, node or ghost of the source].

        Parameters
        ----------
        source : firedrake.FunctionSpace
            A space on the prisms.
        target : firedrake.FunctionSpace
            A space on the simplices.
        """
        split = self.mesh.split
        d = self.domain.dimension
        count = target.dof_dset.size
        nodes = target.cell_node_map().values
        simplex, node = np.divmod(np.unique(nodes, return_index=True)[1][:count], nodes.shape[1])

        # Simplices lie in their prisms in only a few ways, so the basis is tabulated once for each way.
        codes = (2 * split.below + split.raised) @ (2 * d + 2) ** np.arange(d + 2)
        _, examples, ways = np.unique(codes, return_index=True, return_inverse=True)
        corners = np.concatenate([vertices(d)[split.below[examples]], split.raised[examples, :, None]], axis=-1)
        points = np.array([next(iter(each.get_point_dict())) for each in fiat_element(target).dual_basis()])
        points = np.column_stack([1 - points.sum(axis=1), points]) @ corners
        prisms = source.cell_node_map()
        table = np.zeros((0, len(points), prisms.arity))
        if count:
            table = fiat_element(source).tabulate(0, points.reshape(-1, d + 1))[(0,) * (d + 1)]
            table = table.T.reshape(*points.shape[:2], -1)

        values = np.where(abs(table - np.rint(table)) < 1e-12, np.rint(table), table)[ways[simplex], node]
        columns = prisms.values[split.cells[simplex]] + split.layers[simplex, None] * prisms.offset
        rows, places = np.nonzero(values)
        shape = count, source.dof_dset.total_size
        return scipy.sparse.csr_array((values[rows, places], (rows, columns[rows, places])), shape)
