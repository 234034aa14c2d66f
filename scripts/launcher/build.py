"""Build the stack once, safely against interruption and against a second launcher."""

from __future__ import annotations

import fcntl
import importlib.util
import os
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Iterator, NamedTuple

from . import recipe, variables

STAMP = ".complete"


class BuildError(Exception):
    """The stack could not be built; the message says why."""


class Step(NamedTuple):
    """One command of the build."""

    title: str
    command: list[str]
    env: dict[str, str]


def say(message: str) -> None:
    """Tell the user, leaving standard output to the command."""
    print(f"scripts/run: {message}", file=sys.stderr, flush=True)


def stack_prefix() -> Path:
    """Where this recipe's stack lives."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    home = Path(os.environ.get("ST_SOLVERS_HOME") or cache / "st-solvers")
    return home.expanduser().absolute() / f"stack-{recipe.fingerprint()}"


def ensure_stack() -> Path:
    """The prefix of a complete stack. Only the stamp, written last, makes it complete."""
    prefix = stack_prefix()
    if (prefix / STAMP).exists():
        return prefix
    if os.environ.get("ST_SOLVERS_BUILD") == "no":
        raise BuildError(
            f"there is no stack in {prefix}, and a job does not build one: run `scripts/run true` where there is a "
            "network, submit through slurm/submit, or activate a Firedrake in slurm/site.sh"
        )
    if any(letter.isspace() for letter in str(prefix)):
        raise BuildError(f"the compilers cannot work in {str(prefix)!r}: set ST_SOLVERS_HOME to a path without spaces")
    prefix.parent.mkdir(parents=True, exist_ok=True)
    with open(prefix.with_suffix(".lock"), "w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            say("waiting for another run that is building the stack")
            fcntl.flock(lock, fcntl.LOCK_EX)
        if not (prefix / STAMP).exists():
            build(prefix, lock)
            (prefix / STAMP).touch()
    return prefix


def build(prefix: Path, lock: IO[str]) -> None:
    """Run every step, from nothing."""
    log_path = prefix.with_suffix(".log")
    say(f"building Firedrake in {prefix}")
    say(f"this happens once, and takes 3 to 8 minutes and 3 GB; the log is {log_path}")
    shutil.rmtree(prefix, ignore_errors=True)
    start = time.monotonic()
    with open(log_path, "w") as log, tempfile.TemporaryDirectory() as scratch:
        for stage in stages(prefix, Path(scratch)):
            say(f"[{time.monotonic() - start:3.0f} s] {'; '.join(step.title for step in stage)}")
            run_side_by_side(stage, scratch, lock, log)
    say(f"[{time.monotonic() - start:3.0f} s] the stack is ready")


def run_side_by_side(stage: list[Step], scratch: str, lock: IO[str], log: IO[str]) -> None:
    """Each step's output goes to the log in one piece. A failure ends the steps that are left."""
    with ExitStack() as stack:
        running = []
        for step in stage:
            output = stack.enter_context(tempfile.TemporaryFile("w+", errors="replace"))
            # The step inherits the lock: if we are killed, the next run waits for our orphan.
            process = subprocess.Popen(
                step.command,
                env=step.env,
                cwd=scratch,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                pass_fds=[lock.fileno()],
            )
            stack.callback(stack.enter_context(process).kill)
            running.append((step.title, process, output))
        for title, process, output in running:
            status = process.wait()
            output.seek(0)
            text = output.read()
            print(text, end="", file=log, flush=True)
            if status != 0:
                tail = "\n".join(text.splitlines()[-20:])
                raise BuildError(f"{title} failed. Mend the cause and run again. The end of {log.name}:\n{tail}")


def stages(prefix: Path, scratch: Path) -> Iterator[list[Step]]:
    """The steps in turn, those that may run side by side in one list."""
    env = {name: value for name, value in os.environ.items() if name not in ("PYTHONPATH", "PIP_USER")}
    yield from ([step] for step in conda_steps(prefix, scratch, env))

    variables.use_stack(env, prefix, [])
    env.update(HDF5_MPI="ON", CC="mpicc", CXX="mpicxx", PIP_REQUIRE_VIRTUALENV="0")
    python = str(prefix / "bin" / "python")
    install = [python, "-m", "pip", "install", "--constraint", str(recipe.CONSTRAINTS)]
    for stage in recipe.PIP_STAGES:
        yield [Step(step.title, install + step.arguments.split(), {**env, **dict(step.variables)}) for step in stage]
    yield [Step("checking the result", [python, "-c", recipe.CHECK], env)]


def conda_steps(prefix: Path, scratch: Path, env: dict[str, str]) -> Iterator[Step]:
    """Create the conda environment with a tool on PATH, or else with py-rattler from PyPI."""
    title = "installing Python, PETSc, hypre, Open MPI and compilers"
    tool = shutil.which("micromamba") or shutil.which("mamba") or shutil.which("conda")
    if tool:
        options = ["--yes", "--prefix", str(prefix), "--override-channels", "--channel", recipe.CHANNEL]
        yield Step(title, [tool, "create", *options, *recipe.CONDA_PACKAGES], env)
        return

    python = sys.executable
    if importlib.util.find_spec("pip") is None:
        yield Step("making a virtual environment, for pip", [python, "-m", "venv", str(scratch / "venv")], env)
        python = str(scratch / "venv" / "bin" / "python")
    target = str(scratch / "rattler")
    env = {**env, "PYTHONPATH": target, "PIP_REQUIRE_VIRTUALENV": "0"}
    yield Step("fetching py-rattler", [python, "-m", "pip", "install", "--target", target, "py-rattler"], env)
    create = str(Path(__file__).with_name("create.py"))
    yield Step(title, [python, create, str(prefix), recipe.CHANNEL, *recipe.CONDA_PACKAGES], env)
