"""Slabs and mesh files that are too large for PETSc's indices, for hypre's, or for one node."""

from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI

import st_solvers as st
from st_solvers.driver import indices, memory
from st_solvers.mesh import MeshSource
from st_solvers.runtime.time_communicator import TimeCommunicator
from support import problem

WORLD = MPI.COMM_WORLD


def sized(cells, layers, preset="amg", **scheme):
    given = problem(2, cells=cells, layers=layers, diffusion=1, scheme={"method": "eafe", **scheme})
    return replace(given, solver=st.Solver(preset)), MeshSource(given, WORLD).size()


@pytest.fixture(autouse=True)
def narrow(monkeypatch):
    monkeypatch.setattr(indices, "MOST_INDEX", 2**31 - 1)


def test_simplices_are_counted_on_each_rank_and_over_all():
    """A layer has 600,000 tetrahedra, with 12 links and 4.3 points each, and only 100,000 unknowns."""
    given, size = sized(316, 1000, mesh="simplicial")
    indices.require_indices(given, size, 250, 1)
    with pytest.raises(st.InputError, match=r"239,654,400 space-time simplices overflow.*more ranks in space"):
        indices.require_indices(given, size, 400, 1)
    indices.require_indices(given, size, 400, 2)
    with pytest.raises(st.InputError, match="indices: take fewer cells"):
        indices.require_indices(given, size, 1000, 64)
    indices.require_indices(*sized(316, 1000), 1000, 1)


def test_slabs_of_simplices_are_chosen_within_the_indices(monkeypatch):
    monkeypatch.setattr(memory, "available", lambda _: 1e15)
    assert memory.slab_layers(*sized(316, 1000, mesh="simplicial"), TimeCommunicator(WORLD)) == 250


def test_with_wide_indices_a_rank_still_has_no_more_entries_than_hypre_can_count(monkeypatch):
    monkeypatch.setattr(indices, "MOST_INDEX", np.iinfo(np.int64).max)
    given, size = sized(1000, 3000)
    assert [indices.can_number(given, size, 3000, ranks, 1) for ranks in (8, 64)] == [False, True]


def test_a_gmsh_file_is_held_against_the_node_that_reads_it(tmp_path, monkeypatch):
    with open(tmp_path / "large.msh", "wb") as file:
        file.truncate(2 * 10**8)
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "1000")
    monkeypatch.setattr(memory, "available", lambda _: 1e15)
    with pytest.raises(st.InputError, match=r"mesh\.file: the first rank .* its node has 1\.05 GB.*checkpoint"):
        st.solve(problem(mesh=st.MeshFile(tmp_path / "large.msh"), diffusion=1))


def test_a_sweep_that_fits_is_still_cut_if_storing_it_whole_would_not(monkeypatch):
    """This run was measured at 0.78 GB in its solve, and at 2.14 GB in its output."""
    monkeypatch.setattr(memory, "available", lambda _: 2.1e9)
    assert memory.slab_layers(*sized(256, 256, "sweep"), TimeCommunicator(WORLD)) == 128
