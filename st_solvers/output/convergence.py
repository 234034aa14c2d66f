"""The table and the plot of a convergence study."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import count, cycle
from typing import TYPE_CHECKING, Any

from st_solvers.output.summary import MOST_PROBES, point_name, scientific

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def figures_of(report: dict[str, Any]) -> dict[str, float | None]:
    """Return a run's errors by name, as far as they are known, and its error estimate if it has one.

    Parameters
    ----------
    report : dict
        The content of ``report.json``.
    """
    return report.get("errors", {}) | ({"estimate": report["rounds"][-1]["estimate"]} if "rounds" in report else {})


def table(study: dict[str, Any]) -> list[str]:
    """Return the lines of a table: the heading, one for each level, and one for any adaptive run.

    The columns keep their width as levels are added, so the lines can be printed as they come.

    Parameters
    ----------
    study : dict
        The content of ``converge.json``.
    """
    probes = [point_name(probe["at"]) for probe in study["levels"][0]["probes"][:MOST_PROBES]]
    prefix = "diff " if study["against"] == "previous" else ""
    columns = [("level", 5), ("unknowns", 11), ("its", 3)]
    for name in study["errors"][0]:
        columns += [(prefix + name, 9), ("order", 5)]
    columns += [(name, 12) for name in probes]

    rows = [[name for name, _ in columns]]
    entries = list(zip(map(str, count(1)), study["levels"], study["errors"], study["orders"], strict=False))
    if adapted := study.get("adapted"):
        entries.append(("adapt", adapted, figures_of(adapted), dict.fromkeys(study["errors"][0])))
    for level, report, errors, orders in entries:
        row = [level, f"{report['unknowns']:,}", str(report["iterations"])]
        for name, error in errors.items():
            row += [scientific(error), "-" if orders[name] is None else f"{orders[name]:.2f}"]
        rows.append(row + [f"{probe['value']:.6g}" for probe in report["probes"][:MOST_PROBES]])
    widths = [max(len(name), width) for name, width in columns]
    return ["  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)) for row in rows]


def plot_errors(
    axes: Axes, fineness: Sequence[int], curves: Mapping[str, Sequence[float | None]], degree: int = 1
) -> None:
    """Plot errors against the fineness of the mesh, with reference slopes of orders `degree` and `degree` + 1.

    Parameters
    ----------
    axes : matplotlib.axes.Axes
        The axes to draw on.
    fineness : sequence of int
        A measure of each mesh that is proportional to 1/h, in ascending order.
    curves : mapping of str to sequence of float or None
        The error on each mesh, by the curve's label. Zeros and None are left out.
    degree : int
        The scheme's polynomial degree.
    """
    shown = []
    for (label, errors), marker in zip(curves.items(), cycle("os^Dv"), strict=False):
        if points := [(fine, error) for fine, error in zip(fineness, errors, strict=True) if error]:
            axes.loglog(*zip(*points, strict=True), marker=marker, label=label)
            shown += points
    if not shown:
        axes.text(0.5, 0.5, "every error is zero", ha="center", transform=axes.transAxes)
        return
    first = min(fine for fine, _ in shown)
    start = min(error for fine, error in shown if fine == first) / 2
    for order, style in ((degree, ":"), (degree + 1, "--")):
        ends = [start, start * (first / fineness[-1]) ** order]
        axes.loglog([first, fineness[-1]], ends, style, color="gray", linewidth=1, label=f"order {order}")
    axes.set_xticks(fineness, map(str, fineness))
    axes.set_xticks([], minor=True)
    axes.grid(alpha=0.3)
    axes.legend(frameon=False)


def plot_rounds(axes: Axes, rounds: Sequence[dict[str, Any]], uniform: Sequence[dict[str, Any]] = ()) -> None:
    """Plot the error estimate and any known errors of an adaptive run against its unknowns.

    Parameters
    ----------
    axes : matplotlib.axes.Axes
        The axes to draw on.
    rounds : sequence of dict
        The ``rounds`` of the report.
    uniform : sequence of dict
        Entries of the same kind for uniform meshes, which are drawn dashed for comparison.
    """
    for kind, entries, style in (("adaptive", rounds, "-"), ("uniform", uniform, "--")):
        for index, label in enumerate(("estimate", "energy", "l2")):
            values = [(each["unknowns"], (each | each.get("errors", {})).get(label)) for each in entries]
            if points := [point for point in values if point[1]]:
                if label != "estimate":
                    label += " error"
                if uniform:
                    label += f", {kind}"
                look = {"color": f"C{index}", "marker": "os^"[index], "fillstyle": "full" if style == "-" else "none"}
                axes.loglog(*zip(*points, strict=True), style, label=label, markersize=4, **look)
    axes.set(xlabel="unknowns")
    axes.grid(alpha=0.3)
    if axes.lines:
        axes.legend(frameon=False, fontsize="small")
    else:
        axes.text(0.5, 0.5, "the estimate is zero", ha="center", transform=axes.transAxes)


def draw(study: dict[str, Any], title: str) -> Figure:
    """Return a figure with every error of a study.

    Parameters
    ----------
    study : dict
        The content of ``converge.json``.
    title : str
        The figure's title.
    """
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7.4, 4.8), layout="constrained")
    axes = figure.subplots()
    axes.set_title(title, parse_math=False)
    if "adapted" in study:
        plot_rounds(axes, study["adapted"]["rounds"], [report["rounds"][0] for report in study["levels"]])
        return figure
    factors = [2**level for level in range(len(study["levels"]))]
    curves = {name: [errors[name] for errors in study["errors"]] for name in study["errors"][0]}
    plot_errors(axes, factors, curves, study["levels"][0]["problem"]["scheme"]["degree"])
    if axes.get_legend():
        axes.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    axes.set_xlabel("refinement of the cells and of any time step")
    axes.set_ylabel("error" if study["against"] == "exact" else "difference from the level before")
    return figure
