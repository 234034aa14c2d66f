"""The table in a CSV file, in the forms that spreadsheets and loggers save."""

from __future__ import annotations

import csv
import io
import re
import unicodedata
from typing import NamedTuple

from st_solvers.problem.dates import DATE, MONTH
from st_solvers.problem.numerals import Cell, marks_of
from st_solvers.runtime.exceptions import InputError, suggest
from st_solvers.runtime.text import decode

#: The delimiters, in the order of trial. A comma is late, as it may also be a decimal mark or part of a heading.
DELIMITERS = ";\t|, "
#: The start of a comment, but not a spreadsheet's error, such as #N/A or #DIV/0!.
COMMENT = re.compile(r"#(?![A-Z#/][A-Z#/0!?.]+$)")
#: The width and the type of a column, which the US Geological Survey's files have under the headings.
COLUMN_FORMAT = re.compile(r"\d+[sdn]")

#: The minus sign of typography, and the wide digits and signs of East Asian keyboards.
PLAIN = str.maketrans("−０１２３４５６７８９．＋－", "-0123456789.+-")

#: A row of the file, with the number of its line.
Row = tuple[int, list[str]]


class Sheet(NamedTuple):
    """The rows of a file that hold data.

    Attributes
    ----------
    delimiter : str
        What separates the columns.
    headings : list of str
        The headings, in lower case.
    rows : list of tuple
        The number of the line and the cells of each row, with a cell for each heading.
    time, column : int
        The indices of the column of times, and of the column of values.
    """

    delimiter: str
    headings: list[str]
    rows: list[Row]
    time: int
    column: int

    def cells(self, index: int) -> list[Cell]:
        """Return the cells of a column, each with the number of its line.

        Parameters
        ----------
        index : int
            The index of the column.
        """
        return [(line, cells[index]) for line, cells in self.rows]


def read_sheet(content: bytes, time: str, column: str) -> Sheet:
    """Find the table that has two headings, and return its rows of data.

    Parameters
    ----------
    content : bytes
        The file. Its encoding and its delimiter are detected.
    time, column : str
        The headings of the column of times, and of the column of values.
    """
    text = decode(content).translate(PLAIN)
    if "\0" in text:
        raise InputError("it is not text: save the sheet as CSV, in UTF-8")
    delimiter, headings, rows = _find_table(text, [time, column])
    times, values = (_column_index(name, headings) for name in (time, column))

    chosen = headings[times]
    time_headings = [each for each in headings if _normalized(each).startswith("time")]
    # Beside a column "time", a column "T" may well be a temperature.
    if chosen.lstrip("#% ") != time and len(time) == 1 and time_headings and chosen not in time_headings:
        raise InputError(f"the times may be {chosen!r} or {time_headings[0]!r}: name one exactly, as time = …")
    rows = [row for row in _without_comments(rows, times, values) if not all(map(COLUMN_FORMAT.fullmatch, row[1]))]
    for row in rows:
        _require_aligned(row, len(headings), delimiter)
    rows = [(line, cells + [""] * (len(headings) - len(cells))) for line, cells in rows]

    # Under the headings there may be a row of units, such as "s" and "1", or a rule.
    is_data = [is_time(cells[times]) or (cells[values] != "1" and marks_of(cells[values])) for _, cells in rows[:2]]
    start = next((index for index, flag in enumerate(is_data) if flag), 2)
    while rows and _is_footer(rows[-1][1], times):
        rows.pop()
    return Sheet(delimiter, list(map(_normalized, headings)), rows[start:], times, values)


def is_time(text: str) -> bool:
    """Return whether a cell begins as a number or a date does.

    Parameters
    ----------
    text : str
        The cell.
    """
    return bool(re.match(r"[-+.,]?\d", text) or DATE.match(text) or MONTH.fullmatch(text))


def _is_footer(cells: list[str], times: int) -> bool:
    """Return whether a last row has words for a time, such as "End of log", or no time and a label such as "Total"."""
    if cells[times]:
        return bool(re.fullmatch(r"[^\W\d]\D*", cells[times]))
    return bool(re.match(r"(?i)(grand )?(total|sum|summe|mean|average)\b", cells[0]))


def _without_comments(rows: list[Row], times: int, values: int) -> list[Row]:
    """Drop the rows that start with #, unless that is part of a label, as in "#2 well"."""
    firsts = {cells[0] for _, cells in rows if not cells[0].startswith("#")}
    are_labels = 0 not in (times, values) and not (firsts and all(map(is_time, firsts)))

    def is_data(cells: list[str]) -> bool:
        if not COMMENT.match(cells[0]):
            return True
        is_commented_out = cells[0][1:].strip() in firsts - {""} or bool(firsts and re.match(r"#\s+\D", cells[0]))
        return are_labels and not is_commented_out and len(cells) > max(times, values) and is_time(cells[times])

    return [row for row in rows if is_data(row[1])]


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
                return delimiter, cells, [row for row in rows[index + 1 :] if row[1] != cells]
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
        return any(map(marks_of, row))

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
