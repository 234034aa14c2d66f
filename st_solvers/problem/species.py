"""A problem that needs Newton's method, taken apart: the linear part of each equation, and the order of solving."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from typing import Any

from st_solvers.problem.expression import names_in
from st_solvers.problem.problem import Problem
from st_solvers.problem.tables import LISTS, Equation, Scheme, Solver
from st_solvers.runtime.exceptions import InputError

#: What the linear part has in place of a coefficient that uses an unknown. All others become 0.
NEUTRAL = {"capacity": 1, "storage": None, "dispersivity": None}

#: A key in a message about the linear part.
KEY = re.compile(rf"\bequation(?=\.\w|$)|\b({'|'.join(LISTS)})\[(\d+)\]")


@dataclass(frozen=True)
class Part:
    """One unknown's share of a problem.

    Attributes
    ----------
    name : str
        The name of the unknown.
    given : dict of str to coefficient
        Its coefficients and rates as the user gave them, under their keys in `linear`.
    symbolic : frozenset of str
        The keys of those that `linear` lacks.
    linear : Problem
        A linear problem with this unknown's entries, and with all of its data that use no unknown.
    table : str
        The key of its table in the whole problem.
    indices : dict of str to list of int
        For each list, the index in the whole problem of each entry of `linear`.
    """

    name: str
    given: dict[str, Any]
    symbolic: frozenset[str]
    linear: Problem
    table: str
    indices: dict[str, list[int]]

    def with_own_keys(self, text: str) -> str:
        """Return a text about the linear part, with the keys of the whole problem.

        Parameters
        ----------
        text : str
            A key or a message.
        """
        return KEY.sub(lambda key: f"{key[1]}[{self.indices[key[1]][int(key[2])]}]" if key[1] else self.table, text)

    @contextmanager
    def errors(self) -> Iterator[None]:
        """Give the keys of the whole problem to any `InputError` from a block that works on the linear part."""
        try:
            yield
        except InputError as error:
            error.key = error.key and self.with_own_keys(error.key)
            raise


def split(problem: Problem) -> dict[str, Part]:
    """Return the part of each unknown, by its name.

    Parameters
    ----------
    problem : Problem
        The problem.
    """
    return {name: _part(problem, name) for name in problem.equations}


def _part(problem: Problem, species: str) -> Part:
    given = {}
    symbolic = set()

    def linear(key: str, table: Any) -> Any:
        changes: dict[str, Any] = {} if isinstance(table, Equation) else {"species": None}
        for name in (each.name for each in fields(table) if each.name not in ("on", "where", "at", "type", "species")):
            value = getattr(table, name)
            if value is None or (name == "capacity" and table.storage is not None):
                continue
            given[f"{key}.{name}"] = value
            if name in ("storage", "dispersivity") or problem.unknowns_in(value) or problem.is_vector(value):
                symbolic.add(f"{key}.{name}")
                changes[name] = NEUTRAL.get(name, 0)
        return replace(table, **changes)

    equation = linear("equation", problem.equations[species])
    if problem.is_potential(species):
        equation = replace(equation, capacity=1)
    entries = {kind: problem.entries(kind, species) for kind in LISTS}
    lists: dict[str, Any] = {
        kind: [linear(f"{kind}[{index}]", entry) for index, entry in enumerate(chosen.values())]
        for kind, chosen in entries.items()
    }
    data = {name: tree for name, tree in problem.formulas.items() if not names_in(tree) & set(problem.unknowns)}
    scheme = Scheme(method="eafe" if problem.method == "eafe" else "auto", time_degree=problem.time_degree)
    whole = replace(
        problem,
        parameters={
            name: problem.constants.get(name, value)
            for name, value in problem.parameters.items()
            if name in problem.constants or name in data
        },
        equation=equation,
        species=None,
        scheme=scheme,
        solver=Solver(),
        petsc={},
        output=replace(problem.output, name=None, units=None),
        **lists,
    )
    indices = {kind: list(chosen) for kind, chosen in entries.items()}
    return Part(species, given, frozenset(symbolic), whole, problem.key_of(species), indices)


def needs(problem: Problem) -> dict[str, frozenset[str]]:
    """Return, for each unknown, itself and all that it depends on, directly or through others.

    Parameters
    ----------
    problem : Problem
        The problem.
    """
    found = {}
    for name in problem.equations:
        given = [value for *_, value in (*problem.coefficients(name), *problem.rates(name))]
        found[name] = frozenset({name} | problem.unknowns_in(given))
    for through in found:
        for name, needed in found.items():
            if through in needed:
                found[name] = needed | found[through]
    return found


def blocks(problem: Problem) -> list[list[str]]:
    """Return the groups of unknowns that depend on each other, in an order in which each needs only earlier ones.

    Parameters
    ----------
    problem : Problem
        The problem.
    """
    groups: dict[frozenset[str], list[str]] = {}
    for name, needed in needs(problem).items():
        groups.setdefault(needed, []).append(name)
    return [groups[needed] for needed in sorted(groups, key=len)]
