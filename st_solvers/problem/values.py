"""Tests and checks of the single values in a problem."""

from __future__ import annotations

import inspect
import math
import os
import reprlib
import sys
from collections.abc import Collection, Mapping, Sequence
from datetime import date
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np

from st_solvers.problem.clock import Clock
from st_solvers.problem.expression import Expression
from st_solvers.problem.parser import Tree
from st_solvers.runtime.exceptions import InputError, suggest

#: Hints that several error messages share.
GUARD = "guard it with where(condition, value, otherwise)"
SYNTAX = "in TOML, words and expressions go in straight quotes, and a half is 0.5, not .5 or 0,5"


def shown(value: object) -> str:
    """Return a value's ``repr``, shortened for a message.

    Parameters
    ----------
    value : object
        Any value.
    """
    return reprlib.repr(value)


def is_list(value: object) -> bool:
    """Return whether a value is a list, a tuple or an array.

    Parameters
    ----------
    value : object
        Any value.
    """
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def is_symbolic(value: object) -> bool:
    """Return whether a value is UFL, a callable that makes UFL, or the `Result` of an earlier solve.

    Parameters
    ----------
    value : object
        A coefficient as the user gave it.
    """
    return hasattr(value, "ufl_shape") or callable(value) or is_result(value)


def is_result(value: object) -> bool:
    """Return whether a value is the `Result` of a solve, judged by its attributes so that Firedrake is not imported.

    Parameters
    ----------
    value : object
        A coefficient as the user gave it.
    """
    return hasattr(value, "report") and hasattr(value, "at")


def further_arguments(value: object) -> list[str]:
    """Return the names of the arguments that a callable needs after x and t. They name the unknowns that it uses.

    Parameters
    ----------
    value : object
        A coefficient as the user gave it. One that is no callable has none.
    """
    if not callable(value) or hasattr(value, "ufl_shape"):
        return []
    try:
        arguments = list(inspect.signature(value).parameters.values())[2:]
    except ValueError:  # A function that is written in C may not tell.
        return []
    named = (each for each in arguments if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY))
    return [each.name for each in named if each.default is each.empty]


def is_formula(value: object) -> bool:
    """Return whether a value is a number or the text of an expression.

    Parameters
    ----------
    value : object
        A coefficient as the user gave it.
    """
    return isinstance(value, Real | str)


def is_stored(value: object) -> bool:
    """Return whether a value is a table that names a field in a checkpoint.

    Parameters
    ----------
    value : object
        A coefficient as the user gave it.
    """
    return isinstance(value, Mapping) and "checkpoint" in value


def scalars(value: Any) -> list[Any]:
    """Return the entries of a vector or a matrix as a flat list.

    Parameters
    ----------
    value : object
        Lists, nested to any depth. Any other value becomes a list of one.
    """
    return [scalar for item in value for scalar in scalars(item)] if is_list(value) else [value]


def places(on: Any) -> list[Any]:
    """Return the ``on`` of a region or a boundary condition as a list.

    Parameters
    ----------
    on : str, int, sequence or None
        The names or numbers of parts of the mesh. None stands for ``"all"``.
    """
    return list(on) if is_list(on) else ["all" if on is None else on]


def side_name(name: object) -> str:
    """Return a name as those of the sides and ``"all"`` are written: in lower case, and without spaces around it.

    Parameters
    ----------
    name : str or int
        An entry of ``on``.
    """
    return str(name).strip().lower()


def existing(path: Path) -> None:
    """Raise an `InputError` unless a file exists.

    Parameters
    ----------
    path : pathlib.Path
        The file.
    """
    if not os.path.isfile(path):
        raise InputError(f"there is no file {str(path)!r}: check the path, which starts from the problem file's folder")


def number(
    value: Any, constants: Mapping[str, float], formulas: Mapping[str, Tree] | None = None, clock: Clock | None = None
) -> float:
    """Return a value as a finite float, or raise an `InputError`.

    Parameters
    ----------
    value : object
        What the user gave. It should be a number, or an expression in ``pi`` and the constants.
    constants : mapping of str to float
        The parameters that an expression may use.
    formulas : mapping of str to Tree, optional
        The parameters that are no numbers, so that a message can say why they cannot be used.
    clock : Clock, optional
        The run's clock, for the dates in an expression.
    """
    if isinstance(value, date):
        raise InputError(f"{value} is a date, which can stand only for a time: write a number here")
    if isinstance(value, bool) or not isinstance(value, Real | str):
        raise InputError(f"{shown(value)} is not a number: write a number, or an expression in quotes")
    result: Any = Expression(value, (), constants, formulas, clock=clock).constant if isinstance(value, str) else value
    if abs(result if isinstance(result, int) else float(result)) > sys.float_info.max or math.isnan(result):
        raise InputError(f"{shown(value)} is not finite: give a finite number")
    return float(result)


def count(value: Any, least: int = 1) -> int:
    """Return a value as a whole number, or raise an `InputError`.

    Parameters
    ----------
    value : object
        What the user gave.
    least : int, default 1
        The smallest number that is allowed.
    """
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{shown(value)} is not a count: give a whole number from {least}, with no point or quotes")
    return int(value)


def choice(value: Any, known: Collection[str]) -> str:
    """Return a value that is one of the known words, or raise an `InputError` that lists them.

    Parameters
    ----------
    value : object
        What the user gave.
    known : collection of str
        The words that are allowed.
    """
    if not isinstance(value, str) or value not in known:
        raise InputError(f"{shown(value)} is unknown. {suggest(value, known)}")
    return value


def listing(value: Any, form: str, length: int | None = None) -> Sequence[Any]:
    """Return a value that is a list, or raise an `InputError`.

    Parameters
    ----------
    value : object
        What the user gave.
    form : str
        What the list should look like, for the message.
    length : int, optional
        The length that the list must have. By default any length passes.
    """
    if isinstance(value, str) and value.startswith("["):
        raise InputError(f"{shown(value)} was read as text, not as a list: {SYNTAX}")
    if not is_list(value):
        raise InputError(f"{shown(value)} is not a list: write {form}")
    if length is not None and len(value) != length:
        raise InputError(f"{shown(value)} has length {len(value)}, but must have length {length}: write {form}")
    return value
