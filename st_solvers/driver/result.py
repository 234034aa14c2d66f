"""What a solve returns."""

from __future__ import annotations

import dataclasses
from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
from numpy.typing import NDArray

from st_solvers.driver.history import History
from st_solvers.mesh import Field, Slab, SpaceTimeField
from st_solvers.problem import Problem
from st_solvers.runtime.exceptions import InputError
from st_solvers.runtime.time_communicator import TimeCommunicator


@dataclasses.dataclass(frozen=True)
class Result:
    """A solution, its report and its history."""

    problem: Problem
    report: dict[str, Any]
    history: History = dataclasses.field(repr=False)
    #: Of the whole run; and u at all its nodes, or at some times alone.
    slab: Slab = dataclasses.field(repr=False)
    field: Field | SpaceTimeField = dataclasses.field(repr=False)
    time_comm: TimeCommunicator = dataclasses.field(repr=False)

    @property
    def is_one_piece(self) -> bool:
        """Whether each rank has solved for all layers at once."""
        return self.report["slabs"] == self.report["time_ranks"] == 1

    @cached_property
    def solution(self) -> fd.Function:
        """u on the space-time mesh, whose last coordinate is time; or, if steady, on the spatial mesh."""
        if isinstance(self.field, SpaceTimeField):
            return self.field.function
        prisms = self.extruded
        return self.slab.split.carried(prisms) if self.slab.split else prisms

    @cached_property
    def extruded(self) -> fd.Function:
        """`solution`; or, if that is on simplices, the function on the extruded mesh that meets it at its nodes."""
        if isinstance(self.field, SpaceTimeField):
            raise InputError("an adapted mesh has no layers: use `solution` or `at`")
        if self.field.grid is not self.slab:
            raise InputError("with whole=False only the output times are kept: use `at`, or solve without it")
        return self.slab.function(self.field.values)

    @property
    def times(self) -> NDArray[np.float64]:
        """The time levels; on an adapted mesh, the times of the history."""
        return self.slab.levels.copy()

    def at(self, time: float) -> fd.Function:
        """The solution at any time of the run, as a function on the spatial mesh.

        On a moving domain or an adapted mesh, it has a mesh of its own: that of this time.
        """
        end = self.slab.levels[-1]
        if not self.slab.steady and not -1e-12 <= time / end <= 1 + 1e-12:
            raise InputError(f"t = {time} is outside the run: keep it between 0 and {end}")
        if self.field.grid is not self.slab:
            time = self.field.grid.level_at(time, "add it to output.times, or solve without whole=False")
        u = self.field.at(float(np.clip(time, 0, end)))
        if self.slab.domain.motion:
            mesh = fd.Mesh(self.slab.domain.mesh.coordinates.copy(deepcopy=True))
            return fd.Function(fd.FunctionSpace(mesh, u.ufl_element()), val=u.dat, name="u")
        return u
