"""Whether a problem can fit, asked before the operating system answers by ending the job; and making room."""

from __future__ import annotations

import gc
import os
import resource
from contextlib import suppress
from pathlib import Path

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from .exceptions import InputError
from .mesh import Size
from .problem import Problem

#: A model of the peak, in bytes, fitted to runs with the default solver: for each rank's Python and
#: Firedrake; and in 1, 2 and 3 space dimensions for each spatial cell, and for each unknown.
RANK_BYTES = 320e6
CELL_BYTES = (300, 900, 1600)
UNKNOWN_BYTES = {"eafe": (650, 780, 1200), "sd": (1200, 2400, 3600)}

#: From degree 2 the matrix is most of it: the bytes for each unknown, and for each entry of its row.
ROW_BYTES, ENTRY_BYTES = 500, 75

#: In a steady problem the smoother has fill, and an entry takes this many times that, by dimension.
FILL = (1, 1.6, 2.7)

#: The spatial nodes that one is coupled to, on average: by dimension, for the degrees 2, 3 and 4.
NEIGHBOURS = ((4, 5, 6), (11.5, 17, 23.5), (29, 48, 74))

#: For each space-time triangle, and each tetrahedron.
SIMPLEX_BYTES = (800, 1150)

#: The links between parts of the mesh that PETSc numbers, for each cell. The first rank builds all of them.
LINKS = (2, 6, 12)

#: The model may be too high by this factor, so only a problem that is beyond it is refused.
DOUBT = 1.25

#: With fewer unknowns on a rank, the garbage is not worth the tenth of a second that it takes to find.
WORTH_COLLECTING = 50_000

SMALLER = "take fewer cells or time layers"


def available(comm: MPI.Comm) -> int:
    """The memory of the machines that the ranks run on, within their containers' and processes' limits."""
    limit = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    with suppress(OSError, ValueError):  # no such file, or "max"
        limit = min(limit, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    machines = sum(dict(comm.allgather((MPI.Get_processor_name(), limit))).values())
    own, _ = resource.getrlimit(resource.RLIMIT_AS)
    return min(machines, comm.allreduce(machines if own == resource.RLIM_INFINITY else own))


def count_unknowns(problem: Problem, size: Size, finer: int = 0) -> int:
    """The nodes of the space-time mesh, if the layers are halved `finer` times."""
    return size.nodes * (int(problem.scheme.degree) * (problem.layers << finer) + 1)


def needed(problem: Problem, size: Size, unknowns: int, ranks: int) -> float:
    """An estimate of the peak memory of all ranks together."""
    index, method, degree = size.dimension - 1, problem.scheme.method, int(problem.scheme.degree)
    each: float = UNKNOWN_BYTES[method][index]
    if degree > 1:
        factor = FILL[index] if problem.time is None else degree + 1 + (method == "sd")
        each = ROW_BYTES + ENTRY_BYTES * NEIGHBOURS[index][degree - 2] * factor
    if problem.scheme.mesh == "simplicial" and problem.time is not None:
        each += SIMPLEX_BYTES[index] * (size.dimension + 1) * size.cells / (size.nodes * degree)
    return ranks * RANK_BYTES + size.cells * CELL_BYTES[index] + unknowns * each


def require_indices(size: Size, unknowns: int) -> None:
    """Refuse a problem that PETSc cannot number."""
    if max(unknowns, size.cells * LINKS[size.dimension - 1]) > (most := np.iinfo(PETSc.IntType).max):
        mend = f"{SMALLER}, or use a PETSc with 64-bit indices"
        count = f"{unknowns:,} unknowns on {size.cells:,} cells"
        raise InputError(f"{count} overflow PETSc's {most.bit_length() + 1}-bit indices: {mend}", "mesh")


def require_room(problem: Problem, size: Size, unknowns: int, comm: MPI.Comm) -> None:
    """Refuse a problem that cannot be held."""
    require_indices(size, unknowns)
    need, room = needed(problem, size, unknowns, comm.size), available(comm)
    if need > DOUBT * room:
        amounts = f"need about {need / 1e9:.3g} GB of memory, and there are {room / 1e9:.3g} GB"
        raise InputError(f"{unknowns:,} unknowns {amounts}: {SMALLER}, or use more machines", "mesh")


def factor_fits(problem: Problem, size: Size, comm: MPI.Comm) -> bool:
    """Whether an LU factorization is likely to fit. Nested dissection fills the square of a separator."""
    unknowns, dimension = count_unknowns(problem, size), size.dimension + (problem.time is not None)
    separator = min(unknowns ** (1 - 1 / dimension), size.nodes)
    return 8 * (30 * separator**2 + 300 * unknowns) < available(comm)


def release(comm: MPI.Comm, unknowns: int) -> None:
    """Free the work arrays of assembly. They sit in reference cycles, and PETSc frees its share only collectively."""
    if unknowns >= WORTH_COLLECTING * comm.size:
        gc.collect()
        PETSc.garbage_cleanup(comm)
