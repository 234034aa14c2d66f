"""What commands do before they solve: read the problem, and only then start PETSc and Firedrake."""

from __future__ import annotations

import gc
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

from ..exceptions import InputError
from ..problem import Problem, load, parse_override
from . import terminal

#: Options that PETSc reads as it starts or ends, so that `[petsc]` must hand them over early.
EARLY = ("log_", "info", "memory_view", "malloc_", "options_", "help")
FILES = ("options_file", "options_file_yaml")


def prepare(arguments: Namespace) -> Problem:
    """The problem, with the stack running and the output folder known to be writable."""
    overrides: dict[str, object] = {}
    for key, value in map(parse_override, arguments.set):
        overrides.pop(key, None)  # a repeated key takes the later place, too
        overrides[key] = value
    problem = load(arguments.file, overrides)
    start([*_early_options(problem), *arguments.petsc])
    terminal.listen()

    from mpi4py import MPI

    from ..output.folder import require_writable
    from ..schemes.eafe.kernels import remember_compiler

    remember_compiler()
    gc.freeze()  # the collector would go through all that was imported, again and again
    if arguments.output is not None:
        require_writable(arguments.output, MPI.COMM_WORLD)
    return problem


def start(petsc_words: Sequence[str]) -> None:
    """Import Firedrake, which starts PETSc with what it finds in `sys.argv`."""
    for option, value in pairwise([*petsc_words, ""]):
        if option[1:] in FILES and not Path(value).is_file():
            raise InputError(f"there is no file {value!r}: check the path", option)
    sys.argv[1:] = petsc_words
    warnings.filterwarnings("ignore", ".*key collision in cache", module="pytools")  # it only means a cache miss
    try:
        from firedrake.petsc import PETSc
    except ModuleNotFoundError as error:
        raise InputError(f"{error}: activate a Firedrake environment, or run through scripts/run") from None
    except RuntimeError as error:
        if "PetscInitialize" not in str(error):
            raise
        raise InputError("PETSc refused them as it started, and says why above", "PETSc options") from None
    if "options_left" not in PETSc.Options():  # we name the unread options ourselves
        PETSc.Options()["options_left"] = False


def _early_options(problem: Problem) -> list[str]:
    early = {name: value for name, value in problem.petsc_options().items() if name.startswith(EARLY)}
    return [word for name, value in early.items() for word in (f"-{name}", value) if word is not None]
