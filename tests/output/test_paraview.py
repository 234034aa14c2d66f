"""The file for ParaView, as VTK's own reader and cells see it."""

import sys
from dataclasses import replace

import h5py
import numpy as np
import pytest
from vtkmodules import vtkCommonDataModel as data_model
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonCore import reference
from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter

import st_solvers as st
from st_solvers.output.vtk_cells import lattice
from support import EXAMPLES, dirichlet, example, problem, read_grids, read_series, run


@pytest.mark.parametrize("degree", [1, 2, 3, 4, 5])
@pytest.mark.parametrize(("dimension", "name"), [(1, "Curve"), (2, "Triangle"), (3, "Tetra")])
def test_the_points_of_a_cell_are_in_the_order_of_vtk(dimension, name, degree):
    ours = lattice(dimension, degree)
    cell = getattr(data_model, f"vtkLagrange{name}")()
    cell.GetPointIds().SetNumberOfIds(len(ours))
    cell.GetPoints().SetNumberOfPoints(len(ours))
    cell.Initialize()
    assert ours[:, 1:] / degree == pytest.approx(np.reshape(cell.GetParametricCoords(), (-1, 3))[:, :dimension])


def inside(grid, place):
    """The place of some parametric coordinates in each cell, and the value that VTK interpolates there."""
    values = vtk_to_numpy(grid.GetPointData().GetScalars())
    for index in range(grid.GetNumberOfCells()):
        cell = grid.GetCell(index)
        point, weights = [0.0] * 3, [0.0] * cell.GetNumberOfPoints()
        cell.EvaluateLocation(reference(0), place, point, weights)
        yield point, np.dot(weights, values[[cell.GetPointId(k) for k in range(len(weights))]])


@pytest.mark.parametrize(("dimension", "degree"), [(1, 1), (1, 4), (2, 1), (2, 3), (3, 1), (3, 2), (3, 4)])
def test_vtk_interpolates_a_polynomial_of_the_degree_exactly(dimension, degree, tmp_path):
    slopes = [1, -0.5, 0.3][:dimension]
    u = f"({' + '.join(f'{slope} * {axis}' for slope, axis in zip(slopes, 'xyz', strict=False))})^{degree}"
    given = problem(dimension, cells=2, layers=1, diffusion=1, initial=u, scheme={"method": "eafe", "degree": degree})
    st.write(st.solve(replace(given, output=st.Output(times=[0], estimate=False))), tmp_path)
    ((time, (grid,)),) = read_grids(tmp_path)
    points, values = map(np.array, zip(*inside(grid, [0.13, 0.29, 0.41]), strict=True))
    assert (time, len(values)) == (0, [2, 8, 48][dimension - 1])
    assert values == pytest.approx((points[:, :dimension] @ slopes) ** degree, abs=1e-12)


def sizes(grid, name):
    measure = vtkCellSizeFilter()
    measure.SetInputData(grid)
    measure.Update()
    return vtk_to_numpy(measure.GetOutput().GetCellData().GetArray(name))


def test_no_tetrahedron_is_inside_out(tmp_path):
    st.write(st.solve(problem(3, cells=2, layers=1, diffusion=1)), tmp_path)
    _, (grid,) = next(read_grids(tmp_path))
    assert sizes(grid, "Volume") == pytest.approx([1 / 48] * 48)


def test_a_periodic_square_is_whole_and_has_one_value_on_both_sides_of_a_seam(tmp_path):
    mesh = st.Box([[0, 1], [0, 2]], [4, 3], periodic=["x", "y"])
    st.write(st.solve(problem(mesh=mesh, layers=2, diffusion=0.1, initial="sin(2*pi*x + 1) + cos(pi*y)")), tmp_path)
    *_, (_, (grid,)) = read_grids(tmp_path)
    assert (grid.GetNumberOfPoints(), sizes(grid, "Area")) == (20, pytest.approx([1 / 12] * 24))
    u = read_series(tmp_path)[1]
    assert all(value == u[x % 1, y % 2, 0] for (x, y, _), value in u.items())


def test_a_fixed_mesh_is_stored_once(tmp_path):
    st.write(st.solve(example("heat2d", 4)), tmp_path)
    with h5py.File(tmp_path / "solution.vtkhdf") as file:
        shapes = [file["VTKHDF"][name].shape for name in ("Points", "Types", "PointData/u")]
    assert shapes == [(25, 3), (32,), (5 * 25,)]


def test_the_xml_files_have_the_same_fields_and_each_format_replaces_the_other(tmp_path):
    given = problem(2, cells=3, layers=2, diffusion=1, source="x", boundary=[dirichlet("t * y")])
    st.write(st.solve(given), tmp_path)
    expected = read_series(tmp_path)
    st.write(st.solve(replace(given, output=replace(given.output, paraview="pvd"))), tmp_path)
    assert read_series(tmp_path / "solution.pvd") == {time: pytest.approx(u) for time, u in expected.items()}
    assert not (tmp_path / "solution.vtkhdf").exists()
    st.write(st.solve(given), tmp_path)
    assert sorted(path.suffix for path in tmp_path.glob("solution*")) == [".h5", ".png", ".vtkhdf"]


def test_the_files_do_not_grow_in_number_with_the_ranks(tmp_path):
    small = ["--set", "mesh.cells=1", "--set", "time.layers=2", "--set", "output.estimate=false"]
    found = []
    for ranks in (1, 3):  # One of the three has no cell.
        words = ("solve", EXAMPLES / "heat2d.toml", *small, "--output", folder := tmp_path / str(ranks))
        done = run(sys.executable, "-m", "st_solvers", *words, "--set", "boundary[0].value=x+t", ranks=ranks)
        assert done.returncode == 0, done.stderr
        found.append((sorted(path.name for path in folder.rglob("*")), read_series(folder)))
    assert found[0] == found[1]
