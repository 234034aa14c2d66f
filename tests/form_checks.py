"""What holds for every slab form, on any ranks. As a program, it checks that under MPI."""

import sys
from dataclasses import replace

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

import st_solvers as st
from simulation_cases import CASES, CHANGES
from st_solvers.driver.discretize import discretize
from st_solvers.runtime.time_communicator import TimeCommunicator
from st_solvers.spaces import SpaceTimeFunction
from support import TIGHT, figures


def case(name, **scheme):
    given = CASES[name]().with_parameters(CHANGES[1] | CHANGES[2])
    return replace(given, scheme=replace(given.scheme, **scheme))


def bound(given, groups=1):
    """The form on the whole run, and a function with its given values."""
    time_comm = TimeCommunicator(MPI.COMM_WORLD, groups)
    discretization = discretize(given, time_comm, slab_layers=given.layers)
    form = discretization.form
    form.bind(next(discretization.space.slabs(given.layers, time_comm)))
    return form, form.initial_guess()


def check_derivative(form, u):
    """The shell is the residual's derivative, and its transpose is its transpose."""
    space = u.space
    shell = form.jacobian(u).as_shell()
    x, y, product = (space.create_vector() for _ in range(3))
    random = np.random.default_rng(MPI.COMM_WORLD.rank)
    x.array[:], y.array[:] = random.normal(size=(2, x.local_size))
    step = np.zeros(space.shape)
    step[:, space.owned] = x.array.reshape(step[:, space.owned].shape)
    change = form.residual(SpaceTimeFunction(space, u.values + 293 + step))
    change -= form.residual(SpaceTimeFunction(space, u.values + 293))
    shell.mult(x, product)
    np.testing.assert_allclose(change[:, space.owned].ravel(), product.array, atol=1e-11 * product.norm())
    forward = product.dot(y)
    shell.multTranspose(y, product)
    np.testing.assert_allclose(product.dot(x), forward, rtol=1e-10)


def newton(form, u):
    """Solve with PETSc's SNES from the residual and the shell alone. Returns the mass at the end."""
    space = u.space
    operator = form.jacobian(u)
    shell = operator.as_shell()
    free = ~operator.constrained(space.owned, at_bottom=not space.time_comm.has_below).ravel()

    def function_of(x):
        values = u.values.copy()
        values[:, space.owned] += (free * x.array_r).reshape(values[:, space.owned].shape)
        return SpaceTimeFunction(space, values)

    def residual(_, x, out):
        out.array[:] = np.where(free, form.residual(function_of(x))[:, space.owned].ravel(), x.array_r)

    class Jacobian:
        def mult(self, _, x, y):
            masked = x.copy()
            masked.array[:] *= free
            shell.mult(masked, y)
            y.array[:] = np.where(free, y.array, x.array_r)

    snes = PETSc.SNES().create(shell.comm)
    snes.setFunction(residual, space.create_vector())
    snes.setJacobian(lambda *_: None, PETSc.Mat().createPython(shell.sizes, Jacobian(), comm=shell.comm).setUp())
    snes.ksp.pc.setType("none")
    snes.ksp.setGMRESRestart(400)
    snes.ksp.setTolerances(rtol=1e-13)
    x = space.create_vector()
    snes.solve(None, x)
    assert (snes.reason > 0, snes.its) == (True, 1)
    mass = form.terms.capacity[:, -1] @ function_of(x).values[:, -1]
    return MPI.COMM_WORLD.allreduce(0 if space.time_comm.has_above else mass)


def check_form(given, groups=1):
    form, u = bound(given, groups)
    check_derivative(form, u)
    expected = st.solve(given, solver_parameters=TIGHT, time_ranks=groups).report["mass"]["final"]
    np.testing.assert_allclose(newton(form, u), expected, rtol=1e-8)


def check_simulation(name, groups):
    simulation = st.Simulation(CASES[name](), solver_parameters=TIGHT, time_ranks=groups)
    for changes in [{}, *CHANGES]:
        alone = st.solve(CASES[name]().with_parameters(changes), solver_parameters=TIGHT, comm=MPI.COMM_SELF)
        np.testing.assert_allclose(figures(simulation.solve(changes).report), figures(alone.report), 1e-8, 1e-9)


if __name__ == "__main__":
    for groups in (1, MPI.COMM_WORLD.size):
        for given in (case("eafe", epsilon=0.05), case("eafe, degree 2"), case("sd")):
            check_form(given, groups)
        for name in ("auto", "eafe, in slabs", "sd"):
            check_simulation(name, groups)
    sys.stdout.write("checked\n")
