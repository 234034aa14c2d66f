"""Richardson's method for waveform multigrid, which needs no vector of its own."""

from __future__ import annotations

from firedrake.petsc import PETSc

from st_solvers.linalg.waveform.pc import WaveformPC


class FusedRichardson:
    """The context of a KSP of type "python", which iterates x += V-cycle(b − A x).

    The residual is computed in double precision, and goes straight into the cycle's right-hand side. The correction is
    added straight to x. PETSc's own ``richardson`` gives the same iterates, but keeps two more vectors of the slab's
    size, and takes four more passes over such vectors in each iteration.
    """

    def solve(self, ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec) -> None:
        """Iterate until the KSP's test of convergence decides, or its iterations are used up.

        Parameters
        ----------
        ksp : PETSc.KSP
            The solver, whose preconditioner is a `WaveformPC`.
        b, x : PETSc.Vec
            The right-hand side, and the guess, which becomes the solution.
        """
        preconditioner: WaveformPC = ksp.pc.getPythonContext()
        cycle = preconditioner.cycle
        assert cycle
        for count in range(ksp.max_it + 1):
            if count:
                with PETSc.Log.Event("PCApply"):
                    cycle.add_correction(x.array)
            with PETSc.Log.Event("MatMult"):
                norm = cycle.set_residual(x.array_r, b.array_r)
            ksp.setIterationNumber(count)
            ksp.setResidualNorm(norm)
            ksp.logConvergenceHistory(norm)
            ksp.monitor(count, norm)
            if reason := ksp.callConvergenceTest(count, norm):
                ksp.setConvergedReason(reason)
                return
        ksp.setConvergedReason(PETSc.KSP.ConvergedReason.DIVERGED_MAX_IT)

    def buildSolution(self, ksp: PETSc.KSP, x: PETSc.Vec) -> None:
        """Copy the iterate, for a monitor. PETSc would apply the preconditioner to it, and so disturb the cycle.

        Parameters
        ----------
        ksp : PETSc.KSP
            The solver.
        x : PETSc.Vec
            The vector to overwrite.
        """
        ksp.getSolution().copy(x)
