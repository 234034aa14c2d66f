"""A problem that needs Newton's method, on its mesh."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from st_solvers.diagnostics.species import SpeciesDiagnostics
from st_solvers.driver import indices, memory
from st_solvers.driver.discretization import Discretization
from st_solvers.driver.discretize import discretize
from st_solvers.mesh import MeshSource, Size, TimeGrid
from st_solvers.model import require_signs
from st_solvers.model.input_warnings import input_warnings, slab_warnings
from st_solvers.model.nonlinear.species import Species
from st_solvers.problem import Problem
from st_solvers.problem.species import blocks, split
from st_solvers.runtime.exceptions import InputError
from st_solvers.runtime.limits import available
from st_solvers.runtime.time_communicator import TimeCommunicator
from st_solvers.schemes.coupled.form import CoupledForm
from st_solvers.schemes.coupled.limiting import SpeciesLimiter
from st_solvers.solvers.newton.linear import BlockProperties

#: The peak bytes for each species at a vertex and a time: for its terms, and for each entry of a row of the Jacobian.
VALUE_BYTES = 700
ENTRY_BYTES = 40

#: The data are looked at in so many layers before the run.
PREVIEW = 24


class CoupledDiscretization:
    """The species of a problem on one mesh, with their equations and their diagnostics. The constructor is collective.

    Parameters
    ----------
    problem : Problem
        The problem.
    time_comm : TimeCommunicator
        The ranks.
    source : MeshSource
        The problem's mesh.
    slab_layers : int, optional
        What a checkpoint has recorded of the layers that fit in memory.
    is_reused : bool
        Whether it will serve other values of the parameters.

    Attributes
    ----------
    problem : Problem
        The problem, with the present values of its parameters.
    parts : dict of str to Discretization
        The linear part of each species, which has its mesh, its data and its probes.
    first : Discretization
        That of the first species.
    form : CoupledForm
        The equations.
    most_layers : int
        The most layers that Newton's method may take at once.
    diagnostics : dict of str to SpeciesDiagnostics
        What measures each species.
    limiters : dict of str to SpeciesLimiter
        The limiter of each species that is to have one.
    """

    def __init__(
        self,
        problem: Problem,
        time_comm: TimeCommunicator,
        source: MeshSource,
        slab_layers: int | None = None,
        *,
        is_reused: bool = False,
    ) -> None:
        self.problem = problem
        self.time_comm = time_comm
        self.most_layers = most_layers(problem, source.size(), time_comm)
        self.parts: dict[str, Discretization] = {}
        species = {}
        for name, part in split(problem).items():
            with part.errors():
                linear = discretize(part.linear, time_comm, slab_layers=slab_layers, source=source, is_reused=is_reused)
                species[name] = Species(problem, part, linear.model)
            self.parts[name] = linear
            slab_layers = linear.slab_layers
        self.first = next(iter(self.parts.values()))
        self.form = CoupledForm(species, blocks(problem), problem.method)
        self.diagnostics = {
            name: SpeciesDiagnostics(self.form.equations[name], each.space, each.probes)
            for name, each in self.parts.items()
        }
        is_limited = problem.scheme.limiter
        self.limiters = {
            name: SpeciesLimiter(each, [species[carrier] for carrier in each.carriers])
            for name, each in species.items()
            if is_limited and not each.is_potential
        }

    @property
    def unknowns(self) -> int:
        """The number of nodes in space and time, times that of the species."""
        return len(self.parts) * self.first.space.unknowns

    def scheme(self, *names: str) -> dict[str, Any]:
        """Return the methods of some species and their degrees, as a report names them.

        Parameters
        ----------
        *names : str
            The species.
        """
        method = "+".join(sorted({self.form.equations[name].method for name in names}))
        return {"method": method, "degree": 1, "time_degree": self.problem.time_degree if self.problem.time else None}

    def update(self, problem: Problem) -> None:
        """Take new values of the parameters, and assume that the user's Firedrake objects have changed.

        Parameters
        ----------
        problem : Problem
            A problem that differs from the present one only in the values of its parameters.
        """
        self.problem = problem
        for name, part in split(problem).items():
            species = self.form.equations[name].species
            with part.errors():
                species.model.variables.update(part.linear)
            for field in species.data.fields:
                field.forget()

    def preview(self) -> list[str]:
        """Refuse data of the wrong sign, as far as that shows before the run, and return the data's warnings."""
        warnings = list(self.first.warnings)
        grid = self.first.space.grid
        some: TimeGrid = grid.thinned(PREVIEW)
        for equation in self.form.equations.values():
            species = equation.species
            with species.part.errors():
                require_signs(species.model, some, may_grow=True)
            found = [*input_warnings(species.model, grid.levels)]
            found += [text for key, text in slab_warnings(species.model, some).items() if key != "fast growth"]
            name = f"{species.name}: " * (len(self.parts) > 1)
            warnings += [name + species.part.with_own_keys(text) for text in found]
        return warnings

    def properties(self, names: Sequence[str]) -> BlockProperties:
        """Return what the choice of a linear solver depends on. This is collective.

        Parameters
        ----------
        names : sequence of str
            The species of a block.
        """
        size = self.first.size
        species = [self.form.equations[name].species for name in names]
        count = len(names) * (self.problem.time_degree if self.problem.time else 1)
        return BlockProperties(
            dimension=size.dimension,
            vertices=size.nodes,
            ranks=self.time_comm.space.size,
            groups=self.time_comm.count,
            unknowns=count,
            has_potential=not all(each.is_stored for each in species),
            is_steep=any(term.is_nonlinear_in(each.name) for each in species for term in each.storage),
            may_factor=memory.layer_factor_fits(count, size, self.time_comm.world),
        )


def needed(problem: Problem, size: Size, layers: int, time_comm: TimeCommunicator) -> float:
    """Return an estimate of the peak memory of all ranks together, in bytes.

    Parameters
    ----------
    problem : Problem
        A problem that needs Newton's method.
    size : Size
        The size of the spatial mesh.
    layers : int
        The number of layers in a slab, which is 0 in a steady problem.
    time_comm : TimeCommunicator
        The ranks of the run, in their time groups.
    """
    stages = problem.time_degree if problem.time else 1
    counts = [len(block) for block in blocks(problem)]
    entries = indices.NEIGHBOURS[size.dimension - 1][0] * size.nodes
    by_time = VALUE_BYTES * sum(counts) * size.nodes + ENTRY_BYTES * entries * sum(
        min(each, 3) * each for each in counts
    )
    layer = memory.ENTRY_BYTES * entries * sum((stages * each) ** 2 for each in counts) * time_comm.count
    return memory.fixed_bytes(problem, size, time_comm) + layer + by_time * stages * max(layers, 1)


def most_layers(problem: Problem, size: Size, time_comm: TimeCommunicator) -> int:
    """Return the most layers of a slab: as the user says, or else as many as fit in memory. This is collective.

    Parameters
    ----------
    problem : Problem
        A problem that needs Newton's method.
    size : Size
        The size of the spatial mesh.
    time_comm : TimeCommunicator
        The ranks of the run, in their time groups.

    Raises
    ------
    InputError
        If the slab does not fit.
    """
    room = available(time_comm.world)
    layers = min(problem.layers, getattr(problem.time, "slab_layers", None) or 0)
    if problem.time and not layers:
        one, two = (needed(problem, size, count, time_comm) for count in (1, 2))
        layers = int(min(problem.layers, max(1 + (memory.SHARE * room - one) / (two - one), 1)))
    if (need := needed(problem, size, layers, time_comm)) > memory.DOUBT * room:
        amounts = f"need about {need / 1e9:.3g} GB of memory, and there are {room / 1e9:.3g} GB"
        hint = f"take fewer cells{', or a smaller time.slab_layers' * (layers > 1)}, or ask for more memory"
        raise InputError(f"{len(problem.equations)} unknown(s) on {size.nodes:,} vertices {amounts}: {hint}", "mesh")
    return layers
