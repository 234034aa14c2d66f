"""st-solvers against the time loops, side by side."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from .page import Headline, Table
from .running import measured

OURS = "st-solvers"
LOOP = "Crank–Nicolson"
BY_HAND = "Crank–Nicolson, load by hand"
SUPG = "SUPG"
IRKSOME = "Irksome"
SWEEP = "st-solvers, sweep"
WAVEFORM = "st-solvers, waveform"
SUPG_AMG = "SUPG, BoomerAMG"
AMG_LOOP = "Crank–Nicolson, BoomerAMG"

#: Each contender runs in so many processes, in turn with the others; and in each up to so many times.
ROUNDS = 2
REPEATS = 7


class Entry(NamedTuple):
    """One way for a team to run."""

    team: str
    cells: int
    steps: int
    options: dict[str, Any]

    @property
    def label(self) -> str:
        """Its options, in words."""
        words = {
            "degree": "degree {}",
            "scheme.degree": "degree {}",
            "stages": "{} stages",
            "scheme.time_degree": "{} stages",
            "lag": "renewed every {} step(s)",
        }
        words |= {"time.slab_layers": "slabs of {}", "by_hand": ""}
        return ", ".join(filter(None, (words.get(key, "{}").format(value) for key, value in self.options.items())))


@dataclass
class Race:
    """Each team's best is that of its entries which keep the `norm` of the error within `tolerance`."""

    title: str
    case: str
    entries: Sequence[Entry]
    #: The work, and the teams above and below in the ratio of times.
    ratios: Sequence[tuple[str, str, str]]
    norm: str | None = None
    tolerance: float = float("inf")

    def __call__(self, quick: bool, images: Path) -> Table:
        """Run, and draw the teams' best times."""
        teams = {entry.team: entry._replace(cells=2, steps=2) for entry in self.entries}
        entries = list(teams.values()) if quick else self.entries
        results = list[dict[str, Any]]()
        for entry in entries:
            results.append(self._run(entry, self.norm, 1 if quick else REPEATS))
        for entry, result in list(zip(entries, results, strict=True)) * (0 if quick else ROUNDS - 1):
            result["seconds"] += self._run(entry, None, REPEATS)["seconds"] if len(result["seconds"]) > 1 else []

        table = Table(["who", "how", "cells", "steps", *[self.norm or ""] * bool(self.norm), "first run", "best"])
        best: dict[str, float] = {}
        for entry, result in zip(entries, results, strict=True):
            seconds = result["seconds"]
            error = [f"{result['error']:.2e}"] if self.norm else []
            table.add(
                entry.team,
                entry.label,
                entry.cells,
                entry.steps,
                *error,
                f"{seconds[0]:.3g} s",
                f"{min(seconds):.3g} s",
            )
            if quick or (result["error"] or 0) <= self.tolerance:
                best[entry.team] = min(*seconds, best.get(entry.team, seconds[0]))
        if missing := set(teams) - set(best):
            raise SystemExit(f"{self.title}: no entry of {', '.join(missing)} is accurate enough")
        table.headlines = [Headline(work, best[above] / best[below]) for work, above, below in self.ratios]
        self._draw(best, images / f"race-{self.case}{'-accuracy' * (self.tolerance < 1)}.png")
        return table

    def _run(self, entry: Entry, norm: str | None, repeats: int) -> dict[str, Any]:
        sizes: dict[str, Any] = {"cells": entry.cells, "steps": entry.steps}
        return measured("contender", case=self.case, **sizes, options=entry.options, norm=norm, repeats=repeats)

    def _draw(self, best: dict[str, float], path: Path) -> None:
        figure = Figure(figsize=(7.5, 1.1 + 0.36 * len(best)), layout="constrained")
        axes = figure.subplots()
        teams = sorted(best, key=best.__getitem__, reverse=True)
        bars = axes.barh(
            teams, [best[team] for team in teams], color=["C0" if OURS in team else "0.7" for team in teams]
        )
        axes.bar_label(bars, fmt="%.3g s", padding=3)
        axes.set(title=self.title, xlabel="from mesh to solution, in s", xlim=(0, 1.15 * max(best.values())))
        axes.spines[["top", "right"]].set_visible(False)
        figure.savefig(path, dpi=90)


def _eafe(degree: int, preset: str) -> dict[str, Any]:
    return {"scheme.method": "eafe", "scheme.degree": degree, "solver.preset": preset}


def _irksome(cells: int, steps: int, degree: int, stages: int) -> Entry:
    return Entry(IRKSOME, cells, steps, {"degree": degree, "stages": stages, "solver": "LU"})


# The sizes in a race to an accuracy are the cheapest that a search over cells, steps and degrees has found.
RACES = {
    "accuracy": Race(
        "The first test, to an L² error of 1e-6",
        "heat2d",
        [
            Entry(OURS, 8, 2, _eafe(4, "auto")),
            Entry(OURS, 8, 4, _eafe(4, "auto") | {"scheme.time_degree": 3}),
            Entry(OURS, 16, 7, _eafe(3, "auto")),
            Entry(BY_HAND, 1060, 264, {"solver": "Cholesky", "by_hand": True}),
            _irksome(8, 2, 4, 4),
            _irksome(4, 6, 5, 3),
            _irksome(3, 6, 6, 3),
            _irksome(2, 40, 7, 2),
            _irksome(2, 6, 7, 3),
        ],
        [
            ("first test to 1e-6: Crank–Nicolson's time over ours", BY_HAND, OURS),
            ("first test to 1e-6: our time over Irksome's", OURS, IRKSOME),
        ],
        "l2",
        1e-6,
    ),
    "rotating": Race(
        "One turn of the hill, to a final L² error of 1e-4",
        "rotating",
        [
            Entry(
                OURS,
                16,
                24,
                {"scheme.method": "sd", "scheme.degree": 3, "solver.preset": "direct", "time.slab_layers": 1},
            ),
            Entry(OURS, 14, 18, _eafe(4, "auto")),
            Entry(SUPG, 200, 820, {"solver": "BiCGStab, ILU"}),
            Entry(SUPG, 192, 860, {"solver": "LU"}),
            Entry(SUPG, 208, 770, {"solver": "LU"}),
        ],
        [("rotating hill to 1e-4: the SUPG loop's time over ours", SUPG, OURS)],
        "l2_final",
        1e-4,
    ),
    "first": Race(
        "The first test, n = 128",
        "heat2d",
        [
            Entry(SWEEP, 128, 128, _eafe(1, "sweep")),
            Entry(WAVEFORM, 128, 128, _eafe(1, "waveform")),
            *(Entry(LOOP, 128, 128, {"solver": solver}) for solver in ("MUMPS Cholesky", "LU", "Cholesky")),
            Entry(BY_HAND, 128, 128, {"solver": "Cholesky", "by_hand": True}),
            *(Entry(AMG_LOOP, 128, 128, {"solver": f"CG, {kind}BoomerAMG"}) for kind in ("", "aggressive ")),
        ],
        [
            ("first test, n = 128: the sweep's time over the fastest loop's", SWEEP, LOOP),
            ("the same, if the loop's load is separated by hand", SWEEP, BY_HAND),
            ("first test, n = 128: the time of `waveform` over the BoomerAMG loop's", WAVEFORM, AMG_LOOP),
        ],
        "l2",
    ),
    "second": Race(
        "The second test, n = 128",
        "oscillating",
        [
            Entry(SWEEP, 128, 128, _eafe(1, "sweep")),
            Entry(WAVEFORM, 128, 128, _eafe(1, "waveform")),
            Entry(SUPG, 128, 128, {"solver": "BiCGStab, ILU"}),
            Entry(SUPG, 128, 128, {"solver": "GMRES, LU", "lag": 4}),
            *(Entry(SUPG_AMG, 128, 128, {"solver": "GMRES, aggressive BoomerAMG", "lag": lag}) for lag in (1, 3)),
        ],
        [("second test, n = 128: the time of `waveform` over the BoomerAMG loop's", WAVEFORM, SUPG_AMG)],
    ),
    "stirred": Race(
        "A moving source in a rotating flow, n = 128",
        "stirred",
        [
            Entry(SWEEP, 128, 128, _eafe(1, "sweep")),
            Entry(WAVEFORM, 128, 128, _eafe(1, "waveform")),
            *(Entry(SUPG, 128, 128, {"solver": solver}) for solver in ("BiCGStab, ILU", "LU")),
            *(Entry(SUPG_AMG, 128, 128, {"solver": f"GMRES, {kind}BoomerAMG"}) for kind in ("", "aggressive ")),
        ],
        [("moving source, n = 128: the time of `waveform` over the BoomerAMG loop's", WAVEFORM, SUPG_AMG)],
    ),
}
