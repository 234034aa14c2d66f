"""Checks of the species' names, and of the places where the unknowns are used."""

from __future__ import annotations

from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter

from st_solvers.problem import values
from st_solvers.problem.definition import ProblemDefinition
from st_solvers.problem.expression import RESERVED, calls_in
from st_solvers.problem.parser import NAME
from st_solvers.problem.tables import LISTS, DefaultNumber, Equation
from st_solvers.runtime.exceptions import InputError, error_context, suggest

#: The Jacobian of species that all depend on each other grows with the square of their number.
MOST_SPECIES = 64


def check_species(problem: ProblemDefinition) -> None:
    """Check that a problem has either an equation or species, and that each entry names species that exist.

    Parameters
    ----------
    problem : ProblemDefinition
        The problem.
    """
    if (problem.equation is None) == (problem.species is None):
        cause = "it is missing" if problem.equation is None else "[species] stands in its place"
        raise InputError(f"{cause}: give either [equation], or a [species.NAME] for each unknown", "equation")
    if problem.species is not None:
        _check_names(problem)
    names = list(problem.equations)
    for kind in LISTS:
        for index, entry in enumerate(getattr(problem, kind)):
            with error_context(f"{kind}[{index}].species"):
                named = [] if entry.species is None else values.scalars(entry.species)
                if not named and (len(names) > 1 or entry.species is not None):
                    raise InputError(f"it is missing: say which of {', '.join(names)} the entry is for")
                for name in named:
                    if not (isinstance(name, str) and name in names):
                        raise InputError(f"there is no species {values.shown(name)}. {suggest(name, names)}")


def _check_names(problem: ProblemDefinition) -> None:
    species = problem.species
    if not (isinstance(species, Mapping) and species and all(isinstance(each, Equation) for each in species.values())):
        raise InputError("give a [species.NAME] for each unknown; in Python, a dictionary of Equations", "species")
    if len(species) > MOST_SPECIES:
        raise InputError(f"there are {len(species)} species: give at most {MOST_SPECIES}", "species")
    for name in species:
        if not (isinstance(name, str) and NAME.fullmatch(name)) or name in RESERVED:
            hint = "a name is one word of letters, digits and _, and not that of a variable or a function"
            raise InputError(f"rename it: {hint}", f"species.{name}")
        if name in problem.parameters:
            raise InputError("a parameter has this name too: rename one of the two", f"species.{name}")


def check_unknowns(problem: ProblemDefinition) -> None:
    """Check where the unknowns are used, and that something fixes each one that has no storage.

    Parameters
    ----------
    problem : ProblemDefinition
        A problem whose coefficients have been checked one by one.
    """
    if not problem.needs_newton:
        return
    for species, equation in problem.equations.items():
        tables = {f"region[{index}]": entry for index, entry in problem.entries("region", species).items()}
        for key, table in ({problem.key_of(species): equation} | tables).items():
            if table.storage is not None and not isinstance(table.capacity, DefaultNumber | None):
                raise InputError("it stands in place of capacity: remove one of the two", f"{key}.storage")
        for key, name, value in problem.coefficients(species):
            with error_context(key):
                _check_use(problem, species, name, value, is_region=key.startswith("region"))
        if problem.time is None or problem.is_potential(species):
            _require_fixed(problem, species)
    _refuse_circular_flows(problem)


def _check_use(problem: ProblemDefinition, species: str, name: str, value: object, *, is_region: bool) -> None:
    used = problem.unknowns_in(value)
    if name in ("initial", "exact") and used:
        raise InputError(f"it uses the unknown {min(used)}: give it in x, y, z, t and the parameters")
    if name in ("capacity", "storage") and is_region and problem.is_potential(species):
        raise InputError(f"{species} is a potential, which stores nothing: give {problem.key_of(species)} a capacity")
    if name == "capacity" and used - {species}:
        raise InputError(f"it uses {min(used - {species})}: give storage in its place, which may use other species")
    if name == "storage" and species not in used:
        hint = "rename the parameter u" if species in problem.parameters else f'write one such as "2 * {species}"'
        raise InputError(f"it does not use the unknown {species}, and so does not increase with it: {hint}")


def _require_fixed(problem: ProblemDefinition, species: str) -> None:
    """Refuse an unknown without storage if its equation has no term that tells its level."""
    if any(entry.type in ("dirichlet", "robin") for entry in problem.entries("boundary", species).values()):
        return
    for _, name, value in (*problem.coefficients(species), *problem.rates(species)):
        if name in ("source", "value", "rate") and species in problem.unknowns_in(value):
            return
        if name == "reaction" and not _is_zero(problem, value):
            return
        if name == "velocity" and carriers(problem, value):  # The flow takes it out.
            return
        if name == "velocity" and not _is_zero(problem, value) and _has_outflow(problem, species):
            return
    kind = "the potential" if problem.is_potential(species) else "the steady value of"
    hint = f'give it a [[boundary]] of type "dirichlet" or "robin"{"" if problem.time else ", or add [time]"}'
    raise InputError(f"nothing fixes {kind} {species}: {hint}", problem.key_of(species))


def _has_outflow(problem: ProblemDefinition, species: str) -> bool:
    return any(entry.type == "outflow" for entry in problem.entries("boundary", species).values())


def _is_zero(problem: ProblemDefinition, value: object) -> bool:
    return all(
        values.is_formula(item) and problem.expression(item, in_unknowns=True, may_be_vector=True).constant == 0
        for item in values.scalars(value)
    )


def carriers(problem: ProblemDefinition, velocity: object) -> list[str]:
    """Return the names of the species whose ``flux`` a velocity uses.

    Parameters
    ----------
    problem : ProblemDefinition
        The problem.
    velocity : coefficient
        The velocity as the user gave it.
    """
    if not isinstance(velocity, str):
        return []
    tree = problem.expression(velocity, in_unknowns=True, may_be_vector=True).tree
    return [str(call.arguments[0]) for call in calls_in(tree) if call.name == "flux"]


def _refuse_circular_flows(problem: ProblemDefinition) -> None:
    graph = {
        species: [
            carrier
            for _, name, value in problem.coefficients(species)
            if name == "velocity"
            for carrier in carriers(problem, value)
        ]
        for species in problem.equations
    }
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        species = error.args[1][0]
        message = f"flux({species}) is defined in terms of itself: use grad, or the flux of another species"
        raise InputError(message, f"{problem.key_of(species)}.velocity") from None
