"""The discrete problem without its solve, for use in other programs."""

from __future__ import annotations

import firedrake as fd
import numpy as np
import ufl
from mpi4py import MPI

from .. import memory
from ..coefficients import Data, require_signs
from ..exceptions import InputError, blame
from ..mesh import Domain, Slab
from ..problem import Box, Problem
from ..schemes import SCHEMES, System, sd
from ..schemes.dirichlet import dirichlet


def communicator(problem: Problem, comm: MPI.Comm | None) -> MPI.Comm:
    """The ranks that solve the problem: those of its mesh, if it brings one."""
    if isinstance(problem.mesh, Box):
        return MPI.COMM_WORLD if comm is None else comm
    if comm is not None and MPI.Comm.Compare(comm, problem.mesh.comm) not in (MPI.IDENT, MPI.CONGRUENT):
        raise InputError("the mesh lives on other ranks: build it on this communicator, or leave comm out", "comm")
    return problem.mesh.comm


def discretize(problem: Problem, comm: MPI.Comm) -> tuple[Data, Slab]:
    """The problem's coefficients and its space-time mesh."""
    memory.require_room(problem, comm)
    domain = Domain(problem, comm)
    layers = problem.time.layers
    slab = Slab(domain, problem.number(problem.time.end) * (np.arange(layers + 1) / layers))
    data = Data(problem, domain)
    require_signs(data, slab)
    return data, slab


def assemble(problem: Problem, *, comm: MPI.Comm | None = None) -> System:
    """The linear system of the problem's scheme: its `matrix`, its `rhs` and the function `space`."""
    with blame(file=problem.file):
        data, slab = discretize(problem, communicator(problem, comm))
        return System(SCHEMES[problem.scheme.method](data, slab), data, slab)


def sd_forms(problem: Problem, *, comm: MPI.Comm | None = None) -> tuple[ufl.Form, ufl.Form, fd.DirichletBC]:
    """Streamline diffusion's a, L and boundary condition, ready for `firedrake.solve(a == L, u, bcs=bc)`."""
    with blame(file=problem.file):
        data, slab = discretize(problem, communicator(problem, comm))
        a, load, _ = sd.forms(data, slab)
        if not load.arguments():  # UFL forgets the space of a form that is zero
            load = fd.Constant(0.0) * fd.TestFunction(slab.space) * fd.dx
        return a, load, dirichlet(data, slab).condition()
