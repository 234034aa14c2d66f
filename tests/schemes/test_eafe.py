import itertools
import math

import firedrake as fd
import numpy as np
import pytest
from scipy.special import exprel

import st_solvers as st
from support import TIGHT, dirichlet, example, jittered, problem, slow, to_scipy


def implicit_euler(points, cells, times, *, c, K, beta, gamma, f, g, u):
    """Dense time stepping with Dirichlet data, for K and β that are linear in space. Yields each level."""
    d = points.shape[1]
    outer = (np.isclose(points, 0) | np.isclose(points, 1)).any(axis=1)
    yield u
    for t, step in zip(times[1:], np.diff(times), strict=True):
        (W, F) = np.zeros((2, len(u), len(u)))
        volumes = np.zeros(len(u))
        for cell in cells:
            affine = np.column_stack([np.ones(d + 1), points[cell]])
            volume = abs(np.linalg.det(affine)) / math.factorial(d)
            gradients = np.linalg.inv(affine)[1:].T
            centre = points[cell].mean(axis=0)
            volumes[cell] += volume / (d + 1)
            for (a, i), (b, j) in itertools.permutations(enumerate(cell), 2):
                omega = -volume * K(centre, t) * gradients[a] @ gradients[b]
                W[i, j] += omega
                F[i, j] += omega * beta(centre, t) @ (points[j] - points[i]) / K(centre, t)
        W[abs(W) < 1e-13] = 0
        matrix = -W / exprel(np.divide(F, W, out=np.zeros_like(F), where=W != 0))
        matrix += np.diag(volumes * (c(points.T) / step + gamma(points.T, t)) - matrix.sum(axis=0))
        rhs = volumes * (c(points.T) / step * u + f(points.T, t))
        matrix[outer] = np.eye(len(u))[outer]
        rhs[outer] = g(points.T, t)[outer]
        u = np.linalg.solve(matrix, rhs)
        yield u


@pytest.mark.parametrize(("dimension", "n", "jitter"), [(1, 12, 0.3), (2, 6, 0), (2, 6, 0.2), slow(3, 3, 0)])
def test_without_epsilon_it_is_implicit_euler(dimension, n, jitter):
    mesh = jittered(dimension, n, jitter)
    data = {
        "capacity": "2 + sin(x)",
        "diffusion": "0.1 * (1 + x*t)",
        "velocity": ["2*cos(5*t) - x", "x*t", "0.5"][:dimension],
        "reaction": "x^2 + t",
        "source": "exp(x - t)",
        "initial": "cos(3*x)",
    }
    given = problem(mesh=mesh, end=0.7, layers=5, boundary=[dirichlet("x + t^2")], scheme={"repair": "none"}, **data)
    result = st.solve(given, solver_parameters=TIGHT)

    points = mesh.coordinates.dat.data.reshape(-1, dimension)
    levels = implicit_euler(
        points,
        mesh.coordinates.cell_node_map().values,
        np.linspace(0, 0.7, 6),
        c=lambda x: 2 + np.sin(x[0]),
        K=lambda x, t: 0.1 * (1 + x[0] * t),
        beta=lambda x, t: np.array([2 * np.cos(5 * t) - x[0], x[0] * t, 0.5][:dimension]),
        gamma=lambda x, t: x[0] ** 2 + t,
        f=lambda x, t: np.exp(x[0] - t),
        g=lambda x, t: x[0] + t**2,
        u=np.cos(3 * points[:, 0]),
    )
    for time, expected in zip(result.times, levels, strict=True):
        assert result.at(time).dat.data == pytest.approx(expected, rel=0, abs=1e-8)


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("epsilon", [0, 0.1])
@pytest.mark.parametrize("K", [1, 1e-2, 1e-5, 1e-12, 1e-300, 0])
def test_it_is_an_m_matrix(dimension, epsilon, K):
    mesh = st.Box([[0.1, 0.8], [-0.3, 1], [7, 7.7]][:dimension], 3)
    velocity = ["sin(9*x + 7*t)", "x*y - t", "cos(z*x)"][:dimension]
    given = problem(mesh=mesh, layers=3, diffusion=K, velocity=velocity, reaction="x", scheme={"epsilon": epsilon})
    matrix = to_scipy(st.assemble(given).matrix).toarray()
    assert (matrix.diagonal() > 0).all()
    assert (matrix - np.diag(matrix.diagonal()) <= 0).all()
    assert np.linalg.inv(matrix).min() >= -1e-12


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_the_pattern_holds_only_the_axes_and_the_level_before(dimension):
    n = 5
    layers = 4
    mesh = st.Box([[0.1, 0.8]] * dimension, n)
    matrix = st.assemble(problem(mesh=mesh, layers=layers, diffusion=1, velocity=[1] * dimension)).matrix
    vertices = (n + 1) ** dimension
    edges = dimension * n * (n + 1) ** (dimension - 1)
    assert to_scipy(matrix).nnz == layers * (2 * vertices + 2 * edges)
    assert matrix.getInfo()["mallocs"] == 0


def test_the_last_level_is_not_late():
    assert st.solve(problem(layers=4, diffusion=1, source=1), solver_parameters=TIGHT).at(1).dat.data == pytest.approx(
        1
    )


@pytest.mark.parametrize("epsilon", [0.3, 1e-2])
def test_epsilon_is_diffusion_in_scaled_time(epsilon):
    """With s = t / end, u' − εu'' = 1 from u(0) = 0 to u'(1) = 0 ends at 1 − ε(1 − exp(−1/ε))."""
    given = problem(cells=2, layers=4000, end=50, capacity=3, diffusion=1, source=3 / 50, scheme={"epsilon": epsilon})
    report = st.solve(given).report
    assert report["max"] == pytest.approx(1 + epsilon * math.expm1(-1 / epsilon), abs=3e-4)
    assert report["mass"]["balance"] < 1e-7


def test_the_papers_epsilon_is_the_limit():
    errors = [st.solve(example("heat2d", 8, scheme__epsilon=each)).report["errors"]["l2"] for each in (0, 1e-5)]
    assert errors[0] == pytest.approx(errors[1], rel=1e-6)


def test_a_pulse_that_ends_at_a_level_and_at_a_cell_edge_delivers_its_mass():
    given = problem(cells=10, layers=10, diffusion=1, source="where(t < 0.3 and x >= 0.7, 1, 0)")
    assert st.solve(given, solver_parameters=TIGHT).report["mass"]["final"] == pytest.approx(0.09, rel=1e-9)


def test_jumps_are_seen_from_inside_far_from_the_origin():
    given = problem(mesh=st.Box([[5e6, 5e6 + 1]], 16), diffusion=1, source="x < 5000000.5")
    assert st.solve(given).report["mass"]["final"] == pytest.approx(0.5, rel=1e-6)


def test_repairs_bound_the_solution_on_an_obtuse_mesh():
    mesh = fd.UnitSquareMesh(12, 12, diagonal="right")
    mesh.coordinates.dat.data[:, 0] += 0.8 * mesh.coordinates.dat.data[:, 1]
    data = {"diffusion": 1e-8, "velocity": [1, -0.4], "initial": "x < 0.8", "boundary": [dirichlet("y > 0.5")]}
    stable, strict = (st.solve(problem(mesh=mesh, **data, scheme={"repair": r})).report for r in ("stable", "strict"))
    assert -0.2 < stable["min"] < stable["max"] < 1.2
    assert -1e-7 < strict["min"] < strict["max"] < 1 + 1e-7
    assert "144 edge(s)" in stable["warnings"][0]


@pytest.mark.slow
def test_thin_cells_far_from_the_origin_keep_their_long_edges():
    def mass(start):
        mesh = st.Box([[start, start + 1000], [0, 0.01]], 10)
        boundary = [{"type": "outflow"}, dirichlet(1, "xmin")]
        return st.solve(problem(mesh=mesh, end=1000, diffusion=0, velocity=[1, 0], boundary=boundary)).report["mass"]

    assert mass(5e6)["final"] == pytest.approx(mass(0)["final"], rel=1e-6)
