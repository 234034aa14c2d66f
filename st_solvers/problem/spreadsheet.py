"""Two columns of a CSV file, as people save it."""

from __future__ import annotations

import csv
import io
import re
import unicodedata
from pathlib import Path

import numpy as np

from st_solvers.problem.series import Series
from st_solvers.runtime.exceptions import InputError, suggest
from st_solvers.runtime.text import decode

#: A comma comes late: it may also be a decimal mark, or part of a heading.
DELIMITERS = ";\t|, "
NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eEdD][-+]?\d+)?", re.ASCII)
#: A comment, but not a spreadsheet's error, such as #N/A or #DIV/0!.
COMMENT = re.compile(r"#(?![A-Z#/0!?.]+$)")

#: A row of the file, and a cell: each with its line number.
Row = tuple[int, list[str]]
Cell = tuple[int, str]


def read_series(path: Path, time: str, column: str) -> Series:
    """The columns with these headings. A row that is not understood is an error, and is never skipped."""
    try:
        text = decode(path.read_bytes()).replace("−", "-")
    except OSError as error:
        raise InputError(f"cannot read it ({error.strerror}): check the path") from None
    if "\0" in text:
        raise InputError("it is not text: save the sheet as CSV, in UTF-8")
    delimiter, headings, rows = _table(text, [time, column])
    places = [_place(name, headings) for name in (time, column)]

    taken = headings[places[0]]
    rivals = [each for each in headings if _plain(each).startswith("time")]
    if taken.lstrip("#% ") != time and rivals and taken not in rivals:  # T may well be a temperature
        raise InputError(f"the times may be {taken!r} or {rivals[0]!r}: name one exactly, as time = …")
    for row in rows:
        _require_aligned(row, len(headings), delimiter)

    columns = [[(line, cells[place] if place < len(cells) else "") for line, cells in rows] for place in places]
    # Under the headings there may be a row of units, such as "s" and "1", or a rule.
    start = next((index for index, (_, cell) in enumerate(columns[0]) if re.match(r"[-+.,]?\d", cell)), len(rows))
    start = min(
        start, 2, next((i for i, (_, cell) in enumerate(columns[1]) if cell != "1" and NUMBER.fullmatch(cell)), start)
    )
    if len(rows) - start < 2:
        raise InputError("it has fewer than two rows of numbers: give at least the start and the end of the run")

    mark = _decimal_mark(columns[0][start:] + columns[1][start:], delimiter)
    times, values = (np.array([_number(cell, mark) for cell in each[start:]]) for each in columns)
    if (np.diff(times) <= 0).all():  # the newest first
        return Series(times[::-1], values[::-1])
    for index in np.flatnonzero(np.diff(times) < 0):
        raise InputError(f"the time goes back on line {rows[start + index + 1][0]}: sort the rows by {time!r}")
    return Series(times, values)


def _require_aligned(row: Row, width: int, delimiter: str) -> None:
    """Refuse a row whose cells may not stand under their headings."""
    line, cells = row
    if any(re.search(rf"[\r\n][^\r\n]*\d{re.escape(delimiter)}", cell) for cell in cells):
        raise InputError(f"a quote that ends on line {line} takes in several rows: remove it, or close it sooner")
    if any(cells[width:]):
        hint = "with decimal commas, separate the columns by semicolons" if delimiter == "," else "name every column"
        raise InputError(f"line {line} has more values than there are headings: {hint}")
    if delimiter == " " and len(cells) < width:
        hint = "spaces cannot show an empty cell or a heading of two words, so separate the columns by commas"
        raise InputError(f"line {line} has fewer values than there are headings: {hint}")


def _plain(heading: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", heading).casefold().lstrip("#%").split())


def _table(text: str, names: list[str]) -> tuple[str, list[str], list[Row]]:
    """The delimiter under which a row has these headings, that row, and the rows below it."""
    wanted = set(map(_plain, names))
    likely = (-1.0, [""])
    for delimiter in DELIMITERS:
        rows = _rows(text, delimiter)
        for index, (_, cells) in enumerate(rows):
            if wanted <= set(map(_plain, cells)):
                below = [row for row in rows[index + 1 :] if not COMMENT.match(row[1][0]) and row[1] != cells]
                return delimiter, cells, below
            if len(cells) > 1 and index < 50:
                likely = max(
                    likely, (_likeness(cells, rows[index + 1 : index + 2], wanted), cells), key=lambda pair: pair[0]
                )
    headings = [cell for cell in likely[1] if cell]
    missing = next(name for name in names if _plain(name) not in map(_plain, headings))
    if likely[0] <= 0:
        raise InputError(f"it has no headings: put a row with {names[0]!r} and {names[1]!r} above the numbers")
    raise InputError(f"it has no column {missing!r}. {suggest(missing, headings)}")


def _likeness(cells: list[str], following: list[Row], wanted: set[str]) -> float:
    """How much a row looks like the headings: it has one of them, or has words and stands on numbers."""

    def has_numbers(row: list[str]) -> bool:
        return any(NUMBER.fullmatch(cell.replace(",", ".")) for cell in row)

    on_numbers = any(has_numbers(row) and len(row) == len(cells) for _, row in following)
    return len(wanted & set(map(_plain, cells))) + 0.5 * (on_numbers and not has_numbers(cells))


def _rows(text: str, delimiter: str) -> list[Row]:
    if delimiter == " ":
        text = "\n".join(" ".join(line.split()) for line in re.sub(r"(?m)^[#%] +", "#", text).splitlines())
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise InputError(f"line {reader.line_num} is not CSV ({error}): check its quotes") from None
    return [row for row in rows if any(row[1])]


def _place(name: str, headings: list[str]) -> int:
    """Letter case counts only where it tells two columns apart, as t and T."""
    alike = [index for index, heading in enumerate(headings) if _plain(heading) == _plain(name)]
    places = [index for index in alike if headings[index].lstrip("#% ") == name] or alike
    if len(places) > 1:
        raise InputError(f"{len(places)} columns are called {name!r}: rename all but one")
    return places[0]


def _decimal_mark(cells: list[Cell], delimiter: str) -> str:
    """A point or a comma. We do not guess whether 1,200 is more than a thousand."""
    marked = {mark: [cell for cell in cells if mark in cell[1]] for mark in ".,"}
    hint = "use one decimal mark throughout, and no separator of thousands"
    if marked["."] and marked[","]:
        (first, point) = marked["."][0]
        (second, comma) = marked[","][0]
        raise InputError(f"line {first} has {point!r} and line {second} has {comma!r}: {hint}")
    mark = "," if marked[","] else "."
    thousands = re.compile(rf"[-+]?[1-9]\d{{0,2}}[{mark}]\d{{3}}")
    is_usual = (mark == ",") == (delimiter == ";")
    if marked[mark] and not is_usual and all(thousands.fullmatch(text) for _, text in marked[mark]):
        line, text = marked[mark][0]
        raise InputError(f"{text!r} on line {line} may be thousands or a fraction: {hint}; or add a trailing 0")
    return mark


def _number(cell: Cell, mark: str) -> float:
    line, text = cell
    plain = text.replace(mark, ".").lower().replace("d", "e")  # Fortran writes 1.5D+03
    if not NUMBER.fullmatch(plain) or not np.isfinite(float(plain)):
        if re.match(r"\d+[-/:.]\d+[-/:.]\d|\d+:\d", text):
            raise InputError(f"line {line} has the date or time of day {text!r}: give the time since the run's start")
        found = f"{text!r} where a number belongs" if text else "an empty cell"
        raise InputError(f"line {line} has {found}: put a plain number there, or delete the row")
    return float(plain)
