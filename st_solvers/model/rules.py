"""How a scheme evaluates data, which decides what the model must integrate for it."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum, auto

from st_solvers.mesh import TimeGrid


@dataclass(frozen=True, kw_only=True)
class SchemeRules:
    """The quadrature rules of a scheme.

    Attributes
    ----------
    grid : TimeGrid
        The levels of the whole run, with the degree in time.
    degree : int
        The degree in space.
    lumped : bool
        Whether loads take the vertex rule, which needs degree 1. A Gauss rule gets the right dose from either choice.
    galerkin_in_time : bool
        Whether the test functions are continuous in time. If not, the equations hold at the Radau points.
    drops_first_level : bool
        Whether the initial value replaces the equations of the first level's test functions, as in SD on a fixed mesh.
    strict : bool
        Whether every dose is to be right. If not, smooth data that the grid resolves keep their point values even on
        the coarsest grids, as in the paper.
    """

    grid: TimeGrid
    degree: int
    lumped: bool
    galerkin_in_time: bool
    drops_first_level: bool = False
    strict: bool


class Role(Enum):
    """The way in which a datum enters the equations.

    Parameters
    ----------
    *values : int
        The value of a member, to look it up by.
    """

    #: A source, a flux or a rate, which is integrated against the test functions.
    LOAD = auto()
    #: A coefficient of the operator.
    COEFFICIENT = auto()
    #: The values of u at the first level.
    INITIAL = auto()
    #: The values of u on a boundary.
    DIRICHLET = auto()

    @property
    def is_nodal(self) -> bool:
        """Whether the datum gives values at the nodes."""
        return self in (Role.INITIAL, Role.DIRICHLET)


#: The share of its dose by which a point rule may miss a datum, if the rules are `strict` and if they are not.
DOSE_TOLERANCE = {True: 0.005, False: 0.01}

#: A formula is broad if its steepest slope would need at least this share of the domain or the run to span its range.
BROAD = 0.2
