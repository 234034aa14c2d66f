"""The discrete problem without its solve: for the driver, and for use in other programs."""

from __future__ import annotations

from typing import NamedTuple

import firedrake as fd
import ufl
from firedrake.petsc import PETSc
from mpi4py import MPI

from .. import memory
from ..coefficients import Data, require_signs
from ..exceptions import InputError, blame
from ..mesh import Domain, Points, Size, Slab, Source
from ..problem import Box, MeshFile, Problem
from ..problem.validation import validate
from ..schemes import SCHEMES, System, eafe, sd
from ..schemes.cells import cells_of
from ..schemes.dirichlet import dirichlet


class Discrete(NamedTuple):
    """A problem on its mesh."""

    data: Data
    slab: Slab
    probes: Points
    size: Size
    warnings: list[str]


class LinearSystem(NamedTuple):
    """`matrix` u = `rhs`, for the nodal values u of a function in `space`."""

    matrix: PETSc.Mat
    rhs: PETSc.Vec
    space: fd.FunctionSpace


def communicator(problem: Problem, comm: MPI.Comm | None) -> MPI.Comm:
    """The ranks that solve the problem: those of its mesh, if it brings one."""
    if not isinstance(problem, Problem):
        raise InputError("give a st_solvers.Problem; st_solvers.load reads one from a file", "problem")
    if isinstance(problem.mesh, Box | MeshFile):
        return MPI.COMM_WORLD if comm is None else comm
    if comm is not None and MPI.Comm.Compare(comm, problem.mesh.comm) not in (MPI.IDENT, MPI.CONGRUENT):
        raise InputError("the mesh lives on other ranks: build it on this communicator, or leave comm out", "comm")
    return problem.mesh.comm


def mesh_source(problem: Problem, comm: MPI.Comm) -> Source:
    """Read the mesh's file, if it has one, and check the problem against its dimension."""
    source = Source(problem, comm)
    if problem.dimension is None:
        validate(problem, source.size().dimension)
    return source


def discretize(problem: Problem, comm: MPI.Comm) -> Discrete:
    """The problem's coefficients and its space-time mesh, if there is room for them."""
    source = mesh_source(problem, comm)
    size = source.size()
    memory.require_room(problem, size, memory.count_unknowns(problem, size), comm)
    domain = Domain(source.build(), source.names, problem)
    slab = Slab(domain, problem.levels(), int(problem.scheme.degree), split=problem.scheme.mesh == "simplicial")
    return lay_out(problem, source, slab)


def lay_out(problem: Problem, source: Source, slab: Slab) -> Discrete:
    """Put the problem's data on a slab, and refuse what cannot be solved."""
    places = [[problem.number(value) for value in probe[: slab.domain.dimension]] for probe in problem.output.probes]
    probes = Points(slab.domain, places).require_found("output.probes[{}]")
    data = Data(problem, slab.domain)
    require_signs(data, slab)
    if slab.steady:
        eafe.require_unique(data, slab)
    elif (problem.scheme.method, problem.scheme.mesh) == ("eafe", "simplicial"):
        eafe.simplicial.require_diffusion(data, slab)
    return Discrete(data, slab, probes, source.size(), source.warnings)


def assemble(problem: Problem, *, comm: MPI.Comm | None = None) -> LinearSystem:
    """The linear system of the problem's scheme: its `matrix`, its `rhs` and the function `space`."""
    comm = communicator(problem, comm)
    with blame(file=problem.file):
        data, slab, *_ = discretize(problem, comm)
        system = System(SCHEMES[problem.scheme.method](data, slab), data, slab)
    return LinearSystem(system.matrix, system.rhs, system.space)


def sd_forms(problem: Problem, *, comm: MPI.Comm | None = None) -> tuple[ufl.Form, ufl.Form, fd.DirichletBC]:
    """Streamline diffusion's a, L and boundary condition, ready for `firedrake.solve(a == L, u, bcs=bc)`."""
    comm = communicator(problem, comm)
    with blame(file=problem.file):
        data, slab, *_ = discretize(problem, comm)
        a, load, _ = sd.forms(cells := cells_of(data, slab))
        if not load.arguments():  # UFL forgets the space of a form that is zero
            load = fd.Constant(0.0) * fd.TestFunction(cells.space) * fd.dx
        return a, load, dirichlet(data, slab).condition()
