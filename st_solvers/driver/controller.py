"""What decides which slab is solved next, and whether its solution stays."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from st_solvers.diagnostics.diagnostic import SlabSolution
from st_solvers.driver import indices
from st_solvers.driver.discretization import Discretization
from st_solvers.model.input_warnings import input_warnings, slab_warnings
from st_solvers.runtime.progress import Progress
from st_solvers.solvers import SolverStatistics
from st_solvers.spaces import SpaceTimeSpace


@dataclass(frozen=True, kw_only=True)
class Step:
    """A slab to be solved.

    Attributes
    ----------
    discretization : Discretization
        The model, the form and the diagnostics.
    space : SpaceTimeSpace or None
        This time group's part of the slab, if it has one.
    unknowns : int
        The number of nodes in the whole slab.
    preset : str
        The solver's preset.
    share : float
        The slab's share of the run's layers.
    is_last : bool
        Whether no other slab of this discretization follows.
    where : str
        How a message about this slab begins, such as "in round 3, ".
    guess : numpy.ndarray, optional
        For a space of a single level, values near the solution at this rank's nodes.
    """

    discretization: Discretization
    space: SpaceTimeSpace | None
    unknowns: int
    preset: str
    share: float = 1.0
    is_last: bool = True
    where: str = ""
    guess: NDArray[np.float64] | None = None


class Controller(ABC):
    """Steers one run. Every method is collective over all of its ranks, unless it says otherwise.

    Parameters
    ----------
    first : Discretization
        The problem on its own mesh.
    progress : Progress
        Takes the timings and the warnings.
    """

    def __init__(self, first: Discretization, progress: Progress) -> None:
        self._first = first
        self._progress = progress

    @abstractmethod
    def steps(self, done: int) -> Iterator[Step]:
        """Yield the slabs to solve. Each is decided before the next is asked for.

        Parameters
        ----------
        done : int
            The number of slabs that an earlier job has solved, and that are skipped.
        """

    @abstractmethod
    def decide(self, solution: SlabSolution | None, statistics: SolverStatistics) -> bool:
        """Return whether the slab that was just solved is accepted.

        Parameters
        ----------
        solution : SlabSolution or None
            This time group's part of the solution, if it has one.
        statistics : SolverStatistics
            How the linear solver fared.
        """

    def warnings(self, step: Step) -> dict[str, str]:
        """Return the warnings that need not wait for the slab's solution. This is collective over one time group.

        Parameters
        ----------
        step : Step
            The slab, to which the form has been bound.
        """
        return {}

    def report(self, *, converged: bool) -> dict[str, Any]:
        """Return what the controller adds to the report.

        Parameters
        ----------
        converged : bool
            Whether the run has succeeded.
        """
        return {}


class FixedSteps(Controller):
    """Takes the problem's own levels in slabs of one size, and accepts each."""

    def steps(self, done: int) -> Iterator[Step]:
        """Yield the slabs that follow the first `done`."""
        first = self._first
        problem = first.problem
        count = first.slab_layers
        with self._progress.phase("assemble"):
            self._progress.warn(*input_warnings(first.model, first.space.grid.levels))
        for index, space in enumerate(first.space.slabs(count, first.time_comm, done), done):
            levels = first.space.grid.levels[index * count :][: count + 1]
            where = ""
            if first.slabs > 1:
                self._progress.place["slab"] = f"slab {index + 1} of {first.slabs}"
                where = f"from {problem.clock.words(levels[0])} to {problem.clock.value(levels[-1])}, "
            yield Step(
                discretization=first,
                space=space,
                unknowns=indices.count_unknowns(problem, first.size, len(levels) - 1),
                preset=problem.solver.preset,
                share=(len(levels) - 1) / problem.layers if first.slabs > 1 else 1.0,
                is_last=index + 1 == first.slabs,
                where=where,
            )

    def decide(self, solution: SlabSolution | None, statistics: SolverStatistics) -> bool:
        """Accept the slab."""
        return True

    def warnings(self, step: Step) -> dict[str, str]:
        """Return the warnings of the scheme and of the data in this time group's part of the slab."""
        form = step.discretization.form
        return form.terms.monotonicity.warnings | slab_warnings(form.model, form.space.grid)
