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

SOLVER_FAMILIES = ("ksp_", "pc_", "sub_", "mg_", "mat_", "redundant_")

#: PETSc reads these as it ends, after we have looked for unread options.
READ_AT_EXIT = (
    *("log_view", "log_view_memory", "log_view_gpu_time", "log_view_gpu_energy", "memory_view", "citations"),
    *("options_left", "options_view", "objects_dump", "malloc_view", "malloc_dump", "get_total_flops"),
)


class OptionsDatabase:
    """What is in the database stays and wins. We add defaults for a while, and take them out again."""

    def __init__(self, prefix: str | None = None) -> None:
        self.prefix = prefix + "_" if prefix and not prefix.endswith("_") else prefix or ""
        self._options = PETSc.Options(self.prefix or None)
        self._lent: list[str] = []

    def given(self) -> dict[str, str]:
        """The options now set. Looking does not count as reading them."""
        return {name.lower(): value or "" for name, value in self._options.getAll().items()}

    @contextmanager
    def defaults(self, options: Mapping[str, Any]) -> Iterator[None]:
        """Within the block, `options` hold wherever nothing else is set. They may be nested, as in Firedrake."""
        with error_context("solver_parameters"):
            wanted = dict(petsc.option(name, value) for name, value in flatten_parameters(dict(options)).items())
        given = self.given()
        before = len(self._lent)
        self._lent += [name for name in wanted if name not in given]
        for name in self._lent[before:]:
            self._options[name] = wanted[name]
        try:
            yield
        finally:
            while len(self._lent) > before:
                del self._options[self._lent.pop()]

    def in_effect(self) -> dict[str, str]:
        """The solver options that PETSc has read."""
        given = sorted(self.given().items())
        return {name: value for name, value in given if name.startswith(SOLVER_FAMILIES) and self._options.used(name)}

    def unread(self, comm: MPI.Comm, *, everything: bool = False) -> list[str]:
        """A warning for each option that no rank has read.

        A script's own flags land in the database too, so by default only solver options and ours count.
        """
        names = {
            name
            for name in self.given()
            if (everything or self.prefix or name in self._lent or name.startswith(SOLVER_FAMILIES))
            and name not in READ_AT_EXIT
            and not self._options.used(name)
        }
        hint = "check its spelling, and that it belongs to the solver in use; -help lists those that do"
        unread = sorted(set.intersection(*comm.allgather(names)))
        return [f"nothing read the PETSc option -{self.prefix}{name}: {hint}" for name in unread]
