"""Optional C extensions, which are compiled and cached as PyOP2's kernels are.

Each extension only saves time or memory, so a run can do without it, or take another solver. This module records when
one has to.
"""

from __future__ import annotations

import ctypes
import logging
import re
import shlex
from collections.abc import Sequence
from importlib import resources
from pathlib import Path

import petsctools
from mpi4py import MPI
from pyop2.compilation import load, set_default_compiler
from pyop2.exceptions import CompilationError

from st_solvers.runtime.exceptions import MissingExtension

logger = logging.getLogger("st_solvers")

#: The warning for each thing that this process does without, by its name.
_fallbacks: dict[str, str] = {}


def remember_compiler() -> None:
    """Set PyOP2's default compiler. This is collective over all ranks.

    Otherwise PyOP2 starts the compiler twice for each kernel that it loads, to ask for its name and its version.
    """
    set_default_compiler(petsctools.get_petscvariables()["CC"])


def fallbacks() -> list[str]:
    """Return a warning for each extension that this process has had to do without.

    Returns
    -------
    list of str
        The warnings, which have been logged already. They are the same on all ranks that asked for the extensions.
    """
    return [_fallbacks[name] for name in sorted(_fallbacks)]


def record_fallback(name: str, message: str, comm: MPI.Comm) -> None:
    """Keep a warning for `fallbacks`, and log it on the first rank unless it is known already.

    Parameters
    ----------
    name : str
        What is missing.
    message : str
        The warning. All ranks must pass the same one.
    comm : mpi4py.MPI.Comm
        The ranks that do without it.
    """
    if name not in _fallbacks and comm.rank == 0:
        logger.warning(message)
    _fallbacks[name] = message


def library(
    name: str,
    source: str,
    consequence: str,
    comm: MPI.Comm,
    compiler_flags: Sequence[str] = (),
    linker_flags: Sequence[str] = (),
) -> ctypes.CDLL | None:
    """Compile and load an extension, or warn that it is missing. This is collective.

    Parameters
    ----------
    name : str
        What the warning calls the extension. One that has failed is not compiled again by this process.
    source : str
        The C code.
    consequence : str
        What the user loses without the extension, as a clause that can follow "so".
    comm : mpi4py.MPI.Comm
        The ranks that need the extension.
    compiler_flags, linker_flags : sequence of str
        The flags to add to PyOP2's.

    Returns
    -------
    ctypes.CDLL or None
        The library. It is None on all ranks if any rank cannot have it.
    """
    compiled = None
    failure = _first(_fallbacks.get(name), comm)
    if failure is None:
        try:
            compiled = load(source, "c", tuple(compiler_flags), tuple(linker_flags), comm=comm)
        except CompilationError as error:
            failure = f"{name} did not compile, so {consequence}: {_compiler_error(error)}"
        except OSError as error:
            failure = f"{name} could not be loaded, so {consequence}: {error}"
        failure = _first(failure, comm)
    if failure is None:
        return compiled
    record_fallback(name, failure, comm)
    return None


def petsc_library(package: str, name: str, consequence: str, comm: MPI.Comm) -> ctypes.CDLL | None:
    """Compile and load a C file that calls PETSc, with PETSc's own flags. This is collective.

    Parameters
    ----------
    package : str
        The package that holds the file.
    name : str
        The name of the file.
    consequence : str
        What the user loses without the extension, as a clause that can follow "so".
    comm : mpi4py.MPI.Comm
        The ranks that need the extension.

    Returns
    -------
    ctypes.CDLL or None
        The library. It is None on all ranks, after a warning, if any rank cannot have it.
    """
    variables = petsctools.get_petscvariables()
    source = resources.files(package).joinpath(name).read_text(encoding="utf-8")
    compiler_flags = shlex.split(variables.get("PETSC_CC_INCLUDES", ""))
    linker_flags = shlex.split(variables.get("PETSC_WITH_EXTERNAL_LIB", ""))
    return library(name, source, consequence, comm, compiler_flags, linker_flags)


def vector_library(package: str, files: Sequence[str], comm: MPI.Comm, **macros: object) -> ctypes.CDLL:
    """Compile and load some C files for this CPU's vector instructions. This is collective.

    Parameters
    ----------
    package : str
        The package that holds the files.
    files : sequence of str
        Their paths within it, without ".c", in order.
    comm : mpi4py.MPI.Comm
        The ranks that need the library.
    **macros : object
        The values of the macros that the files use.

    Raises
    ------
    MissingExtension
        If any rank cannot have it.
    """
    head = "".join(f"#define {name} {value}\n" for name, value in macros.items())
    source = head + "\n".join(resources.files(package).joinpath(f"{file}.c").read_text("utf-8") for file in files)
    name = f"{files[-1]}.c"
    return required(name, library(name, source, "there is no waveform multigrid", comm, ["-fopenmp-simd"]))


def required(name: str, compiled: ctypes.CDLL | None) -> ctypes.CDLL:
    """Return an extension, or raise `MissingExtension` with the warning that says why there is none.

    Parameters
    ----------
    name : str
        What the warning calls the extension.
    compiled : ctypes.CDLL or None
        What `library` has returned.
    """
    if compiled is None:
        raise MissingExtension(_fallbacks[name], "solver.preset")
    return compiled


def _first(message: str | None, comm: MPI.Comm) -> str | None:
    """Return the message of the lowest rank that has one."""
    return next(filter(None, comm.allgather(message)), None)


def _compiler_error(error: CompilationError) -> str:
    """Return the compiler's first error and the file that holds the rest; or else PyOP2's message, on one line.

    The error is quoted because the file is temporary, and a cluster may delete it with the job.
    """
    match = re.search(r"Compile errors in (.+)", str(error))
    if match is None:
        return " ".join(str(error).split())
    try:
        output = Path(match[1]).read_text(encoding="utf-8", errors="replace")
    except OSError:  # Another node has compiled it.
        output = ""
    first = re.search(r"error\b.*", output)
    return f"{first[0]} (see {match[1]})" if first else f"see {match[1]}"
