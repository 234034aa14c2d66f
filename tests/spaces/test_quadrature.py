import itertools

import numpy as np
import pytest

from st_solvers.spaces import quadrature


@pytest.mark.parametrize(("dimension", "degree"), [(d, degree) for d in (1, 2, 3) for degree in range(6)] + [(2, 6)])
def test_a_rule_does_not_depend_on_the_order_of_the_corners(dimension, degree):
    points, weights = quadrature.gauss(dimension, degree)
    barycentric = np.column_stack([1 - points.sum(axis=1), points])
    slopes = itertools.permutations([0.3, -2, 1.7, 4][: dimension + 1])
    assert np.ptp([weights @ np.exp(barycentric @ slope) for slope in slopes]) < 1e-12
