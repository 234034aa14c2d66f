"""What comes of a run by Newton's method: its figures, its report and its result, or the words for its failure."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any

from st_solvers.diagnostics.diagnostic import Record
from st_solvers.driver import report
from st_solvers.driver.coupled.discretization import CoupledDiscretization
from st_solvers.driver.coupled.sizes import MOST_STEPS
from st_solvers.driver.coupled.stepper import Verdict
from st_solvers.driver.result import Result
from st_solvers.driver.store import SolutionStore
from st_solvers.linalg.coupled.stencil import Array
from st_solvers.runtime import parallel
from st_solvers.runtime.progress import Progress
from st_solvers.schemes.coupled.bounds import Bounds
from st_solvers.solvers import SolverStatistics
from st_solvers.solvers.statistics import merge_statistics

#: The statistics of a run whose first guesses were all solutions already.
NO_SOLVE = SolverStatistics("sweep", True, 0, 0.0, "CONVERGED_ITS", "none", "none", {})


@dataclass
class Tally:
    """The figures of a run so far, as a checkpoint holds them.

    Attributes
    ----------
    records : dict of str to dict
        The record of each species.
    bounds : dict of str to list of float
        Its bounds.
    slabs, slab_layers : int
        The number of slabs that have been accepted, and the most layers of any.
    failed_slabs, cut_layers : int
        The numbers of attempts that have failed, and of layers that have been solved in shorter steps.
    newton_iterations : int
        The most steps of Newton's method that an accepted slab took.
    residual : float
        The largest residual that one left.
    statistics : SolverStatistics or None
        How the linear solver has fared.
    sizes : list of float
        The state of the choice of slabs.
    """

    records: dict[str, Record] = field(default_factory=dict)
    bounds: Bounds = field(default_factory=dict)
    slabs: int = 0
    slab_layers: int = 0
    failed_slabs: int = 0
    cut_layers: int = 0
    newton_iterations: int = 0
    residual: float = 0.0
    statistics: SolverStatistics | None = None
    sizes: list[float] = field(default_factory=list)

    @classmethod
    def restored(cls, data: dict[str, Any]) -> Tally:
        """Return the figures that a checkpoint has.

        Parameters
        ----------
        data : dict
            The figures as plain data.
        """
        return cls(**data | {"statistics": data["statistics"] and SolverStatistics(**data["statistics"])})

    def note(self, verdict: Verdict, statistics: SolverStatistics | None) -> None:
        """Count an attempt.

        Parameters
        ----------
        verdict : Verdict
            What came of it.
        statistics : SolverStatistics or None
            How the linear solver has fared, if it was needed.
        """
        self.statistics = merge_statistics(self.statistics, statistics) if statistics else self.statistics
        if verdict.culprits:
            self.failed_slabs += 1
            return
        self.bounds = verdict.bounds
        self.newton_iterations = max(self.newton_iterations, verdict.iterations)
        self.residual = max(self.residual, verdict.residual)


def report_of(
    on: CoupledDiscretization, tally: Tally, measured: Mapping[str, dict[str, Any]] | None, progress: Progress
) -> dict[str, Any]:
    """Return the content of `report.json`. This is collective.

    Parameters
    ----------
    on : CoupledDiscretization
        The problem on its mesh.
    tally : Tally
        The run's figures.
    measured : mapping or None
        The diagnostics' entries for each species, or None if no slab has been solved.
    progress : Progress
        The run's timings and warnings.
    """
    species = {
        name: report.of_unknown(measured[name] if measured else None, on.scheme(name), {"guarantee": "none"})
        for name in on.parts
    }
    whole: dict[str, Any] = next(iter(species.values()))
    if on.problem.species:
        limited = max(each["scheme"]["limited"] for each in species.values())
        weakest = reduce(report.weaker, (each["monotonicity"] for each in species.values()))
        whole = {"species": species, "scheme": on.scheme(*species) | {"limited": limited}, "monotonicity": weakest}
    counts = {name: getattr(tally, name) for name in ("newton_iterations", "failed_slabs", "cut_layers")}
    statistics = replace(tally.statistics or NO_SOLVE, residual=tally.residual)
    slabs = tally.slabs, tally.slab_layers
    return report.of_run(
        on.problem, on.first, slabs, statistics, counts | whole, progress, converged=measured is not None
    )


def result_of(
    on: CoupledDiscretization,
    tally: Tally,
    stores: Mapping[str, SolutionStore],
    progress: Progress,
    layers: int | None = None,
    tops: Mapping[str, Array] | None = None,
) -> Result:
    """Return the result of a run, or of its first layers. This is collective.

    Parameters
    ----------
    on : CoupledDiscretization
        The problem on its mesh.
    tally : Tally
        The run's figures.
    stores : mapping of str to SolutionStore
        What has been kept of each species.
    progress : Progress
        The run's timings and warnings.
    layers : int, optional
        The number of layers that are done, if the run has failed.
    tops : mapping of str to numpy.ndarray, optional
        Each species at the top of those.
    """
    measured = {}
    with progress.phase("measure"):
        for name, diagnostics in on.diagnostics.items():
            record = tally.records[name]
            part = on.form.equations[name].species.part
            label = f"{name}: " * (len(on.parts) > 1)
            progress.warn_once(
                {
                    f"{name} {key}": label + part.with_own_keys(text)
                    for key, text in diagnostics.warnings(record).items()
                }
            )
            measured[name] = diagnostics.report(record)
    content = report_of(on, tally, measured, progress)
    results = {}
    for name, store in stores.items():
        space = on.parts[name].space
        space = space if layers is None else space.on(space.grid.section(0, layers))
        own = {key: value for key, value in content.items() if key != "species"} | content.get("species", {}).get(
            name, {}
        )
        history = on.diagnostics[name].recorder.history(
            tally.records[name], list(on.problem.points), on.diagnostics[name].budget
        )
        function = store.function(space, tops[name] if tops else None)
        is_one_piece = on.first.slabs == 1 and function.grid is space.grid
        results[name] = Result(
            on.problem, own, history, space, function, on.time_comm, name=name, is_one_piece=is_one_piece
        )
    return Result.of_species(content, results) if on.problem.species else results["u"]


def failure_message(
    on: CoupledDiscretization,
    verdict: Verdict,
    tops: Mapping[str, Array],
    tally: Tally,
    time: float,
    step: float | None,
) -> str:
    """Return a message that says why a run cannot go on, and what to try. This is collective.

    Parameters
    ----------
    on : CoupledDiscretization
        The problem on its mesh.
    verdict : Verdict
        The verdict on the last attempt.
    tops : mapping of str to numpy.ndarray
        The species at the time that was reached.
    tally : Tally
        The run's figures.
    time : float
        That time.
    step : float or None
        The length of the last attempt, unless it was for a single level.
    """
    names = ", ".join(verdict.culprits)
    largest = max(parallel.global_max(on.time_comm.space, abs(tops[name])) for name in verdict.culprits)
    failed = f"Newton's method did not converge for {names} ({verdict.reason})"
    if tally.statistics and not tally.statistics.converged:
        failed += f", nor did its linear solver ({tally.statistics.pc_type}, {tally.statistics.reason})"
    moment = on.problem.clock.words(time)
    if step is None:
        when = f"at {moment}, " * bool(on.problem.time)
        cause = f"{when}{failed}. There may be no solution; or give a guess nearer to it, as `initial`"
    elif verdict.reason == "STEPS":
        cause = f"at {moment}, one layer has taken {MOST_STEPS} steps, the last of {step:.2g}: take more layers"
        cause += ", and smooth any term that jumps with an unknown"
    elif verdict.reason == "GROWTH" or largest > 1e100:
        cause = f"the solution blows up at {moment}: {names} has reached {largest:.3g}, and grows without bound"
    else:
        cause = f"at {moment}, {failed}, even on a step of {step:.2g}; the largest value is {largest:.3g}"
        cause += ". Look for a term that jumps or is infinite there; -snes_monitor shows the history"
    return f"{on.problem.file}: {cause}" if on.problem.file else cause
