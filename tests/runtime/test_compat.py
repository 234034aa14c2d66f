"""Each private interface of Firedrake that we use, and the list of functions that spares a checkpoint three of them."""

import json
import sys

import firedrake as fd
import numpy as np
import pytest

from st_solvers.mesh import checkpoint
from st_solvers.runtime import compat
from support import run


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """A checkpoint with functions on an interval and on its extrusion, and the list that saving them made."""
    path = str(tmp_path_factory.mktemp("compat") / "saved.h5")
    line = fd.UnitIntervalMesh(3, name="line")
    strip = fd.ExtrudedMesh(line, 2, name="strip")
    listed = {}
    with fd.CheckpointFile(path, "w") as file:
        for mesh, name, index in [(line, "u", 0), (line, "u", 1), (line, "k", None), (strip, "whole", None)]:
            checkpoint.save_function(file, listed, fd.Function(fd.FunctionSpace(mesh, "CG", 1), name=name), idx=index)
    return path, listed


def test_the_stored_meshes_are_listed_with_their_topologies(saved):
    with fd.CheckpointFile(saved[0], "r") as file:
        strip = file.load_mesh("strip")
        line = compat.base_mesh(strip)
        assert compat.stored_meshes(file) == {"line": line.topology.name, "strip": strip.topology.name}


def test_an_extruded_topology_is_recognized(saved):
    with fd.CheckpointFile(saved[0], "r") as file:
        found = {mesh: compat.is_stored_extruded(file, each) for mesh, each in compat.stored_meshes(file).items()}
    assert found == {"line": False, "strip": True}


def test_the_stored_functions_are_listed(saved):
    with fd.CheckpointFile(saved[0], "r") as file:
        assert sorted(compat.stored_functions(file, compat.stored_meshes(file)["line"], "line")) == ["k", "u"]


def test_the_catalogue_takes_our_own_list_where_a_file_has_one(saved, tmp_path):
    path, listed = saved
    assert listed == {"line": ["u", "k"]}
    with fd.CheckpointFile(path, "r") as file:
        assert {mesh: sorted(names) for mesh, names in checkpoint.catalogue(file).items()} == {"line": ["k", "u"]}

    # This file has no mesh at all, so only the list can be the source.
    with fd.CheckpointFile(str(tmp_path / "listed.h5"), "w") as file:
        text = np.frombuffer(json.dumps({"format": 1, "functions": listed}).encode(), np.uint8)
        file.h5pyfile.create_dataset(checkpoint.NOTES, data=text)
        assert checkpoint.catalogue(file) == listed


def test_a_loaded_extruded_mesh_knows_its_base(saved):
    with fd.CheckpointFile(saved[0], "r") as file:
        base = compat.base_mesh(file.load_mesh("strip"))
    assert (base.name, base.num_cells(), base.extruded) == ("line", 3, False)


def test_a_mesh_made_from_coordinates_is_saved_with_the_base_that_it_is_given(tmp_path):
    line = fd.UnitIntervalMesh(3, name="line")
    bent = fd.Mesh(fd.Function(fd.ExtrudedMesh(line, 2).coordinates), name="bent")
    compat.set_base_mesh(bent, line)
    with fd.CheckpointFile(str(tmp_path / "bent.h5"), "w") as file:
        file.save_mesh(bent)
    with fd.CheckpointFile(str(tmp_path / "bent.h5"), "r") as file:
        assert compat.base_mesh(file.load_mesh("bent")).name == "line"


DISTRIBUTE = """
import numpy as np
from mpi4py import MPI
from st_solvers.mesh.plex import original_points, shared_out
from st_solvers.runtime import compat

world = MPI.COMM_WORLD
cells = np.array([[4, 5], [0, 1], [2, 3], [1, 2], [3, 4]])
whole = (cells, np.arange(6.0)[:, None]) if world.rank == 0 else None
mesh = shared_out(whole, 1, 2 + world.rank, world)
assert compat.sfBC(mesh) is not None
original = original_points(mesh)[mesh.cell_closure[:, -1]]
assert sorted(original) == [[0, 1], [2, 3, 4]][world.rank]
corners = mesh.coordinates.dat.data_ro_with_halos[mesh.coordinates.cell_node_map().values]
assert np.array_equal(np.sort(corners.reshape(-1, 2)), cells[original])
"""


def test_the_star_forest_tells_where_each_cell_came_from():
    done = run(sys.executable, "-m", "mpi4py", "-c", DISTRIBUTE, ranks=2)
    assert done.returncode == 0, done.stderr


def test_an_assembler_follows_its_coefficients_and_can_add_to_a_vector():
    space = fd.FunctionSpace(fd.UnitIntervalMesh(4), "DG", 0)
    density = fd.Constant(1)
    form = density * fd.TestFunction(space) * fd.dx
    vector = compat.get_assembler(form).assemble()
    assert vector.dat.data_ro == pytest.approx(0.25)
    adding = compat.get_assembler(form, needs_zeroing=False)
    density.assign(2)
    adding.assemble(tensor=vector)
    assert vector.dat.data_ro == pytest.approx(0.75)


def test_a_kernel_that_only_some_ranks_find_counts_as_missing(tmp_path):
    program = """
import sys
from mpi4py import MPI
import firedrake
from pyop2 import caching
from pyop2.compilation import CompilerDiskAccess
from st_solvers.runtime import compat

world = MPI.COMM_WORLD
compat._own_cache_entry = lambda comm, cache, key: "found" if comm.rank or key == "all" else caching.CACHE_MISS
cache = CompilerDiskAccess(sys.argv[1], extension=".so")
assert caching.get_cache_entry(world, cache, "some") is caching.CACHE_MISS
assert caching.get_cache_entry(world, cache, "all") == "found"
"""
    done = run(sys.executable, "-c", program, tmp_path, ranks=2)
    assert done.returncode == 0, done.stderr
