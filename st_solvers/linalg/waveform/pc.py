"""Waveform multigrid as a PETSc preconditioner."""

from __future__ import annotations

from firedrake.petsc import PETSc

from st_solvers.linalg.product import KroneckerProduct
from st_solvers.linalg.waveform.cycle import VCycle
from st_solvers.linalg.waveform.hierarchy import build_hierarchy, safe_precision
from st_solvers.linalg.waveform.interpolation import BoomerAMG, extension
from st_solvers.linalg.waveform.kernels import PRECISIONS, Kernels
from st_solvers.runtime import parallel
from st_solvers.runtime.exceptions import InputError


class WaveformPC:
    """The context of ``-pc_type python -pc_python_type st_solvers.WaveformPC``, which the preset ``waveform`` selects.

    PETSc calls its methods, and gives each the preconditioner as `pc`. Its options are ``-pc_waveform_sweeps``,
    ``-pc_waveform_damping`` and ``-pc_waveform_precision``. ``-pc_hypre_boomeramg_*`` governs its hierarchy.

    Attributes
    ----------
    cycle : VCycle or None
        The cycle, once it is set up.
    """

    def __init__(self) -> None:
        self._sweeps = 1
        self._damping = 1.0
        self._precision = "auto"
        self._boomeramg: BoomerAMG | None = None
        self.cycle: VCycle | None = None

    def setFromOptions(self, pc: PETSc.PC) -> None:
        """Read the options ``-pc_waveform_*``.

        Parameters
        ----------
        pc : PETSc.PC
            The preconditioner.
        """
        options = PETSc.Options(f"{pc.getOptionsPrefix() or ''}pc_waveform_")
        self._sweeps = options.getInt("sweeps", self._sweeps)
        self._damping = options.getReal("damping", self._damping)
        self._precision = options.getString("precision", self._precision)
        faults = {
            "sweeps: give a whole number from 1": self._sweeps < 1,
            "damping: give a number between 0 and 2": not 0 < self._damping < 2,
            "precision: give single, double or auto": self._precision not in (*PRECISIONS, "auto"),
        }
        for fault in filter(faults.get, faults):
            raise InputError(f"-{options.prefix}{fault}", "PETSc options")

    def setUp(self, pc: PETSc.PC) -> None:
        """Build the hierarchy for the operator.

        Parameters
        ----------
        pc : PETSc.PC
            The preconditioner, whose matrix must be a matrix-free Kronecker product.
        """
        matrix = pc.getOperators()[1]
        product = matrix.getPythonContext() if matrix.getType() == "python" else None
        if not isinstance(product, KroneckerProduct):
            hint = "it needs SUPG or EAFE on prisms, in a problem with time. Remove that option"
            raise InputError(f"st_solvers.WaveformPC cannot take this matrix: {hint}", "PETSc options")
        self.destroy(pc)
        precision = safe_precision(product) if self._precision == "auto" else self._precision
        kernels = Kernels(precision, product)
        with PETSc.Log.Event("WaveformSetUp"):
            self._boomeramg = BoomerAMG(product.halo.comm, pc.getOptionsPrefix())
            hierarchy = build_hierarchy(product, self._boomeramg, kernels)
            self.cycle = VCycle(product, hierarchy, kernels, self._sweeps, self._damping)

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """Set y to the result of one V-cycle for the right-hand side x.

        Parameters
        ----------
        pc : PETSc.PC
            The preconditioner.
        x, y : PETSc.Vec
            The right-hand side, and the result.
        """
        assert self.cycle
        self.cycle.set_rhs(x.array_r)
        y.zeroEntries()
        self.cycle.add_correction(y.array)

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        """Describe the cycle and its levels, for ``-ksp_view``.

        Parameters
        ----------
        pc : PETSc.PC
            The preconditioner.
        viewer : PETSc.Viewer
            Where to write.
        """
        if not (self.cycle and self._boomeramg and viewer.getType() == PETSc.Viewer.Type.ASCII):
            return
        kernels = self.cycle.kernels
        lines = [
            f"waveform multigrid: a V-cycle in {kernels.precision} precision, {kernels.lanes} layers to a vector",
            f"smoother: {self._sweeps} symmetric Gauss-Seidel sweep(s) with damping {self._damping:g}, exact in time",
        ]
        for index, level in enumerate(self.cycle.levels):
            entries = parallel.global_sum(level.halo.comm, len(level.factors.transport.columns))
            lines.append(f"level {index}: {level.halo.bounds[-1]} spatial nodes, {entries:.0f} entries")
        for line in [*lines, "the interpolations are those of:"]:
            viewer.printfASCII(f"  {line}\n")
        viewer.pushASCIITab()
        if self._boomeramg.pc.comm.size == pc.comm.size:
            self._boomeramg.pc.view(viewer)
        else:
            viewer.printfASCII("BoomerAMG, on the ranks of the first time group\n")
        viewer.popASCIITab()

    def destroy(self, pc: PETSc.PC) -> None:
        """Free the hierarchy.

        Parameters
        ----------
        pc : PETSc.PC
            The preconditioner.
        """
        if self._boomeramg:
            self._boomeramg.destroy()
        self._boomeramg = None
        self.cycle = None


def compile_kernels(product: KroneckerProduct) -> None:
    """Compile what the preconditioner needs by default, so that its first set-up can be timed. This is collective.

    Parameters
    ----------
    product : KroneckerProduct
        The operator that it will get.
    """
    Kernels(safe_precision(product), product)
    extension(product.halo.comm)
