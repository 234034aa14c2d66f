"""The files of a run with species. In the problem, a = x + 2t, and the potential `overview` is three times that."""

import re
from functools import cache

import firedrake as fd
import pytest
from mpi4py import MPI

import st_solvers as st
from st_solvers.output.history_plot import draw_history
from st_solvers.output.kept import fields_for_pictures
from st_solvers.output.labels import Labels
from st_solvers.output.planes import views_of
from st_solvers.output.species_picture import overview
from st_solvers.output.stored import read_checkpoint
from st_solvers.output.summary import summary
from st_solvers.output.tables import read_tables
from support import ROOT, cli, problem, read_series, slow

FILE = ROOT / "tests" / "stored" / "format-4" / "problem.toml"
FACTORS = {"a": 1, "overview": 3}


@cache
def solved():
    return st.solve(st.load(FILE))


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder = tmp_path_factory.mktemp("species")
    assert st.write(solved(), folder)["warnings"] == []
    return folder


def test_the_summary_names_each_species():
    lines = summary(solved().report, ["overview"])
    assert dict(lines)["Newton"].startswith("2 slabs of up to")
    assert [text.split(";")[0] for label, text in lines if label == "species"] == [
        "a: from 0 to 3",
        "overview: from 0 to 9",
    ]
    assert [text.split(",")[0] for label, text in lines if label == "  mass"] == [
        "from 0.5 to 2.5",
        "none (a potential)",
    ]
    assert any(label == "  probe" and text.startswith("overview(0.25, 1) = 6.7500") for label, text in lines)


def test_the_columns_are_named_after_the_species(written):
    tables = read_tables(written)
    assert list(tables["mass.csv"]) == ["t", "mass a"]
    assert tables["probes.csv"]["overview(0.25)"] == pytest.approx(0.75 + 6 * tables["probes.csv"]["t"])
    assert tables["fluxes.csv"]["flux overview xmax"] == pytest.approx(3)
    assert tables["fluxes.csv"]["flux a xmax"] == pytest.approx(1)


@pytest.mark.parametrize("name", FACTORS)
def test_paraview_and_firedrake_read_each_species(name, written):
    (values,) = read_series(written, name).values()
    assert values == pytest.approx({point: FACTORS[name] * (point[0] + 1) for point in values})
    with fd.CheckpointFile(str(written / "solution.h5"), "r") as file:
        assert file.load_function(file.load_mesh(), name, idx=1).dat.data_ro.max() == pytest.approx(3 * FACTORS[name])


def test_a_species_is_data_of_another_run(written):
    for source in ({"checkpoint": written / "solution.h5", "name": "overview"}, solved().species["overview"]):
        given = problem(1, cells=3, layers=4, diffusion=1, source=source)
        assert st.solve(given).history.mass[-1] == pytest.approx(st.solve(reference()).history.mass[-1])
    with pytest.raises(st.InputError, match="has the species a, overview: choose one"):
        st.solve(problem(1, cells=3, layers=4, diffusion=1, source=solved()))
    with pytest.raises(st.InputError, match=r"no field 'u'.* a, overview\b(?!\.\w)"):
        st.solve(problem(1, diffusion=1, source={"checkpoint": written / "solution.h5", "name": "u"}))


def reference():
    return problem(1, cells=3, layers=4, diffusion=1, source="3 * (x + 2*t)")


def test_each_species_is_drawn_on_its_own_scales(written):
    figure = overview(views_of(fields_for_pictures(solved()), is_whole=False), "")()
    tops = {axes.get_ylabel(): axes.dataLim.y1 for axes in figure.axes if axes.lines}
    assert tops == pytest.approx({"a": 3, "overview": 9})
    figure = draw_history(read_tables(written), "", list(FACTORS))
    tops = {axes.get_title(): axes.dataLim.y1 for axes in figure.axes if not re.search("flux|budget", axes.get_title())}
    assert tops == pytest.approx({"a at the probes": 2.25, "mass of a": 2.5, "overview at the probes": 6.75})


def test_the_files_are_known_without_the_solution(tmp_path):
    st.write(solved(), tmp_path)
    (tmp_path / "solution.h5").unlink()
    st.write(st.solve(reference()), tmp_path)
    assert list(read_tables(tmp_path)["mass.csv"]) == ["t", "mass"]


@pytest.mark.parametrize(
    ("ranks", "words"),
    [
        slow(1, ["--set", "time.slab_layers=4"]),
        slow(2, ["--time-ranks", "2", "--set", "output.times=all"]),
        slow(3, ["--set", "mesh.cells=12"]),
    ],
)
def test_the_commands_write_and_plot_each_species(ranks, words, tmp_path):
    done = cli("solve", FILE, "--output", tmp_path, *words, ranks=ranks)
    assert (done.returncode, done.stderr) == (0, "")
    for name, factor in FACTORS.items():
        u, _ = read_checkpoint(tmp_path / "solution.h5", MPI.COMM_WORLD, name)
        assert u.sample([0.4], [0.75]) == pytest.approx(1.9 * factor)
    assert cli("plot", tmp_path, ranks=ranks).returncode == 0
    together = (tmp_path / "solution.png").read_bytes()
    assert cli("plot", tmp_path, "--species", "overview", ranks=ranks).returncode == 0
    assert len((tmp_path / "solution.png").read_bytes()) < len(together)


def test_an_unknown_species_is_refused(written):
    with pytest.raises(st.InputError, match="no species 'b'"):
        read_checkpoint(written / "solution.h5", MPI.COMM_WORLD, "b")


def test_each_species_has_its_own_name_and_unit(tmp_path):
    labels = {"output.name": {"a": "acid"}, "output.units": {"overview": "K", "u": "mM"}}
    st.write(st.solve(st.load(ROOT / "tests" / "stored" / "format-4" / "problem.toml", labels)), tmp_path)
    found = Labels.noted(read_checkpoint(tmp_path / "solution.h5", fd.COMM_WORLD, "a")[1])
    assert [found.label(name) for name in FACTORS] == ["acid [mM]", "overview [K]"]
