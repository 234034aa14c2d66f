"""Space-time solvers for convection-diffusion-reaction equations, on Firedrake and PETSc.

    result = st_solvers.solve(st_solvers.load("heat.toml"))

The names in `__all__` are the public interface. Each is imported on first use, so that reading a
problem, or asking for help, does not wait for Firedrake.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from st_solvers.runtime.version import VERSION as __version__
from st_solvers.runtime.version import require_recent_stack

if TYPE_CHECKING:
    from st_solvers.api import Result, Simulation, assemble, sd_forms, solve
    from st_solvers.linalg.waveform.pc import WaveformPC
    from st_solvers.output.results import write
    from st_solvers.problem import (
        Adapt,
        Boundary,
        Box,
        Equation,
        MeshFile,
        Output,
        PointSource,
        Problem,
        Region,
        Scheme,
        Solver,
        Time,
        load,
    )
    from st_solvers.runtime.exceptions import ConvergenceError, InputError

__all__ = [
    "Adapt",
    "Boundary",
    "Box",
    "ConvergenceError",
    "Equation",
    "InputError",
    "MeshFile",
    "Output",
    "PointSource",
    "Problem",
    "Region",
    "Result",
    "Scheme",
    "Simulation",
    "Solver",
    "Time",
    "WaveformPC",
    "__version__",
    "assemble",
    "load",
    "sd_forms",
    "solve",
    "write",
]


def __getattr__(name: str) -> Any:
    if name in __all__:
        for home in (
            "runtime.exceptions",
            "problem",
            "api",
            "linalg.waveform.pc",
            "output.results",
        ):  # from the lightest
            if home == "api":
                require_recent_stack()
            module = import_module(f".{home}", __name__)
            if hasattr(module, name):
                return getattr(module, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
