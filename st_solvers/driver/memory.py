"""How much of a problem fits at once, asked before the operating system answers by ending the job; and making room."""

from __future__ import annotations

import gc
import math
from bisect import bisect_left
from contextlib import suppress

from firedrake.petsc import PETSc
from mpi4py import MPI

from st_solvers.driver.indices import (
    NEIGHBOURS,
    can_number,
    count_unknowns,
    most_cells,
    require_indices,
    smaller,
    sweeps,
)
from st_solvers.driver.variants import methods_of
from st_solvers.mesh import Size
from st_solvers.mesh.checkpoint import is_checkpoint
from st_solvers.problem import MeshFile, Problem
from st_solvers.runtime.exceptions import InputError
from st_solvers.runtime.limits import available, share_of_a_node
from st_solvers.runtime.time_communicator import TimeCommunicator

#: A model of the peak, in bytes, fitted to runs with the default solver: for each rank's Python and
#: Firedrake; and in 1, 2 and 3 space dimensions for each spatial cell. Each method has its own figure for each unknown.
RANK_BYTES = 320e6
CELL_BYTES = (300, 900, 1600)

#: From degree 2 the matrix is most of it: the bytes for each unknown, and for each entry of its row.
ROW_BYTES = 500
ENTRY_BYTES = 75

#: In a steady problem the smoother has fill, and an entry takes this many times that, by dimension.
FILL = (1, 1.6, 2.7)


#: The bytes for each space-time triangle, and each tetrahedron.
SIMPLEX_BYTES = (800, 1150)

#: The bytes for each cell of an adapted mesh, with the one before it: in 1, 2 and 3 dimensions.
ADAPTED_BYTES = (1000, 1400, 2400)

#: The bytes for each unknown of an adapted mesh of triangles, whose smoother has much fill.
SMOOTHER_BYTES = 1200


#: The bytes that the rank which reads a Gmsh file needs until it has shared out the cells, for each byte of the file.
FILE_BYTES = 20
#: The model may be too high by this factor, so only a problem that is beyond it is refused.
DOUBT = 1.25


#: The bytes for each unknown of a swept slab; for each entry of its row of A_x, if that changes in time; and for each
#: layer.
SWEEP_BYTES = 60
MOVING_BYTES = 20
LAYER_BYTES = 200

#: Waveform multigrid adds so many bytes for each unknown, with the layers padded to a multiple of so many. If it has to
#: change to FGMRES, the basis adds up to so many more.
CYCLE_BYTES = 20
LANES = 16
BASIS_BYTES = 350

#: A run in one piece stores u with its space-time mesh. That takes so many bytes for each value and each coordinate.
STORING_BYTES = 26

#: LU factors take about this share of their bound.
FACTOR_SHARE = 0.5

#: Slabs are chosen to take this share of the memory.
SHARE = 0.8


def needed(problem: Problem, size: Size, layers: int, time_comm: TimeCommunicator, preset: str | None = None) -> float:
    """Return an estimate of the peak memory of all ranks together, in bytes.

    Parameters
    ----------
    problem : Problem
        The problem.
    size : Size
        The size of the spatial mesh.
    layers : int
        The number of layers in a slab, which is 0 in a steady problem.
    time_comm : TimeCommunicator
        The ranks of the run, in their time groups.
    preset : str, optional
        The preset; by default the problem's.
    """
    preset = preset or problem.solver.preset
    index = size.dimension - 1
    method = methods_of(problem)[0]
    degree = int(problem.scheme.degree)
    each: float = method.unknown_bytes[index]
    if max(degree, problem.time_degree) > 1:
        factor = FILL[index] if problem.time is None else problem.time_degree + 1 + method.galerkin_in_time
        each = ROW_BYTES + ENTRY_BYTES * NEIGHBOURS[index][degree - 1] * factor
    if problem.scheme.mesh == "simplicial" and problem.time is not None:
        each += SIMPLEX_BYTES[index] * (size.dimension + 1) * size.cells / (size.nodes * degree)
    fixed = fixed_bytes(problem, size, time_comm)
    unknowns = count_unknowns(problem, size, layers)
    moving = MOVING_BYTES * NEIGHBOURS[index][degree - 1] * problem.may_move
    layer = count_unknowns(problem, size, 1) * each
    if sweeps(problem, preset):
        return fixed + layer + unknowns * (SWEEP_BYTES + moving)
    if _is_matrix_free(problem, preset):
        padded = count_unknowns(problem, size, time_comm.count * LANES * math.ceil(layers / time_comm.count / LANES))
        return fixed + layer + unknowns * (SWEEP_BYTES + moving) + padded * (CYCLE_BYTES + moving / 2)
    factors = FACTOR_SHARE * _factor_bytes(problem, size, layers) if preset == "direct" else 0
    return fixed + unknowns * each + factors


def fits(problem: Problem, size: Size, layers: int, time_comm: TimeCommunicator, preset: str) -> bool:
    """Return whether a slab may fit in memory with some preset. This is collective.

    Parameters
    ----------
    problem : Problem
        The problem.
    size : Size
        The size of the spatial mesh.
    layers : int
        The number of layers in a slab, which is 0 in a steady problem.
    time_comm : TimeCommunicator
        The ranks of the run, in their time groups.
    preset : str
        The preset.
    """
    return needed(problem, size, layers, time_comm, preset) <= DOUBT * available(time_comm.world)


def slab_layers(problem: Problem, size: Size, time_comm: TimeCommunicator) -> int:
    """Return the number of layers to solve at once. This is collective.

    It is as the user says, or else as many as fit in memory, in slabs of about one size.

    Parameters
    ----------
    problem : Problem
        The problem.
    size : Size
        The size of the spatial mesh.
    time_comm : TimeCommunicator
        The ranks of the run, in their time groups.
    """
    layers = problem.layers
    comm = time_comm.world
    if problem.adapt:
        return layers
    if problem.time is None or problem.time.slab_layers is not None:
        return min(layers, int(getattr(problem.time, "slab_layers", 0)))
    room = max(SHARE * available(comm), 1.1 * fixed_bytes(problem, size, time_comm))  # Thinner slabs gain nothing.
    preset = problem.solver.preset

    def is_too_many(count: int) -> bool:
        need = needed(problem, size, count, time_comm, "amg" if preset == "auto" else preset)  # `auto` may need that.
        need += BASIS_BYTES * count_unknowns(problem, size, count) * (preset == "waveform")
        if count == layers and time_comm.count == 1:
            storing = STORING_BYTES * (size.dimension + 2) * count_unknowns(problem, size, count)
            need = max(need, fixed_bytes(problem, size, time_comm) + storing)
        return need > room or not can_number(problem, size, count, comm.size, time_comm.count)

    most = max(bisect_left(range(1, layers + 1), True, key=is_too_many), 1)
    return max(math.ceil(layers / math.ceil(layers / most)), min(time_comm.count, layers))


def require_room(problem: Problem, size: Size, layers: int, time_comm: TimeCommunicator) -> None:
    """Refuse slabs that do not fit in memory, or that PETSc cannot number. This is collective.

    Parameters
    ----------
    problem : Problem
        The problem.
    size : Size
        The size of the spatial mesh.
    layers : int
        The number of layers in a slab, which is 0 in a steady problem.
    time_comm : TimeCommunicator
        The ranks of the run, in their time groups.
    """
    comm = time_comm.world
    require_indices(problem, size, layers, comm.size, time_comm.count)
    need = needed(problem, size, layers, time_comm)
    room = available(time_comm.world)
    if need > DOUBT * room:
        what = f"{count_unknowns(problem, size, layers):,} unknowns" + " in a slab" * (layers < problem.layers)
        amounts = f"need about {need / 1e9:.3g} GB of memory, and there are {room / 1e9:.3g} GB"
        hint = smaller(layers)
        if comm.size * RANK_BYTES > room:
            hint = f"each rank takes {RANK_BYTES / 1e9:.2g} GB by itself" + ", so use fewer ranks" * (comm.size > 1)
        raise InputError(f"{what} {amounts}: {hint}, or ask for more memory or more machines", "mesh")


def require_room_to_read(problem: Problem, time_comm: TimeCommunicator) -> None:
    """Refuse a Gmsh file that does not fit on the node of a rank that reads it. This is collective.

    The first rank of each time group reads the whole file, so the memory of the other nodes is of no use.

    Parameters
    ----------
    problem : Problem
        The problem.
    time_comm : TimeCommunicator
        The ranks.
    """
    if not isinstance(problem.mesh, MeshFile):
        return
    path = problem.path(problem.mesh.file)
    size = 0
    if time_comm.world.rank == 0:
        with suppress(OSError, InputError):  # Reading it says more.
            size = 0 if is_checkpoint(path) else path.stat().st_size
    need = RANK_BYTES + FILE_BYTES * time_comm.world.bcast(size)
    room = share_of_a_node(time_comm.world, is_counted=time_comm.space.rank == 0, kept=RANK_BYTES)
    if need > DOUBT * max(room, RANK_BYTES):
        amounts = f"needs about {need / 1e9:.3g} GB to read it, and its node has {max(room, 0) / 1e9:.3g} GB for it"
        hint = "give a coarser mesh and mesh.refine, or the mesh as a checkpoint, which all ranks read together"
        raise InputError(f"the first rank of each time group {amounts}: {hint}", "mesh.file")


def adapted_bytes(problem: Problem, dimension: int) -> float:
    """Return an estimate of the peak memory for each unknown of an adapted mesh, in bytes.

    Parameters
    ----------
    problem : Problem
        The problem.
    dimension : int
        The dimension of the adapted mesh, which includes time unless the problem is steady.
    """
    index = dimension - 1
    degree = int(problem.scheme.degree)
    cells = math.factorial(dimension) / degree**dimension
    return (
        ROW_BYTES
        + ENTRY_BYTES * FILL[index] * NEIGHBOURS[index][degree - 1]
        + ADAPTED_BYTES[index] * cells
        + SMOOTHER_BYTES * (dimension == 2)
    )


def most_adapted(problem: Problem, dimension: int, comm: MPI.Comm) -> int:
    """Return the largest number of unknowns of an adapted mesh that there is room for. This is collective.

    Parameters
    ----------
    problem : Problem
        The problem.
    dimension : int
        The dimension of the adapted mesh, which includes time unless the problem is steady.
    comm : mpi4py.MPI.Comm
        All ranks of the run.
    """
    cells = math.factorial(dimension) / problem.scheme.degree**dimension
    spare = max(SHARE * available(comm) - comm.size * RANK_BYTES, 0)
    return int(min(spare / adapted_bytes(problem, dimension), most_cells(dimension, comm.size) / max(cells, 1)))


def factor_fits(problem: Problem, size: Size, layers: int, comm: MPI.Comm) -> bool:
    """Return whether the LU factors of a slab are likely to fit in memory. This is collective.

    Parameters
    ----------
    problem : Problem
        The problem.
    size : Size
        The size of the spatial mesh.
    layers : int
        The number of layers in a slab, which is 0 in a steady problem.
    comm : mpi4py.MPI.Comm
        All ranks of the run.
    """
    return _factor_bytes(problem, size, layers) < available(comm)


def layer_factor_fits(count: int, size: Size, comm: MPI.Comm) -> bool:
    """Return whether the LU factors of one layer are likely to fit beside a swept slab. This is collective.

    Parameters
    ----------
    count : int
        The number of a layer's unknowns at each spatial node.
    size : Size
        The size of the spatial mesh.
    comm : mpi4py.MPI.Comm
        All ranks of the run.
    """
    separator = count * size.nodes ** (1 - 1 / size.dimension)
    return _fill_bytes(count * size.nodes, separator) < (1 - SHARE) * available(comm)


def release(comm: MPI.Comm, *, meshes: bool) -> None:
    """Free what the last slab has left. This is collective, since PETSc frees its objects only so.

    Parameters
    ----------
    comm : mpi4py.MPI.Comm
        The ranks that shared the slab.
    meshes : bool
        Whether to run a full garbage collection. Meshes need that, since they sit in reference cycles.
    """
    gc.collect(2 if meshes else 1)
    PETSc.garbage_cleanup(comm)


def fixed_bytes(problem: Problem, size: Size, time_comm: TimeCommunicator) -> float:
    """Return the bytes that all ranks need together, whatever the size of the slabs.

    Parameters
    ----------
    problem : Problem
        The problem.
    size : Size
        The size of the spatial mesh.
    time_comm : TimeCommunicator
        The ranks of the run, in their time groups.
    """
    meshes = time_comm.count * size.cells * CELL_BYTES[size.dimension - 1]
    return time_comm.world.size * (RANK_BYTES + LAYER_BYTES * problem.layers) + meshes


def _is_matrix_free(problem: Problem, preset: str) -> bool:
    return preset in ("auto", "waveform") and problem.is_tensor_product


def _factor_bytes(problem: Problem, size: Size, layers: int) -> float:
    unknowns = count_unknowns(problem, size, layers)
    dimension = size.dimension + (layers > 0)
    return _fill_bytes(unknowns, min(unknowns ** (1 - 1 / dimension), size.nodes))


def _fill_bytes(unknowns: int, separator: float) -> float:
    """Return a bound on the bytes of LU factors. Nested dissection fills the square of a separator."""
    return 8 * (30 * separator**2 + 300 * unknowns)
