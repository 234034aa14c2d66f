"""The job scripts, submitted to a real SLURM. `.ci/slurm COMMAND` provides one."""

import re
import shutil
import time

import pytest

import st_solvers as st
from support import EXAMPLES, ROOT, cli, example, figures, read_json, run, slow, wait_for

HEAT = EXAMPLES / "heat2d.toml"
SMALL = "--set", "mesh.cells=8", "--set", "time.layers=8"
LONG = "--set", "mesh.cells=8", "--set", "time.layers=600", "--set", "time.slab_layers=2", "--no-fields"
PMIX = {"ST_SOLVERS_LAUNCHER": "srun --mpi=pmix", "PMIX_MCA_psec": "native"}


@pytest.fixture(autouse=True, scope="module")
def slurm():
    if not shutil.which("sbatch") or run("scontrol", "ping").returncode:
        pytest.skip("no SLURM controller answers: run the tests through .ci/slurm")
    if not re.search(r"SlurmctldHost.*(127\.0\.0\.1|localhost)", run("scontrol", "show", "config").stdout):
        pytest.skip("this SLURM is not on loopback, and may be a site's: run the tests through .ci/slurm")


class Job:
    def __init__(self, folder, *words, command="sbatch", cwd=ROOT, env=None):
        self.folder = folder
        done = run(command, "--parsable", "-o", folder / "%j.log", *words, cwd=cwd, env=env)
        assert done.returncode == 0, done.stderr
        self.number = done.stdout.strip()

    def says(self, field):
        return run("squeue", "-h", "-r", "-t", "all", "-j", self.number, "-O", f"{field}:30").stdout.split()

    def log(self):
        return "".join(path.read_text() for path in self.folder.glob("*.log"))

    def ends(self):
        wait_for(lambda: time.sleep(0.3) or not {"PENDING", "RUNNING", "COMPLETING"} & {*self.says("State")}, self.log)
        return self.says("State")


def test_a_solve_on_two_ranks_takes_its_arguments_as_text(tmp_path):
    folder = tmp_path / """it's a "$(folder)" *"""
    problem = tmp_path / "a `problem`; x.toml"
    shutil.copy(HEAT, problem)
    words = problem, "--output", folder, "--no-fields", "-ksp_monitor", "--set", "equation.reaction=0 * x"
    job = Job(tmp_path, "-n", 2, "slurm/solve.sbatch", *words)
    assert job.ends() == ["COMPLETED"], job.log()
    report = read_json(folder / "report.json")
    assert (report["ranks"], report["problem"]["equation"]["reaction"]) == (2, "0 * x")
    assert report["errors"]["l2"] == pytest.approx(3.976e-4, rel=1e-3)
    assert "KSP Residual norm" in job.log()


def test_separate_worlds_are_refused(tmp_path):
    words = "-n", 2, "slurm/solve.sbatch", HEAT, "--output", tmp_path / "out"
    job = Job(tmp_path, *words, env={"ST_SOLVERS_LAUNCHER": "srun --mpi=none"})
    assert job.ends() == ["FAILED"]
    assert job.log().count("2 separate worlds") == 1
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(("signal", "env"), [("USR1", PMIX), slow("TERM", {})])
def test_a_job_that_is_signalled_is_requeued_and_finishes(signal, env, tmp_path):
    job = Job(tmp_path, "-n", 2, "slurm/solve.sbatch", HEAT, *LONG, "--time-ranks", 2, "--output", tmp_path, env=env)
    wait_for((tmp_path / "checkpoint" / "state.json").exists, job.log)
    run("scancel", "--batch", f"--signal={signal}", job.number)
    wait_for(lambda: job.says("State") == ["PENDING"], job.log)
    assert not (tmp_path / "report.json").exists()
    run("scontrol", "update", f"JobId={job.number}", "StartTime=now+2")
    assert (job.ends(), job.says("RestartCnt")) == (["COMPLETED"], ["1"]), job.log()
    assert "going on after slab" in job.log()
    unbroken = st.solve(example("heat2d", 8, time__layers=600, solver__preset="sweep")).report
    assert figures(read_json(tmp_path / "report.json")) == pytest.approx(figures(unbroken), rel=1e-5, abs=1e-9)


def test_a_job_that_is_cancelled_stays_so(tmp_path):
    job = Job(tmp_path, "slurm/solve.sbatch", HEAT, *LONG, "--output", tmp_path)
    wait_for((state := tmp_path / "checkpoint" / "state.json").exists, job.log)
    run("scancel", job.number)
    assert job.ends() == ["CANCELLED"]
    assert state.exists()


@pytest.mark.slow
def test_an_array_sweeps_a_key_from_any_folder(tmp_path):
    words = "--array=0-1", ROOT / "slurm/sweep.sbatch", "equation.velocity", "[1, 0]", '["2 * y", 0]', "--", HEAT
    job = Job(tmp_path, *words, *SMALL, "--no-fields", command=ROOT / "slurm/submit", cwd=tmp_path)
    assert job.ends() == ["COMPLETED"] * 2, job.log()
    reports = [read_json(tmp_path / "results" / "heat2d" / name / "report.json") for name in "01"]
    assert [report["problem"]["equation"]["velocity"] for report in reports] == [[1, 0], ["2 * y", 0]]


@pytest.mark.slow
def test_a_weak_study_runs_within_a_job(tmp_path):
    job = Job(tmp_path, "-n", 2, "slurm/weak.sbatch", HEAT, *SMALL, "--repeats", 1, "--output", tmp_path)
    assert job.ends() == ["COMPLETED"], job.log()
    one, two = read_json(tmp_path / "scale.json")["runs"]
    assert (one["ranks"], two["ranks"]) == (1, 2)
    assert two["unknowns"] == pytest.approx(2 * one["unknowns"], rel=0.05)


def test_a_study_of_submitted_jobs_is_gathered_and_a_job_script_finds_it_done(tmp_path):
    folder = tmp_path / "100%j 'sure'"
    words = HEAT, *SMALL, "--repeats", 1, "--output", folder, "--no-fields"
    done = cli("scale", *words, "--ranks", "1,2", "--submit")
    assert done.returncode == 0, done.stderr
    assert "gathers them" in done.stderr
    wait_for(lambda: all(each["converged"] for each in read_json(folder / "scale.json")["runs"]), lambda: done.stderr)
    assert [each["ranks"] for each in read_json(folder / "scale.json")["runs"]] == [1, 2]
    job = Job(tmp_path, "-n", 2, "slurm/strong.sbatch", *words)
    assert job.ends() == ["COMPLETED"], job.log()
    assert job.log().count("done already") == 2


@pytest.mark.slow
def test_tuning_runs_on_all_tasks(tmp_path):
    (tmp_path / "list").write_text("-ksp_type bcgs\n")
    job = Job(tmp_path, "-n", 2, "slurm/tune.sbatch", HEAT, *SMALL, "--list", tmp_path / "list", "--output", tmp_path)
    assert job.ends() == ["COMPLETED"], job.log()
    found = read_json(tmp_path / "tune.json")
    assert (found["ranks"], [trial["status"] for trial in found["trials"]]) == (2, ["converged"] * 2)
