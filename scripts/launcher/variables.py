"""The environment variables under which commands run."""

from __future__ import annotations

import os
from pathlib import Path

HOST_FLAGS = {"-H", "-host", "--host", "-hostfile", "--hostfile", "-machinefile", "--machinefile"}
OTHER_SCHEDULERS = ("PBS_NODEFILE", "PE_HOSTFILE", "LSB_HOSTS")


def prepend(env: dict[str, str], name: str, folder: Path) -> None:
    """Put a folder first in a search path."""
    env[name] = os.pathsep.join(filter(None, [str(folder), env.get(name)]))


def use_checkout(env: dict[str, str], checkout: Path) -> None:
    """Make `st-solvers` and `import st_solvers` mean the code in `checkout`."""
    prepend(env, "PATH", checkout / "scripts" / "bin")
    prepend(env, "PYTHONPATH", checkout)
    if Path("st_solvers").is_dir() and Path.cwd() != checkout:
        env["PYTHONSAFEPATH"] = "1"  # `python -m` would prefer the checkout that we stand in
    env.setdefault("OMP_NUM_THREADS", "1")


def use_stack(env: dict[str, str], prefix: Path, command: list[str]) -> None:
    """Activate the stack in `prefix`. The user's own MPI settings stay."""
    prepend(env, "PATH", prefix / "bin")
    for name in ("PETSC_ARCH", "PYTHONHOME", "VIRTUAL_ENV"):
        env.pop(name, None)
    env.update(PETSC_DIR=str(prefix), HDF5_DIR=str(prefix), PYTHONNOUSERSITE="1")
    defaults = {
        # PyOP2 does not recognize the conda compilers under their long names.
        "OMPI_CC": "gcc",
        "OMPI_CXX": "g++",
        "OMP_NUM_THREADS": "1",
        "PYOP2_CACHE_DIR": str(prefix / "cache" / "pyop2"),
        "FIREDRAKE_TSFC_KERNEL_CACHE_DIR": str(prefix / "cache" / "tsfc"),
    }
    if os.geteuid() == 0:
        defaults.update(OMPI_ALLOW_RUN_AS_ROOT="1", OMPI_ALLOW_RUN_AS_ROOT_CONFIRM="1")
    if on_one_machine(env, command):
        defaults.update(
            OMPI_MCA_btl="self,sm",
            OMPI_MCA_pml="ob1",
            PRTE_MCA_rmaps_default_mapping_policy=":oversubscribe",
        )
    for name, value in defaults.items():
        env.setdefault(name, value)


def on_one_machine(env: dict[str, str], command: list[str]) -> bool:
    """Whether all ranks will share this machine, so that MPI can do without a network."""
    return (
        env.get("SLURM_JOB_NUM_NODES", "1") == "1"
        and not any(name in env for name in OTHER_SCHEDULERS)
        and not any(word.split("=")[0] in HOST_FLAGS for word in command)
        and "--submit" not in command
        and not any(Path(word).name in ("sbatch", "salloc", "srun") for word in command[:1])
    )
