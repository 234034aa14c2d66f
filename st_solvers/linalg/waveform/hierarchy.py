"""The operators of all levels, from a slab's Kronecker product."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from st_solvers.linalg.halo import Halo
from st_solvers.linalg.histories import HistoryMatrix
from st_solvers.linalg.product import KroneckerProduct
from st_solvers.linalg.waveform.galerkin import Galerkin, Interpolation
from st_solvers.linalg.waveform.interpolation import BoomerAMG, consecutive, from_vertices
from st_solvers.linalg.waveform.kernels import Kernels
from st_solvers.linalg.waveform.upwinding import add_upwinding, stable_pivots
from st_solvers.runtime import parallel

#: Single precision serves while A_x times a step is at most so many times M_x on the diagonal. Beyond that, the
#: rounding of A_x would hide the capacity of a body with closed walls.
SINGLE_STIFFNESS = 1e5
#: The diagonal entries must also be within this factor of their mean, so that nothing underflows.
SINGLE_RANGE = 1e12


class Factors(NamedTuple):
    """The spatial factors of one level, in the cycle's precision and free of units.

    Attributes
    ----------
    halo : Halo
        The level's nodes, none of which has a given value.
    transport, mass : HistoryMatrix
        A_x and M_x.
    prolongation : HistoryMatrix or None
        The interpolation from this level to the next finer.
    pivots : HistoryMatrix or None
        What the smoother takes for the diagonal of A_x, if not the diagonal itself.
    """

    halo: Halo
    transport: HistoryMatrix
    mass: HistoryMatrix
    prolongation: HistoryMatrix | None = None
    pivots: HistoryMatrix | None = None


def safe_precision(product: KroneckerProduct) -> str:
    """Return "single" if a cycle in that precision converges as fast as in "double", and else that. This is collective.

    Parameters
    ----------
    product : KroneckerProduct
        The slab's operator.
    """
    transport, mass = (
        abs(matrix.values[matrix.diagonal[product.free], :: max(matrix.values.shape[1] // 8, 1)])
        for matrix in (product.transport, product.mass)
    )
    steps = product.temporal.weights.sum(axis=1)
    least = mass.min(axis=1)
    is_stiff = transport.max(axis=1) * steps.max() > SINGLE_STIFFNESS * least
    is_extreme = (least * SINGLE_RANGE < product.unit) | (product.norm > SINGLE_RANGE)
    return "double" if parallel.global_any(product.comm, is_stiff | is_extreme) else "single"


def build_hierarchy(product: KroneckerProduct, boomeramg: BoomerAMG, kernels: Kernels) -> list[Factors]:
    """Return the levels from the finest to the coarsest. This is collective over all time groups.

    A higher degree is first coarsened to degree 1, with a consistent mass. BoomerAMG then coarsens the mean of A_x over
    the slab, plus M_x over its duration. The first time group does that for all.

    Parameters
    ----------
    product : KroneckerProduct
        The slab's operator.
    boomeramg : BoomerAMG
        The coarsener.
    kernels : Kernels
        The compiled kernels.
    """
    levels = [_finest(product, kernels)]
    if product.nodes.degree > 1:
        levels.append(_coarsened(levels[0], from_vertices(product.nodes, product.free), kernels, lumps=False))
    time = product.time_comm.time
    mean = time.reduce(_mean(levels[-1], product, kernels))  # The groups' patterns may differ.
    for interpolation in time.bcast(parallel.run_on_root(time, lambda: boomeramg.interpolations(mean))):
        levels.append(_coarsened(levels[-1], interpolation, kernels, lumps=True))
    return levels


def _finest(product: KroneckerProduct, kernels: Kernels) -> Factors:
    """Return the operator's factors on its free nodes."""
    free = product.free
    numbers, bounds = consecutive(product.halo.comm, free, product.halo.owned)
    numbers = product.halo.extended(numbers)
    halo = Halo(product.halo.comm, bounds, numbers[numbers >= 0])

    def reduced(matrix: HistoryMatrix, scale: float) -> HistoryMatrix:
        kept = np.flatnonzero((numbers[matrix.rows] >= 0) & (numbers[matrix.columns] >= 0))
        starts = np.array(np.searchsorted(kept, np.r_[matrix.starts[free], len(matrix.columns)]), np.int32)
        values = kernels.coefficients(matrix.values, kept, scale)
        return HistoryMatrix(starts, halo.local(numbers[matrix.columns[kept]]), values)

    transport = reduced(product.transport, product.mean_step / product.unit)
    pivots = None if product.is_lumped else stable_pivots(transport, halo, kernels)  # A lumped scheme is upwind.
    return Factors(halo, transport, reduced(product.mass, 1 / product.unit), pivots=pivots)


def _mean(level: Factors, product: KroneckerProduct, kernels: Kernels) -> scipy.sparse.csr_array:
    """Return this time group's share of the matrix that BoomerAMG coarsens, with global columns."""
    shares = product.temporal.weights / product.duration
    entries = kernels.mean(level.transport.values, shares)
    capacity = kernels.mean(_lumped(level.mass, np.ones(len(level.halo.numbers))), shares)
    entries[level.transport.diagonal] += capacity * product.mean_step / product.duration
    csr = entries, level.halo.numbers[level.transport.columns], level.transport.starts
    return scipy.sparse.csr_array(csr, (level.halo.owned, level.halo.bounds[-1])).sorted_indices()


def _lumped(mass: HistoryMatrix, ones: NDArray) -> NDArray:
    """Return a mass matrix times the coarse level's constant: [own node, layer or one for all].

    SUPG's row sums vanish at an inlet, so no row counts for less than its diagonal.
    """
    size = len(mass.columns)
    weights = ones[mass.columns].astype(mass.values.dtype)
    sums = scipy.sparse.csr_array((weights, np.arange(size), mass.starts), (len(mass.starts) - 1, size)) @ mass.values
    return np.maximum(sums, mass.values[mass.diagonal] * weights[mass.diagonal, None])


def _coarsened(fine: Factors, interpolation: Interpolation, kernels: Kernels, *, lumps: bool) -> Factors:
    galerkin = Galerkin(fine.transport, fine.halo, interpolation, kernels)
    prolongation = galerkin.prolongation
    transport = galerkin(fine.transport)
    add_upwinding(transport, galerkin.halo, kernels)
    if lumps:
        ones = np.bincount(prolongation.rows, prolongation.values[:, 0], len(fine.halo.numbers))
        mass = galerkin.lumped(_lumped(fine.mass, ones))
    else:
        mass = galerkin(fine.mass)
    return Factors(galerkin.halo, transport, mass, prolongation)
