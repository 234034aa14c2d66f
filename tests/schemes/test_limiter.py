"""The limiter keeps the bounds that the data imply, and the mass; and it invents no bound."""

from dataclasses import replace

import firedrake as fd
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as draw

import st_solvers as st
from st_solvers.diagnostics.flux_signs import with_signs
from st_solvers.schemes.limiter.redistribution import Redistribution
from support import TIGHT, dirichlet, discretized, figures, from_file, probes, problem, slow

AUTO = {"method": "auto"}
SLANTED = (np.eye(3) + 99 * np.outer([2, 1, 2], [2, 1, 2]) / 9).tolist()


def front(scheme, **data):
    """A step that the flow carries from an inlet to an outlet."""
    data = {"diffusion": 1e-4, "velocity": [1], "boundary": [{"type": "outflow"}, dirichlet(1, "xmin")]} | data
    return problem(
        cells=20, layers=10, end=0.6, probes=[[x, 0.31] for x in np.linspace(0, 1, 77)], scheme=scheme, **data
    )


@pytest.mark.parametrize("diffusion", [1, SLANTED], ids=["scalar", "tensor"])
@pytest.mark.parametrize("method", ["auto", "supg", slow("eafe"), slow("sd")])
def test_bounds_and_mass_hold_on_tetrahedra(method, diffusion):
    data = {"mesh": from_file("cube", refine=1), "end": 1e-4, "layers": 4, "diffusion": diffusion, "initial": "x < 0.4"}
    limited, plain = (
        st.solve(problem(**data, scheme={"method": method, "limiter": flag}), solver_parameters=TIGHT)
        for flag in (True, False)
    )
    report = limited.report
    assert plain.report["min"] < -1e-4
    assert (report["min"], report["max"], report["monotonicity"]["guarantee"]) == (0, 1, "bounds")
    assert report["warnings"] == []
    assert fd.assemble(limited.at(1e-4) * fd.dx) == pytest.approx(plain.report["mass"]["final"], rel=1e-9)


@pytest.mark.parametrize(
    "scheme",
    [
        AUTO,
        AUTO | {"degree": 2},
        {"method": "sd"},
        slow(AUTO | {"time_degree": 3}),
        slow({"method": "eafe", "degree": 3}),
        slow({"method": "sd", "time_degree": 2}),
        slow({"method": "sd", "mesh": "simplicial"}),
    ],
    ids=str,
)
def test_a_front_stays_within_its_bounds_at_every_probe(scheme):
    limited, plain = (st.solve(front(scheme | {"limiter": flag})) for flag in (True, False))
    assert plain.report["min"] < -1e-3
    assert 0 <= min(probes(limited.report)) < max(probes(limited.report)) <= 1
    assert limited.report["scheme"]["limited"] > 1e-3
    assert fd.assemble(limited.at(0.6) * fd.dx) == pytest.approx(plain.report["mass"]["final"], rel=1e-6)
    assert max(limited.history.fluxes["xmax"]) <= 0


def test_slabs_do_not_change_the_limited_solution():
    whole = front(AUTO, initial=1, boundary=[dirichlet(0), dirichlet("1 + (t > 0.3)", "xmin")])
    cut = replace(whole, time=replace(whole.time, slab_layers=5))
    assert figures(st.solve(cut).report) == pytest.approx(figures(st.solve(whole).report), abs=1e-12)


@pytest.mark.parametrize(
    "data, value",
    [
        ({"source": 2}, 3),
        ({"source": -2}, -1),
        ({"reaction": 1}, np.exp(-1)),
        ({"reaction": -1}, np.e),
        ({"reaction": 2, "source": 6}, 3 - 2 * np.exp(-2)),
        ({"velocity": ["0.5 - x"], "boundary": [dirichlet("exp(t)")]}, np.e),
        ({"velocity": ["x - 0.5"], "boundary": [{"type": "outflow"}]}, np.exp(-1)),
        ({"diffusion": 1e4, "boundary": [{"type": "robin", "coefficient": 1, "value": 5}]}, 5 - 4 * np.exp(-2)),
        ({"diffusion": 1e4, "boundary": [{"type": "flux", "value": 1}]}, 3),
    ],
    ids=str,
)
def test_a_bound_that_the_equation_does_not_give_is_not_imposed(data, value):
    data = {"diffusion": 0.01, "initial": 1} | data
    report = st.solve(problem(layers=16, probes=[[0.4, 1]], scheme=AUTO, **data)).report
    assert probes(report) == pytest.approx([value], rel=1e-3)


@pytest.fixture(scope="module")
def nodes():
    return discretized(problem(mesh=from_file("square-4.1-text"), diffusion=1)).space.nodes


@settings(max_examples=25)
@given(draw.integers(0, 2**32 - 1), draw.floats(0.01, 1), draw.booleans())
def test_any_values_are_clipped_without_a_loss_of_mass(nodes, seed, spread, is_bounded_above):
    random = np.random.default_rng(seed)
    count = len(nodes.points)
    masses = random.uniform(0.1, 1, (count, 1))
    values = random.normal(0, spread, (count, 3))
    values += 0.3 - np.average(values, axis=0, weights=masses[:, 0])
    high = 1 if is_bounded_above else np.inf
    limited = Redistribution(nodes, np.ones(count, dtype=bool), lambda: True)(
        values, masses, np.zeros(3), np.full(3, high)
    )
    assert 0 <= limited.min() <= limited.max() <= high
    assert (masses * limited).sum(axis=0) == pytest.approx((masses * values).sum(axis=0), rel=1e-12)


def test_a_flux_of_the_wrong_sign_is_made_up_for():
    steps = np.array([1.0, 2, 1, 4])
    assert with_signs(np.array([3.0, -1, -5, -1]), np.full(4, -1), steps).tolist() == [0, 0, -4, -1]


@pytest.mark.parametrize(
    "data, value",
    [
        ({"diffusion": "where(x < 0.5, 1, 1e-6)", "boundary": [dirichlet(1, "xmin")]}, 0),
        ({"diffusion": 1e-6, "initial": 1, "region": [{"where": "x < 0.5", "reaction": 10}]}, 1),
    ],
    ids=["clay", "inert"],
)
def test_the_overshoot_of_a_long_step_is_not_moved_into_a_still_region(data, value):
    report = st.solve(problem(cells=50, end=2, layers=2, probes=[[0.6, 1], [0.9, 1]], scheme=AUTO, **data)).report
    assert report["scheme"]["limited"] > 0.05
    assert probes(report) == pytest.approx([value, value], abs=1e-6)


def test_a_smooth_peak_of_the_source_over_the_reaction_is_not_cut_off():
    u = "sin(pi*x)"
    data = {"diffusion": 1e-5, "reaction": 1, "source": f"(1 + 1e-5 * pi^2) * {u}", "exact": u}
    report = st.solve(problem(end=None, boundary=[dirichlet()], scheme=AUTO | {"degree": 3}, **data)).report
    assert report["errors"]["l2"] < 1e-5
