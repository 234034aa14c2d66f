"""The exceptions that end a solve early, and helpers for their messages. Each is raised on every rank."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from os import PathLike
from typing import Any


class InputError(ValueError):
    """A mistake in the input, such as a bad value, a missing file or an unsupported combination.

    It is raised on every rank. As a string it names the file and the key, where they are known, and says what to
    change. The command line prints it and exits with status 2.

    Parameters
    ----------
    message : str
        What is wrong, and what to change.
    key : str, optional
        The key or the option that is wrong, such as ``"boundary[0].value"``.
    file : os.PathLike, optional
        The problem file.

    Attributes
    ----------
    message : str
        The message, without the file and the key.
    key : str or None
        The key, if it is known.
    file : os.PathLike or None
        The problem file, if there is one.
    """

    def __init__(self, message: str, key: str | None = None, file: PathLike[str] | None = None) -> None:
        super().__init__(message)
        self.message = message
        self.key = key
        self.file = file

    def __str__(self) -> str:
        return ": ".join(str(part) for part in (self.file, self.key, self.message) if part)


class NothingSelected(InputError):
    """The error that a ``where`` holds at the centre of no cell or facet. On a finer mesh it might."""


class MissingExtension(InputError):
    """The error for a solver whose C code does not compile here. `auto` takes another instead."""


class ConvergenceError(RuntimeError):
    """A failed solve: the solver did not converge, or the solution is not finite.

    It is raised on every rank. The command line prints it and exits with status 3.

    Parameters
    ----------
    message : str
        Why the solve has failed.
    report : dict
        The report of the run up to the failure.
    result : Result, optional
        The solution up to the failure.

    Attributes
    ----------
    report : dict
        The report of the run up to the failure, in the layout of ``report.json``.
    result : Result or None
        Where Newton's method has failed after some layers, the solution in those.
    """

    def __init__(self, message: str, report: dict[str, Any], result: Any = None) -> None:
        super().__init__(message)
        self.result = result
        self.report = report


class Stopped(Exception):
    """The end of a solve that a signal or the job's time limit has stopped."""


@contextmanager
def error_context(key: str | None = None, file: PathLike[str] | None = None) -> Iterator[None]:
    """Add a key and a file to any `InputError` from the block that does not name its own.

    Parameters
    ----------
    key : str, optional
        The key that the block works on, such as ``"mesh.cells"``.
    file : os.PathLike, optional
        The problem file.
    """
    try:
        yield
    except InputError as error:
        error.key = error.key or key
        error.file = error.file or file
        raise


@contextmanager
def message_prefix(data: object) -> Iterator[None]:
    """Put a prefix before the message of any `InputError` from the block.

    Parameters
    ----------
    data : object
        What the block works on, such as the name of a data file.
    """
    try:
        yield
    except InputError as error:
        error.message = f"{data}: {error.message}"
        raise


def suggest(word: object, known: Iterable[object]) -> str:
    """Return the hint for an unknown word, which names the nearest known word and lists them all.

    Parameters
    ----------
    word : object
        What the user wrote.
    known : iterable
        The words that are allowed.
    """
    names = [str(name) for name in known]
    folded = {name.casefold(): name for name in names}
    listed = ", ".join(repr(name) if "," in name else name for name in names)
    nearest = get_close_matches(str(word).casefold(), folded, n=1)
    return (f"Did you mean {folded[nearest[0]]!r}? " if nearest else "") + f"Choose from: {listed}"
