"""The C kernels against plain NumPy and multiprecision values."""

import math

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as hs
from mpi4py import MPI

from st_solvers.linalg.layers import _fill
from st_solvers.schemes.eafe import parloops
from support import to_scipy

COMM = MPI.COMM_SELF


def bernoulli(s):
    with mpmath.workdps(40):
        return float(mpmath.mpf(s) / mpmath.expm1(s)) if s else 1.0


def weights(W, F, repair="none"):
    return parloops.fit_edges(np.array([[W, F]], dtype=float), repair, COMM)[0]


@pytest.mark.parametrize(
    ("s", "expected"),
    [(0, 1), (1e-10, 0.99999999995), (1, 0.58197670686932642), (40, 1.6993417021166356e-16), (-1e6, 1e6), (1e6, 0)],
)
def test_bernoulli_values(s, expected):
    assert weights(1, s)[1] == pytest.approx(expected, rel=2e-15, abs=0)


@given(hs.floats(-14, 12), hs.sampled_from([-1, 1]), hs.floats(-30, 30))
def test_bernoulli_keeps_its_digits_at_any_scale(exponent, sign, scale):
    s = sign * 10**exponent
    W = 10**scale
    assert weights(W, s * W) / W == pytest.approx([bernoulli(-s), bernoulli(s)], rel=1e-12, abs=1e-200)


def test_without_diffusion_the_flux_is_upwinded():
    assert [weights(0, F).tolist() for F in (2, -3, 0)] == [[2, 0], [0, 3], [0, 0]]


@given(hs.floats(-50, 50, allow_subnormal=False))
def test_repairs_add_their_diffusion_to_a_negative_edge(s):
    plain = -2 * np.array([bernoulli(-s), bernoulli(s)])
    assert weights(-2, -2 * s, "none") == pytest.approx(plain, abs=1e-12)
    assert weights(-2, -2 * s, "stable") == pytest.approx(plain + 4 * (bernoulli(s) + s / 2 - 1), abs=1e-12)
    assert weights(-2, -2 * s, "strict") == pytest.approx(plain - plain.min(), abs=1e-12)


def papers_matrix(corners, K, beta):
    """A_ij = S_ij B(z_j − z_i), with columns that sum to zero."""
    dimension = len(beta)
    affine = np.column_stack([np.ones(dimension + 1), corners])
    gradients = np.linalg.inv(affine)[1:].T
    stiffness = K * abs(np.linalg.det(affine)) / math.factorial(dimension) * gradients @ gradients.T
    z = corners @ beta / K
    matrix = stiffness * np.vectorize(bernoulli)(z[None, :] - z[:, None])
    return matrix - np.diag(matrix.sum(axis=0))


@pytest.mark.parametrize("dimension", [1, 2, 3, 4])
@given(seed=hs.integers(0, 2**32), exponent=hs.floats(-8, 3))
def test_the_matrix_on_a_random_simplex_is_the_tensor_form_of_the_papers(dimension, seed, exponent):
    random = np.random.default_rng(seed)
    n = dimension + 1
    layers = 3
    corners = random.normal(size=(n, dimension))
    K = 10**exponent * random.uniform(1, 2, layers)
    beta = random.normal(size=(layers, dimension))
    capacity, weights, rates = (random.uniform(size=shape) for shape in (n, (layers, 1), (layers, 1, 3)))

    count = n * dimension
    sums = parloops.sum_over_cells(corners[None, None], np.arange(count)[None], count, K[None], beta[None], 0.0, COMM)
    leaving, arriving = parloops.fit_edges(sums, "none", COMM).T
    spatial = np.array([np.diag(each.reshape(n, dimension).sum(axis=1)) for each in leaving])
    spatial[:, ~np.eye(n, dtype=bool)] = -arriving
    pattern = n * np.arange(n + 1), np.zeros(n * n), np.tile(np.arange(n), n), n * np.arange(-1, layers + 1)[:, None]
    reach = np.column_stack([np.arange(layers) > 0, np.arange(layers) < layers - 1])
    mass = np.diag(capacity).reshape(1, -1)
    matrix = _fill(pattern, mass, spatial.reshape(layers, -1), weights, rates, reach, COMM)

    below, same, above = rates[:, 0].T
    expected = np.kron(np.diag(below[1:], -1) + np.diag(same) + np.diag(above[:-1], 1), np.diag(capacity))
    for layer in range(layers):
        in_time = np.diag(weights[:, 0] * (np.arange(layers) == layer))
        expected += np.kron(in_time, papers_matrix(corners, K[layer], beta[layer]))
    assert to_scipy(matrix).toarray() == pytest.approx(expected, abs=1e-10 * abs(expected).max())
