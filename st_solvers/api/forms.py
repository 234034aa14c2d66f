"""The discrete problem without its solve, for use in other programs."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc
from mpi4py import MPI

from st_solvers.driver.discretization import Discretization
from st_solvers.driver.discretize import communicator, discretize, preview, time_communicator
from st_solvers.driver.driver import settled
from st_solvers.linalg.assembled_system import Eliminated
from st_solvers.problem import Problem
from st_solvers.problem.combinations import refuse_adapt, refuse_newton
from st_solvers.runtime.exceptions import error_context
from st_solvers.schemes import dirichlet
from st_solvers.schemes.sd import StreamlineDiffusionForm
from st_solvers.spaces import SpaceTimeFunction


class LinearSystem(NamedTuple):
    """The system ``matrix`` u = ``rhs``, for the nodal values u of a function.

    Attributes
    ----------
    matrix : petsc4py.PETSc.Mat
        The matrix. The row of an initial or a Dirichlet node has only a diagonal entry, and its column is eliminated.
    rhs : petsc4py.PETSc.Vec
        The right-hand side.
    space : firedrake.FunctionSpace
        The space of the function.
    """

    matrix: PETSc.Mat
    rhs: PETSc.Vec
    space: fd.FunctionSpace


def assemble(problem: Problem, *, comm: MPI.Comm | None = None) -> LinearSystem:
    """Assemble the linear system of the problem's scheme for the whole run.

    Parameters
    ----------
    problem : Problem
        The problem. It must be one linear equation, and not be adaptive.
    comm : mpi4py.MPI.Comm, optional
        The ranks. By default they are those of the problem's Firedrake mesh, or else all.

    Returns
    -------
    LinearSystem
        The PETSc ``matrix`` and ``rhs``, and the function ``space`` of their unknowns.
    """
    comm = communicator(problem, comm)
    with error_context(file=problem.file):
        refuse_newton(problem, "`assemble`")
        discretization = _whole_run(problem, comm, "`assemble`")
        space = discretization.space
        form = discretization.form
        form.bind(space)
        u = form.initial_guess()
        operator = form.jacobian(u)
        matrix = operator.nodal_matrix()
    load = -form.residual(SpaceTimeFunction(space, np.zeros(space.shape)))
    below = operator.block().from_below(u.initial)
    load[:, 1 : 1 + below.shape[1]] += below
    layout = space.layout
    constrained = layout.flat(operator.constrained() | space.constrained(fixed=np.zeros(len(load), dtype=bool)))
    values = layout.flat(form.nodal(u).values)
    eliminated = Eliminated(matrix, constrained, np.zeros_like(constrained), comm)
    matrix.scale(eliminated.unit)
    rhs = matrix.createVecLeft()
    rhs.array_w[:] = np.where(constrained, eliminated.unit * values, eliminated.rhs(layout.flat(load), values))
    return LinearSystem(matrix, rhs, layout.function_space)


def sd_forms(problem: Problem, *, comm: MPI.Comm | None = None) -> tuple[ufl.Form, ufl.Form, fd.DirichletBC]:
    """Return streamline diffusion in UFL, ready for ``firedrake.solve(a == L, u, bcs=bc)``.

    Parameters
    ----------
    problem : Problem
        The problem, whatever its ``scheme.method``. It must be one linear equation, and not be adaptive.
    comm : mpi4py.MPI.Comm, optional
        The ranks. By default they are those of the problem's Firedrake mesh, or else all.

    Returns
    -------
    a : ufl.Form
        The bilinear form.
    L : ufl.Form
        The linear form.
    bc : firedrake.DirichletBC
        The initial and the Dirichlet values.
    """
    comm = communicator(problem, comm)
    with error_context(file=problem.file):
        refuse_newton(problem, "`sd_forms`")
        as_sd = replace(problem, scheme=replace(problem.scheme, method="sd"))
        discretization = _whole_run(as_sd, comm, "`sd_forms`")
        form = discretization.form
        assert isinstance(form, StreamlineDiffusionForm)
        cells = discretization.cells.on(discretization.space)
        a, load, _ = form.forms(cells)
        if not load.arguments():  # UFL forgets the space of a form that is zero.
            load = fd.Constant(0.0) * fd.TestFunction(cells.function_space) * fd.dx
        return a, load, dirichlet.boundary_condition(cells)


def _whole_run(problem: Problem, comm: MPI.Comm, caller: str) -> Discretization:
    refuse_adapt(problem, caller)
    problem = settled(problem, comm)
    discretization = discretize(problem, time_communicator(problem, comm, 1), slab_layers=problem.layers)
    preview(discretization)
    return discretization
