"""M_x and A_x of EAFE from degree 2."""

from __future__ import annotations

import firedrake as fd
import numpy as np
import ufl
from numpy.typing import NDArray
from ufl.classes import Zero

from st_solvers.linalg.spatial_matrices import SpatialMatrices
from st_solvers.mesh import TimeGrid
from st_solvers.model import Model, refuse_non_finite
from st_solvers.runtime import parallel
from st_solvers.runtime.caching import Latest
from st_solvers.runtime.compat import get_assembler
from st_solvers.schemes.eafe.higher.element import Transport
from st_solvers.schemes.eafe.higher.stability import is_stable_throughout, verdict
from st_solvers.schemes.eafe.outflow import outflow, outflow_form
from st_solvers.schemes.spatial import Linearization, SpatialScheme
from st_solvers.spaces import nodes_of


class HighOrderEAFE(SpatialScheme):
    """The edge-averaged scheme of degree 2 or more, with a consistent mass and nothing lumped."""

    def __init__(self, model: Model, degree: int) -> None:
        super().__init__(model, degree)
        self._mass = Latest[tuple[NDArray, NDArray, NDArray[np.float64]]]()
        self._autonomous = Latest[Linearization]()
        self._assembler = Latest[_Assembler]()

    def linearize(self, grid: TimeGrid, times: NDArray[np.float64]) -> Linearization:
        """Return M_x, and A_x at these times. They are an earlier slab's if the coefficients have not changed."""
        if not self.model.is_autonomous:
            return self._linearize(grid, times)
        linear = self._autonomous.get(self.model.operator_state, lambda: self._linearize(grid, times[:1]))
        if not self.model.variables.is_reused:
            self._assembler.clear()  # Free its matrix and its samples, to make room for the solver.
        return linear

    def _linearize(self, grid: TimeGrid, times: NDArray[np.float64]) -> Linearization:
        model = self.model
        domain = model.domain
        repair = model.problem.scheme.repair
        assembler = self._assembler.get(None, lambda: _Assembler(model, self.degree))
        transport = assembler.transport
        starts, columns, mass = self._mass.get(model.state(model.capacity), assembler.mass)
        matrices = SpatialMatrices(self.nodes, starts, columns, mass[None], np.zeros((len(times), len(mass))))
        transport.reset_risk()
        for time, values in zip(times, matrices.transport, strict=True):
            model.variables.set_time(time, model.operator_dependencies)
            if parallel.global_any(domain.comm, not transport.sample()):
                refuse_non_finite(model, grid)  # The kernel may turn a NaN into a number.
            is_safe = grid.steady and is_stable_throughout(domain, self.degree, *transport.means)
            assembler.add_transport(values, "none" if is_safe and repair == "stable" else repair)

        capacity = model.integrals.load_vector(model.capacity, {}, times, self.degree)
        sink = model.integrals.load_vector(model.reaction, model.transfers, times, self.degree)
        sink = sink + outflow(model, model.velocity, self.degree, times)
        return Linearization(matrices, capacity, sink, verdict(transport.risk * (not is_safe), repair, domain))


class _Assembler:
    """The sparsity pattern of M_x and A_x, and the kernels that fill it."""

    def __init__(self, model: Model, degree: int) -> None:
        integrals = model.integrals
        space = nodes_of(model.domain, degree).space
        dx = integrals.dx(integrals.rule(degree))
        product = fd.TrialFunction(space) * fd.TestFunction(space)
        self._mass = get_assembler(model.capacity * product * dx, mat_type="aij", options_prefix="")
        self._matrix = self._mass.allocate()
        self.transport = Transport(model, degree)
        # Reaction, Robin walls and the flow take mass out.
        transfers = {index: rate for index, rate in model.transfers.items() if not isinstance(rate, Zero)}
        sinks: list[ufl.Form] = [model.reaction * product * dx]
        if transfers:
            sinks.append(integrals.sides.integral(transfers, product, integrals.rule(degree, on_facets=True)))
        if any(condition.open for condition in model.conditions.values()):
            sinks.append(outflow_form(model, model.velocity, degree, product))
        self._sinks = [get_assembler(form, mat_type="aij") for form in sinks if form.arguments()]

    def mass(self) -> tuple[NDArray, NDArray, NDArray[np.float64]]:
        """Return M_x in CSR form."""
        return self._mass.assemble(tensor=self._matrix).petscmat.getValuesCSR()

    def add_transport(self, values: NDArray[np.float64], repair: str) -> None:
        """Add the entries of A_x, for the coefficients that were last sampled, to the values."""
        self._matrix.M.zero()
        self.transport.add_to(self._matrix, repair)
        values += self._matrix.petscmat.getValuesCSR()[2]
        for assembler in self._sinks:
            values += assembler.assemble(tensor=self._matrix).petscmat.getValuesCSR()[2]
