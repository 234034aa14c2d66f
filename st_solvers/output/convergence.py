"""A convergence study as a table and as a plot."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .summary import MOST_PROBES, probe_name, scientific

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def table(study: dict[str, Any]) -> list[str]:
    """The heading, and a line for each level. Columns keep their width as levels are added."""
    probes = [probe_name(probe) for probe in study["levels"][0]["probes"][:MOST_PROBES]]
    mark = "" if study["against"] == "exact" else "diff "
    columns = [("cells", 8), ("layers", 6), ("unknowns", 11), ("its", 3)]
    for name in study["errors"][0]:
        columns += [(mark + name, 9), ("order", 5)]
    columns += [(name, 12) for name in probes]

    rows = [[name for name, _ in columns]]
    for report, errors, orders in zip(study["levels"], study["errors"], study["orders"], strict=True):
        cells = report["problem"]["mesh"]["cells"]
        row = ["x".join(map(str, cells)) if isinstance(cells, list) else str(cells)]
        row += [str(report["problem"]["time"]["layers"]), f"{report['unknowns']:,}", str(report["iterations"])]
        for name, error in errors.items():
            row += [scientific(error), "-" if orders[name] is None else f"{orders[name]:.2f}"]
        rows.append(row + [f"{probe['value']:.6g}" for probe in report["probes"][:MOST_PROBES]])
    widths = [max(len(name), width) for name, width in columns]
    return ["  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)) for row in rows]


def plot_errors(axes: Axes, layers: Sequence[int], curves: Mapping[str, Sequence[float | None]]) -> None:
    """Errors against the number of layers, with slopes of order 1 and 2 for the eye."""
    shown = []
    for (label, errors), marker in zip(curves.items(), "os^Dv" * len(curves), strict=False):
        if points := [(count, error) for count, error in zip(layers, errors, strict=True) if error]:
            axes.loglog(*zip(*points, strict=True), marker=marker, label=label)
            shown += points
    if not shown:
        axes.text(0.5, 0.5, "every error is zero", ha="center", transform=axes.transAxes)
        return
    first = min(count for count, _ in shown)
    start = min(error for count, error in shown if count == first) / 2
    for order, style in ((1, ":"), (2, "--")):
        ends = [start, start * (first / layers[-1]) ** order]
        axes.loglog([first, layers[-1]], ends, style, color="gray", linewidth=1, label=f"order {order}")
    axes.set_xticks(layers, map(str, layers))
    axes.set_xticks([], minor=True)
    axes.grid(alpha=0.3)
    axes.legend(frameon=False)


def draw(study: dict[str, Any], title: str, path: Path) -> None:
    """Plot every error of the study."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 4.8), layout="constrained")
    axes = figure.subplots()
    layers = [report["problem"]["time"]["layers"] for report in study["levels"]]
    plot_errors(axes, layers, {name: [errors[name] for errors in study["errors"]] for name in study["errors"][0]})
    axes.set_title(title, parse_math=False)
    axes.set_xlabel("time layers (the cells are refined alike)")
    axes.set_ylabel("error" if study["against"] == "exact" else "difference from the level before")
    figure.savefig(path, dpi=130)
