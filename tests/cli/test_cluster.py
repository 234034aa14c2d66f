"""What goes wrong on a cluster, as far as it can be shown without SLURM."""

import json
import sys
import time
from dataclasses import replace
from itertools import count

import pytest
from nonlinear_cases import system

import st_solvers as st
from st_solvers.driver import driver
from st_solvers.driver.deadline import Deadline
from st_solvers.driver.restart import Restart
from support import EXAMPLES, ROOT, cli, read_json, run

HEAT = EXAMPLES / "heat2d.toml", "--set", "mesh.cells=4", "--set", "time.layers=6"
SLABS = *HEAT, "--set", "time.slab_layers=2", "--no-fields"


@pytest.mark.parametrize(
    ("package", "version", "message"),
    [
        ("firedrake", "2025.10.2", "Firedrake is of version 2025.10.2, and st-solvers needs 2026.10 or later"),
        ("petsc4py", "3.24.1", "PETSc is of version 3.24.1, and st-solvers needs 3.25 or later"),
    ],
)
def test_an_old_stack_gets_one_line_before_it_is_imported(package, version, message, tmp_path):
    (tmp_path / f"{package}-{version}.dist-info").mkdir()
    (tmp_path / f"{package}-{version}.dist-info" / "METADATA").write_text(f"Name: {package}\nVersion: {version}\n")
    (tmp_path / f"{package}.py").write_text("raise SystemExit('it was imported')")
    env = {"PYTHONPATH": f"{tmp_path}:{ROOT}"}
    done = cli("solve", *HEAT, cwd=tmp_path, env=env)
    assert (done.returncode, done.stderr.count("\n"), message in done.stderr) == (2, 1, True), done.stderr
    assert f"InputError: {message}" in run(sys.executable, "-c", "from st_solvers import solve", env=env).stderr


def test_a_folder_that_one_rank_does_not_see_is_refused_before_the_solve(tmp_path):
    """In another working folder, the same relative path is as on another node's own disk."""
    words = sys.executable, "-m", "st_solvers", "solve", *HEAT, "--output", "out"
    for node in "ab":
        (tmp_path / node / "out").mkdir(parents=True)
    done = run("mpiexec", "-n", 1, "--wdir", tmp_path / "a", *words, ":", "-n", 1, "--wdir", tmp_path / "b", *words)
    assert (done.returncode, done.stdout, done.stderr.count("error: ")) == (2, "", 1), done.stderr
    assert "does not see the first rank's output folder 'out'" in done.stderr
    assert not list(tmp_path.glob("*/out/*"))


def test_several_ranks_that_fail_while_others_wait_give_one_message():
    program = """
import sys
from mpi4py import MPI
from st_solvers import InputError
from st_solvers.cli import entry
entry.FAILURE_TIMEOUT = 1
def action():
    if MPI.COMM_WORLD.rank:
        raise InputError(f"on rank {MPI.COMM_WORLD.rank}")
    MPI.COMM_WORLD.barrier()
sys.exit(entry.guarded(action))
"""
    done = run(sys.executable, "-c", program, ranks=4, timeout=60)
    assert (done.returncode, done.stderr.count("error: on rank")) == (2, 1), done.stderr


def test_a_run_stops_before_a_slab_that_would_end_too_late_and_goes_on_from_there(tmp_path):
    env = {"ST_SOLVERS_DEADLINE": str(time.time()), "ST_SOLVERS_NOTICE": "0"}
    done = cli("solve", *SLABS, "--output", tmp_path, env=env)
    assert (done.returncode, "would not end within the job's time limit" in done.stderr) == (75, True), done.stderr
    assert "the job's notice is 0 s" in done.stderr
    assert json.loads((tmp_path / "checkpoint" / "state.json").read_text())["slabs_done"] == 1
    later = {"ST_SOLVERS_DEADLINE": str(time.time() + 3600)}
    assert cli("solve", *SLABS, "--output", tmp_path, "--resume", env=later).returncode == 0
    assert read_json(tmp_path / "report.json")["slabs"] == 3


@pytest.mark.parametrize(("left", "notice", "expected"), [(1000, 200, (False, False)), (120, 90, (True, True))])
def test_a_deadline_goes_by_the_last_slab(left, notice, expected, monkeypatch):
    clock = iter([0, 5000, 5100])
    with monkeypatch.context() as patch:
        patch.setattr(time, "time", lambda: next(clock))
        deadline = Deadline(5100 + left, notice)
        laps = deadline.lap(), deadline.lap()
    assert (laps, (deadline.is_near, bool(deadline.warnings()))) == ((5000, 100), expected)


def test_a_finished_run_is_written_without_its_estimate_if_the_job_is_about_to_end(tmp_path):
    done = cli("solve", *HEAT, "--output", tmp_path, env={"ST_SOLVERS_DEADLINE": str(time.time())}, ranks=2)
    assert (done.returncode, done.stderr.count("because the job's end is too near")) == (0, 1), done.stderr
    assert read_json(tmp_path / "report.json")["converged"] and (tmp_path / "solution.h5").exists()


@pytest.mark.parametrize("keys", [{}, {"reaction": "u"}])
def test_a_warning_within_the_estimates_slabs_ends_it(keys, tmp_path, monkeypatch):
    """The signal comes just before the last slab of the second companion."""
    monkeypatch.setattr("st_solvers.driver.deadline.WARNED_SECONDS", 0)
    problem = replace(system(diffusion=1, initial="x", slab_layers=4, **keys), output=st.Output(probes=[[0.3, 1]]))
    asked = count()
    whole = driver.run(
        problem, "report", restart=Restart(tmp_path / "a", resume=False, is_warned=lambda: next(asked) < 0)
    )
    last = next(asked) - 1
    asked = count()
    restart = Restart(tmp_path / "b", resume=False, is_warned=lambda: next(asked) >= last)
    report = driver.run(problem, "report", restart=restart).report
    assert report["probes"][0]["value"] == whole.report["probes"][0]["value"] and not whole.report["warnings"]
    assert report["estimate"]["space"] == whole.report["estimate"]["space"] and report["estimate"]["time"] is None
    assert report["warnings"][0].startswith("the error in time could not be estimated, because the job's end")


def test_an_unknown_partitioner_gets_one_message(tmp_path):
    done = cli("solve", *HEAT, "--output", tmp_path, "-petscpartitioner_type", "metis", ranks=2)
    assert (done.returncode, done.stderr.count("has no partitioner 'metis'")) == (2, 1), done.stderr
    assert "Traceback" not in done.stderr
