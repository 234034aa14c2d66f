"""Solves of a problem on other grids, which the user never sees."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import replace

from st_solvers.diagnostics.samples import SampleRule
from st_solvers.driver.deadline import Allowance
from st_solvers.driver.result import Result
from st_solvers.driver.runner import Runner
from st_solvers.driver.store import StoragePolicy
from st_solvers.mesh import MeshSource
from st_solvers.mesh.resized import Resized
from st_solvers.problem import Output, Problem, Solver
from st_solvers.runtime.caching import Latest
from st_solvers.runtime.progress import Progress
from st_solvers.runtime.time_communicator import TimeCommunicator
from st_solvers.solvers import OptionsDatabase

Resize = Callable[[Problem, MeshSource], Resized | None]


class Companions:
    """Runs variants of one problem. Each role keeps its mesh and its kernels for the next run, if there is to be one.

    They take their own solver, so that the user's PETSc options, monitors included, stay with the user's solve.

    Parameters
    ----------
    time_comm : TimeCommunicator
        The ranks.
    prefix : str
        The prefix of the user's options. Those of the companions have ``estimate_`` after it.
    is_reused : bool
        Whether the problem will be solved again, with other parameters.
    """

    def __init__(self, time_comm: TimeCommunicator, prefix: str, *, is_reused: bool) -> None:
        self.time_comm = time_comm
        self._database = OptionsDatabase(prefix + "estimate_")
        self._is_reused = is_reused
        self._runners: dict[str, Runner] = {}
        self._meshes: dict[Hashable, Latest[Resized | None]] = {}

    def mesh(self, resize: Resize, problem: Problem, home: Resized) -> Resized | None:
        """Return a finer or a coarser mesh, which is made only once. This is collective.

        Parameters
        ----------
        resize : callable
            `finer` or `coarser`.
        problem : Problem
            The problem.
        home : Resized
            The mesh to start from.
        """

        def make() -> Resized | None:
            with self.time_comm.together():
                found = resize(replace(problem, mesh=home.mesh), home.source)
            return found and found._replace(ratio=found.ratio * home.ratio)

        return self._meshes.setdefault((resize, home.ratio), Latest()).get(home.source, make)

    def solve(
        self,
        role: str,
        problem: Problem,
        mesh: Resized,
        policy: StoragePolicy,
        rule: SampleRule | None = None,
        allowance: Allowance | None = None,
    ) -> Result:
        """Return the result of a variant. This is collective.

        Parameters
        ----------
        role : str
            A name for the variant.
        problem : Problem
            The problem, with the variant's levels and degrees.
        mesh : Resized
            The variant's mesh.
        policy : {"whole", "report"}
            What to keep of u.
        rule : SampleRule, optional
            Where to sample u. Without it, the variant has no probes either.
        allowance : Allowance, optional
            What is asked before each slab, and may stop the solve.
        """
        runner = self._runners.get(role) or Runner(
            self.time_comm,
            self._database,
            Progress(self.time_comm.world, is_silent=True),
            is_reused=self._is_reused,
            is_companion=True,
        )
        if self._is_reused:
            self._runners[role] = runner
        equations = {name: replace(each, exact=None) for name, each in problem.equations.items()}
        variant = replace(
            problem,
            mesh=mesh.mesh,
            equation=None if problem.species else equations["u"],
            species=problem.species and equations,
            region=[replace(each, exact=None) for each in problem.region],
            solver=Solver(),
            petsc={},
            output=Output(probes=problem.output.probes, points=problem.output.points) if rule else Output(),
        )
        runner.progress.reset()
        if allowance:
            runner.progress.before_slab = allowance.start_slab
        # A motion leaves its mesh wherever it was last needed, so that mesh serves no other solve.
        source = None if problem.motion else mesh.source
        return runner.run(variant, policy, source=source, sample=rule and (lambda *_: rule))

    def release(self) -> None:
        """Free the meshes, unless the problem will be solved again."""
        if not self._is_reused:
            self._meshes.clear()
