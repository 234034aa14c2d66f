"""Problems with exact answers, on grids that are too coarse on purpose, by which the error bars are judged."""

from __future__ import annotations

import re
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

import st_solvers as st

PROBES = 12


@dataclass(frozen=True)
class Exact:
    """A problem whose initial and Dirichlet values are those of its answer, unless it has its own."""

    answer: str
    box: list[list[float]]
    cells: int
    time: tuple[float, int] | None
    equation: dict[str, Any]
    boundary: list[dict[str, Any]] | None = None
    scheme: dict[str, Any] = field(default_factory=dict)
    #: The box that the probes lie in, where u is not flat.
    within: list[list[float]] | None = None

    def problem(self, seed: int = 0) -> st.Problem:
        """Return the problem, with probes at random places and times."""
        ranges = [*(self.within or self.box), *([[0.1 * self.time[0], self.time[0]]] if self.time else [])]
        low, high = np.transpose(ranges)
        probes = np.random.default_rng(seed).uniform(low, high, (PROBES, len(ranges)))
        entries = self.boundary or [{"on": "all", "type": "dirichlet", "value": self.answer}]
        return st.Problem(
            mesh=st.Box(self.box, self.cells),
            time=st.Time(*self.time) if self.time else None,
            equation=st.Equation(**({"initial": self.answer} if self.time else {}) | self.equation),
            boundary=[st.Boundary(**entry) for entry in entries],
            scheme=st.Scheme(**self.scheme),
            output=st.Output(probes=probes.tolist()),
        )

    def compared(self, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """Return the error bar and the true error of each probe."""
        problem = self.problem(seed)
        names = "xyz"[: len(self.box)] + "t"
        probes = st.solve(problem, whole=False).report["probes"]

        def at(place: list[float]) -> float:
            return problem.number(re.sub(r"\b[xyzt]\b", lambda name: f"({place[names.index(name[0])]})", self.answer))

        errors = [abs(each["value"] - at(each["at"])) for each in probes]
        return np.array([each["error"] for each in probes]), np.array(errors)

    def by(self, **scheme: Any) -> Exact:
        """Return the same problem for another scheme."""
        return replace(self, scheme=scheme)


def _held(value: float, on: str = "xmin") -> list[dict[str, Any]]:
    return [{"on": on, "type": "dirichlet", "value": value}]


LINE = [[0.0, 1.0]]
SQUARE = LINE * 2
HEAT = {"diffusion": 1}
COLD = {"diffusion": 1, "initial": 0}

MODE = Exact("exp(-pi^2*t) * sin(pi*x)", LINE, 6, (0.3, 3), HEAT)
PLATE = Exact("exp(-2*pi^2*t) * sin(pi*x) * sin(pi*y)", SQUARE, 8, (0.1, 4), HEAT)
STEP = Exact("erfc(x / (2*sqrt(t)))", [[0, 6]], 24, (0.5, 5), COLD, _held(1), within=[[0, 1.5]])
WAVE = Exact("exp(-0.04*pi^2*t) * sin(2*pi*(x - t))", LINE, 12, (1, 8), {"diffusion": 0.01, "velocity": [1]})
TIDE = Exact("exp(-sqrt(pi)*x) * sin(2*pi*t - sqrt(pi)*x)", [[0, 2]], 40, (3, 12), HEAT)
PUFF = Exact(
    "exp(-((x - 0.25 - t)^2 + (y - 0.3 - t/2)^2) / (0.01 + 0.02*t)) / (1 + 2*t)",
    SQUARE,
    16,
    (0.5, 8),
    {"diffusion": 0.005, "velocity": [1, 0.5]},
    within=[[0.35, 0.75], [0.3, 0.6]],
)
CORNER = Exact(
    "erf(x / (2*sqrt(t))) * erf(y / (2*sqrt(t)))",
    [[0, 3], [0, 3]],
    12,
    (0.1, 4),
    {"diffusion": 1, "initial": 1},
    _held(0) + _held(0, "ymin"),
    within=SQUARE,
)
TIP = Exact("sqrt(abs(sqrt(x^2 + y^2) + x) / 2)", [[-1, 1], [0, 1]], 10, None, HEAT)
COLUMN = Exact(
    "(erfc((x - t) / sqrt(0.08*t)) + exp(50*x) * erfc((x + t) / sqrt(0.08*t))) / 2",
    [[0, 2]],
    20,
    (1, 8),
    {"diffusion": 0.02, "velocity": [1], "initial": 0},
    [*_held(1), {"on": "xmax", "type": "outflow"}],
    within=LINE,
)
FISHER = {"diffusion": 1, "source": "6*u*(1 - u)"}

SMOOTH = {
    "a mode of heat": MODE,
    "the same by EAFE": MODE.by(method="eafe"),
    "the same by SD": MODE.by(method="sd"),
    "the same at degree 2": replace(MODE, cells=3).by(degree=2),
    "a short wave of heat": Exact("exp(-0.9*pi^2*t) * sin(3*pi*x)", LINE, 12, (0.3, 4), {"diffusion": 0.1}),
    "a growth": Exact("exp(2*t) * cos(x)", [[0, 3]], 8, (2, 8), {"diffusion": 1, "reaction": -3}),
    "a carried wave": WAVE,
    "a carried wave by EAFE": WAVE.by(method="eafe"),
    "a carried wave by SD": WAVE.by(method="sd"),
    "a tide": TIDE,
    "a tide on many cells": replace(TIDE, cells=4000, time=(8, 48)),
    "a plate": PLATE,
    "a plate on simplices": PLATE.by(method="sd", mesh="simplicial"),
    "a larger plate": replace(PLATE, cells=32),
    "a puff": PUFF,
    "a larger puff": replace(PUFF, cells=40, time=(0.5, 16)),
    "a harmonic function": Exact("exp(-pi*x) * sin(pi*y)", SQUARE, 6, None, HEAT),
    "a tensor": Exact("exp(-4*t) * sin(x + y)", [[0, 3]] * 2, 8, (0.5, 3), {"diffusion": [[2, 0.5], [0.5, 1]]}),
    "a cube": Exact("exp(-3*t) * sin(x) * sin(y) * sin(z)", [[0, 3]] * 3, 10, (0.5, 3), HEAT),
    "Fisher's front": Exact("(1 + exp(x - 5*t))^-2", [[-5, 10]], 20, (1, 6), FISHER, within=[[-2, 5]]),
    "Fisher's front in 2D": Exact("(1 + exp(0.8*x + 0.6*y - 4 - 5*t))^-2", [[0, 10]] * 2, 20, (1, 6), FISHER),
    "a conductivity that grows": Exact("sqrt(1 + 24*x) - 1", LINE, 6, None, {"diffusion": "1 + u"}),
}
ROUGH = {
    "a step at a wall": STEP,
    "a step at a wall by EAFE": STEP.by(method="eafe"),
    "a step in the initial value": Exact(
        "erfc(x / sqrt(0.4*t)) / 2",
        [[-3, 3]],
        25,
        (1, 4),
        {"diffusion": 0.1, "initial": "x < 0"},
        _held(1),
        within=[[-0.7, 0.7]],
    ),
    "a flux that is turned on": replace(
        STEP,
        answer="2*sqrt(t/pi) * exp(-x^2 / (4*t)) - x * erfc(x / (2*sqrt(t)))",
        boundary=[{"on": "xmin", "type": "flux", "value": 1}],
    ),
    "a column": COLUMN,
    "a column by EAFE": COLUMN.by(method="eafe"),
    "a carried block": Exact(
        "(erf((x - t) / sqrt(0.004*t)) - erf((x - t - 0.5) / sqrt(0.004*t))) / 2",
        [[-0.5, 1.5]],
        40,
        (0.5, 10),
        {"diffusion": 0.001, "velocity": [1], "initial": "0 < x < 0.5"},
        [*_held(0), {"on": "xmax", "type": "outflow"}],
        within=[[0.1, 0.9]],
    ),
    "a layer at an outlet": Exact("exp(30*(x - 1))", LINE, 10, None, {"diffusion": 1, "velocity": [30]}),
    "a layer of reaction": Exact("exp(-20*x)", LINE, 10, None, {"diffusion": 1, "reaction": 400}, within=[[0, 0.3]]),
    "a quenched corner": CORNER,
    "a larger quenched corner": replace(CORNER, cells=36),
    "a crack's tip": TIP,
    "a larger crack's tip": replace(TIP, cells=48),
    "Burgers' shock": Exact(
        "0.5 - 0.5*tanh((x - t/2) / 0.08)",
        [[-0.5, 1]],
        24,
        (1, 8),
        {"diffusion": 0.02, "velocity": "u/2"},
        within=[[0, 0.5]],
    ),
    "a porous medium": Exact(
        "max(0, (1 + t)^(-1/3) - x^2 / (12*(1 + t)))", [[-8, 8]], 20, (4, 4), {"diffusion": "2*u"}, within=[[0, 5]]
    ),
}
