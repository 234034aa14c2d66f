import shutil

import pytest

from st_solvers.studies.status import WorkerStatus, read_status, write_status
from support import ROOT, cli, read_json

STORED = ROOT / "tests" / "stored" / "scale-1"
SCALE = "scale", "problem.toml", "--repeats", 1, "--no-fields", "--output", "."


def outcomes(folder):
    return [run["scaling"] for run in read_json(folder / "scale.json")["runs"]]


def test_the_status_file_is_read_and_not_the_log_and_the_first_failure_stays(tmp_path):
    (tmp_path / "log").write_text("error: something else\nexit status 9\n")
    write_status(tmp_path / "status", WorkerStatus(3, "it has diverged"))
    write_status(tmp_path / "status", WorkerStatus(1, "a later failure"))
    assert read_status(tmp_path / "status", tmp_path / "log") == (3, "it has diverged")


@pytest.mark.parametrize("partial", [None, "", '{"exit_status": 3, "err'])
def test_without_a_whole_status_file_the_log_gives_the_cause(partial, tmp_path):
    if partial is not None:
        (tmp_path / "status").write_text(partial)
    assert read_status(tmp_path / "status", tmp_path / "log") is None
    (tmp_path / "log").write_text("starting\n[0]PETSC ERROR: Caught signal number 11\n\nexit status 59\n")
    assert read_status(tmp_path / "status", tmp_path / "log") == (59, "Caught signal number 11")


def test_a_study_without_status_files_from_version_0_1_gathers(tmp_path):
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    done = cli(*SCALE, "--ranks", "1,2", "--time-ranks", "all", "--gather", cwd=tmp_path)
    assert done.returncode == 3, done.stderr
    first, second = outcomes(tmp_path)
    assert (first["status"], second["status"], second["exit_status"]) == ("done", "failed", 2)
    assert second["error"].startswith("problem.toml: --time-ranks: each of 2 groups needs a layer")


def test_a_rerun_that_crashes_is_not_given_the_status_of_the_attempt_before(tmp_path):
    """The launcher `false` ends before any worker starts."""
    shutil.copy(STORED / "problem.toml", tmp_path)
    words = *SCALE, "--ranks", 1, "--set", "equation.source=log(x - 2)"
    assert cli(*words, cwd=tmp_path).returncode == 2
    (status_file,) = tmp_path.glob("points/*.status")
    assert read_json(status_file) == {"exit_status": 2, "error": outcomes(tmp_path)[0]["error"]}

    assert cli(*words, "--launcher", "false", cwd=tmp_path).returncode == 3
    assert not status_file.exists()
    assert outcomes(tmp_path)[0]["exit_status"] == 1
