"""How this process was launched, as far as the launcher's variables tell."""

from __future__ import annotations

import os

from st_solvers.runtime.exceptions import InputError

#: From the nearest launcher: `mpiexec` may itself run in a step of SLURM's.
RANKS = ("OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK")
SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")


def has_launcher() -> bool:
    """Whether an MPI launcher has started it."""
    return any(name in os.environ for name in RANKS)


def launched_rank() -> int:
    """Its place among the processes that were started together."""
    return _first(*RANKS, "SLURM_PROCID") if launched_size() > 1 else 0


def launched_size() -> int:
    """How many those are. Of an interactive step, only one runs a shell."""
    return _first(*SIZES[: -1 if "SLURM_PTY_PORT" in os.environ else None]) or 1


def require_one_world() -> None:
    """Refuse processes that do not know of each other: each would solve all, and write the same files."""
    if launched_size() == 1:
        return
    from mpi4py import MPI

    if MPI.COMM_WORLD.size == 1:
        hint = "launch with `srun --mpi=pmix`, or with the mpiexec of the MPI that mpi4py uses"
        raise InputError(f"the launcher has started {launched_size()} separate worlds of one rank each: {hint}")


def _first(*names: str) -> int:
    return next((int(os.environ[name]) for name in names if os.environ.get(name, "").isdecimal()), 0)
