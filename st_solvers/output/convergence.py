"""A convergence study as a table and as a plot."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from .summary import MOST_PROBES, point_name, scientific

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def table(study: dict[str, Any]) -> list[str]:
    """The heading, and a line for each level. Columns keep their width as levels are added."""
    probes = [point_name(probe["at"]) for probe in study["levels"][0]["probes"][:MOST_PROBES]]
    mark = "" if study["against"] == "exact" else "diff "
    columns = [("level", 5), ("unknowns", 11), ("its", 3)]
    for name in study["errors"][0]:
        columns += [(mark + name, 9), ("order", 5)]
    columns += [(name, 12) for name in probes]

    rows = [[name for name, _ in columns]]
    for level, report in enumerate(study["levels"], start=1):
        errors, orders = study["errors"][level - 1], study["orders"][level - 1]
        row = [str(level), f"{report['unknowns']:,}", str(report["iterations"])]
        for name, error in errors.items():
            row += [scientific(error), "-" if orders[name] is None else f"{orders[name]:.2f}"]
        rows.append(row + [f"{probe['value']:.6g}" for probe in report["probes"][:MOST_PROBES]])
    widths = [max(len(name), width) for name, width in columns]
    return ["  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)) for row in rows]


def plot_errors(
    axes: Axes, fineness: Sequence[int], curves: Mapping[str, Sequence[float | None]], degree: int = 1
) -> None:
    """Errors against the fineness of the mesh, with slopes of the degree's two usual orders for the eye."""
    shown = []
    for (label, errors), marker in zip(curves.items(), "os^Dv" * len(curves), strict=False):
        if points := [(count, error) for count, error in zip(fineness, errors, strict=True) if error]:
            axes.loglog(*zip(*points, strict=True), marker=marker, label=label)
            shown += points
    if not shown:
        axes.text(0.5, 0.5, "every error is zero", ha="center", transform=axes.transAxes)
        return
    first = min(count for count, _ in shown)
    start = min(error for count, error in shown if count == first) / 2
    for order, style in ((degree, ":"), (degree + 1, "--")):
        ends = [start, start * (first / fineness[-1]) ** order]
        axes.loglog([first, fineness[-1]], ends, style, color="gray", linewidth=1, label=f"order {order}")
    axes.set_xticks(fineness, map(str, fineness))
    axes.set_xticks([], minor=True)
    axes.grid(alpha=0.3)
    axes.legend(frameon=False)


def draw(study: dict[str, Any], title: str) -> Figure:
    """Plot every error of the study."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7.4, 4.8), layout="constrained")
    axes = figure.subplots()
    factors = [2**level for level in range(len(study["levels"]))]
    curves = {name: [errors[name] for errors in study["errors"]] for name in study["errors"][0]}
    plot_errors(axes, factors, curves, study["levels"][0]["problem"]["scheme"]["degree"])
    if axes.get_legend():
        axes.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    axes.set_title(title, parse_math=False)
    axes.set_xlabel("refinement of the cells and of any time step")
    axes.set_ylabel("error" if study["against"] == "exact" else "difference from the level before")
    return figure
