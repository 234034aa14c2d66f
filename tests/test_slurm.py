"""The job scripts, submitted to a real SLURM. `.ci/slurm COMMAND` provides one."""

import os
import re
import shlex
import shutil
import sys
import time

import pytest

import st_solvers as st
from support import EXAMPLES, ROOT, cli, example, figures, read_json, run, slow, wait_for

HEAT = EXAMPLES / "heat2d.toml"
SMALL = "--set", "mesh.cells=8", "--set", "time.layers=8"
LONG = "--set", "mesh.cells=8", "--set", "time.layers=1600", "--set", "time.slab_layers=2", "--no-fields"
ENDLESS = *LONG, "--set", "time.layers=100000"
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
    unbroken = st.solve(example("heat2d", 8, time__layers=1600, solver__preset="sweep")).report
    assert figures(read_json(tmp_path / "report.json")) == pytest.approx(figures(unbroken), rel=1e-5, abs=1e-9)


def test_a_job_that_is_cancelled_stays_so(tmp_path):
    job = Job(tmp_path, "slurm/solve.sbatch", HEAT, *ENDLESS, "--output", tmp_path)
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


def test_a_job_without_the_submitters_variables_finds_the_checkout_and_starts_its_ranks(tmp_path):
    """The site's settings are those of a copy of the checkout, as nothing else reaches such a job."""
    for name in ("slurm", "scripts", "st_solvers"):
        shutil.copytree(ROOT / name, tmp_path / "copy" / name)
    needed = {name: value for name, value in os.environ.items() if name.startswith("PYOP2_")}
    needed["ST_SOLVERS_HOME"] = os.path.dirname(sys.prefix)
    site = tmp_path / "copy/slurm/site.sh"
    site.write_text(site.read_text() + "".join(f"export {k}={shlex.quote(v)}\n" for k, v in (needed | PMIX).items()))
    words = "--export=NONE", "-n", 2, site.with_name("solve.sbatch"), HEAT, *SMALL, "--no-fields"
    job = Job(tmp_path, *words, command=site.with_name("submit"), cwd=tmp_path)
    assert job.ends() == ["COMPLETED"], job.log()
    assert read_json(tmp_path / "results/heat2d/report.json")["ranks"] == 2
    assert "warning" not in job.log()


def test_a_job_without_a_stack_stops_and_one_without_a_count_of_tasks_warns(tmp_path):
    bare = {"ST_SOLVERS_HOME": str(tmp_path / "home"), "PATH": "/usr/bin:/bin"}
    job = Job(tmp_path, "-p", "pair", "-N", 2, "slurm/solve.sbatch", HEAT, env=bare)
    assert job.ends() == ["FAILED"]
    assert job.log().count("a job does not build one") == 1
    assert re.search("has 2 task.*idle: submit it with -n or --ntasks-per-node", job.log())
    assert not (tmp_path / "home").exists()


def test_a_warned_job_that_has_saved_nothing_is_not_requeued(tmp_path):
    (tmp_path / "checkpoint").symlink_to("/proc")
    job = Job(tmp_path, "slurm/solve.sbatch", HEAT, *ENDLESS, "--output", tmp_path)
    wait_for(lambda: "no checkpoint could be written" in job.log(), job.log)
    run("scancel", "--batch", "--signal=USR1", job.number)
    wait_for(lambda: "requeue" in job.log(), job.log)
    assert "not requeued, as this job has saved no slab" in job.log()
    assert (job.ends(), job.says("RestartCnt")) == (["FAILED"], ["0"])


def test_a_job_knows_its_end_and_its_notice_and_keeps_out_of_loopys_caches(tmp_path):
    (tmp_path / "launcher").write_text('#!/bin/sh\nenv | grep ^ST_SOLVERS_\nshift 2\nexec "$@"\n')
    (tmp_path / "launcher").chmod(0o755)
    env = {"ST_SOLVERS_LAUNCHER": str(tmp_path / "launcher"), "FIREDRAKE_CACHE_DIR": str(tmp_path / "shared")}
    words = "-n", 1, "--time", 30, "--signal=B:USR1@300", "slurm/solve.sbatch", HEAT, *SMALL, "--no-fields"
    job = Job(tmp_path, *words, "--output", tmp_path / "out", command="slurm/submit", env=env)
    assert job.ends() == ["COMPLETED"], job.log()
    found = dict(re.findall(r"ST_SOLVERS_(\w+)=(\d+)", job.log()))
    assert (found["NOTICE"], int(found["DEADLINE"]) - time.time()) == ("300", pytest.approx(1700, abs=101))
    assert not list(tmp_path.rglob("*.sqlite"))


def test_a_study_fills_the_nodes_in_turn(tmp_path):
    program = """
import pathlib, subprocess
from st_solvers.studies.workers import Workers
for ranks in (2, 3):
    command = Workers(pathlib.Path(), [], [], "srun").command(ranks, 1, "scale", pathlib.Path())
    found = subprocess.check_output([*command[:-4], "printenv", "SLURMD_NODENAME"], text=True)
    print(*sorted(found.split()))
"""
    job = Job(tmp_path, "-p", "pair", "-N", 2, "-n", 4, "--wrap", shlex.join([sys.executable, "-c", program]))
    assert job.ends() == ["COMPLETED"], job.log()
    assert [line.split() for line in job.log().splitlines()] in (
        [[one] * 2, ["first", "first", "second"]] for one in ("first", "second")
    )


def test_a_rank_that_fails_alone_ends_a_step_whose_launcher_sets_no_rank(tmp_path):
    """MPI is started with the launcher's variables, which are then taken away: SLURM's PMI-1 leaves none of them."""
    program = """
import os, sys
from mpi4py import MPI
from st_solvers import InputError
from st_solvers.cli import entry, launch
for name in launch.RANK_VARIABLES:
    os.environ.pop(name, None)
entry.FAILURE_TIMEOUT = 1
def action():
    if MPI.COMM_WORLD.rank:
        raise InputError("alone")
    MPI.COMM_WORLD.barrier()
sys.exit(entry.guarded(action))
"""
    job = Job(tmp_path, "-n", 2, "--wrap", shlex.join(["srun", "--mpi=pmix", sys.executable, "-c", program]), env=PMIX)
    assert job.ends() in (["FAILED"], ["CANCELLED"])
    assert job.log().count("error: alone") == 1


@pytest.mark.slow
def test_eight_jobs_that_start_together_on_a_cold_cache_all_finish(tmp_path):
    cold = {name: str(tmp_path / name) for name in ("PYOP2_CACHE_DIR", "FIREDRAKE_TSFC_KERNEL_CACHE_DIR")}
    solve = shlex.join(map(str, ["mpiexec", "-n", 2, "st-solvers", "solve", HEAT, *SMALL, "--no-fields", "--output"]))
    steps = (
        f"for k in 0 1 2 3 4 5 6 7; do {solve} {shlex.quote(str(tmp_path))}/$k --time-ranks $((1 + k % 2)) & done; wait"
    )
    job = Job(tmp_path, "-n", 2, "--wrap", steps, env=cold | {"OMPI_MCA_mpi_yield_when_idle": "1"})
    wait_for(lambda: time.sleep(1) or job.says("State") == ["COMPLETED"], job.log, 900)
    errors = [read_json(tmp_path / str(k) / "report.json")["errors"]["l2"] for k in range(8)]
    assert errors == pytest.approx([errors[0]] * 8, rel=1e-5)


def test_nodes_that_cannot_reach_each_other_end_the_job_with_one_message(tmp_path):
    """MPI is given shared memory, and no network."""
    env = PMIX | {"OMPI_MCA_pml": "ob1", "OMPI_MCA_btl": "self,sm"}
    job = Job(tmp_path, "-p", "pair", "-N", 2, "-n", 4, "slurm/solve.sbatch", HEAT, "--output", tmp_path / "a", env=env)
    assert job.ends() == ["FAILED"]
    assert job.log().count("error: the ranks cannot reach each other") == 1, job.log()


def test_a_solve_on_two_nodes_gives_the_serial_answer(tmp_path):
    env = PMIX | {"OMPI_MCA_pml": "ob1", "OMPI_MCA_btl": "self,tcp", "OMPI_MCA_btl_tcp_if_include": "lo"}
    words = "slurm/solve.sbatch", HEAT, "--time-ranks", 2, "--output", tmp_path / "a"
    job = Job(tmp_path, "-p", "pair", "-N", 2, "-n", 4, *words, env=env)
    assert job.ends() == ["COMPLETED"], job.log()
    assert read_json(tmp_path / "a" / "report.json")["errors"]["l2"] == pytest.approx(3.976e-4, rel=1e-3)
