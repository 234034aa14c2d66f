"""A slab's Jacobian, solved layer after layer. A layer's matrix has a dense block for all unknowns at a vertex."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from firedrake.petsc import PETSc

from st_solvers.linalg.algebra import vectors
from st_solvers.linalg.coupled.jacobian import SlabJacobian
from st_solvers.linalg.coupled.stencil import Array, Stencil, typical
from st_solvers.runtime import parallel
from st_solvers.runtime.kernels import Index
from st_solvers.runtime.progress import Progress
from st_solvers.solvers.failures import succeeds
from st_solvers.solvers.krylov import REASONS
from st_solvers.solvers.options import OptionsDatabase
from st_solvers.solvers.presets import Options
from st_solvers.solvers.statistics import SolverStatistics

#: The cost of a preconditioner's set-up, in iterations. It serves later matrices until they have cost as much extra.
SETUP_COST = {"hypre": 10, "lu": 20, "redundant": 20}
#: The matrices of as many layers as have about so many entries are put together at once.
BATCH = 500_000
#: The factors of the equations stay as they are until one is off by this much, so that a preconditioner can stay too.
DRIFT = 100


class _LayerSolver:
    """A KSP and its matrix, with the options of one preset."""

    def __init__(self, stencil: Stencil, size: int, options: Options, database: OptionsDatabase, *, lags: bool) -> None:
        comm = stencil.halo.comm
        self._pattern = stencil.starts.astype(Index), stencil.columns.astype(Index)
        self._lags = lags
        self.options = options
        given = database.given()
        self._has_own_tolerance = "ksp_rtol" in given
        rows = stencil.halo.owned * size, None
        if options["pc_type"] == "hypre" or any(name.startswith(("pc_", "sub_", "mat_")) for name in given):
            is_own = stencil.halo.local(stencil.columns) < stencil.halo.owned
            own = np.add.reduceat(is_own, stencil.starts[:-1]) if len(is_own) else np.zeros(0)
            counts = [(size * each).astype(Index).repeat(size) for each in (own, np.diff(stencil.starts) - own)]
            self._matrix = PETSc.Mat().createAIJ((rows, rows), size, nnz=counts, comm=comm)
        else:
            self._matrix = PETSc.Mat().createBAIJ((rows, rows), size, csr=self._pattern, comm=comm)
        self.ksp = PETSc.KSP().create(comm=comm)
        self.ksp.setOptionsPrefix(database.prefix or None)
        self._is_configured = False
        self._is_stale = True
        self._own_iterations = 0
        self._credit = 0

    def set_values(self, blocks: Array) -> None:
        self._matrix.setValuesBlockedCSR(*self._pattern, blocks.reshape(-1))
        self._matrix.assemble()
        self._is_stale = True

    def renew(self) -> None:
        self._credit = 0

    def solve(self, rhs: Array, x: Array, tolerance: float, progress: Progress) -> bool:
        ksp = self.ksp
        if not self._is_configured:
            ksp.setOperators(self._matrix)
            succeeds(ksp, ksp.setFromOptions)
            self._is_configured = True
        if not self._has_own_tolerance:
            ksp.setTolerances(atol=tolerance)
        if self._is_stale and self._credit > 0:
            most = ksp.max_it
            ksp.pc.setReusePreconditioner(True)
            ksp.setTolerances(max_it=min(most, self._own_iterations + 2 * SETUP_COST[ksp.pc.getType()]))
            converged = self._run(rhs, x)
            ksp.setTolerances(max_it=most)
            self._credit -= max(ksp.its - self._own_iterations - 1, 0)
            if converged:
                return True
        if not self._is_stale:
            return self._run(rhs, x)
        ksp.pc.setReusePreconditioner(False)
        with progress.phase("setup"):
            ksp.setConvergedReason(PETSc.KSP.ConvergedReason.ITERATING)
            converged = succeeds(ksp, ksp.setUp)
        converged = converged and self._run(rhs, x)
        self._is_stale = False
        self._own_iterations = ksp.its
        self._credit = SETUP_COST.get(ksp.pc.getType(), 0) * (converged and self._lags and ksp.getType() != "preonly")
        return converged

    def destroy(self) -> None:
        self.ksp.destroy()
        self._matrix.destroy()

    def _run(self, rhs: Array, x: Array) -> bool:
        with vectors(self._matrix, rhs, x) as views:
            return succeeds(self.ksp, lambda: self.ksp.solve(*views))


class Sweep:
    """Solves the Jacobians of one block of species. A time group waits for the one below it.

    Parameters
    ----------
    presets : dict of str to dict
        The options of each preset for a layer, in the order of trial. One that fails gives way for good, but the last.
    database : OptionsDatabase
        PETSc's options.
    progress : Progress
        Takes the timings.

    Attributes
    ----------
    statistics : SolverStatistics or None
        How the last solve went.
    """

    def __init__(self, presets: dict[str, Options], database: OptionsDatabase, progress: Progress) -> None:
        self._presets = dict(presets)
        self._database = database
        self._progress = progress
        self._solver: _LayerSolver | None = None
        self._size = 0
        #: The factors of each unknown's equations and of its values, which leave the matrices free of units.
        self._weights = self._units = np.zeros(0)
        self._constant: Array | None = None
        self.statistics: SolverStatistics | None = None

    def solve(self, jacobian: SlabJacobian, rhs: Array, weights: Array, tolerance: float) -> Array:
        """Return the solution of a system, or the best that there is. This is collective over the slab's time groups.

        Parameters
        ----------
        jacobian : SlabJacobian
            The matrix.
        rhs : numpy.ndarray
            The right-hand side: [unknown, own vertex, time].
        weights : numpy.ndarray
            The factor for each unknown's equations that makes them comparable.
        tolerance : float
            The factor by which to reduce the residual.
        """
        in_time = jacobian.in_time
        time_comm = in_time.space.time_comm
        self._follow(jacobian, weights)
        scaled = self._weights[:, None, None] * rhs
        largest = parallel.global_max(time_comm.world, abs(scaled)) or 1.0
        scaled /= largest
        square, layers = parallel.global_sums(
            time_comm.world, [np.vdot(scaled, scaled), in_time.layers / time_comm.space.size]
        )
        tolerance *= np.sqrt(square / layers)
        solution = np.zeros(rhs.shape)
        stored = time_comm.time.recv(source=time_comm.group - 1) if time_comm.has_below else None
        try:
            with self._database.defaults(next(iter(self._presets.values()))):
                is_done = self._sweep(jacobian, scaled, solution, stored, tolerance)
            while not is_done:
                self._presets.pop(next(iter(self._presets)))
                self.destroy()
                with self._database.defaults(next(iter(self._presets.values()))):
                    is_done = self._sweep(jacobian, scaled, solution, stored, tolerance)
        finally:
            if time_comm.has_above:
                time_comm.time.send(jacobian.stored_at(in_time.layers - 1, solution[..., -1]), time_comm.group + 1)
        return solution * largest

    def destroy(self) -> None:
        """Free the matrix and its preconditioner. This is collective over one time group."""
        if self._solver:
            self._solver.destroy()
        self._solver = None
        self._constant = None

    def _follow(self, jacobian: SlabJacobian, weights: Array) -> None:
        size = len(weights) * jacobian.in_time.stages
        if size != self._size:
            self.destroy()
        self._size = size
        ratios = weights / self._weights if len(weights) == len(self._weights) else np.array([0, 1])
        if ratios.max() > DRIFT * ratios.min():
            self._weights = weights / np.sqrt(weights.max()) / np.sqrt(weights.min())
            comm = jacobian.stencil.halo.comm
            diagonals = [typical(comm, jacobian.sizes.get((each, each), np.zeros(0))) for each in range(len(weights))]
            self._units = 1 / (self._weights * diagonals)
            if self._solver:
                self._solver.renew()

    def _sweep(
        self, jacobian: SlabJacobian, rhs: Array, solution: Array, stored: list[Array] | None, tolerance: float
    ) -> bool:
        """Fill in the solution with the preset in use. Return False if another should take its place."""
        (name, options), *others = self._presets.items()
        stages = jacobian.in_time.stages
        lags = jacobian.stencil.nodes.domain.dimension > 1
        solver = self._solver = self._solver or _LayerSolver(
            jacobian.stencil, self._size, options, self._database, lags=lags
        )
        iterations = 0
        converged = True
        for layer, blocks in enumerate(self._matrices(jacobian)):
            times = slice(layer * stages, (layer + 1) * stages)
            load = rhs[..., times]
            if stored is not None:
                load = load - self._weights[:, None, None] * jacobian.from_below(layer, stored)
            if blocks is not None:
                solver.set_values(blocks)
            x = np.zeros((load.shape[1], stages, len(load)))
            converged &= solver.solve(load.transpose(1, 2, 0).flatten(), x.reshape(-1), tolerance, self._progress)
            if not converged and others:
                return False
            iterations = max(iterations, solver.ksp.its)
            solution[..., times] = (x * self._units).transpose(2, 0, 1)
            stored = jacobian.stored_at(layer, solution[..., times.stop - 1])
        ksp = solver.ksp
        read = self.statistics.options if self.statistics and self.statistics.pc_type == ksp.pc.getType() else None
        reason = REASONS.get(ksp.getConvergedReason(), "DIVERGED")
        preset = name if jacobian.in_time.space.grid.steady else "sweep"
        self.statistics = SolverStatistics(
            preset,
            converged,
            iterations,
            0.0,
            reason,
            ksp.getType(),
            ksp.pc.getType(),
            read or self._database.in_effect(),
        )
        return True

    def _matrices(self, jacobian: SlabJacobian) -> Iterator[Array | None]:
        """Yield each layer's weighted blocks, or None if the solver has them already."""
        layers = range(jacobian.in_time.layers)
        comm = jacobian.stencil.halo.comm
        weights = self._weights[:, None, None] * self._units
        if jacobian.is_constant:
            (blocks,) = jacobian.layer_blocks(layers[:1]) * weights
            is_new = parallel.global_any(comm, self._constant is None or not np.array_equal(blocks, self._constant))
            self._constant = blocks
            yield from [blocks if is_new else None] + [None] * (len(layers) - 1)
            return
        self._constant = None
        batch = max(BATCH * comm.size // (comm.allreduce(len(jacobian.stencil.columns)) * self._size**2), 1)
        for first in layers[::batch]:
            blocks = jacobian.layer_blocks(layers[first : first + batch])
            blocks *= weights
            yield from blocks
