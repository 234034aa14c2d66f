"""Whether a problem can fit, asked before the operating system answers by ending the job; and making room."""

from __future__ import annotations

import gc
import math
import os
from contextlib import suppress
from pathlib import Path

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from .exceptions import InputError
from .problem import Box, Problem

#: No scheme and no solver needs fewer bytes for an unknown.
LEAST_BYTES = 200

#: With fewer unknowns on a rank, the garbage is not worth the tenth of a second that it takes to find.
WORTH_COLLECTING = 50_000


def available(comm: MPI.Comm) -> int:
    """The memory of the machines that the ranks run on, within their containers' limits."""
    limit = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    with suppress(OSError, ValueError):  # no such file, or "max"
        limit = min(limit, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return sum(dict(comm.allgather((MPI.Get_processor_name(), limit))).values())


def count_unknowns(problem: Problem) -> int:
    """The nodes of the space-time mesh, without building it."""
    mesh = problem.mesh
    if isinstance(mesh, Box):
        vertices = math.prod(count + 1 for count in mesh.counts)
    else:
        vertices = mesh.coordinates.function_space().dim() // problem.dimension
    return vertices * (int(problem.time.layers) + 1)


def require_room(problem: Problem, comm: MPI.Comm) -> None:
    """Refuse a problem that cannot possibly be held."""
    unknowns, room, mend = count_unknowns(problem), available(comm), "lower mesh.cells or time.layers"
    if unknowns > np.iinfo(PETSc.IntType).max:
        raise InputError(f"{unknowns:,} unknowns overflow PETSc's indices: {mend}, or use a PETSc with 64-bit indices")
    if unknowns * LEAST_BYTES > room:
        need = f"need over {unknowns * LEAST_BYTES / 1e9:.0f} GB, and there are {room / 1e9:.0f} GB"
        raise InputError(f"{unknowns:,} unknowns {need}: {mend}, or use more machines")


def factor_fits(problem: Problem, comm: MPI.Comm) -> bool:
    """Whether an LU factorization is likely to fit. Nested dissection fills the square of a separator."""
    unknowns, dimension = count_unknowns(problem), problem.dimension + 1
    separator = min(unknowns ** (1 - 1 / dimension), unknowns / (problem.time.layers + 1))
    return 8 * (30 * separator**2 + 300 * unknowns) < available(comm)


def release(comm: MPI.Comm, unknowns: int) -> None:
    """Free the work arrays of assembly. They sit in reference cycles, and PETSc frees its share only collectively."""
    if unknowns >= WORTH_COLLECTING * comm.size:
        gc.collect()
        PETSc.garbage_cleanup(comm)
