"""A solution's history as CSV files."""

from __future__ import annotations

import csv
import re
from decimal import Decimal
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from st_solvers.driver import Result
from st_solvers.output.labels import Labels
from st_solvers.output.ownership import BUDGET, FLUXES, MASS, PROBE_ERRORS, PROBES, TABLES
from st_solvers.output.summary import point_name
from st_solvers.problem.clock import Clock
from st_solvers.runtime.exceptions import InputError

#: The columns of a CSV file, by their headings.
Table = dict[str, NDArray[np.float64]]

#: A spreadsheet would take a heading that starts like this for a formula, so it gets an apostrophe in front.
NOT_TEXT = re.compile(r"\s*[-=+@]|'")


def write_tables(result: Result, folder: Path) -> None:
    """Write the mass, the probes, their errors, the fluxes and the budget at each time level. Call this on one rank.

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
    clock = result.problem.clock
    tables: dict[str, Table] = {name: {} for name in TABLES}
    for name, part in result.parts.items():
        history = part.history
        label = f" {name}" if result.species else ""
        if not (result.species and result.problem.is_potential(name)):
            tables[MASS][f"mass{label}"] = history.mass
        for table, series in ((PROBES, history.curves), (PROBE_ERRORS, history.errors)):
            tables[table] |= {_heading(result, name, place): values for place, values in series.items()}
        tables[FLUXES] |= {f"flux{label} {boundary}": values for boundary, values in history.fluxes.items()}
        for term, gains in history.budget.items():
            tables[BUDGET][f"{name}: " * bool(result.species) + term] = np.r_[np.zeros(grid.first), gains]
    for name, columns in tables.items():
        if columns:
            levels = [] if grid.steady else grid.levels[grid.first if name == FLUXES else 0 :].tolist()
            time = {"t": list(map(clock.digits, levels))} if levels else {}
            if clock.date:
                time["date"] = [clock.date_at(level).isoformat(" ") for level in levels]
            rows = zip(
                *time.values(), *(np.asarray(values, float).tolist() for values in columns.values()), strict=True
            )
            with open(folder / name, "w", encoding="utf-8", newline="") as file:
                csv.writer(file, lineterminator="\n").writerows([[*time, *columns], *rows])


def _heading(result: Result, unknown: str, place: tuple[float, ...] | str) -> str:
    if isinstance(place, str):
        heading = f"{unknown}({place})" if result.species else place
    else:
        heading = point_name(place, " ", unknown if result.species else Labels.of(result.problem).name(unknown))
    return "'" + heading if NOT_TEXT.match(heading) else heading


def read_tables(folder: Path, clock: Clock | None = None) -> dict[str, Table]:
    """Return the tables that a time-dependent solve has written, by the names of their files.

    Parameters
    ----------
    folder : pathlib.Path
        The output folder. Tables that it lacks are left out.
    clock : Clock, optional
        The run's clock. The column "t" is then the time since the start.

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
                columns = dict(zip(headings, zip(*rows, strict=True), strict=True))
                times = [(clock or Clock()).elapsed(Decimal(text)) for text in columns.pop("t")]
                tables[name] = {"t": np.array(times)} | {
                    heading[heading[:1] == "'" and bool(NOT_TEXT.match(heading[1:])) :]: np.array(cells, dtype=float)
                    for heading, cells in columns.items()
                    if heading != "date"
                }
            except (ValueError, KeyError, ArithmeticError):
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
    own |= {PROBE_ERRORS: own[PROBES], BUDGET: f"(?s){species}: .*"}
    return {
        name: {
            heading.replace(f"flux {species} ", "flux ", 1).removeprefix(f"{species}: "): values
            for heading, values in table.items()
            if heading == "t" or re.fullmatch(own[name], heading)
        }
        for name, table in tables.items()
    }
