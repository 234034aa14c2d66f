"""What a scheme assembles, and the linear system that the given values make of it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from numpy.typing import NDArray

from .. import parallel
from ..coefficients import Data, refuse_non_finite
from ..mesh import Slab
from .dirichlet import dirichlet


@dataclass(frozen=True)
class Equations:
    """One equation for every node of a slab, in the user's units. Arrays are [own spatial node, level]."""

    matrix: PETSc.Mat
    load: NDArray[np.float64]
    #: The mass at a level is Σ capacity · u; it has no axis for levels.
    capacity: NDArray[np.float64]
    #: Σ sink · u is the mass that reaction and open boundaries remove. It comes from the
    #: coefficients and not from the matrix, so that the balance is a check of the matrix.
    sink: NDArray[np.float64]
    #: The length of time that the equations of each solved level stand for; 1 in a steady problem.
    durations: NDArray[np.float64]
    #: What the report says of the scheme's bounds.
    monotonicity: dict[str, Any]
    #: Whether mass is conserved exactly. The initial level's equations are then a flux, of diffusion in time.
    conserves: bool = False
    warnings: list[str] = field(default_factory=list)


class System:
    """The space-time system: `matrix` u = `rhs`, for the nodal values u of a function in `space`.

    The row of a node with a given value holds only a diagonal entry, of the usual size, and its column
    is eliminated.
    """

    def __init__(self, equations: Equations, data: Data, slab: Slab) -> None:
        self.space, self.matrix, self.equations, self._slab = slab.space, equations.matrix, equations, slab
        if not np.isfinite(self.matrix.getRowSum().sum() + parallel.total(slab.comm, equations.load)):
            refuse_non_finite(data, slab)

        given = dirichlet(data, slab)
        self._given, self.fixed = given.values, given.fixed.ravel()
        first, last = self.matrix.getOwnershipRange()

        # What a given node's equation lacks is the mass that enters there, so keep those equations.
        self._inlets = given.fixed if equations.conserves else given.fixed & (slab.domain.dirichlet_entry >= 0)[:, None]
        inlets = PETSc.IS().createGeneral(_rows(self._inlets, first), comm=slab.comm)
        own = PETSc.IS().createStride(last - first, first, 1, comm=slab.comm)
        self._inlet_rows = self.matrix.createSubMatrix(inlets, own)

        self.rhs = self.matrix.createVecLeft()
        self.rhs.array_w[:] = equations.load.ravel()
        self.diagonal = self.matrix.getDiagonal().norm(PETSc.NormType.N1) / self.space.dim() or 1.0
        with given.values.dat.vec_ro as values:
            self.matrix.zeroRowsColumns(_rows(given.fixed, first), self.diagonal, values, self.rhs)

    def guesses(self) -> Iterator[fd.Function]:
        """The given values, and elsewhere 0 or a value that takes out an offset, such as 293 K."""
        yield self._given
        slab, held = self._slab, self._given.copy(deepcopy=True)
        values = slab.columns(held.dat.data)
        count = parallel.total(slab.comm, self.fixed)
        offset = parallel.total(slab.comm, values) / max(count, 1) if slab.steady else values[:, :1]
        np.copyto(values, offset, where=~slab.columns(self.fixed))
        yield held

    def entering(self, u: fd.Function) -> NDArray[np.float64]:
        """The mass that enters at each node with a given value, and 0 at the others: [spatial node, level]."""
        product, entering = self._inlet_rows.createVecLeft(), np.zeros(self._inlets.shape)
        with u.dat.vec_ro as vector:
            self._inlet_rows.mult(vector, product)
        entering[self._inlets] = product.array_r - self.equations.load[self._inlets]
        return entering

    def mass(self, u: fd.Function) -> dict[str, float]:
        """The mass at both ends, and the defect of the conservation law relative to its largest term."""
        equations, comm = self.equations, self._slab.comm
        values = self._slab.columns(u.dat.data_ro)
        initial, final = equations.capacity * values[:, 0], equations.capacity * values[:, -1]
        terms = [equations.load, -equations.sink * values, self.entering(u)]
        terms += [] if self._slab.steady else [initial, -final]
        defect = sum(parallel.total(comm, term) for term in terms)
        size = max(parallel.total(comm, abs(term)) for term in terms)
        if self._slab.steady:  # where nothing flows, the terms are all rounding
            size = max(size, 1e-7 * self.diagonal * parallel.total(comm, abs(values[self._inlets])))
        return {
            "initial": parallel.total(comm, initial),
            "final": parallel.total(comm, final),
            "balance": abs(defect) / size if size else 0.0,
        }


def _rows(chosen: NDArray[np.bool_], first: int) -> NDArray:
    return (first + np.flatnonzero(chosen)).astype(PETSc.IntType)
