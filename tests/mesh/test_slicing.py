"""A cut through the simplices of a box is the box of one dimension less, once."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, strategies

from st_solvers.mesh.slicing import Slicer
from support import jittered


@cache
def simplices(dimension, amount):
    coordinates = jittered(dimension, 4, amount).coordinates
    return coordinates.dat.data_ro[coordinates.cell_node_map().values]


@given(
    strategies.sampled_from([2, 3]),
    strategies.sampled_from([0, 0.2]),
    strategies.floats(0, 1) | strategies.sampled_from([0.25, 0.5, 0.5 + 1e-12, 0.5 - 1e-10]),
)
def test_the_pieces_tile_the_box_at_that_time(dimension, amount, time):
    corners = simplices(dimension, amount)
    cut = Slicer(corners, 1)(time)
    assert cut.sizes.sum() == pytest.approx(1)
    assert cut.sizes @ cut.corners.mean(axis=1) == pytest.approx(0.5)
    places = cut.barycentric @ corners[cut.parents]
    assert np.allclose(places[..., :-1], cut.corners)
    assert np.allclose(places[..., -1], time)
