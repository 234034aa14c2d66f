"""Lagrange elements on the reference simplex, in any dimension, as arrays."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache, cached_property
from itertools import product

import FIAT
import firedrake as fd
import numpy as np
from finat.element_factory import create_element
from numpy.typing import ArrayLike, NDArray

from st_solvers.mesh.reference import facet_corners

#: The exponents of a monomial, one for each axis.
Powers = tuple[int, ...]


def monomials(dimension: int, degree: int) -> list[Powers]:
    """Return the exponents of all monomials up to a degree, in the order of their degrees.

    Parameters
    ----------
    dimension : int
        The number of variables.
    degree : int
        The highest total degree.
    """
    return sorted((powers for powers in product(range(degree + 1), repeat=dimension) if sum(powers) <= degree), key=sum)


def integrals(first: Sequence[Powers], second: Sequence[Powers]) -> NDArray[np.float64]:
    """Return the matrix of the integrals of products of two monomials over the reference simplex.

    Parameters
    ----------
    first, second : sequence of tuple of int
        The exponents of the monomials of the rows, and of the columns.
    """

    def integral(powers: list[int]) -> float:
        return math.prod(map(math.factorial, powers)) / math.factorial(sum(powers) + len(powers))

    pairs = [integral([a + b for a, b in zip(left, right, strict=True)]) for left, right in product(first, second)]
    return np.reshape(pairs, (len(first), len(second)))


class Lagrange:
    """The basis of polynomials that are 1 at one node and 0 at the others.

    Parameters
    ----------
    nodes : array_like
        The nodes on the reference simplex: [node, axis].
    degree : int
        The total degree. There must be as many nodes as monomials up to it.

    Attributes
    ----------
    dimension : int
        The dimension of the simplex.
    powers : list of tuple of int
        The exponents of the monomials.
    coefficients : numpy.ndarray
        The basis in terms of the monomials: [monomial, basis function].
    barycentric : numpy.ndarray
        The barycentric coordinates of the nodes: [node, corner].
    """

    def __init__(self, nodes: ArrayLike, degree: int) -> None:
        self.nodes = np.array(nodes, dtype=float)
        self.degree = degree
        self.dimension: int = self.nodes.shape[1]
        self.powers = monomials(self.dimension, degree)
        self.coefficients: NDArray[np.float64] = np.linalg.inv(self._monomials(self.nodes))
        weights = np.column_stack([1 - self.nodes.sum(axis=1), self.nodes])
        self.barycentric: NDArray[np.float64] = np.where(abs(weights) < 1e-12, 0, weights)

    @cached_property
    def derivatives(self) -> NDArray[np.float64]:
        """The coefficients of the partial derivatives: [axis, monomial, basis function]."""
        result = np.zeros((self.dimension, *self.coefficients.shape))
        for powers, row in zip(self.powers, self.coefficients, strict=True):
            for axis in np.flatnonzero(powers):
                lower = tuple(power - (index == axis) for index, power in enumerate(powers))
                result[axis, self.powers.index(lower)] = powers[axis] * row
        return result

    @cached_property
    def mass(self) -> NDArray[np.float64]:
        """The mass matrix of a simplex of volume 1: the mean of each product of two basis functions."""
        products = self.coefficients.T @ integrals(self.powers, self.powers) @ self.coefficients
        return math.factorial(self.dimension) * products

    @cached_property
    def on_facets(self) -> NDArray[np.intp]:
        """The numbers of the nodes on each facet, as [facet, node], in Firedrake's order of facets."""
        inside = (self.barycentric[:, corners].sum(axis=1) for corners in facet_corners(self.dimension))
        return np.array([np.flatnonzero(share > 1 - 1e-9) for share in inside])

    def values(self, points: ArrayLike) -> NDArray[np.float64]:
        """Return the values of the basis functions, as […, basis function].

        Parameters
        ----------
        points : array_like
            Points on the reference simplex: […, axis].
        """
        return self._monomials(points) @ self.coefficients

    def gradients(self, points: ArrayLike) -> NDArray[np.float64]:
        """Return the gradients of the basis functions, as [axis, point, basis function].

        Parameters
        ----------
        points : array_like
            Points on the reference simplex: [point, axis].
        """
        return self._monomials(points) @ self.derivatives

    def above(self, degree: int) -> NDArray[np.float64]:
        """Return the matrix that removes from a polynomial its L² projection onto the lower degrees.

        It acts on the coefficients of the monomials.

        Parameters
        ----------
        degree : int
            The result is orthogonal to all polynomials up to this degree.
        """
        low = [powers for powers in self.powers if sum(powers) <= degree]
        result = np.eye(len(self.powers))
        result[: len(low)] -= np.linalg.solve(integrals(low, low), integrals(low, self.powers))
        return result

    def _monomials(self, points: ArrayLike) -> NDArray[np.float64]:
        points = np.asarray(points, dtype=float)
        return np.stack([(points**powers).prod(axis=-1) for powers in self.powers], axis=-1)


def fiat_element(space: fd.FunctionSpace) -> FIAT.FiniteElement:
    """Return the FIAT element of one component of a function space.

    Parameters
    ----------
    space : firedrake.FunctionSpace
        A space of scalars, vectors or tensors.
    """
    element = space.ufl_element()
    return create_element(element.sub_elements[0] if space.value_shape else element).fiat_equivalent


@cache
def lagrange(dimension: int, degree: int) -> Lagrange:
    """Return Firedrake's continuous element, whose nodes on an edge are the Gauss–Lobatto points.

    Parameters
    ----------
    dimension : int
        The dimension of the simplex.
    degree : int
        The polynomial degree.
    """
    element = FIAT.GaussLobattoLegendre(FIAT.ufc_simplex(dimension), degree)
    return Lagrange([next(iter(node.get_point_dict())) for node in element.dual_basis()], degree)
