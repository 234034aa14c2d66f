"""A study as one SLURM job for each point."""

from __future__ import annotations

import shlex
from collections.abc import Callable

from st_solvers.studies.scale.points import EXIT
from st_solvers.studies.scale.queue import Refusal, job_of, queued, sbatch
from st_solvers.studies.scale.study import Study


def submit(study: Study, gather: list[str], say: Callable[[str], None]) -> None:
    """Submit what is left, and a job that runs the command `gather` when all have ended."""
    for point in study.left(say):
        script = f'{shlex.join(point.command)}\nstatus=$?\necho "{EXIT}$status"\nexit $status'
        log = point.file("log")
        try:
            job = sbatch(script, log, f"--ntasks={point.ranks}", f"--job-name=st-solvers-{point.stem.name}")
        except Refusal as refusal:
            log.write_text(f"error: {refusal}\n", encoding="utf-8")
        else:
            point.file("job").write_text(job, encoding="utf-8")
            say(f"{point}: job {job}")
    if jobs := [str(job_of(point)) for point in queued(study.points)]:
        options = "--ntasks=1", "--job-name=st-solvers-gather", f"--dependency=afterany:{':'.join(jobs)}"
        try:
            say(f"job {sbatch(f'exec {shlex.join(gather)}', study.folder / 'gather.log', *options)} gathers them")
        except Refusal as refusal:
            say(f"no job gathers them ({refusal}): when they have ended, run this again with --gather for --submit")
