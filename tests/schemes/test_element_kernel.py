"""The element kernel of degree r on single simplices, against the paper's properties and multiprecision values."""

import math
from functools import cache
from importlib import resources
from itertools import combinations, product

import mpmath
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as hs
from mpi4py import MPI
from pyop2 import op2

from st_solvers.mesh.lagrange import Lagrange
from st_solvers.runtime.kernels import constants, dat
from st_solvers.schemes.eafe.higher.element import SHARES, element_kernel
from st_solvers.spaces.quadrature import Rule

COMM = MPI.COMM_SELF
ELEMENTS = pytest.mark.parametrize(("d", "r"), [*product((1, 2, 3, 4), (2, 3)), (2, 4)])
SEEDS = hs.integers(0, 2**32)


def lattice(corners, degree):
    return np.array([each for each in product(range(degree + 1), repeat=corners) if sum(each) == degree])


@cache
def reference(d, r):
    """Evenly spaced nodes, and a cube's Gauss rule collapsed onto the simplex: FIAT ends at three dimensions."""
    line, weights = np.polynomial.legendre.leggauss(r + (d + 1) // 2)
    cube = np.array(list(product((line + 1) / 2, repeat=d)))
    weights = np.prod(list(product(weights / 2, repeat=d)), 1)
    left = np.cumprod(np.column_stack([np.ones(len(cube)), 1 - cube[:, :-1]]), axis=1)
    element = Lagrange(lattice(d + 1, r)[:, 1:] / r, r)
    rule = Rule(cube * left, weights * left.prod(axis=1))
    return element, rule, element_kernel(element, rule)


def matrix(corners, D, b, r, repair="none"):
    element, rule, kernel = reference(len(b), r)
    size = len(element.nodes)
    one = op2.Set(1, comm=COMM)
    result = np.zeros((1, size**2))
    coefficients = np.kron([rule.weights / rule.weights.sum()], np.r_[D.ravel(), b])
    written = (dat(each, COMM, one)(op2.RW) for each in (result, np.zeros((1, 1))))
    read = (dat(each, COMM, one)(op2.READ) for each in (corners.reshape(1, -1).copy(), coefficients))
    op2.par_loop(kernel, one, *written, *read, constants(np.array(SHARES[repair]), COMM))
    return result.reshape(size, size)


def galerkin(corners, D, b, r):
    element, rule, _ = reference(len(b), r)
    jacobian = (corners[1:] - corners[0]).T
    slopes = np.einsum("ex,eqi->qix", np.linalg.inv(jacobian), element.gradients(rule.points))
    fluxes = slopes @ D - element.values(rule.points)[..., None] * b
    return abs(np.linalg.det(jacobian)) * np.einsum("q,qix,qjx->ij", rule.weights, slopes, fluxes, optimize=True)


def random_cell(seed, d, peclet):
    """A simplex, D and b, with q·x ranging over `peclet` on it."""
    random = np.random.default_rng(seed)
    corners = random.normal(size=(d + 1, d))
    root = random.normal(size=(d, d))
    b = random.normal(size=d)
    assume(np.linalg.cond(corners[1:] - corners[0]) < 30)
    D = root @ root.T + 0.2 * np.eye(d)
    return corners, D, b * peclet / np.ptp(corners @ np.linalg.solve(D, b))


def exact_moment(z, powers):
    """∫ exp(−z·λ) λ^powers over the unit simplex, as a divided difference whose knots are moved apart by 1e-30."""
    knots = [-mpmath.mpf(each) for each, power in zip(z, powers, strict=True) for _ in range(power + 1)]
    knots = [knot + index * mpmath.mpf(10) ** -30 for index, knot in enumerate(knots)]
    terms = (mpmath.exp(knot) / mpmath.fprod(knot - other for other in knots if other != knot) for knot in knots)
    return math.prod(map(math.factorial, powers)) * mpmath.fsum(terms)


@mpmath.workdps(400)
def weighted_interpolant(z, r, barycentric):
    """Of exp(z·λ − max z), at some points. Each sub-simplex fixes the monomials in λ that have all its corners."""
    terms = lattice(len(z), r)
    coefficients = {}
    for size in range(1, min(len(z), r) + 1):
        for face in map(list, combinations(range(len(z)), size)):
            inside = [term for term in terms if term[face].sum() == r]
            new, old = ([term for term in inside if term[face].all() == is_new] for is_new in (True, False))
            tests = lattice(size, r - size)
            heights = z[face] - z[face].min()
            system = [[exact_moment(heights, term[face] + test) for term in new] for test in tests]
            wanted = [
                mpmath.exp(z[face].min() - z.max()) * exact_moment(0 * heights, test)
                - sum(coefficients[tuple(term)] * exact_moment(heights, term[face] + test) for term in old)
                for test in tests
            ]
            coefficients |= zip(map(tuple, new), mpmath.lu_solve(system, wanted), strict=True)
    return sum(float(value) * (barycentric**term).prod(axis=1) for term, value in coefficients.items())


@ELEMENTS
@settings(max_examples=20)
@given(seed=SEEDS, exponent=hs.floats(-12, 12), repair=hs.sampled_from(list(SHARES)))
def test_below_its_degree_it_acts_as_galerkins_matrix_and_its_columns_sum_to_zero(d, r, seed, exponent, repair):
    cell = random_cell(seed, d, 10**exponent)
    A = matrix(*cell, r, repair)
    nodes = reference(d, r)[0].barycentric
    polynomials = np.column_stack([(nodes**powers).prod(axis=1) for powers in lattice(d + 1, r - 1)])
    assert abs((A - galerkin(*cell, r)) @ polynomials).max() < 1e-11 * abs(A).max()
    assert abs(A.sum(axis=0)).max() < 1e-12 * abs(A).max()


@ELEMENTS
@settings(max_examples=8)
@given(seed=SEEDS, exponent=hs.floats(0, 3))
def test_the_exponential_without_flux_is_in_its_kernel_and_not_in_galerkins(d, r, seed, exponent):
    corners, D, b = cell = random_cell(seed, d, 10**exponent)
    u = weighted_interpolant(corners @ np.linalg.solve(D, b), r, reference(d, r)[0].barycentric)
    fitted, plain = (abs(A @ u).max() / abs(A).max() / abs(u).max() for A in (matrix(*cell, r), galerkin(*cell, r)))
    assert fitted < 1e-8
    assert plain > 1e3 * fitted


@ELEMENTS
@settings(max_examples=10)
@given(seed=SEEDS, exponent=hs.floats(-3, 9))
def test_the_repair_adds_a_symmetric_part_that_is_not_negative(d, r, seed, exponent):
    cell = random_cell(seed, d, 10**exponent)
    A = matrix(*cell, r, "strict")
    added = A - galerkin(*cell, r)
    rounding = 1e-11 * abs(A).max()
    assert abs(added - added.T).max() < rounding
    assert np.linalg.eigvalsh(added)[0] > -rounding
    assert np.trace(added) > rounding


@ELEMENTS
@settings(max_examples=10)
@given(seed=SEEDS, exponent=hs.floats(-1, 3), repair=hs.sampled_from(list(SHARES)))
def test_the_order_of_the_corners_and_the_units_do_not_matter(d, r, seed, exponent, repair):
    corners, D, b = random_cell(seed, d, 10**exponent)
    order = np.random.default_rng(seed).permutation(d + 1)
    nodes = lattice(d + 1, r).tolist()
    same = [nodes.index(node) for node in lattice(d + 1, r)[:, order].tolist()]
    A = matrix(corners, D, b, r, repair)
    other = matrix(1e-6 * corners[order], 1e-20 * D, 1e-14 * b, r, repair)
    assert abs(other[np.ix_(same, same)] / (1e-8 * 1e-6**d) - A).max() < 1e-7 * abs(A).max()


@pytest.mark.parametrize("repair", SHARES)
def test_no_diffusion_is_the_limit_of_a_small_one(repair):
    corners = np.array([[0.0, 0], [1, 0.1], [0.3, 0.8]])
    b = np.array([1, 0.4])
    assert matrix(corners, np.zeros((2, 2)), b, 3, repair) == pytest.approx(
        matrix(corners, 1e-11 * np.eye(2), b, 3, repair), abs=1e-7
    )


@cache
def moment_kernel():
    source = resources.files("st_solvers.schemes.eafe.higher").joinpath("moment.c").read_text(encoding="utf-8")
    call = "void one(double *out, const double *zeta, const int *n) { *out = moment(n[0], zeta, n + 1); }"
    return op2.Kernel(f"#define DEGREE 4\n{source}\n{call}", "one")


@settings(max_examples=300)
@given(hs.lists(hs.tuples(hs.floats(-12, 12) | hs.floats(0, 2), hs.integers(0, 4)), min_size=1, max_size=4))
def test_the_moments_match_multiprecision_values(axes):
    exponents, alpha = np.array(sorted(axes)).T
    assume(len(axes) + alpha.sum() <= 8)
    result = dat(np.zeros((1, 1)), COMM)
    counts = np.resize(np.r_[len(axes), alpha], 5).astype("i")
    arguments = constants(np.resize(10**exponents, 4), COMM), constants(counts, COMM)
    op2.par_loop(moment_kernel(), result.dataset.set, result(op2.WRITE), *arguments)
    with mpmath.workdps(400):
        expected = float(exact_moment([0, *10**exponents], [0, *map(int, alpha)]))
    assert result.data_ro.item() == pytest.approx(expected, rel=1e-13, abs=0)
