"""The tables of docs/performance.md. Each stands between two comments that bear its name."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple


class Target(NamedTuple):
    """A figure that is to be at most, or at least, a bound."""

    work: str
    figure: float
    bound: float
    at_least: bool = False

    def row(self) -> tuple[str, ...]:
        """Its cells."""
        is_met = self.figure >= self.bound if self.at_least else self.figure <= self.bound
        aim = f"{'≥' if self.at_least else '≤'} {self.bound:g}"
        return self.work, aim, f"{self.figure:.3g}", "yes" if is_met else "**no**"


@dataclass
class Table:
    """It prints its rows as they come."""

    head: Sequence[str]
    rows: list[Sequence[object]] = field(default_factory=list)
    targets: list[Target] = field(default_factory=list)

    def __post_init__(self) -> None:
        print("\n" + _line(self.head), flush=True)

    def add(self, *cells: object) -> None:
        """One more row."""
        self.rows.append(cells)
        print(_line(cells), flush=True)


def write(page: Path, name: str, table: Table) -> None:
    """Put a table in its place, and its targets in theirs."""
    text = _replaced(page.read_text(encoding="utf-8"), name, [table.head, ["---"] * len(table.head), *table.rows])
    rows = {row[0]: row for row in (line[2:-2].split(" | ") for line in _block(text, "targets")[1].splitlines())}
    rows |= {target.work: list(target.row()) for target in table.targets}
    page.write_text(_replaced(text, "targets", rows.values()), encoding="utf-8")
    print(*(_line(target.row()) for target in table.targets), sep="\n", flush=True)


def _line(cells: Iterable[object]) -> str:
    return f"| {' | '.join(map(str, cells))} |"


def _block(text: str, name: str) -> re.Match[str]:
    if not (match := re.search(rf"<!-- {name} -->\n\n(.*?)\n<!-- /{name} -->", text, re.DOTALL)):
        raise SystemExit(f"the page has no place for {name!r}: start from a copy of docs/performance.md")
    return match


def _replaced(text: str, name: str, rows: Iterable[Iterable[object]]) -> str:
    start, end = _block(text, name).span(1)
    return text[:start] + "".join(_line(row) + "\n" for row in rows) + text[end:]
