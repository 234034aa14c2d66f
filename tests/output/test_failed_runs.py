"""What a failed run leaves. u = (1 - 2t)^(-1/2) blows up at t = 0.5."""

import shutil

import numpy as np
import pytest
from mpi4py import MPI

import st_solvers as st
from folders import RELEASED, contents
from st_solvers.cli.running import reporting_failure
from st_solvers.output.folder import STAGE
from st_solvers.output.results import solve_folder
from st_solvers.output.stored import read_checkpoint
from st_solvers.output.tables import read_tables
from support import cli, problem, read_json, read_series, slow

TEXT = """
mesh = { box = [[0, 1]], cells = 6 }
time = { end = 1, layers = 9 }
equation = { diffusion = 1, source = "u^3", initial = 1 }
"""


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    path = tmp_path_factory.mktemp("problem") / "ignition.toml"
    path.write_text(TEXT)
    return path


@pytest.fixture(scope="module")
def error(file):
    with pytest.raises(st.ConvergenceError) as caught:
        st.solve(st.load(file))
    return caught.value


def fail(error, path, *, fields=True):
    with (
        pytest.raises(st.ConvergenceError) as caught,
        solve_folder(error.result.problem, path, MPI.COMM_WORLD, fields=fields) as folder,
        reporting_failure(folder, fields=fields),
    ):
        raise error
    return str(caught.value)


def test_the_finished_layers_are_kept_beside_an_earlier_result(error, tmp_path):
    shutil.copytree(RELEASED, tmp_path, dirs_exist_ok=True)
    assert fail(error, tmp_path).endswith(f"up to t = 0.444444, are in {tmp_path / 'failed'}")
    earlier = {name: content for name, content in contents(RELEASED).items() if not name.startswith("failed")}
    assert earlier.items() <= contents(tmp_path).items()
    table = read_tables(tmp_path / "failed")["mass.csv"]
    assert table["mass"] == pytest.approx((1 - 2 * np.arange(5) / 9) ** -0.5, rel=0.02)
    assert read_json(tmp_path / "failed" / "report.json")["converged"] is False
    assert (tmp_path / "failed" / "solution.png").exists()


def test_the_next_run_leaves_no_file_of_a_failure(error, tmp_path):
    fail(error, tmp_path)
    assert fail(error, tmp_path, fields=False).endswith("report.json")
    assert list(contents(tmp_path / "failed")) == ["report.json"]
    fail(error, tmp_path)
    (tmp_path / "failed" / f"{STAGE}of-a-killed-run").mkdir()
    st.write(st.solve(problem(1, diffusion=1)), tmp_path, fields=False)
    assert list(contents(tmp_path)) == ["report.json"]


def test_an_edited_table_of_a_failure_is_not_deleted(error, tmp_path):
    fail(error, tmp_path)
    (tmp_path / "failed" / "mass.csv").write_text("mine")
    with pytest.raises(st.InputError, match=r"failed/mass\.csv"):
        st.write(error.result, tmp_path)


@pytest.mark.parametrize(
    ("ranks", "words"),
    [
        slow(1, ["--set", "time.slab_layers=2", "--set", "output.times=[0.2, 0.9]"]),
        slow(2, ["--time-ranks", "2"]),
        slow(3, ["--set", "time.slab_layers=2", "--set", "output.times=all"]),
    ],
)
def test_a_failure_is_kept_resumed_and_plotted(ranks, words, file, tmp_path):
    failed = tmp_path / "failed"
    for again in ([], ["--resume"]):
        done = cli("solve", file, "--output", tmp_path, *words, *again, ranks=ranks)
        assert done.returncode == 3
        assert f"are in {failed}" in done.stderr
        series = read_series(failed)
        assert max(series) == pytest.approx(4 / 9)
        for time, values in series.items():
            assert list(values.values()) == pytest.approx([(1 - 2 * time) ** -0.5] * 7, rel=0.02)
        u, _ = read_checkpoint(failed / "solution.h5", MPI.COMM_WORLD)
        assert u.sample([0.5], [4 / 9]) == pytest.approx(3, rel=0.02)
    assert cli("plot", failed).returncode == 0
    assert (failed / "series.png").exists()
