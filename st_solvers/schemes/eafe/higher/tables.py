"""The element kernel's tables, for any dimension and degree, as C."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from st_solvers.mesh.lagrange import Lagrange, integrals
from st_solvers.schemes.eafe.higher import nedelec
from st_solvers.spaces.quadrature import Rule


def tables(element: Lagrange, rule: Rule) -> dict[str, object]:
    """Return the tables that ``element.c`` needs, by their names in C.

    Every integral in them is a mean over the reference simplex.

    Parameters
    ----------
    element : Lagrange
        The element.
    rule : Rule
        The quadrature rule at whose points the basis is tabulated.
    """
    d = element.dimension
    r = element.degree
    products = math.factorial(d) * integrals(element.powers, element.powers)
    # The gradients of the basis add up to 0. Subtracting their mean removes the rounding error of that sum.
    derivatives = element.derivatives - element.derivatives.mean(axis=-1, keepdims=True)
    top_slopes = element.above(r - 2) @ derivatives
    slopes = element.gradients(rule.points)

    # A node's place in the lattice of the simplex tells which node it becomes when corners swap.
    lattice = np.rint(r * element.barycentric).astype(int)
    strides = np.r_[0, (r + 1) ** np.arange(d)]
    node_at = np.full((r + 1) ** d, -1)
    node_at[lattice @ strides] = np.arange(len(lattice))
    return nedelec.tables(d, r) | {
        "DIM": d,
        "TENSOR": 1,
        "DEGREE": r,
        "NODES": len(element.nodes),
        "POINTS": len(rule.weights),
        "VALUE": element.values(rule.points),
        "SLOPE": slopes - slopes.mean(axis=-1, keepdims=True),
        "MOMENT_OF_SLOPE": products @ derivatives,
        "TOP": element.coefficients[[sum(powers) == r for powers in element.powers]],
        "TOP_SLOPES": np.einsum("cmi,mn,enj->ceij", top_slopes, products, top_slopes, optimize=True),
        "LATTICE": lattice,
        "STRIDE": strides,
        "NODE_AT": node_at,
    }


def as_c(named: Mapping[str, object]) -> str:
    """Return C code that defines numbers as macros, and arrays as constants.

    Parameters
    ----------
    named : mapping
        The numbers and the arrays, by their names in C.
    """
    lines = ["#include <string.h>"]
    for name, value in named.items():
        if (array := np.array(value)).ndim == 0:
            lines.append(f"#define {name} {value}")
            continue
        kind = "int" if array.dtype.kind == "i" else "double"
        shape = "".join(f"[{size}]" for size in array.shape)
        lines.append(f"static const {kind} {name}{shape} = {str(array.tolist()).translate(str.maketrans('[]', '{}'))};")
    return "\n".join(lines)
