"""Real processes meet a user's files, each other, a failed write and SIGKILL in one output folder."""

import json
import os
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager

import pytest

from folders import RELEASED, contents
from st_solvers.output.folder import OutputFolder
from st_solvers.runtime.lock import LOCK
from support import EXAMPLES, cli, read_json, read_series, run, slow, wait_for

HEAT = (EXAMPLES / "heat2d.toml", "--set", "mesh.cells=4", "--set", "time.layers=2")
SLABS = (*HEAT, "--set", "time.slab_layers=1")

COMMANDS = {
    "solve": ("solve", *HEAT),
    "check": ("check", *HEAT),
    "converge": ("converge", *HEAT, "--levels", 2),
    "plot": ("plot", RELEASED),
    "scale": ("scale", *HEAT, "--ranks", 1, "--repeats", 1),
    "tune": ("tune", *HEAT, "--budget", 1),
}

#: The command, which runs a statement just before an audited call of Python's whose arguments have some text.
INTERRUPTED = """
import errno, os, resource, signal, sys
from st_solvers.cli import main
event, text, statement, *words = sys.argv[1:]
sys.addaudithook(lambda name, arguments: name == event and text in str(arguments) and exec(statement))
sys.exit(main(words))
"""
KILL = "os.kill(os.getpid(), signal.SIGKILL)"


def interrupted(event, text, statement, *words):
    return [sys.executable, "-c", INTERRUPTED, event, text, statement, *map(str, words)]


def the_message(done):
    assert done.returncode == 2, done.stderr
    assert "Traceback" not in done.stderr
    (line,) = (line for line in done.stderr.splitlines() if "error" in line.lower() and "Errorcode" not in line)
    return line


def succeed(*words, **options):
    done = cli(*words, **options)
    assert done.returncode == 0, done.stderr
    return done


def hidden(folder):
    return [name for name in contents(folder) if name.startswith((".", "checkpoint"))]


@contextmanager
def started(command, **environment):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(list(map(str, command)), env={**os.environ, **environment}, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.fixture
def earlier(tmp_path):
    """A folder with an earlier result."""
    return shutil.copytree(RELEASED, tmp_path / "out")


@pytest.mark.parametrize(
    ("command", "name", "ranks"),
    [
        ("solve", "report.json", 2),
        ("check", "check.json", 1),
        slow("converge", "converge.png", 1),
        slow("plot", "series.png", 1),
        ("scale", "scale.md", 1),
        ("scale", "scale.pdf", 1),
        ("tune", "best.opts", 1),
        slow("solve", "solution.h5", 3),
        slow("converge", "failed/report.json", 2),
        slow("plot", "solution.png", 2),
    ],
)
def test_each_command_refuses_a_users_file_before_it_works(command, name, ranks, earlier):
    (earlier / name).write_text("mine")
    before = contents(earlier)
    done = cli(*COMMANDS[command], "--output", earlier, ranks=ranks)
    assert f"{name}', which is not of an earlier run" in the_message(done)
    assert done.stdout == ""
    assert contents(earlier) == before


@pytest.mark.slow
@pytest.mark.parametrize("command", COMMANDS)
def test_each_command_replaces_its_own_files_of_either_version(command, earlier):
    for _ in range(2):
        succeed(*COMMANDS[command], "--output", earlier)
    assert hidden(earlier) == []


@pytest.mark.parametrize("command", ["scale", "tune", slow("check"), slow("converge"), slow("plot")])
def test_each_command_refuses_a_folder_that_is_in_use(command, tmp_path):
    with OutputFolder(tmp_path, []):
        assert "in use by another run" in the_message(cli(*COMMANDS[command], "--output", tmp_path))


def test_a_second_run_changes_nothing_and_the_first_ends_well(tmp_path):
    words = ("solve", *SLABS, "--output", tmp_path, "--resume")
    with started(interrupted("open", "report.json', 'w'", "os.kill(os.getpid(), signal.SIGSTOP)", *words)) as first:
        assert os.WIFSTOPPED(os.waitpid(first.pid, os.WUNTRACED)[1])
        before = contents(tmp_path)
        assert any(name.startswith(".partial-") and name.endswith("solution.h5") for name in before)
        assert f"in use by another run (process {first.pid} on " in the_message(cli(*words, ranks=2))
        assert contents(tmp_path) == before
        first.send_signal(signal.SIGCONT)
        assert first.wait(120) == 0
    assert {"solution.h5", "mass.csv", "report.json"} <= contents(tmp_path).keys()
    assert hidden(tmp_path) == []


@pytest.mark.parametrize(
    ("words", "environment"),
    [((*COMMANDS["scale"], "--gather"), {}), slow(COMMANDS["solve"], {"SLURM_RESTART_COUNT": "1"})],
    ids=["a gathering job", "a requeued job"],
)
def test_a_job_waits_for_the_one_before_it(words, environment, tmp_path):
    command = [sys.executable, "-m", "st_solvers", *words, "--output", tmp_path]
    owner = OutputFolder(tmp_path, []).__enter__()
    with started(command, **environment) as job:
        assert "waiting up to" in job.stderr.readline()
        owner.__exit__()
        errors = job.communicate(timeout=120)[1]
    assert job.returncode == 0 or "has no point of this study" in errors


def test_a_file_system_without_locks_costs_a_warning(tmp_path):
    refusal = "raise OSError(errno.ENOSYS, os.strerror(errno.ENOSYS))"
    done = run(*interrupted("fcntl.flock", "", refusal, "solve", *HEAT, "--no-fields", "--output", tmp_path))
    assert done.returncode == 0, done.stderr
    (warning,) = read_json(tmp_path / "report.json")["warnings"]
    assert "cannot lock it against all other runs (Function not implemented)" in warning
    assert done.stderr == f"warning: {warning}\n"
    assert hidden(tmp_path) == []


@pytest.mark.parametrize(
    ("ranks", "time_ranks", "limit", "name"),
    [
        (1, 1, 50_000, "solution.h5"),
        (2, 1, 50_000, "solution.h5"),
        slow(2, 1, 200_000, "solution.h5"),
        slow(2, 2, 50_000, "solution.h5"),
        slow(3, 1, 20_000, "solution.h5"),
        slow(2, 1, 1000, "solution.pvd"),
        (2, 1, 20_000, "solution.vtkhdf"),
        slow(1, 1, 20_000, "solution.vtkhdf"),
    ],
)
def test_a_failed_write_ends_all_ranks_and_loses_nothing(ranks, time_ranks, limit, name, earlier):
    """The limit is that of `ulimit -f`. It is set as the writing begins, so that it stops no compiler."""
    before = contents(earlier)
    words = ("solve", *HEAT, "--set", "time.layers=4", "--set", "time.slab_layers=2", "--output", earlier)
    statement = f"if '.partial-' in str(arguments): resource.setrlimit(resource.RLIMIT_FSIZE, ({limit}, {limit}))"
    first, form = ("mass.csv", "vtkhdf") if name == "solution.vtkhdf" else ("solution/solution_0", "pvd")
    words += ("--set", f"output.paraview={form}", "--time-ranks", time_ranks)
    command = interrupted("open", first, statement, *words)
    done = run(*command, ranks=ranks, timeout=120)
    assert f"{name}' (File too large)" in the_message(done)
    after = contents(earlier)
    assert {name: content for name, content in after.items() if not name.startswith("checkpoint")} == before
    assert json.loads((earlier / "checkpoint" / "state.json").read_text())["slabs_done"] == 1


#: A program that writes one result under ever higher limits on a file's size, until that succeeds.
RETRIED = """
import resource, sys
import st_solvers as st
result = st.solve(st.load(sys.argv[1], {"mesh.cells": 24, "time.layers": 8}))
st.write(result, "unlimited")
for limit in range(60_000, 2_000_000, 23_000):
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, resource.RLIM_INFINITY))
    try:
        st.write(result, "limited")
        break
    except st.InputError as error:
        assert "File too large" in str(error), error
print(f" {limit} ")
"""


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 2])
def test_write_raises_wherever_the_room_ends_and_can_be_called_again(ranks, tmp_path):
    done = run(sys.executable, "-c", RETRIED, HEAT[0], ranks=ranks, cwd=tmp_path, timeout=300)
    assert done.returncode == 0, done.stderr
    size = (tmp_path / "limited" / "solution.h5").stat().st_size
    assert size <= int(done.stdout.split()[0]) <= 2 * size


@pytest.mark.parametrize(
    ("event", "text"),
    [
        ("os.rename", "out/solution.h5"),
        slow("os.remove", "out/report.json"),
        slow("os.rename", "out/mass.csv"),
        slow("os.rename", "out/report.json"),
    ],
)
def test_a_kill_in_the_final_move_leaves_no_mix_and_the_next_run_goes_on(event, text, earlier):
    words = ("solve", *SLABS, "--output", earlier)
    assert run(*interrupted(event, text, KILL, *words)).returncode == -signal.SIGKILL
    assert (earlier / LOCK).exists()
    assert "was killed" in the_message(cli("plot", earlier))
    assert "going on after slab 1 of 2" in succeed(*words, "--resume").stderr
    assert len(read_series(earlier)) == 3
    assert read_json(earlier / "report.json")["slabs"] == 2
    assert hidden(earlier) == []


@pytest.mark.slow
def test_any_command_completes_the_moves_of_a_killed_one(earlier):
    run(*interrupted("os.rename", "out/mass.csv", KILL, "solve", *HEAT, "--output", earlier))
    succeed("check", *HEAT, "--output", earlier)
    assert read_json(earlier / "report.json")["unknowns"] == 75
    succeed("plot", earlier)
    assert hidden(earlier) == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("event", "text"),
    [("os.rename", "checkpoint/state.json'"), ("open", "report.json', 'w'"), ("os.remove", "checkpoint/top-1.npy")],
    ids=["the first checkpoint", "writing", "removing the checkpoint"],
)
def test_what_a_killed_run_leaves_is_known_and_removed(event, text, tmp_path):
    words = ("solve", *SLABS, "--output", tmp_path, "--resume")
    assert run(*interrupted(event, text, KILL, *words)).returncode == -signal.SIGKILL
    succeed(*words)
    assert hidden(tmp_path) == []


@pytest.mark.slow
def test_the_tasks_of_an_array_share_a_new_parent_folder(tmp_path):
    command = [sys.executable, "-m", "st_solvers", "solve", *HEAT, "--no-fields", "--output"]
    with (
        started([*command, tmp_path / "sweep" / "0"]) as first,
        started([*command, tmp_path / "sweep" / "1"]) as second,
    ):
        wait_for(lambda: None not in (first.poll(), second.poll()))
    assert sorted(contents(tmp_path / "sweep")) == ["0", "0/report.json", "1", "1/report.json"]
