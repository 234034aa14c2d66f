"""The errors against the exact solution, added up slab by slab."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import firedrake as fd
import numpy as np

from st_solvers.diagnostics.diagnostic import Diagnostic, Record, SlabSolution
from st_solvers.diagnostics.norms import CellNorms, LayerNorms, exactness
from st_solvers.model import Model
from st_solvers.runtime import parallel
from st_solvers.spaces import SpaceTimeFunction, quadrature


def finite_norms(norms: Mapping[str, float | None]) -> dict[str, float | None]:
    """Return the norms, with None for those that are not finite.

    Parameters
    ----------
    norms : mapping
        The norms of the error, by name.
    """
    return {name: value if value is not None and math.isfinite(value) else None for name, value in norms.items()}


def missing_norms(norms: Mapping[str, float | None]) -> dict[str, str]:
    """Return a warning that names the norms that are None, if there are any.

    Parameters
    ----------
    norms : mapping
        The norms of the error, by name.
    """
    missing = ", ".join(name for name, value in norms.items() if value is None)
    return (
        {"exact": f"equation.exact or its slope is not finite somewhere, so there is no {missing}"} if missing else {}
    )


class ErrorNorms(Diagnostic):
    """The norms of u less the exact solution.

    Parameters
    ----------
    model : Model
        A model that has an exact solution.
    integrals : sequence of CellNorms or LayerNorms
        The objects that integrate the squares of the norms over a slab.
    """

    def __init__(self, model: Model, integrals: Sequence[CellNorms | LayerNorms]) -> None:
        self._model = model
        self._integrals = integrals

    def measure(self, solution: SlabSolution) -> Record:
        """Return one slab's largest nodal error, and its share of the squares of the other norms."""
        u = solution.u
        squares = dict.fromkeys(("l2", "l2_final", "h1", "max_nodal"), 0.0)
        for integral in self._integrals:
            squares |= dict.fromkeys(integral.names, 0.0) | integral(u)
        if u.grid.steady:
            squares["l2_final"] = squares["l2"]
        elif u.grid.is_last:
            self._add_final(squares, u)
        return {"errors": {name: float(each) for name, each in squares.items()} | {"max_nodal": self._nodal(u)}}

    def merge(self, earlier: Record, later: Record) -> Record:
        """Return the sums of the squares, and the larger nodal error."""
        first = earlier["errors"]
        second = later["errors"]
        sums = {name: value + second[name] for name, value in first.items()}
        return {"errors": sums | {"max_nodal": max(first["max_nodal"], second["max_nodal"])}}

    def report(self, record: Record) -> dict[str, Any]:
        """Return the report's `errors`."""
        squares = record["errors"].items()
        return {"errors": finite_norms({name: v if name == "max_nodal" else math.sqrt(abs(v)) for name, v in squares})}

    def warnings(self, record: Record) -> dict[str, str]:
        """Return a warning if a norm is not finite."""
        return missing_norms(self.report(record)["errors"])

    def _nodal(self, u: SpaceTimeFunction) -> float:
        times = u.grid.times
        comm = u.space.comm
        stride = max(2**18 // int(u.nodes.bounds[-1]), 16) * comm.size
        largest = -math.inf
        for first in range(0, len(times), stride):
            some = slice(first, first + stride)
            errors = abs(u.values[:, some] - self._model.at_nodes("exact", u.nodes, slice(None), times[some]))
            # A formula may have no value at a corner, as erfc(x / √t) has none at x = t = 0.
            largest = max(largest, errors.max(initial=-math.inf, where=np.isfinite(errors)))
        return parallel.global_max(comm, largest)

    def _add_final(self, squares: dict[str, float], u: SpaceTimeFunction) -> None:
        model = self._model
        end = u.grid.levels[-1]
        dx = model.integrals.dx(quadrature.gauss(model.domain.dimension, exactness(u.space.degree)))
        model.variables.set_time(end, model.variables.depends_on(model.exact))
        final = (u.at(end) - model.exact) ** 2
        squares["l2_final"] = fd.assemble(final * dx)
        if "energy" in squares:
            squares["energy"] += fd.assemble(model.capacity * final * dx)
