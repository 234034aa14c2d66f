"""The version of st-solvers, and those of the libraries that it runs on."""

from __future__ import annotations

import platform
from contextlib import suppress
from functools import cache
from importlib import metadata

from st_solvers.runtime.exceptions import InputError

VERSION = "0.1.0"

# There is an upper limit because the EAFE kernels run on PyOP2, which Firedrake plans to replace with pyop3.
FIREDRAKE_VERSIONS = ">=2026.10.0.dev0,<2027"

#: The oldest releases that work, by the names of their packages.
OLDEST = {"firedrake": ("Firedrake", "2026.10"), "petsc4py": ("PETSc", "3.25")}

UPGRADE = "upgrade it, or deactivate it and let scripts/run build a stack"

_installed_version = cache(metadata.version)


def versions() -> dict[str, str]:
    """Return the versions of st-solvers, Python, Firedrake, PETSc, MPI and NumPy, by name, for reports."""
    from mpi4py import MPI
    from petsc4py import PETSc

    vendor, release = MPI.get_vendor()
    return {
        "st_solvers": VERSION,
        "python": platform.python_version(),
        "firedrake": _installed_version("firedrake"),
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "mpi": f"{vendor} {'.'.join(map(str, release))}",
        "numpy": _installed_version("numpy"),
    }


def require_recent_stack() -> None:
    """Raise `InputError` if Firedrake or PETSc is too old. This imports neither, since that may fail then."""
    from packaging.version import Version

    for package, (name, oldest) in OLDEST.items():
        with suppress(metadata.PackageNotFoundError):  # Its import says more.
            if Version(found := _installed_version(package)).release < Version(oldest).release:
                raise InputError(f"{name} is of version {found}, and st-solvers needs {oldest} or later: {UPGRADE}")


def firedrake_mismatch() -> str | None:
    """Return a message if the installed version of Firedrake is not supported, and otherwise None."""
    from packaging.specifiers import SpecifierSet

    found = _installed_version("firedrake")
    if SpecifierSet(FIREDRAKE_VERSIONS).contains(found, prereleases=True):
        return None
    return f"Firedrake {found} is outside the supported range, {FIREDRAKE_VERSIONS}: use a version within it"
