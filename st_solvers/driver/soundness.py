"""A look at a solution that nothing bounds: one of degree 2 or more."""

from __future__ import annotations

import firedrake as fd
import numpy as np
from numpy.typing import NDArray

from .. import parallel
from ..coefficients import Data, data_range, peclet
from ..mesh import Slab
from ..schemes import System, eafe

#: These shares of a range are told of: an excess over the data's, and a swing within one cell.
EXCESS, WIGGLE = 0.05, 0.3

#: Below this Péclet number a cell does not oscillate, however coarse it is.
CALM = 2

MEND = "refine there, or use EAFE of degree 1 on prisms"


def has_blown_up(u: fd.Function, system: System, slab: Slab) -> bool:
    """Whether a scheme that may be unstable has made u oscillate, anywhere."""
    if not system.equations.unstable:
        return False
    if slab.split:
        u, slab = slab.split.carried(u), Slab(slab.split.domain, np.zeros(1), slab.degree)
    return parallel.anywhere(slab.comm, _wiggles(u, slab, np.arange(len(slab.domain.centres))) > WIGGLE)


def misgivings(u: fd.Function, system: System, data: Data, slab: Slab) -> list[str]:
    """A warning if u oscillates, or else if it leaves a range that the true solution keeps."""
    warning = slab.degree > 1 and (_oscillation(u, data, slab) or _excess(u, system.fixed, data, slab))
    return [warning] if warning else []


def _oscillation(u: fd.Function, data: Data, slab: Slab) -> str | None:
    cells = np.flatnonzero(peclet(data, slab) > CALM)
    shares = _wiggles(u, slab, cells)
    if (most := parallel.largest(slab.comm, shares)) <= WIGGLE:
        return None
    place = parallel.first_place(
        slab.comm, shares > 0.999 * most, slab.domain.centres[cells], slab.levels[slab.first :]
    )
    return (
        f"u swings by {100 * most:.0f} % of its range within a cell near {place}: the mesh does not resolve it; {MEND}"
    )


def _wiggles(u: fd.Function, slab: Slab, cells: NDArray[np.intp]) -> NDArray[np.float32]:
    """How far u departs from a linear function, as a share of its range: [cell, solved level]."""
    values, levels, nodes = u.dat.data_ro_with_halos, slab.levels[slab.first :], slab.nodes
    low, high = parallel.smallest(slab.comm, values), parallel.largest(slab.comm, values)
    shares = np.zeros((len(cells), len(levels)), np.float32)
    if len(cells) and high - low > 1e-6 * max(high, -low):
        everywhere, barycentric = np.arange(nodes.space.dof_dset.total_size), nodes.element.barycentric
        departure = np.eye(len(barycentric))
        departure[barycentric.argmax(axis=0)] -= barycentric.T
        for index, level in enumerate(levels):
            trace = slab.between_levels(values, everywhere, level)[:, 0]
            shares[:, index] = abs(trace[nodes.of_cells[cells]] @ departure).max(axis=1) / (high - low)
    return shares


def _excess(u: fd.Function, fixed: NDArray[np.bool_], data: Data, slab: Slab) -> str | None:
    """The range of the given values at the levels is quickly had, and lies within the data's."""
    comm, r, values = slab.comm, slab.degree, slab.columns(u.dat.data_ro)
    given = values[:, ::r][slab.columns(fixed)[:, ::r]]
    low, high = parallel.smallest(comm, given), parallel.largest(comm, given)
    least, most = parallel.smallest(comm, values), parallel.largest(comm, values)

    def leeway() -> float:
        return max(EXCESS * (high - low), 1e-6 * max(most, -least))

    if low <= high and max(most - high, low - least) <= leeway():
        return None
    low, high = data_range(data, slab, low, high)
    if not low < high or max(most - high, low - least) <= leeway() or not eafe.has_maximum_principle(data, slab):
        return None
    excess = np.maximum(values - high, low - values)
    worst, mend = parallel.largest(comm, excess), MEND
    if not parallel.anywhere(comm, excess[:, ::r] > leeway()):
        mend = "that is between two levels, where u changes faster than a layer can follow; take a shorter one there"
    place = parallel.first_place(comm, excess > 0.999 * worst, slab.nodes.points, slab.times)
    share = f"{100 * worst / (high - low):.0f} %"
    return f"u leaves its data's range, {low:.6g} to {high:.6g}, by {share} near {place}: {mend}"
