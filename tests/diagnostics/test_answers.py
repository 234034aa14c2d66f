"""The peak, the named points and the budget."""

import csv
from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from nonlinear_cases import aquifer, system

import st_solvers as st
from st_solvers.output.history_plot import draw_history
from st_solvers.output.labels import Labels
from st_solvers.output.summary import summary
from st_solvers.output.tables import read_tables
from support import MESHES, dirichlet, from_file, slow, total

EVERYTHING = {
    "box": [[0, 1], [0, 1]],
    "cells": 8,
    "diffusion": 0.05,
    "velocity": ["1 + t", 0],
    "reaction": "0.3 + x",
    "source": "2 * t",
    "initial": "y",
    "point_source": [{"at": [0.3, 0.4], "rate": "3 * t^2"}, {"at": [0.7, 0.7], "rate": -0.1}],
    "boundary": [
        {"on": "xmin", "type": "flux", "value": "where(t < 0.3, 5, 0)"},
        {"on": "xmax", "type": "outflow"},
        {"on": "ymin", "type": "robin", "coefficient": "1 + x", "value": 2},
        dirichlet("1 + t", "ymax") | {"where": "x > 0.5"},
    ],
}


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"slab_layers": 3, "scheme": {"method": "eafe", "time_degree": 2}},
        {"reaction": "0.3 + u", "slab_layers": 3},
        slow({"preset": "waveform"}),
        slow({"scheme": {"degree": 2}}),
        slow({"scheme": {"method": "eafe", "degree": 2}}),
        slow({"mesh": st.Box([[0, 1], [0, 1]], 8, motion=["x * (1 + t*y*(1-y))", "y"]), "scheme": {"method": "eafe"}}),
    ],
)
def test_the_budget_adds_up_and_has_each_dose(keys):
    result = st.solve(system(**EVERYTHING | keys))
    budget, mass = result.report["budget"], result.report["mass"]
    assert total(budget) == pytest.approx(mass["final"] - mass["initial"], abs=1e-7)
    if "mesh" not in keys:
        assert [budget["source"], *budget["point_sources"]] == pytest.approx([1, 1, -0.1], rel=1e-6)
    assert budget["boundary"]["xmin"] == pytest.approx(1.5, rel=0.001)
    assert list(budget["boundary"]) == ["xmin", "xmax", "ymin", "ymax"]
    assert budget["reaction"] < 0 and budget["boundary"]["xmax"] < 0
    assert sum(result.history.budget.values()) == pytest.approx(result.history.mass[1:] - mass["initial"], abs=1e-7)


@pytest.mark.parametrize(
    "keys",
    [
        {"scheme": {"method": "sd"}},
        slow({"scheme": {"method": "sd"}, "slab_layers": 5}),
        slow({"scheme": {"method": "sd", "mesh": "simplicial"}}),
        slow({"scheme": {"method": "eafe", "mesh": "simplicial"}}),
        {"adapt": st.Adapt(max_unknowns=3000)},
        {},
    ],
)
def test_each_term_is_that_of_an_exact_solution(keys):
    """u = e^−t (1 + x), so that every term has a closed form."""
    exact = "exp(-t) * (1 + x)"
    boundary = [dirichlet(exact, "xmin"), {"on": "xmax", "type": "robin", "coefficient": 1, "value": "3*exp(-t)"}]
    data = {"diffusion": 1, "reaction": 3, "source": f"2 * {exact}", "initial": exact, "boundary": boundary}
    problem = system(layers=32, **data, **{key: value for key, value in keys.items() if key != "adapt"})
    report = st.solve(replace(problem, adapt=keys.get("adapt"))).report
    budget = report["budget"]
    dose = 1 - np.exp(-1)
    found = [budget["source"], budget["reaction"], *budget["boundary"].values()]
    assert found == pytest.approx([3 * dose, -4.5 * dose, -dose, dose], abs=0.02)
    assert total(budget) + budget["unaccounted"] == pytest.approx(report["mass"]["final"] - report["mass"]["initial"])


def test_a_solutes_budget_has_the_well_that_pumps_it_out():
    for own in st.solve(aquifer()).report["species"].values():
        assert total(own["budget"]) == pytest.approx(0, abs=1e-7)
        assert own["budget"]["point_sources"] == pytest.approx([-0.1], rel=1e-6)


def test_overlapping_groups_share_the_budget_and_a_steady_one_has_rates():
    problem = system(mesh=from_file("square-4.1-text"), end=None, diffusion=1, source=2, boundary=[dirichlet(0)])
    budget = st.solve(problem).report["budget"]
    assert budget["source"] == pytest.approx(2) and sum(budget["boundary"].values()) == pytest.approx(-2)


@pytest.mark.parametrize("keys", [{}, {"slab_layers": 3}, {"reaction": "0 * u"}])
def test_a_peak_is_found_between_the_levels(keys):
    problem = system(end=2.5, layers=10, diffusion=1, source="cos(t)", **keys)
    report = st.solve(replace(problem, output=st.Output(points={"middle": [0.5]}))).report
    point = report["points"]["middle"]
    assert (point["peak"], point["peak_time"], point["final"]) == pytest.approx((1, np.pi / 2, np.sin(2.5)), abs=0.003)
    assert abs(point["final"] - np.sin(2.5)) < point["error"] < 0.002
    assert report["peak"]["value"] == report["max"] and report["peak"]["at"][1] == 1.625


def test_the_peak_has_its_place_and_the_earliest_time():
    spot = system([[0, 1], [0, 2]], 32, diffusion=1, initial="4 - (x - 0.25)^2 - (y - 1.5)^2")
    assert st.solve(spot).report["peak"] == {"value": 4, "at": [0.25, 1.5, 0]}
    assert st.solve(system(diffusion=1, boundary=[dirichlet(2, "xmax")], end=None, reaction=1)).report["peak"][
        "at"
    ] == [1]


NAMES = ["=SUM(A1)", "well, $2 $3", "_deep", 'Süd "1"']


def test_names_stay_text_in_tables_and_in_labels(tmp_path):
    output = st.Output(points={name: [index / 4] for index, name in enumerate(NAMES)}, name="$T$", units={"u": "°C"})
    time = st.Time(4, 4, start=date(2024, 2, 28), unit="d")
    problem = replace(system(diffusion=1, source="x"), output=output, time=time)
    result = st.solve(problem)
    for _ in range(2):  # The second time, the files must be known as ours without the solution.
        st.write(result, tmp_path)
        (tmp_path / "solution.h5").unlink()
    with open(tmp_path / "probes.csv", encoding="utf-8") as file:
        headings, *rows = csv.reader(file)
    assert headings == ["t", "date", "'=SUM(A1)", *NAMES[1:]] and rows[1][:2] == ["1.0", "2024-02-29 00:00:00"]
    labels = Labels.of(problem)
    axes = draw_history(read_tables(tmp_path, problem.clock), "", labels=labels).axes[0]
    assert [text.get_text().replace("\\$", "$") for text in axes.get_legend().get_texts()] == NAMES
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("date", r"\$T\$ [°C]")
    assert dict(summary(result.report, labels=labels))["peak"].endswith("°C at x = 1, t = 4 (2024-03-03)")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"points": {"far": [2]}}, "output.points.far: x = 2.0 is outside"),
        ({"points": {"t": [0]}}, "another column"),
        ({"points": {"a\nb": [0]}}, "no label"),
        ({"points": [[0]]}, "not a table"),
        ({"units": {"T": "K"}}, "output.units: 'T' is unknown"),
        ({"name": 3}, "output.name"),
    ],
)
def test_a_wrong_point_or_label_is_named(keys, message):
    with pytest.raises(st.InputError, match=message):
        replace(system(diffusion=1), output=st.Output(**keys))


@pytest.mark.parametrize(
    ("mesh", "at", "keys", "is_pole"),
    [
        (st.Box([[0, 1]], 8, coordinates="spherical"), [0], {"slab_layers": 3}, True),
        (st.Box([[0, 1]], 8, coordinates="spherical"), [0.5], {}, False),
        (st.Box([[0, 1]], 8), [0], {}, False),
        (st.Box([[0, 1]] * 2, 8), [0.3, 0.4], {}, True),
        (st.Box([[0, 1]] * 2, 8), [0.3, 0.4], {"boundary": [dirichlet(1000, "xmax")]}, False),
        slow(st.Box([[0, 1]] * 2, 8), [0.3, 0.4], {"reaction": "u"}, True),
    ],
)
def test_a_peak_says_if_it_is_that_of_a_point_source(mesh, at, keys, is_pole):
    report = st.solve(system(mesh=mesh, diffusion=0.01, point_source=[{"at": at, "rate": 1}], **keys)).report
    assert report["peak"].get("at_point_source", False) == is_pole
    assert ("at a point source" in dict(summary(report))["peak"]) == is_pole


def test_the_label_of_time_may_not_name_another_unit():
    in_days = replace(system(diffusion=1), time=st.Time(1, 4, unit="d"))
    for label in ("d", "days", "Tage"):
        assert Labels.of(replace(in_days, output=st.Output(units={"t": label}))).unit("t") == label
    for label in ("h", "Hours", "s"):
        with pytest.raises(st.InputError, match=f'output.units: t = "{label}" contradicts time.unit = "d"'):
            replace(in_days, output=st.Output(units={"t": label}))


def test_two_entries_on_one_side_have_a_term_each():
    sides = [
        {"on": "ymin", "type": "flux", "value": 1},
        {"on": "ymin", "where": "x > 0.75", "type": "flux", "value": 8},
    ]
    found = st.solve(system(box=[[0, 1], [0, 1]], cells=4, diffusion=1, boundary=sides)).report["budget"]["boundary"]
    assert found == pytest.approx({"xmin": 0, "xmax": 0, "ymin": 0.75, "ymax": 0, "boundary[1]": 2})


def test_what_all_has_outside_the_groups_is_not_called_all():
    """The mesh is two unit squares that touch."""
    sides = [{"type": "flux", "value": 1}, {"on": "xmin", "type": "flux", "value": 5}]
    mesh = st.MeshFile(MESHES / "careless.msh")
    found = st.solve(system(mesh=mesh, diffusion=1, boundary=sides)).report["budget"]["boundary"]
    assert found == pytest.approx({"xmin": 5, "all others": 7})
