"""A bilinear form on prisms, assembled one layer at a time.

Firedrake takes ten times as long to find a slab's pattern as to fill it. But all layers have the same pattern, and
those that are alike have the same entries too.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import ufl
from firedrake.petsc import PETSc
from numpy.typing import NDArray

from st_solvers.mesh import TimeGrid
from st_solvers.runtime.caching import Latest
from st_solvers.runtime.compat import get_assembler
from st_solvers.runtime.kernels import Index
from st_solvers.schemes.cells import Cells, CellSource
from st_solvers.spaces import ColumnLayout, SpaceTimeSpace


class Stacker:
    """Assembles a form on a single layer, which it moves through a slab.

    Parameters
    ----------
    form : callable
        Returns the bilinear form on some cells. It may depend only on the coefficients of the model's operator.
    cells : CellSource
        A source of prisms for this object alone.
    first : SpaceTimeSpace
        The first slab's space.
    """

    def __init__(self, form: Callable[[Cells], ufl.Form], cells: CellSource, first: SpaceTimeSpace) -> None:
        self._cells = cells
        self._first = first
        layer = cells.on(first.on(first.grid.section(0, 1)))
        self._layout: ColumnLayout = layer.layout
        self._assembler = get_assembler(form(layer), mat_type="aij", options_prefix="")
        self._matrix = self._assembler.assemble()
        self._starts, columns, values = self._matrix.petscmat.getValuesCSR()
        self._values = Latest[NDArray[np.float64]]()
        self._values.get(self._key(first.grid, 0), lambda: values)
        # A rank has as many groups of r + 1 unknowns as it has spatial nodes.
        group, self._place = np.divmod(columns, first.grid.degree + 1)
        self._groups, self._which = np.unique(group, return_inverse=True)

    def matrix(self, space: SpaceTimeSpace, layout: ColumnLayout) -> PETSc.Mat:
        """Return a new matrix of a whole slab. This is collective over the ranks of one time group.

        Parameters
        ----------
        space : SpaceTimeSpace
            The slab's space.
        layout : ColumnLayout
            The numbering of the matrix's rows and columns.
        """
        grid = space.grid
        nodes = space.nodes
        r = grid.degree
        numbers = nodes.bounds[space.comm.rank] * len(grid.times) + layout.numbers[: len(nodes.points)]
        # For each of the layer's own unknowns: its number in the slab's first layer, and its step to the next.
        rows = self._layout.flat(numbers[:, : r + 1])
        steps = self._layout.flat(np.repeat(numbers[:, [r]] - numbers[:, [0]], r + 1, axis=1))
        table = np.column_stack([rows, steps]).astype(Index).reshape(-1, r + 1, 2)
        columns, strides = nodes.fetch(table.__getitem__, self._groups)[self._which, self._place].T.copy()

        matrix = self._allocate(space, layout)
        rows, steps = table.reshape(-1, 2).T.copy()
        for index in range(len(grid.steps)):
            values = self._entries(grid, index)
            if len(rows):
                matrix.setValuesIJV(self._starts, columns, values, PETSc.InsertMode.ADD, rowmap=rows)
            rows += steps
            columns += strides
        matrix.assemble()
        return matrix

    def _key(self, grid: TimeGrid, layer: int) -> object:
        model = self._cells.model
        return model.operator_state, grid.steps[layer], None if model.is_autonomous else grid.levels[layer]

    def _entries(self, grid: TimeGrid, layer: int) -> NDArray[np.float64]:
        def assemble() -> NDArray[np.float64]:
            self._cells.on(self._first.on(grid.section(layer, layer + 1)))
            return self._assembler.assemble(tensor=self._matrix).petscmat.getValuesCSR()[2]

        return self._values.get(self._key(grid, layer), assemble)

    def _allocate(self, space: SpaceTimeSpace, layout: ColumnLayout) -> PETSc.Mat:
        """Return an empty matrix with room for the slab's entries.

        A row has the same number of entries for each time that it reaches. It reaches r + 1 times, or 2r + 1 if it lies
        between two layers.
        """
        r = space.grid.degree
        size = len(space.nodes.points) * len(space.grid.times)
        reach = np.full(len(space.grid.times), r + 1)
        reach[r:-1:r] += r
        own = np.diff(self._matrix.petscmat.getDiagonalBlock().getValuesCSR()[0])
        lengths = (self._layout.columns(each)[:, :1] // (r + 1) * reach for each in (own, np.diff(self._starts) - own))
        counts = [layout.flat(each).astype(Index) for each in lengths]
        matrix = PETSc.Mat().createAIJ(((size, None), (size, None)), nnz=counts if size else (0, 0), comm=space.comm)
        # Without this option a rank that has no rows differs from the others, and all hang.
        matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, True)
        return matrix
