"""`st-solvers doctor`: try each part of the stack for real."""

from __future__ import annotations

import os
import shutil
import tempfile
from argparse import Namespace
from collections.abc import Callable
from importlib import metadata
from pathlib import Path

from st_solvers.cli import signals
from st_solvers.cli.launch import launched_size
from st_solvers.cli.startup import start
from st_solvers.runtime.version import firedrake_mismatch, versions

#: The outcomes of a check, from the best to the worst.
STATUSES = ("ok", "warning", "FAILED")


class CheckFailed(Exception):
    """A part of the stack that does not work. The message says what is wrong, and how to fix it."""


class Degraded(Exception):
    """A part of the stack that runs can do without. The message says what is missing, and what that costs."""


def run(arguments: Namespace) -> int:
    """Run each check, and print a line for it.

    Parameters
    ----------
    arguments : argparse.Namespace
        The parsed command line, of which only PETSc's options are used.

    Returns
    -------
    int
        The exit status, which is 1 if a check has failed. A warning leaves it at 0.
    """
    start(arguments.petsc)
    from st_solvers.cli.running import WORLD, show

    checks: dict[str, Callable[[], str]] = {
        "Firedrake": _firedrake,
        "MPI": _mpi,
        "hypre": _hypre,
        "waveform multigrid": _waveform,
        "direct solver": _direct,
        "compiler": _compiler,
        "C extensions": _extensions,
        "parallel HDF5": _hdf5,
        "output": _output,
    }
    healthy = True
    for name, check in checks.items():
        status, finding = max(WORLD.allgather(_outcome(check)), key=lambda outcome: STATUSES.index(outcome[0]))
        show(f"{status:8}{name:20}{finding}")
        healthy &= status != "FAILED"
    return 0 if healthy else 1


def _outcome(check: Callable[[], str]) -> tuple[str, str]:
    """Run a check, and return its status and its finding on this rank."""
    try:
        return "ok", check()
    except Degraded as error:
        return "warning", str(error)
    except CheckFailed as error:
        return "FAILED", str(error)
    except Exception as error:  # A broken stack may raise anything, and the other checks still count.
        return "FAILED", f"{type(error).__name__}: {error}"


def _firedrake() -> str:
    from firedrake.petsc import PETSc

    if mismatch := firedrake_mismatch():
        raise CheckFailed(mismatch)
    if PETSc.ScalarType.__name__ != "float64":
        raise CheckFailed(f"PETSc's scalars are {PETSc.ScalarType.__name__}: use a real, double-precision build")
    return "{firedrake}, on PETSc {petsc} with {} indices".format(PETSc.IntType.__name__, **versions())


def _mpi() -> str:
    from st_solvers.cli.running import WORLD

    launched = launched_size()
    if WORLD.allreduce(1) < launched:
        raise CheckFailed(f"{launched} ranks started, but this world has {WORLD.size}: use the launcher of PETSc's MPI")
    return f"{versions()['mpi']}, {WORLD.size} rank(s) here; mpiexec is {shutil.which('mpiexec') or 'not on PATH'}"


def _hypre() -> str:
    from firedrake.petsc import PETSc

    if not PETSc.Sys.hasExternalPackage("hypre"):
        raise CheckFailed("PETSc lacks it: configure PETSc with --download-hypre")
    return f"BoomerAMG solved an EAFE system in {_trial('eafe', 'amg')} iterations"


def _waveform() -> str:
    from st_solvers.runtime.exceptions import MissingExtension

    try:
        return f"its kernels compile, and solved an EAFE system in {_trial('eafe', 'waveform')} iterations"
    except MissingExtension as error:
        raise Degraded(error.message) from None


def _direct() -> str:
    _trial("eafe", "direct")
    return "LU solved an EAFE system"


def _compiler() -> str:
    _trial("sd", "direct")
    return f"EAFE's C kernels and SD's forms compile and run; the cache is {os.environ['PYOP2_CACHE_DIR']}"


def _extensions() -> str:
    from st_solvers.cli.running import WORLD
    from st_solvers.linalg import hypre
    from st_solvers.mesh import bisection
    from st_solvers.runtime.compilation import fallbacks

    hypre.converter(WORLD)
    hypre.check_error_clearing(WORLD)
    bisection.extension(WORLD)
    signals.compiled_handler()
    if missing := fallbacks():
        raise Degraded("; ".join(missing))
    return "hypre.c, bisection.c and the signal handler compile, and hypre's errors can be cleared"


def _trial(method: str, preset: str) -> int:
    """Solve a problem for which both schemes are exact, and return the number of iterations."""
    from st_solvers.api import solve
    from st_solvers.problem import Boundary, Box, Equation, Problem, Scheme, Solver, Time

    problem = Problem(
        mesh=Box([[0, 1]], cells=16),
        time=Time(end=1, layers=16),
        equation=Equation(diffusion=1, source=1, initial=1),
        boundary=[Boundary(type="dirichlet", value="1 + t")],
        scheme=Scheme(method=method),
        solver=Solver(preset),
    )
    report = solve(problem.without_estimate()).report
    if abs(report["mass"]["final"] - 2) > 1e-6:
        raise CheckFailed(f"{method} with {preset} gave a mass of {report['mass']['final']}, not 2: rebuild the stack")
    return report["iterations"]


def _hdf5() -> str:
    import h5py

    from st_solvers.cli.running import WORLD

    if not h5py.get_config().mpi:
        raise CheckFailed("h5py is serial: HDF5_MPI=ON CC=mpicc pip install --force-reinstall --no-binary h5py h5py")
    # The file goes under the working directory, which all ranks of a job share.
    with tempfile.TemporaryDirectory(dir="." if os.access(".", os.W_OK) else None) as folder:
        with h5py.File(Path(WORLD.bcast(folder)) / "trial.h5", "w", driver="mpio", comm=WORLD) as file:
            file.create_dataset("ranks", (WORLD.size,), "i")[WORLD.rank] = WORLD.rank
        WORLD.barrier()
    return f"HDF5 {h5py.version.hdf5_version} wrote a file through MPI"


def _output() -> str:
    try:
        return ", ".join(f"{name} {metadata.version(name)}" for name in ("vtk", "matplotlib"))
    except metadata.PackageNotFoundError as error:
        raise CheckFailed(f"{error.name} is missing: pip install {error.name}") from None
