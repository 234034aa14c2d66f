"""The ways in which a solve ends early. Each is raised on every rank."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from os import PathLike
from typing import Any


class InputError(ValueError):
    """Bad input. The message names the file and the key, where they are known, and the mend."""

    def __init__(self, message: str, key: str | None = None, file: PathLike[str] | None = None) -> None:
        super().__init__(message)
        self.message = message
        self.key = key
        self.file = file

    def __str__(self) -> str:
        return ": ".join(str(part) for part in (self.file, self.key, self.message) if part)


class NothingSelected(InputError):
    """A `where` holds at no centre of a cell or a facet. On a finer mesh it might."""


class ConvergenceError(RuntimeError):
    """The solver did not converge, or the solution is not finite. `report` tells how far it came."""

    def __init__(self, message: str, report: dict[str, Any]) -> None:
        super().__init__(message)
        self.report = report


class Stopped(Exception):
    """A signal has asked the run to save its state and stop."""


@contextmanager
def error_context(key: str | None = None, file: PathLike[str] | None = None) -> Iterator[None]:
    """Lay any `InputError` that names no key or no file on these."""
    try:
        yield
    except InputError as error:
        error.key = error.key or key
        error.file = error.file or file
        raise


@contextmanager
def message_prefix(data: object) -> Iterator[None]:
    """Open the message of any `InputError` with what is being worked on, such as a data file."""
    try:
        yield
    except InputError as error:
        error.message = f"{data}: {error.message}"
        raise


def suggest(word: object, known: Iterable[object]) -> str:
    """The mend for an unknown word: the nearest known one, and all of them."""
    names = [str(name) for name in known]
    folded = {name.casefold(): name for name in names}
    listed = ", ".join(repr(name) if "," in name else name for name in names)
    nearest = get_close_matches(str(word).casefold(), folded, n=1)
    return (f"Did you mean {folded[nearest[0]]!r}? " if nearest else "") + f"Choose from: {listed}"
