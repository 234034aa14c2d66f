"""A program that builds meshes and solves on all its ranks, and prints what the tests compare with one rank's."""

import json
import sys

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

import st_solvers as st
from st_solvers.mesh import MeshSource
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


if __name__ == "__main__":
    found = {"pipe": refined_pipe(MPI.COMM_WORLD), "checkpoint": solved(on_a_square(st.MeshFile(sys.argv[1])))}
    for name in filter(PETSc.Sys.hasExternalPackage, ("parmetis", "ptscotch")):
        PETSc.Options()["petscpartitioner_type"] = name
        found[name] = solved(on_a_square(), time_ranks=2)
        found[f"{name} on simplices"] = solved(on_a_square(mesh="simplicial"))
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(found))
