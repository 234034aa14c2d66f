"""How this process was launched, as far as the launcher's variables tell."""

from __future__ import annotations

import os

from st_solvers.runtime.exceptions import InputError

#: The nearest launcher's variables come first, as `mpiexec` may itself run in a step of SLURM's.
RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK")
SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")


def has_launcher() -> bool:
    """Return whether an MPI launcher has started this process. SLURM's PMI-1 tells so only by the step's size."""
    return any(name in os.environ for name in RANK_VARIABLES) or launched_size() > 1


def launched_rank() -> int:
    """Return this process's place, from 0, among those that were started together."""
    return _first_number(*RANK_VARIABLES, "SLURM_PROCID") if launched_size() > 1 else 0


def launched_size() -> int:
    """Return the number of processes that were started together."""
    is_interactive = "SLURM_PTY_PORT" in os.environ  # Of the tasks of an interactive step, only one runs a shell.
    names = SIZE_VARIABLES[:-1] if is_interactive else SIZE_VARIABLES
    return _first_number(*names) or 1


def require_one_world() -> None:
    """Raise `InputError` if the processes do not know of each other: each would solve the whole problem."""
    if launched_size() == 1:
        return
    from mpi4py import MPI

    if MPI.COMM_WORLD.size == 1:
        hint = "launch with `srun --mpi=pmix`, or with the mpiexec of the MPI that mpi4py uses"
        raise InputError(f"the launcher has started {launched_size()} separate worlds of one rank each: {hint}")


def _first_number(*names: str) -> int:
    return next((int(os.environ[name]) for name in names if os.environ.get(name, "").isdecimal()), 0)
