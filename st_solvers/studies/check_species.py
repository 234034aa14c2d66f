"""What can be known of a problem that needs Newton's method before it is solved."""

from __future__ import annotations

from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Any, cast

import numpy as np
from mpi4py import MPI

from st_solvers.driver import indices
from st_solvers.driver.coupled.discretization import CoupledDiscretization, most_layers, needed
from st_solvers.driver.coupled.sizes import SlabSizes
from st_solvers.driver.coupled.stepper import MODERATE, Stepper
from st_solvers.mesh import Domain, MeshSource, Size
from st_solvers.problem import Problem
from st_solvers.problem.species import Part
from st_solvers.runtime import parallel
from st_solvers.runtime.exceptions import InputError
from st_solvers.runtime.progress import Progress
from st_solvers.runtime.time_communicator import TimeCommunicator
from st_solvers.schemes.coupled import checks
from st_solvers.schemes.coupled.bounds import first_bounds
from st_solvers.solvers import OptionsDatabase
from st_solvers.solvers.newton.solver import BlockSolver
from st_solvers.studies import survey


class _CoarserSource:
    """Stands for a mesh's source, with some of its refinements undone."""

    def __init__(self, source: MeshSource, coarser: int) -> None:
        self._source = source
        self._coarser = coarser
        self.warnings = source.warnings

    def size(self) -> Size:
        return self._source.size(-self._coarser)

    def domain(self, problem: Problem, groups: MPI.Comm) -> Domain:
        return self._source.domain(problem, -self._coarser, groups=groups)


def check_species(problem: Problem, source: MeshSource, comm: MPI.Comm) -> dict[str, Any]:
    """Return the content of `check.json`, or raise the `InputError` that a solve would. This is collective.

    Parameters
    ----------
    problem : Problem
        A problem with nonlinear terms or species.
    source : MeshSource
        Its mesh, which has not been built yet.
    comm : mpi4py.MPI.Comm
        All ranks of the run.
    """
    time_comm = TimeCommunicator(comm)
    size = source.size()
    indices.require_indices(problem, size, min(problem.layers, 1))
    first_layers, slab_layers = _slab_lengths(problem, size, time_comm)
    sampled, on = survey.sample(problem, source, comm, partial(_sample, problem, time_comm))
    warnings = [*problem.idle_settings(), *problem.series_warnings(), *on.preview()]
    _require_start(on)
    some = on.first.space.thinned(survey.MOST_LAYERS)
    species = {}
    for name, linear in on.parts.items():
        own = on.form.equations[name].species
        with own.part.errors():
            survey.require_finite_data(linear, linear.space.on(some.grid))
        numbers = survey.cell_numbers(linear.model, some.grid, size, sampled)
        has_diffusion = linear.model.vanishes("velocity") or not own.is_symbolic("diffusion", "dispersivity")
        has_capacity = own.is_stored and not own.is_symbolic("storage", "capacity")
        has_flow = not own.is_symbolic("velocity")
        species[name] = {
            "potential": own.is_potential,
            "boundaries": survey.boundaries(linear.problem, linear.model.domain),
            "region_entries": _region_entries(own.part),
            "peclet": numbers["peclet"] if has_flow and has_diffusion else None,
            "courant": numbers["courant"] if has_flow and has_capacity else None,
            "scheme": on.scheme(name),
        }
    domain = on.first.model.domain
    peak = needed(problem, size, slab_layers, time_comm)
    found = survey.extent(problem, size, domain, slab_layers, peak, (sampled, some.grid))
    advice = survey.memory_advice(found)
    for name, each in species.items():
        advice += [f"{name}: " * (len(species) > 1) + text for text in survey.flow_advice(each, problem)]
    whole = {"species": species, "peclet": None, "courant": None, "scheme": on.scheme(*species)}
    return found | {
        "first_slab_layers": first_layers,
        "regions": survey.regions(domain),
        **(whole if problem.species else species["u"]),
        "order": on.form.names(on_a_level=False),
        "monotonicity": None,
        "warnings": list(dict.fromkeys(warnings)),
        "advice": advice,
    }


def _sample(problem: Problem, time_comm: TimeCommunicator, source: MeshSource, coarser: int) -> CoupledDiscretization:
    """Return the problem on a coarser mesh. Its slabs have one layer, so that their memory is no obstacle."""
    thin = replace(problem, time=problem.time and replace(problem.time, slab_layers=1))
    return CoupledDiscretization(thin, time_comm, cast(MeshSource, _CoarserSource(source, coarser)))


def _slab_lengths(problem: Problem, size: Size, time_comm: TimeCommunicator) -> tuple[int, int]:
    """Return the layers of the first slab, and the most that a slab may grow to, even if one layer does not fit."""
    given = int(getattr(problem.time, "slab_layers", None) or 0)
    if given or not problem.layers:
        return min(given, problem.layers), min(given, problem.layers)
    try:
        most = most_layers(problem, size, time_comm)
    except InputError:
        return 1, 1
    sizes = SlabSizes(most, is_given=False, values=size.nodes * len(problem.equations), groups=time_comm.count)
    lengths = [0]
    while (layers := sizes.next(Fraction(0), problem.layers)) > lengths[-1]:
        lengths.append(int(layers))
        sizes.succeed(layers, 0, is_at_once=True)
    return lengths[1], lengths[-1]


def _require_start(on: CoupledDiscretization) -> None:
    """Refuse what a run would before its first step of Newton's method.

    Only the first block's terms are evaluated, because those of any other depend on a solution.
    """
    whole = on.first.space
    form = on.form
    values = form.initial_values(whole)
    first = whole.on(whole.grid.start)
    if on.problem.layers:
        progress = Progress(whole.comm)
        layer = whole.on(whole.grid.section(0, 1))
        Stepper(on, BlockSolver("auto", on.properties, OptionsDatabase(), progress), progress).require_signs(
            layer, values
        )
        first = first if form.names(on_a_level=True) else layer
    positive = {name for name, (negated, _) in first_bounds(form, values).items() if negated <= 0}
    slab = form.bind(first, values, positive)
    positive -= {name for name in sorted(positive) if form.has_negative_data(slab, name)}
    slab = form.bind(first, values, positive)
    block = next(form.blocks(slab))
    guess = np.array([slab.values[name] for name in block.names])
    block.linearize(guess)
    if parallel.global_max(whole.comm, abs(guess)) < MODERATE:
        for equation in block.equations:
            checks.require_finite(equation, slab)


def _region_entries(part: Part) -> dict[str, list[str]]:
    """Return the coefficients that each of a species' ``[[region]]`` entries gives, by the entry's key."""
    entries: dict[str, list[str]] = {}
    for table, _, name in (key.partition(".") for key in part.given if key.startswith("region[")):
        entries.setdefault(part.with_own_keys(table), []).append(name)
    return entries
