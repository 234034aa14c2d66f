"""Three transport problems with exact solutions, as plain data that any solver can take."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import quad
from scipy.special import erfc, erfcx


class Transport(NamedTuple):
    """c u_t + div(βu − K∇u) = f in a cube. u leaves where the flow does, and the water that enters is clean.

    The exception is an inward flux of `inlet[0]` at the left end, until the time `inlet[1]`. A `well` has the rate 1.
    """

    side: tuple[float, float]
    end: float
    capacity: float
    diffusion: Any
    velocity: Callable[..., list[Any]]
    probes: NDArray[np.float64]
    exact: NDArray[np.float64]
    #: The coarsest grid that is tried: its cells a side, and its steps.
    coarsest: tuple[int, int]
    outlets: Sequence[str]
    initial: Callable[..., Any] | None = None
    inlet: tuple[float, float] | None = None
    well: tuple[float, float] | None = None

    @property
    def dimension(self) -> int:
        """The number of space dimensions."""
        return self.probes.shape[1] - 1

    def error(self, values: Sequence[float]) -> float:
        """Return the largest relative error at the probes."""
        return float(abs(np.divide(values, self.exact) - 1).max())


def breakthrough(time: NDArray[np.float64], x: float = 100, speed: float = 0.25, dispersion: float = 1.25) -> Any:
    """Return u behind a flux inlet that is open for a time of 20 (van Genuchten and Alves, 1982)."""

    def step(t: NDArray[np.float64]) -> Any:
        width = np.sqrt(4 * dispersion * t)
        ahead = (x - speed * t) / width
        peclet = speed * (x + speed * t) / dispersion
        tail = speed * np.sqrt(t / (np.pi * dispersion)) - (1 + peclet) * erfcx((x + speed * t) / width) / 2
        return erfc(ahead) / 2 + np.exp(-(ahead**2)) * tail

    return step(time) - step(time - 20)


def _column() -> Transport:
    times = np.array([300.0, 400, 550])
    probes = np.column_stack([np.full(3, 100), times])
    return Transport(
        (0, 400),
        600,
        0.4,
        0.5,
        lambda x: [0.1 + 0 * x],
        probes,
        breakthrough(times),
        (48, 12),
        ["xmax"],
        inlet=(0.1, 20),
    )


def _plume() -> Transport:
    cos = math.cos(math.pi / 6)
    turn = np.array([[cos, 0.5], [-0.5, cos]])
    offsets = np.array([(100, 0), (250, 0), (250, 30)])

    def puff(t: float, x: float, y: float) -> float:
        return math.exp(-((x - 0.4 * t) ** 2) / (16 * t) - y**2 / (1.6 * t)) / (4 * math.pi * t * math.sqrt(0.1))

    return Transport(
        side=(0, 600),
        end=1000,
        capacity=0.25,
        diffusion=(turn @ np.diag([1, 0.1]) @ turn.T).round(14).tolist(),
        velocity=lambda x, y: [0.1 * cos + 0 * x, -0.05 + 0 * y],
        probes=np.column_stack([np.array([100, 300]) + offsets @ turn.T, np.full(3, 1000)]),
        exact=np.array([quad(puff, 0, 1000, (x, y), points=[x / 0.4])[0] for x, y in offsets]),
        coarsest=(30, 4),
        outlets=["xmax", "ymin"],
        well=(100, 300),
    )


def _hill() -> Transport:
    """Return the hill of examples/rotating.toml, with probes at its top and one standard deviation to each side."""
    offsets = 0.1 * np.array([(0, 0), (1, 0), (-1, 0), (0, 1), (0, -1)])
    variance = 0.01 + 2e-4 * math.pi / 8
    return Transport(
        side=(-0.5, 0.5),
        end=math.pi / 8,
        capacity=1,
        diffusion=1e-4,
        velocity=lambda x, y: [-4 * y, 4 * x],
        probes=np.column_stack([offsets + np.array([-0.1, -0.2]), np.full(5, math.pi / 8)]),
        exact=0.01 / variance * np.exp(-(offsets**2).sum(axis=1) / (2 * variance)),
        coarsest=(20, 4),
        outlets=["all"],
        initial=lambda m, x, y: m.exp(-((x + 0.2) ** 2 + (y - 0.1) ** 2) / 0.02),
    )


TRANSPORT = {"column": _column(), "plume": _plume(), "hill": _hill()}
