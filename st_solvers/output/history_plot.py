"""The picture of the probes, the fluxes, the mass and its budget against time."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from st_solvers.output.labels import Labels, literal, with_unit
from st_solvers.output.ownership import BUDGET, FLUXES, MASS, PROBE_ERRORS, PROBES
from st_solvers.output.tables import Table, of_species
from st_solvers.output.time_axis import on_time_axis, set_time_axis

TITLES = {PROBES: "{} at the probes", FLUXES: "inward flux", MASS: "mass", BUDGET: "budget since the start"}
SPECIES_TITLES = {PROBES: "{} at the probes", FLUXES: "inward flux of {}", MASS: "mass of {}", BUDGET: "budget of {}"}
#: What the legends leave out of the headings.
PREFIXES = {FLUXES: "flux ", BUDGET: "boundary "}
CHANGE = "change of mass"
#: The ten colours come round again in each of these styles.
STYLES = ("-", ":")
MOST_LABELS = 20

#: Curves that vary by less than this share of their size are drawn as flat: the rest is the solver's error.
FLAT = 1e-7

#: A spike lies within this first share of the run, and is so many times as high as all that follows.
SPIKE_TIME = 0.005
SPIKE_HEIGHT = 10


def draw_history(
    tables: dict[str, Table], title: str, species: Sequence[str] = (), labels: Labels | None = None
) -> Figure:
    """Return a figure with a panel for each table. Fluxes and terms that are always zero are left out.

    Parameters
    ----------
    tables : dict of str to Table
        What `read_tables` has returned.
    title : str
        The figure's title.
    species : sequence of str
        In a run with ``[species]``, those to draw. Each has a row of panels, with scales of its own.
    labels : Labels, optional
        The names and the units of the run.
    """
    labels = labels or Labels()
    rows = {name: _shown(of_species(tables, name)) for name in species} or {"u": _shown(tables)}
    rows = {name: row for name, row in rows.items() if row}
    columns = [name for name in TITLES if any(name in row for row in rows.values())]
    shape = (2, 2) if len(columns) == 4 and not species else (len(rows), len(columns))
    width = 1 + (4.6 if shape[1] < 3 else 3.8) * shape[1]
    figure = Figure(figsize=(max(width, 6.4), 1 + 2.8 * shape[0]), layout="constrained")
    figure.suptitle(title, parse_math=False)
    for index, (unknown, row) in enumerate(rows.items()):
        for name, table in row.items():
            axes = figure.add_subplot(*shape, index * len(columns) + columns.index(name) + 1)
            times = on_time_axis(table["t"], labels)
            curves = {heading: values for heading, values in table.items() if heading != "t"}
            _draw_curves(axes, times, curves, name)
            if name == PROBES:
                _draw_bands(axes, times, curves, tables.get(PROBE_ERRORS, {}))
            axes.set_title(literal((SPECIES_TITLES if species else TITLES)[name].format(labels.name(unknown))))
            quantities = {PROBES: labels.label(unknown), FLUXES: with_unit("flux", labels.flux_unit)}
            axes.set_ylabel(quantities.get(name, labels.label("mass")))
            axes.locator_params(axis="x", nbins=5)
            set_time_axis(axes, labels)
            _widen_if_flat(axes)
            if name == FLUXES:
                _cut_off_spike(axes, table["t"], curves)
    return figure


def _draw_bands(axes: Axes, times: NDArray[np.float64], curves: Table, errors: Table) -> None:
    """Shade each probe's error bar round its curve."""
    for (heading, values), line in zip(curves.items(), axes.lines, strict=True):
        if heading in errors and len(errors[heading]) == len(times):
            low, high = values - errors[heading], values + errors[heading]
            axes.fill_between(times, low, high, color=line.get_color(), alpha=0.25, linewidth=0)


def _widen_if_flat(axes: Axes) -> None:
    low, high = axes.dataLim.intervaly
    if 0 < high - low < FLAT * abs(high):
        axes.set_ylim(high - abs(high) / 20, high + abs(high) / 20)


def _cut_off_spike(axes: Axes, times: NDArray[np.float64], curves: Table) -> None:
    """Leave out the spike that a jump at the start gives to a flux, if the rest would be flat beside it."""
    later = np.array(list(curves.values()))[:, times >= SPIKE_TIME * times[-1]]
    low, high = min(later.min(), 0), max(later.max(), 0)
    if 0 < SPIKE_HEIGHT * (high - low) < axes.dataLim.height and later.shape[1] > 1:
        axes.set_ylim(low - (high - low) / 5, high + (high - low) / 5)


def _shown(tables: dict[str, Table]) -> dict[str, Table]:
    shown = {name: tables[name] for name in TITLES if name in tables}
    for name in shown.keys() & {FLUXES, BUDGET}:
        shown[name] = {heading: values for heading, values in shown[name].items() if values.any()}
    if len(shown.get(BUDGET, ())) > 1 and len(shown.get(MASS, ())) > 1:
        *_, mass = shown[MASS].values()
        shown[BUDGET][CHANGE] = mass - mass[0]
    return {name: table for name, table in shown.items() if len(table) > 1}


def _draw_curves(axes: Axes, times: NDArray[np.float64], curves: Table, table: str) -> None:
    lines = []
    for index, (heading, values) in enumerate(curves.items()):
        is_sum = table == BUDGET and heading == CHANGE
        lines += axes.plot(times, values, "k--" if is_sum else STYLES[index // 10 % len(STYLES)])
    axes.ticklabel_format(scilimits=(-3, 4))
    axes.grid(alpha=0.3)
    if table != MASS:
        names = [literal(each.removeprefix(PREFIXES.get(table, ""))) for each in curves]
        axes.legend(lines[:MOST_LABELS], names[:MOST_LABELS], fontsize="small", ncols=1 + (len(lines) > 6))
