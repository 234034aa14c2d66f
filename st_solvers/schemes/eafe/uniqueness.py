"""Whether a steady problem has just one solution. EAFE's edges tell, whichever scheme is to solve it."""

from __future__ import annotations

import numpy as np
import scipy.sparse
from firedrake.petsc import PETSc
from mpi4py import MPI
from numpy.typing import NDArray
from scipy.sparse.csgraph import dijkstra

from st_solvers.mesh import TimeGrid
from st_solvers.runtime import parallel
from st_solvers.runtime.exceptions import InputError
from st_solvers.schemes.eafe.lowest_order import EAFE


def require_unique(scheme: EAFE, grid: TimeGrid) -> None:
    """Raise `InputError` unless a steady problem has just one solution. This is collective.

    From every vertex mass must have a way out, and to every vertex something that sets u must have a way in.

    Parameters
    ----------
    scheme : EAFE
        The model's scheme of degree 1, whose edges are the ways between the vertices.
    grid : TimeGrid
        The single level of the steady problem.
    """
    system = scheme.system(grid)
    vertices = scheme.nodes
    comm = vertices.domain.comm
    anchored = (vertices.dirichlet_entry >= 0) | (system.absorption[:, 0] != 0)
    arriving = system.matrices.matrix((system.matrices.transport[0] != 0).astype(float))
    leaving = arriving.copy().transpose()
    least = 1e-2 * system.spread[:, 0] + 1e-6 * system.largest_flow  # Less may be a quadrature error.
    for edges, seeds, cause in (
        (leaving, abs(system.outflow[:, 0]) > 1e-6 * system.largest_flow, "mass has no way out"),
        (arriving, abs(system.divergence[:, 0]) > least, "nothing sets the level of u"),
    ):
        lost = ~_reaching(anchored | seeds, edges, comm)
        if place := parallel.first_place(comm, lost[:, None], vertices.points, grid.levels):
            raise InputError(
                f"the steady problem has no unique solution: near {place}, {cause}. Give that part a Dirichlet or "
                "Robin boundary or a reaction, with a diffusion or a flow that connects it; or add [time]",
                "boundary",
            )


def _reaching(goals: NDArray[np.bool_], graph: PETSc.Mat, comm: MPI.Comm) -> NDArray[np.bool_]:
    """Return from which own vertices a path in the graph leads to a goal.

    Each rank searches its own part and tells its neighbours, until none finds a new vertex.
    """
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
        if not parallel.global_any(comm, new):
            return goals
        goals = goals | new
