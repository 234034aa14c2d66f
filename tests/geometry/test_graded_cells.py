"""Grid lines that the user lists or grades."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as some
from mpi4py import MPI
from nonlinear_cases import system

import st_solvers as st
from st_solvers.mesh.grid_lines import grid_lines
from st_solvers.problem.spacing import graded_lines
from st_solvers.studies.converge import converge
from support import dirichlet, slow


def lines(mesh, **keys):
    return [each.coordinates() for each in grid_lines(system(mesh=mesh, diffusion=1, **keys))]


@given(some.integers(4, 300), some.floats(-8, -2.6), some.floats(-8, -2.6), some.sampled_from(["min", "max", "both"]))
def test_graded_cells_have_their_sizes_at_the_ends_and_grow_by_a_constant_factor(cells, first, last, ends):
    first, last = (None if ends == "max" else 10**first), (None if ends == "min" else 10**last)
    found = graded_lines(-1.0, 0.0, cells, first, last)
    sizes = np.diff(found)
    assert (len(sizes), found[0], found[-1]) == (cells, -1, 0)
    assert sizes[[0, -1]] == pytest.approx([first or sizes[0], last or sizes[-1]], rel=1e-5)
    assert (abs(np.diff(np.log(sizes), 2)) > 1e-4).sum() <= 2 * (ends == "both")


def test_a_plane_is_added_to_listed_nodes_and_leaves_the_first_cell_alone():
    region = [{"where": "x < 0.3", "diffusion": 2}]
    assert lines(st.Box(nodes=[[0, 0.25, "1/2", 1]]), region=region)[0].tolist() == [0, 0.25, 0.3, 0.5, 1]
    (fitted,) = lines(st.Box([[0, 1]], 10, first_cell={"xmin": 1e-3}, refine=1), region=region)
    assert len(fitted) == 21 and 0.3 in fitted and fitted[1] == pytest.approx(5e-4)


@pytest.mark.parametrize(("method", "layers"), [("auto", None), slow("eafe", None), slow("sd", None)])
def test_the_current_at_an_electrode_follows_cottrell(method, layers):
    mesh = st.Box([[0, 0.005]], 50, first_cell={"xmin": 1e-6})
    problem = system(mesh=mesh, layers=layers, diffusion=1e-9, initial=1, boundary=[dirichlet(0, "XMIN")])
    report = st.solve(replace(problem, scheme=st.Scheme(method=method))).report
    assert report["fluxes"]["xmin"] == pytest.approx(-1.78412e-5, rel=0.01)


@pytest.mark.parametrize(
    "mesh", [st.Box([[0, 1]], 12, first_cell={"xmin": 0.01}), st.Box(nodes=np.linspace(0, 1, 13) ** 2)]
)
def test_converge_halves_graded_cells_and_finds_second_order(mesh):
    problem = system(mesh=mesh, end=None, diffusion=0.01, reaction=1, boundary=[dirichlet(1, "xmin")])
    *_, study = converge(problem, 4, MPI.COMM_WORLD)
    assert [level["unknowns"] for level in study["levels"]] == [13, 25, 49, 97]
    assert study["orders"][-1]["l2"] == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"nodes": [[0, 0.5, 0.4, 1]]}, "mesh.nodes: along x, 0.4 comes after 0.5: make them increase"),
        ({"nodes": [[0, 1], [2, 2]]}, "along y, 2.0 comes after 2.0"),
        ({"nodes": [[0]]}, "fewer than two nodes"),
        ({"nodes": []}, "fewer than two nodes"),
        ({"nodes": [[0, 1]], "cells": 4}, "mesh.cells: it does not go with mesh.nodes"),
        ({"box": [[0, 1]]}, "mesh.cells: it is missing"),
        ({"box": [[0, 1]], "cells": 8, "first_cell": 0.1}, "names no side"),
        ({"box": [[0, 1]], "cells": 8, "first_cell": {"ymin": 0.1}}, "Choose from: xmin, xmax"),
        ({"box": [[0, 1]], "cells": 8, "first_cell": {"xmin": -1}}, "give a positive size"),
        ({"box": [[0, 1]], "cells": 8, "first_cell": {"xmin": 0.5, "xmax": 0.5}}, "does not suit"),
        ({"box": [[0, 1]], "cells": 10**12, "first_cell": {"xmin": 0.1}}, "give it 2 to 1,000,000"),
    ],
)
def test_a_wrong_grid_is_named(keys, message):
    with pytest.raises(st.InputError, match=message):
        system(mesh=st.Box(**keys), diffusion=1)


@pytest.mark.parametrize("coordinates", ["cartesian", "spherical"])
def test_a_smooth_initial_value_keeps_its_mass_its_range_and_its_slope_on_large_cells(coordinates):
    mesh = st.Box(nodes=[0, 0.3, 0.35, 0.7, 0.72, 1], coordinates=coordinates)
    result = st.solve(system(mesh=mesh, layers=1, diffusion=1, initial="exp(-x)"))
    mass = 1 - np.exp(-1) if coordinates == "cartesian" else 4 * np.pi * (2 - 5 / np.e)
    assert result.report["mass"]["initial"] == pytest.approx(mass, rel=1e-4)
    start = result.at(0)
    values, places = start.dat.data_ro, start.function_space().mesh().coordinates.dat.data_ro
    assert values == pytest.approx(np.exp(-places), abs=0.03) and np.exp(-1) <= values.min() <= values.max() <= 1
