"""What commands do before they solve: read the problem, and only then start PETSc and Firedrake."""

from __future__ import annotations

import gc
import os
import signal
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from importlib import import_module
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

from st_solvers.cli import terminal
from st_solvers.problem import Problem, load, parse_override
from st_solvers.problem.division import require_time_ranks
from st_solvers.runtime.exceptions import InputError, error_context
from st_solvers.runtime.version import UPGRADE, require_recent_stack

#: Options that PETSc reads as it starts or ends, so that `[petsc]` must hand them over early.
EARLY_OPTIONS = ("log_", "info", "memory_view", "malloc_", "options_", "help")
FILE_OPTIONS = ("options_file", "options_file_yaml")


def read(arguments: Namespace) -> Problem:
    """Return the problem of the command line, with its overrides.

    Parameters
    ----------
    arguments : argparse.Namespace
        The parsed command line.
    """
    overrides: dict[str, object] = {}
    for key, value in map(parse_override, arguments.set):
        overrides.pop(key, None)  # A repeated key also takes the later place in the order.
        overrides[key] = value
    return load(arguments.file, overrides)


def prepare(arguments: Namespace) -> Problem:
    """Read the problem, then start PETSc and Firedrake, and return the problem.

    Parameters
    ----------
    arguments : argparse.Namespace
        The parsed command line.
    """
    problem = read(arguments)
    with error_context(file=problem.file):
        require_time_ranks(problem, arguments.time_ranks, arguments.time_ranks)
    start([*_early_options(problem), *arguments.petsc])
    terminal.show_log()

    from st_solvers.runtime.compilation import remember_compiler

    remember_compiler()
    return problem


def require_option_files(petsc_words: Sequence[str]) -> None:
    """Raise `InputError` if a file of options is missing. PETSc would refuse it too, but at length.

    Parameters
    ----------
    petsc_words : sequence of str
        PETSc's options and their values, as on a command line.
    """
    for option, value in pairwise([*petsc_words, ""]):
        if option[1:] in FILE_OPTIONS and not Path(value).is_file():
            raise InputError(f"there is no file {value!r}: check the path", option)


def start(petsc_words: Sequence[str]) -> None:
    """Import Firedrake, which starts MPI and PETSc.

    Parameters
    ----------
    petsc_words : sequence of str
        PETSc's options and their values, as on a command line. They replace those in `sys.argv`, where PETSc looks.

    Raises
    ------
    InputError
        If Firedrake is not installed or is too old, or PETSc refuses the options.
    """
    require_recent_stack()
    require_option_files(petsc_words)
    sys.argv[1:] = petsc_words
    warnings.filterwarnings("ignore", ".*key collision in cache", module="pytools")  # It is only a cache miss.
    gc.disable()  # The collector would go through all that is imported, again and again.
    try:
        _import_loopy()
        from firedrake.petsc import PETSc
    except ModuleNotFoundError as error:
        raise InputError(f"{error}: activate a Firedrake environment, or run through scripts/run") from None
    except Exception as error:
        if type(error).__name__ == "InvalidPetscVersionException":  # Its petsc4py has no metadata to tell by.
            raise InputError(f"{error}: {UPGRADE}") from None
        if "PetscInitialize" not in str(error):
            raise
        raise InputError("PETSc refused them as it started, and says why above", "PETSc options") from None
    finally:
        gc.freeze()
        gc.enable()
    if callable(handler := signal.getsignal(signal.SIGTERM)):  # PETSc has replaced our handler with its own.
        signal.signal(signal.SIGTERM, handler)
    signal.signal(signal.SIGPIPE, signal.SIG_IGN)  # As in any Python, a reader that leaves must not end the run.
    if "options_left" not in PETSc.Options():  # We name the unread options ourselves.
        PETSc.Options()["options_left"] = False


def _import_loopy() -> None:
    """Keep the ranks of a job out of loopy's SQLite caches, which a shared file system may lock for good.

    loopy opens them as it is imported, even if it is not to use them. PyOP2 keeps the compiled kernels without them.
    """
    if "SLURM_JOB_ID" in os.environ and os.environ.setdefault("LOOPY_NO_CACHE", "1") == "1":
        with TemporaryDirectory(ignore_cleanup_errors=True) as folder, patch.dict(os.environ, XDG_CACHE_HOME=folder):
            import_module("loopy")


def _early_options(problem: Problem) -> list[str]:
    early = {name: value for name, value in problem.petsc_options().items() if name.startswith(EARLY_OPTIONS)}
    return [word for name, value in early.items() for word in (f"-{name}", value) if word is not None]
