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
from pathlib import Path
from typing import IO, Iterator

from . import recipe, variables

STAMP = ".complete"


class BuildError(Exception):
    """The stack could not be built; the message says why."""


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
        for title, command, env in steps(prefix, Path(scratch)):
            say(f"[{time.monotonic() - start:3.0f} s] {title}")
            # The step inherits the lock: if we are killed, the next run waits for our orphan.
            status = subprocess.call(
                command,
                env=env,
                cwd=scratch,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                pass_fds=[lock.fileno()],
            )
            if status != 0:
                tail = "\n".join(log_path.read_text(errors="replace").splitlines()[-20:])
                raise BuildError(f"{title} failed. Mend the cause and run again. The end of {log_path}:\n{tail}")
    say(f"[{time.monotonic() - start:3.0f} s] the stack is ready")


def steps(prefix: Path, scratch: Path) -> Iterator[tuple[str, list[str], dict[str, str]]]:
    """The title, the command and the variables of each step."""
    env = {name: value for name, value in os.environ.items() if name not in ("PYTHONPATH", "PIP_USER")}
    yield from conda_steps(prefix, scratch, env)

    variables.use_stack(env, prefix, [])
    env.update(HDF5_MPI="ON", CC="mpicc", CXX="mpicxx", PIP_REQUIRE_VIRTUALENV="0")
    python = str(prefix / "bin" / "python")
    for step in recipe.PIP_STEPS:
        yield step.title, [python, "-m", "pip", "install", *step.arguments.split()], {**env, **dict(step.variables)}
    yield "checking the result", [python, "-c", recipe.CHECK], env


def conda_steps(prefix: Path, scratch: Path, env: dict[str, str]) -> Iterator[tuple[str, list[str], dict[str, str]]]:
    """Create the conda environment with a tool on PATH, or else with py-rattler from PyPI."""
    title = "installing Python, PETSc, hypre, Open MPI and compilers"
    tool = shutil.which("micromamba") or shutil.which("mamba") or shutil.which("conda")
    if tool:
        options = ["--yes", "--prefix", str(prefix), "--override-channels", "--channel", recipe.CHANNEL]
        yield title, [tool, "create", *options, *recipe.CONDA_PACKAGES], env
        return

    python = sys.executable
    if importlib.util.find_spec("pip") is None:
        yield "making a virtual environment, for pip", [python, "-m", "venv", str(scratch / "venv")], env
        python = str(scratch / "venv" / "bin" / "python")
    target = str(scratch / "rattler")
    env = {**env, "PYTHONPATH": target, "PIP_REQUIRE_VIRTUALENV": "0"}
    yield "fetching py-rattler", [python, "-m", "pip", "install", "--target", target, "py-rattler"], env
    create = str(Path(__file__).with_name("create.py"))
    yield title, [python, create, str(prefix), recipe.CHANNEL, *recipe.CONDA_PACKAGES], env
