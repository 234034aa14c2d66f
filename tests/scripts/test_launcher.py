import os
import shutil
import signal
import subprocess
import sys
import time

import pytest

from support import ROOT, run

#: The real launcher, with a step that notes its start and waits for the file "go", and one beside it.
QUICK_BUILD = """
import os, sys
from launcher import build

STEP = 'mkdir "$1" && echo start >> "$2/starts" && until [ -e "$2/go" ]; do sleep 0.05; done; exit $(cat "$2/go")'
STEPS = {"a step": STEP, "another": 'touch "$2/beside"'}
build.stages = lambda prefix, _: [
    [build.Step(title, ["sh", "-c", text, "sh", str(prefix), sys.argv[1]], os.environ) for title, text in STEPS.items()]
]
build.ensure_stack()
"""


@pytest.fixture
def builder(tmp_path):
    started = []

    def start():
        env = os.environ | {"PYTHONPATH": str(ROOT / "scripts"), "ST_SOLVERS_HOME": str(tmp_path)}
        command = [sys.executable, "-c", QUICK_BUILD, tmp_path]
        started.append(subprocess.Popen(command, env=env, stderr=subprocess.PIPE, text=True, start_new_session=True))
        return started[-1]

    yield start
    for process in started:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
        process.communicate()


def wait_for(path):
    deadline = time.monotonic() + 30
    while not path.exists():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def builds(folder):
    """How many were started, and how many are complete."""
    return len((folder / "starts").read_text().split()), len(list(folder.glob("stack-*/.complete")))


def test_a_second_run_waits_for_the_first_and_builds_nothing(builder, tmp_path):
    first = builder()
    wait_for(tmp_path / "starts")
    second = builder()
    assert "waiting for another run" in second.stderr.readline()
    (tmp_path / "go").write_text("0")
    assert (first.wait(30), second.wait(30), builds(tmp_path)) == (0, 0, (1, 1))


def test_the_steps_of_a_stage_run_side_by_side(builder, tmp_path):
    process = builder()
    wait_for(tmp_path / "beside")
    assert process.poll() is None
    (tmp_path / "go").write_text("0")
    assert (process.wait(30), builds(tmp_path)) == (0, (1, 1))


def test_a_killed_build_is_done_again_from_nothing(builder, tmp_path):
    first = builder()
    wait_for(tmp_path / "starts")
    os.killpg(first.pid, signal.SIGKILL)
    assert builds(tmp_path) == (1, 0)
    (tmp_path / "go").write_text("0")
    assert (builder().wait(30), builds(tmp_path)) == (0, (2, 1))


def test_a_failed_build_is_not_complete(builder, tmp_path):
    (tmp_path / "go").write_text("1")
    assert "a step failed" in builder().stderr.read()
    assert builds(tmp_path) == (1, 0)


def test_it_runs_its_own_checkout_in_the_active_firedrake(tmp_path):
    other = tmp_path / "another checkout"
    for folder in ("scripts", "st_solvers"):
        shutil.copytree(ROOT / folder, other / folder)
    version = other / "st_solvers" / "runtime" / "version.py"
    version.write_text(version.read_text() + 'VERSION = "other"')
    for command in (["st-solvers"], ["python", "-m", "st_solvers"]):
        env = {"ST_SOLVERS_HOME": str(tmp_path / "stack")}
        done = run(sys.executable, other / "scripts" / "run", *command, "--version", cwd=ROOT, env=env)
        assert (done.stdout, done.stderr) == ("st-solvers other\n", "")
    assert not (tmp_path / "stack").exists()


def test_words_and_the_exit_status_pass_through():
    done = run(
        sys.executable, ROOT / "scripts" / "run", "sh", "-c", 'printf "%s|" "$@"; exit 7', "sh", "a b", "$HOME", ""
    )
    assert (done.returncode, done.stdout) == (7, "a b|$HOME||")
