"""The memory that a parloop over our arrays takes."""

import gc
import os
import weakref
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI
from pyop2 import op2

from st_solvers.runtime.kernels import Index, UnversionedDat, dat

INCREMENT = op2.Kernel("void increment(double *value) { value[0] += 1; }", "increment")


@pytest.fixture(autouse=True)
def no_garbage_collection():
    gc.collect()
    gc.disable()
    yield
    gc.enable()


def allocated_bytes():
    return int(Path("/proc/self/statm").read_text().split()[0]) * os.sysconf("SC_PAGE_SIZE")


@pytest.mark.parametrize(("kind", "copies"), [(UnversionedDat, 0), (op2.Dat, 1)])
def test_writing_to_a_dat_allocates_no_second_array(kind, copies):
    """PyOP2's own Dat is tried too, to show that ours is still needed."""

    def growth(size):
        values = np.zeros((size, 1))
        elements = op2.Set(size, comm=MPI.COMM_WORLD)
        wrapped = kind(elements, values, values.dtype)
        before = allocated_bytes()
        op2.par_loop(INCREMENT, elements, wrapped(op2.RW))
        grown = allocated_bytes() - before
        assert values.min() == 1
        return grown / values.nbytes

    growth(1)  # This compiles the kernel.
    # The array is so large that malloc is unlikely to have room for another without asking the system.
    assert growth(30_000_000) == pytest.approx(copies, abs=0.1)


def test_the_arrays_of_a_parloop_are_freed_without_a_garbage_collection():
    """If PyOP2 put a Dat or a Map in a reference cycle, each slab's arrays would outlive it."""

    def loop():
        values = np.zeros((4, 1))
        targets = np.array([[3], [1]], Index)
        elements = op2.Set(4, comm=MPI.COMM_WORLD)
        wrapped = dat(values, MPI.COMM_WORLD, elements)
        links = op2.Map(op2.Set(2, comm=MPI.COMM_WORLD), elements, 1, targets)
        op2.par_loop(INCREMENT, links.iterset, wrapped(op2.INC, links))
        assert values.ravel().tolist() == [0, 1, 0, 1]
        assert np.shares_memory(links.values, targets)
        return weakref.ref(values), weakref.ref(targets)

    loop()  # This compiles the kernel.
    assert [array() is None for array in loop()] == [True, True]
