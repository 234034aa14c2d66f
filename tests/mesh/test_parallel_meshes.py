"""Meshes that several ranks build, refine and load are those of one rank, whatever the partitioner."""

import json
import sys

import numpy as np
import pytest
from firedrake.petsc import PETSc
from hypothesis import given
from hypothesis import strategies as some
from mpi4py import MPI
from parallel_meshes import PIPE, digest, on_a_square, refined_pipe, solved

import st_solvers as st
from st_solvers.mesh import gmsh
from st_solvers.mesh.box import block
from support import ROOT, run


@pytest.fixture(scope="module")
def on_four(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fine")
    st.write(st.solve(on_a_square()), folder)
    solved(on_a_square(mesh="simplicial"))  # One rank compiles the kernels sooner than four.
    program = ROOT / "tests" / "parallel_meshes.py"
    done = run(sys.executable, "-m", "mpi4py", program, folder / "solution.h5", ranks=4)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_ranks_refine_tetrahedra_as_petsc_does_on_one(on_four):
    whole = gmsh.simplices(gmsh.read(PIPE))
    plex = PETSc.DMPlex().createFromCellList(3, whole.cells.astype(PETSc.IntType), whole.points, comm=MPI.COMM_SELF)
    plex = plex.refine().refine()
    plex.getCoordinatesLocal()
    centres = np.array([plex.computeCellGeometryFVM(cell)[1] for cell in range(*plex.getHeightStratum(0))])
    for found, largest_share in (on_four["pipe"], refined_pipe(MPI.COMM_SELF)):
        assert found == pytest.approx(digest(centres), abs=1e-7)
        assert largest_share < 1.1


@pytest.mark.parametrize("partitioner", ["parmetis", "ptscotch"])
def test_time_groups_and_simplices_give_the_serial_answer_with_each_partitioner(partitioner, on_four):
    if partitioner not in on_four:
        pytest.skip(f"this PETSc has no {partitioner}")
    assert on_four[partitioner] == pytest.approx(solved(on_a_square()), abs=1e-9)
    assert on_four[f"{partitioner} on simplices"] == pytest.approx(solved(on_a_square(mesh="simplicial")), abs=1e-9)


def test_a_mesh_in_a_checkpoint_gives_the_serial_answer(on_four):
    assert on_four["checkpoint"] == pytest.approx(solved(on_a_square()), abs=1e-9)


def test_ranks_share_the_stored_flow_that_chooses_the_diagonal(on_four):
    assert on_four["diagonals"] == [[1, -1]] * 4


@given(some.lists(some.integers(1, 9), min_size=1, max_size=3), some.integers(1, 40))
def test_the_blocks_of_a_box_cover_it_once(counts, ranks):
    covered = np.zeros(counts, int)
    for rank in range(ranks):
        covered[tuple(map(slice, *block(np.array(counts), rank, ranks)))] += 1
    assert (covered == 1).all()


@pytest.mark.parametrize("ranks", [3, 24, 1000, 16384])
def test_the_blocks_of_a_large_box_are_even(ranks):
    sizes = [np.ptp(block(np.full(3, 1000), rank, ranks), axis=0).prod() for rank in range(0, ranks, 1 + ranks // 200)]
    assert max(sizes) < 1.1 * 1000**3 / ranks
