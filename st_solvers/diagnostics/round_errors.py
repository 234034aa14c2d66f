"""The errors of a round's solution."""

from __future__ import annotations

import math

import firedrake as fd
import numpy as np
import ufl
from numpy.typing import NDArray

from st_solvers.diagnostics.errors import finite_norms
from st_solvers.mesh import TOP
from st_solvers.runtime import parallel
from st_solvers.schemes import sd_terms
from st_solvers.schemes.cells import Cells


def round_errors(u: fd.Function, cells: Cells) -> dict[str, float | None]:
    """Return the norms of u − exact by name, with None for any that is not finite. This is collective.

    The energy norm is that of streamline diffusion, whatever the scheme.

    Parameters
    ----------
    u : firedrake.Function
        The solution, on the cells' mesh.
    cells : Cells
        The cells of a steady problem, or adapted simplices of space and time.
    """
    model = cells.model
    space = cells.space
    degree = 2 * cells.degree + 3
    error = u - model.exact
    test = fd.TestFunction(fd.VectorFunctionSpace(cells.domain.mesh, "DG", 0, dim=3))

    def totals(form: ufl.Form) -> NDArray[np.float64]:
        return space.comm.allreduce(fd.assemble(form).dat.data_ro.sum(axis=0))

    inside = ufl.as_vector([error**2, ufl.dot(cells.grad(error), cells.grad(error)), sd_terms.energy(error, cells)])
    l2, h1, energy = totals(ufl.dot(inside, test) * cells.dx(degree))
    final = l2
    stored = 0.0
    if not cells.steady:
        final, stored, _ = totals(
            cells.over_sides({TOP: error**2}, test[0] + model.capacity * test[1], degree, alone=True)
        )
    nodal = abs(u.dat.data_ro - model.at_nodes("exact", space.nodes, slice(None), space.grid.times)[:, 0])
    norms = {name: math.sqrt(abs(each)) for name, each in (("l2", l2), ("l2_final", final), ("h1", h1))}
    norms |= {
        "max_nodal": parallel.global_max(space.comm, nodal[np.isfinite(nodal)]),
        "energy": math.sqrt(abs(energy + stored)),
    }
    return finite_norms(norms)
