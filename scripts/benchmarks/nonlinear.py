"""st-solvers against FiPy and Irksome on nonlinear problems, in the time to reach the same error."""

from __future__ import annotations

from pathlib import Path
from typing import Any, NamedTuple

from .page import Headline, Table
from .races import OURS, REPEATS, ROUNDS
from .running import measured

#: The largest error at the end, as a share of the range.
GOAL = 1e-3

FIPY = "FiPy"
FIPY_SPLIT = "FiPy, exact reaction"
IRKSOME_LINEAR = "Irksome, degree 1"
IRKSOME_BEST = "Irksome, degree 2"


class Entry(NamedTuple):
    """The way for a team to run. A team's name starts with that of its program."""

    team: str
    how: str
    cells: tuple[int, int]
    steps: int
    options: dict[str, Any]


GAUSS = {"stepper": "GaussLegendre 2", "solver": "one Newton step, GMRES, ILU"}

# The sizes and the options are the cheapest that a search has found. docs/performance.md says what else it tried.
ENTRIES = {
    "fisher": [
        Entry(OURS, "by default", (36, 36), 12, {}),
        Entry(
            FIPY,
            "midpoint rule, linearized source, CG",
            (80, 80),
            40,
            {"stepper": "midpoint", "solver": "PCG", "tolerance": 1e-2},
        ),
        Entry(FIPY_SPLIT, "Strang splitting, CG", (64, 64), 5, {"stepper": "Strang", "solver": "PCG"}),
        Entry(
            IRKSOME_LINEAR,
            "lumped triangles, 2 Gauss stages",
            (72, 72),
            16,
            GAUSS | {"degree": 1, "shape": "left", "lumped": True},
        ),
        Entry(IRKSOME_BEST, "squares, 2 Gauss stages", (14, 14), 12, GAUSS | {"degree": 2, "shape": "squares"}),
    ],
    "double-layer": [
        Entry(OURS, "by default", (208, 16), 3, {}),
        Entry(
            FIPY,
            "BDF2, coupled, central differences, LU",
            (288, 16),
            8,
            {"stepper": "BDF2", "convection": "CentralDifference", "solver": "LU"},
        ),
    ],
}
TITLES = {"fisher": "Fisher's front", "double-layer": "double layer"}


def run(case: str, entry: Entry, repeats: int) -> dict[str, Any]:
    """Return the seconds of some runs, and the error."""
    sizes: dict[str, Any] = {"cells": entry.cells, "steps": entry.steps, "repeats": repeats}
    program = entry.team.partition(",")[0]
    variables = {"FIPY_SOLVERS": "scipy"}
    return measured("nonlinear_contender", variables, case=case, program=program, options=entry.options, **sizes)


def nonlinear(quick: bool, images: Path) -> Table:
    """Time the contenders in turn, and check that each is accurate enough."""
    table = Table(["problem", "who", "how", "cells", "steps", "error", "best"])
    for case, listed in ENTRIES.items():
        entries = [entry._replace(cells=(8, 8), steps=8) for entry in listed] if quick else listed
        rounds = [[run(case, each, 1 if quick else REPEATS) for each in entries] for _ in range(1 if quick else ROUNDS)]
        best: dict[str, float] = {}
        for entry, *results in zip(entries, *rounds, strict=True):
            best[entry.team] = min(min(result["seconds"]) for result in results)
            error = results[0]["error"]
            cells = "{} × {}".format(*entry.cells)
            table.add(
                TITLES[case], entry.team, entry.how, cells, entry.steps, f"{error:.2e}", f"{best[entry.team]:.3g} s"
            )
            if not (quick or error <= GOAL):
                raise SystemExit(
                    f"{TITLES[case]}: {entry.team} is not accurate enough: give it other sizes in {__file__}"
                )
        ours = best.pop(OURS)
        table.headlines += [
            Headline(f"{TITLES[case]} to 1e-3: the time of {team.replace(', ', ' with ')} over ours", seconds / ours)
            for team, seconds in best.items()
        ]
    return table
