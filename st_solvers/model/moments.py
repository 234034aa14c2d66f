"""The polynomials on each cell that have the same moments as a function which the cubature has sampled."""

from __future__ import annotations

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from st_solvers.mesh.lagrange import Lagrange, lagrange
from st_solvers.mesh.reference import facet_corners, vertices
from st_solvers.model.cubature import CHUNK
from st_solvers.model.cubature_rules import Samples, embedded_rule
from st_solvers.model.supports import Support
from st_solvers.model.time_projection import limited


class Density(NamedTuple):
    """A discontinuous polynomial on some cells.

    Attributes
    ----------
    cells : numpy.ndarray
        The cells, among this rank's own.
    coefficients : numpy.ndarray
        The values at the nodes of each cell, by Legendre's polynomials in the layer: [degree in time, cell, node].
    measures : numpy.ndarray
        The size of the datum's simplices in each cell, as a mean over the layer.
    """

    cells: NDArray[np.intp]
    coefficients: NDArray[np.float64]
    measures: NDArray[np.float64]


NOWHERE = Density(np.zeros(0, dtype=int), np.zeros((1, 0, 1)), np.zeros(0))


def density_of(
    samples: Samples, support: Support, chosen: NDArray[np.intp], layer: int | None, degree: int, *, lumped: bool
) -> Density:
    """Return the density whose integrals against the basis functions are those of the samples, where they are finite.

    Parameters
    ----------
    samples : Samples
        The function on ``support.simplices(layer, chosen)``.
    support : Support
        The cells or facets.
    chosen : numpy.ndarray
        Those of them that were sampled. With one facet of a cell, they have all that the support has of that cell.
    layer : int or None
        The layer, or None for a function of space alone.
    degree : int
        The degree of the basis functions in space.
    lumped : bool
        Whether the density is to be integrated by the vertex rule. It then stays within the function's range.
    """
    if not len(chosen):
        return NOWHERE
    element = lagrange(support.domain.dimension, degree)
    cells, cell_of = np.unique(support.cells[chosen], return_inverse=True)
    owners = cell_of[samples.owners % len(chosen)]
    duration = 1.0 if layer is None else float(np.diff(support.grid.levels[layer : layer + 2])[0])
    moments = _moments(samples, support, element, layer, owners, len(cells)) / duration
    sizes = np.bincount(samples.owners % len(chosen), samples.weights.sum(axis=0), len(chosen)) / duration
    is_finite = np.isfinite(moments).all(axis=(0, 2))
    moments[:, ~is_finite] = 0
    measures = np.bincount(cell_of, sizes)

    masses = _weighted_masses(support, chosen, element) if support.domain.body.power else element.mass[None]
    if support.on_facets:
        shares = (sizes / measures[cell_of])[:, None, None]
        sides = support.domain.facets.local[support.facets[chosen]]
        of_facets = masses if support.domain.body.power else _facet_masses(element.dimension, degree)[sides]
        masses = np.zeros((len(cells), *element.mass.shape))
        np.add.at(masses, cell_of, shares * of_facets)
    moments /= measures[:, None]
    if lumped:
        low = np.full(len(cells), np.inf)
        high = -low
        np.fmin.at(low, owners, samples.values.min(axis=0))
        np.fmax.at(high, owners, samples.values.max(axis=0))
        weights = masses.sum(axis=-1)
        coefficients = limited(moments / np.where(weights > 1e-13, weights, np.inf), low[:, None], high[:, None])
    else:
        coefficients = (np.linalg.pinv(masses, 1e-11, hermitian=True) @ moments[..., None])[..., 0]
    return Density(cells[is_finite], coefficients[:, is_finite], measures[is_finite])


def with_slopes(lumped: Density, consistent: Density, seen: NDArray[np.float64]) -> Density:
    """Return the linear projection of a smooth function, moved towards the lumped one as far as its range demands.

    The lumped projection has only a third of the slope or less, which is an error of first order at a boundary and
    between unequal cells. Both have the same integral over each cell.

    Parameters
    ----------
    lumped, consistent : Density
        The two projections of degree 1, on the same cells.
    seen : numpy.ndarray
        The function's values at the corners of those cells: [cell, corner].
    """
    start = lumped.coefficients[0]
    step = consistent.coefficients[0] - start
    both = np.c_[start, np.where(np.isfinite(seen), seen, start)]
    room = np.where(step > 0, both.max(axis=1, keepdims=True), both.min(axis=1, keepdims=True)) - start
    share = np.divide(room, step, out=np.ones_like(step), where=abs(step) > abs(room)).min(axis=1, keepdims=True)
    return lumped._replace(coefficients=(start + share * step)[None])


def _moments(
    samples: Samples, support: Support, element: Lagrange, layer: int | None, owners: NDArray, count: int
) -> NDArray[np.float64]:
    """Return the integrals against the basis functions times (2k + 1) P_k(t), as [k, cell, node]."""
    d = element.dimension
    modes = 1 if layer is None else support.grid.degree
    moments = np.zeros((count, modes, len(element.powers)))
    for start in range(0, len(owners), CHUNK):
        part = slice(start, start + CHUNK)
        reference = samples.barycentric @ samples.corners[-d:, :, part]
        powers = [[1.0, *np.cumprod([axis] * element.degree, axis=0)] for axis in reference]
        with np.errstate(all="ignore"):
            weighted = (samples.weights[:, part] * samples.values[:, part])[None]
            if modes > 1:
                bottom, top = support.grid.levels[layer:][:2]
                places = 2 * (samples.barycentric @ samples.corners[d, :, part] - bottom) / (top - bottom) - 1
                weighted = weighted * legendre.legval(places, np.diag(2.0 * np.arange(modes) + 1))
            monomials = (math.prod(axis[n] for axis, n in zip(powers, each, strict=True)) for each in element.powers)
            np.add.at(moments, owners[part], np.transpose([(weighted * each).sum(axis=1) for each in monomials]))
    with np.errstate(all="ignore"):
        return moments.swapaxes(0, 1) @ element.coefficients


def _weighted_masses(support: Support, chosen: NDArray[np.intp], element: Lagrange) -> NDArray[np.float64]:
    """Return the mean of each product of two basis functions over some simplices of a round body."""
    d = element.dimension
    points, weights, _ = embedded_rule(support.dimension, 2 * element.degree + 2)
    weights = weights * support.domain.body.weight(support.corners(0.0, chosen)[0].T @ points.T)
    weights /= weights.sum(axis=1, keepdims=True)
    if not support.on_facets:
        values = element.values(points[:, 1:])
        return np.einsum("sp,pi,pj->sij", weights, values, values)
    values = element.values(points @ vertices(d)[facet_corners(d)])[support.domain.facets.local[support.facets[chosen]]]
    return np.einsum("sp,spi,spj->sij", weights, values, values)


@cache
def _facet_masses(dimension: int, degree: int) -> NDArray[np.float64]:
    """Return the mean of each product of two of a cell's basis functions over each facet: [facet, node, node]."""
    points, weights, _ = embedded_rule(dimension - 1, 2 * degree + 1)
    values = lagrange(dimension, degree).values(points @ vertices(dimension)[facet_corners(dimension)])
    return np.einsum("p,fpi,fpj->fij", weights, values, values)
