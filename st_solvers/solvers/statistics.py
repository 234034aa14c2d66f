"""What the report says of the linear solves."""

from __future__ import annotations

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class SolverStatistics:
    """The outcome of a linear solve.

    Attributes
    ----------
    preset : str
        The name of the preset that was used.
    converged : bool
        Whether PETSc converged and the true residual confirms it.
    iterations : int
        The number of iterations, with those of iterative refinement.
    residual : float
        The norm of the true residual, relative to that of the right-hand side.
    reason : str
        PETSc's converged reason, or ``DIVERGED_TRUE_RESIDUAL`` or ``DIVERGED_STALLED``.
    ksp_type, pc_type : str
        The types of the Krylov method and of the preconditioner.
    options : dict of str to str
        The solver options that PETSc has read.
    choice : str
        What `auto` chose at first, and why. It is empty if the user has named the preset.
    """

    preset: str
    converged: bool
    iterations: int
    residual: float
    reason: str
    ksp_type: str
    pc_type: str
    options: dict[str, str]
    choice: str = ""


def merge_statistics(earlier: SolverStatistics | None, later: SolverStatistics) -> SolverStatistics:
    """Return the statistics of two solves: the later's, but with the most iterations and the largest residual.

    Parameters
    ----------
    earlier : SolverStatistics or None
        The statistics so far, if there are any.
    later : SolverStatistics
        The statistics of the next solve. If it has failed, they are returned as they are.
    """
    if earlier is None or not later.converged:
        return later
    iterations = max(earlier.iterations, later.iterations)
    return replace(later, iterations=iterations, residual=max(earlier.residual, later.residual))
