"""Quadrature rules on the tetrahedron that are symmetric in its corners, with positive weights and inner points.

They were found by Newton's method on the equations of their moments.
"""

from __future__ import annotations

from itertools import permutations

import numpy as np
from numpy.typing import NDArray

#: The orbits of each degree's rule. An orbit is all permutations of the barycentric coordinates (a, a, c, 1 − 2a − c).
#: Each entry holds the orbit's share of the weight, a and c. Where c equals a, it is None.
ORBITS: dict[int, list[tuple[float, float, float | None]]] = {
    7: [
        (0.09548528946411644, 0.25, None),
        (0.16931832483990408, 0.31570114977820213, None),
        (0.1913815669971348, 0.44951017740160676, 0.05048982259839324),
        (0.4464855687400094, 0.18883383102599713, 0.5751716375870055),
        (0.09732924995883489, 0.021265472541481353, 0.1466388138184853),
    ],
    10: [
        (0.046611616650769495, 0.25, None),
        (0.012860287155493621, 0.031954803233073065, None),
        (0.0885099132233007, 0.3150690478282488, None),
        (0.12292288467985472, 0.15352356883325907, None),
        (0.186820716089203, 0.37760295667123406, 0.12239704332876594),
        (0.17348133618340927, 0.22903025154860782, 0.5170919425652739),
        (0.07485669398528641, 0.4422432815178434, 0.11051370259073251),
        (0.1092008428104692, 0.11594801174999914, 0.7450903251360336),
        (0.013177252227031422, 0.0017198976577458916, 0.8148222422604512),
        (0.1633908272143368, 0.04808049186004778, 0.614606456128351),
        (0.008167629780846552, 0.4949087220373479, 0.00057697041829192),
    ],
}


def symmetric_rule(degree: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return the smallest rule of at least a degree, or else the largest that there is.

    Parameters
    ----------
    degree : int
        The degree of the polynomials that it should integrate exactly.

    Returns
    -------
    points : numpy.ndarray
        The points on the reference tetrahedron: [point, axis].
    weights : numpy.ndarray
        Their weights, which add up to 1/6.
    """
    points = []
    weights = []
    for share, a, c in ORBITS[min((known for known in ORBITS if known >= degree), default=max(ORBITS))]:
        third = a if c is None else c
        last = 1 - 2 * a - third
        orbit = sorted(set(permutations([a, a, third, third if abs(last - third) < 1e-12 else last])))
        points += orbit
        weights += [share / (6 * len(orbit))] * len(orbit)
    return np.array(points)[:, 1:], np.array(weights)
