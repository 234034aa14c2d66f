import firedrake as fd
import pytest

from st_solvers.mesh import WALL
from st_solvers.spaces import Sides, quadrature
from support import discretized, jittered, problem


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_side_integrals_equal_firedrakes_on_a_sheared_mesh(dimension):
    mesh = jittered(dimension, 3)
    points = mesh.coordinates.dat.data.reshape(-1, dimension)
    points[:, 0] = 2 * points[:, 0] + 0.3 * points[:, -1] + 1
    boundary = [{"on": 2, "type": "flux"}]
    discretization = discretized(problem(mesh=mesh, end=2, layers=3, diffusion=1, boundary=boundary), mesh.comm)
    model = discretization.model
    x = fd.SpatialCoordinate(mesh)
    rule = quadrature.gauss(dimension - 1, 3)
    flux = fd.dot(x, x) * x
    expected = fd.assemble(fd.dot(flux, fd.FacetNormal(mesh)) * fd.ds(2) + 5 * fd.ds(mesh))
    expected -= fd.assemble(5 * fd.ds(2, domain=mesh))

    flat = model.integrals.sides.integral({0: fd.dot(flux, model.integrals.sides.normal), WALL: 5}, 1, rule)
    assert fd.assemble(flat) == pytest.approx(expected, rel=1e-12)

    cells = discretization.cells.on(discretization.space)
    sides = Sides(model.domain, cells.mesh, cells.lift)
    integrands = {0: fd.dot(cells.lift(flux), sides.normal), WALL: 5}
    extruded = sides.integral(integrands, cells.lift(model.variables.t**2), rule, quadrature.gauss(1, 2))
    assert fd.assemble(extruded) == pytest.approx(expected * 8 / 3, rel=1e-12)
