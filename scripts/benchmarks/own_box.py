"""The seconds that Firedrake's own constructor and ours take to mesh a cube, up to its first function space."""

from __future__ import annotations

import gc
import json
import sys
import time
from collections.abc import Callable

import firedrake as fd

import st_solvers as st
from st_solvers.mesh import MeshSource


def ours(cells: int) -> fd.MeshGeometry:
    """Build a cube as a solve does, with the tables of its facets."""
    problem = st.Problem(mesh=st.Box([[0, 1]] * 3, cells), equation=st.Equation(diffusion=1, reaction=1))
    return MeshSource(problem, fd.COMM_WORLD).domain(problem).mesh


def firedrakes(cells: int) -> fd.MeshGeometry:
    """Build the same cube, without those tables."""
    return fd.UnitCubeMesh(cells, cells, cells)


def seconds(build: Callable[[int], fd.MeshGeometry], cells: int) -> float:
    """Time one of the two."""
    gc.collect()
    start = time.perf_counter()
    fd.FunctionSpace(build(cells), "CG", 1)
    return time.perf_counter() - start


if __name__ == "__main__":
    size = json.loads(sys.argv[1])["cells"]
    rounds = [[seconds(build, cells) for build in (ours, firedrakes)] for cells in (2, size, size)]
    print(json.dumps(list(map(min, zip(*rounds[1:], strict=True)))))
