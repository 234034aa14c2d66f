"""Calls of SLURM's `sbatch` and `squeue`."""

from __future__ import annotations

import shutil
import subprocess
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from st_solvers.runtime.exceptions import InputError
from st_solvers.studies.scale.points import Point


def sbatch(script: str, log: Path, *options: str) -> str:
    """Submit a shell script that runs in the working directory, and return the number of its job.

    Parameters
    ----------
    script : str
        The script, without its ``#!`` line.
    log : pathlib.Path
        The file that takes the job's output.
    *options : str
        Further options of ``sbatch``.

    Raises
    ------
    InputError
        If there is no ``sbatch``.
    SubmissionError
        If ``sbatch`` refuses the job.
    """
    path = str(log.absolute())
    special = "\\" if "\\" in path else "%"  # SLURM reads % as a pattern, unless the path has a backslash.
    command = ["sbatch", "--parsable", f"--output={path.replace(special, 2 * special)}", *options]
    try:
        done = subprocess.run(command, input=f"#!/bin/sh\n{script}\n", capture_output=True, text=True, check=False)
    except OSError:
        raise InputError("there is no sbatch here: leave it out, to run the points in turn", "--submit") from None
    if done.returncode:
        raise SubmissionError(" ".join(done.stderr.split()))
    return done.stdout.strip().partition(";")[0]


class SubmissionError(Exception):
    """The refusal of a job by ``sbatch``, with the reason that it gives."""


def job_id(point: Point) -> str | None:
    """Return the number of the last job that was submitted for a point, or None if there was none.

    Parameters
    ----------
    point : Point
        The point.
    """
    with suppress(OSError):
        return point.file("job").read_text(encoding="utf-8")
    return None


def queued(points: Sequence[Point]) -> list[Point]:
    """Return the points whose jobs are waiting or running.

    Parameters
    ----------
    points : sequence of Point
        The points to ask about.

    Raises
    ------
    InputError
        If ``squeue`` fails.
    """
    submitted = [point for point in points if job_id(point) and not point.result()]
    if not (submitted and shutil.which("squeue")):  # The folder may be a copy on a machine without SLURM.
        return []
    command = ["squeue", "--me", "--noheader", "--format=%A", "--states=PENDING,CONFIGURING,RUNNING,SUSPENDED"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        raise InputError(f"squeue cannot tell which points are queued ({done.stderr.strip()}): try again later")
    return [point for point in submitted if job_id(point) in done.stdout.split()]
