import itertools

import firedrake as fd
import numpy as np
import pytest

from st_solvers.spaces import quadrature


@pytest.mark.parametrize(("dimension", "degree"), [(d, degree) for d in (1, 2, 3) for degree in range(6)] + [(2, 6)])
def test_a_rule_does_not_depend_on_the_order_of_the_corners(dimension, degree):
    points, weights = quadrature.gauss(dimension, degree)
    barycentric = np.column_stack([1 - points.sum(axis=1), points])
    slopes = itertools.permutations([0.3, -2, 1.7, 4][: dimension + 1])
    assert np.ptp([weights @ np.exp(barycentric @ slope) for slope in slopes]) < 1e-12


@pytest.mark.parametrize("in_time", [False, True], ids=["simplices", "prisms"])
def test_nearly_equal_rules_do_not_share_a_kernel(in_time):
    """The points differ in the tenth digit, as those of `lumping` do, and lie on either side of a jump."""
    rules = [quadrature.Rule(np.array([[0.5 + shift]]), np.ones(1)) for shift in (-1e-10, 1e-10)]
    line = fd.UnitIntervalMesh(1)
    mesh = fd.ExtrudedMesh(line, 1) if in_time else line
    step = fd.conditional(fd.SpatialCoordinate(mesh)[int(in_time)] > 0.5, 1.0, 0.0)
    forms = [step * (rules[0].dx(mesh, rule) if in_time else rule.dx(mesh)) for rule in rules]
    assert forms[0].signature() != forms[1].signature()
    assert sorted(map(fd.assemble, forms)) == pytest.approx([0, 1])


def test_the_key_of_a_rule_holds_every_digit_and_nothing_else():
    def key(point, weight):
        scheme = quadrature.Rule(np.array([[point]]), np.array([weight])).scheme()
        return repr(scheme), hash(scheme)

    assert key(0.5, 1.0) == key(0.5, 1.0)
    keys = [key(0.5, 1.0), key(np.nextafter(0.5, 1), 1.0), key(0.5, np.nextafter(1, 2))]
    assert [len(set(each)) for each in zip(*keys, strict=True)] == [3, 3]
