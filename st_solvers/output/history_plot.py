"""The picture of the probes, the mass and the fluxes against time."""

from __future__ import annotations

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from st_solvers.output.ownership import FLUXES, MASS, PROBE_ERRORS, PROBES
from st_solvers.output.tables import Table, of_species

TITLES = {PROBES: "u at the probes", FLUXES: "inward flux", MASS: "mass"}
SPECIES_TITLES = {PROBES: "{} at the probes", FLUXES: "inward flux of {}", MASS: "mass of {}"}
MOST_LABELS = 10

#: A species' curves that vary by less than this share of their size are drawn as flat: the rest is the solver's error.
FLAT = 1e-7


def draw_history(tables: dict[str, Table], title: str, species: Sequence[str] = ()) -> Figure:
    """Return a figure with a panel for each table. Boundaries whose flux is always zero are left out.

    Parameters
    ----------
    tables : dict of str to Table
        What `read_tables` has returned.
    title : str
        The figure's title.
    species : sequence of str
        In a run with ``[species]``, those to draw. Each has a row of panels, with scales of its own.
    """
    rows = {name: _shown(of_species(tables, name)) for name in species} or {"": _shown(tables)}
    rows = {name: row for name, row in rows.items() if row}
    columns = [name for name in TITLES if any(name in row for row in rows.values())]
    figure = Figure(
        figsize=(max(1 + 3.8 * len(columns), 6.4 * bool(species)), 1 + 2.8 * len(rows)), layout="constrained"
    )
    figure.suptitle(title, parse_math=False)
    for index, (unknown, row) in enumerate(rows.items()):
        for name, table in row.items():
            axes = figure.add_subplot(len(rows), len(columns), index * len(columns) + columns.index(name) + 1)
            _draw_table(axes, table, has_legend=name != MASS)
            if name == PROBES:
                _draw_bands(axes, table, tables.get(PROBE_ERRORS, {}))
            axes.set_title(SPECIES_TITLES[name].format(unknown) if species else TITLES[name])
            if species:
                axes.locator_params(axis="x", nbins=5)
                _widen_if_flat(axes)
    return figure


def _draw_bands(axes: Axes, probes: Table, errors: Table) -> None:
    """Shade each probe's error bar round its curve."""
    for heading, line in zip((each for each in probes if each != "t"), axes.lines, strict=True):
        if heading in errors and len(errors[heading]) == len(probes["t"]):
            low, high = probes[heading] - errors[heading], probes[heading] + errors[heading]
            axes.fill_between(probes["t"], low, high, color=line.get_color(), alpha=0.25, linewidth=0)


def _widen_if_flat(axes: Axes) -> None:
    low, high = axes.dataLim.intervaly
    if 0 < high - low < FLAT * abs(high):
        axes.set_ylim(high - abs(high) / 20, high + abs(high) / 20)


def _shown(tables: dict[str, Table]) -> dict[str, Table]:
    shown = {name: tables[name] for name in TITLES if name in tables}
    if FLUXES in shown:
        shown[FLUXES] = {heading: values for heading, values in shown[FLUXES].items() if values.any()}
    return {name: table for name, table in shown.items() if len(table) > 1}


def _draw_table(axes: Axes, table: Table, *, has_legend: bool) -> None:
    labels = [heading.removeprefix("flux ") for heading in table if heading != "t"]
    lines = [axes.plot(table["t"], values)[0] for heading, values in table.items() if heading != "t"]
    axes.set(xlabel="t")
    axes.ticklabel_format(scilimits=(-3, 4))
    axes.grid(alpha=0.3)
    if has_legend:
        for text in axes.legend(lines[:MOST_LABELS], labels[:MOST_LABELS], fontsize="small").get_texts():
            text.set_parse_math(False)
