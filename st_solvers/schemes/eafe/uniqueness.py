"""Whether a steady problem has just one solution. EAFE's edges tell, whichever scheme is to solve it."""

from __future__ import annotations

import numpy as np
import scipy.sparse
from firedrake.petsc import PETSc
from numpy.typing import NDArray
from scipy.sparse.csgraph import dijkstra

from st_solvers.coefficients import Data
from st_solvers.mesh import Slab
from st_solvers.runtime import parallel
from st_solvers.runtime.exceptions import InputError
from st_solvers.schemes.eafe.spatial import spatial_of


def require_unique(data: Data, slab: Slab) -> None:
    """From every vertex mass must have a way out, and to every vertex something that sets u must have a way in."""
    spatial = spatial_of(data, slab)
    vertices = slab.domain.vertices
    anchored = (vertices.dirichlet_entry >= 0) | (spatial.absorption[:, 0] != 0)
    arriving = spatial.rows.matrix((spatial.rows.values[0] != 0).astype(float))
    leaving = arriving.copy().transpose()
    least = 1e-2 * spatial.spread[:, 0] + 1e-6 * spatial.largest_flow  # less may be the error of quadrature
    for edges, seeds, cause in (
        (leaving, abs(spatial.outflow[:, 0]) > 1e-6 * spatial.largest_flow, "mass has no way out"),
        (arriving, abs(spatial.divergence[:, 0]) > least, "nothing sets the level of u"),
    ):
        lost = ~_reaching(anchored | seeds, edges, slab)
        if place := parallel.first_place(slab.comm, lost[:, None], vertices.points, slab.levels):
            raise InputError(
                f"the steady problem has no unique solution: near {place}, {cause}. Give that part a Dirichlet or "
                "Robin boundary or a reaction, with a diffusion or a flow that connects it; or add [time]",
                "boundary",
            )


def _reaching(goals: NDArray[np.bool_], graph: PETSc.Mat, slab: Slab) -> NDArray[np.bool_]:
    """The vertices from which a path in the graph leads to a goal. Ranks search their own parts, and compare."""
    size = len(goals)
    starts, columns, values = graph.getDiagonalBlock().getValuesCSR()
    backwards = scipy.sparse.csr_array((values, columns, starts), (size, size)).T.tocsr()
    backwards.eliminate_zeros()
    marks, beside = graph.createVecs()
    while True:
        if goals.any():
            goals = np.isfinite(dijkstra(backwards, indices=np.flatnonzero(goals), unweighted=True, min_only=True))
        marks.array_w[:] = goals
        graph.mult(marks, beside)
        new = (beside.array_r > 0) & ~goals
        if not parallel.global_any(slab.comm, new):
            return goals
        goals = goals | new
