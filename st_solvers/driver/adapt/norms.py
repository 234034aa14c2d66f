"""The errors of a round's solution."""

from __future__ import annotations

import math

import firedrake as fd
import numpy as np
import ufl
from numpy.typing import NDArray

from st_solvers.coefficients import at_nodes
from st_solvers.driver.errors import reported
from st_solvers.mesh import TOP
from st_solvers.runtime import parallel
from st_solvers.schemes import sd
from st_solvers.schemes.cells import Cells


def errors(u: fd.Function, cells: Cells) -> dict[str, float | None]:
    """The norms of u − exact. That of the energy is SD's, whatever the scheme."""
    data = cells.data
    slab = cells.slab
    degree = 2 * cells.slab.degree + 3
    error = u - data.exact
    test = fd.TestFunction(fd.VectorFunctionSpace(cells.domain.mesh, "DG", 0, dim=3))

    def totals(form: ufl.Form) -> NDArray[np.float64]:
        return slab.comm.allreduce(fd.assemble(form).dat.data_ro.sum(axis=0))

    inside = ufl.as_vector([error**2, ufl.dot(cells.grad(error), cells.grad(error)), sd.energy(error, cells)])
    l2, h1, energy = totals(ufl.dot(inside, test) * cells.dx(degree))
    final = l2
    stored = 0.0
    if not cells.steady:
        final, stored, _ = totals(
            cells.over_sides({TOP: error**2}, test[0] + data.capacity * test[1], degree, alone=True)
        )
    nodal = abs(u.dat.data_ro - at_nodes("exact", slab.nodes, slice(None), slab.times, data)[:, 0])
    norms = {name: math.sqrt(abs(each)) for name, each in (("l2", l2), ("l2_final", final), ("h1", h1))}
    norms |= {
        "max_nodal": parallel.global_max(slab.comm, nodal[np.isfinite(nodal)]),
        "energy": math.sqrt(abs(energy + stored)),
    }
    return reported(norms)[0]
