"""The problems `fisher.toml` and `double-layer.toml` as the baselines need them, with their answers."""

from __future__ import annotations

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray
from scipy.integrate import solve_ivp

Array = NDArray[np.float64]

FISHER_SIDE = 16
FISHER_END = 1.0

LAYER_END = 0.2
PERMITTIVITY = 2 * 0.05**2
#: The charge and the diffusivity of the cation and of the anion.
IONS = ((1, 1.0), (-1, 2.0))


class Final(NamedTuple):
    """The unknowns of a contender at the end: their places, and a row of values for each species."""

    x: Array
    y: Array
    values: Array


def wave(module: Any, x: Any, y: Any, t: Any) -> Any:
    """Fisher's exact solution, in NumPy or UFL."""
    return (1 + module.exp(0.8 * x + 0.6 * y - 8 - 5 * t)) ** -2


def electrode(y: Array, t: float) -> Array:
    """The potential at x = 0."""
    return (1 + np.cos(np.pi * y)) * (1 - np.exp(-t / 0.1))


@cache
def spectral_layer(degree: int = 32, modes: int = 16) -> Array:
    """The coefficients of the ions and of phi at the end, by Legendre polynomials in x and cosines in y.

    It shares no code with any contender. Its nodes in x are Lobatto's, so the mass matrix is diagonal.
    """
    last = legendre.Legendre.basis(degree)
    nodes = np.r_[-1, last.deriv().roots().real, 1]
    weights = 1 / last(nodes)[:, None] ** 2
    y = (np.arange(modes) + 0.5) / modes
    waves = np.pi * np.arange(modes)
    from_x = np.linalg.inv(legendre.legvander(nodes, degree))
    from_y = np.linalg.inv(np.cos(np.outer(y, waves)))
    d_x = 2 * legendre.legval(nodes, legendre.legder(from_x)).T
    d_y = -waves * np.sin(np.outer(y, waves)) @ from_y
    laplacian = np.kron(d_x.T @ (weights * d_x) / weights, np.eye(modes)) + np.kron(np.eye(degree + 1), d_y.T @ d_y)
    inverse = np.linalg.inv(laplacian[modes:-modes, modes:-modes])

    def potential(t: float, ions: Array) -> Array:
        wall = electrode(y, t)
        load = (ions[0] - ions[1])[1:-1].ravel() / PERMITTIVITY - laplacian[modes:-modes, :modes] @ wall
        return np.r_[wall, inverse @ load, 0 * wall].reshape(-1, modes)

    def rates(t: float, state: Array) -> Array:
        ions = state.reshape(2, -1, modes)
        phi = potential(t, ions)
        change = np.zeros_like(ions)
        for (charge, diffusivity), ion, rate in zip(IONS, ions, change, strict=True):
            along_x = d_x @ ion + charge * ion * (d_x @ phi)
            along_y = ion @ d_y.T + charge * ion * (phi @ d_y.T)
            rate[:-1] = -diffusivity * (d_x.T @ (weights * along_x) / weights + along_y @ d_y)[:-1]
        return change.ravel()

    run = solve_ivp(rates, (0, LAYER_END), np.ones(2 * len(laplacian)), "BDF", rtol=1e-8, atol=1e-8)
    ions = run.y[:, -1].reshape(2, -1, modes)
    return from_x @ np.array([*ions, potential(LAYER_END, ions)]) @ from_y.T


def layer_at(coefficients: Array, x: Array, y: Array) -> Array:
    """The values of a spectral solution at some places."""
    in_x = legendre.legvander(2 * x - 1, coefficients.shape[1] - 1)
    in_y = np.cos(np.pi * np.outer(y, np.arange(coefficients.shape[2])))
    return (in_x @ coefficients * in_y).sum(axis=-1)


def error(case: str, final: Final) -> float:
    """The largest error of any unknown at the end, as a share of the range of its species over the square."""
    if case == "fisher":
        return float(abs(final.values - wave(np, final.x, final.y, FISHER_END)).max())
    x, y = np.reshape(np.meshgrid(np.linspace(0, 1, 101), np.linspace(0, 1, 21)), (2, -1))
    ranges = np.ptp(layer_at(spectral_layer(), x, y), axis=1, keepdims=True)
    return float((abs(final.values - layer_at(spectral_layer(), final.x, final.y)) / ranges).max())
