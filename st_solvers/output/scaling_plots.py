"""A scaling study's figure, at the width of a journal's page."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator

from st_solvers.output.summary import OVERSUBSCRIBED
from st_solvers.runtime.phases import PHASES

Run = dict[str, Any]

CURVES: dict[str, Callable[[Run], float]] = {
    "speed-up": lambda run: run["scaling"]["speedup"],
    "efficiency (%)": lambda run: 100 * run["scaling"]["efficiency"],
    "iterations": lambda run: run["iterations"],
    "largest rank (GB)": lambda run: run["peak_rank_memory_bytes"] / 1e9,
    "load balance (%)": lambda run: 100 * run["load_balance"],
}
MARKERS = "osD^vP"


@matplotlib.rc_context({"font.size": 8, "axes.spines.top": False, "axes.spines.right": False})
def draw(study: dict[str, Any], name: str) -> Figure:
    """Return a figure with the time of each phase, and five curves against the ranks.

    Parameters
    ----------
    study : dict
        The content of ``scale.json``. At least one point must be done.
    name : str
        The problem's name, for the title.
    """
    figure = Figure(figsize=(7.2, 4.9), layout="constrained")
    runs = study["runs"]
    bars, *panels = figure.subplots(2, 3).flat
    done = [run for run in runs if run["converged"]]
    ranks = sorted({run["ranks"] for run in runs})
    _draw_phases(bars, runs)
    for axes, (label, value) in zip(panels, CURVES.items(), strict=True):
        for index, groups in enumerate(study["time_ranks"]):
            chosen = [run for run in done if run["time_ranks"] == (run["ranks"] if groups == "all" else groups)]
            series = {1: "in space", "all": "in time"}.get(groups, f"{groups} time groups")
            _draw_curve(axes, chosen, value, f"C{index}", MARKERS[index % len(MARKERS)], series)
        axes.set_xscale("log", base=2)
        axes.set(xlabel="ranks", ylabel=label, xlim=(ranks[0] / 1.2, ranks[-1] * 1.2))
        axes.set_xticks(ranks, map(str, ranks))
        axes.xaxis.set_minor_locator(NullLocator())
        axes.grid(color="0.92")

    speedup, efficiency, iterations, _, balance = panels
    ideal: dict[str, Any] = {"color": "0.5", "linestyle": "--", "linewidth": 0.8, "zorder": 1}
    speedup.plot(ranks, np.divide(ranks, done[0]["ranks"]), label="ideal", **ideal)
    speedup.set_yscale("log", base=2)
    speedup.yaxis.set_major_formatter("{x:g}")
    speedup.set_ylabel("scaled speed-up" if study["kind"] == "weak" else "speed-up")
    balance.legend(*speedup.get_legend_handles_labels(), frameon=False, loc="lower left")
    efficiency.axhline(100, **ideal)
    iterations.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    for axes in panels[1:]:
        axes.set_ylim(0, 1.1 * axes.dataLim.y1)

    size = f"{done[0]['unknowns']:,} unknowns"
    size = f"about {done[0]['unknowns'] // done[0]['ranks']:,} unknowns a rank" if study["kind"] == "weak" else size
    if study["repeats"] > 1:
        size += f"; the median of {study['repeats']}"
    figure.suptitle(f"{name}: {study['kind']} scaling, {size}", parse_math=False)
    if any(run["scaling"]["oversubscribed"] for run in done):
        figure.supxlabel(f"Hatched bars and open markers have {OVERSUBSCRIBED}.", fontsize=8)
    return figure


def _draw_phases(axes: Axes, runs: list[Run]) -> None:
    """Draw a stacked bar for each run. Each phase is the slowest rank's, so a bar may be longer than the run."""
    bottoms = np.zeros(len(runs))
    for phase, colour in zip(PHASES[:-1], matplotlib.colormaps["viridis"](np.linspace(0.1, 0.95, 5)), strict=True):
        heights = [run.get("seconds", {}).get(phase, 0) for run in runs]
        hatches = ["////" if run["scaling"].get("oversubscribed") else "" for run in runs]
        axes.bar(range(len(runs)), heights, 0.7, bottoms, color=colour, edgecolor="white", hatch=hatches, label=phase)
        bottoms += heights
    for place, run in enumerate(runs):
        if not run["converged"]:
            axes.text(place, 0, f" {run['scaling']['status']}", rotation=90, ha="center", va="bottom", color="C3")
    shapes = [f"{run['ranks'] // run['time_ranks']}×{run['time_ranks']}" for run in runs]
    axes.set_xticks(range(len(runs)), shapes, rotation=90 if len(runs) > 5 else 0)
    axes.set(xlabel="ranks in space × time", ylabel="time (s)", ylim=(0, 1.5 * bottoms.max()))
    legend = axes.legend(frameon=False, ncols=2, loc="upper center", handlelength=0.9, columnspacing=0.8, borderpad=0)
    for patch in legend.get_patches():
        patch.set_hatch("")


def _draw_curve(
    axes: Axes, runs: list[Run], value: Callable[[Run], float], colour: str, marker: str, label: str
) -> None:
    axes.plot([run["ranks"] for run in runs], list(map(value, runs)), color=colour, marker=marker, ms=4, label=label)
    oversubscribed = [run for run in runs if run["scaling"]["oversubscribed"]]
    axes.plot(
        [run["ranks"] for run in oversubscribed],
        list(map(value, oversubscribed)),
        marker,
        color=colour,
        mfc="white",
        ms=4.5,
        zorder=3,
    )
