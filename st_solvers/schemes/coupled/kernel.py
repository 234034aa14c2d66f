"""A C kernel for the cells' formulas and their derivatives, which a PyOP2 parloop runs over all times of a slab."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from itertools import permutations
from typing import Any

import numpy as np
from pyop2 import op2

from st_solvers.linalg.coupled.stencil import Array, Coupling, Stencil
from st_solvers.model.nonlinear.derivatives import derivatives
from st_solvers.model.nonlinear.inputs import Field, Unknown
from st_solvers.model.nonlinear.symbols import ZERO, Symbol, in_order, leaf, leaves
from st_solvers.runtime.kernels import POINTERS, Index, dat, kernel, whole
from st_solvers.schemes import eafe
from st_solvers.schemes.coupled.cell import Corner, Floor, InFlow, Remainder, Symbols
from st_solvers.schemes.eafe.edges import Edges

#: The C of the operators that are no C function of the same name.
TEMPLATES = {
    **{name: f"{{}} {name} {{}}" for name in ("+", "*", "/")},
    **{name: f"{{}} {name} {{}} ? 1.0 : 0.0" for name in ("<", "<=", ">", ">=", "==", "!=")},
    "negative": "-{}",
    "^": "pow({}, {})",
    "abs": "fabs({})",
    "min": "fmin({}, {})",
    "max": "fmax({}, {})",
    "guard": "fmax({}, {})",
    "sign": "{0} > 0 ? 1.0 : {0} < 0 ? -1.0 : 0.0",
    "ramp": "fmin(fmax({}, 0), 1)",
    "where": "{} != 0 ? {} : {}",
    "bernoulli": "fitted_diffusion(1, {})",
}

#: The arrays of inputs and of outputs. Each is [place, item, time], without the axes that it does not vary along.
INPUTS = ("numbers", "in_time", "on_cells", "on_prisms", "at_vertices")
OUTPUTS = ("to_vertices", "to_edges", "to_vertices_once", "to_edges_once")
IN_TIME = ("in_time", "on_prisms", "at_vertices", "to_vertices", "to_edges")

#: A formula's sum over the cells at each vertex, and its derivatives with respect to what is given at the vertices.
Assembled = tuple[Array, dict[Unknown | InFlow | Remainder, Coupling]]


class CellKernel:
    """The sums over all cells of some formulas that have a value for each corner.

    Parameters
    ----------
    formulas : sequence of numpy.ndarray of Symbol
        The formulas.
    names : collection of str
        The species with respect to which derivatives are wanted.
    edges : Edges
        The edges of the mesh.
    stencil : Stencil
        Their pattern.

    Attributes
    ----------
    given : list
        The unknowns, the remainders and the fields whose values at the vertices it reads.
    is_linear : bool
        Whether the derivatives do not depend on those species.
    """

    def __init__(self, formulas: Sequence[Symbols], names: Collection[str], edges: Edges, stencil: Stencil) -> None:
        self._edges = edges
        self._stencil = stencil
        self._corners = corners = range(stencil.corners.shape[1])
        found = leaves(*(each for formula in formulas for each in formula))
        self.given = list(dict.fromkeys(each.of for each in found if isinstance(each, Corner)))
        variables = [each for each in self.given if not isinstance(each, Field) and each.species in names]
        self._inputs: dict[str, list[Any]] = {name: [] for name in INPUTS} | {"at_vertices": self.given}
        for each in found:
            if not isinstance(each, Corner):
                self._inputs[INPUTS[0 if isinstance(each, Floor) else each.in_time + 2 * each.in_space]].append(each)
        self._outputs: dict[str, list[Sequence[Symbol]]] = {name: [] for name in OUTPUTS}
        self._places: list[tuple[int, dict[Any, tuple[str, int, int]]]] = []
        self.is_linear = True
        for formula in formulas:
            self._places.append((self._add("to_vertices", list(formula)), {}))
            for variable in variables:
                columns = [derivatives(list(formula), leaf(Corner(variable, each))) for each in corners]
                entries = [entry for column in columns for entry in column]
                if any(entry is not ZERO for entry in entries):
                    self.is_linear &= not any(getattr(each, "of", None) in variables for each in leaves(*entries))
                    suffix = "" if any(map(self._varies, leaves(*entries))) else "_once"
                    diagonal = self._add(f"to_vertices{suffix}", [columns[i][i] for i in corners])
                    others = self._add(f"to_edges{suffix}", [columns[j][i] for i, j in permutations(corners, 2)])
                    self._places[-1][1][variable] = suffix, diagonal, others
        cells = len(stencil.corners)
        self._indices = dat(
            np.column_stack([np.arange(cells), stencil.corners, edges.of_cells]).astype(Index), edges.comm
        )
        self._kernel = kernel(eafe.__name__, "species_cell", POINTERS, "edge", tail=self._source())
        self._fixed: tuple[list[Array], Array] | None = None

    def __call__(self, times: Array, values: Callable[[Any], Array | float]) -> list[Assembled]:
        """Return each formula's sums, given the values of all inputs but the fields. This is collective."""
        stencil = self._stencil
        halo = stencil.halo
        cells = len(stencil.corners)

        def stacked(name: str, places: int) -> Array:
            parts = [each(times) if isinstance(each, Field) else values(each) for each in self._inputs[name]]
            if name == "on_cells" and self._fixed and all(a is b for a, b in zip(parts, self._fixed[0], strict=True)):
                return self._fixed[1]
            array = np.empty((places, len(parts), len(times) if name in IN_TIME else 1))
            for index, part in enumerate(parts):
                array[: halo.owned if name == "at_vertices" else None, index] = part
            if name == "on_cells":
                self._fixed = parts, array  # type: ignore[assignment]
            return array

        inputs = list(map(stacked, INPUTS, (1, 1, cells, cells, len(halo.numbers))))
        halo.update(inputs[-1][: halo.owned], inputs[-1][halo.owned :])
        outputs = {
            name: np.zeros(
                (
                    self._edges.count if "edges" in name else len(halo.numbers),
                    len(items),
                    len(times) if name in IN_TIME else 1,
                )
            )
            for name, items in self._outputs.items()
        }
        sizes = np.array([len(times)], Index)
        arguments = whole([sizes, *inputs], list(outputs.values()))
        op2.par_loop(self._kernel, self._indices.dataset.set, self._indices(op2.READ), *arguments)
        for name, array in outputs.items():
            if self._outputs[name] and "edges" in name:
                outputs[name] = self._edges.collect(array)
            elif self._outputs[name]:
                halo.accumulate(array)
                outputs[name] = array[: halo.owned]
        return [
            (
                outputs["to_vertices"][:, place],
                {
                    variable: Coupling(
                        stencil, outputs[f"to_vertices{suffix}"][:, i], outputs[f"to_edges{suffix}"][:, j]
                    )
                    for variable, (suffix, i, j) in partials.items()
                },
            )
            for place, partials in self._places
        ]

    def _add(self, name: str, symbols: Sequence[Symbol]) -> int:
        self._outputs[name].append(symbols)
        return len(self._outputs[name]) - 1

    def _varies(self, item: Any) -> bool:
        return isinstance(item, Corner) or getattr(item, "in_time", False)

    def _element(self, name: str, place: str, item: int) -> str:
        """Return the C for an element of an array, where `place` is the C for its place."""
        count = len((self._inputs | self._outputs)[name])
        row = f"{place} * {count}L + {item}" if place else str(item)
        return f"{name}[({row}) * times + t]" if name in IN_TIME else f"{name}[{row}]"

    def _read(self, item: Any) -> str:
        if isinstance(item, Corner):
            return self._element("at_vertices", f"vertex[{item.index}]", self.given.index(item.of))
        name = next(name for name in INPUTS if item in self._inputs[name])
        return self._element(name, "cell" if name.startswith("on_") else "", self._inputs[name].index(item))

    def _source(self) -> str:
        """Return the C function. What does not change in time stands before its loop, which the compiler vectorizes."""
        lines: dict[bool, list[str]] = {False: [], True: []}
        names: dict[Symbol, str] = {}
        varies: dict[Symbol, bool] = {}
        for node in in_order(each for items in self._outputs.values() for item in items for each in item):
            varies[node] = self._varies(node.value) or any(map(varies.__getitem__, node.arguments))
            if node.operator == "number":
                names[node] = f"({node.value!r})" if np.isfinite(node.value) else "NAN"
                continue
            call = f"{node.operator}({', '.join(['{}'] * len(node.arguments))})"
            operands = map(names.__getitem__, node.arguments)
            text = (
                self._read(node.value)
                if node.operator == "leaf"
                else TEMPLATES.get(node.operator, call).format(*operands)
            )
            names[node] = f"v{len(names)}"
            lines[varies[node]].append(f"const double {names[node]} = {text};")
        for name, items in self._outputs.items():
            for item, symbols in enumerate(items):
                for index, symbol in enumerate(symbols):
                    place = f"{'edge' if 'edges' in name else 'vertex'}[{index}]"
                    if symbol is not ZERO:
                        lines[name in IN_TIME].append(f"{self._element(name, place, item)} += {names[symbol]};")
        arrays = [f"Values {name}" for name in INPUTS] + [f"NewValues {name}" for name in OUTPUTS]
        return "\n".join(
            [
                f"static void species_cell(const PetscInt *restrict indices, Indices sizes, {', '.join(arrays)}) {{",
                f"const PetscInt cell = indices[0], *vertex = indices + 1, *edge = vertex + {len(self._corners)};",
                "const long times = sizes[0];",
                *lines[False],
                "#pragma GCC ivdep",
                "for (long t = 0; t < times; t++) {",
                *lines[True],
                "}}",
            ]
        )
