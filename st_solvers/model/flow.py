"""The flow and the diffusion across the boundary."""

from __future__ import annotations

import numpy as np
import ufl
from numpy.typing import NDArray

from st_solvers.mesh import WALL
from st_solvers.mesh.reference import opposite_corners
from st_solvers.model.model import Model
from st_solvers.runtime import parallel
from st_solvers.spaces import quadrature


def closed_entries(model: Model) -> list[int]:
    """Return the boundary entries that hold somewhere and let no flow carry u out, with WALL among them.

    Parameters
    ----------
    model : Model
        The equation and its boundary conditions.
    """
    entries = [WALL, *(index for index, condition in model.conditions.items() if not condition.open)]
    return [entry for entry in entries if parallel.global_any(model.domain.comm, model.domain.facets.entry == entry)]


def normal_flow(model: Model, times: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the mean of β·n over each own facet of the boundary: [facet, time or one for all].

    Parameters
    ----------
    model : Model
        The equation and its coefficients.
    times : numpy.ndarray
        The times to evaluate at.
    """
    entries = [WALL, *range(len(model.problem.boundary))]
    outward = dict.fromkeys(entries, ufl.dot(model.velocity, model.integrals.sides.normal))
    means = model.integrals.facet_means(outward, times, quadrature.gauss(model.domain.dimension - 1, 2))
    return np.nan_to_num(means, posinf=0, neginf=0)


def normal_diffusion(model: Model, times: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return n·Kn for each own facet of the boundary, with the mean of K in its cell: [facet, time or one for all].

    Parameters
    ----------
    model : Model
        The equation and its coefficients.
    times : numpy.ndarray
        The times to evaluate at.
    """
    facets = model.domain.facets
    means = model.integrals.cell_means(model.diffusion, times)[facets.cells[facets.own]]
    if means.ndim > 2:
        opposite = opposite_corners(model.domain.dimension)[facets.local[facets.own]]
        normals = model.domain.slopes[facets.cells[facets.own], opposite]
        means = np.einsum("fa,ftab,fb->ft", normals, means, normals) / (normals**2).sum(axis=1, keepdims=True)
    result = np.zeros((len(facets.cells), means.shape[1]))
    result[facets.own] = means
    return result
