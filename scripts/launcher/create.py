"""Create a conda environment with py-rattler: `python create.py PREFIX CHANNEL SPEC ...`."""

from __future__ import annotations

import asyncio
import os
import sys

import rattler


async def create(prefix: str, channel: str, *specs: str) -> None:
    """Solve for `specs` on this machine, and install them."""
    records = await rattler.solve([channel], specs, virtual_packages=rattler.VirtualPackage.detect())
    await rattler.install(records, target_prefix=prefix, show_progress=False)


if __name__ == "__main__":
    asyncio.run(create(*sys.argv[1:]))
    os._exit(0)  # rattler's worker threads can crash an interpreter that is shutting down
