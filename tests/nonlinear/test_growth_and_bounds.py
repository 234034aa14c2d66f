"""Growth that long steps would miss, and the bounds of species that an inlet, a well or their own flow feeds."""

import math

import numpy as np
import pytest
from hypothesis import given as for_all
from hypothesis import strategies
from hypothesis.extra.numpy import arrays
from nonlinear_cases import OUTFLOW, aquifer, given, system
from scipy.integrate import solve_ivp

import st_solvers as st
from st_solvers.schemes.coupled.growth import _exceeds_one
from support import probes, slow


def test_an_epidemic_that_grows_only_through_two_species_breaks_out():
    species = {
        "S": {"diffusion": 1, "source": "-S*I", "initial": 1},
        "E": {"diffusion": 1, "source": "S*I - 0.5*E"},
        "I": {"diffusion": 1, "source": "0.5*E - 0.2*I", "initial": 1e-6},
    }
    result = st.solve(system(cells=4, end=60, layers=3, species=species, probes=[[0.5, 40], [0.5, 60]]))

    def rates(t, u):
        return [-u[0] * u[2], u[0] * u[2] - 0.5 * u[1], 0.5 * u[1] - 0.2 * u[2]]

    exact = solve_ivp(rates, (0, 60), [1, 0, 1e-6], t_eval=[40, 60], rtol=1e-9, atol=1e-14).y
    for name, values in zip(species, exact, strict=True):
        assert probes(result.species[name].report) == pytest.approx(values, abs=0.005)


def test_growth_through_a_boundary():
    wall = {"on": "xmin", "type": "flux", "value": "u*(1 - u)"}
    result = st.solve(system(end=20, layers=5, diffusion=100, initial=1e-3, boundary=[wall], probes=[[0.5, 8]]))
    assert probes(result.report) == pytest.approx([1 / (1 + 999 * math.exp(-8))], rel=0.01)


@for_all(arrays(float, (3, 3, 5), elements=strategies.integers(-30, 30).map(lambda each: each / 13)))
def test_no_growing_mode_is_missed(rates):
    largest = np.linalg.eigvals(rates.T).real.max(axis=1)
    is_clear = abs(largest - 1) > 1e-4
    assert (_exceeds_one(rates, np.ones((3, 5))) == (largest > 1))[is_clear].all()


def test_a_fuel_that_is_spent_leaves_the_adiabatic_temperature():
    species = {
        "c": {"diffusion": 1e-9, "source": "-r", "initial": 1e-15},
        "T": {"diffusion": 1e-7, "source": "300*r", "initial": 630},
    }
    report = st.solve(system([[0, 0.1]], species=species, parameters={"r": "1e9*exp(-10000/T)*c"})).report
    assert report["species"]["T"]["max"] == pytest.approx(630)
    assert report["failed_slabs"] == 0


def test_a_flux_inlet_brings_no_more_than_its_concentration():
    inlet = {"on": "xmin", "type": "flux", "value": 0.5}
    keys = {"storage": "0.3*u + 10*u/(1 + 5*u)", "diffusion": 1e-4, "velocity": [0.5], "boundary": [inlet, OUTFLOW]}
    report = st.solve(system(cells=50, end=2, layers=10, **keys)).report
    assert (report["min"], report["max"]) == pytest.approx((0, 1), abs=1e-6)
    assert report["mass"]["final"] == pytest.approx(1)


@pytest.mark.parametrize(("initial", "injected"), [(0, 1), slow(1, 0.3)])
def test_a_well_brings_no_more_and_no_less_than_its_concentration(initial, injected):
    wells = [{"at": [0.41, 0.47], "rate": rate, "species": name} for name, rate in [("h", 1), ("c", injected)]]
    problem = aquifer({"initial": initial}, boundary=[given("h", 0, "all")], point_source=wells, region=[])
    report = st.solve(problem).report["species"]["c"]
    assert [report["min"], report["max"]] == pytest.approx(sorted([initial, injected]), abs=1e-6)


def test_a_solute_that_changes_its_own_flow_keeps_its_bounds():
    species = {"h": {"capacity": 0, "diffusion": "1 + c"}, "c": {"diffusion": 0.01, "velocity": "flux(h)"}}
    boundary = [given(["h", "c"], 1, "xmin"), given("h", 0, "xmax")]
    report = st.solve(system(cells=20, layers=10, species=species, boundary=boundary)).report["species"]["c"]
    assert (report["min"], report["max"]) == pytest.approx((0, 1), abs=1e-9)


def test_a_species_that_goes_negative_from_zero_drives_another():
    species = {"a": {"diffusion": 1, "source": "b", "initial": 1}, "b": {"diffusion": 1, "source": "-a"}}
    report = st.solve(system(cells=4, species=species, probes=[[0.5, 0.5]])).report["species"]["a"]
    assert probes(report) == pytest.approx([math.cos(0.5)], rel=1e-4)
