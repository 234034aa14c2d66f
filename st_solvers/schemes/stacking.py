"""A bilinear form on prisms, assembled one layer at a time.

Firedrake takes ten times as long to find a slab's pattern as to fill it. But all layers have the same, and those that
are alike have the same entries too.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import ufl
from firedrake.assemble import get_assembler
from firedrake.petsc import PETSc

from st_solvers.mesh import Slab


class Stacker:
    """`form` gives the form on a slab, of which it gets one with a single layer. Unless it `moves`, t is not in it."""

    def __init__(self, form: Callable[[Slab], ufl.Form], first: Slab, *, moves: bool) -> None:
        self._layer = Slab(first.domain, first.levels[:2], first.degree, first.steps[:1])
        self._moves = moves
        self._assembler = get_assembler(form(self._layer), mat_type="aij", options_prefix="")
        self._matrix = self._assembler.assemble()
        self._starts, columns, self._values = self._matrix.petscmat.getValuesCSR()
        group, self._place = np.divmod(columns, first.degree + 1)  # a rank has as many groups of r + 1 as it has nodes
        self._groups, self._which = np.unique(group, return_inverse=True)

    def matrix(self, slab: Slab) -> PETSc.Mat:
        """A new matrix of the whole slab, in its numbering."""
        layer = self._layer
        r = slab.degree
        nodes = slab.nodes
        numbers = nodes.bounds[slab.comm.rank] * len(slab.times) + slab.numbers[: len(nodes.points)]
        # For each of the layer's own unknowns: its number in the slab's first layer, and its step to the next.
        rows = layer.flat(numbers[:, : r + 1])
        steps = layer.flat(np.repeat(numbers[:, [r]] - numbers[:, [0]], r + 1, axis=1))
        table = np.column_stack([rows, steps]).astype(PETSc.IntType).reshape(-1, r + 1, 2)
        columns, strides = nodes.fetch(table.__getitem__, self._groups)[self._which, self._place].T.copy()

        matrix = self._allocated(slab)
        rows, steps = table.reshape(-1, 2).T.copy()
        for index, step in enumerate(slab.steps):
            if step != layer.steps[0] or (self._moves and slab.levels[index] != layer.levels[0]):
                layer.move(slab.levels[index : index + 2], slab.steps[index : index + 1])
                self._values = self._assembler.assemble(tensor=self._matrix).petscmat.getValuesCSR()[2]
            if len(rows):
                matrix.setValuesIJV(self._starts, columns, self._values, PETSc.InsertMode.ADD, rowmap=rows)
            rows += steps
            columns += strides
        matrix.assemble()
        return matrix

    def _allocated(self, slab: Slab) -> PETSc.Mat:
        """A row has as many entries for each time that it reaches: r + 1, or between two layers 2r + 1."""
        r = slab.degree
        size = len(slab.nodes.points) * len(slab.times)
        reach = np.full(len(slab.times), r + 1)
        reach[r:-1:r] += r
        own = np.diff(self._matrix.petscmat.getDiagonalBlock().getValuesCSR()[0])
        lengths = (self._layer.columns(each)[:, :1] // (r + 1) * reach for each in (own, np.diff(self._starts) - own))
        counts = [slab.flat(each).astype(PETSc.IntType) for each in lengths]
        matrix = PETSc.Mat().createAIJ(((size, None), (size, None)), nnz=counts if size else (0, 0), comm=slab.comm)
        matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, True)  # else an empty rank differs, and all hang
        return matrix
