"""The lifting of UFL expressions from the spatial mesh to a mesh of space and time."""

from __future__ import annotations

import firedrake as fd
import numpy as np
import ufl
from ufl.algorithms import estimate_total_polynomial_degree, expand_derivatives
from ufl.classes import Coefficient, Expr, GeometricQuantity, Grad, SpatialCoordinate
from ufl.corealg.traversal import unique_pre_traversal

from st_solvers.mesh import TimeGrid
from st_solvers.model import Model
from st_solvers.model.variables import TIME
from st_solvers.runtime.caching import Latest
from st_solvers.spaces import SimplicialSpace, quadrature


class Lifting:
    """A map that carries functions of x and t to an extruded mesh.

    The time becomes the last coordinate, and each field gets a copy in discontinuous polynomials, which hold a
    function of any family.

    Parameters
    ----------
    model : Model
        The model whose expressions are lifted.
    mesh : firedrake.MeshGeometry
        The extruded mesh. Its coordinates may be moved to other slabs.
    grid : TimeGrid
        The levels of the slab where the mesh is now.
    """

    def __init__(self, model: Model, mesh: fd.MeshGeometry, grid: TimeGrid) -> None:
        self._model = model
        self._mesh = mesh
        self._grid = grid
        self._coordinates = fd.SpatialCoordinate(mesh)
        self._lifted: dict[Expr, Expr] = {}
        self._copies: dict[Expr, _ExtrudedCopy] = {}

    def __call__(self, expression: Expr) -> Expr:
        """Return the same function of x and t on the mesh of space and time."""
        if expression not in self._lifted:
            self._lifted[expression] = self._lift(expression)
        return self._lifted[expression]

    def refresh(self, grid: TimeGrid) -> None:
        """Refill those copies of fields that have changed, for a slab's levels and the present parameters.

        Parameters
        ----------
        grid : TimeGrid
            The slab's time levels.
        """
        self._grid = grid
        for copy in self._copies.values():
            copy.refresh(grid)

    def _lift(self, expression: Expr) -> Expr:
        variables = self._model.variables
        d = self._model.domain.dimension
        expression = expand_derivatives(expression)  # Now only functions stand under a gradient.
        mapping = {variables.t: self._coordinates[d]}
        for node in unique_pre_traversal(expression):
            is_series = isinstance(node, fd.Constant) and variables.is_tabulated(node)
            if isinstance(node, SpatialCoordinate):
                mapping[node] = ufl.as_vector([self._coordinates[i] for i in range(d)])
            elif is_series or isinstance(node, Coefficient | Grad | GeometricQuantity):
                if node not in self._copies:
                    self._copies[node] = self._copy(node)
                    self._copies[node].refresh(self._grid)
                mapping[node] = self._copies[node].function
        return ufl.replace(expression, mapping)

    def _copy(self, field: Expr) -> _ExtrudedCopy:
        return _ExtrudedCopy(field, self._model, self._mesh, self._grid.degree)


class SimplicialLifting(Lifting):
    """A map that carries functions of x and t to a slab's simplices, by way of its prisms.

    Parameters
    ----------
    model : Model
        The model whose expressions are lifted.
    space : SimplicialSpace
        The slab's space.
    """

    def __init__(self, model: Model, space: SimplicialSpace) -> None:
        super().__init__(model, space.mesh.firedrake, space.grid)
        self._space = space
        self._coordinates = fd.SpatialCoordinate(space.simplices.domain.mesh)

    def _copy(self, field: Expr) -> _ExtrudedCopy:
        return _SimplicialCopy(field, self._model, self._space)


class _ExtrudedCopy:
    """A field's copy on prisms.

    If the field changes in time, the copy has the slab's degree in each layer, and is right at the Gauss points, where
    SD evaluates it.
    """

    def __init__(self, field: Expr, model: Model, mesh: fd.MeshGeometry, degree: int) -> None:
        self._field = field
        self._variables = model.variables
        self._depends_on = model.variables.depends_on(field)
        self._filled = Latest[None]()
        base = model.domain.mesh
        element = fd.FiniteElement("DG", base.ufl_cell(), estimate_total_polynomial_degree(field))
        in_time = fd.FiniteElement("R", ufl.interval, 0)
        if TIME in self._depends_on:
            in_time = fd.FiniteElement("DG", ufl.interval, degree, variant="spectral")
        self._flat = fd.Function(_space(base, element, field.ufl_shape))
        self._prisms = fd.Function(_space(mesh, fd.TensorProductElement(element, in_time), field.ufl_shape))
        self.function = self._prisms

    def refresh(self, grid: TimeGrid) -> None:
        key = self._variables.state(self._depends_on), grid if TIME in self._depends_on else None
        self._filled.get(key, lambda: self._fill(grid))

    def _fill(self, grid: TimeGrid) -> None:
        if TIME not in self._depends_on:
            self._prisms.dat.data_wo[:] = self._flat.interpolate(self._field).dat.data_ro
            return
        count = grid.degree + 1
        below = self._flat.cell_node_map().values
        above = self._prisms.cell_node_map()
        for index, fraction in enumerate(np.sort(quadrature.gauss(1, 2 * grid.degree + 1).points[:, 0])):
            for layer, time in enumerate(grid.levels[:-1] + fraction * grid.steps):
                self._variables.set_time(time, self._depends_on)
                nodes = above.values[:, index::count] + layer * above.offset[index::count]
                self._prisms.dat.data_wo[nodes] = self._flat.interpolate(self._field).dat.data_ro[below]


class _SimplicialCopy(_ExtrudedCopy):
    """An exact copy, on the simplices, of a field's copy on the prisms."""

    def __init__(self, field: Expr, model: Model, space: SimplicialSpace) -> None:
        super().__init__(field, model, space.mesh.firedrake, space.grid.degree)
        self._space = space
        mesh = space.simplices.domain.mesh
        element = fd.FiniteElement("DG", mesh.ufl_cell(), sum(self._prisms.ufl_element().degree()))
        self.function = fd.Function(_space(mesh, element, field.ufl_shape))

    def _fill(self, grid: TimeGrid) -> None:
        super()._fill(grid)
        source = self._prisms.function_space()
        values = self._prisms.dat.data_ro_with_halos.reshape(-1, source.value_size)
        values = self._space.weights(source, self.function.function_space()) @ values
        self.function.dat.data_wo[:] = values.reshape(self.function.dat.data_ro.shape)


def _space(mesh: fd.MeshGeometry, element: fd.FiniteElement, shape: tuple[int, ...]) -> fd.FunctionSpace:
    return fd.FunctionSpace(mesh, fd.TensorElement(element, shape=shape) if shape else element)
