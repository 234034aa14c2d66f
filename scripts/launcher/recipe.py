"""What the stack is made of. A change to this data gives a new stack, beside the old one."""

from __future__ import annotations

import hashlib
from typing import NamedTuple

CHANNEL = "conda-forge"
CONDA_PACKAGES = (
    "python 3.12.*",
    "petsc 3.26.* real*",
    "petsc4py",
    "mpi4py",
    "openmpi 5.*",
    "c-compiler",
    "cxx-compiler",
    "fortran-compiler",
    "cython",
    "numpy",
    "scipy",
    "pip",
    "pkg-config",
    "cmake",
    "make",
    "ninja",
)


class PipStep(NamedTuple):
    """One `pip install`, with the variables that it alone needs."""

    title: str
    arguments: str
    variables: tuple[tuple[str, str], ...] = ()


FIREDRAKE = "firedrake==2026.10.0"

#: The steps of a stage run side by side, so no two of them may install the same package.
PIP_STAGES = (
    [
        PipStep(
            "installing build tools",
            "setuptools>=77 wheel pkgconfig pybind11 petsctools scikit-build-core hatchling firedrake-rtree",
        )
    ],
    # No cache: a cached wheel would be linked against another stack's libraries.
    [PipStep("compiling libsupermesh", "--no-cache-dir libsupermesh")],
    [
        # The wheel on PyPI is serial. h5py is only glue, so -O0 costs nothing and halves the wait.
        PipStep(
            "compiling h5py for parallel HDF5",
            "--no-build-isolation --no-cache-dir --no-deps --no-binary h5py h5py",
            (("CFLAGS", "-O0"),),
        ),
        PipStep("compiling Firedrake", f"--no-build-isolation --no-cache-dir --no-deps {FIREDRAKE}"),
    ],
    [
        PipStep(
            "installing what Firedrake needs, and the tools for plots, tests, benchmarks and the manual",
            f"{FIREDRAKE} charset-normalizer matplotlib vtk pytest pytest-xdist hypothesis mpmath irksome==2026.0.0"
            " ruff==0.14.* mypy==1.18.* import-linter==2.* sphinx myst-parser numpydoc furo",
        )
    ],
)

CHECK = """
import firedrake, h5py
from firedrake.petsc import PETSc
assert h5py.get_config().mpi, "h5py was built without MPI"
assert PETSc.Sys.hasExternalPackage("hypre"), "PETSc was built without hypre"
"""


def fingerprint() -> str:
    """A short name for this recipe."""
    steps = [(step.arguments, step.variables) for stage in PIP_STAGES for step in stage]
    return hashlib.sha256(repr((CONDA_PACKAGES, steps)).encode()).hexdigest()[:10]
