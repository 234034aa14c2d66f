"""Numbers as spreadsheets save them: with a decimal point or a decimal comma, and with groups of thousands."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence

from st_solvers.runtime.exceptions import InputError

#: A cell of a file, with the number of its line.
Cell = tuple[int, str]

#: A number, by its decimal mark. The other mark, a space or an apostrophe may separate its thousands.
NUMBERS = {
    mark: re.compile(
        rf"[-+]?(([0-9]+|[1-9][0-9]{{0,2}}([{other}\s'’])[0-9]{{3}}(\3[0-9]{{3}})*)([{mark}][0-9]*)?|[{mark}][0-9]+)"
        r"([eEdD][-+]?[0-9]+)?"
    )
    for mark, other in ((".", ","), (",", "."))
}
NAMES = {".": "a decimal point", ",": "a decimal comma"}


def marks_of(text: str) -> str:
    """Return the decimal marks with which a text is a number: none, one, or both.

    Parameters
    ----------
    text : str
        The content of a cell.
    """
    marks = "".join(mark for mark, pattern in NUMBERS.items() if pattern.fullmatch(text))
    is_scientific = marks == ".," and re.search("[.,].*[eEdD]", text)  # Its mantissa has no thousands.
    return ("." if "." in text else ",") if is_scientific else marks


def decimal_mark(columns: Sequence[Sequence[Cell]], others: Iterable[str], usual: str) -> tuple[str, str | None]:
    """Return the decimal mark of some columns, and a warning if only the file's custom speaks for it.

    Parameters
    ----------
    columns : sequence of sequences of tuple
        The cells that are to be read, column by column.
    others : iterable of str
        The file's other cells, which may settle the question.
    usual : {".", ","}
        The mark that is the custom in such a file.

    Raises
    ------
    InputError
        If the cells have both marks, or if a number such as 1,200 could be read in two ways.
    """
    marked = [(cell, marks_of(cell[1])) for column in columns for cell in column if "." in cell[1] or "," in cell[1]]
    proofs = {marks: cell for cell, marks in reversed(marked) if len(marks) == 1}
    if len(proofs) == 2:
        point, comma = (f"line {proofs[mark][0]} has {proofs[mark][1]!r}" for mark in ".,")
        raise InputError(f"{point} and {comma}: use one decimal mark throughout")
    doubtful = [cell for cell, marks in marked if len(marks) == 2]
    if proofs or not doubtful:
        return next(iter(proofs), "."), None
    if len(found := {marks for text in others if len(marks := marks_of(text)) == 1}) == 1:
        return found.pop(), None
    line, text = next((cell for cell in doubtful if usual not in cell[1]), doubtful[0])
    doubt = f"{text!r} on line {line} is ambiguous, as it may be thousands or a fraction"
    hint = 'add decimal = "," or decimal = "." beside csv = …, to name the decimal mark'
    # Where thousands are grouped, the smaller numbers have no mark; where three decimals are kept, all have one.
    mixed = (column for column in columns if any(usual in text for _, text in column))
    if usual not in text or (usual == "," and any(usual not in text for column in mixed for _, text in column)):
        raise InputError(f"{doubt}: {hint}")
    return usual, f"{doubt}; it is read with {NAMES[usual]}: {hint}" if usual == "," else None


def signed(column: Sequence[Cell]) -> list[Cell]:
    """Turn a spreadsheet's (3.5) and 3.5- into -3.5, unless the column has such minus signs too.

    Parameters
    ----------
    column : sequence of (int, str)
        The cells, each with the number of its line.
    """
    if any(text.startswith("-") for _, text in column):
        return list(column)
    return [(line, re.sub(r"^\(([\d.,]+)\)$|^([\d.,]+)-$", r"-\1\2", text)) for line, text in column]


def plain_number(cell: Cell, mark: str) -> str:
    """Return a number as Python writes it.

    Parameters
    ----------
    cell : tuple
        The number of the line, and the text.
    mark : {".", ","}
        The decimal mark.

    Raises
    ------
    InputError
        If the text is no finite number.
    """
    line, text = cell
    if NUMBERS[mark].fullmatch(text):
        plain = re.sub(rf"[^-+0-9eEdD{mark}]", "", text).replace(mark, ".").lower().replace("d", "e")  # Fortran's 1D+3
        if math.isfinite(float(plain)):
            return plain
    found = f"{text!r} where a number belongs" if text else "an empty cell"
    raise InputError(f"line {line} has {found}: put a plain number there, or delete the row")
