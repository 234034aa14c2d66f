"""The resident memory of this process at its peak: over its whole life, and within each phase of a run."""

from __future__ import annotations

import resource
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

#: The peak of each phase, while `watched` holds; and the phases that have begun and not ended.
_peaks: dict[str, int] = {}
_open: list[str] = []


def peak_bytes() -> int:
    """Return the most bytes that this process has had resident."""
    return max([_high_water_mark(), *_peaks.values()])


@contextmanager
def watched() -> Iterator[dict[str, int]]:
    """Yield a dictionary that takes the peak of each phase within the block, in bytes.

    This resets the kernel's own record of the peak, which other programs read too. So it is only for processes of our
    own. Where the kernel has no such reset, a phase gets the peak up to its end.
    """
    _open.append("")
    try:
        yield _peaks
    finally:
        _open.pop()


@contextmanager
def phase(name: str) -> Iterator[None]:
    """Count the memory within a block for a phase, if the process is `watched`.

    Parameters
    ----------
    name : str
        The phase.
    """
    if not _open:
        yield
        return
    _settle()
    _open.append(name)
    try:
        yield
    finally:
        _settle()
        _open.pop()


def _settle() -> None:
    _peaks[_open[-1]] = max(_peaks.get(_open[-1], 0), _high_water_mark())
    with suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")


def _high_water_mark() -> int:
    if sys.platform == "linux":  # There, getrusage would also count the process that launched this one.
        return 1024 * int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
