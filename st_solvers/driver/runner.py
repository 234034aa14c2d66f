"""Solves a problem on given time levels, and keeps for the next run whatever its parameters leave unchanged."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Hashable
from pathlib import Path

from numpy.typing import NDArray

from st_solvers.diagnostics.samples import SampleRule, Samples
from st_solvers.driver import memory
from st_solvers.driver.adaptation import MeshAdaptation
from st_solvers.driver.controller import FixedSteps
from st_solvers.driver.coupled.discretization import CoupledDiscretization
from st_solvers.driver.coupled.orientation import oriented
from st_solvers.driver.coupled.run import CoupledRun
from st_solvers.driver.discretization import Discretization
from st_solvers.driver.discretize import discretize, preview, require_dimension
from st_solvers.driver.loop import Run
from st_solvers.driver.restart import Restart
from st_solvers.driver.result import Result
from st_solvers.driver.solver_cache import SolverCache
from st_solvers.driver.store import StoragePolicy
from st_solvers.mesh import Domain, MeshSource
from st_solvers.mesh.diagonal import box_diagonal
from st_solvers.mesh.grid_lines import grid_lines
from st_solvers.problem import Box, MeshFile, Problem
from st_solvers.problem.values import is_stored, scalars
from st_solvers.runtime import parallel
from st_solvers.runtime.caching import Latest
from st_solvers.runtime.progress import Progress
from st_solvers.runtime.time_communicator import TimeCommunicator
from st_solvers.solvers import OptionsDatabase

#: From the mesh and the levels of a run to the points and the times at which it is sampled.
Sampling = Callable[[Domain, NDArray], SampleRule]


class Runner:
    """Solves one problem, with any values of its parameters and any time levels. All methods are collective.

    Parameters
    ----------
    time_comm : TimeCommunicator
        The ranks.
    database : OptionsDatabase
        PETSc's options.
    progress : Progress
        Takes the timings and the warnings.
    is_reused : bool
        Whether it will run more than once. It then keeps its solver, and compiles all that a later run might need.
    is_companion : bool
        Whether its runs are only to be compared with another.
    """

    def __init__(
        self,
        time_comm: TimeCommunicator,
        database: OptionsDatabase,
        progress: Progress,
        *,
        is_reused: bool,
        is_companion: bool = False,
    ) -> None:
        self._is_companion = is_companion
        self.progress = progress
        self._time_comm = time_comm
        self._database = database
        self._is_reused = is_reused
        self._solvers = SolverCache(database, progress, is_reused=is_reused)
        self._source = Latest[MeshSource]()
        self._last: MeshSource | None = None
        self._discretization = Latest[Discretization]()
        self._coupled = Latest[CoupledDiscretization]()
        self._compiled: Discretization | None = None

    def run(
        self,
        problem: Problem,
        policy: StoragePolicy,
        folder: Path | None = None,
        restart: Restart | None = None,
        slab_layers: int | None = None,
        *,
        source: MeshSource | None = None,
        sample: Sampling | None = None,
    ) -> Result:
        """Solve a problem that has its time levels, and return its result.

        Parameters
        ----------
        problem : Problem
            The problem.
        policy : {"whole", "frames", "report"}
            What a run in several slabs or time groups keeps of u.
        folder : pathlib.Path, optional
            The folder of the temporary files that hold u; by default TMPDIR.
        restart : Restart, optional
            The checkpoint to go on from, and to save to.
        slab_layers : int, optional
            The number of layers in that checkpoint's slabs.
        source : MeshSource, optional
            The mesh, if it is not to be the problem's own.
        sample : callable, optional
            Returns where the solution is to be sampled, given its mesh and its levels.
        """
        progress = self.progress
        with progress.phase("mesh", "building the mesh"):
            source = source or self.source(problem)
            key = source, _structure(problem), problem.levels().tobytes(), problem.scheme.degree
        if problem.needs_newton:
            coupled = self._coupled_on(problem, source, key, slab_layers)
            rule = self._rule(coupled.first, sample)
            return CoupledRun(coupled, self._database, progress, policy, folder, restart, rule).solve()
        first = self._linear_on(problem, source, key, slab_layers)
        rule = self._rule(first, sample)
        controller = (MeshAdaptation if problem.adapt else FixedSteps)(first, progress)
        samples = rule and Samples(rule, progress)
        return Run(
            first,
            controller,
            self._solvers,
            progress,
            policy,
            folder,
            restart,
            samples,
            is_companion=self._is_companion,
        ).solve()

    def source(self, problem: Problem) -> MeshSource:
        """Return the source of a problem's own mesh, which is the last one if nothing that shapes it has changed.

        Parameters
        ----------
        problem : Problem
            The problem.
        """
        if self._last and not self._is_reused:
            return self._last
        time_comm = self._time_comm
        memory.require_room_to_read(problem, time_comm)
        shaped = oriented(problem, time_comm) if problem.needs_newton else problem
        # A motion leaves its mesh wherever it was last needed, so that mesh serves no other domain.
        key = self._mesh_key(shaped), problem.motion and (_structure(problem), problem.levels().tobytes())
        with time_comm.together():
            source = self._source.get(key, lambda: MeshSource(shaped, time_comm.space))
            require_dimension(problem, source)
        self._last = source
        return source

    def _rule(self, first: Discretization, sample: Sampling | None) -> SampleRule | None:
        with self.progress.phase("estimate"):
            return sample(first.space.domain, first.space.grid.levels) if sample else None

    def _linear_on(
        self, problem: Problem, source: MeshSource, key: Hashable, slab_layers: int | None
    ) -> Discretization:
        progress = self.progress
        is_new = self._discretization.key != key
        with progress.phase("mesh"):
            first = self._discretization.get(
                key,
                lambda: discretize(
                    problem, self._time_comm, slab_layers=slab_layers, source=source, is_reused=self._is_reused
                ),
            )
            if not is_new:
                first.model.variables.update(problem)
            progress.unknowns = first.space.unknowns
            preview(first)
        progress.warn(*first.warnings)
        if self._is_reused and self._compiled is not first:
            with progress.phase("measure"):
                first.compile()
            self._compiled = first
        return first

    def _coupled_on(
        self, problem: Problem, source: MeshSource, key: Hashable, slab_layers: int | None
    ) -> CoupledDiscretization:
        is_new = self._coupled.key != key
        with self.progress.phase("mesh"):
            coupled = self._coupled.get(
                key,
                lambda: CoupledDiscretization(problem, self._time_comm, source, slab_layers, is_reused=self._is_reused),
            )
            if not is_new:
                coupled.update(problem)
            self.progress.unknowns = coupled.unknowns
            self.progress.warn(*coupled.preview())
        return coupled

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
    tables = problem.time, problem.scheme, problem.output.probes, problem.output.points, problem.motion
    numbers = tuple(problem.parameters_in(*tables, selections, places, stored).items())
    # A formula may have taken the start off a parameter's value.
    texts = scalars([value for *_, value in (*problem.coefficients(), *problem.rates()) if problem.clock.start])
    trees = [
        problem.expression(each, in_unknowns=True, may_be_vector=True).tree for each in texts if isinstance(each, str)
    ]
    return numbers, tuple(trees), tuple(problem.formulas.items()), tuple(map(problem.is_potential, problem.equations))
