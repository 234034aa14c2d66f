"""Plain C libraries, compiled and cached as kernels are."""

from __future__ import annotations

import shlex
from collections.abc import Sequence
from contextlib import suppress
from importlib import resources
from typing import Any

import petsctools
from mpi4py import MPI
from pyop2.compilation import load, set_default_compiler
from pyop2.exceptions import CompilationError

from st_solvers.runtime.parallel import global_any


def remember_compiler() -> None:
    """Else PyOP2 starts the compiler twice for each kernel that it loads, to ask its name. All ranks must call this."""
    set_default_compiler(petsctools.get_petscvariables()["CC"])


def library(source: str, comm: MPI.Comm, includes: Sequence[str] = (), links: Sequence[str] = ()) -> Any:
    """Some plain C, compiled and cached as kernels are; or None, on all ranks, if one cannot have it."""
    compiled = None
    with suppress(CompilationError, OSError):
        compiled = load(source, "c", tuple(includes), tuple(links), comm=comm)
    return None if global_any(comm, compiled is None) else compiled


def petsc_library(package: str, name: str, comm: MPI.Comm) -> Any:
    """The same for a package's C file that calls PETSc, with PETSc's own flags."""
    variables = petsctools.get_petscvariables()
    source = resources.files(package).joinpath(name)
    flags = (shlex.split(variables.get(each, "")) for each in ("PETSC_CC_INCLUDES", "PETSC_WITH_EXTERNAL_LIB"))
    return library(source.read_text(encoding="utf-8"), comm, *flags)
