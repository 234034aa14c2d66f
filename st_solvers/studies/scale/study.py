"""A scaling study, which measures its points and gathers their results."""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Callable, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

from st_solvers.problem import Problem
from st_solvers.problem.combinations import refuse_adapt
from st_solvers.problem.division import require_time_ranks
from st_solvers.problem.identity import identity
from st_solvers.runtime.exceptions import InputError, error_context
from st_solvers.studies.scale.points import Point
from st_solvers.studies.scale.queue import queued
from st_solvers.studies.status import EXIT_STATUS_PREFIX
from st_solvers.studies.workers import Workers, started

FORMAT = 1


class Study:
    """A scaling study, with a point for each number of ranks and each number of time groups that divides it.

    Parameters
    ----------
    problem : Problem
        The problem. In a weak study it has the size for the first number of ranks.
    workers : Workers
        The means to start ranks on the problem.
    output : pathlib.Path
        The study's output folder.
    ranks : sequence of int
        The numbers of ranks, in increasing order.
    groups : sequence of int or str
        The numbers of time groups. ``"all"`` stands for as many groups as ranks.
    weak : bool
        Whether the problem grows with the number of ranks.
    repeats : int
        The number of timed solves at each point, after one that warms up.
    fields : bool, default False
        Whether the solves write their fields, so that the output is timed too.

    Attributes
    ----------
    folder : pathlib.Path
        The folder of the points' files.
    points : list of Point
        The points, in increasing order of ranks and then of time groups.
    """

    def __init__(
        self,
        problem: Problem,
        workers: Workers,
        output: Path,
        ranks: Sequence[int],
        groups: Sequence[int | str],
        *,
        weak: bool,
        repeats: int,
        fields: bool = False,
    ) -> None:
        self.folder = output / "points"
        self._weak = weak
        self._repeats = repeats
        self._groups = list(groups)
        layouts = _layouts(ranks, groups)
        with error_context(file=problem.file):
            if weak:
                refuse_adapt(problem, "`scale --weak`")
            for count in {time_ranks for _, time_ranks in layouts}:
                require_time_ranks(problem, count, count, any_layers=True)
            settings = fingerprint(problem, workers.petsc)
        self.points = []
        for count, time_ranks in layouts:
            task = {"growth": count / ranks[0] if weak else 1.0, "repeats": repeats}
            task |= {"fields": True} if fields else {}
            digest = _digest([settings, task, os.environ.get("PETSC_OPTIONS")])
            stem = self.folder / f"{count // time_ranks}x{time_ranks}-{digest}"
            status_file = stem.with_suffix(".status")
            command = workers.command(
                count, time_ranks, "scale", status_file, **task, settings=settings, path=f"{stem}.json"
            )
            self.points.append(Point(count, time_ranks, stem, command))

    def remaining(self, notify: Callable[[str], None]) -> list[Point]:
        """Return the points that are neither done nor in SLURM's queue.

        Parameters
        ----------
        notify : callable
            A function that shows a line to the user. It is called for each point that is skipped.
        """
        self.folder.mkdir(parents=True, exist_ok=True)
        waiting = queued(self.points)
        remaining = []
        for point in self.points:
            if point.result() or point in waiting:
                notify(f"{point}: {'queued' if point in waiting else 'done'} already")
            else:
                remaining.append(point)
        return remaining

    def measure(self, notify: Callable[[str], None]) -> None:
        """Run the remaining points, one after another.

        Parameters
        ----------
        notify : callable
            A function that shows a line of progress to the user.
        """
        for point in self.remaining(notify):
            notify(f"{point}: a warm-up and {self._repeats} run(s)")
            with started(point.command, point.file("log"), point.file("status")) as process:
                status = process.wait()
            with open(point.file("log"), "a", encoding="utf-8") as log:
                print(f"\n{EXIT_STATUS_PREFIX}{status}", file=log)

    def gathered(self) -> dict[str, Any]:
        """Return the content of ``scale.json``. Speed-ups are relative to the first point that is done."""
        waiting = queued(self.points)
        runs = [point.result() or point.placeholder(is_queued=point in waiting) for point in self.points]
        done = [run for run in runs if run["converged"]]
        for run in done:
            speedup = _throughput(run) / _throughput(done[0])
            run["scaling"] |= {"speedup": speedup, "efficiency": speedup * done[0]["ranks"] / run["ranks"]}
        kind = "weak" if self._weak else "strong"
        return {"format": FORMAT, "kind": kind, "time_ranks": self._groups, "repeats": self._repeats, "runs": runs}


def fingerprint(problem: Problem, petsc: list[str]) -> str:
    """Return a digest of everything in the problem and on the command line that a timing depends on.

    Parameters
    ----------
    problem : Problem
        The problem. The contents of its input files count too.
    petsc : list of str
        The words of the command line that are meant for PETSc. The contents of options files count too.
    """
    files = [Path(word).read_bytes().hex() for option, word in pairwise(petsc) if option.startswith("-options_file")]
    solver = problem.solver.preset, problem.petsc_options(), getattr(problem.time, "slab_layers", None)
    return _digest([identity(problem), solver, petsc, files])


def _layouts(ranks: Sequence[int], groups: Sequence[int | str]) -> list[tuple[int, int]]:
    """Return each count of ranks with each count of time groups that divides it, in increasing order."""
    layouts: set[tuple[int, int]] = set()
    for count in ranks:
        group_counts = [count if group == "all" else int(group) for group in groups]
        divisors = [time_ranks for time_ranks in group_counts if count % time_ranks == 0]
        if not divisors:
            raise InputError(f"none of them divides {count}: add 1 or `all`, or change --ranks", "--time-ranks")
        layouts.update((count, time_ranks) for time_ranks in divisors)
    return sorted(layouts)


def _throughput(report: dict[str, Any]) -> float:
    return report["unknowns"] / report["seconds"]["total"]


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:10]
