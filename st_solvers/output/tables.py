"""A solution's history as CSV files."""

from __future__ import annotations

import csv
import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from st_solvers.driver import Result
from st_solvers.output.ownership import FLUXES, MASS, PROBE_ERRORS, PROBES, TABLES
from st_solvers.output.summary import point_name
from st_solvers.runtime.exceptions import InputError

#: The columns of a CSV file, by their headings.
Table = dict[str, NDArray[np.float64]]


def write_tables(result: Result, folder: Path) -> None:
    """Write the mass, the probes, their errors and the fluxes at each time level. Call this on one rank.

    A table without a column is not written. Each heading opens with a word of ours or with a species' name, which is
    a word too, so that a spreadsheet takes no boundary's name for a formula.

    Parameters
    ----------
    result : Result
        The result of a solve.
    folder : pathlib.Path
        The staging folder.
    """
    grid = result.space.grid
    tables: dict[str, Table] = {name: {} for name in TABLES}
    for name, part in result.parts.items():
        history = part.history
        label = f" {name}" if result.species else ""
        if not (result.species and result.problem.is_potential(name)):
            tables[MASS][f"mass{label}"] = history.mass
        for table, series in ((PROBES, history.probes), (PROBE_ERRORS, history.errors)):
            tables[table] |= {point_name(place, " ", name): values for place, values in series.items()}
        tables[FLUXES] |= {f"flux{label} {boundary}": values for boundary, values in history.fluxes.items()}
    for name, columns in tables.items():
        if columns:
            time = {} if grid.steady else {"t": grid.levels[grid.first if name == FLUXES else 0 :]}
            with open(folder / name, "w", encoding="utf-8", newline="") as file:
                rows = np.column_stack(list((time | columns).values())).tolist()
                csv.writer(file, lineterminator="\n").writerows([time | columns, *rows])


def read_tables(folder: Path) -> dict[str, Table]:
    """Return the tables that a time-dependent solve has written, by the names of their files.

    Parameters
    ----------
    folder : pathlib.Path
        The output folder. Tables that it lacks are left out.

    Raises
    ------
    InputError
        If a table is not one of numbers with a column ``t``.
    """
    tables = {}
    for name in TABLES:
        if (folder / name).exists():
            try:
                with open(folder / name, encoding="utf-8-sig", newline="") as file:
                    headings, *rows = csv.reader(file)
                tables[name] = dict(zip(headings, np.array(rows, dtype=float).T, strict=True))
                headings.index("t")
            except ValueError:
                raise InputError(
                    "it is not as a solve wrote it: move it away, or solve again", file=folder / name
                ) from None
    return tables


def of_species(tables: dict[str, Table], species: str) -> dict[str, Table]:
    """Return the times and the columns of one species, from the tables of a run with ``[species]``.

    Parameters
    ----------
    tables : dict of str to Table
        What `read_tables` has returned.
    species : str
        The name of the species. It is left out of the headings of the fluxes, as for a single equation.
    """
    own = {MASS: f"mass {species}", PROBES: rf"{species}\(.*", FLUXES: f"(?s)flux {species} .*"}
    own[PROBE_ERRORS] = own[PROBES]
    return {
        name: {
            heading.replace(f"flux {species} ", "flux ", 1): values
            for heading, values in table.items()
            if heading == "t" or re.fullmatch(own[name], heading)
        }
        for name, table in tables.items()
    }
