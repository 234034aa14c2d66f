"""Presets in turn: each serves until it fails."""

from __future__ import annotations

from contextlib import ExitStack

import numpy as np
from numpy.typing import NDArray

from st_solvers.linalg.system import System
from st_solvers.runtime.progress import Progress
from st_solvers.solvers.krylov import Krylov
from st_solvers.solvers.options import OptionsDatabase
from st_solvers.solvers.presets import Options
from st_solvers.solvers.statistics import SolverStatistics


class FallbackSolver:
    """Solves with the first of some presets, and goes on to the next for good, with a warning, when one fails.

    Parameters
    ----------
    presets : dict of str to dict
        The options of each preset, in the order in which they are tried.
    database : OptionsDatabase
        The options database, in which a preset's options stay while it is in use.
    progress : Progress
        Takes the timings and the warnings.
    then : str, optional
        The name of what the caller will try if all of them fail.
    lags : bool
        Whether a preconditioner may serve later matrices too, as in the layers of a sweep.
    """

    def __init__(
        self,
        presets: dict[str, Options],
        database: OptionsDatabase,
        progress: Progress,
        *,
        then: str | None = None,
        lags: bool = False,
    ) -> None:
        self._presets = list(presets.items())
        self._database = database
        self._progress = progress
        self._lags = lags
        self._options: ExitStack | None = None
        self._krylov: Krylov | None = None
        self.then = then
        #: Whether a preset has failed.
        self.has_fallen_back = False

    def solve(self, system: System, start: NDArray[np.float64] | None = None) -> SolverStatistics:
        """Solve a system into ``system.x``, and return how the last attempt went. This is collective.

        Parameters
        ----------
        system : System
            The linear system.
        start : numpy.ndarray, optional
            This rank's part of a vector that is likely to be nearly a multiple of the solution.
        """
        while True:
            (preset, options), *others = self._presets
            fallback = others[0][0] if others else self.then
            if self._options is None:
                self._options = ExitStack()
                self._options.enter_context(self._database.defaults(options))
            if self._krylov is None:
                # A solver that restarts late may crawl for long and then be done at once.
                hasty = fallback is not None and "ksp_gmres_restart" not in self._database.given()
                self._krylov = Krylov(preset, system.comm, self._database, self._progress, lags=self._lags, hasty=hasty)
            statistics = self._krylov.solve(system, start)
            if statistics.converged or fallback is None:
                return statistics
            where = " in a layer of the sweep" if self._lags else ""
            self._progress.warn(
                f"preset {preset!r} stopped with {statistics.reason} after {statistics.iterations} iterations{where}; "
                f"falling back to {fallback!r}"
            )
            self.has_fallen_back = True
            self.destroy()
            if not others:
                return statistics
            self._presets = others

    def destroy(self) -> None:
        """Free the preconditioner, and take the preset's options out of the database. This is collective."""
        if self._krylov:
            self._krylov.destroy()
        self._krylov = None
        self.restore_options()

    def restore_options(self) -> None:
        """Take the preset's options out of the database, without waiting for any other rank."""
        if self._options:
            self._options.close()
        self._options = None
