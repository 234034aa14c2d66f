"""PETSc options as plain text, for which PETSc itself need not be running."""

from __future__ import annotations

import re
import shlex
from itertools import pairwise
from numbers import Real
from pathlib import Path
from typing import Any

from st_solvers.problem.values import is_list, shown
from st_solvers.runtime.exceptions import InputError
from st_solvers.runtime.text import decode

#: The start of an option's name. A negative number is a value, and does not match.
OPTION = re.compile(r"-(?!inf$)[A-Za-z]")

#: The options that select waveform multigrid.
WAVEFORM_PC = {"pc_type": "python", "pc_python_type": "st_solvers.WaveformPC"}

#: For Newton's method a setting that `tune` tries may also name a preset, under this key.
PRESET = "solver.preset"


def option(name: Any, value: Any) -> tuple[str, str | None]:
    """Return an option's name and value as PETSc's database holds them.

    Parameters
    ----------
    name : str
        The option's name, without its dash.
    value : object
        A number, a string, a bool or a list of these. True, None and the empty string set a flag.

    Returns
    -------
    name : str
        The name in lower case.
    value : str or None
        The value as text, or None for a flag.
    """
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z][!-~]*", name):
        raise InputError(f"{shown(name)} is not the name of a PETSc option: write it without its dash, as in ksp_rtol")
    if value is None or value is True or (isinstance(value, str) and not value):
        return name.lower(), None
    items = value if is_list(value) else [value]
    if not all(isinstance(item, str | Real) for item in items):
        raise InputError(f"{shown(value)} is not the value of a PETSc option: give a number, a string, true or false")
    return name.lower(), ",".join(str(item).lower() if isinstance(item, bool) else str(item) for item in items)


def read_options(path: Path) -> dict[str, str | None]:
    """Read the options in a file, as a dictionary in which a flag has the value None.

    Parameters
    ----------
    path : pathlib.Path
        A file of the kind that PETSc's ``-options_file`` reads.
    """
    return _parse_options([word for line in _read_words(path) for word in line])


def read_settings(path: Path) -> list[dict[str, str | None]]:
    """Read a file that has one set of options on each line, and return a dictionary for each.

    Parameters
    ----------
    path : pathlib.Path
        The file. Blank lines and comments after ``#`` are skipped.

    Raises
    ------
    InputError
        If a word is neither an option nor its value, or the file has no option.
    """
    lines = _read_words(path)
    for number, words in enumerate(lines, 1):
        for before, word in pairwise(["", *words]):
            if word.startswith("--") or not (OPTION.match(word) or OPTION.match(before)):
                raise InputError(f"{path}, line {number}: {word!r} is no PETSc option: write them as in -ksp_type bcgs")
    if not any(lines):
        raise InputError(f"{path} has no setting: write PETSc options, one setting a line")
    return [_parse_options(words) for words in lines if words]


def _read_words(path: Path) -> list[list[str]]:
    try:
        return [shlex.split(line, comments=True) for line in decode(path.read_bytes()).splitlines()]
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {str(path)!r} ({getattr(error, 'strerror', error)}): check the path") from None


def _parse_options(words: list[str]) -> dict[str, str | None]:
    pairs = ((word, after) for word, after in pairwise([*words, ""]) if OPTION.match(word))
    return dict(option(word[1:], None if OPTION.match(after) else after) for word, after in pairs)
