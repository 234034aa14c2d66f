"""M_x, and A_x at some times, on one pattern."""

from __future__ import annotations

import firedrake as fd
import numpy as np
import ufl
from firedrake.assemble import get_assembler
from numpy.typing import NDArray
from ufl.classes import Zero

from .... import parallel
from ....coefficients import Data, refuse_non_finite
from ....coefficients.sampling import moves, rule_for
from ....mesh import Slab
from ..outflow import carried_out
from .element import Transport
from .stability import is_stable_throughout, verdict


class Spatial:
    """This rank's rows in CSR form. `values` is [time, entry], and one time stands for all if they are alike."""

    def __init__(self, data: Data, slab: Slab, times: NDArray[np.float64]) -> None:
        domain, r, repair = slab.domain, slab.degree, data.problem.scheme.repair
        u, v = fd.TrialFunction(slab.nodes.space), fd.TestFunction(slab.nodes.space)
        dx = rule_for(r, data).dx(domain.mesh)
        matrix = fd.assemble(data.capacity * u * v * dx, mat_type="aij", options_prefix="")
        self.starts, self.columns, self.mass = matrix.petscmat.getValuesCSR()

        transport, sinks = Transport(data, r), _sinks(data, r, u * v)
        changes = data.clock.moves(transport.coefficients) or any(moves(form, data) for form in sinks)
        times = times if changes else times[:1]
        self.values = np.zeros((len(times), len(self.mass)))
        assemblers = [get_assembler(form, mat_type="aij") for form in sinks]
        for time, values in zip(times, self.values, strict=True):
            data.clock.set(time)
            if parallel.anywhere(slab.comm, not transport.sample()):
                refuse_non_finite(data, slab)  # before the kernel, which may turn a NaN into a number
            is_safe = slab.steady and is_stable_throughout(domain, r, *transport.means)
            matrix.M.zero()
            transport.add_to(matrix, "none" if is_safe and repair == "stable" else repair)
            values += matrix.petscmat.getValuesCSR()[2]
            for assembler in assemblers:
                values += assembler.assemble(tensor=matrix).petscmat.getValuesCSR()[2]
        self.monotonicity, self.warnings, self.unstable = verdict(transport.risk * (not is_safe), repair, domain)


def _sinks(data: Data, degree: int, product: ufl.classes.Expr) -> list[ufl.Form]:
    """What reaction, Robin walls and the flow take out."""
    transfers = {index: on.transfer for index, on in data.conditions.items() if not isinstance(on.transfer, Zero)}
    forms = [data.reaction * product * rule_for(degree, data).dx(data.domain.mesh)]
    if transfers:
        forms.append(data.sides.integral(transfers, product, rule_for(degree, data, on_facets=True)))
    if any(on.open for on in data.conditions.values()):
        forms.append(carried_out(data, product, degree))
    return [form for form in forms if form.arguments()]
