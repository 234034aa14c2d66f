"""The reader of series in CSV files, in the forms that spreadsheets and loggers save."""

from __future__ import annotations

import csv
import io
import re
import unicodedata
from functools import lru_cache
from pathlib import Path

import numpy as np

from st_solvers.problem.series import Series
from st_solvers.runtime.exceptions import InputError, suggest
from st_solvers.runtime.text import decode

#: The delimiters, in the order of trial. A comma is late, as it may also be a decimal mark or part of a heading.
DELIMITERS = ";\t|, "
NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eEdD][-+]?\d+)?", re.ASCII)
#: The start of a comment, but not a spreadsheet's error, such as #N/A or #DIV/0!.
COMMENT = re.compile(r"#(?![A-Z#/0!?.]+$)")

#: A row of the file and a single cell, each with its line number.
Row = tuple[int, list[str]]
Cell = tuple[int, str]


def read_series(path: Path, time: str, column: str) -> Series:
    """Read two columns of a CSV file as a series in time.

    Parameters
    ----------
    path : pathlib.Path
        The file. Its encoding, its delimiter and its decimal mark are detected.
    time : str
        The heading of the column of times.
    column : str
        The heading of the column of values.

    Raises
    ------
    InputError
        If a column is missing, or a row is not understood. Such a row is never skipped.
    """
    try:
        return _parse(path.read_bytes(), time, column)
    except OSError as error:
        raise InputError(f"cannot read it ({error.strerror}): check the path") from None


@lru_cache(maxsize=16)
def _parse(content: bytes, time: str, column: str) -> Series:
    """The problem is checked again for each value of its parameters, so the same content is parsed only once."""
    text = decode(content).replace("−", "-")
    if "\0" in text:
        raise InputError("it is not text: save the sheet as CSV, in UTF-8")
    delimiter, headings, rows = _find_table(text, [time, column])
    indices = [_column_index(name, headings) for name in (time, column)]

    chosen = headings[indices[0]]
    time_headings = [each for each in headings if _normalized(each).startswith("time")]
    # Beside a column "time", a column "T" may well be a temperature.
    if chosen.lstrip("#% ") != time and time_headings and chosen not in time_headings:
        raise InputError(f"the times may be {chosen!r} or {time_headings[0]!r}: name one exactly, as time = …")
    for row in rows:
        _require_aligned(row, len(headings), delimiter)

    columns = [[(line, cells[index] if index < len(cells) else "") for line, cells in rows] for index in indices]
    # Under the headings there may be a row of units, such as "s" and "1", or a rule.
    start = next((index for index, (_, cell) in enumerate(columns[0]) if re.match(r"[-+.,]?\d", cell)), len(rows))
    start = min(
        start, 2, next((i for i, (_, cell) in enumerate(columns[1]) if cell != "1" and NUMBER.fullmatch(cell)), start)
    )
    if len(rows) - start < 2:
        raise InputError("it has fewer than two rows of numbers: give at least the start and the end of the run")

    mark = _decimal_mark(columns[0][start:] + columns[1][start:], delimiter)
    times = np.array([_parse_number(cell, mark) for cell in columns[0][start:]])
    values = np.array([_parse_number(cell, mark) for cell in columns[1][start:]])
    if (np.diff(times) <= 0).all():  # The newest row comes first.
        return Series(times[::-1], values[::-1])
    backward_steps = np.flatnonzero(np.diff(times) < 0)
    if len(backward_steps):
        line, _ = rows[start + backward_steps[0] + 1]
        raise InputError(f"the time goes back on line {line}: sort the rows by {time!r}")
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


def _normalized(heading: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", heading).casefold().lstrip("#%").split())


def _find_table(text: str, names: list[str]) -> tuple[str, list[str], list[Row]]:
    """Return the delimiter under which some row has these headings, that row, and the rows below it."""
    wanted = set(map(_normalized, names))
    best_guess = (-1.0, [""])
    for delimiter in DELIMITERS:
        rows = _split_rows(text, delimiter)
        for index, (_, cells) in enumerate(rows):
            if wanted <= set(map(_normalized, cells)):
                below = [row for row in rows[index + 1 :] if not COMMENT.match(row[1][0]) and row[1] != cells]
                return delimiter, cells, below
            if len(cells) > 1 and index < 50:
                best_guess = max(
                    best_guess,
                    (_heading_score(cells, rows[index + 1 : index + 2], wanted), cells),
                    key=lambda pair: pair[0],
                )
    headings = [cell for cell in best_guess[1] if cell]
    missing = next(name for name in names if _normalized(name) not in map(_normalized, headings))
    if best_guess[0] <= 0:
        raise InputError(f"it has no headings: put a row with {names[0]!r} and {names[1]!r} above the numbers")
    raise InputError(f"it has no column {missing!r}. {suggest(missing, headings)}")


def _heading_score(cells: list[str], following: list[Row], wanted: set[str]) -> float:
    """Score how much a row looks like the headings: it has a wanted one, or it has words and stands above numbers."""

    def has_numbers(row: list[str]) -> bool:
        return any(NUMBER.fullmatch(cell.replace(",", ".")) for cell in row)

    on_numbers = any(has_numbers(row) and len(row) == len(cells) for _, row in following)
    return len(wanted & set(map(_normalized, cells))) + 0.5 * (on_numbers and not has_numbers(cells))


def _split_rows(text: str, delimiter: str) -> list[Row]:
    if delimiter == " ":
        text = "\n".join(" ".join(line.split()) for line in re.sub(r"(?m)^[#%] +", "#", text).splitlines())
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise InputError(f"line {reader.line_num} is not CSV ({error}): check its quotes") from None
    return [row for row in rows if any(row[1])]


def _column_index(name: str, headings: list[str]) -> int:
    """Return the index of a heading. Letter case counts only where it tells two columns apart, as with t and T."""
    alike = [index for index, heading in enumerate(headings) if _normalized(heading) == _normalized(name)]
    indices = [index for index in alike if headings[index].lstrip("#% ") == name] or alike
    if len(indices) > 1:
        raise InputError(f"{len(indices)} columns are called {name!r}: rename all but one")
    return indices[0]


def _decimal_mark(cells: list[Cell], delimiter: str) -> str:
    """Return the decimal mark, a point or a comma. Refuse numbers such as 1,200 that could be read in two ways."""
    marked = {mark: [cell for cell in cells if mark in cell[1]] for mark in ".,"}
    hint = "use one decimal mark throughout, and no separator of thousands"
    if marked["."] and marked[","]:
        first, point = marked["."][0]
        second, comma = marked[","][0]
        raise InputError(f"line {first} has {point!r} and line {second} has {comma!r}: {hint}")
    mark = "," if marked[","] else "."
    thousands = re.compile(rf"[-+]?[1-9]\d{{0,2}}[{mark}]\d{{3}}")
    is_usual = (mark == ",") == (delimiter == ";")
    if marked[mark] and not is_usual and all(thousands.fullmatch(text) for _, text in marked[mark]):
        line, text = marked[mark][0]
        raise InputError(f"{text!r} on line {line} may be thousands or a fraction: {hint}; or add a trailing 0")
    return mark


def _parse_number(cell: Cell, mark: str) -> float:
    line, text = cell
    plain = text.replace(mark, ".").lower().replace("d", "e")  # Fortran writes 1.5D+03.
    if not NUMBER.fullmatch(plain) or not np.isfinite(float(plain)):
        if re.match(r"\d+[-/:.]\d+[-/:.]\d|\d+:\d", text):
            raise InputError(f"line {line} has the date or time of day {text!r}: give the time since the run's start")
        found = f"{text!r} where a number belongs" if text else "an empty cell"
        raise InputError(f"line {line} has {found}: put a plain number there, or delete the row")
    return float(plain)
