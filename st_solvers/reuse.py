"""What is set up once, and serves every slab."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np

P = ParamSpec("P")
T = TypeVar("T")


def kept(function: Callable[P, T]) -> Callable[P, T]:
    """Remember the function's values in the dictionary `kept` of the last argument that has one.

    So they live as long as it does. A slab moves on in time: nothing kept may depend on its levels.
    """

    @wraps(function)
    def remembering(*arguments: P.args, **options: P.kwargs) -> T:
        owner: Any = next(each for each in reversed(arguments) if hasattr(each, "kept"))
        key = _frozen((function, tuple(each for each in arguments if each is not owner), options))
        return once(owner, key, lambda: function(*arguments, **options))

    return remembering


def once(owner: Any, key: Hashable, make: Callable[[], T]) -> T:
    """The same for a value whose arguments must not tell one from another, such as the first of several slabs."""
    if key not in owner.kept:
        owner.kept[key] = make()
    return owner.kept[key]


def _frozen(value: Any) -> Hashable:
    if isinstance(value, Mapping):
        value = tuple(value.items())
    if isinstance(value, tuple):
        return tuple(map(_frozen, value))
    return value.tobytes() if isinstance(value, np.ndarray) else value
