"""What a scheme makes of a slab."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from firedrake.petsc import PETSc
from numpy.typing import NDArray

from st_solvers.coefficients import Data, refuse_non_finite
from st_solvers.mesh import Slab
from st_solvers.runtime import parallel
from st_solvers.schemes.joining import hand_down


class Numbering(Protocol):
    """Where a matrix has its unknowns."""

    def flat(self, columns: NDArray) -> NDArray:
        """From [own spatial node, time], this rank's part of a vector."""

    def columns(self, values: NDArray) -> NDArray:
        """The inverse of `flat`."""


class Block(Protocol):
    """The equations of some layers, which can be solved once the values below them are known."""

    #: The times that they are solved for.
    window: slice
    #: Whether the values at the slab's bottom are given, and no unknowns.
    holds_bottom: bool
    numbering: Numbering
    #: Two blocks with the same key have the same matrix.
    key: Hashable

    def matrix(self) -> PETSc.Mat:
        """A new matrix, for the caller to change and to destroy."""

    def from_below(self, bottom: NDArray[np.float64]) -> NDArray[np.float64]:
        """What the values at the bottom add to the load at the window's first times: [own node, time]."""

    def row_sums(self) -> NDArray[np.float64]:
        """What the equations make of u = 1, free of the rounding of a good conductor's rows: [own node, time]."""


class Operator(Protocol):
    """The left-hand side of a slab's equations."""

    @property
    def parts(self) -> int:
        """How many pieces the ranks cut space into, in the block of all layers."""

    def blocks(self, *, by_layer: bool = False) -> Iterator[Block]:
        """One block of all layers; or, if the scheme is causal, one of each."""


@dataclass(frozen=True)
class Equations:
    """One equation for every node of a slab, in the user's units. Arrays are [own spatial node, time]."""

    operator: Operator
    load: NDArray[np.float64]
    #: The mass at a level is Σ capacity · u: [own spatial node, level or one for all].
    capacity: NDArray[np.float64]
    #: Σ sink · u is the mass that reaction and open boundaries remove. It comes from the
    #: coefficients and not from the matrix, so that the balance is a check of the matrix.
    sink: NDArray[np.float64]
    #: The length of time that the equations of each solved level stand for; 1 in a steady problem.
    durations: NDArray[np.float64]
    #: What the report says of the scheme's bounds.
    monotonicity: dict[str, Any]
    #: Whether mass is conserved exactly.
    conserves: bool = False
    #: The share of a layer by which the test functions look ahead.
    ahead: float = 0.0
    warnings: list[str] = field(default_factory=list)
    #: The fractions of a layer at which the equations hold and u is solved for, if those are not the nodes.
    collocation: NDArray[np.float64] | None = None
    #: Whether the user has declined a repair that cells of a higher degree need.
    unstable: bool = False
    #: With diffusion in time, the bottom lets in this share of the mass that the first layer loses.
    leak: float = 0.0

    def require_finite(self, data: Data, slab: Slab) -> Equations:
        """Refuse coefficients that are not."""
        if not np.isfinite(parallel.global_sum(slab.comm, [self.load.sum(), self.sink.sum(), self.capacity.sum()])):
            refuse_non_finite(data, slab)
        return self

    def join(self, slab: Slab) -> None:
        """Give the level between two time groups' parts to the lower, whole."""
        if slab.time_comm.count > 1:
            hand_down(self.load, slab)
            hand_down(self.sink, slab)

    def carried_in(self, values: NDArray[np.float64], slab: Slab) -> float:
        """This rank's share of what a steady flow carries through Dirichlet nodes, even if diffusion takes it back."""
        if not slab.steady:
            return 0.0
        (block,) = self.operator.blocks()
        return float(abs(block.row_sums() * values)[slab.nodes.dirichlet_entry >= 0].sum())


def cleaned(sums: NDArray[np.float64], diagonal: NDArray[np.float64]) -> NDArray[np.float64]:
    """A matrix's row sums, with 0 for those that are only rounding."""
    return np.where(abs(sums) < 64 * np.finfo(float).eps * abs(diagonal), 0, sums)
