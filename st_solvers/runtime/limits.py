"""The cores and the memory that a job has, within the limits of control groups, of SLURM and of `ulimit -v`."""

from __future__ import annotations

import math
import os
import re
import resource
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

from mpi4py import MPI


def available(comm: MPI.Comm) -> int:
    """Return the bytes of memory that all ranks together may use.

    The ranks take equal shares, so the rank with the least memory decides.

    Parameters
    ----------
    comm : mpi4py.MPI.Comm
        The ranks, which must all make this call.
    """
    return int(comm.size * share_of_a_node(comm, is_counted=True))


def share_of_a_node(comm: MPI.Comm, *, is_counted: bool, kept: float = 0) -> float:
    """Return the bytes that each of some ranks may use, on the node where those are the fewest. This is collective.

    Parameters
    ----------
    comm : mpi4py.MPI.Comm
        All ranks.
    is_counted : bool
        Whether this rank is one of those that share its node's memory.
    kept : float, optional
        The bytes that each of the other ranks keeps.
    """
    names = comm.allgather((MPI.Get_processor_name(), is_counted))
    counted, others = (names.count((MPI.Get_processor_name(), flag)) for flag in (True, False))
    machine = min(_machine_memory(), slurm_limit(os.environ)) - kept * others
    return comm.allreduce(min(machine / counted, _address_space()) if is_counted else math.inf, MPI.MIN)


def processor() -> str:
    """Return the model of this machine's processor, or its architecture if the system does not tell."""
    described = Path("/proc/cpuinfo")
    found = described.exists() and re.search(r"^model name\s*: (.+)", described.read_text(), re.MULTILINE)
    return found[1] if found else os.uname().machine


def cores(comm: MPI.Comm) -> tuple[int, bool]:
    """Count the processors that the ranks may run on.

    Parameters
    ----------
    comm : mpi4py.MPI.Comm
        The ranks, which must all make this call.

    Returns
    -------
    count : int
        The number of processors on all machines together.
    is_oversubscribed : bool
        Whether some machine has more ranks than processors for them.
    """
    own = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))
    machines: dict[str, list[set[int]]] = {}
    for name, allowed in comm.allgather((MPI.Get_processor_name(), own)):
        machines.setdefault(name, []).append(allowed)
    granted = int(text) if (text := os.environ.get("SLURM_CPUS_ON_NODE", "")).isdecimal() and len(machines) == 1 else 0
    counts = [min(len(set.union(*ranks)), granted or sys.maxsize) for ranks in machines.values()]
    return sum(counts), any(len(ranks) > count for ranks, count in zip(machines.values(), counts, strict=True))


def group_limits(root: Path = Path("/")) -> Iterator[float]:
    """Yield the memory limits, in bytes, of this process's control group and of the groups above it.

    Both versions of control groups are read. The first limit is infinite, so that there is always a minimum.

    Parameters
    ----------
    root : pathlib.Path, default "/"
        The folder that holds ``proc`` and ``sys``.
    """
    yield math.inf
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if controllers and "memory" not in controllers.split(","):
                continue
            # Only version 1 of control groups names the controllers.
            folder = "memory" if controllers else ""
            file = "memory.limit_in_bytes" if controllers else "memory.max"
            for group in (PurePosixPath(name), *PurePosixPath(name).parents):
                # A container hides the groups above its own, and a group without a limit says "max".
                with suppress(OSError, ValueError):
                    yield int((root / "sys/fs/cgroup" / folder / str(group).lstrip("/") / file).read_text())


def slurm_limit(variables: Mapping[str, str]) -> float:
    """Return the bytes that SLURM's ``--mem`` or ``--mem-per-cpu`` grants on this node, or infinity.

    Parameters
    ----------
    variables : mapping of str to str
        The environment variables. SLURM counts memory in MiB, and 0 means all of it.
    """

    def number(name: str) -> int:
        return int(text) if (text := variables.get(name, "")).isdecimal() else 0

    cpus = number("SLURM_CPUS_ON_NODE") or 1
    return 2**20 * (number("SLURM_MEM_PER_NODE") or number("SLURM_MEM_PER_CPU") * cpus) or math.inf


@cache
def _machine_memory() -> float:
    return min(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), *group_limits())


def _address_space() -> float:
    limit, _ = resource.getrlimit(resource.RLIMIT_AS)
    return math.inf if limit == resource.RLIM_INFINITY else max(limit - _mapped_but_unused(), limit / 10)


@cache
def _mapped_but_unused() -> float:
    """Return the bytes of address space that are mapped but not resident. Libraries map far more than they use.

    The figure is rounded up, so that a repeated run chooses the same slabs.
    """
    with suppress(OSError):
        mapped, resident = map(int, Path("/proc/self/statm").read_text().split()[:2])
        return 2**28 * math.ceil((mapped - resident) * os.sysconf("SC_PAGE_SIZE") / 2**28)
    return 0
