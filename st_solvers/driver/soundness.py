"""A look at a solution of degree 2 or more, whose bounds nothing guarantees."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import firedrake as fd
import numpy as np
from numpy.typing import NDArray
from ufl.classes import Zero

from .. import parallel
from ..coefficients import Data, peclet
from ..mesh import Slab
from ..schemes import eafe

#: These shares of u's range are told of: an excess over the data's range, and a wiggle within one cell.
EXCESS, WIGGLE = 0.05, 0.3

#: Below this Péclet number a cell does not oscillate, however coarse it is.
CALM = 2

MEND = "refine there, or use EAFE of degree 1"


class Wiggle(NamedTuple):
    """The most that u departs from a linear function within a cell, as a share of its range; and where."""

    share: float
    place: str | None


def wiggle(u: fd.Function, data: Data, slab: Slab) -> Wiggle:
    """The largest one at the solved levels, in the cells where the flow outweighs diffusion."""
    comm, nodes, values = slab.comm, slab.nodes, u.dat.data_ro_with_halos
    low, high = parallel.smallest(comm, values), parallel.largest(comm, values)
    swept = np.flatnonzero(peclet(data, slab) > CALM)
    if high - low <= 1e-6 * max(high, -low):
        return Wiggle(0, None)
    barycentric, cells = nodes.element.barycentric, nodes.of_cells[swept]
    departure = np.eye(len(barycentric))
    departure[barycentric.argmax(axis=0)] -= barycentric.T
    levels, everywhere = slab.levels[slab.first :], np.arange(nodes.space.dof_dset.total_size)
    shares = np.zeros((len(swept), len(levels)), np.float32)
    for index, level in enumerate(levels if len(swept) else ()):
        trace = slab.between_levels(values, everywhere, level)[:, 0]
        shares[:, index] = abs(trace[cells] @ departure).max(axis=1) / (high - low)
    most = max(parallel.largest(comm, shares.max(initial=0)), 0)
    return Wiggle(most, parallel.first_place(comm, shares > 0.999 * most, slab.domain.centres[swept], levels))


def misgivings(u: fd.Function, fixed: NDArray[np.bool_], found: Wiggle, data: Data, slab: Slab) -> Iterator[str]:
    """A warning if u oscillates, or else if it leaves a range that the true solution keeps."""
    if found.share > WIGGLE:
        size = f"{100 * found.share:.0f} % of its range"
        yield f"u swings by {size} within a cell near {found.place}: the mesh does not resolve it; {MEND}"
        return
    if not all(
        isinstance(each, Zero) for each in (data.source, data.wells, *(on.supply for on in data.conditions.values()))
    ):
        return
    values = slab.at_levels(u)
    given = values[slab.columns(fixed)[:, :: slab.degree]]
    if not isinstance(data.reaction, Zero) or any(entry.type in ("robin", "flux") for entry in data.problem.boundary):
        given = np.r_[given, 0]
    low, high = parallel.smallest(slab.comm, given), parallel.largest(slab.comm, given)
    excess = np.maximum(values - high, low - values)
    most = parallel.largest(slab.comm, excess)
    if (
        low < high
        and most > max(EXCESS * (high - low), 1e-6 * max(high, -low))
        and eafe.has_maximum_principle(data, slab)
    ):
        place = parallel.first_place(slab.comm, excess > 0.999 * most, slab.nodes.points, slab.levels)
        size = f"{100 * most / (high - low):.0f} %"
        yield f"u leaves its data's range, {low:.6g} to {high:.6g}, by {size} near {place}: {MEND}"
