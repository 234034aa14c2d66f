"""Our version, and those of the stack that we run on."""

from __future__ import annotations

import platform
from functools import cache
from importlib import metadata

VERSION = "0.1.0"

# The cap: the EAFE kernels run on PyOP2, which Firedrake is to replace with pyop3.
FIREDRAKE_VERSIONS = ">=2026.10.0.dev0,<2027"

_installed = cache(metadata.version)


def versions() -> dict[str, str]:
    """The versions of the stack, for reports."""
    from mpi4py import MPI
    from petsc4py import PETSc

    vendor, release = MPI.get_vendor()
    return {
        "st_solvers": VERSION,
        "python": platform.python_version(),
        "firedrake": _installed("firedrake"),
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "mpi": f"{vendor} {'.'.join(map(str, release))}",
        "numpy": _installed("numpy"),
    }


def firedrake_mismatch() -> str | None:
    """What to tell a user whose Firedrake is not one that we support."""
    from packaging.specifiers import SpecifierSet

    found = _installed("firedrake")
    if SpecifierSet(FIREDRAKE_VERSIONS).contains(found, prereleases=True):
        return None
    return f"Firedrake {found} is outside the supported range, {FIREDRAKE_VERSIONS}: use a version within it"
