"""The discrete problem without its solve: for the driver, and for use in other programs."""

from __future__ import annotations

import zlib
from typing import NamedTuple

import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc
from mpi4py import MPI
from numpy.typing import NDArray

from st_solvers.coefficients import Data, require_signs
from st_solvers.driver import memory
from st_solvers.linalg.system import Eliminated
from st_solvers.mesh import Points, Size, Slab, Source
from st_solvers.problem import Box, MeshFile, Problem
from st_solvers.problem.combinations import refuse_adapt
from st_solvers.problem.division import require_layers, require_time_ranks
from st_solvers.problem.validation import validate
from st_solvers.runtime import parallel
from st_solvers.runtime.exceptions import InputError, error_context
from st_solvers.runtime.time_communicator import TimeCommunicator
from st_solvers.schemes import SCHEMES, Equations, dirichlet, eafe, sd
from st_solvers.schemes.cells import cells_of
from st_solvers.schemes.eafe.nodal import nodal_matrix
from st_solvers.schemes.eafe.tensor import Tensor

#: Before a run of several slabs, the data are looked at in so many layers, so that a mistake need not wait its turn.
PREVIEW = 24


class Discrete(NamedTuple):
    """A problem on its mesh."""

    data: Data
    #: Of the whole run.
    slab: Slab
    probes: Points
    size: Size
    warnings: list[str]
    #: The layers that are solved at once.
    slab_layers: int
    time_comm: TimeCommunicator

    @property
    def slabs(self) -> int:
        """How many it takes."""
        return memory.count_slabs(self.data.problem, self.slab_layers)

    @property
    def is_in_parts(self) -> bool:
        """Whether no rank ever has all layers."""
        return self.slabs > 1 or self.time_comm.count > 1


class LinearSystem(NamedTuple):
    """`matrix` u = `rhs`, for the nodal values u of a function in `space`."""

    matrix: PETSc.Mat
    rhs: PETSc.Vec
    space: fd.FunctionSpace


def communicator(problem: Problem, comm: MPI.Comm | None, time_ranks: int = 1) -> MPI.Comm:
    """The ranks that solve the problem: those of its mesh, if it brings one and time is not divided."""
    if not isinstance(problem, Problem):
        raise InputError("give a st_solvers.Problem; st_solvers.load reads one from a file", "problem")
    if isinstance(problem.mesh, Box | MeshFile) or time_ranks != 1:
        return MPI.COMM_WORLD if comm is None else comm
    if comm is not None and not _lives_on(problem, comm):
        raise InputError("the mesh lives on other ranks: build it on this communicator, or leave comm out", "comm")
    return problem.mesh.comm


def mesh_source(problem: Problem, comm: MPI.Comm) -> Source:
    """Read the mesh's file, if it has one, and check the problem against its dimension."""
    source = Source(problem, comm)
    if problem.dimension is None:
        validate(problem, source.size().dimension)
    return source


def team_of(problem: Problem, comm: MPI.Comm, time_ranks: int) -> TimeCommunicator:
    """The ranks, in so many groups."""
    require_time_ranks(problem, time_ranks, comm.size)
    time_comm = TimeCommunicator(comm, int(time_ranks))
    if parallel.global_any(comm, not _lives_on(problem, time_comm.space)):
        hint = f"build it on the `comm` of firedrake.Ensemble(comm, {time_comm.space.size})"
        raise InputError(f"each time group needs a copy of the mesh on its own ranks: {hint}", "mesh")
    return time_comm


def _lives_on(problem: Problem, comm: MPI.Comm) -> bool:
    mesh = problem.mesh
    return isinstance(mesh, Box | MeshFile) or MPI.Comm.Compare(comm, mesh.comm) in (MPI.IDENT, MPI.CONGRUENT)


def discretize(
    problem: Problem, comm: MPI.Comm, *, in_slabs: bool = False, layers: int | None = None, time_ranks: int = 1
) -> Discrete:
    """The problem's coefficients and its space-time mesh, if there is room for all of it, or for one slab."""
    time_comm = team_of(problem, comm, time_ranks)
    with time_comm.together():
        source = mesh_source(problem, time_comm.space)
    size = source.size()
    if layers is None:
        layers = memory.slab_layers(problem, size, time_comm) if in_slabs else problem.layers
    require_layers(time_comm.count, layers)
    memory.require_room(problem, size, layers, time_comm)
    domain = source.domain()
    slab = Slab(domain, problem.levels(), int(problem.scheme.degree), split=problem.scheme.mesh == "simplicial")
    if time_comm.count > 1 and parallel.global_any(comm, len(set(time_comm.gather(zlib.crc32(slab.nodes.points)))) > 1):
        hint = "give each the same mesh, and a partitioner that is not random, such as -petscpartitioner_type parmetis"
        raise InputError(f"the mesh or its division differs between two time groups: {hint}", "--time-ranks")
    return lay_out(problem, source, slab, layers, time_comm)


def lay_out(problem: Problem, source: Source, slab: Slab, slab_layers: int, time_comm: TimeCommunicator) -> Discrete:
    """Put the problem's data on a slab, and refuse what cannot be solved."""
    places = [[problem.number(value) for value in probe[: slab.domain.dimension]] for probe in problem.output.probes]
    times = np.array([problem.number(probe[-1]) * bool(slab.domain.motion) for probe in problem.output.probes])
    for time in np.unique(times) if places else [0]:
        probes = Points(slab.domain, places, time).require_found("output.probes[{}]", times == time)
    data = Data(problem, slab.domain)
    warnings = list(source.warnings)
    if slab_layers >= len(slab.steps) and time_comm.count == 1:
        require_solvable(data, slab)
    elif slab_layers < len(slab.steps):
        require_solvable(data, preview := slab.thinned(min(PREVIEW, 8 * slab_layers)))
        dirichlet.given_values(data, Slab(slab.domain, preview.levels, slab.degree), np.ones(slab.degree))
    if slab_layers < problem.layers and not (problem.is_causal or getattr(problem.time, "slab_layers", None)):
        warnings.append(
            f"to fit in memory the run is cut into slabs of {slab_layers} layer(s). With this scheme that changes u "
            "within its discretization error: set time.slab_layers to get the same u on every machine"
        )
    return Discrete(data, slab, probes, source.size(), warnings, slab_layers, time_comm)


def require_solvable(data: Data, slab: Slab) -> None:
    """Refuse data that have no solution, or that the scheme cannot take, at the slab's times."""
    require_signs(data, slab)
    if slab.steady:
        eafe.require_unique(data, slab)
    elif (data.problem.scheme.method, data.problem.scheme.mesh) == ("eafe", "simplicial"):
        eafe.simplicial.require_diffusion(data, slab)


def equations_of(discrete: Discrete, slab: Slab, bottom: NDArray | None) -> tuple[Equations, NDArray[np.float64]]:
    """A slab's equations and its given values, or those of this group's part, which waits for no other group."""
    data = discrete.data
    if discrete.is_in_parts:
        require_solvable(data, slab)
    equations = SCHEMES[data.problem.scheme.method](data, slab)
    return equations, dirichlet.given_values(data, slab, equations.collocation, bottom)


def assemble(problem: Problem, *, comm: MPI.Comm | None = None) -> LinearSystem:
    """The linear system of the problem's scheme for the whole run: its `matrix`, its `rhs` and the function `space`."""
    comm = communicator(problem, comm)
    with error_context(file=problem.file):
        refuse_adapt(problem, "`assemble`")
        data, slab, *_ = discretize(problem, comm)
        equations = SCHEMES[problem.scheme.method](data, slab)
        values = dirichlet.given_values(data, slab, equations.collocation)
        load = np.array(equations.load)
        (block,) = equations.operator.blocks()
        if isinstance(equations.operator, Tensor):
            matrix = nodal_matrix(equations.operator, slab)
            load[:, 1 : 1 + slab.degree] += block.from_below(values[:, 0])
        else:
            matrix = block.matrix()
    given = slab.flat(dirichlet.is_given(slab))
    values = slab.flat(dirichlet.to_nodes(values, equations.collocation, slab))
    eliminated = Eliminated(matrix, given, np.zeros_like(given), comm)
    rhs = matrix.createVecLeft()
    matrix.scale(eliminated.unit)
    rhs.array_w[:] = np.where(given, eliminated.unit * values, eliminated.rhs(slab.flat(load), values))
    return LinearSystem(matrix, rhs, slab.space)


def sd_forms(problem: Problem, *, comm: MPI.Comm | None = None) -> tuple[ufl.Form, ufl.Form, fd.DirichletBC]:
    """Streamline diffusion's a, L and boundary condition, ready for `firedrake.solve(a == L, u, bcs=bc)`."""
    comm = communicator(problem, comm)
    with error_context(file=problem.file):
        refuse_adapt(problem, "`sd_forms`")
        data, slab, *_ = discretize(problem, comm)
        a, load, _ = sd.forms(cells := cells_of(data, slab))
        if not load.arguments():  # UFL forgets the space of a form that is zero
            load = fd.Constant(0.0) * fd.TestFunction(cells.space) * fd.dx
        return a, load, dirichlet.condition(data, slab)
