"""The tables of docs/performance.md. Each stands between two comments that bear its name."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple


class Headline(NamedTuple):
    """A figure for the table that sums up the page."""

    work: str
    figure: float

    def row(self) -> tuple[str, ...]:
        """Return its cells."""
        return self.work, f"{self.figure:.3g}"


@dataclass
class Table:
    """It prints its rows as they come."""

    head: Sequence[str]
    rows: list[Sequence[object]] = field(default_factory=list)
    headlines: list[Headline] = field(default_factory=list)

    def __post_init__(self) -> None:
        print("\n" + _line(self.head), flush=True)

    def add(self, *cells: object) -> None:
        """One more row."""
        self.rows.append(cells)
        print(_line(cells), flush=True)


def write(page: Path, name: str, table: Table) -> None:
    """Put a table in its place, and its headlines in theirs."""
    text = _replaced(page.read_text(encoding="utf-8"), name, [table.head, ["---"] * len(table.head), *table.rows])
    rows = {row[0]: row for row in (line[2:-2].split(" | ") for line in _block(text, "headlines")[1].splitlines())}
    rows |= {headline.work: list(headline.row()) for headline in table.headlines}
    page.write_text(_replaced(text, "headlines", rows.values()), encoding="utf-8")
    print(*(_line(headline.row()) for headline in table.headlines), sep="\n", flush=True)


def _line(cells: Iterable[object]) -> str:
    return f"| {' | '.join(map(str, cells))} |"


def _block(text: str, name: str) -> re.Match[str]:
    if not (match := re.search(rf"<!-- {name} -->\n\n(.*?)\n<!-- /{name} -->", text, re.DOTALL)):
        raise SystemExit(f"the page has no place for {name!r}: start from a copy of docs/performance.md")
    return match


def _replaced(text: str, name: str, rows: Iterable[Iterable[object]]) -> str:
    start, end = _block(text, name).span(1)
    return text[:start] + "".join(_line(row) + "\n" for row in rows) + text[end:]
