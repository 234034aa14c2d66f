"""Which `[[boundary]]` entry holds on each facet of the outer boundary."""

from __future__ import annotations

from dataclasses import dataclass

import firedrake as fd
import numpy as np
from numpy.typing import NDArray

from .. import parallel
from ..exceptions import InputError, suggest
from ..problem import AXES, Problem
from .quadrature import facet_corners

WALL = -1


@dataclass(frozen=True)
class Facets:
    """This rank's outer facets, ghosts included."""

    cells: NDArray[np.intp]
    #: The facet's number within its cell.
    local: NDArray[np.intp]
    centres: NDArray[np.float64]
    #: The facets on each side of the bounding box: "xmin" and so on.
    sides: dict[str, NDArray[np.bool_]]
    #: The index of the entry that holds, or WALL.
    entry: NDArray[np.intp]


def exterior_facets(
    problem: Problem, mesh: fd.MeshGeometry, cell_corners: NDArray, bounds: tuple[NDArray, NDArray]
) -> Facets:
    """Apply the problem's entries in order, so that a later one overrides an earlier one."""
    exterior = mesh.exterior_facets
    cells = exterior.facet_cell.ravel().astype(np.intp)
    local = exterior.local_facet_dat.data_ro_with_halos.ravel().astype(np.intp)
    corners = cell_corners[cells[:, None], facet_corners(problem.dimension)[local]]
    # Not the plain mean, which would round a coordinate that all corners share.
    centres = corners[:, 0] + (corners - corners[:, :1]).mean(axis=1)

    low, high = bounds
    sides = {
        name + end: (abs(corners[..., axis] - bound[axis]) <= 1e-10 * (high - low)[axis]).all(axis=1)
        for axis, name in enumerate(AXES[: problem.dimension])
        for end, bound in (("min", low), ("max", high))
    }
    named: dict[str | int, NDArray[np.bool_]] = {"all": np.ones(len(cells), dtype=bool)}
    named |= {name: on_side for name, on_side in sides.items() if parallel.anywhere(mesh.comm, on_side)}
    markers = [int(marker) for marker in exterior.unique_markers]

    entry = np.full(len(cells), WALL)
    for index, boundary in enumerate(problem.boundary):
        chosen = np.zeros(len(cells), dtype=bool)
        for name in boundary.places:
            if name not in named and name not in markers:
                mend = suggest(name, [*named, *markers])
                raise InputError(f"the mesh has no boundary {name!r}. {mend}", f"boundary[{index}].on")
            chosen[named[name] if name in named else exterior.subset(name).indices] = True
        if boundary.where is not None:
            chosen &= problem.expression(boundary.where, in_time=False)(centres) != 0
        if not parallel.anywhere(mesh.comm, chosen):
            mend = "`where` is tested at the centres of the facets of `on`: widen it, or refine the mesh"
            raise InputError(f"it selects no facet of the outer boundary. {mend}", f"boundary[{index}]")
        entry[chosen] = index
    return Facets(cells, local, centres, sides, entry)
