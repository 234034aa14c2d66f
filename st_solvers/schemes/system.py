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
    """One equation for every node of a slab, in the user's units. Arrays are [own spatial node, time]."""

    matrix: PETSc.Mat
    load: NDArray[np.float64]
    #: The mass at a level is Σ capacity · u; it has no axis for time.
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
    #: The fractions of a layer at which the equations hold, if they collocate elsewhere than at the nodes.
    collocation: NDArray[np.float64] | None = None
    #: Whether the user has declined a repair that cells of a higher degree need.
    unstable: bool = False


class System:
    """The space-time system: `matrix` w = `rhs`, for the nodal values w = u − `offset` of a function in `space`.

    The row of a node with a given value holds only a diagonal entry, of the usual size, and its column
    is eliminated. With `shift`, an offset such as 293 K is taken out: times the rounding of a good
    conductor's rows, it would act as a source.
    """

    def __init__(self, equations: Equations, data: Data, slab: Slab, *, shift: bool = False) -> None:
        self.space, self.matrix, self.equations, self._slab = slab.space, equations.matrix, equations, slab
        sums, diagonal = self.matrix.getRowSum(), self.matrix.getDiagonal()
        if not np.isfinite(sums.sum() + parallel.total(slab.comm, equations.load)):
            refuse_non_finite(data, slab)
        sums.array[abs(sums.array_r) < 64 * np.finfo(float).eps * abs(diagonal.array_r)] = 0

        given = dirichlet(data, slab, equations.collocation)
        self._given, self.fixed = given.values, slab.flat(given.fixed)
        self._values = self._given.dat.data_ro[self.fixed]
        low, high = parallel.smallest(slab.comm, self._values), parallel.largest(slab.comm, self._values)
        self.offset = low if shift and low <= high and high - low < abs(low) else 0.0
        self._given.dat.data[self.fixed] -= self.offset
        self.rhs = self.matrix.createVecLeft()
        self.rhs.array_w[:] = slab.flat(equations.load) - self.offset * sums.array_r

        # What a given node's equation lacks is the mass that enters there, so keep those equations.
        self._inlets = slab.flat(given.fixed & (equations.conserves | (slab.nodes.dirichlet_entry >= 0)[:, None]))
        first, last = self.matrix.getOwnershipRange()
        inlets = PETSc.IS().createGeneral(_rows(self._inlets, first), comm=slab.comm)
        own = PETSc.IS().createStride(last - first, first, 1, comm=slab.comm)
        self._inlet_rows = self.matrix.createSubMatrix(inlets, own)
        self._inlet_loads, self._inlet_sums = (each.array_r[self._inlets] for each in (self.rhs, sums))

        self.diagonal = diagonal.norm(PETSc.NormType.N1) / self.space.dim() or 1.0
        with given.values.dat.vec_ro as values:
            self.matrix.zeroRowsColumns(_rows(self.fixed, first), self.diagonal, values, self.rhs)

    def guesses(self) -> Iterator[fd.Function]:
        """For w: the given values, and elsewhere 0 or the initial value."""
        yield self._given
        if not self._slab.steady:
            held = self._given.copy(deepcopy=True)
            values = self._slab.columns(held.dat.data_ro)
            held.dat.data_wo[:] = self._slab.flat(np.where(self._slab.columns(self.fixed), values, values[:, :1]))
            yield held

    def solution(self, w: fd.Function) -> fd.Function:
        """u, with its given values to the last digit."""
        u = fd.Function(self.space, name="u")
        u.dat.data_wo[:] = w.dat.data_ro + self.offset
        u.dat.data_wo[self.fixed] = self._values
        return u

    def entering(self, w: fd.Function) -> NDArray[np.float64]:
        """The mass that enters at each node with a given value, and 0 at the others: [spatial node, time]."""
        product, entering = self._inlet_rows.createVecLeft(), np.zeros(self._inlets.shape)
        with w.dat.vec_ro as vector:
            self._inlet_rows.mult(vector, product)
        entering[self._inlets] = product.array_r - self._inlet_loads
        return self._slab.columns(entering)

    def mass(self, w: fd.Function) -> dict[str, float]:
        """The mass at both ends, and the defect of the conservation law relative to its largest term."""
        equations, comm = self.equations, self._slab.comm
        values = self._slab.columns(w.dat.data_ro) + self.offset
        initial, final = equations.capacity * values[:, 0], equations.capacity * values[:, -1]
        terms = [equations.load, -equations.sink * values, self.entering(w)]
        terms += [] if self._slab.steady else [initial, -final]
        defect = sum(parallel.total(comm, term) for term in terms)
        size = max(parallel.total(comm, abs(term)) for term in terms)
        if self._slab.steady:  # what the flow carries in is a term too, even if diffusion takes it all back
            size = max(size, parallel.total(comm, abs(self._inlet_sums * values[self._inlets, 0])))
        return {
            "initial": parallel.total(comm, initial),
            "final": parallel.total(comm, final),
            "balance": abs(defect) / size if size else 0.0,
        }


def _rows(chosen: NDArray[np.bool_], first: int) -> NDArray:
    return (first + np.flatnonzero(chosen)).astype(PETSc.IntType)
