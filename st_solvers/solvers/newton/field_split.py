"""A slab's Jacobian, solved all at once: FGMRES around a cycle of waveform multigrid for each species in turn."""

from __future__ import annotations

from functools import reduce
from operator import add

import numpy as np
from firedrake.petsc import PETSc

from st_solvers.linalg.algebra import vectors
from st_solvers.linalg.coupled.jacobian import SlabJacobian
from st_solvers.linalg.coupled.stencil import Array, Coupling
from st_solvers.linalg.kronecker import KroneckerOperator
from st_solvers.linalg.product import KroneckerProduct
from st_solvers.linalg.spatial_matrices import SpatialMatrices
from st_solvers.linalg.waveform.pc import WaveformPC
from st_solvers.runtime import parallel
from st_solvers.runtime.progress import Progress
from st_solvers.solvers.failures import succeeds
from st_solvers.solvers.krylov import REASONS
from st_solvers.solvers.options import OptionsDatabase
from st_solvers.solvers.presets import Options
from st_solvers.solvers.statistics import SolverStatistics

#: The cycles serve later Jacobians until those have taken so many more iterations than their own did.
SETUP_COST = 4


class _Cycle:
    """Waveform multigrid for one species' own block. A storage's slope is averaged over each layer."""

    def __init__(self, jacobian: SlabJacobian, index: int, prefix: str) -> None:
        stencil = jacobian.stencil
        in_time = jacobian.in_time
        nothing = Coupling(stencil, np.zeros((stencil.halo.owned, 1)))
        own = jacobian.direct.get((index, index), nothing)
        masses = (term.mass.with_columns(term.slope) for term in jacobian.stored if term.row == term.column == index)
        mass = reduce(add, masses, nothing).entries()
        if mass.shape[1] > 1:
            mass = mass.reshape(len(mass), in_time.layers, in_time.stages).mean(axis=2)
        transport = own.entries()
        is_used = transport.any(axis=1) | mass.any(axis=1)
        is_used[stencil.on_diagonal] = True
        starts = np.r_[0, np.cumsum(is_used)][stencil.starts]
        spatial = SpatialMatrices(
            stencil.nodes, starts, stencil.columns[is_used], mass[is_used].T, transport[is_used].T
        )
        temporal = in_time.element.matrices(in_time.space)
        self._product = KroneckerProduct(KroneckerOperator(in_time.space, spatial, temporal, jacobian.is_given[index]))
        self._weights = in_time.weights / self._product.unit
        self._matrix = self._product.create_matrix()
        self._context = WaveformPC()
        self.pc = PETSc.PC().create(comm=self._product.comm)
        self.pc.setOptionsPrefix(prefix or None)
        self.pc.setOperators(self._matrix, self._matrix)
        self.pc.setType("python")
        self.pc.setPythonContext(self._context)
        self._context.setFromOptions(self.pc)
        self._context.setUp(self.pc)

    def solve(self, rhs: Array, solution: Array) -> None:
        """Add the cycle's result to an array of zeros. The cycle may be in single precision, so its rhs is scaled."""
        assert self._context.cycle
        rhs = rhs * self._weights
        size = np.sqrt(parallel.global_sum(self._product.comm, np.vdot(rhs, rhs))) or 1.0
        rhs /= size
        self._context.cycle.set_rhs(rhs.ravel())
        self._context.cycle.add_correction(solution.reshape(-1))
        solution *= size

    def destroy(self) -> None:
        self.pc.destroy()
        self._matrix.destroy()


class FieldSplit:
    """Solves the Jacobians of one block of species. It is also the context of its KSP's matrix and preconditioner.

    Parameters
    ----------
    options : dict
        The options of the KSP and of the cycles.
    database : OptionsDatabase
        PETSc's options.
    progress : Progress
        Takes the timings.

    Attributes
    ----------
    statistics : SolverStatistics or None
        How the last solve went.
    """

    def __init__(self, options: Options, database: OptionsDatabase, progress: Progress) -> None:
        self._options = options
        self._database = database
        self._progress = progress
        self._cycles: list[_Cycle] = []
        self._handles: list[PETSc.Object] = []
        self._key: object = None
        self._rate = 0.0
        self._credit = 0.0
        self.statistics: SolverStatistics | None = None

    def solve(self, jacobian: SlabJacobian, rhs: Array, weights: Array, tolerance: float) -> Array | None:
        """Return the solution of a system, or None if the solve has failed. This is collective over all time groups.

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
        space = jacobian.in_time.space
        world = space.time_comm.world
        self._jacobian = jacobian
        self._shape = rhs.shape
        self._weights = (weights / weights.max())[:, None, None]
        with self._database.defaults(self._options):
            if parallel.global_any(world, self._key != (key := (space.grid.steps.tobytes(), id(world)))):
                self.destroy()
                self._create(rhs.size)
                self._key = key
            solution = self._solve(rhs, tolerance) if self._credit > 0 else None
            if solution is None:
                with self._progress.phase("setup"):
                    self._destroy_cycles()
                    self._cycles = [_Cycle(jacobian, index, self._database.prefix) for index in range(len(rhs))]
                self._rate = 0.0
                self._credit = SETUP_COST
                solution = self._solve(rhs, tolerance)
        del self._jacobian
        return solution

    def destroy(self) -> None:
        """Free the KSP and the cycles. This is collective over the time groups that made them."""
        self._destroy_cycles()
        while self._handles:
            self._handles.pop().destroy()
        self._key = None
        self._credit = 0

    def mult(self, matrix: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """Set y to the weighted Jacobian times x.

        Parameters
        ----------
        matrix : PETSc.Mat
            The matrix that has this context.
        x, y : PETSc.Vec
            The factor, and the product.
        """
        vector = x.array_r.reshape(self._shape)
        for index, row in enumerate(y.array_w.reshape(self._shape)):
            np.multiply(self._jacobian.row(index, vector), self._weights[index], out=row)

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """Set y to the result of one pass over the species, each of which sees the results of those before it.

        Parameters
        ----------
        pc : PETSc.PC
            The preconditioner that has this context.
        x, y : PETSc.Vec
            The right-hand side, and the result.
        """
        y.zeroEntries()
        solution = y.array.reshape(self._shape)
        for index, (rhs, cycle) in enumerate(zip(x.array_r.reshape(self._shape), self._cycles, strict=True)):
            if len(self._cycles) > 1:
                rhs = rhs / self._weights[index] - self._jacobian.row(index, solution, range(index))
            cycle.solve(rhs, solution[index])

    def _create(self, size: int) -> None:
        comm = self._jacobian.in_time.space.time_comm.world
        matrix = PETSc.Mat().createPython(((size, None), (size, None)), _Context(self), comm=comm).setUp()
        ksp = PETSc.KSP().create(comm=comm)
        self._handles = [matrix, ksp]
        ksp.setOptionsPrefix(self._database.prefix or None)
        ksp.setOperators(matrix)
        ksp.pc.setType("python")
        ksp.pc.setPythonContext(_Context(self))
        succeeds(ksp, ksp.setFromOptions)

    def _solve(self, rhs: Array, tolerance: float) -> Array | None:
        matrix, ksp = self._handles
        if "ksp_rtol" not in self._database.given():
            ksp.setTolerances(rtol=tolerance)
        scaled = self._weights * rhs
        largest = parallel.global_max(self._jacobian.in_time.space.time_comm.world, abs(scaled)) or 1.0
        scaled /= largest
        solution = np.zeros(rhs.shape)
        with vectors(matrix, scaled.reshape(-1), solution.reshape(-1)) as views:
            converged = succeeds(ksp, lambda: ksp.solve(*views))
        digits = -np.log10(ksp.rtol)
        self._rate = self._rate or ksp.its / digits
        self._credit -= max(ksp.its - self._rate * digits - 1, 0)
        reason = REASONS.get(ksp.getConvergedReason(), "DIVERGED")
        read = self.statistics.options if self.statistics else self._database.in_effect()
        self.statistics = SolverStatistics("waveform", converged, ksp.its, 0.0, reason, ksp.getType(), "python", read)
        return solution * largest if converged else None

    def _destroy_cycles(self) -> None:
        while self._cycles:
            self._cycles.pop().destroy()


class _Context:
    """What PETSc sees of a field split. It would call methods named ``destroy`` or ``solve`` for its own ends."""

    def __init__(self, split: FieldSplit) -> None:
        self.mult = split.mult
        self.apply = split.apply
