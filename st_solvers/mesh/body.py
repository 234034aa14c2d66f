"""What a round body adds to its cross-section: the weight 2πr or 4πr² in every integral."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from st_solvers.problem.mesh_tables import COORDINATES


class Body(NamedTuple):
    """The body that a mesh stands for. Its methods take arrays and UFL alike.

    Attributes
    ----------
    power : int
        The power of the radius in the weight: 0 in Cartesian coordinates, 1 in a cylinder, and 2 in a sphere.
    """

    power: int = 0

    @classmethod
    def of(cls, coordinates: str) -> Body:
        """Return the body for a value of ``mesh.coordinates``.

        Parameters
        ----------
        coordinates : {"cartesian", "cylindrical", "spherical"}
            The system of coordinates.
        """
        return cls(COORDINATES[coordinates][0])

    def weight(self, radius: Any) -> Any:
        """Return the weight at some points.

        Parameters
        ----------
        radius : array_like or ufl.core.expr.Expr
            Their first coordinate.
        """
        return 2 * math.pi * self.power * radius**self.power if self.power else 1.0

    def corner_weight(self, radius: Any, to_centre: Any, dimension: int) -> Any:
        """Return ∫ w φ / ∫ φ for the basis function φ of a simplex's corner.

        The vertex rule takes this in place of the weight itself. It then gives the body its exact volume, and a vertex
        on the axis a share of that.

        Parameters
        ----------
        radius : array_like or ufl.core.expr.Expr
            The corner's first coordinate.
        to_centre : array_like or ufl.core.expr.Expr
            That of the simplex's centre, less `radius`.
        dimension : int
            The dimension of the simplex.
        """
        mean = self.weight(radius + to_centre * ((dimension + 1) / (dimension + 2)))
        return mean + 8 * math.pi / 9 * to_centre**2 if self.power == 2 and dimension else mean

    def lumps(self, corners: NDArray[np.float64], sizes: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return ∫ w φ over some simplices for each corner's basis function: [simplex, corner].

        Parameters
        ----------
        corners : numpy.ndarray
            The coordinates: [simplex, corner, axis].
        sizes : numpy.ndarray
            The plain size of each simplex.
        """
        radii = corners[..., 0]
        shares = sizes[:, None] / radii.shape[1]
        if not self.power:
            return np.broadcast_to(shares, radii.shape)
        return shares * self.corner_weight(radii, radii.mean(axis=1, keepdims=True) - radii, radii.shape[1] - 1)
