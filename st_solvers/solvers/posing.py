"""From a block of equations to the system that is solved."""

from __future__ import annotations

import numpy as np
from firedrake.petsc import PETSc
from numpy.typing import NDArray

from st_solvers.linalg.system import Eliminated, System
from st_solvers.mesh import Slab
from st_solvers.runtime import parallel
from st_solvers.schemes import Block, Equations
from st_solvers.schemes.dirichlet import is_given


class Matrix:
    """A block's matrix, on the ranks of all time groups. It serves every block with the same key."""

    def __init__(self, block: Block, slab: Slab) -> None:
        fixed, inlets = (
            block.numbering.flat(is_given(slab, block.window, at_bottom=flag)) for flag in (block.holds_bottom, False)
        )
        self._origin = block
        self._eliminated = Eliminated(block.matrix(), fixed, inlets, slab.time_comm.world)

    def serves(self, block: Block) -> bool:
        """Whether the block has this matrix, on every rank."""
        return not parallel.global_any(self._eliminated.comm, self._origin.key != block.key)

    def system(
        self, block: Block, equations: Equations, values: NDArray, offset: float, slab: Slab, share: float
    ) -> System:
        """The system for u − offset. The block is this `share` of the run."""
        window = block.window
        flat = block.numbering.flat
        bottom = values[:, max(window.start - 1, 0)]
        load = np.array(equations.load[:, window])
        mass = None
        if equations.conserves:
            held = equations.carried_in(values, slab)
            held += 0 if slab.steady else share * abs(equations.capacity[:, 0] * bottom).sum()
            mass = float(slab.time_comm.world.allreduce(np.array([abs(load).sum(), held / slab.time_comm.count])).max())
        if not slab.time_comm.has_below:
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
    low = parallel.global_min(slab.time_comm.world, given)
    high = parallel.global_max(slab.time_comm.world, given)
    return low if low <= high and high - low < abs(low) else 0.0
