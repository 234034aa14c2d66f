"""Where exponential fitting of higher degree is stable, and what the user is told where it is not.

The kernel trusts a cell by its Péclet number and its shape. The limits come from the growth rates of
waves on periodic meshes.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from st_solvers.mesh import Domain
from st_solvers.runtime import parallel
from st_solvers.schemes.form import Monotonicity


def is_stable_throughout(domain: Domain, degree: int, diffusion: NDArray, velocity: NDArray) -> bool:
    """Return whether fitting is stable at any Péclet number, in a steady problem. This is collective.

    The answer is for all cells or none, since a few steeply fitted ones among damped ones can blow up.

    Parameters
    ----------
    domain : Domain
        The mesh.
    degree : int
        The degree of the elements.
    diffusion : numpy.ndarray
        The mean of K: [own cell, axis, axis].
    velocity : numpy.ndarray
        The mean of β: [own cell, axis].
    """
    if domain.dimension != 2 or degree > 3 or domain.body.power:
        return domain.dimension == 1 and not domain.body.power
    corners = domain.corners[: len(velocity)]
    edges = np.roll(corners, 1, axis=1) - corners
    shortest, middle, longest = np.sort(np.square(edges).sum(axis=-1), axis=1).T
    slack = max(1e-9, 100 * domain.noise)
    fine = abs(diffusion - diffusion[:, :1, :1] * np.eye(2)).max(axis=(1, 2)) <= slack * diffusion[:, 0, 0]
    fine &= longest <= (1 + slack) * (shortest + middle)
    if degree == 2:  # The triangles must have no obtuse angle, and be nearly regular.
        fine &= shortest + middle + longest <= 1.25 * 4 * np.sqrt(3) * domain.sizes
    else:  # They must be half squares, and the flow near a median, so that it crosses two edges alike.
        crossing = abs(edges[..., 0] * velocity[:, None, 1] - edges[..., 1] * velocity[:, None, 0])
        fine &= (2 * middle <= (1 + slack) * longest) & (crossing.min(axis=1) >= 0.47 * crossing.max(axis=1))
    return not parallel.global_any(domain.comm, ~fine)


def verdict(risk: NDArray[np.float64], repair: str, domain: Domain) -> Monotonicity:
    """Return what the report says of the scheme's stability. This is collective.

    Parameters
    ----------
    risk : numpy.ndarray
        For each own cell, 0 where the kernel trusts fitting, and up to 1 where it does not.
    repair : str
        The value of `scheme.repair`: "stable", "strict" or "none".
    domain : Domain
        The mesh.
    """
    cells, risky = (round(parallel.global_sum(domain.comm, each)) for each in (len(risk), risk > 0))
    warnings = {}
    unstable = repair == "none" and risky > 0
    if unstable:
        count = f"{risky} cell(s) of the mesh's {cells} have too high a Péclet number for their shape"
        warnings["steep cells"] = f'{count}: without a repair EAFE of this degree may blow up; use repair = "stable"'
    if repair == "strict":
        warnings["strict"] = 'repair = "strict" keeps u within its bounds only at degree 1; here it damps every cell'
    report = {"guarantee": "none", "cells": cells, "steep_cells": risky, "repair": repair}
    return Monotonicity(report, warnings, unstable)
