"""Dates as TOML, Python, loggers and spreadsheets give them."""

from __future__ import annotations

import re
import warnings
from collections.abc import Sequence
from datetime import UTC, date, datetime, time, timedelta

import numpy as np

from st_solvers.problem.numerals import Cell
from st_solvers.runtime.exceptions import InputError

ISO = re.compile(r"\d{4}-\d\d?-\d\d?([T ]\d\d?:\d\d.*)?")
#: A date whose first two numbers are the day and the month, in either order.
YEAR_LAST = re.compile(r"(?<![\d./:-])(\d\d?) ?[./-] ?(\d\d?) ?[./-] ?(\d{4}|\d\d)(?!\d)")
#: The start of a cell that is meant as a date: three numbers, or a day beside the name of a month.
DATE = re.compile(
    r"([^\W\d]{2,},? )?(\d+ ?[./-] ?\d+ ?[./-] ?\d|\d+[-. ]*[^\W\d]{3,}[-.,' ]*\d\d|[^\W\d]{3,}\.? \d+,? \d)"
)
COMPACT = re.compile(r"(19|2\d)\d\d[01]\d[0-3]\d([T ]?[0-2]\d[0-5]\d([0-5]\d)?Z?)?")
#: A month without its day.
MONTH = re.compile(
    r"(?i)\d{4}[-/][01]?\d|[01]?\d[-/]\d{4}|(jan|feb|ma[ry]|apr|ju[nl]|aug|sep|oct|nov|dec)[a-z]*[-./' ]+(\d\d){1,2}"
)
#: A date of which each number has two digits, so that the year may be the first.
SHORT = re.compile(r"(\d\d)([./-])(0[1-9]|1[0-2])\2([0-3]\d)(?!\d)")
WITH_CENTURY = re.compile(r"^[^:]*\d{4}| \d{4}$")
TIME_OF_DAY = re.compile(r"\d\d?:\d\d(:\d\d([.,]\d+)?)? ?([AaPp]\.?[Mm]\.?)?")
MIDNIGHT = re.compile(r"(?<=[T ])24(?=:00(:00)?(?![:\d]))")


def as_date(value: object) -> datetime | None:
    """Return a value of the problem as a date and a time, or None if it is not meant as one.

    Parameters
    ----------
    value : object
        What the user gave. Text counts if it is a date in ISO 8601, which as an expression would be a difference.
    """
    if isinstance(value, np.datetime64):
        value = value.astype("datetime64[us]").item()
    if isinstance(value, time):
        raise InputError(f"{value} is a time of day: give its date too, as in 2024-03-01T{value}")
    if isinstance(value, str) and re.fullmatch(r"\d\d?([./])\d\d?\1(19|20)\d\d", value.strip()):
        raise InputError(f"{value!r} looks like a date: write that as year-month-day, such as 2024-03-01")
    if isinstance(value, str) and ISO.fullmatch(value.strip()):
        try:
            return _parsed(value.strip(), dayfirst=False)
        except ValueError as error:
            raise InputError(f"{value!r} is no date ({error}): write it as year-month-day") from None
    if isinstance(value, date) and not isinstance(value, datetime):
        return datetime.combine(value, time())
    return value if isinstance(value, datetime) else None


def read_dates(cells: Sequence[Cell], dayfirst: bool | None, start: datetime) -> list[datetime]:
    """Return the dates in a column of a CSV file.

    Parameters
    ----------
    cells : sequence of tuple
        The number of the line and the text of each cell.
    dayfirst : bool or None
        Whether the day comes before the month where the year is last. By default the column itself must tell.
    start : datetime.datetime
        The start of the run, which tells the century of a year of two digits.

    Raises
    ------
    InputError
        If a cell is no date, or if the day and the month could be swapped.
    """
    if dayfirst is None and _is_year_first(cells, start):
        years = _near(start, [int(text[:2]) for _, text in cells])
        cells = [(line, f"{year}{text[2:]}") for year, (line, text) in zip(years, cells, strict=True)]
    dayfirst = _is_day_first(cells, dayfirst)
    dates = []
    for line, text in cells:
        try:
            dates.append(_parsed(text, dayfirst=dayfirst and bool(YEAR_LAST.search(text))))
        except (ValueError, OverflowError):
            found = f"{text!r} where a date belongs" if text else "an empty cell"
            raise InputError(f"line {line} has {found}: write it as 2024-03-01 12:00, or delete the row") from None
    if any(WITH_CENTURY.search(text) for _, text in cells):
        return dates
    years = _near(start, [each.year for each in dates])
    return [each.replace(year=year, day=1) + timedelta(each.day - 1) for each, year in zip(dates, years, strict=True)]


def _near(start: datetime, years: Sequence[int]) -> list[int]:
    """Return the years in the centuries that keep consecutive ones together, and their middle nearest to the start."""
    joined = np.unwrap(years, period=100).astype(int)
    return (joined + 100 * round((start.year - (joined.min() + joined.max()) / 2) / 100)).tolist()


def _is_year_first(cells: Sequence[Cell], start: datetime) -> bool:
    """Return whether dates such as 24-03-12 span fewer years with the year first, and then have the start's year."""
    found = [match for _, text in cells if (match := SHORT.match(text))]
    if len(found) < len(cells):
        return False
    firsts, lasts = (_near(start, [int(match[group]) for match in found]) for group in (1, 4))
    has_start = [min(years) <= start.year <= max(years) for years in (firsts, lasts)]
    return has_start[0] and (not has_start[1] or max(firsts) - min(firsts) < max(lasts) - min(lasts))


def _is_day_first(cells: Sequence[Cell], given: bool | None) -> bool:
    pairs = [(cell, int(found[1]), int(found[2])) for cell in cells if (found := YEAR_LAST.search(cell[1]))]
    proofs = {first > 12: cell for cell, first, second in reversed(pairs) if (first > 12) != (second > 12)}
    if given is not None and (not given) in proofs:
        line, text = proofs[not given]
        raise InputError(f"line {line} has {text!r}, but dayfirst is {str(given).lower()}: change one of the two")
    if len(proofs) == 2:
        days, months = (f"line {proofs[each][0]} has {proofs[each][1]!r}" for each in (True, False))
        raise InputError(f"{days} with the day first, but {months} with the month first: write all dates alike")
    if given is not None or proofs:
        return bool(given) or True in proofs
    for (line, text), first, second in pairs:
        if first != second and max(first, second) <= 12:
            hint = "add dayfirst = true or dayfirst = false beside csv = …, or save the dates as year-month-day"
            raise InputError(f"line {line} has {text!r}, which is ambiguous, as day and month could be swapped: {hint}")
    return False


def _parsed(text: str, *, dayfirst: bool) -> datetime:
    text, is_next_day = MIDNIGHT.subn("00", text)
    try:
        found = datetime.fromisoformat(text)
    except ValueError:
        found = _parsed_freely(text, dayfirst=dayfirst)
    return found + timedelta(days=is_next_day)


def _parsed_freely(text: str, *, dayfirst: bool) -> datetime:
    from dateutil import parser  # type: ignore[import-untyped]

    if not (DATE.match(text) or COMPACT.fullmatch(text)):  # The library would fill in what is missing from today.
        raise ValueError("it is incomplete")
    # The library reads GMT+1 as POSIX does, which is the opposite of what a logger means by it.
    text = re.sub(r" ?(UTC|GMT)(?=[-+])", "", text)
    with warnings.catch_warnings(action="ignore"):
        return parser.parse(text, dayfirst=dayfirst, tzinfos=_zone)


def _zone(name: str | None, offset: int | None) -> object:
    """Return a time zone by its offset. An abbreviation other than UTC's may have several meanings."""
    if name and offset is None:
        raise ValueError(f"the time zone {name} has no offset")
    return UTC if offset == 0 else offset
