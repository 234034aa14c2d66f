"""How large a slab PETSc and hypre can number."""

from __future__ import annotations

import numpy as np
from firedrake.petsc import PETSc

from st_solvers.mesh import Size
from st_solvers.problem import Problem
from st_solvers.runtime.exceptions import InputError

MOST_INDEX = int(np.iinfo(PETSc.IntType).max)

#: With 64-bit indices, PETSc's hypre still counts what one rank holds in 32 bits.
MOST_ON_A_RANK = int(np.iinfo(np.int32).max)

#: For each interval, triangle and tetrahedron: the points of a DMPlex, which all ranks number together; and the links
#: between them, which each rank numbers for itself.
POINTS = (2, 3, 4.4)
LINKS = (2, 6, 12.4)

#: The spatial nodes that one is coupled to, on average: by dimension, for the degrees 1 to 4.
NEIGHBOURS = ((3, 4, 5, 6), (7, 11.5, 17, 23.5), (15, 29, 48, 74))


def count_unknowns(problem: Problem, size: Size, layers: int) -> int:
    """Return the number of nodes in a slab.

    Parameters
    ----------
    problem : Problem
        The problem.
    size : Size
        The size of its mesh.
    layers : int
        The number of layers in the slab.
    """
    return size.nodes * (problem.time_degree * layers + 1)


def most_cells(dimension: int, ranks: int) -> float:
    """Return the largest number of simplices that a mesh may have.

    Parameters
    ----------
    dimension : int
        Their dimension.
    ranks : int
        The number of ranks that share the mesh.
    """
    return MOST_INDEX / max(POINTS[dimension - 1], LINKS[dimension - 1] / ranks)


def can_number(problem: Problem, size: Size, layers: int, ranks: int, groups: int) -> bool:
    """Return whether the indices suffice for a slab's mesh, its unknowns and its matrix.

    Parameters
    ----------
    problem : Problem
        The problem.
    size : Size
        The size of its mesh.
    layers : int
        The number of layers in the slab.
    ranks, groups : int
        The number of all ranks, and of the time groups that they form.
    """
    if _excess(problem, size, layers, ranks, groups):
        return False
    row = NEIGHBOURS[size.dimension - 1][int(problem.scheme.degree) - 1] * (problem.time_degree + 2)
    is_assembled = problem.solver.preset != "waveform" and not sweeps(problem, problem.solver.preset)
    return not is_assembled or count_unknowns(problem, size, layers) * row / ranks <= MOST_ON_A_RANK


def require_indices(problem: Problem, size: Size, layers: int, ranks: int = 2**20, groups: int = 1) -> None:
    """Refuse slabs that PETSc cannot number.

    Parameters
    ----------
    problem : Problem
        The problem.
    size : Size
        The size of its mesh.
    layers : int
        The number of layers in a slab.
    ranks, groups : int, optional
        The number of all ranks, and of their time groups. By default, only what no count of ranks mends is refused.
    """
    if count := _excess(problem, size, layers, ranks, groups):
        more = "" if _excess(problem, size, layers, 2**20, 1) else "take more ranks in space, "
        hint = f"{more}{smaller(layers)}, or use a PETSc with 64-bit indices"
        raise InputError(f"{count} overflow PETSc's {MOST_INDEX.bit_length() + 1}-bit indices: {hint}", "mesh")


def smaller(layers: int) -> str:
    """Return advice on how to make the slabs smaller.

    Parameters
    ----------
    layers : int
        The number of layers in a slab.
    """
    return "take fewer cells or time layers" + ", or a smaller time.slab_layers" * (layers > 1)


def sweeps(problem: Problem, preset: str) -> bool:
    """Return whether a preset solves one layer at a time.

    Parameters
    ----------
    problem : Problem
        The problem.
    preset : str
        The preset.
    """
    return preset == "sweep" and problem.is_causal


def _excess(problem: Problem, size: Size, layers: int, ranks: int, groups: int) -> str | None:
    """Return what there is too much of, in words, or None."""
    d = size.dimension
    unknowns = count_unknowns(problem, size, min(layers, 1) if sweeps(problem, problem.solver.preset) else layers)
    if unknowns > MOST_INDEX or size.cells > most_cells(d, ranks // groups):
        return f"{unknowns:,} unknowns on {size.cells:,} cells"
    if problem.scheme.mesh == "simplicial" and problem.time is not None:
        simplices = size.cells * (d + 1) * -(-layers // groups)
        if simplices > most_cells(d + 1, ranks // groups):
            return f"{simplices:,} space-time simplices"
    return None
