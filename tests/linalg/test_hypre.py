"""Errors within a preconditioner: they are failed solves, and they do not spoil later ones."""

import numpy as np
import pytest
import scipy.sparse
from firedrake.petsc import PETSc
from mpi4py import MPI

from st_solvers.linalg.assembled_system import AssembledSystem, Eliminated
from st_solvers.runtime.progress import Progress
from st_solvers.solvers.krylov import Krylov
from st_solvers.solvers.options import OptionsDatabase

WORLD = MPI.COMM_WORLD
SIZE = 200
GMRES = {"ksp_type": "gmres", "ksp_norm_type": "unpreconditioned", "ksp_rtol": 1e-8}


def solve(options, entry=-1.0):
    """Solve with a Laplacian in which one entry beside the diagonal is replaced."""
    rows = scipy.sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(SIZE, SIZE), format="csr")
    matrix = PETSc.Mat().createAIJ(rows.shape, csr=(rows.indptr, rows.indices, rows.data), comm=WORLD)
    free = np.zeros(SIZE, bool)
    system = AssembledSystem(Eliminated(matrix, free, free, WORLD), np.ones(SIZE), np.zeros(SIZE))
    matrix[5, 6] = entry
    matrix.assemble()
    database = OptionsDatabase("errors")
    with database.defaults(GMRES | options):
        krylov = Krylov("test", WORLD, database, Progress(WORLD, "setup", "solve"), lags=False, hasty=False)
        statistics = krylov.solve(system)
        krylov.destroy()
    return statistics


def test_hypre_solves_again_after_an_error():
    """With a tolerance, BoomerAMG checks its residual, and sets hypre's error flag if that is not finite."""
    options = {"pc_type": "hypre", "pc_hypre_boomeramg_tol": 1e-3}
    failed = solve(options, np.inf)
    assert (failed.converged, failed.reason) == (False, "DIVERGED_PCSETUP_FAILED")
    assert solve(options).converged


@pytest.mark.parametrize("raises", [False, True])
def test_a_zero_pivot_is_a_failure_of_the_preconditioner(raises):
    options = {"pc_type": "lu", "pc_factor_zeropivot": 10, "ksp_error_if_not_converged": raises}
    failed = solve(options)
    assert (failed.converged, failed.reason) == (False, "DIVERGED_PCSETUP_FAILED")


FAILING_PC = """
from firedrake.petsc import PETSc

class Failing:
    def setUp(self, pc):
        pc.setFailedReason(PETSc.PC.FailedReason.FACTOR_OTHER)
        raise PETSc.Error(76)
"""


def test_a_preconditioner_that_gives_a_reason_is_not_taken_for_a_bad_option(tmp_path):
    """This is a user's own preconditioner. Its error does not arise in PCApply."""
    (tmp_path / "failing.py").write_text(FAILING_PC)
    failed = solve({"pc_type": "python", "pc_python_type": f"{tmp_path / 'failing.py'}:Failing"})
    assert (failed.converged, failed.reason) == (False, "DIVERGED_PCSETUP_FAILED")
