"""Nonlinear problems and coupled species with known answers, solved with default settings."""

import math

import firedrake as fd
import numpy as np
import pytest
from nonlinear_cases import FISHER, MELTING, OUTFLOW, aquifer, double_layer, given, ions, parts, system
from scipy.special import erfc

import st_solvers as st
from support import dirichlet, from_file, jittered, orders, probes, slow

SQUARE = [[0, 1], [0, 1]]


def solved(problem, *, is_positive=True):
    """The result, after a check of what must hold for every species."""
    result = st.solve(problem)
    assert result.report["warnings"] == []
    for name, part in parts(result.report).items():
        assert part["mass"]["balance"] < 1e-7
        assert part["min"] >= 0 or problem.is_potential(name) or not is_positive
    return result


def with_exact(formula, **keys):
    return system(initial=formula, exact=formula, boundary=[dirichlet(formula)], **keys)


def front(u, level):
    """Where a falling function of x passes a level."""
    x = fd.Function(u.function_space()).interpolate(fd.SpatialCoordinate(u.function_space().mesh())[0]).dat.data_ro
    order = x.argsort()
    return np.interp(-level, np.maximum.accumulate(-u.dat.data_ro[order]), x[order])


def test_fishers_front_converges_at_second_order():
    keys = {"box": [[-10, 20]], "end": 2, "diffusion": 1, "source": "6*u*(1 - u)"}
    reports = [solved(with_exact(FISHER, cells=n, layers=n // 2, **keys)).report for n in (150, 300)]
    errors = [report["errors"]["max_nodal"] for report in reports]
    assert errors[-1] < 0.003
    assert orders(errors) == pytest.approx(2, abs=0.4)
    assert reports[0]["slabs"] < 10
    assert 2 <= reports[0]["newton_iterations"] <= 10


@pytest.mark.parametrize("method", ["auto", slow("eafe")])
def test_burgers_front(method):
    exact = "0.5 - 0.5*tanh((x - t/2) / 0.08)"
    keys = {"box": [[-0.5, 1.5]], "cells": 200, "layers": 40, "scheme": {"method": method, "time_degree": 2}}
    assert solved(with_exact(exact, diffusion=0.02, velocity="u/2", **keys)).report["errors"]["max_nodal"] < 0.005


def test_the_porous_medium_equation():
    exact = "max(0, (1 + t)^(-1/3) - x^2 / (12*(1 + t)))"
    report = solved(system([[-8, 8]], 200, 4, 40, diffusion="2*u", initial=exact, exact=exact)).report
    assert report["errors"]["max_nodal"] < 0.01
    assert report["mass"]["final"] == pytest.approx(report["mass"]["initial"], rel=1e-9)


def test_a_radiating_wall():
    wall = {"on": "xmax", "type": "flux", "value": "0.98 * 5.67e-8 * (300^4 - u^4)"}
    report = solved(system([[0, 0.1]], end=None, diffusion=55.6, boundary=[dirichlet(1000, "xmin"), wall])).report
    assert report["min"] == pytest.approx(927.008, abs=0.001)
    assert report["fluxes"]["xmin"] == pytest.approx(556 * (1000 - 927.008), rel=1e-4)


@pytest.mark.parametrize(
    "keys",
    [
        {"storage": MELTING},
        {"capacity": "1 + where(0 < u < 0.001, 1000, 0)"},
        slow({"capacity": "1 + exp(-((u - 0.001) / 2e-4)^2) / (2e-4 * sqrt(pi))"}),
        slow({"storage": "u + where(u > 0, 1, 0)"}),
    ],
    ids=["storage", "capacity", "peak", "jump"],
)
def test_melting(keys):
    boundary = [dirichlet(1, "xmin")]
    result = solved(
        system(cells=100, end=0.25, layers=20, diffusion=1, boundary=boundary, probes=[[0.2, 0.25]], **keys)
    )
    assert probes(result.report) == pytest.approx([0.6405], rel=0.002)
    assert front(result.at(0.25), 0.002) == pytest.approx(1.2401 * 0.5, rel=0.02)


def test_freundlich_sorption_makes_a_shock():
    keys = {"diffusion": 0, "velocity": 1, "storage": "u + sqrt(u)", "boundary": [dirichlet(1, "xmin"), OUTFLOW]}
    result = solved(system(cells=200, layers=50, probes=[[0.4, 1], [0.55, 1]], **keys))
    assert front(result.at(1), 0.5) == pytest.approx(0.5, rel=0.02)
    assert probes(result.report) == pytest.approx([1, 0], abs=1e-3)


def test_a_decay_chain_is_solved_in_order():
    species = {
        "b": {"diffusion": 1, "reaction": 0.02, "source": "0.05*a"},
        "a": {"diffusion": 1, "reaction": 0.05, "initial": 1},
    }
    result = solved(system(cells=2, end=40, layers=20, species=species))
    assert result.at(40, "b").dat.data_ro == pytest.approx(0.523323, rel=1e-4)
    assert result.report["newton_iterations"] == 1


def test_the_double_layer_is_gouy_and_chapmans():
    species = solved(double_layer(probes=[[0.05, 10], [0, 10]])).report["species"]
    assert probes(species["phi"])[0] == pytest.approx(0.95222, rel=0.003)
    assert probes(species["cation"])[1] == pytest.approx(math.exp(-3), rel=1e-6)


def test_a_debye_layer_far_thinner_than_a_cell():
    report = solved(double_layer(1e-4, cells=50, probes=[[0, 10]])).report
    assert probes(report["species"]["anion"]) == pytest.approx([math.exp(3)], rel=1e-6)
    assert report["failed_slabs"] == 0


def test_ambipolar_diffusion():
    keys = {"species": ions(1e-4, "1 + 0.2*cos(pi*x)"), "boundary": [given("phi", 0, "xmin")], "probes": [[0, 0.1]]}
    report = solved(system(cells=40, end=0.1, layers=10, **keys)).report
    assert probes(report["species"]["cation"])[0] - 1 == pytest.approx(0.053644, rel=0.002)


@pytest.mark.parametrize("mesh", [lambda: jittered(2, 8, 0.35), slow(lambda: from_file("cube"))], ids=["2D", "3D"])
def test_the_boltzmann_equilibrium_is_exact_at_the_vertices_of_any_mesh(mesh):
    potential = "5*sin(3*x) * cos(2*y)"
    boundary = [dirichlet(f"exp(-3 * {potential})", "xmin")]
    keys = {"diffusion": 0.5, "velocity": f"-1.5 * grad({potential})", "exact": f"exp(-3 * {potential})"}
    report = solved(system(mesh=mesh(), end=None, boundary=boundary, **keys)).report
    assert report["errors"]["max_nodal"] < 1e-7 * report["max"]


@pytest.mark.parametrize(
    "keys",
    [
        {},
        slow({"scheme": {"method": "eafe", "limiter": False}}),
        slow({"mesh": from_file("square-4.1-text"), "solute": {"dispersivity": [0.1, 0.01]}}),
        slow({"head": {"capacity": 0.1}, "solute": {"storage": "(0.3 + 0.1*h) * c", "capacity": st.Equation.capacity}}),
        slow(
            {"box": [[0, 1]] * 3, "cells": 4, "point_source": [{"at": [0.4, 0.4, 0.4], "rate": -0.1, "species": "h"}]}
        ),
    ],
    ids=["default", "eafe", "gmsh", "unsteady flow", "3D"],
)
def test_a_uniform_solute_stays_uniform_and_a_well_takes_what_it_pumps(keys):
    problem = aquifer(**{"scheme": {"limiter": False}} | keys)
    head, solute = solved(problem, is_positive=False).report["species"].values()
    assert [solute["min"], solute["max"]] == pytest.approx([1, 1], abs=1e-6)
    assert solute["fluxes"] == pytest.approx({name: head["fluxes"][name] for name in solute["fluxes"]}, abs=1e-6)
    if problem.is_potential("h"):
        assert solute["fluxes"]["xmin"] + head["fluxes"]["xmax"] == pytest.approx(0.1, rel=1e-6)


def test_a_well_that_captures_a_source_has_its_rate_over_the_pumping():
    sources = [{"at": [0.5, 0.5], "rate": -4, "species": "h"}, {"at": [0.25, 0.5], "rate": 0.5, "species": "c"}]
    keys = {"boundary": [given("h", 0, "all")], "region": [], "point_source": sources, "probes": [[0.5, 0.5]]}
    report = solved(aquifer({"diffusion": 1e-3, "initial": 0}, end=None, cells=20, **keys)).report
    assert probes(report["species"]["c"]) == pytest.approx([0.125], rel=0.01)


def test_a_pulse_in_a_computed_flow_is_not_smeared():
    species = {
        "h": {"capacity": 0, "diffusion": 40},
        "c": {"capacity": 0.4, "diffusion": 0, "dispersivity": [5, 0.5], "velocity": "flux(h)"},
    }
    inlet = {"on": "xmin", "type": "flux", "value": "where(t < 20, 0.1, 0)", "species": "c"}
    keys = {"boundary": [given("h", 1, "xmin"), given("h", 0, "xmax"), inlet], "species": species}
    report = solved(system([[0, 400]], 100, 600, 120, probes=[[100, 300], [100, 400], [100, 550]], **keys)).report
    assert probes(report["species"]["c"]) == pytest.approx([0.051750, 0.065885, 0.030274], rel=0.015)


@pytest.mark.parametrize("kind", ["linear", slow("computed")])
@pytest.mark.parametrize("angle", [slow(30), -30])
def test_dispersivity_spreads_a_plume_along_the_flow(angle, kind):
    along = np.array([math.cos(math.radians(angle)), math.sin(math.radians(angle))])
    across = along[::-1] * [-1, 1]
    places = [[*([100, 300] + a * along + b * across), 1000] for a, b in ((100, 0), (250, 0), (250, 30))]
    solute = {"capacity": 0.25, "diffusion": 0, "dispersivity": [10, 1]}
    keys = {"box": [[0, 600]] * 2, "cells": 60, "end": 1000, "layers": 25, "probes": places}
    source = {"at": [100, 300], "rate": 1}
    if kind == "linear":
        exits = [{"on": ["xmax", "ymax" if angle > 0 else "ymin"], "type": "outflow"}]
        report = st.solve(system(velocity=0.1 * along, boundary=exits, point_source=[source], **solute, **keys)).report
    else:
        species = {"h": {"capacity": 0, "diffusion": 1}, "c": solute | {"velocity": "flux(h)"}}
        head = given("h", f"-0.1 * ({along[0]}*x + {along[1]}*y)", "all")
        keys |= {"species": species, "boundary": [head], "point_source": [source | {"species": "c"}]}
        report = solved(system(**keys)).report["species"]["c"]
    assert probes(report) == pytest.approx([0.27562, 0.16871, 0.06682], rel=0.05)


def test_a_blow_up_is_reported_with_its_time_and_the_layers_before_it():
    with pytest.raises(st.ConvergenceError, match=r"blows up at t = 0\.50") as caught:
        st.solve(system(layers=10, diffusion=1, source="u^3", initial=1, probes=[[0.5, 0.3], [0.5, 0.9]]))
    result = caught.value.result
    assert caught.value.report["time_reached"] == pytest.approx(0.5, abs=0.002)
    assert not caught.value.report["converged"]
    assert result.history.mass[:5] == pytest.approx((1 - 2 * result.times[:5]) ** -0.5, rel=0.005)
    assert probes(result.report) == pytest.approx([0.4**-0.5], rel=0.001)


@pytest.mark.parametrize("rate", [1e5, slow(1e9)])
def test_a_fast_reaction_front_is_that_of_the_difference_of_the_reactants(rate):
    species = {
        "a": {"diffusion": 1, "source": "-rate", "initial": "where(x < 0, 1, 0)"},
        "b": {"diffusion": 1, "source": "-rate", "initial": "where(x > 0, 1, 0)"},
        "c": {"diffusion": 1, "source": "rate"},
    }
    keys = {"species": species, "parameters": {"rate": f"{rate} * a * b"}, "probes": [[-0.25, 0.05]]}
    a, _, c = solved(system([[-2, 2]], 200, 0.05, 20, **keys)).report["species"].values()
    assert probes(a) == pytest.approx([1 - erfc(0.25 / 0.2**0.5)], rel=0.005)
    assert a["mass"]["final"] + c["mass"]["final"] == pytest.approx(2, rel=1e-7)


@pytest.mark.parametrize("unit", [1e-9, 1e12])
def test_the_units_of_a_species_change_nothing(unit):
    def report(size):
        species = {
            "a": {"diffusion": "1 + b/size", "source": "0.5*(1 - a) - a*b/size", "initial": 1},
            "b": {"diffusion": 1, "source": "-a*b + size*c", "initial": "size * (1 + x)"},
            "c": {"diffusion": 0.1, "source": "a*b/size - c"},
        }
        return solved(system(species=species, parameters={"size": size}, probes=[[0.25, 1]])).report

    plain, scaled = report(1), report(unit)
    values = [[probes(each["species"][name])[0] for name in "abc"] for each in (plain, scaled)]
    assert values[1] == pytest.approx(np.multiply(values[0], [1, unit, 1]), rel=1e-7, abs=0)
    assert scaled["newton_iterations"] == plain["newton_iterations"]


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"source": "-48 * sqrt(u)"}, 0.0625),
        slow({"source": "-8 * u / (1e-6 + u)"}, 0.25),
        slow({"source": "-where(u > 0, 8, 0)"}, 0.25),
    ],
    ids=["half order", "Michaelis-Menten", "zero order"],
)
def test_a_dead_core(keys, expected):
    problem = system(cells=40, end=None, diffusion=1, boundary=[dirichlet(1, "xmin")], probes=[[0.25], [0.6]], **keys)
    assert probes(solved(problem).report) == pytest.approx([expected, 0], abs=3e-4)


def test_a_steady_problem_whose_first_jacobian_is_singular():
    wall = {"type": "flux", "value": "-5.67e-8 * u^4"}
    report = solved(system(end=None, diffusion=10, source=1e4, boundary=[wall])).report
    assert report["min"] == pytest.approx((5e3 / 5.67e-8) ** 0.25, rel=1e-6)


def test_bratus_problem_has_a_solution_only_below_its_critical_value():
    keys = {"cells": 64, "end": None, "diffusion": 1, "boundary": [dirichlet(0)]}
    assert solved(system(source="exp(u)", **keys)).report["max"] == pytest.approx(0.140539, rel=1e-3)
    with pytest.raises(st.ConvergenceError, match="There may be no solution"):
        st.solve(system(source="3.6 * exp(u)", **keys | {"cells": 8}))


def test_a_diffusion_that_jumps_with_u_has_kirchhoffs_flux():
    boundary = [dirichlet(1, "xmin"), dirichlet(0, "xmax")]
    report = solved(system(end=None, diffusion="where(u > 0.5, 10, 1)", boundary=boundary)).report
    assert report["fluxes"]["xmin"] == pytest.approx(5.5, rel=1e-7)


def test_a_shock_and_a_fan_without_diffusion():
    keys = {"box": [[-1, 1]], "cells": 200, "end": 0.5, "layers": 25, "diffusion": 0, "velocity": "u/2"}
    shock = solved(system(initial="where(x < 0, 1, 0)", boundary=[dirichlet(1, "xmin"), OUTFLOW], **keys))
    assert front(shock.at(0.5), 0.5) == pytest.approx(0.25, abs=0.005)
    keys |= {"initial": "sign(x)", "boundary": [{"type": "outflow"}], "probes": [[0.25, 0.5], [-0.25, 0.5]]}
    assert probes(solved(system(**keys), is_positive=False).report) == pytest.approx([0.5, -0.5], abs=0.01)


def test_a_sink_may_take_u_below_zero():
    report = solved(system(end=2, layers=40, diffusion=1, source="-1 - u^2", initial=1), is_positive=False).report
    assert report["min"] == pytest.approx(math.tan(math.pi / 4 - 2), rel=1e-3)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"boundary": [dirichlet("1 - u^2", "xmin")]}, (5**0.5 - 1) / 2),
        ({"boundary": [{"type": "robin", "value": "2*cos(u)", "coefficient": "1 + u^2"}]}, 1.0298665),
        ({"point_source": [{"at": [0.33], "rate": "9 - u^2"}]}, 3),
        ({"region": [{"where": "x < 0.4", "source": "8 - u^3"}]}, 2),
    ],
    ids=["dirichlet", "robin", "point source", "region"],
)
def test_u_settles_where_a_term_vanishes(keys, expected):
    report = solved(system(end=40, layers=20, diffusion=1, probes=[[1, 40]], **keys)).report
    assert probes(report) == pytest.approx([expected], rel=1e-5)


def test_a_storage_that_changes_in_time_is_conserved():
    report = solved(system(diffusion=1, storage="(1 + t + x) * u^2", initial="1 + x")).report
    assert report["mass"]["final"] == pytest.approx(report["mass"]["initial"], rel=1e-8)
    assert report["mass"]["initial"] == pytest.approx(15 / 4, rel=1e-3)


@pytest.mark.parametrize(
    ("source", "gain"),
    [
        ("where(5 < t < 27, 1, 0) * (1 + 1e-12*u)", 22),
        slow("exp(-((x - 0.52)^2 + (y - 0.53)^2) / 2e-4) / (2e-4*pi) * (1 + 1e-12*u)", 60),
    ],
    ids=["pulse", "spot"],
)
def test_data_that_the_grid_misses_deliver_their_dose_in_a_nonlinear_term(source, gain):
    report = solved(system(SQUARE, 8, 60, 3, diffusion=1, source=source)).report
    assert report["mass"]["final"] == pytest.approx(gain, rel=0.005)
