"""The first-kind Nédélec space of any dimension and degree, and its weighted moments, as tables of whole numbers."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from itertools import combinations, product

from st_solvers.mesh.lagrange import Powers, monomials

Polynomial = Counter[Powers]


def tables(d: int, r: int) -> dict[str, object]:
    """What projection.c needs. A vector polynomial's coefficients are numbered by axis, and then by monomial."""
    scalars = monomials(d, r)
    column = {pair: index for index, pair in enumerate(product(range(d), scalars))}
    moments: dict[tuple[Powers, Powers], int] = {}
    terms = []
    for row, (corners, tangent, alpha) in enumerate(_conditions(d, r)):
        for (axis, powers), index in column.items():
            along = (axis + 1 == tangent) - (axis + 1 == corners[0])
            for beta, factor in _restricted(powers, corners).items() if along else ():
                moment = moments.setdefault((corners, _plus(alpha, beta)), len(moments))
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
    """ξᵃ e_m and ξᵃ (ξ_i e_j − ξ_j e_i), each as the (axis, monomial) that is added and the one that is taken."""
    for powers in monomials(d, r - 1):
        yield from (((axis, powers), None) for axis in range(d))
        for i, j in combinations(range(d), 2) if sum(powers) == r - 1 else ():
            if not any(powers[:i]):
                yield (j, _plus(powers, _unit(d, i))), (i, _plus(powers, _unit(d, j)))


def _conditions(d: int, r: int) -> Iterator[tuple[Powers, int, Powers]]:
    """A sub-simplex, the corner that its tangent leads to from its first, and the test monomial."""
    for k in range(1, min(d, r) + 1):
        for corners in combinations(range(d + 1), k + 1):
            yield from product([corners], corners[1:], monomials(k, r - k))


def _restricted(powers: Powers, corners: Powers) -> Polynomial:
    """A monomial on a sub-simplex, in the barycentric coordinates y of all its corners but the first."""
    k = len(corners) - 1
    coordinates = {corner: Counter({_unit(k, index): 1}) for index, corner in enumerate(corners[1:])}
    coordinates[corners[0]] = Counter({(0,) * k: 1} | {_unit(k, index): -1 for index in range(k)})
    whole = Counter({(0,) * k: 1})
    for corner, power in enumerate(powers, start=1):
        for _ in range(power):
            whole = _times(whole, coordinates.get(corner, Counter()))
    return whole


def _times(first: Polynomial, second: Polynomial) -> Polynomial:
    result: Polynomial = Counter()
    for (left, a), (right, b) in product(first.items(), second.items()):
        result[_plus(left, right)] += a * b
    return result


def _plus(first: Powers, second: Powers) -> Powers:
    return tuple(a + b for a, b in zip(first, second, strict=True))


def _unit(dimension: int, axis: int) -> Powers:
    return tuple(int(index == axis) for index in range(dimension))
