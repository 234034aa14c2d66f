"""A slab's operator as one matrix, in Firedrake's numbering."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.assemble import get_assembler
from firedrake.petsc import PETSc
from numpy.typing import NDArray

from st_solvers.coefficients import Data, refuse_non_finite
from st_solvers.linalg.algebra import matvec
from st_solvers.mesh import Slab
from st_solvers.reuse import kept
from st_solvers.schemes.cells import exactness
from st_solvers.schemes.equations import Block, Numbering, cleaned
from st_solvers.schemes.joining import Joint, hand_down
from st_solvers.spaces import quadrature


class Assembled:
    """It is its own only block. `build` makes the matrix, when one is needed.

    With `jump` the values at the bottom are unknowns too, and the mass that they lack of the slab below flows in.
    """

    def __init__(self, build: Callable[[], PETSc.Mat], data: Data, slab: Slab, *, jump: bool = False) -> None:
        self._build = build
        self._data = data
        self._slab = slab
        self._jump = jump
        self.window = slice(int(slab.time_comm.has_below), None)
        self.holds_bottom = not jump
        self.key: Hashable = (slab.steps.tobytes(), jump) if data.is_autonomous else object()
        self._joint = Joint(slab) if slab.time_comm.count > 1 else None
        self.numbering: Numbering = self._joint or slab
        self.parts = slab.comm.size
        self._sums: NDArray[np.float64]

    def blocks(self, *, by_layer: bool = False) -> Iterator[Block]:
        """Itself."""
        yield self

    def matrix(self) -> PETSc.Mat:
        """A new matrix, for the caller to change and to destroy."""
        if not self._joint:
            return self._part()
        with self._slab.time_comm.together():
            part = self._part()
        hand_down(self._sums, self._slab)
        return self._joint.joined(part)

    def _part(self) -> PETSc.Mat:
        matrix = self._build()
        slab = self._slab
        sums = matrix.getRowSum()
        if not np.isfinite(sums.sum()):
            refuse_non_finite(self._data, slab)
        self._sums = slab.columns(cleaned(sums.array_r, matrix.getDiagonal().array_r))
        if self._jump:
            starts, columns, masses = self._mass.getValuesCSR()
            rows = (matrix.getOwnershipRange()[0] + slab.numbers[: len(starts) - 1, 0]).astype(PETSc.IntType)
            columns = slab.nodes.fetch(rows.take, columns)
            if len(rows):
                matrix.setValuesIJV(starts, columns, masses, PETSc.InsertMode.ADD, rowmap=rows)
            matrix.assemble()
        return matrix

    def from_below(self, bottom: NDArray[np.float64]) -> NDArray[np.float64]:
        """The mass that the slab below hands over, if there is a jump."""
        if not self._jump:
            return np.zeros((len(bottom), 0))
        return matvec(self._mass, bottom)[:, None]

    def row_sums(self) -> NDArray[np.float64]:
        """Those of the last matrix, less its jump."""
        return self._sums[:, self.window]

    @cached_property
    def _mass(self) -> PETSc.Mat:
        """That of the bottom."""
        assembler, matrix = _mass(self._slab.degree, self._data)
        if self._data.domain.motion:
            self._data.clock.set(self._slab.levels[0])
            assembler.assemble(tensor=matrix)
        return matrix.petscmat


@kept
def _mass(degree: int, data: Data) -> tuple[Any, fd.Matrix]:
    space = data.domain.nodes(degree).space
    dx = quadrature.gauss(data.domain.dimension, exactness(data, degree)).dx
    form = data.capacity * fd.TrialFunction(space) * fd.TestFunction(space) * dx(data.domain.mesh)
    assembler = get_assembler(form, mat_type="aij", options_prefix="")
    return assembler, assembler.assemble()
