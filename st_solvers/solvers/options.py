"""PETSc's options database, under one prefix."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from firedrake.petsc import PETSc
from mpi4py import MPI
from petsctools import flatten_parameters

from st_solvers.problem import petsc
from st_solvers.runtime.exceptions import error_context

SOLVER_FAMILIES = ("snes_", "ksp_", "pc_", "sub_", "mg_", "mat_", "redundant_")

#: PETSc reads these as it ends, after we have looked for unread options.
READ_AT_EXIT = (
    *("log_view", "log_view_memory", "log_view_gpu_time", "log_view_gpu_energy", "memory_view", "citations"),
    *("options_left", "options_view", "objects_dump", "malloc_view", "malloc_dump", "get_total_flops"),
)


class OptionsDatabase:
    """PETSc's options under one prefix, to which defaults can be added for a while.

    An option that is in the database already stays there, and overrides a default.

    Parameters
    ----------
    prefix : str, optional
        The options prefix. An underscore is appended if it lacks one.
    """

    def __init__(self, prefix: str | None = None) -> None:
        self.prefix = prefix or ""
        if self.prefix and not self.prefix.endswith("_"):
            self.prefix += "_"
        self._options = PETSc.Options(self.prefix or None)
        self._added: list[str] = []

    def given(self) -> dict[str, str]:
        """Return the options that are set, by their lower-case names. This does not mark them as read."""
        return {name.lower(): value or "" for name, value in self._options.getAll().items()}

    @contextmanager
    def defaults(self, options: Mapping[str, Any]) -> Iterator[None]:
        """Add options for the length of a block, except those that are set already.

        Parameters
        ----------
        options : mapping
            The options, without the prefix. They may be nested, as Firedrake's ``solver_parameters`` may.
        """
        with error_context("solver_parameters"):
            wanted = dict(petsc.option(name, value) for name, value in flatten_parameters(dict(options)).items())
        given = self.given()
        before = len(self._added)
        self._added += [name for name in wanted if name not in given]
        for name in self._added[before:]:
            self._options[name] = wanted[name]
        try:
            yield
        finally:
            while len(self._added) > before:
                del self._options[self._added.pop()]

    def in_effect(self) -> dict[str, str]:
        """Return the solver options that PETSc has read."""
        given = sorted(self.given().items())
        return {name: value for name, value in given if name.startswith(SOLVER_FAMILIES) and self._options.used(name)}

    def unread(self, comm: MPI.Comm, *, everything: bool = False) -> list[str]:
        """Return a warning for each option that no rank has read. This is collective.

        Parameters
        ----------
        comm : mpi4py.MPI.Comm
            The ranks that may have read them.
        everything : bool
            Whether all options count. A script's own flags land in the database too, so by default only solver options,
            those under our prefix and those that we added do.
        """
        names = {
            name
            for name in self.given()
            if (everything or self.prefix or name in self._added or name.startswith(SOLVER_FAMILIES))
            and name not in READ_AT_EXIT
            and not self._options.used(name)
        }
        hint = "check its spelling, and that it belongs to the solver in use; -help lists those that do"
        unread = sorted(set.intersection(*comm.allgather(names)))
        return [f"nothing read the PETSc option -{self.prefix}{name}: {hint}" for name in unread]
