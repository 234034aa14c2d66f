"""What pictures and tables call the unknowns, the axes and the times."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from st_solvers.problem import AXES, Problem
from st_solvers.problem.clock import Clock, date_in_words


@dataclass(frozen=True)
class Labels:
    """The names and the units of a run.

    Attributes
    ----------
    clock : Clock
        The start of the run, and the unit of time.
    names : dict of str to str
        What each unknown is called, if not by its own name.
    units : dict of str to str
        The keys of ``output.units``.
    is_round : bool
        Whether x is a radius, and y an axis.
    duration : float
        The length of the run.
    """

    clock: Clock = field(default_factory=Clock)
    names: dict[str, str] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    is_round: bool = False
    duration: float = 0.0

    @classmethod
    def of(cls, problem: Problem) -> Labels:
        """Return the labels of a problem.

        Parameters
        ----------
        problem : Problem
            The problem.
        """
        name = problem.output.name or {}
        names = dict.fromkeys(problem.equations, name) if isinstance(name, str) else dict(name)
        units = dict(problem.output.units or {})
        return cls(problem.clock, names, units, problem.coordinates != "cartesian", problem.duration)

    @classmethod
    def noted(cls, notes: dict[str, Any]) -> Labels:
        """Return the labels in the notes of a checkpoint.

        Parameters
        ----------
        notes : dict
            The notes, of any format.
        """
        return cls(Clock.of(notes.get("clock", {})), **notes.get("labels", {}), duration=notes["levels"][-1])

    def as_notes(self) -> dict[str, Any]:
        """Return the entries that a checkpoint's notes need for `noted`."""
        labels = {"names": self.names, "units": self.units, "is_round": self.is_round}
        return {
            key: value for key, value in (("clock", self.clock.as_data()), ("labels", labels)) if any(value.values())
        }

    def unit(self, key: str) -> str:
        """Return the unit of an unknown, of an axis or of "mass", or nothing if it has none.

        Parameters
        ----------
        key : str
            Its name. All axes have the unit of x, and all species that of u, unless they have their own.
        """
        defaults = dict.fromkeys(AXES, self.units.get("x", "")) | {"t": self.clock.unit or "", "mass": ""}
        return self.units.get(key, defaults.get(key, self.units.get("u", "")))

    @property
    def flux_unit(self) -> str:
        """The unit of mass over that of time, or nothing unless both are known."""
        return "/".join(units) if all(units := (self.unit("mass"), self.unit("t"))) else ""

    def name(self, key: str) -> str:
        """Return what an unknown or an axis is called.

        Parameters
        ----------
        key : str
            Its own name.
        """
        return self.names.get(key) or ({"x": "r", "y": "z"}.get(key, key) if self.is_round else key)

    def label(self, key: str) -> str:
        """Return the label of an axis or of a colour bar, such as "temperature [K]".

        Parameters
        ----------
        key : str
            The name of an unknown or of an axis, or "mass".
        """
        return with_unit(self.name(key), self.unit(key))

    def place(self, axis: str, value: float) -> str:
        """Return a coordinate for a title, such as "y = 2 mm".

        Parameters
        ----------
        axis : str
            The axis.
        value : float
            The coordinate.
        """
        return literal(f"{self.name(axis)} = {value + 0:.8g} {self.unit(axis)}".strip())

    def moment(self, elapsed: float) -> str:
        """Return a time for a title or a legend, such as "t = 2 s" or "2024-03-01".

        Parameters
        ----------
        elapsed : float
            The time since the start.
        """
        if self.clock.date:
            return date_in_words(self.clock.date_at(elapsed))
        return literal(f"{self.clock.words(elapsed, 4)} {self.unit('t')}".strip())


def with_unit(name: str, unit: str) -> str:
    """Return the label of an axis.

    Parameters
    ----------
    name, unit : str
        The quantity, and its unit if it has one.
    """
    return literal(f"{name} [{unit}]" if unit else name)


def literal(text: str) -> str:
    """Return a user's text as Matplotlib must get it to draw it as it is, and not as mathematics.

    Parameters
    ----------
    text : str
        The text.
    """
    return text.replace("$", r"\$")
