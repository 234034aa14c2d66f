"""What a search needs of the problem that it times settings on."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

from mpi4py import MPI

from st_solvers.solvers import OptionsDatabase
from st_solvers.studies.tune.journal import Journal, Setting, Trial


class Bench(ABC):
    """A part of a run that is solved again for each trial. The constructor and all methods are collective.

    Attributes
    ----------
    facts : dict
        What ``tune.json`` says of that part.
    has_waveform : bool
        Whether the options that select waveform multigrid are worth a trial.
    presets : sequence of str, or None
        For Newton's method, the presets that are worth a trial.
    """

    facts: dict[str, Any]
    has_waveform: bool = False
    presets: Sequence[str] | None = None

    @abstractmethod
    def prepare(self, setting: Setting) -> None:
        """Build and compile what a setting's timing must not count.

        Parameters
        ----------
        setting : dict
            The setting, whose options are not in PETSc's database yet.

        Raises
        ------
        MissingExtension
            If the setting needs code that cannot be compiled here.
        """

    @abstractmethod
    def time(self, trial: Trial, limit: float | None) -> None:
        """Run a trial once, and note the outcome in it.

        Parameters
        ----------
        trial : Trial
            The trial, whose options are in PETSc's database.
        limit : float or None
            The seconds after which it is too slow.
        """

    def warnings(self, journal: Journal) -> list[str]:
        """Return the warnings about a finished search.

        Parameters
        ----------
        journal : Journal
            The search.
        """
        return []


def unread_options(setting: Setting, database: OptionsDatabase, comm: MPI.Comm) -> list[str]:
    """Return a remark on each option of a setting that no rank has read. This is collective.

    Parameters
    ----------
    setting : dict
        The setting, whose options are still in the database.
    database : OptionsDatabase
        PETSc's options.
    comm : mpi4py.MPI.Comm
        The ranks that may have read them.
    """
    return [text.partition(":")[0] for text in database.unread(comm) if any(f"-{name}:" in text for name in setting)]


def refusal(error: Exception) -> str:
    """Return the note on a trial that an error has ended.

    Parameters
    ----------
    error : InputError or MemoryError
        The error.
    """
    return getattr(error, "message", "it is out of memory")
