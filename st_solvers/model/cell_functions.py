"""Functions that are constant on each cell."""

from __future__ import annotations

import firedrake as fd
from numpy.typing import ArrayLike

from st_solvers.mesh import Domain


def cell_function(domain: Domain, values: ArrayLike = 0.0) -> fd.Function:
    """Return a new function that is constant on each cell.

    Parameters
    ----------
    domain : Domain
        The mesh.
    values : array_like
        Its value in each of this rank's own cells.
    """
    function = fd.Function(fd.FunctionSpace(domain.mesh, "DG", 0))
    function.dat.data_wo[function.cell_node_map().values[:, 0]] = values
    return function
