"""Single values of a problem: each function returns a good one and refuses a bad one."""

from __future__ import annotations

import math
import os
import reprlib
import sys
from collections.abc import Collection, Mapping, Sequence
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np

from st_solvers.problem.expression import Expression
from st_solvers.runtime.exceptions import InputError, suggest

GUARD = "guard it with where(condition, value, otherwise)"
SYNTAX = "in TOML, words and expressions go in straight quotes, and a half is 0.5, not .5 or 0,5"


def shown(value: object) -> str:
    """A value, short enough for a message."""
    return reprlib.repr(value)


def is_list(value: object) -> bool:
    """Whether this is a list, a tuple or an array."""
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def is_symbolic(value: object) -> bool:
    """Whether this is UFL, a callable that makes UFL, or an earlier run's result."""
    return hasattr(value, "ufl_shape") or callable(value) or is_result(value)


def is_result(value: object) -> bool:
    """Whether this is the `Result` of a solve."""
    return hasattr(value, "report") and hasattr(value, "at")


def is_formula(value: object) -> bool:
    """Whether this is a number or an expression."""
    return isinstance(value, Real | str)


def is_stored(value: object) -> bool:
    """Whether this names a field in a checkpoint."""
    return isinstance(value, Mapping) and "checkpoint" in value


def scalars(value: Any) -> list[Any]:
    """The entries of a vector or a matrix, or else the value alone."""
    return [scalar for item in value for scalar in scalars(item)] if is_list(value) else [value]


def places(on: Any) -> list[Any]:
    """An entry's `on`, always as a list."""
    return list(on) if is_list(on) else ["all" if on is None else on]


def existing(path: Path) -> None:
    """Refuse a path that is not a file's."""
    if not os.path.isfile(path):
        raise InputError(f"there is no file {str(path)!r}: check the path, which starts from the problem file's folder")


def number(value: Any, constants: Mapping[str, float]) -> float:
    """A finite number, given as such or as an expression in `constants`."""
    if isinstance(value, bool) or not isinstance(value, Real | str):
        raise InputError(f"{shown(value)} is not a number: write a number, or an expression in quotes")
    result: Any = Expression(value, (), constants).constant if isinstance(value, str) else value
    if abs(result if isinstance(result, int) else float(result)) > sys.float_info.max or math.isnan(result):
        raise InputError(f"{shown(value)} is not finite: give a finite number")
    return float(result)


def count(value: Any, least: int = 1) -> int:
    """A whole number, from `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{shown(value)} is not a count: give a whole number from {least}, with no point or quotes")
    return int(value)


def choice(value: Any, known: Collection[str]) -> str:
    """One of the `known` words."""
    if not isinstance(value, str) or value not in known:
        raise InputError(f"{shown(value)} is unknown. {suggest(value, known)}")
    return value


def listing(value: Any, form: str, length: int | None = None) -> Sequence[Any]:
    """A list, of the given length if any. `form` shows the user what it should look like."""
    if isinstance(value, str) and value.startswith("["):
        raise InputError(f"{shown(value)} was read as text, not as a list: {SYNTAX}")
    if not is_list(value):
        raise InputError(f"{shown(value)} is not a list: write {form}")
    if length is not None and len(value) != length:
        raise InputError(f"{shown(value)} has length {len(value)}, but must have length {length}: write {form}")
    return value
