import firedrake as fd
import numpy as np
import pytest

import st_solvers as st
from st_solvers.mesh import WALL
from support import dirichlet, discretized, problem


def domain_of(given):
    return discretized(given).space.domain


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_a_box_has_its_bounds_and_is_cut_along_the_main_diagonal(dimension):
    box = [[-1, 2], [0.1, 0.3], [5, 6]][:dimension]
    cells = [3, 2, 4][:dimension]
    domain = domain_of(problem(mesh=st.Box(box, cells), diffusion=1))
    assert np.column_stack([domain.low, domain.high]).tolist() == box
    for corners in domain.corners:
        assert corners.min(axis=0).tolist() in corners.tolist()
        assert corners.max(axis=0).tolist() in corners.tolist()
        assert np.ptp(corners, axis=0) == pytest.approx(np.ptp(box, axis=1) / cells)


def test_where_picks_facets_by_their_centres_and_the_later_entry_holds():
    boundary = [dirichlet(on=["xmin", "ymin"]), {"on": "ymin", "where": "x > 0.6", "type": "flux"}]
    facets = domain_of(problem(mesh=st.Box([[0, 1]] * 2, 4, fit=False), diffusion=1, boundary=boundary)).facets
    assert sorted(facets.centres[facets.entry == 1].tolist()) == [[0.625, 0], [0.875, 0]]
    assert [(facets.entry == entry).sum() for entry in (0, WALL)] == [6, 8]


def test_where_may_compare_for_equality():
    boundary = [{"where": "z == 0.1", "type": "flux"}]
    domain = domain_of(problem(mesh=st.Box([[0.1, 0.7]] * 3, 3), diffusion=1, boundary=boundary))
    assert (domain.facets.entry == 0).sum() == 18


def test_an_entry_that_selects_nothing_is_refused():
    with pytest.raises(st.InputError, match=r"boundary\[0\]: it selects no facet"):
        st.solve(problem(diffusion=1, boundary=[{"where": "x > 2", "type": "flux"}]))


def test_an_unknown_marker_is_refused_with_those_that_exist():
    with pytest.raises(st.InputError, match=r"no boundary 7\..*1, 2, 3, 4, all"):
        st.solve(problem(mesh=fd.UnitSquareMesh(2, 2), diffusion=1, boundary=[dirichlet(on=7)]))


@pytest.mark.parametrize(
    ("make", "told"),
    [
        (lambda: fd.UnitSquareMesh(2, 2, quadrilateral=True), "quadrilateral"),
        (lambda: fd.ExtrudedMesh(fd.UnitIntervalMesh(2), 2), "extruded"),
        (lambda: fd.UnitIcosahedralSphereMesh(0), "surface"),
    ],
)
def test_unfit_meshes_are_refused(make, told):
    with pytest.raises(st.InputError, match=told):
        st.solve(problem(mesh=make(), diffusion=1))


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_a_slabs_nodes_are_columns_over_the_spatial_nodes(dimension):
    space = discretized(problem(dimension, cells=2, layers=3, end=6, diffusion=1)).space
    layout = space.layout
    coordinates = fd.SpatialCoordinate(space.mesh.firedrake)
    *x, t = (layout.columns(fd.Function(layout.function_space).interpolate(y).dat.data) for y in coordinates)
    assert np.allclose(np.stack(x, axis=-1), space.nodes.points[:, None])
    assert np.allclose(t, [0, 2, 4, 6])
