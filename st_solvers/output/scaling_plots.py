"""A scaling study's figure, at the width of a journal's page."""

from __future__ import annotations

import textwrap
from collections.abc import Callable
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator

from st_solvers.output.summary import OVERSUBSCRIBED, scheme_name
from st_solvers.runtime.phases import PHASES

Run = dict[str, Any]

MARKERS = "osD^vP"
COLOURS = dict(zip(PHASES, matplotlib.colormaps["viridis"](np.linspace(0.05, 0.98, len(PHASES))), strict=True))
IDEAL: dict[str, Any] = {"color": "0.5", "linestyle": "--", "linewidth": 0.8, "zorder": 1}


@matplotlib.rc_context({"font.size": 8, "axes.spines.top": False, "axes.spines.right": False})
def draw(study: dict[str, Any], name: str) -> Figure:
    """Return a figure with the time and the memory of each phase, and four curves against the ranks.

    Parameters
    ----------
    study : dict
        The content of ``scale.json``. At least one point must be done.
    name : str
        The problem's name, for the title.
    """
    figure = Figure(figsize=(7.2, 5.8), layout="constrained")
    runs = study["runs"]
    done = [run for run in runs if run["converged"]]
    above, below = figure.subfigures(2, squeeze=False, height_ratios=[1, 1.05]).flat
    seconds, memory = above.subplots(1, 2)
    _draw_seconds(seconds, runs)
    _draw_memory(memory, runs)
    legend = above.legend(*seconds.get_legend_handles_labels(), loc="outside upper center", ncols=6, frameon=False)
    for patch in legend.get_patches():
        patch.set_hatch("")

    panels = below.subplots(1, 4)
    _draw_curves(*panels, study=study, done=done)
    below.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=4, frameon=False)

    size = f"{done[0]['unknowns']:,} unknowns"
    size = f"about {done[0]['unknowns'] // done[0]['ranks']:,} unknowns a rank" if study["kind"] == "weak" else size
    figure.suptitle(f"{name}: {study['kind']} scaling, {size}", parse_math=False)
    figure.supxlabel(textwrap.fill(_caption(done, study["repeats"]), 130), fontsize=7, parse_math=False)
    return figure


def _caption(done: list[Run], repeats: int) -> str:
    """Return what was measured, and on what."""
    presets = " and ".join(dict.fromkeys(run["solver"]["preset"] for run in done))
    machines = max(run["scaling"]["machines"] for run in done)
    where = "one machine" if machines == 1 else f"up to {machines} machines"
    if processors := " and ".join(filter(None, dict.fromkeys(run["scaling"].get("processor") for run in done))):
        where += f" with {processors}"
    caption = f"{scheme_name(done[0])}, solved by {presets}, on {where}."
    if repeats > 1:
        caption += f" Each point is the median of {repeats} solves, and its bar spans them."
    if any(run["scaling"]["oversubscribed"] for run in done):
        caption += f" Hatched bars and open markers have {OVERSUBSCRIBED}."
    return caption


def _draw_seconds(axes: Axes, runs: list[Run]) -> None:
    """Draw a stacked bar for each run. Each phase is the slowest rank's, so a bar may be longer than the run."""
    bottoms = np.zeros(len(runs))
    for phase, colour in COLOURS.items():
        heights = [run.get("seconds", {}).get(phase, 0) for run in runs]
        hatches = ["////" if run["scaling"].get("oversubscribed") else "" for run in runs]
        axes.bar(range(len(runs)), heights, 0.7, bottoms, color=colour, edgecolor="white", hatch=hatches, label=phase)
        bottoms += heights
    for place, run in enumerate(runs):
        if not run["converged"]:
            axes.text(place, 0, f" {run['scaling']['status']}", rotation=90, ha="center", va="bottom", color="C3")
    _label_runs(axes, runs, "time of the slowest rank (s)")


def _draw_memory(axes: Axes, runs: list[Run]) -> None:
    """Draw the peaks of each run's phases side by side, under a line at the peak of the whole run."""
    width = 0.8 / len(PHASES)
    for index, (phase, colour) in enumerate(COLOURS.items()):
        heights = [run["scaling"].get("memory", {}).get(phase, 0) / 1e9 for run in runs]
        axes.bar(np.arange(len(runs)) - 0.4 + index * width, heights, width, align="edge", color=colour)
    for place, run in enumerate(runs):
        if run["converged"]:
            axes.hlines(run["peak_rank_memory_bytes"] / 1e9, place - 0.4, place + 0.4, "0.3", linewidth=0.6)
    axes.set_ylim(bottom=0)
    _label_runs(axes, runs, "memory of the largest rank (GB)")


def _label_runs(axes: Axes, runs: list[Run], quantity: str) -> None:
    shapes = [f"{run['ranks'] // run['time_ranks']}×{run['time_ranks']}" for run in runs]
    axes.set_xticks(range(len(runs)), shapes, rotation=90 if len(runs) > 7 else 0)
    axes.set(xlabel="ranks in space × time", ylabel=quantity, xlim=(-0.6, len(runs) - 0.4))


def _draw_curves(
    speedup: Axes, efficiency: Axes, iterations: Axes, balance: Axes, *, study: dict[str, Any], done: list[Run]
) -> None:
    first = done[0]
    for index, groups in enumerate(study["time_ranks"]):
        runs = [run for run in done if run["time_ranks"] == (run["ranks"] if groups == "all" else groups)]
        series = {1: "in space", "all": "in time"}.get(groups, f"{groups} time groups")
        style = {"color": f"C{index}", "marker": MARKERS[index % len(MARKERS)]}
        _draw_curve(speedup, runs, lambda run: run["scaling"]["speedup"], style | {"label": series}, is_timed=True)
        _draw_curve(efficiency, runs, lambda run: 100 * run["scaling"]["efficiency"], style, is_timed=True)
        _draw_curve(iterations, runs, lambda run: run["iterations"], style)
        _draw_curve(balance, runs, lambda run: 100 * run["load_balance"], style)
        counts = np.array([run["ranks"] for run in runs])
        alone = np.array([_solver_pace(run) / _solver_pace(first) for run in runs])
        speedup.plot(counts, alone, ":", color=style["color"])
        efficiency.plot(counts, 100 * alone * first["ranks"] / counts, ":", color=style["color"])

    ranks = sorted({run["ranks"] for run in study["runs"]})
    speedup.plot([], [], ":", color="0.2", label="setup and solve alone")
    speedup.plot(ranks, np.divide(ranks, first["ranks"]), label="ideal", **IDEAL)
    speedup.set_yscale("log", base=2)
    speedup.yaxis.set_major_formatter("{x:g}")
    efficiency.axhline(100, **IDEAL)
    iterations.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    labels = {speedup: "scaled speed-up" if study["kind"] == "weak" else "speed-up", efficiency: "efficiency (%)"}
    for axes, label in (labels | {iterations: "iterations", balance: "load balance (%)"}).items():
        axes.set_xscale("log", base=2)
        axes.set(xlabel="ranks", ylabel=label, xlim=(ranks[0] / 1.2, ranks[-1] * 1.2))
        axes.set_xticks(ranks, map(str, ranks), rotation=90 if len("".join(map(str, ranks))) > 10 else 0)
        axes.xaxis.set_minor_locator(NullLocator())
        axes.grid(color="0.92")
        if axes is not speedup:
            axes.set_ylim(0, 1.1 * axes.dataLim.y1)


def _solver_pace(run: Run) -> float:
    return run["unknowns"] / (run["seconds"]["setup"] + run["seconds"]["solve"])


def _draw_curve(
    axes: Axes, runs: list[Run], value: Callable[[Run], float], style: dict[str, Any], *, is_timed: bool = False
) -> None:
    """Draw a value against the ranks. One that `is_timed` is inversely proportional to the time, and has its spread."""
    axes.plot([run["ranks"] for run in runs], list(map(value, runs)), ms=4, **style)
    for run in runs:
        if is_timed:
            each = value(run) * run["seconds"]["total"] / np.array(run["scaling"]["seconds"])
            axes.plot([run["ranks"]] * 2, [each.min(), each.max()], "_-", color=style["color"], linewidth=0.8)
        if run["scaling"]["oversubscribed"]:
            axes.plot(run["ranks"], value(run), style["marker"], color=style["color"], mfc="white", ms=4.5, zorder=3)
