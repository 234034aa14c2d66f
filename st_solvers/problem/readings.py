"""A series in time from two columns of a CSV file."""

from __future__ import annotations

import re
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from functools import lru_cache
from itertools import compress
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from st_solvers.problem import dates
from st_solvers.problem.clock import DATE_HINT, UNITS, Clock
from st_solvers.problem.numerals import Cell, decimal_mark, plain_number, signed
from st_solvers.problem.series import Series
from st_solvers.problem.spreadsheet import Sheet, is_time, read_sheet
from st_solvers.runtime.exceptions import InputError

Array = NDArray[np.float64]

#: What loggers and spreadsheets write for a missing reading, in lower case.
MISSING = {"", "nan", "-nan", "na", "n/a", "n.a.", "null", "none", "missing", "-", "--", "---", "–", "—"}

#: A spreadsheet's error, such as #N/A or #DIV/0!, in lower case; or a logger's code, such as -9999.
ERROR = re.compile(r"#[a-z#/][a-z#/0!?.]+|-9{4,}([.,][09]*)?")

#: A code that could also be a reading, and the start of a reading that would bear that out.
SHORT_CODE = re.compile(r"-999([.,][09]*)?")
HUNDREDS_BELOW = re.compile(r"-(\d{3}|\d\d?[,' ]\d{3})")

#: The headings of a column that is known to hold times of day.
HOURS = ("time", "hour", "hhmm", "zeit", "uhrzeit", "heure", "hora")

#: The ways to write a date as a number: where each counts from, and in what.
COUNTS = {
    "a spreadsheet's dates": (datetime(1899, 12, 30), timedelta(days=1)),
    "Unix seconds": (datetime(1970, 1, 1, tzinfo=UTC), timedelta(seconds=1)),
    "Unix milliseconds": (datetime(1970, 1, 1, tzinfo=UTC), timedelta(milliseconds=1)),
}


def read_series(
    path: Path,
    time: str,
    column: str,
    clock: Clock | None = None,
    *,
    dayfirst: bool | None = None,
    decimal: str | None = None,
) -> Series:
    """Read two columns of a CSV file as a series in the time since the start.

    Parameters
    ----------
    path : pathlib.Path
        The file.
    time : str
        The heading of the column of times or dates. A column of times of day completes a column of days.
    column : str
        The heading of the column of values. A missing reading is bridged, and the series warns of that.
    clock : Clock, optional
        The run's clock. By default it starts at 0.
    dayfirst : bool, optional
        Whether the day comes before the month, if the dates do not tell.
    decimal : {".", ","}, optional
        The decimal mark, if the numbers do not tell.

    Raises
    ------
    InputError
        If a column is missing, or a row is not understood. Such a row is never skipped.
    """
    try:
        return _parse(path.read_bytes(), time, column, clock or Clock(), dayfirst, decimal)
    except OSError as error:
        raise InputError(f"cannot read it ({error.strerror}): check the path") from None


@lru_cache(maxsize=16)
def _parse(content: bytes, time: str, column: str, clock: Clock, dayfirst: bool | None, mark: str | None) -> Series:
    """The problem is checked again for each value of its parameters, so the same content is parsed only once."""
    sheet = read_sheet(content, time, column)
    is_read = _are_readings([text.lower() for _, text in sheet.cells(sheet.column)])
    if is_read.sum() < 2:
        raise InputError("it has fewer than two rows of numbers: give at least the start and the end of the run")
    # A row without a reading is of use only at an end of the file, whose time it tells.
    ends = [end for end in (0, len(is_read) - 1) if is_time(sheet.rows[end][1][sheet.time])]
    rows = np.union1d(np.flatnonzero(is_read), ends).astype(int)
    sheet = sheet._replace(rows=[sheet.rows[row] for row in rows])
    instants = _instants(sheet, clock)
    readings = signed(list(compress(sheet.cells(sheet.column), is_read[rows])))
    is_dated = _is_dated(instants, clock)
    doubt = serials = None
    if not mark:
        others = (text for _, cells in sheet.rows for index, text in enumerate(cells) if index != sheet.time)
        is_dotted = is_dated and sheet.delimiter != "," and instants[0][1].count(".") > 1  # as in 31.12.2023
        usual = "," if sheet.delimiter == ";" or is_dotted else "."
        mark, doubt = decimal_mark([readings] if is_dated else [instants, readings], others, usual)
    if is_dated:
        times = _since_start(instants, clock, dayfirst)
    else:
        times = np.array([clock.elapsed(Decimal(plain_number(cell, mark))) for cell in instants])
        times, serials = _as_counted_dates(times, clock)
    values = np.array([float(plain_number(cell, mark)) for cell in readings])
    kept, values = _held_to_the_ends(times, is_read[rows], values)
    times, instants = times[kept], list(compress(instants, kept))
    warnings = tuple(filter(None, [doubt, serials, _gaps(is_read, rows[kept], times, clock)]))
    if is_dated:
        _require_one_series(times, values, instants)
    if (np.diff(times) <= 0).all():  # The newest row comes first.
        return Series(times[::-1], values[::-1], warnings=warnings)
    for step in np.flatnonzero(np.diff(times) < 0):
        hint = ", or give the dates their offsets from UTC if the clocks were changed" * is_dated
        raise InputError(f"the time goes back on line {instants[step + 1][0]}: sort the rows by {time!r}{hint}")
    return Series(times, values, warnings=warnings)


def _are_readings(cells: list[str]) -> NDArray[np.bool_]:
    """Return which cells are not missing. −999 is missing, unless other values are of that order."""
    readings = {text for text in set(cells) - MISSING if not ERROR.fullmatch(text)}
    codes = set(filter(SHORT_CODE.fullmatch, readings))
    if not any(map(HUNDREDS_BELOW.match, readings - codes)):
        readings -= codes
    return np.array([text in readings for text in cells], dtype=bool)


def _instants(sheet: Sheet, clock: Clock) -> list[Cell]:
    """Return the cells of the times. Where the days and the times of day have a column each, join the two."""
    cells = sheet.cells(sheet.time)

    def are_days(index: int) -> bool:
        return all(dates.DATE.match(text) and ":" not in text for _, text in sheet.cells(index))

    def hours_in(index: int) -> list[str] | None:
        texts = [text for _, text in sheet.cells(index)]
        if clock.date and sheet.headings[index] in HOURS:
            texts = [re.sub(r"^([0-2]\d)([0-5]\d)$", r"\1:\2", text) for text in texts]
        return texts if all(map(dates.TIME_OF_DAY.fullmatch, texts)) else None

    beside = [index for index in (sheet.time + 1, sheet.time - 1) if 0 <= index < len(sheet.headings)]
    named = [index for index, heading in enumerate(sheet.headings) if heading in (*HOURS, "date")]
    for days, times in (pair for other in beside + named for pair in ((sheet.time, other), (other, sheet.time))):
        if are_days(days) and (hours := hours_in(times)):
            return [(line, f"{day} {hour}") for (line, day), hour in zip(sheet.cells(days), hours, strict=True)]
    line, text = cells[0]
    if all(dates.TIME_OF_DAY.fullmatch(each) for _, each in cells):
        raise InputError(f"line {line} has the time of day {text!r}: add its date, or give the time as a number")
    if dates.MONTH.fullmatch(text):
        raise InputError(f"line {line} has the month {text!r}: add the day that its value holds on, as in 2024-03-15")
    return cells


def _is_dated(cells: list[Cell], clock: Clock) -> bool:
    first = cells[0][1]
    is_grouped = first.count(".") > 1 and all(len(group) == 3 for group in first.partition(",")[0].split(".")[1:])
    return bool(dates.DATE.match(first) and not is_grouped) or bool(clock.date and dates.COMPACT.fullmatch(first))


def _since_start(cells: list[Cell], clock: Clock, dayfirst: bool | None) -> Array:
    if not clock.date:
        line, text = cells[0]
        raise InputError(f"line {line} has the date {text!r}, but time.start is no date: {DATE_HINT}")
    found = dates.read_dates(cells, dayfirst, clock.date)
    # Offsets may change with the seasons. A start without one has that of the reading nearest to it.
    if zoned := [each for each in found if each.tzinfo and not clock.date.tzinfo]:
        nearest = min(zoned, key=lambda each: abs(clock.elapsed(each)))
        clock = Clock(date=clock.date.replace(tzinfo=nearest.tzinfo), unit=clock.unit)
    return np.array(list(map(clock.elapsed, found)))


def _as_counted_dates(times: Array, clock: Clock) -> tuple[Array, str | None]:
    """Read numbers as dates of one of `COUNTS`, if only that lets them cover the start. Return a warning then."""
    if not (clock.date and clock.unit) or times.min() <= 0:
        return times, None
    for name, (origin, unit) in COUNTS.items():
        seconds = times * unit.total_seconds() + clock.elapsed(origin) * UNITS[clock.unit].total_seconds()
        found = np.round(seconds, 0 if unit.days else 3) / UNITS[clock.unit].total_seconds()
        if found.min() <= 0 <= found.max():
            return found, f"its times are read as {name}, so {times[0]:.15g} is {clock.words(found[0])}"
    return times, None


def _require_one_series(times: Array, values: Array, instants: list[Cell]) -> None:
    """Refuse rows that take turns between several series. Steps repeat their times too, but are flat in between."""
    repeats = np.diff(times) == 0
    if (np.r_[repeats, False] | np.r_[False, repeats]).all() and np.diff(values)[~repeats].any():
        (line, text), *_ = instants
        hint = "if the rows are of several wells or sensors, keep those of one, or give each a column"
        raise InputError(f"every date has several rows, such as {text!r} from line {line} on: {hint}")


def _held_to_the_ends(times: Array, is_read: NDArray[np.bool_], values: Array) -> tuple[NDArray[np.bool_], Array]:
    """Give an end row without a reading the nearest one, unless that is further off than any two others are apart.

    Return which rows are kept, and their values.
    """
    nearest = np.clip(is_read.cumsum() - 1, 0, None)
    kept = abs(times - times[is_read][nearest]) <= (1 + 1e-9) * abs(np.diff(times[is_read])).max()
    return kept, values[nearest][kept]


def _gaps(is_read: NDArray[np.bool_], rows: NDArray[np.int_], times: Array, clock: Clock) -> str | None:
    """Return a warning that tells of the missing readings, if there are any. The times are those of some rows."""
    if is_read.all():
        return None
    count = f"{(~is_read).sum():,} of its {len(is_read):,} readings {'is' if (~is_read).sum() == 1 else 'are'} missing"
    gaps = abs(np.diff(times)) * ((np.diff(rows) > 1) | ~is_read[rows[1:]] | ~is_read[rows[:-1]])
    if not gaps.any():
        return f"{count}, but no gap lies between two others"
    start = clock.words(times[gaps.argmax() :][:2].min())
    length = f"{gaps.max():.6g} {clock.unit or ''}".strip()
    held = "" if is_read[rows].all() else ", or the nearest reading at an end of the file"
    return f"{count}, and straight lines bridge the gaps{held}; the longest lasts {length}, from {start}"
