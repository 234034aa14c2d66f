"""Each private interface of Firedrake that we use, and the list of functions that spares a checkpoint three of them."""

import json
import sys

import firedrake as fd
import h5py
import numpy as np
import pytest

from st_solvers.mesh import checkpoint
from st_solvers.runtime import compat, quick_checkpoint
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


@pytest.mark.parametrize("make", [fd.UnitSquareMesh, fd.PeriodicUnitSquareMesh])
def test_a_series_is_stored_as_firedrake_stores_it_but_without_zeros_first(make, tmp_path, monkeypatch):
    monkeypatch.setattr(quick_checkpoint, "CHUNK_VALUES", 5)
    square = make(3, 4, name="square")
    prisms = fd.ExtrudedMesh(square, 2, name="prisms")
    files = {
        "ours": quick_checkpoint.QuickCheckpointFile(str(tmp_path / "ours.h5"), square.comm),
        "theirs": fd.CheckpointFile(str(tmp_path / "theirs.h5"), "w"),
    }
    sets = {name: {} for name in files}
    for name, file in files.items():
        with file:
            for index in range(3):
                u = fd.Function(fd.FunctionSpace(square, "CG", 2), name="u")
                file.save_function(u.interpolate(index + fd.SpatialCoordinate(square)[0]), idx=index)
                file.save_function(fd.Function(square.coordinates, name="position"), idx=index)
            file.save_function(fd.Function(fd.FunctionSpace(prisms, "CG", 1), name="whole").assign(7))
        stored = h5py.File(tmp_path / f"{name}.h5")
        stored.visititems(sets[name].__setitem__)

    assert sets["ours"].keys() == sets["theirs"].keys()
    filled = set()
    for path, ours in sets["ours"].items():
        if isinstance(ours, h5py.Dataset):
            assert np.array_equal(ours, sets["theirs"][path])
            assert dict(ours.attrs) == dict(sets["theirs"][path].attrs)
            if (
                ours.id.get_create_plist().get_fill_time() != h5py.h5d.FILL_TIME_NEVER
                and ours.size > 3
                and "Face Sets" not in path
            ):
                filled.add(path)
    assert not filled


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


QUICK = """
import firedrake as fd
import numpy as np
from firedrake.cython import dmcommon
from st_solvers.mesh.assembly import mesh_of, original_cells, plex_of
from st_solvers.mesh.box import box_part

def labelled(plex, label):
    return plex.getStratumIS(label, 1).indices if plex.getStratumSize(label, 1) else []

world = fd.COMM_WORLD
for d in (1, 2, 3):
    part = box_part([np.linspace(0, 1, 5) ** 2] * d, [1, -1, 1][:d], (), world.rank, world.size)
    ours = mesh_of(part, world)
    theirs = fd.Mesh(plex_of(part, world), distribution_parameters={"partition": False}, reorder=d > 1)
    plex = ours.topology_dm
    options = fd.PETSc.Options("check_")
    for check in ("symmetry", "skeleton", "faces", "pointsf", "interface_cones"):
        options[f"dm_plex_check_{check}"] = True
    plex.setOptionsPrefix("check_")
    plex.setFromOptions()
    for label in ("exterior_facets", "interior_facets", "Face Sets", "pyop2_core", "pyop2_owned", "pyop2_ghost"):
        found, expected = (labelled(each.topology_dm, label) for each in (ours, theirs))
        assert np.array_equal(found, expected), label
    assert np.array_equal(ours._entity_classes, theirs._entity_classes)
    assert np.array_equal(*(np.sort(each.cell_closure) for each in (ours, theirs)))
    assert np.array_equal(ours.entity_orientations, dmcommon.entity_orientations(ours.topology, ours.cell_closure))
    corners = ours.coordinates.dat.data_ro_with_halos[ours.coordinates.cell_node_map().values]
    assert np.allclose(corners.mean(axis=1).reshape(-1, d), part.corners[original_cells(ours)].mean(axis=1))
"""


@pytest.mark.parametrize("ranks", [1, 3])
def test_a_quick_mesh_has_the_labels_the_cells_and_the_orientations_of_firedrakes(ranks):
    done = run(sys.executable, "-m", "mpi4py", "-c", QUICK, ranks=ranks)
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
