"""The first-kind Nédélec space of any dimension and degree, and its weighted moments, as tables of integers."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from itertools import combinations, product

from st_solvers.mesh.lagrange import Powers, monomials

Polynomial = Counter[Powers]


def tables(d: int, r: int) -> dict[str, object]:
    """Return the tables that ``projection.c`` needs, by their names in C.

    The coefficients of a vector polynomial are numbered by axis, and then by monomial.

    Parameters
    ----------
    d : int
        The dimension of the simplex.
    r : int
        The degree of the Nédélec space, which is 1 for the lowest order.
    """
    scalars = monomials(d, r)
    column = {pair: index for index, pair in enumerate(product(range(d), scalars))}
    moments: dict[tuple[Powers, Powers], int] = {}
    terms = []
    for row, (corners, tangent, alpha) in enumerate(_degrees_of_freedom(d, r)):
        for (axis, powers), index in column.items():
            along = (axis + 1 == tangent) - (axis + 1 == corners[0])
            if not along:
                continue
            for beta, factor in _restricted(powers, corners).items():
                moment = moments.setdefault((corners, _add_powers(alpha, beta)), len(moments))
                terms.append((row, index, moment, along * factor))
    basis = [[column[plus], column[minus] if minus else -1] for plus, minus in _basis(d, r)]
    return {
        "NEDELEC": len(basis),
        "TOPS": sum(sum(powers) == r for powers in scalars),
        "MOMENTS": len(moments),
        "TERMS": len(terms),
        "BASIS": basis,
        "TERM": terms,
        "MOMENT_DIMENSION": [len(powers) for _, powers in moments],
        "MOMENT_CORNERS": [(*corners, *[0] * d)[: d + 1] for corners, _ in moments],
        "MOMENT_POWERS": [(*powers, *[0] * d)[:d] for _, powers in moments],
    }


def _basis(d: int, r: int) -> Iterator[tuple[tuple[int, Powers], tuple[int, Powers] | None]]:
    """Yield the basis ξᵃ e_m and ξᵃ (ξ_i e_j − ξ_j e_i), as the (axis, monomial) to add and the one to subtract."""
    for powers in monomials(d, r - 1):
        yield from (((axis, powers), None) for axis in range(d))
        if sum(powers) < r - 1:
            continue
        for i, j in combinations(range(d), 2):
            if not any(powers[:i]):
                yield (j, _add_powers(powers, _unit(d, i))), (i, _add_powers(powers, _unit(d, j)))


def _degrees_of_freedom(d: int, r: int) -> Iterator[tuple[Powers, int, Powers]]:
    """Yield each tangential moment as a sub-simplex, a corner and a test monomial.

    The tangent leads from the sub-simplex's first corner to that corner.
    """
    for k in range(1, min(d, r) + 1):
        for corners in combinations(range(d + 1), k + 1):
            yield from product([corners], corners[1:], monomials(k, r - k))


def _restricted(powers: Powers, corners: Powers) -> Polynomial:
    """Restrict a monomial to a sub-simplex, in the barycentric coordinates of all its corners but the first."""
    k = len(corners) - 1
    coordinates = {corner: Counter({_unit(k, index): 1}) for index, corner in enumerate(corners[1:])}
    coordinates[corners[0]] = Counter({(0,) * k: 1} | {_unit(k, index): -1 for index in range(k)})
    result = Counter({(0,) * k: 1})
    for corner, power in enumerate(powers, start=1):
        for _ in range(power):
            result = _multiply(result, coordinates.get(corner, Counter()))
    return result


def _multiply(first: Polynomial, second: Polynomial) -> Polynomial:
    result: Polynomial = Counter()
    for (left, a), (right, b) in product(first.items(), second.items()):
        result[_add_powers(left, right)] += a * b
    return result


def _add_powers(first: Powers, second: Powers) -> Powers:
    return tuple(a + b for a, b in zip(first, second, strict=True))


def _unit(dimension: int, axis: int) -> Powers:
    return tuple(int(index == axis) for index in range(dimension))
