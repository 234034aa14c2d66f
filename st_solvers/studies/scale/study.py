"""The points of a study, and what they come to together."""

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
from st_solvers.studies.scale.points import EXIT, Point
from st_solvers.studies.scale.queue import queued
from st_solvers.studies.workers import Workers, started

FORMAT = 1


class Study:
    """Each count of ranks, with each count of time groups that divides it. "all" is as many groups as ranks."""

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
    ) -> None:
        self.folder = output / "points"
        self._weak = weak
        self._repeats = repeats
        self._groups = list(groups)
        shapes = sorted({(n, p) for n in ranks for p in (n if p == "all" else int(p) for p in groups) if n % p == 0})
        for count in (n for n in ranks if all(n != shape[0] for shape in shapes)):
            raise InputError(f"none of them divides {count}: add 1 or `all`, or change --ranks", "--time-ranks")
        with error_context(file=problem.file):
            if weak:
                refuse_adapt(problem, "`scale --weak`")
            for count in {p for _, p in shapes}:
                require_time_ranks(problem, count, count, any_layers=True)
            settings = fingerprint(problem, workers.petsc)
        self.points = []
        for n, p in shapes:
            task = {"growth": n / ranks[0] if weak else 1.0, "repeats": repeats}
            digest = _digest([settings, task, os.environ.get("PETSC_OPTIONS")])
            stem = self.folder / f"{n // p}x{p}-{digest}"
            self.points.append(
                Point(n, p, stem, workers.command(n, p, "scale", **task, settings=settings, path=f"{stem}.json"))
            )

    def left(self, say: Callable[[str], None]) -> list[Point]:
        """The points that are neither done nor in SLURM's queue."""
        self.folder.mkdir(parents=True, exist_ok=True)
        waiting = queued(self.points)
        left = []
        for point in self.points:
            if point.result() or point in waiting:
                say(f"{point}: {'queued' if point in waiting else 'done'} already")
            else:
                left.append(point)
        return left

    def measure(self, say: Callable[[str], None]) -> None:
        """Run what is left, one point after another."""
        for point in self.left(say):
            say(f"{point}: a warm-up and {self._repeats} run(s)")
            with started(point.command, point.file("log")) as process:
                status = process.wait()
            with open(point.file("log"), "a", encoding="utf-8") as log:
                print(f"\n{EXIT}{status}", file=log)

    def gathered(self) -> dict[str, Any]:
        """The content of `scale.json`. Speed-ups are over the first point that is done."""
        waiting = queued(self.points)
        runs = [point.result() or point.absence(is_queued=point in waiting) for point in self.points]
        done = [run for run in runs if run["converged"]]
        for run in done:
            rate, first = (each["unknowns"] / each["seconds"]["total"] for each in (run, done[0]))
            run["scaling"] |= {"speedup": rate / first, "efficiency": rate / first * done[0]["ranks"] / run["ranks"]}
        kind = "weak" if self._weak else "strong"
        return {"format": FORMAT, "kind": kind, "time_ranks": self._groups, "repeats": self._repeats, "runs": runs}


def fingerprint(problem: Problem, petsc: list[str]) -> str:
    """A digest of all that a timing depends on, in the problem and on the command line."""
    files = [Path(word).read_bytes().hex() for option, word in pairwise(petsc) if option.startswith("-options_file")]
    solver = problem.solver.preset, problem.petsc_options(), getattr(problem.time, "slab_layers", None)
    return _digest([identity(problem), solver, petsc, files])


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:10]
