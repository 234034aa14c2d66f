"""The picture of the probes, the mass and the fluxes against time."""

from __future__ import annotations

from matplotlib.figure import Figure

from st_solvers.output.ownership import FLUXES, MASS, PROBES
from st_solvers.output.tables import Table

TITLES = {PROBES: "u at the probes", FLUXES: "inward flux", MASS: "mass, ∫ c u"}
MOST_LABELS = 10


def draw_history(tables: dict[str, Table], title: str) -> Figure:
    """Return a figure with a panel for each table. Boundaries whose flux is always zero are left out.

    Parameters
    ----------
    tables : dict of str to Table
        What `read_tables` has returned.
    title : str
        The figure's title.
    """
    shown = {name: tables[name] for name in TITLES if name in tables}
    if FLUXES in shown:
        shown[FLUXES] = {heading: values for heading, values in shown[FLUXES].items() if values.any()}
    shown = {name: table for name, table in shown.items() if len(table) > 1}
    figure = Figure(figsize=(1 + 3.8 * len(shown), 3.8), layout="constrained")
    figure.suptitle(title, parse_math=False)
    for axes, (name, table) in zip(figure.subplots(1, len(shown), squeeze=False).flat, shown.items(), strict=True):
        labels = [heading.removeprefix("flux ") for heading in table if heading != "t"]
        lines = [axes.plot(table["t"], values)[0] for heading, values in table.items() if heading != "t"]
        axes.set(title=TITLES[name], xlabel="t")
        axes.ticklabel_format(scilimits=(-3, 4))
        axes.grid(alpha=0.3)
        if name != MASS:
            for text in axes.legend(lines[:MOST_LABELS], labels[:MOST_LABELS], fontsize="small").get_texts():
                text.set_parse_math(False)
    return figure
