"""Use each C extension, make it fail to compile, and do the same work again. `test_compilation.py` runs this.

A failure lasts for the rest of the process, so it cannot be tried within pytest's.
"""

import json
import logging
import sys
from ctypes.util import find_library
from pathlib import Path

import numpy as np
import scipy.sparse
from firedrake.petsc import PETSc
from mpi4py import MPI
from pyop2.configuration import configuration

from st_solvers.linalg import hypre
from st_solvers.mesh import bisection
from st_solvers.mesh.assembly import index_set
from st_solvers.runtime.compilation import fallbacks

WORLD = MPI.COMM_WORLD


def solve():
    """Solve a convection-diffusion problem with BoomerAMG, and tell which matrix the preconditioner was given."""
    line = scipy.sparse.diags_array([-1.5, 2.5, -1.0], offsets=[-1, 0, 1], shape=(102, 102))
    whole = scipy.sparse.csr_array(scipy.sparse.kronsum(line, line))
    rows = whole[np.array_split(np.arange(whole.shape[0]), WORLD.size)[WORLD.rank]]
    size = rows.shape
    matrix = PETSc.Mat().createAIJ((size, size), csr=(rows.indptr, rows.indices, rows.data), comm=WORLD)
    ksp = PETSc.KSP().create(WORLD)
    ksp.pc.setType("hypre")
    ksp.setTolerances(rtol=1e-10)
    hypre.operator_setter(ksp, matrix, WORLD)(matrix)
    x, rhs = matrix.createVecs()
    rhs.set(1)
    ksp.solve(rhs, x)
    return {"type": ksp.getOperators()[1].getType(), "iterations": ksp.its, "reason": ksp.reason, "x": x.array.tolist()}


def refine():
    """Bisect some tetrahedra three times over, and tell whether the table was in use."""
    plex = PETSc.DMPlex().createFromCellList(
        3, np.array([[0, 1, 2, 3]], PETSc.IntType), np.vstack([np.zeros(3), np.diag([1, 1.1, 1.3])]), comm=MPI.COMM_SELF
    )
    for _ in range(3):
        marked = PETSc.DMLabel().create("marked", comm=PETSc.COMM_SELF)
        marked.insertIS(index_set(np.arange(*plex.getHeightStratum(0), 5)), 1)
        transform = PETSc.DMPlexTransform().create(plex.comm)
        transform.setDM(plex)
        transform.setType("refine_sbr")
        transform.setActive(marked)
        with bisection.fast_bisection(transform, 3, WORLD) as has_table:
            transform.setUp()
            plex = transform.apply(plex)
    cones = [[plex.getCone(p).tolist(), plex.getConeOrientation(p).tolist()] for p in range(*plex.getChart())]
    return {"has_table": has_table, "cones": cones, "points": plex.getCoordinatesLocal().array.tolist()}


def sabotage(extension, function):
    """Compile an extension with a macro that spoils the name of one of its functions."""
    flags = configuration["cflags"]
    configuration["cflags"] = f"{flags} -D{function}=1"
    extension(WORLD.Dup())  # PyOP2 remembers on the communicator what has compiled.
    configuration["cflags"] = flags


def main(folder):
    logging.getLogger("st_solvers").addHandler(logging.FileHandler(folder / f"{WORLD.rank}.log"))
    found = {"with": {"solve": solve(), "refine": refine(), "fallbacks": fallbacks()}}
    sabotage(hypre.converter, "set_operators")
    sabotage(bisection.extension, "install_table")
    found["without"] = {"solve": solve(), "refine": refine()}
    hypre.check_error_clearing(WORLD, find_library("m"))  # The math library has no hypre.
    found["without"]["fallbacks"] = fallbacks()
    (folder / f"{WORLD.rank}.json").write_text(json.dumps(found))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
