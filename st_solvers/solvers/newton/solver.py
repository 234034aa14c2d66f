"""Solves the blocks of species on one slab after another, and keeps each block's linear solver."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import reduce

from st_solvers.linalg.coupled.equations import Equations
from st_solvers.linalg.coupled.stencil import Array
from st_solvers.runtime.progress import Progress
from st_solvers.runtime.time_communicator import TimeCommunicator
from st_solvers.solvers.newton.continuation import continued
from st_solvers.solvers.newton.linear import BlockProperties, JacobianSolver
from st_solvers.solvers.newton.snes import Newton, Outcome
from st_solvers.solvers.options import OptionsDatabase
from st_solvers.solvers.statistics import SolverStatistics, merge_statistics


class BlockSolver:
    """Newton's method for any block of a problem.

    Parameters
    ----------
    preset : str
        The user's choice of preset.
    properties : callable
        Returns the properties of the block that has some species.
    database : OptionsDatabase
        PETSc's options.
    progress : Progress
        Takes the timings.
    """

    def __init__(
        self,
        preset: str,
        properties: Callable[[Sequence[str]], BlockProperties],
        database: OptionsDatabase,
        progress: Progress,
    ) -> None:
        self._preset = preset
        self._properties = properties
        self._database = database
        self._progress = progress
        self._linear: dict[tuple[str, ...], JacobianSolver] = {}
        self._groups = 0

    @property
    def statistics(self) -> SolverStatistics | None:
        """The last linear solver of the last block that has needed one, with the most iterations of any solve."""
        return reduce(merge_statistics, filter(None, (each.statistics for each in self._linear.values())), None)

    @property
    def takes_all_layers(self) -> bool:
        """Whether any block is solved in all layers at once, so that long slabs pay."""
        return any(each.why_sweep == "" for each in self._linear.values())

    def prepare(self, blocks: Sequence[Sequence[str]], time_comm: TimeCommunicator, groups: int) -> None:
        """Get ready for a slab. This is collective over all ranks of the run.

        Parameters
        ----------
        blocks : sequence of sequences of str
            The species of each block.
        time_comm : TimeCommunicator
            All ranks of the run.
        groups : int
            The number of time groups that have a part of the slab.
        """
        for names in map(tuple, blocks):
            if names not in self._linear:
                self._linear[names] = JacobianSolver(
                    self._preset, self._properties(names), self._database, self._progress
                )
            linear = self._linear[names]
            if groups != self._groups:
                linear.release()
            linear.why_sweep = time_comm.time.bcast(linear.why_sweep)  # A group may have waited while that changed.
        self._groups = groups

    def solve(self, equations: Equations, guess: Array, most_iterations: int, *, is_cautious: bool = False) -> Outcome:
        """Solve one block. This is collective over the slab's time groups.

        Parameters
        ----------
        equations : Equations
            The block's equations.
        guess : numpy.ndarray
            The first iterate: [unknown, own vertex, time].
        most_iterations : int
            The most steps of Newton's method, unless ``-snes_max_it`` is given.
        is_cautious : bool
            Whether to start with false time steps, which else are taken if equations without storage do not converge.
        """

        def newton(some: Equations) -> Newton:
            return Newton(some, self._linear[tuple(equations.names)], self._database.prefix, self._progress)

        if is_cautious:
            return continued(equations, guess, newton, most_iterations)
        outcome = newton(equations).solve(guess, most_iterations)
        is_hopeless = equations.is_linear or not outcome.iterations or "snes_max_it" in self._database.given()
        if outcome.converged or any(equations.is_stored) or is_hopeless:
            return outcome
        return continued(equations, guess, newton, most_iterations)

    def destroy(self) -> None:
        """Free the matrices and the preconditioners. This is collective."""
        for linear in self._linear.values():
            linear.destroy()
