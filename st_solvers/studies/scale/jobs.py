"""The submission of a scaling study to SLURM, with one job for each point."""

from __future__ import annotations

import shlex
from collections.abc import Callable

from st_solvers.studies.scale.queue import SubmissionError, job_id, queued, sbatch
from st_solvers.studies.scale.study import Study
from st_solvers.studies.status import EXIT_STATUS_PREFIX, WorkerStatus, write_status


def submit(study: Study, gather: list[str], notify: Callable[[str], None]) -> None:
    """Submit a job for each remaining point, and one that gathers the results when all have ended.

    A point whose job SLURM refuses is recorded as failed, and the others go on.

    Parameters
    ----------
    study : Study
        The study.
    gather : list of str
        The command line that gathers the results.
    notify : callable
        A function that shows a line of progress to the user.
    """
    for point in study.remaining(notify):
        script = f'{shlex.join(point.command)}\nstatus=$?\necho "{EXIT_STATUS_PREFIX}$status"\nexit $status'
        log = point.file("log")
        point.file("status").unlink(missing_ok=True)
        try:
            job = sbatch(script, log, f"--ntasks={point.ranks}", f"--job-name=st-solvers-{point.stem.name}")
        except SubmissionError as error:
            log.write_text(f"error: {error}\n", encoding="utf-8")
            write_status(point.file("status"), WorkerStatus(None, str(error) or "sbatch has refused the job"))
        else:
            point.file("job").write_text(job, encoding="utf-8")
            notify(f"{point}: job {job}")
    if jobs := [str(job_id(point)) for point in queued(study.points)]:
        options = "--ntasks=1", "--job-name=st-solvers-gather", f"--dependency=afterany:{':'.join(jobs)}"
        try:
            job = sbatch(f"exec {shlex.join(gather)}", study.folder / "gather.log", *options)
            notify(f"job {job} gathers them")
        except SubmissionError as error:
            notify(f"no job gathers them ({error}): when they have ended, run this again with --gather for --submit")
