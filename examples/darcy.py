"""Darcy flow round the block of meshes/obstacle.msh, saved for plume.toml. This is plain Firedrake.

usage: python examples/darcy.py [CHECKPOINT]

Raviart–Thomas elements make the flow exactly free of divergence, so the plume stays within its data's bounds.
"""

import sys
from pathlib import Path

import firedrake as fd

HERE = Path(__file__).resolve().parent
UPSTREAM = 11
BLOCK = 13
BANKS = 14  # the numbers of the mesh's physical curves
CONDUCTIVITY = 10.0
INFLOW = 0.1  # m/day

mesh = fd.Mesh(str(HERE / "meshes" / "obstacle.msh"))
space = fd.FunctionSpace(mesh, "RT", 1) * fd.FunctionSpace(mesh, "DG", 0)
(q, head) = fd.TrialFunctions(space)
(v, w) = fd.TestFunctions(space)
a = (fd.dot(q, v) / CONDUCTIVITY - head * fd.div(v) - fd.div(q) * w) * fd.dx

# A uniform inflow upstream, head 0 downstream, and no flow through the banks and the block.
conditions = [
    fd.DirichletBC(space.sub(0), fd.Constant((INFLOW, 0)), UPSTREAM),
    fd.DirichletBC(space.sub(0), 0, (BANKS, BLOCK)),
]
solution = fd.Function(space)
fd.solve(a == fd.Constant(0) * w * fd.dx, solution, bcs=conditions)

with fd.CheckpointFile(sys.argv[1] if sys.argv[1:] else str(HERE / "data" / "flow.h5"), "w") as file:
    file.save_function(solution.subfunctions[0], name="velocity")
