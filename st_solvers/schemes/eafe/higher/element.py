"""The element kernel, run over a mesh."""

from __future__ import annotations

from functools import cache

import firedrake as fd
import numpy as np
import ufl
from numpy.typing import NDArray
from pyop2 import op2

from st_solvers.mesh.lagrange import Lagrange, lagrange
from st_solvers.model import Model
from st_solvers.runtime.compat import get_assembler
from st_solvers.runtime.kernels import constants, kernel
from st_solvers.schemes.eafe.higher.tables import as_c, tables
from st_solvers.spaces import nodes_of
from st_solvers.spaces.quadrature import Rule, gauss

#: For each repair, the least and the largest share of a cell's correction that is damping, and not fitting.
SHARES = {"stable": (0.0, 1.0), "strict": (1.0, 1.0), "none": (0.0, 0.0)}


def element_kernel(element: Lagrange, rule: Rule) -> op2.Kernel:
    """Return the kernel of ``element.c`` for an element.

    Parameters
    ----------
    element : Lagrange
        The Lagrange element on the reference simplex.
    rule : Rule
        The quadrature rule at whose points the kernel takes the coefficients.
    """
    files = "geometry", "higher/moment", "higher/projection", "higher/element"
    return kernel("st_solvers.schemes.eafe", "eafe_element", as_c(tables(element, rule)), *files)


@cache
def _on_meshes(dimension: int, degree: int) -> op2.Kernel:
    return element_kernel(lagrange(dimension, degree), gauss(dimension, 2 * degree + 1))


class Transport:
    """The part of A_x that comes from K and β.

    Parameters
    ----------
    model : Model
        The equation and its coefficients.
    degree : int
        The degree of the elements, which is 2 or more.
    """

    def __init__(self, model: Model, degree: int) -> None:
        mesh = model.domain.mesh
        d = model.domain.dimension
        self._mesh = mesh
        self._nodes = nodes_of(model.domain, degree)
        rule = model.integrals.rule(degree)
        diffusion = model.diffusion_tensor
        coefficients = ufl.as_vector([*(diffusion[index] for index in np.ndindex(d, d)), *model.velocity])
        points = fd.FiniteElement("Quadrature", mesh.ufl_cell(), 2 * degree + 1, quad_scheme=rule.scheme())
        space = fd.VectorFunctionSpace(mesh, points, dim=d * d + d)
        # Testing with the quadrature element gives the coefficients at its points, times the weights.
        # Unlike `interpolate`, an assembler is set up only once.
        weighted = ufl.dot(coefficients, fd.TestFunction(space)) / fd.CellVolume(mesh) * model.integrals.dx(rule)
        self._assembler = get_assembler(weighted) if weighted.arguments() else None
        self._values = fd.Cofunction(space.dual())
        self._risk = fd.Function(fd.FunctionSpace(mesh, "DG", 0))

    def sample(self) -> bool:
        """Evaluate K and β at the present time, and return whether they are finite on this rank."""
        if self._assembler:
            self._assembler.assemble(tensor=self._values)
        return bool(np.isfinite(self._values.dat.data_ro.sum()))

    @property
    def means(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The means of the last sample of K, [own cell, axis, axis], and of β, [own cell, axis]."""
        d = self._mesh.geometric_dimension
        means = self._values.dat.data_ro[self._values.cell_node_map().values].sum(axis=1)
        return means[:, : d * d].reshape(-1, d, d), means[:, d * d :]

    @property
    def risk(self) -> NDArray[np.float64]:
        """Each own cell's highest risk since the last reset: 0 where fitting is trusted, and up to 1 where not."""
        return self._risk.dat.data_ro

    def reset_risk(self) -> None:
        """Forget the risk that earlier matrices had."""
        self._risk.zero()

    def add_to(self, matrix: fd.matrix.Matrix, repair: str) -> None:
        """Add the cells' matrices for the last sample of K and β to a matrix. This is collective.

        Parameters
        ----------
        matrix : firedrake.matrix.Matrix
            A matrix whose rows and columns are the nodes of this degree.
        repair : str
            The value of `scheme.repair`: "stable", "strict" or "none".
        """
        nodes = self._nodes.space.cell_node_map()
        coordinates = self._mesh.coordinates
        op2.par_loop(
            _on_meshes(self._mesh.geometric_dimension, self._nodes.degree),
            self._mesh.cell_set,
            matrix.M(op2.INC, (nodes, nodes)),
            self._risk.dat(op2.RW, self._risk.cell_node_map()),
            coordinates.dat(op2.READ, coordinates.cell_node_map()),
            self._values.dat(op2.READ, self._values.cell_node_map()),
            constants(np.array(SHARES[repair]), self._mesh.comm),
        )
        matrix.M.assemble()
