"""`st-solvers doctor`: try each part of the stack for real."""

from __future__ import annotations

import os
import shutil
import tempfile
from argparse import Namespace
from collections.abc import Callable
from importlib import metadata
from pathlib import Path

from st_solvers.cli.launch import launched_size
from st_solvers.cli.startup import start
from st_solvers.runtime.version import firedrake_mismatch, versions


class Ailment(Exception):
    """What is wrong, and the mend."""


def run(arguments: Namespace) -> int:
    """Print a line for each check. The status is 1 if any fails."""
    start(arguments.petsc)
    from st_solvers.cli.running import WORLD, show

    checks: dict[str, Callable[[], str]] = {
        "Firedrake": _firedrake,
        "MPI": _mpi,
        "hypre": _hypre,
        "direct solver": _direct,
        "compiler": _compiler,
        "parallel HDF5": _hdf5,
        "output": _output,
    }
    healthy = True
    for name, check in checks.items():
        try:
            failed = False
            finding = check()
        except Exception as error:  # a broken stack may raise anything, and the other checks still count
            failed = True
            finding = str(error) if isinstance(error, Ailment) else f"{type(error).__name__}: {error}"
        failed, finding = max(WORLD.allgather((failed, finding)))
        show(f"{'FAILED' if failed else 'ok':8}{name:15}{finding}")
        healthy &= not failed
    return 0 if healthy else 1


def _firedrake() -> str:
    from firedrake.petsc import PETSc

    if mismatch := firedrake_mismatch():
        raise Ailment(mismatch)
    if PETSc.ScalarType.__name__ != "float64":
        raise Ailment(f"PETSc's scalars are {PETSc.ScalarType.__name__}: use a real, double-precision build")
    return "{firedrake}, on PETSc {petsc} with {} indices".format(PETSc.IntType.__name__, **versions())


def _mpi() -> str:
    from st_solvers.cli.running import WORLD

    launched = launched_size()
    if WORLD.allreduce(1) < launched:
        raise Ailment(f"{launched} ranks started, but this world has {WORLD.size}: use the launcher of PETSc's MPI")
    return f"{versions()['mpi']}, {WORLD.size} rank(s) here; mpiexec is {shutil.which('mpiexec') or 'not on PATH'}"


def _hypre() -> str:
    from firedrake.petsc import PETSc

    if not PETSc.Sys.hasExternalPackage("hypre"):
        raise Ailment("PETSc lacks it: configure PETSc with --download-hypre")
    return f"BoomerAMG solved an EAFE system in {_trial('eafe', 'amg')} iterations"


def _direct() -> str:
    _trial("eafe", "direct")
    return "LU solved an EAFE system"


def _compiler() -> str:
    _trial("sd", "direct")
    return f"EAFE's C kernels and SD's forms compile and run; the cache is {os.environ['PYOP2_CACHE_DIR']}"


def _trial(method: str, preset: str) -> int:
    """The iterations taken on a problem that both schemes solve exactly."""
    from st_solvers.driver import solve
    from st_solvers.problem import Boundary, Box, Equation, Problem, Scheme, Solver, Time

    problem = Problem(
        mesh=Box([[0, 1]], cells=16),
        time=Time(end=1, layers=16),
        equation=Equation(diffusion=1, source=1, initial=1),
        boundary=[Boundary(type="dirichlet", value="1 + t")],
        scheme=Scheme(method=method),
        solver=Solver(preset),
    )
    report = solve(problem).report
    if abs(report["mass"]["final"] - 2) > 1e-6:
        raise Ailment(f"{method} with {preset} gave a mass of {report['mass']['final']}, not 2: rebuild the stack")
    return report["iterations"]


def _hdf5() -> str:
    import h5py

    from st_solvers.cli.running import WORLD

    if not h5py.get_config().mpi:
        raise Ailment("h5py is serial: HDF5_MPI=ON CC=mpicc pip install --force-reinstall --no-binary h5py h5py")
    # Under the working directory, which all ranks of a job share.
    with tempfile.TemporaryDirectory(dir="." if os.access(".", os.W_OK) else None) as folder:
        with h5py.File(Path(WORLD.bcast(folder)) / "trial.h5", "w", driver="mpio", comm=WORLD) as file:
            file.create_dataset("ranks", (WORLD.size,), "i")[WORLD.rank] = WORLD.rank
        WORLD.barrier()
    return f"HDF5 {h5py.version.hdf5_version} wrote a file through MPI"


def _output() -> str:
    try:
        return ", ".join(f"{name} {metadata.version(name)}" for name in ("vtk", "matplotlib"))
    except metadata.PackageNotFoundError as error:
        raise Ailment(f"{error.name} is missing: pip install {error.name}") from None
