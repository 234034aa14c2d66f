"""What the coefficients depend on: the time, the parameters, tabulated data, and the user's Firedrake objects."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from typing import Any

import firedrake as fd
from numpy.typing import NDArray
from ufl.classes import Expr
from ufl.corealg.traversal import traverse_unique_terminals
from ufl.domain import extract_domains

from st_solvers.mesh import Domain
from st_solvers.problem import Problem

#: The names in a `depends_on`. A parameter's is PARAMETER and its own name, and a table's is TABLE and a number.
SPACE = "x"
TIME = "t"
INPUT = "input"
PARAMETER = "parameter:"
TABLE = "table:"


class Variables:
    """The UFL terminals whose values can change, so that a change never compiles a kernel anew.

    The time and each parameter are a ``Constant``. Tabulated data are a ``Constant`` or a ``Function`` that is
    refilled for each time. Whatever is computed from an expression stays valid as long as its `state` does.

    Parameters
    ----------
    problem : Problem
        The problem, which gives the parameters their first values.
    domain : Domain
        The mesh, which `set_time` moves.
    """

    def __init__(self, problem: Problem, domain: Domain) -> None:
        #: The problem, with the present values of its parameters.
        self.problem = problem
        self.t = fd.Constant(0.0)
        self.parameters = {name: fd.Constant(value) for name, value in problem.constants.items()}
        self._domain = domain
        self._updates = 0
        self._terminals: dict[int, tuple[Expr, frozenset[str]]] = {}
        self._dependencies: dict[Expr, frozenset[str]] = {}
        self._tables: dict[str, tuple[Expr, Callable[[float], NDArray]]] = {}
        self._listeners: list[Callable[[Problem], None]] = []
        self.declare(self.t, [TIME])
        for name, constant in self.parameters.items():
            self.declare(constant, [PARAMETER + name])

    @property
    def is_reused(self) -> bool:
        """Whether `update` has been called, so that the variables serve more than one solve."""
        return self._updates > 0

    def declare(self, terminal: Expr, depends_on: Iterable[str]) -> None:
        """Record what a terminal depends on, unless that is known. One that is never declared counts as fixed.

        Parameters
        ----------
        terminal : ufl.core.expr.Expr
            A ``Constant`` or a ``Function``.
        depends_on : iterable of str
            The names of what its value changes with, such as `TIME` or `INPUT`.
        """
        self._terminals.setdefault(id(terminal), (terminal, frozenset(depends_on)))

    def tabulate(self, holder: Expr, values: Callable[[float], NDArray], depends_on: Iterable[str] = ()) -> Expr:
        """Have `set_time` refill a terminal from now on, and return the terminal. This is collective.

        Parameters
        ----------
        holder : firedrake.Constant or firedrake.Function
            The terminal, which is filled for t = 0 at once.
        values : callable
            A function from a time to this rank's values of the holder.
        depends_on : iterable of str
            The names of what the values change with, other than the time.
        """
        name = f"{TABLE}{len(self._tables)}"
        self._tables[name] = holder, values
        self.declare(holder, [TIME, name, *depends_on])
        self.set_time(0.0, [name])
        return holder

    def table_of(self, expression: Expr) -> tuple[Expr, Any]:
        """Return the one tabulated terminal in an expression, and the function that gives its values.

        Parameters
        ----------
        expression : ufl.core.expr.Expr
            The expression.
        """
        (name,) = self.depends_on(expression) & self._tables.keys()
        return self._tables[name]

    def retabulate(self, holder: Expr, values: Callable[[float], NDArray]) -> None:
        """Have a tabulated terminal refilled with other values, before any has been used.

        Parameters
        ----------
        holder : firedrake.Constant or firedrake.Function
            The terminal.
        values : callable
            A function from a time to this rank's values of the holder.
        """
        (name,) = self.depends_on(holder) & self._tables.keys()
        self._tables[name] = holder, values

    def on_update(self, listener: Callable[[Problem], None]) -> None:
        """Register a function to be called at each `update`, so that it can refill a terminal.

        Parameters
        ----------
        listener : callable
            A function that takes the updated problem.
        """
        self._listeners.append(listener)

    def update(self, problem: Problem) -> None:
        """Take new values of the parameters, and assume that the user's Firedrake objects have changed.

        Parameters
        ----------
        problem : Problem
            A problem that differs from the present one only in the values of its parameters.
        """
        self.problem = problem
        self._updates += 1
        for name, value in problem.constants.items():
            self.parameters[name].assign(value)
        for listener in self._listeners:
            listener(problem)

    def set_time(self, time: float, needed: Iterable[str] | None = None) -> None:
        """Move the mesh, the symbol t and the tables to a time. This is collective.

        Parameters
        ----------
        time : float
            The time.
        needed : collection of str, optional
            A result of `depends_on`. Only the tables that it names are refilled; by default all are.
        """
        self._domain.move_to(time)
        self.t.assign(time)
        for name, (holder, values) in self._tables.items():
            if needed is None or name in needed:
                holder.dat.data_wo[:] = values(time)

    def depends_on(self, *expressions: Expr) -> frozenset[str]:
        """Return the names of all that some expressions depend on, such as {"x", "t", "parameter:k"}.

        Parameters
        ----------
        *expressions : ufl.core.expr.Expr
            Expressions whose changing terminals have all been declared.
        """
        for expression in expressions:
            if expression not in self._dependencies:
                known = (self._terminals.get(id(terminal)) for terminal in traverse_unique_terminals(expression))
                names = {name for entry in known if entry for name in entry[1]}
                self._dependencies[expression] = frozenset(names | {SPACE} if extract_domains(expression) else names)
        return frozenset().union(*(self._dependencies[expression] for expression in expressions))

    def state(self, depends_on: frozenset[str]) -> Hashable:
        """Return a key that changes whenever some parameters or inputs do. It ignores the place and the time.

        Parameters
        ----------
        depends_on : frozenset of str
            The names to watch, as `depends_on` returns them.
        """
        values = tuple(value for name, value in self.problem.constants.items() if PARAMETER + name in depends_on)
        return values, self._updates if INPUT in depends_on else None

    def varies_in_time(self, *expressions: Expr) -> bool:
        """Return whether any of the expressions changes in time, at a fixed place.

        Parameters
        ----------
        *expressions : ufl.core.expr.Expr
            Expressions whose changing terminals have all been declared.
        """
        return TIME in self.depends_on(*expressions)

    def varies_in_space(self, *expressions: Expr) -> bool:
        """Return whether the mesh, or a function on it, occurs in any of the expressions.

        Parameters
        ----------
        *expressions : ufl.core.expr.Expr
            Expressions whose changing terminals have all been declared.
        """
        return SPACE in self.depends_on(*expressions)

    def is_tabulated(self, expression: Expr) -> bool:
        """Return whether an expression changes in time by other means than the symbol t.

        Parameters
        ----------
        expression : ufl.core.expr.Expr
            An expression whose changing terminals have all been declared.
        """
        return any(name.startswith(TABLE) for name in self.depends_on(expression))
