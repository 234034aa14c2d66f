"""The numbered groups of a mesh, and their names."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, field

import firedrake as fd
import numpy as np
from numpy.typing import NDArray

from st_solvers.problem.entries import on_periodic_side
from st_solvers.problem.values import side_name
from st_solvers.runtime.exceptions import InputError, suggest
from st_solvers.runtime.text import same_name

#: The DMPlex label that holds each kind of group.
LABELS = {"boundary": "Face Sets", "region": "Cell Sets"}


@dataclass(frozen=True)
class Names:
    """What a mesh file says of its groups that Firedrake does not keep.

    Attributes
    ----------
    groups : dict
        The name of each group, by its dimension and its number. A group without a name is called by its number.
    detached : collection of int
        The numbers of the boundaries that hold an element which is not a facet of any cell.
    joined : collection of int
        The numbers of the boundaries that lie wholly on periodic sides.
    """

    groups: dict[tuple[int, int], str] = field(default_factory=dict)
    detached: Collection[int] = ()
    joined: Collection[int] = ()


class Groups:
    """The boundaries or the regions of a mesh. The constructor is collective.

    Parameters
    ----------
    mesh : firedrake.MeshGeometry
        The mesh.
    names : Names
        What the mesh's file says of the groups.
    kind : {"boundary", "region"}
        Which of the two.

    Attributes
    ----------
    names : dict of int to str
        The name of each group on any rank, by its number.
    """

    def __init__(self, mesh: fd.MeshGeometry, names: Names, kind: str) -> None:
        self._kind = kind
        self._names = names
        self._label = LABELS[kind]
        self._plex = mesh.topology_dm
        self._dimension = mesh.geometric_dimension - 1 if kind == "boundary" else mesh.geometric_dimension
        local = self._plex.getLabelIdIS(self._label).indices.tolist() if self._plex.hasLabel(self._label) else []
        numbers = set(mesh.comm.allreduce(local))
        if kind == "boundary":
            numbers.update(names.detached)
        self.names = {number: names.groups.get((self._dimension, number), str(number)) for number in sorted(numbers)}

    def points(self, numbers: Collection[int]) -> NDArray:
        """Return this rank's DMPlex points that are in some groups.

        Parameters
        ----------
        numbers : collection of int
            The numbers of the groups.
        """
        present = (number for number in numbers if self._plex.getStratumSize(self._label, number))
        return np.concatenate([[], *(self._plex.getStratumIS(self._label, number).indices for number in present)])

    def find(self, word: str | int) -> list[int]:
        """Return the numbers of the groups that have a name, or else of the group that has it as its number.

        Parameters
        ----------
        word : str or int
            The name or the number. Letter case counts only if it tells two groups apart. If no group matches, the list
            is empty.
        """
        named = [number for number, name in self.names.items() if isinstance(word, str) and same_name(name, word)]
        alike = {number: name for number, name in self.names.items() if same_name(side_name(name), side_name(word))}
        numbered = [number for number in self.names if str(number) == str(word)]
        return named or numbered or (list(alike) if len(set(alike.values())) == 1 else [])

    def require(self, word: str | int, built_in: Collection[str]) -> list[int]:
        """Return what `find` does, but refuse a word that selects no usable group.

        Parameters
        ----------
        word : str or int
            The name or the number.
        built_in : collection of str
            Other valid names, such as "all", which the error may suggest.

        Raises
        ------
        InputError
            If the group is missing, empty, of another dimension, or not on the facets of the cells.
        """
        numbers = self.find(word)
        if self._kind == "boundary" and set(numbers) & set(self._names.detached):
            hint = "embed it in the domain, with Curve{…} In Surface{…} or BooleanFragments, and mesh again"
            raise InputError(f"{word!r} does not lie on the facets of the mesh's cells: {hint}")
        if numbers:
            return numbers
        for number in self._names.joined if self._kind == "boundary" else ():
            if side_name(word) in (str(number), side_name(self._names.groups.get((self._dimension, number), number))):
                raise InputError(on_periodic_side(word))
        hint = suggest(word, dict.fromkeys([*self.names.values(), *built_in]))
        for (dimension, _), name in self._names.groups.items():
            if same_name(name, str(word)):
                what = f"a group of dimension {dimension}, and a {self._kind} has dimension {self._dimension}"
                if dimension == self._dimension:
                    what = "an empty group"
                    hint = "With Mesh.SaveAll = 1 format 2.2 loses groups: unset it, or use 4.1"
                raise InputError(f"{word!r} is {what}. {hint}")
        raise InputError(f"the mesh has no {self._kind} {word!r}. {hint}")
