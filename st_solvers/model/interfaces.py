"""The cells that a condition cuts, and the shares of them that lie on either side."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from st_solvers.model.cubature import BUDGET, BUDGET_EACH, CHUNK, TOLERANCE, Cubature
from st_solvers.model.cubature_rules import Samples
from st_solvers.model.intervals import UNBOUNDED
from st_solvers.model.simplex_enclosures import enclose, inset
from st_solvers.model.supports import Support
from st_solvers.model.switches import switches
from st_solvers.problem.expression import evaluate
from st_solvers.problem.parser import Tree
from st_solvers.runtime import parallel

#: A vertex is on an interface if it is off by less than this share of the cell, and a smaller part of a cell is none.
ON_INTERFACE = 1e-6
NO_PART = 1e-10


def cut_cells(tree: Tree, support: Support) -> NDArray[np.bool_]:
    """Return the support's cells inside which a formula jumps. This is collective.

    A curved interface does not cut the cells whose vertices were put on it.

    Parameters
    ----------
    tree : Tree
        A formula in x, y and z, with numbers for its parameters.
    support : Support
        Some cells.
    """
    is_cut = np.zeros(len(support.cells), dtype=bool)
    names = support.names[: support.dimension]
    for start in range(0, len(is_cut), CHUNK):
        part = slice(start, start + CHUNK)
        found, doubt = enclose(tree, names, inset(support.corners(0.0, part)))
        is_cut[part] = (found.steepness.max(axis=0) > UNBOUNDED) & (doubt > NO_PART)
    is_cut[is_cut] = ~_is_fitted(tree, names, support.corners(0.0, is_cut))
    if not parallel.global_any(support.domain.comm, is_cut):
        return is_cut
    corners = support.simplices(None, np.flatnonzero(is_cut))[0]
    samples = _sampled(tree, support, corners, np.ones(is_cut.sum()), 10 * TOLERANCE)
    low, high = samples.extremes()
    is_cut[is_cut] = samples.jumps & (high > low)
    return is_cut


def in_volume(tree: Tree, support: Support, chosen: NDArray[np.intp]) -> Samples:
    """Return a rule for the means of a formula over some cells. This is collective.

    Parameters
    ----------
    tree : Tree
        A formula in the support's `names`, without t.
    support : Support
        The cells.
    chosen : numpy.ndarray
        Those of them that are wanted.
    """
    corners, sizes = support.simplices(None, chosen)
    return support.weighted(_sampled(tree, support, corners, sizes / support.measures[chosen]))


def across(tree: Tree, interfaces: Tree, support: Support, chosen: NDArray[np.intp]) -> tuple[NDArray, NDArray]:
    """Integrate a formula along the normal of the nearest interface, in some cells. This is collective.

    The line runs through a cell's centre, and spans the cell's extent along the normal. So all the cells that a thin
    layer cuts see its whole thickness, however small their part of it is.

    For the formula 1/K, the integral is the solution u that carries a unit flux across the interface. A cell's
    diffusion is then mean / |gradient|², which gives the interpolant of that u the energy that u has along the line.
    This is the harmonic mean of K if the interpolant's gradient is normal to the interface, as on a box.

    Parameters
    ----------
    tree : Tree
        A formula in the support's `names`, without t.
    interfaces : Tree
        A formula in the same names, whose conditions give the interfaces.
    support : Support
        The cells.
    chosen : numpy.ndarray
        Those of them that are wanted.

    Returns
    -------
    means : numpy.ndarray
        The formula's mean along each cell's line.
    gradients : numpy.ndarray
        The gradient of the linear function that has the integral's values at the cell's corners: [cell, axis].
    """
    d = support.dimension
    corners = support.simplices(None, chosen)[0][: len(support.names)]
    centres = corners[:, 0] + (corners - corners[:, :1]).mean(axis=1)
    offsets = corners[:d] - centres[:d, None]
    along = np.array([[name[0] == axis for axis in support.names[:d]] for name in support.names], dtype=float)
    nudges = 1e-4 * abs(offsets).max(axis=(0, 1), initial=0) * along[..., None]
    nearest = np.full(len(chosen), np.inf)
    normals = np.zeros((d, len(chosen)))
    normals[0] = 1
    for switch in switches(interfaces):
        # A step to one side alone gives a slope even where the centre is on a ridge.
        places = np.hstack([centres[:, None], centres[:, None] + nudges])
        values = np.broadcast_to(evaluate(switch.tree, dict(zip(support.names, places, strict=True))), places.shape[1:])
        slopes = values[1:] - values[0]
        lengths = np.linalg.norm(slopes, axis=0)
        with np.errstate(all="ignore"):
            distances = abs(values[0] - np.round(values[0]) if switch.is_periodic else values[0]) / lengths
            normals = np.where(distances < nearest, slopes / lengths, normals)
        nearest = np.fmin(nearest, distances)
    heights = (offsets * normals[:, None]).sum(axis=0)
    order = heights.argsort(axis=0)
    heights = np.take_along_axis(heights, order, axis=0)
    segments = [centres[:, None] + (along @ normals)[:, None] * heights[start : start + 2] for start in range(d)]
    lengths = np.diff(heights, axis=0)
    extents = lengths.sum(axis=0)
    samples = _sampled(tree, support, np.dstack(segments), (lengths / extents).ravel())
    parts = samples.integrals(samples.values).reshape(lengths.shape).clip(min=0)
    edges = np.diff(np.take_along_axis(offsets, order[None], axis=1), axis=1).T
    return parts.sum(axis=0), np.linalg.solve(edges, (parts * extents).T[..., None])[..., 0]


def _sampled(
    tree: Tree, support: Support, corners: NDArray[np.float64], measures: NDArray, tolerance: float = TOLERANCE
) -> Samples:
    comm = support.domain.comm
    budget = BUDGET + BUDGET_EACH * comm.allreduce(len(measures))
    scales = np.array([float(name[0] in "xyz") for name in support.names])
    return Cubature(tree, support.names, 0, tolerance)(corners, measures, scales, budget, comm)


def _is_fitted(tree: Tree, names: list[str], corners: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Return the cells that have an edge on an interface, and no vertices on both sides of any."""
    touches = np.zeros(corners.shape[-1], dtype=bool)
    crosses = touches.copy()
    for switch in switches(tree):
        values = np.broadcast_to(evaluate(switch.tree, dict(zip(names, corners, strict=True))), corners.shape[1:])
        with np.errstate(invalid="ignore"):
            if switch.is_periodic:
                values = values - np.round(values.mean(axis=0))
            slack = ON_INTERFACE * np.ptp(values, axis=0)
        touches |= (abs(values) < slack).sum(axis=0) >= 2
        crosses |= (values.min(axis=0) < -slack) & (values.max(axis=0) > slack)
    return touches & ~crosses
