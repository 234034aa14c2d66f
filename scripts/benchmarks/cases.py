"""The problems, as a Firedrake user would write them. They owe nothing to the problem files."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

#: A function of x, y and t, given the module to take sin, cos and exp from: UFL or NumPy.
Formula = Callable[[Any, Any, Any, Any], Any]


class Case(NamedTuple):
    """u_t + β·∇u − KΔu = f on a unit square. u is `exact` or 0 at first, and so on the boundary if it is `open`."""

    diffusion: float
    end: float = 1.0
    corner: float = 0.0
    velocity: Formula | None = None
    source: Formula | None = None
    exact: Formula | None = None
    open: bool = False
    moves: bool = False


def _mode(m: Any, x: Any, y: Any, t: Any) -> Any:
    return m.exp(-t) * m.sin(math.pi * x) * m.sin(math.pi * y)


def _hill(m: Any, x: Any, y: Any, t: Any) -> Any:
    along = x * m.cos(4 * t) + y * m.sin(4 * t)
    across = y * m.cos(4 * t) - x * m.sin(4 * t)
    return 0.01 / (0.01 + 2e-4 * t) * m.exp(-((along + 0.2) ** 2 + (across - 0.1) ** 2) / (0.02 + 4e-4 * t))


def _circling(m: Any, x: Any, y: Any, t: Any) -> Any:
    angle = 4 * math.pi * t
    return m.exp(-((x - 0.5 - 0.25 * m.cos(angle)) ** 2 + (y - 0.5 - 0.25 * m.sin(angle)) ** 2) / 0.005)


CASES = {
    "heat2d": Case(1, source=lambda *given: (2 * math.pi**2 - 1) * _mode(*given), exact=_mode),
    "oscillating": Case(
        1, velocity=lambda m, x, y, t: [100 * m.sin(6 * math.pi * t), 0], source=lambda *_: 1.0, moves=True
    ),
    "rotating": Case(1e-4, math.pi / 2, -0.5, lambda m, x, y, t: [-4 * y, 4 * x], exact=_hill, open=True),
    "stirred": Case(
        1e-3, velocity=lambda m, x, y, t: [2 * math.pi * (0.5 - y), 2 * math.pi * (x - 0.5)], source=_circling
    ),
}
