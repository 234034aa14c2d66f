"""A program that builds meshes and solves on all its ranks, and prints what the tests compare with one rank's."""

import json
import sys
from pathlib import Path

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

import st_solvers as st
from st_solvers.mesh import MeshSource
from st_solvers.mesh.diagonal import box_diagonal
from support import EXAMPLES, TIGHT, dirichlet, figures, from_file, problem

PIPE = EXAMPLES / "meshes" / "pipe.msh"


def digest(centres):
    """Sums that any other set of cells would change."""
    return [len(centres), *np.sin(centres @ np.random.default_rng(1).normal(0, 30, (3, 3))).sum(axis=0).tolist()]


def refined_pipe(comm):
    given = problem(mesh=st.MeshFile(PIPE, refine=2), diffusion=1)
    domain = MeshSource(given, comm).domain(given)
    counts = comm.allgather(len(domain.own_corners))
    return comm.allreduce(np.array(digest(domain.own_corners.mean(axis=1)))).tolist(), max(counts) / np.mean(counts)


def on_a_square(file=None, **scheme):
    data = {"diffusion": 0.1, "velocity": [1, "t"], "source": "x * y", "boundary": [dirichlet("y", "inlet")]}
    mesh = file or from_file("square-4.1-text", refine=1)
    return problem(mesh=mesh, layers=4, **data, probes=[[0.3, 0.4, 1]], scheme={"method": "sd", **scheme})


def solved(given, **options):
    return figures(st.solve(given, solver_parameters=TIGHT, **options).report)


def diagonals_of_a_stored_flow(path, comm):
    """Each rank's diagonal for a flow that falls on most of the box, after the first rank alone has looked at it."""
    mesh = fd.UnitSquareMesh(6, 6, comm=comm)
    flow = fd.Function(fd.VectorFunctionSpace(mesh, "CG", 1), name="flow")
    with fd.CheckpointFile(str(path), "w", comm=comm) as file:
        file.save_function(flow.interpolate(fd.as_vector([1, 0.3 - fd.SpatialCoordinate(mesh)[0]])))
    given = problem(2, diffusion=1, velocity={"checkpoint": path, "name": "flow"})
    if comm.rank == 0:
        box_diagonal(given, MPI.COMM_SELF)
    return comm.allgather(box_diagonal(given, comm))


if __name__ == "__main__":
    found = {"pipe": refined_pipe(MPI.COMM_WORLD), "checkpoint": solved(on_a_square(st.MeshFile(sys.argv[1])))}
    found["diagonals"] = diagonals_of_a_stored_flow(Path(sys.argv[1]).with_name("flow.h5"), MPI.COMM_WORLD)
    for name in filter(PETSc.Sys.hasExternalPackage, ("parmetis", "ptscotch")):
        PETSc.Options()["petscpartitioner_type"] = name
        found[name] = solved(on_a_square(), time_ranks=2)
        found[f"{name} on simplices"] = solved(on_a_square(mesh="simplicial"))
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(found))
