"""The table and the plot of a convergence study."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Any

from st_solvers.output.summary import MOST_PROBES, point_name, scientific

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

#: The panels of species stand in rows of so many.
PANELS = 3
REFINED = {None: "the cells and of any time step", "space": "the cells", "time": "the time steps"}


def figures_of(report: dict[str, Any]) -> dict[str, float | None]:
    """Return a run's errors by name, as far as they are known, and its error estimate if it has one.

    Parameters
    ----------
    report : dict
        The content of ``report.json``.
    """
    return report.get("errors", {}) | ({"estimate": report["rounds"][-1]["estimate"]} if "rounds" in report else {})


def table(study: dict[str, Any]) -> list[str]:
    """Return the lines of a table: the heading, one for each level and species, and one for any adaptive run.

    The columns keep their width as levels are added, so the lines can be printed as they come.

    Parameters
    ----------
    study : dict
        The content of ``converge.json``.
    """
    species = study.get("species")
    series = species or {"u": study}
    first = study["levels"][0]
    norms = list(dict.fromkeys(name for each in series.values() for name in each["errors"][0]))
    probes = [point_name(probe["at"]) for probe in _own(first, next(iter(series)))["probes"][:MOST_PROBES]]
    prefix = "diff " if study["against"] == "previous" else ""
    counts = {"iterations": "its"} | ({"newton_iterations": "Newton"} if "newton_iterations" in first else {})
    columns = [("level", 5), ("unknowns", 11), *((name, 3) for name in counts.values())]
    if species:
        columns += [("species", max(map(len, species))), ("against", 8)]
        probes = [f"at {name.removeprefix('u')}" for name in probes]
    for name in norms:
        columns += [(prefix + name, 9), ("order", 5)]
    columns += [(name, 12) for name in probes]

    rows = [[name for name, _ in columns]]
    entries = [
        (str(index + 1), report, name, each["errors"][index], each["orders"][index])
        for index, report in enumerate(study["levels"])
        for name, each in series.items()
    ]
    if adapted := study.get("adapted"):
        entries.append(("adapt", adapted, "u", figures_of(adapted), {}))
    for level, report, name, errors, orders in entries:
        row = [level, f"{report['unknowns']:,}", *(str(report[key]) for key in counts)]
        row += [name, series[name]["against"]] if species else []
        for norm in norms:
            row += [scientific(errors.get(norm)), "-" if orders.get(norm) is None else f"{orders[norm]:.2f}"]
        rows.append(row + [f"{probe['value']:.6g}" for probe in _own(report, name)["probes"][:MOST_PROBES]])
    widths = [max(len(name), width) for name, width in columns]
    return ["  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)) for row in rows]


def _own(report: dict[str, Any], name: str) -> dict[str, Any]:
    return report["species"][name] if "species" in report else report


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
    """Return a figure with every error of a study, and a panel for each species.

    Parameters
    ----------
    study : dict
        The content of ``converge.json``.
    title : str
        The figure's title.
    """
    from matplotlib.figure import Figure

    only = study.get("only")
    if species := study.get("species"):
        columns = min(len(species), PANELS)
        rows = -(-len(species) // columns)
        figure = Figure(figsize=(max(4.4 * columns, 7.4), 4.2 * rows + 0.6), layout="constrained")
        figure.suptitle(title, parse_math=False)
        for index, (name, each) in enumerate(species.items(), 1):
            axes = figure.add_subplot(rows, columns, index)
            axes.set_title(name, parse_math=False)
            _plot_series(axes, each, 1, only, loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=3, fontsize="small")
        return figure
    figure = Figure(figsize=(7.4, 4.8), layout="constrained")
    axes = figure.subplots()
    axes.set_title(title, parse_math=False)
    if "adapted" in study:
        plot_rounds(axes, study["adapted"]["rounds"], [report["rounds"][0] for report in study["levels"]])
    else:
        _plot_series(
            axes,
            study,
            study["levels"][0]["scheme"]["time_degree" if only == "time" else "degree"],
            only,
            loc="upper left",
            bbox_to_anchor=(1, 1),
        )
    return figure


def _plot_series(axes: Axes, series: dict[str, Any], degree: int, only: str | None, **legend: Any) -> None:
    factors = [2**level for level in range(len(series["errors"]))]
    curves = {name: [errors[name] for errors in series["errors"]] for name in series["errors"][0]}
    plot_errors(axes, factors, curves, degree)
    if axes.get_legend():
        axes.legend(frameon=False, **legend)
    axes.set_xlabel(f"refinement of {REFINED[only]}")
    axes.set_ylabel("error" if series["against"] == "exact" else "difference from the level before")
