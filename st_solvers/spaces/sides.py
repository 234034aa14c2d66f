"""Integrals over the outer boundary, in every dimension and on any choice of facets.

Firedrake's `ds_v` fails on tetrahedra × interval, and `ds` cannot pick facets by a condition. So
these are cell integrals, whose quadrature points lie on the cell's facets. Nanson's formula,
n dS = det J · J⁻ᵀ N dŜ, gives the normal and the area.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping

import firedrake as fd
import numpy as np
import ufl
from ufl.classes import CellCoordinate, Expr

from st_solvers.mesh.domain import Domain
from st_solvers.mesh.facets import INTERIOR
from st_solvers.mesh.reference import facet_corners, opposite_corners, vertices
from st_solvers.spaces import quadrature
from st_solvers.spaces.measures import weight
from st_solvers.spaces.quadrature import Rule


class Sides:
    """The outer boundary of a domain, or the sides of its extrusion.

    Parameters
    ----------
    domain : Domain
        The mesh of simplices, with the boundary entry of each facet.
    mesh : firedrake.MeshGeometry, optional
        The extruded mesh to integrate on. By default it is the domain's own mesh.
    lift : callable, optional
        A function that carries a function on the domain over to `mesh`.
    """

    def __init__(
        self, domain: Domain, mesh: fd.MeshGeometry | None = None, lift: Callable[[Expr], Expr] | None = None
    ) -> None:
        self.domain = domain
        self.mesh = mesh or domain.mesh
        d = domain.dimension
        facets = domain.facets

        entries = fd.Function(fd.VectorFunctionSpace(domain.mesh, "DG", 0, dim=d + 1))
        rows = entries.cell_node_map().values_with_halo[facets.cells, 0]
        table = entries.dat.data_with_halos
        table[:] = INTERIOR
        table[rows, facets.local] = facets.entry

        # A facet is where the barycentric coordinate of the opposite corner vanishes.
        opposite = opposite_corners(d)
        slopes = np.vstack([-np.ones(d), np.eye(d)])[opposite]
        xi = CellCoordinate(self.mesh)
        barycentric = [1 - sum(xi[i] for i in range(d)), *(xi[i] for i in range(d))]
        self._on = [ufl.conditional(barycentric[corner] < 1e-13, 1.0, 0.0) for corner in opposite]
        self._entry = self.here(lift(entries) if lift else entries)

        inverse = ufl.JacobianInverse(self.mesh)
        reference = [self.here(-slopes[:, i]) for i in range(d)]
        outward = ufl.as_vector([sum(inverse[i, j] * reference[i] for i in range(d)) for j in range(d)])
        self._area = ufl.sqrt(ufl.dot(outward, outward))
        #: The outward unit normal, in space.
        self.normal: Expr = outward / self._area

    def here(self, by_facet: Expr) -> Expr:
        """Return the component of a vector that belongs to the facet on which the quadrature point lies.

        Parameters
        ----------
        by_facet : ufl.core.expr.Expr
            A vector with a component for each facet of the cell.
        """
        return sum(on * by_facet[index] for index, on in enumerate(self._on))

    def integral(
        self, integrands: Mapping[int, Expr], test: Expr, rule: Rule, in_time: Rule | None = None, *, alone: bool = True
    ) -> ufl.Form:
        """Return the form ∫ integrand · test dS.

        Parameters
        ----------
        integrands : mapping of int to ufl.core.expr.Expr
            The integrand on the facets of each boundary entry, by the index of that entry.
        test : ufl.core.expr.Expr
            A scalar factor of all integrands, usually the test function.
        rule : Rule
            The quadrature rule on one facet.
        in_time : Rule, optional
            On an extruded mesh, the rule on the unit interval in time.
        alone : bool
            Whether this is the only integral in its form. Unless the mesh is extruded, it then skips the interior
            cells.
        """
        piecewise = ufl.zero()
        for entry, integrand in integrands.items():
            piecewise += ufl.conditional(ufl.eq(self._entry, entry), integrand, 0.0)
        cells = self.domain.mesh.cell_set(np.unique(self.domain.facets.cells)) if alone and in_time is None else None
        if self.domain.body.power:
            d = self.domain.dimension
            centres = vertices(d)[facet_corners(d)].mean(axis=1)
            piecewise *= weight(self.domain, rule, self.mesh, [self.here(column) for column in centres.T])
        return piecewise * self._area * test * quadrature.on_facets(rule).dx(self.mesh, in_time, cells)
