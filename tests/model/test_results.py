"""A result stands for a coefficient of another problem."""

from dataclasses import replace

import numpy as np
import pytest

import st_solvers as st
from support import dirichlet, probes, problem, slow

CUBIC = {"degree": 2}


@pytest.fixture(scope="module")
def decay():
    """u = e⁻ᵗ."""
    return st.solve(problem(layers=20, end=2, diffusion=1, reaction=1, initial=1, scheme=CUBIC))


@pytest.mark.parametrize(
    "options",
    [
        {"scheme": CUBIC},
        {"scheme": CUBIC, "cells": 5, "layers": 7},
        {"scheme": {"method": "sd"}, "layers": 40},
        slow({"scheme": {"method": "sd", "mesh": "simplicial"}, "layers": 40}),
    ],
)
def test_as_a_source_it_follows_the_time(decay, options):
    report = st.solve(problem(end=2, diffusion=1, source=decay, **options)).report
    assert report["mass"]["final"] == pytest.approx(1 - np.exp(-2), rel=1e-3)


@pytest.mark.slow
def test_as_the_source_of_an_adaptive_run(decay):
    given = problem(end=2, diffusion=1, source=decay, scheme={"method": "sd", "mesh": "simplicial", "degree": 2})
    report = st.solve(replace(given, adapt=st.Adapt(max_unknowns=800))).report
    assert report["mass"]["final"] == pytest.approx(1 - np.exp(-2), rel=1e-3)


def test_as_a_boundary_value_a_velocity_and_the_exact_solution(decay):
    given = problem(end=2, layers=20, diffusion=1, velocity=[decay], reaction=1, initial=1, exact=decay, scheme=CUBIC)
    report = st.solve(replace(given, boundary=[st.Boundary(**dirichlet(decay))])).report
    assert 0 <= report["errors"]["l2"] < 1e-7
    wrong = st.solve(problem(end=2, diffusion=1, exact=decay)).report
    assert wrong["errors"]["l2"] == pytest.approx(np.sqrt((1 - np.exp(-4)) / 2), rel=1e-4)


def test_where_time_cannot_enter_its_final_state_is_taken(decay):
    report = st.solve(problem(diffusion=1, initial=decay, capacity=decay)).report
    assert report["mass"]["initial"] == pytest.approx(np.exp(-4), rel=1e-4)
    steady = st.solve(problem(end=None, diffusion=1, reaction=1, source=decay, probes=[[0.5]])).report
    assert probes(steady) == pytest.approx([np.exp(-2)], rel=1e-4)
    assert steady["problem"]["equation"]["source"] == "<Result>"


def test_a_run_in_slabs_gives_all_its_levels_or_is_refused():
    parent = problem(end=500, layers=1000, cells=2, diffusion=1, reaction=0.5, initial=1)
    parent = replace(parent, time=replace(parent.time, slab_layers=400))
    daughter = problem(end=500, layers=1000, cells=2, diffusion=1, source=st.solve(parent))
    assert st.solve(daughter).report["mass"]["final"] == pytest.approx(2, rel=1e-6)
    with pytest.raises(st.InputError, match=r"equation\.source: .* without whole=False"):
        st.solve(problem(end=500, diffusion=1, source=st.solve(parent, whole=False)))


@pytest.mark.parametrize(
    ("options", "told"),
    [({"end": 3}, "it covers t = 0 to 2"), ({"mesh": st.Box([[0, 2]], 4)}, "its mesh must cover the problem's")],
)
def test_it_must_cover_the_run_and_the_domain(decay, options, told):
    with pytest.raises(st.InputError, match=told):
        st.solve(problem(diffusion=1, source=decay, **options))
