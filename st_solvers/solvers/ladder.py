"""Presets in turn: each serves until it fails."""

from __future__ import annotations

from contextlib import ExitStack

import numpy as np
from numpy.typing import NDArray

from st_solvers.linalg.system import System
from st_solvers.runtime.progress import Progress
from st_solvers.solvers.krylov import Krylov, SolverStatistics
from st_solvers.solvers.options import OptionsDatabase
from st_solvers.solvers.presets import Options


class Ladder:
    """`rungs` are the presets with their options. If the caller has something stronger still, `then` names it."""

    def __init__(
        self,
        rungs: dict[str, Options],
        database: OptionsDatabase,
        progress: Progress,
        *,
        then: str | None = None,
        lags: bool = False,
    ) -> None:
        self._rungs = list(rungs.items())
        self._database = database
        self._progress = progress
        self._lags = lags
        self.then = then
        self._held = ExitStack()
        self._krylov: Krylov | None = None

    def solve(self, system: System, start: NDArray[np.float64] | None = None) -> SolverStatistics:
        """How the last attempt went."""
        while True:
            (preset, options), *others = self._rungs
            fallback = others[0][0] if others else self.then
            if self._krylov is None:
                self._held.enter_context(self._database.defaults(options))
                # A solver that restarts late may crawl for long and then be done at once.
                hasty = fallback is not None and "ksp_gmres_restart" not in self._database.given()
                self._krylov = Krylov(preset, system.comm, self._database, self._progress, lags=self._lags, hasty=hasty)
            statistics = self._krylov.solve(system, start)
            if statistics.converged or fallback is None:
                return statistics
            where = " in a layer of the sweep" if self._lags else ""
            self._progress.warn_once(
                f"preset {preset!r} stopped with {statistics.reason} after {statistics.iterations} iterations{where}; "
                f"falling back to {fallback!r}"
            )
            self.rest()
            if not others:
                return statistics
            self._rungs = others

    def rest(self) -> None:
        """Free the preconditioner, and take the preset's options out of the database."""
        if self._krylov:
            self._krylov.destroy()
        self.abandon()

    def abandon(self) -> None:
        """Only the latter, which is not collective."""
        self._held.close()
        self._krylov = None
