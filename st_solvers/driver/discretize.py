"""From a problem and its ranks to its discretization."""

from __future__ import annotations

import zlib

import numpy as np
from mpi4py import MPI

from st_solvers.diagnostics.values import locate_probes
from st_solvers.driver import memory
from st_solvers.driver.discretization import Discretization
from st_solvers.driver.variants import geometry_of, methods_of
from st_solvers.mesh import Domain, MeshSource, TimeGrid
from st_solvers.model import SchemeRules, build_model
from st_solvers.problem import Box, MeshFile, Problem
from st_solvers.problem.division import require_layers, require_time_ranks
from st_solvers.problem.validation import validate
from st_solvers.runtime import parallel
from st_solvers.runtime.exceptions import InputError
from st_solvers.runtime.time_communicator import TimeCommunicator
from st_solvers.schemes import dirichlet

#: Before a run of several slabs, the data are looked at in so many layers, so that a mistake need not wait its turn.
PREVIEW = 24


def communicator(problem: Problem, comm: MPI.Comm | None, time_ranks: int = 1) -> MPI.Comm:
    """Return the ranks that solve a problem: those of its mesh, if it brings one and time is not divided.

    Parameters
    ----------
    problem : Problem
        The problem.
    comm : mpi4py.MPI.Comm or None
        The ranks that the user has asked for, if any.
    time_ranks : int, optional
        The number of groups of ranks that divide the time.
    """
    if not isinstance(problem, Problem):
        raise InputError("give a st_solvers.Problem; st_solvers.load reads one from a file", "problem")
    if isinstance(problem.mesh, Box | MeshFile) or time_ranks != 1:
        return MPI.COMM_WORLD if comm is None else comm
    if comm is not None and not _lives_on(problem, comm):
        raise InputError("the mesh lives on other ranks: build it on this communicator, or leave comm out", "comm")
    return problem.mesh.comm


def time_communicator(problem: Problem, comm: MPI.Comm, time_ranks: int) -> TimeCommunicator:
    """Divide the ranks into time groups, or raise `InputError` if the problem does not allow it.

    Parameters
    ----------
    problem : Problem
        The problem.
    comm : mpi4py.MPI.Comm
        All ranks of the run.
    time_ranks : int
        The number of groups of ranks that divide the time.
    """
    require_time_ranks(problem, time_ranks, comm.size)
    time_comm = TimeCommunicator(comm, int(time_ranks))
    if parallel.global_any(comm, not _lives_on(problem, time_comm.space)):
        hint = f"build it on the `comm` of firedrake.Ensemble(comm, {time_comm.space.size})"
        raise InputError(f"each time group needs a copy of the mesh on its own ranks: {hint}", "mesh")
    return time_comm


def mesh_source(problem: Problem, comm: MPI.Comm) -> MeshSource:
    """Read the mesh's file, if it has one, and check the problem against its dimension.

    Parameters
    ----------
    problem : Problem
        The problem.
    comm : mpi4py.MPI.Comm
        The ranks that are to share the mesh.
    """
    source = MeshSource(problem, comm)
    require_dimension(problem, source)
    return source


def require_dimension(problem: Problem, source: MeshSource) -> None:
    """Check a problem against the dimension of its mesh, if only the file could tell that.

    Parameters
    ----------
    problem : Problem
        The problem.
    source : MeshSource
        The problem's mesh, as it has been read.
    """
    if problem.dimension is None:
        validate(problem, source.size().dimension)


def discretize(
    problem: Problem,
    time_comm: TimeCommunicator,
    *,
    slab_layers: int | None = None,
    source: MeshSource | None = None,
    is_reused: bool = False,
) -> Discretization:
    """Build a problem's mesh and its model, if there is room for a slab.

    Parameters
    ----------
    problem : Problem
        The problem.
    time_comm : TimeCommunicator
        The ranks.
    slab_layers : int, optional
        The number of layers to solve at once; by default as the problem says, or as many as fit in memory.
    source : MeshSource, optional
        The problem's mesh, if it has been read already.
    is_reused : bool, optional
        Whether it will serve other values of the parameters.
    """
    if source is None:
        memory.require_room_to_read(problem, time_comm)
        with time_comm.together():
            source = mesh_source(problem, time_comm.space)
    size = source.size()
    if slab_layers is None:
        slab_layers = memory.slab_layers(problem, size, time_comm)
    require_layers(time_comm.count, slab_layers)
    memory.require_room(problem, size, slab_layers, time_comm)
    domain = source.domain(problem, groups=time_comm.time)
    if time_comm.count > 1:
        _require_same_partition(domain, time_comm)
    grid = TimeGrid(problem.levels(), problem.time_degree)
    return lay_out(problem, source, domain, grid, slab_layers, time_comm, is_reused=is_reused)


def lay_out(
    problem: Problem,
    source: MeshSource,
    domain: Domain,
    grid: TimeGrid,
    slab_layers: int,
    time_comm: TimeCommunicator,
    *,
    is_reused: bool = False,
    degree: int | None = None,
) -> Discretization:
    """Return the discretization of a problem on a domain that has been built already.

    Parameters
    ----------
    problem : Problem
        The problem.
    source : MeshSource
        The mesh's source, which gives its size and its warnings.
    domain : Domain
        The spatial mesh that the source has built.
    grid : TimeGrid
        The time levels of the whole run.
    slab_layers : int
        The number of layers to solve at once.
    time_comm : TimeCommunicator
        The ranks of the run, in their time groups.
    is_reused : bool, optional
        Whether it will serve other values of the parameters.
    degree : int, optional
        The degree in space; by default the problem's.
    """
    degree = degree or int(problem.scheme.degree)
    geometry = geometry_of(problem, domain)
    warnings = list(source.warnings)
    if slab_layers < problem.layers and not (problem.is_causal or getattr(problem.time, "slab_layers", None)):
        warnings.append(
            f"to fit in memory the run is cut into slabs of {slab_layers} layer(s). With this scheme that changes u "
            "within its discretization error: set time.slab_layers to get the same u on every machine"
        )
    methods = methods_of(problem)
    rules = SchemeRules(
        grid=grid,
        degree=degree,
        lumped=degree == 1 and any(method.lumped for method in methods),
        galerkin_in_time=methods[0].galerkin_in_time or geometry.simplicial,
        drops_first_level=methods[0].galerkin_in_time and not domain.motion,
        strict=problem.scheme.method in ("auto", "supg"),
    )
    return Discretization(
        geometry=geometry,
        methods=methods,
        space=geometry.space(geometry.mesh(domain, grid), degree),
        probes=locate_probes(problem, domain),
        model=build_model(problem, domain, rules=None if problem.adapt else rules, is_reused=is_reused),
        size=source.size(),
        slab_layers=slab_layers,
        time_comm=time_comm,
        warnings=warnings,
    )


def preview(discretization: Discretization) -> None:
    """Refuse what cannot be solved, as far as that shows before the first slab. A run in parts checks each part too.

    Parameters
    ----------
    discretization : Discretization
        The problem on its own mesh.
    """
    space = discretization.space
    if discretization.slab_layers < len(space.grid.steps):
        space = space.thinned(min(PREVIEW, 8 * discretization.slab_layers))
        discretization.require_solvable(space.grid)
        initial = dirichlet.initial_values(discretization.model, space)
        dirichlet.boundary_values(discretization.model, space, initial, np.ones(space.grid.degree))
    elif discretization.time_comm.count == 1:
        discretization.require_solvable(space.grid)


def _lives_on(problem: Problem, comm: MPI.Comm) -> bool:
    mesh = problem.mesh
    return isinstance(mesh, Box | MeshFile) or MPI.Comm.Compare(comm, mesh.comm) in (MPI.IDENT, MPI.CONGRUENT)


def _require_same_partition(domain: Domain, time_comm: TimeCommunicator) -> None:
    digests = time_comm.gather(zlib.crc32(domain.numbered_vertices()[1]) ^ zlib.crc32(domain.own_corners))
    if parallel.global_any(time_comm.world, len(set(digests)) > 1):
        hint = 'build it alike in each, with distribution_parameters={"partitioner_type": "simple"}; or give a MeshFile'
        raise InputError(f"the mesh or its division differs between two time groups: {hint}", "--time-ranks")
