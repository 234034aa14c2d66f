"""M_x, and A_x at some times, on one pattern."""

from __future__ import annotations

import firedrake as fd
import numpy as np
import ufl
from firedrake.assemble import get_assembler
from numpy.typing import NDArray
from ufl.classes import Zero

from st_solvers.coefficients import Data, refuse_non_finite
from st_solvers.coefficients.sampling import rule_for
from st_solvers.mesh import Slab
from st_solvers.reuse import kept, once
from st_solvers.runtime import parallel
from st_solvers.schemes.eafe.higher.element import Transport
from st_solvers.schemes.eafe.higher.stability import Verdict, is_stable_throughout, verdict
from st_solvers.schemes.eafe.outflow import carried_out
from st_solvers.schemes.eafe.tensor import Rows


def matrices(data: Data, slab: Slab, times: NDArray[np.float64]) -> tuple[Rows, Verdict]:
    """The matrices, and how stable they are. They are an earlier slab's, if the coefficients do not change."""
    if not data.is_autonomous:
        return _assembler(slab.degree, data)(slab, times)
    return once(data, matrices, lambda: Assembler(slab.degree, data)(slab, times[:1]))


class Assembler:
    """Holds the pattern and the kernels."""

    def __init__(self, degree: int, data: Data) -> None:
        space = data.domain.nodes(degree).space
        dx = rule_for(degree, data).dx(data.domain.mesh)
        product = fd.TrialFunction(space) * fd.TestFunction(space)
        self._matrix = fd.assemble(data.capacity * product * dx, mat_type="aij", options_prefix="")
        self._mass = self._matrix.petscmat.getValuesCSR()
        self._data = data
        self._transport = Transport(data, degree)
        self._sinks = [get_assembler(form, mat_type="aij") for form in _sinks(data, degree, product)]

    def __call__(self, slab: Slab, times: NDArray[np.float64]) -> tuple[Rows, Verdict]:
        """A_x at these times."""
        data = self._data
        transport = self._transport
        matrix = self._matrix
        repair = self._data.problem.scheme.repair
        starts, columns, mass = self._mass
        rows = Rows(slab.nodes, starts, columns, mass[None], np.zeros((len(times), len(mass))))
        for time, values in zip(times, rows.values, strict=True):
            data.clock.set(time)
            if parallel.global_any(slab.comm, not transport.sample()):
                refuse_non_finite(data, slab)  # before the kernel, which may turn a NaN into a number
            is_safe = slab.steady and is_stable_throughout(slab.domain, slab.degree, *transport.means)
            matrix.M.zero()
            transport.add_to(matrix, "none" if is_safe and repair == "stable" else repair)
            values += matrix.petscmat.getValuesCSR()[2]
            for assembler in self._sinks:
                values += assembler.assemble(tensor=matrix).petscmat.getValuesCSR()[2]
        return rows, verdict(transport.risk * (not is_safe), repair, slab.domain)


@kept
def _assembler(degree: int, data: Data) -> Assembler:
    return Assembler(degree, data)


def _sinks(data: Data, degree: int, product: ufl.classes.Expr) -> list[ufl.Form]:
    """What reaction, Robin walls and the flow take out."""
    transfers = {index: on.transfer for index, on in data.conditions.items() if not isinstance(on.transfer, Zero)}
    forms = [data.reaction * product * rule_for(degree, data).dx(data.domain.mesh)]
    if transfers:
        forms.append(data.sides.integral(transfers, product, rule_for(degree, data, on_facets=True)))
    if any(on.open for on in data.conditions.values()):
        forms.append(carried_out(data, product, degree))
    return [form for form in forms if form.arguments()]
