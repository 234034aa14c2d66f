"""Runs a problem, and keeps for the next run whatever its parameters leave unchanged."""

from __future__ import annotations

import zlib
from collections.abc import Hashable
from pathlib import Path

from mpi4py import MPI

from st_solvers.driver.adaptation import MeshAdaptation
from st_solvers.driver.controller import FixedSteps
from st_solvers.driver.coupled.discretization import CoupledDiscretization
from st_solvers.driver.coupled.orientation import oriented
from st_solvers.driver.coupled.run import CoupledRun
from st_solvers.driver.discretization import Discretization
from st_solvers.driver.discretize import communicator, discretize, preview, require_dimension, time_communicator
from st_solvers.driver.loop import Run
from st_solvers.driver.restart import Restart
from st_solvers.driver.result import Result
from st_solvers.driver.solver_cache import SolverCache
from st_solvers.driver.store import StoragePolicy
from st_solvers.mesh import MeshSource
from st_solvers.mesh.diagonal import box_diagonal
from st_solvers.mesh.grid_lines import grid_lines
from st_solvers.problem import Box, MeshFile, Problem
from st_solvers.problem.values import is_stored, scalars
from st_solvers.runtime import parallel
from st_solvers.runtime.caching import Latest
from st_solvers.runtime.exceptions import error_context
from st_solvers.runtime.phases import PHASES
from st_solvers.runtime.progress import Progress
from st_solvers.runtime.version import firedrake_mismatch
from st_solvers.solvers import OptionsDatabase


class Driver:
    """Runs one problem, with any values of its parameters.

    Parameters
    ----------
    problem : Problem
        The problem.
    comm : mpi4py.MPI.Comm, optional
        The ranks; by default those of the problem's Firedrake mesh, or else all.
    time_ranks : int
        The number of groups of ranks that divide the time.
    database : OptionsDatabase, optional
        PETSc's options; by default those without a prefix.
    is_reused : bool
        Whether it will run more than once. It then keeps its solver, and compiles all that a later run might need.
    """

    def __init__(
        self,
        problem: Problem,
        comm: MPI.Comm | None = None,
        time_ranks: int = 1,
        database: OptionsDatabase | None = None,
        *,
        is_reused: bool = False,
    ) -> None:
        comm = communicator(problem, comm, time_ranks)
        with error_context(file=problem.file):
            self._time_comm = time_communicator(problem, comm, time_ranks)
        self._database = database or OptionsDatabase()
        self._is_reused = is_reused
        self._progress = Progress(comm, *PHASES)
        self._solvers = SolverCache(self._database, self._progress, is_reused=is_reused)
        self._source = Latest[MeshSource]()
        self._discretization = Latest[Discretization]()
        self._coupled = Latest[CoupledDiscretization]()
        self._compiled: Discretization | None = None

    def run(
        self, problem: Problem, policy: StoragePolicy, folder: Path | None = None, restart: Restart | None = None
    ) -> Result:
        """Solve the problem, and return its result.

        Parameters
        ----------
        problem : Problem
            The driver's problem, or the same with other values of its parameters.
        policy : {"whole", "frames", "report"}
            What a run in several slabs or time groups keeps of u.
        folder : pathlib.Path, optional
            The folder of the temporary files that hold u; by default TMPDIR. If it is given, only the first time group
            keeps u.
        restart : Restart, optional
            The checkpoint to go on from, and to save to.
        """
        progress = self._progress
        progress.reset()
        with error_context(file=problem.file), self._database.defaults(problem.petsc_options()):
            progress.warn(*filter(None, [firedrake_mismatch()]), *problem.idle_settings())
            problem, slab_layers = restart.open(problem, policy, progress) if restart else (problem, None)
            if problem.needs_newton:
                return self._run_newton(problem, slab_layers, policy, folder, restart)
            with progress.phase("mesh", "building the mesh"):
                first = self._discretize(problem, slab_layers)
                progress.unknowns = first.space.unknowns
                preview(first)
            progress.warn(*first.warnings)
            if self._is_reused and self._compiled is not first:
                with progress.phase("measure"):
                    first.compile()
                self._compiled = first
            controller = (MeshAdaptation if problem.adapt else FixedSteps)(first, progress)
            return Run(first, controller, self._solvers, progress, policy, folder, restart).solve()

    def _run_newton(
        self,
        problem: Problem,
        slab_layers: int | None,
        policy: StoragePolicy,
        folder: Path | None,
        restart: Restart | None,
    ) -> Result:
        progress = self._progress
        with progress.phase("mesh", "building the mesh"):
            key, source = self._mesh(oriented(problem, self._time_comm))
            is_new = self._coupled.key != key
            coupled = self._coupled.get(
                key,
                lambda: CoupledDiscretization(problem, self._time_comm, source, slab_layers, is_reused=self._is_reused),
            )
            if not is_new:
                coupled.update(problem)
            progress.unknowns = coupled.unknowns
            progress.warn(*coupled.preview())
        return CoupledRun(coupled, self._database, progress, policy, folder, restart).solve()

    def _discretize(self, problem: Problem, slab_layers: int | None) -> Discretization:
        """Return the discretization with the problem's parameters."""
        key, source = self._mesh(problem)
        is_new = self._discretization.key != key
        discretization = self._discretization.get(
            key,
            lambda: discretize(
                problem, self._time_comm, slab_layers=slab_layers, source=source, is_reused=self._is_reused
            ),
        )
        if not is_new:
            discretization.model.variables.update(problem)
        return discretization

    def _mesh(self, problem: Problem) -> tuple[Hashable, MeshSource]:
        """Return a key for all that a discretization is made from, and the source of its mesh."""
        time_comm = self._time_comm
        mesh_key = self._mesh_key(problem)
        key = mesh_key, _structure(problem)
        with time_comm.together():
            # A motion leaves its mesh wherever it was last needed, so that mesh serves no other domain.
            source = self._source.get(key if problem.motion else mesh_key, lambda: MeshSource(problem, time_comm.space))
            require_dimension(problem, source)
        return key, source

    def _mesh_key(self, problem: Problem) -> Hashable:
        """Return all that the mesh is made from: its parameters and the input files, or the user's coordinates."""
        world = self._time_comm.world
        files = world.bcast(parallel.run_on_root(world, lambda: tuple(map(_stamp, problem.inputs()))))
        if isinstance(problem.mesh, Box) and self._is_reused:  # The coefficients shape a box too.
            return files, grid_lines(problem), box_diagonal(problem, self._time_comm.space)
        if isinstance(problem.mesh, Box | MeshFile):
            return files, tuple(problem.parameters_in(problem.mesh).items())
        return files, world.allreduce(zlib.crc32(problem.mesh.coordinates.dat.data_ro))


def _stamp(path: Path) -> tuple[int, int] | None:
    """Return what tells whether a file has changed. One that is missing is refused where it is read."""
    return (path.stat().st_mtime_ns, path.stat().st_size) if path.exists() else None


def _structure(problem: Problem) -> Hashable:
    """Return the parameters that shape the discretization, and so are more than symbols in its coefficients."""
    selections = [region.where for region in problem.region] + [entry.where for entry in problem.boundary]
    places = [source.at for source in problem.point_source]
    stored = list(filter(is_stored, scalars([value for *_, value in problem.coefficients()])))
    tables = problem.time, problem.scheme, problem.output.probes, problem.motion
    numbers = tuple(problem.parameters_in(*tables, selections, places, stored).items())
    return numbers, tuple(problem.formulas.items()), tuple(map(problem.is_potential, problem.equations))


def run(
    problem: Problem,
    policy: StoragePolicy,
    folder: Path | None = None,
    *,
    comm: MPI.Comm | None = None,
    time_ranks: int = 1,
    restart: Restart | None = None,
) -> Result:
    """Solve a problem once, and return its result.

    Parameters
    ----------
    problem : Problem
        The problem.
    policy : {"whole", "frames", "report"}
        What a run in several slabs or time groups keeps of u.
    folder : pathlib.Path, optional
        The folder of the temporary files that hold u; by default TMPDIR. If it is given, only the first time group
        keeps u.
    comm : mpi4py.MPI.Comm, optional
        The ranks; by default those of the problem's Firedrake mesh, or else all.
    time_ranks : int, optional
        The number of groups of ranks that divide the time.
    restart : Restart, optional
        The checkpoint to go on from, and to save to.
    """
    return Driver(problem, comm, time_ranks).run(problem, policy, folder, restart)
