"""The system that the settings are timed on."""

from __future__ import annotations

from mpi4py import MPI

from st_solvers.driver.discretize import discretize, preview, time_communicator
from st_solvers.driver.properties import system_properties
from st_solvers.linalg.system import System
from st_solvers.linalg.waveform.pc import compile_kernels
from st_solvers.problem import Problem
from st_solvers.runtime.exceptions import InputError
from st_solvers.solvers.fastest import fastest
from st_solvers.solvers.linear_system import AssembledMatrix, ShellMatrix
from st_solvers.solvers.slab import NewtonStep


class FirstSlab:
    """A problem's first slab, as `solve` poses it. The constructor and `system` are collective.

    Parameters
    ----------
    problem : Problem
        The problem.
    time_ranks : int
        The number of groups of ranks that divide the time.
    world : mpi4py.MPI.Comm
        All ranks.

    Attributes
    ----------
    properties : SystemProperties
        What the presets depend on.
    fastest : str
        The preset that `auto` would take.
    """

    def __init__(self, problem: Problem, time_ranks: int, world: MPI.Comm) -> None:
        time_comm = time_communicator(problem, world, time_ranks)
        discretization = discretize(problem, time_comm)
        preview(discretization)
        space = next(discretization.space.slabs(discretization.slab_layers, time_comm))
        assert space
        form = discretization.form
        with time_comm.together():
            discretization.require_solvable(space.grid)
        form.bind(space)
        with time_comm.together():
            u = form.initial_guess()
        self._step = NewtonStep(form, u, discretization.slab_layers / max(problem.layers, 1))
        self._systems: dict[str, System] = {}
        slab, layer = system_properties(discretization)
        self.properties = slab._replace(parts=form.jacobian(u).parts)
        self.fastest = fastest(slab, layer)[0]

    def system(self, preset: str) -> System:
        """Return the linear system for a preset. The first call builds it, and compiles what a trial would have to.

        Parameters
        ----------
        preset : {"amg", "waveform"}
            The preset.
        """
        if preset not in self._systems:
            system = self._step.linear_system(ShellMatrix if preset == "waveform" else AssembledMatrix)
            if not system.is_finite:
                raise InputError("its load or its given values overflow: `solve` it first")
            if preset == "waveform":
                compile_kernels(system.matrix.getPythonContext())
            self._systems[preset] = system
        return self._systems[preset]
