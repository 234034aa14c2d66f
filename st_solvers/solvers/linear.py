"""Solves with a slab's Jacobian: all at once, or in a sweep over its layers."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from itertools import groupby, zip_longest
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from st_solvers.linalg.operator import Block, Operator
from st_solvers.runtime import parallel
from st_solvers.runtime.exceptions import InputError, MissingExtension
from st_solvers.runtime.progress import Progress
from st_solvers.solvers import choice
from st_solvers.solvers.fallback import FallbackSolver
from st_solvers.solvers.linear_system import AssembledMatrix, BlockMatrix, ShellMatrix
from st_solvers.solvers.options import OptionsDatabase
from st_solvers.solvers.presets import SystemProperties
from st_solvers.solvers.statistics import SolverStatistics, merge_statistics

#: A function that maps a block's times to the least mass that its defect of mass is compared with, or to None.
MassScale = Callable[[slice], float | None]


class _Strategy(NamedTuple):
    """Some presets, the kind of matrix that they take, and whether they take it layer by layer."""

    solver: FallbackSolver
    matrix: type[BlockMatrix]
    sweeps: bool


class LinearSolver:
    """Solves J update = load. It keeps the matrix and its preconditioner for as long as they serve.

    Parameters
    ----------
    preset : str
        The user's choice of preset.
    properties, layer_properties : SystemProperties
        What the presets depend on, for the system of a slab and for that of one layer.
    database : OptionsDatabase
        PETSc's options.
    progress : Progress
        Takes the timings and the warnings.
    """

    def __init__(
        self,
        preset: str,
        properties: SystemProperties,
        layer_properties: SystemProperties,
        database: OptionsDatabase,
        progress: Progress,
    ) -> None:
        given = database.given()
        for name in ("ksp_rtol", "ksp_atol", "ksp_max_it"):
            if given.get(name) == "":  # PETSc would take its own default.
                raise InputError(f"-{database.prefix}{name} has no value: give it a number", "PETSc options")
        self._preset = preset
        self._properties = properties
        self._database = database
        self._progress = progress
        self._layer_properties = layer_properties
        #: The solvers that are left to try, once there is an operator to choose them for. The first is in use.
        self._solvers: list[_Strategy] = []
        self._has_moved_on = False
        self._operator: Operator | None = None
        self._matrix: BlockMatrix | None = None
        self._choice = ""
        #: A likely multiple of the next block's correction to its guess.
        self.change: NDArray[np.float64] | None = None
        #: Whether the last solve's data and solution were within the range of floating-point numbers.
        self.is_finite = True

    @property
    def has_fallen_back(self) -> bool:
        """Whether a preset has failed."""
        return self._has_moved_on or any(each.solver.has_fallen_back for each in self._solvers)

    def set_operator(self, operator: Operator) -> None:
        """Take the next Jacobian. This is collective.

        Parameters
        ----------
        operator : Operator
            The Jacobian. If it is another object than the last, the old matrix and its preconditioner are freed at
            once, except in a sweep.
        """
        if not self._solvers:
            self._choose(self._properties._replace(parts=operator.parts))
        if operator is not self._operator and not self._sweeps:
            self.destroy()
        self._operator = operator

    def solve(
        self, load: NDArray[np.float64], update: NDArray[np.float64], mass_scale: MassScale, *, is_only: bool
    ) -> tuple[SolverStatistics, NDArray[np.float64] | None]:
        """Fill in the values of the update that are not constrained.

        Parameters
        ----------
        load, update : numpy.ndarray
            Arrays [own spatial node, time]. At the bottom of all time groups but the first, the update is a guess.
        mass_scale : callable
            Gives the mass that a block's defect of mass is compared with.
        is_only : bool
            Whether no other solve will follow, so that the preconditioner can go as soon as it has served.

        Returns
        -------
        statistics : SolverStatistics
            How the solve went.
        inflow : numpy.ndarray or None
            What is left of the residual at the Dirichlet nodes, [such node, time]; or None, if the solve has failed.
        """
        operator = self._operator
        assert operator
        while True:
            try:
                statistics, inflow = self._solve_blocks(operator, load, update, mass_scale, is_only)
            except MissingExtension:  # It has been warned of.
                if not self._solver.then:
                    raise
            else:
                if inflow is not None or not (self.is_finite and self._solver.then):
                    preset = "sweep" if self._sweeps else statistics.preset
                    has_failed = self._choice and not self._choice.startswith(preset)
                    words = f"{self._choice}, but had to fall back" if has_failed else self._choice
                    return replace(statistics, preset=preset, choice=words), inflow
            self.destroy()
            self._solvers.pop(0)
            self._has_moved_on = True
            self._operator = operator

    def destroy(self) -> None:
        """Free the matrix and its preconditioner. This is collective."""
        if self._solvers:
            self._solver.destroy()
        self._destroy_matrix()
        self._operator = None

    def restore_options(self) -> None:
        """Take the preset's options out of the database, without waiting for any other rank."""
        if self._solvers:
            self._solver.restore_options()

    @property
    def _solver(self) -> FallbackSolver:
        return self._solvers[0].solver

    @property
    def _sweeps(self) -> bool:
        return self._solvers[0].sweeps

    def _choose(self, properties: SystemProperties) -> None:
        given = self._database.given()
        names, why = choice.presets_in_turn(self._preset, properties, self._layer_properties, given)
        # Consecutive presets for the assembled matrix of all layers share that matrix.
        groups = [
            list(group) for _, group in groupby(names, lambda name: name if name in ("waveform", "sweep") else "amg")
        ]
        self._choice = f"{names[0]}, because {why}" if why else ""
        for group, then in zip_longest(groups, [group[0] for group in groups[1:]]):
            if group == ["sweep"]:
                presets = choice.by_layer(self._layer_properties, given, is_chosen=bool(why) and names == group)
                solver = FallbackSolver(presets, self._database, self._progress, lags=True)
            else:
                presets = {name: choice.options_of(name, properties, given) for name in group}
                solver = FallbackSolver(presets, self._database, self._progress, then=then)
            matrix = ShellMatrix if group == ["waveform"] else AssembledMatrix
            self._solvers.append(_Strategy(solver, matrix, sweeps=group == ["sweep"]))

    def _solve_blocks(
        self, operator: Operator, load: NDArray, update: NDArray, mass_scale: MassScale, is_only: bool
    ) -> tuple[SolverStatistics, NDArray[np.float64] | None]:
        """Do the work of `solve` with the solver in use."""
        space = operator.space
        inflow = np.zeros((np.count_nonzero(space.nodes.dirichlet_entry >= 0), update.shape[1]))
        statistics = None
        with self._progress.phase("solve"), np.errstate(all="ignore"):
            for index, block in enumerate(operator.time_blocks() if self._sweeps else [operator.block()]):
                if self._sweeps:
                    self._progress.place["layer"] = f"layer {index + 1} of {len(space.grid.steps)}"
                    self._progress.say("sweeping")
                found, rest = self._solve(block, operator, load, update, mass_scale(block.window), is_only)
                statistics = merge_statistics(statistics, found)
                if rest is None:
                    break
                inflow[:, block.window] = rest
            self._progress.place.pop("layer", None)
        assert statistics
        if rest is None:
            return statistics, None
        space.copy_up(update)
        return statistics, inflow

    def _solve(
        self, block: Block, operator: Operator, load: NDArray, update: NDArray, mass: float | None, is_only: bool
    ) -> tuple[SolverStatistics, NDArray[np.float64] | None]:
        """Fill in one block's values, and return what is left of the residual at its Dirichlet nodes."""
        if not (self._matrix and self._matrix.serves(block)):
            self._destroy_matrix()
            with self._progress.phase("assemble"):
                self._matrix = self._solvers[0].matrix(block, operator)
        system = self._matrix.linear_system(block, operator, load, update, mass)
        self.is_finite = system.is_finite
        if not self.is_finite:
            system.rhs[:] = 0  # The report of the failure still names a solver.
        statistics = self._solver.solve(system, self.change)
        if statistics.converged and is_only and not self._sweeps:
            self._solver.destroy()  # Free the preconditioner before the solution takes more memory.
        if not (statistics.converged and self.is_finite):
            return statistics, None
        rest = self._matrix.store(system, block, update)
        self.is_finite = not parallel.global_any(system.comm, ~np.isfinite(update[:, block.window]))
        self.change = system.x if self._sweeps else None
        return statistics, rest if self.is_finite else None

    def _destroy_matrix(self) -> None:
        if self._matrix:
            self._matrix.destroy()
        self._matrix = None
