"""From a block of equations to the system that is solved."""

from __future__ import annotations

import numpy as np
from firedrake.petsc import PETSc
from numpy.typing import NDArray

from .. import parallel
from ..mesh import Slab
from ..schemes import Block, Equations
from ..schemes.dirichlet import is_given
from .system import Eliminated, System


class Matrix:
    """A block's matrix, on the ranks of all time groups. It serves every block with the same key."""

    def __init__(self, block: Block, slab: Slab) -> None:
        fixed, inlets = (
            block.numbering.flat(is_given(slab, block.window, at_bottom=flag)) for flag in (block.holds_bottom, False)
        )
        self._origin, self._eliminated = block, Eliminated(block.matrix(), fixed, inlets, slab.team.world)

    def serves(self, block: Block) -> bool:
        """Whether the block has this matrix, on every rank."""
        return not parallel.anywhere(self._eliminated.comm, self._origin.key != block.key)

    def system(
        self, block: Block, equations: Equations, values: NDArray, offset: float, slab: Slab, share: float
    ) -> System:
        """The system for u − offset. The block is this `share` of the run."""
        window, flat = block.window, block.numbering.flat
        bottom, load, mass = values[:, max(window.start - 1, 0)], np.array(equations.load[:, window]), None
        if equations.conserves:
            held = equations.carried_in(values, slab)
            held += 0 if slab.steady else share * abs(equations.capacity[:, 0] * bottom).sum()
            mass = float(slab.team.world.allreduce(np.array([abs(load).sum(), held / slab.team.count])).max())
        if not slab.team.has_below:
            below = block.from_below(bottom - offset)
            load[:, : below.shape[1]] += below
        if offset:
            load -= offset * self._origin.row_sums()
        guess = values[:, window] - offset
        np.copyto(guess, bottom[:, None] - offset, where=~is_given(slab, window, at_bottom=block.holds_bottom))
        return System(self._eliminated, flat(load), flat(guess), mass)

    def destroy(self) -> None:
        """Free it now. This is collective."""
        self._eliminated.destroy()
        PETSc.garbage_cleanup(self._eliminated.comm)  # on several ranks, dropped handles hold on to their objects


def offset_of(values: NDArray[np.float64], slab: Slab) -> float:
    """The least given value, if all are near it. Else 293 K, times the rounding of a conductor's rows, is a source."""
    given = np.r_[values[:, : slab.first].ravel(), values[slab.nodes.dirichlet_entry >= 0].ravel()]
    low, high = parallel.smallest(slab.team.world, given), parallel.largest(slab.team.world, given)
    return low if low <= high and high - low < abs(low) else 0.0
