"""The cores and the memory that a job has, within the limits of control groups, of SLURM and of `ulimit -v`."""

from __future__ import annotations

import math
import os
import resource
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

from mpi4py import MPI


def available(comm: MPI.Comm) -> int:
    """For all ranks together. They take equal shares, so the one with the least decides."""
    names = comm.allgather(MPI.Get_processor_name())
    machine = min(_machine(), slurm_limit(os.environ))
    share = min(machine / names.count(names[comm.rank]), _address_space())
    return int(comm.size * comm.allreduce(share, MPI.MIN))


def cores(comm: MPI.Comm) -> tuple[int, bool]:
    """The processors that the ranks may run on, and whether a machine has more ranks than that."""
    own = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))
    machines: dict[str, list[set[int]]] = {}
    for name, allowed in comm.allgather((MPI.Get_processor_name(), own)):
        machines.setdefault(name, []).append(allowed)
    granted = int(text) if (text := os.environ.get("SLURM_CPUS_ON_NODE", "")).isdecimal() and len(machines) == 1 else 0
    counts = [min(len(set.union(*ranks)), granted or sys.maxsize) for ranks in machines.values()]
    return sum(counts), any(len(ranks) > count for ranks, count in zip(machines.values(), counts, strict=True))


def group_limits(root: Path = Path("/")) -> Iterator[float]:
    """The limits of this process's control group and of those above it, in either version."""
    yield math.inf
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if controllers and "memory" not in controllers.split(","):
                continue
            folder, file = ("memory", "memory.limit_in_bytes") if controllers else ("", "memory.max")
            for group in (PurePosixPath(name), *PurePosixPath(name).parents):
                with suppress(OSError, ValueError):  # a container hides the groups above its own; or it says "max"
                    yield int((root / "sys/fs/cgroup" / folder / str(group).lstrip("/") / file).read_text())


def slurm_limit(variables: Mapping[str, str]) -> float:
    """What `--mem` or `--mem-per-cpu` grants on this node. SLURM counts in MiB, and 0 means all."""

    def number(name: str) -> int:
        return int(text) if (text := variables.get(name, "")).isdecimal() else 0

    cpus = number("SLURM_CPUS_ON_NODE") or 1
    return 2**20 * (number("SLURM_MEM_PER_NODE") or number("SLURM_MEM_PER_CPU") * cpus) or math.inf


@cache
def _machine() -> float:
    return min(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), *group_limits())


def _address_space() -> float:
    limit, _ = resource.getrlimit(resource.RLIMIT_AS)
    return math.inf if limit == resource.RLIM_INFINITY else max(limit - _unused(), limit / 10)


@cache
def _unused() -> float:
    """The libraries map far more than they use. It is rounded up, so that one run's slabs are the next one's."""
    with suppress(OSError):
        mapped, resident = map(int, Path("/proc/self/statm").read_text().split()[:2])
        return 2**28 * math.ceil((mapped - resident) * os.sysconf("SC_PAGE_SIZE") / 2**28)
    return 0
