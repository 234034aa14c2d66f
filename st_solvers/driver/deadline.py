"""A job's time limit, and whether another slab or the error estimate fits before it."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Mapping

from mpi4py import MPI

from st_solvers.runtime import parallel
from st_solvers.runtime.exceptions import InputError, Stopped

#: The next slab is taken to need this many times as long as the last, and so many seconds more for stopping.
MARGIN = 1.25
SPARE_SECONDS = 10
#: Writing the results is taken to need this share of the run's time, and at most so many seconds.
OUTPUT_SHARE = 0.5
OUTPUT_SECONDS = 120
#: A job that has been warned is taken to have so many seconds left, which is the least that SLURM leaves of the notice.
WARNED_SECONDS = 60


class Deadline:
    """The pace of a run's slabs, against the end of its job.

    Parameters
    ----------
    end : float
        When the job is ended, in seconds since 1970.
    notice : float
        How many seconds before its end the job is warned.
    """

    def __init__(self, end: float = math.inf, notice: float = math.inf) -> None:
        self.end = end
        self._notice = notice
        self._last = time.time()
        self._seconds = 0.0

    @classmethod
    def of(cls, variables: Mapping[str, str]) -> Deadline:
        """Return the deadline that ``ST_SOLVERS_DEADLINE`` and ``ST_SOLVERS_NOTICE`` give.

        Parameters
        ----------
        variables : mapping of str to str
            The environment variables.
        """

        def seconds(name: str) -> float:
            try:
                return float(variables.get(name) or math.inf)
            except ValueError:
                raise InputError(f"it is {variables[name]!r}: give a number of seconds", name) from None

        return cls(seconds("ST_SOLVERS_DEADLINE"), seconds("ST_SOLVERS_NOTICE"))

    def lap(self) -> float:
        """Note that a slab has ended, and return the seconds since the last call."""
        now = time.time()
        self._seconds, self._last = now - self._last, now
        return self._seconds

    @property
    def is_near(self) -> bool:
        """Whether a slab like the last would not be saved in time."""
        return self._last + MARGIN * self._seconds + SPARE_SECONDS > self.end

    def warnings(self) -> dict[str, str]:
        """Return a warning, under its key, if the last slab has outlasted the notice."""
        if self._seconds <= self._notice:
            return {}
        enough = math.ceil(MARGIN * self._seconds + SPARE_SECONDS)
        return {
            "notice": f"a slab has taken {self._seconds:.3g} s, and the job's notice is {self._notice:g} s, so a "
            f"warned job may lose a slab: lower time.slab_layers, or submit with --signal=B:USR1@{enough}"
        }


class Allowance:
    """The time that a job can spend on the error estimate, and still write its results. All methods are collective.

    No checkpoint holds the estimate's solves, so a job that ended within them would lose a run that is finished.

    Parameters
    ----------
    comm : mpi4py.MPI.Comm
        The ranks of the run.
    seconds : float
        How long the run itself has taken.
    end : float
        When the job is ended, in seconds since 1970.
    is_warned : callable
        Returns whether this rank has been asked to stop.
    """

    def __init__(self, comm: MPI.Comm, seconds: float, end: float, is_warned: Callable[[], bool]) -> None:
        self._comm = comm
        self._seconds = seconds
        self._end = end
        self._is_warned = is_warned
        self._last = time.time()

    def start_solve(self, share: float) -> None:
        """Raise `Stopped`, unless there is time for another solve.

        Parameters
        ----------
        share : float
            Its work, as a share of the run's own.
        """
        self._require(share * self._seconds)

    def start_slab(self) -> None:
        """Raise `Stopped`, unless there is time for another slab like the last."""
        self._require(time.time() - self._last)

    def _require(self, seconds: float) -> None:
        self._last = time.time()
        if self._is_warned():
            self._end = min(self._end, self._last + WARNED_SECONDS)
        writing = SPARE_SECONDS + min(OUTPUT_SHARE * self._seconds, OUTPUT_SECONDS)
        if parallel.global_any(self._comm, self._last + MARGIN * seconds + writing > self._end):
            raise Stopped("the job's end is too near: ask for more time, or set output.estimate = false")
