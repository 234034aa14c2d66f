"""The discrete problem without its solve: for the driver, and for use in other programs."""

from __future__ import annotations

from typing import NamedTuple

import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc
from mpi4py import MPI

from .. import memory
from ..coefficients import Data, require_signs
from ..exceptions import InputError, blame
from ..mesh import Domain, Points, Size, Slab, Source
from ..problem import Box, MeshFile, Problem
from ..problem.validation import validate
from ..schemes import SCHEMES, dirichlet, eafe, sd
from ..schemes.cells import cells_of
from ..schemes.eafe.nodal import nodal_matrix
from ..schemes.eafe.tensor import Tensor
from ..solvers.system import Eliminated

#: Before a run of several slabs, the data are looked at in so many layers, so that a mistake need not wait its turn.
PREVIEW = 24


class Discrete(NamedTuple):
    """A problem on its mesh."""

    data: Data
    #: Of the whole run.
    slab: Slab
    probes: Points
    size: Size
    warnings: list[str]
    #: The layers that are solved at once.
    slab_layers: int

    @property
    def slabs(self) -> int:
        """How many it takes."""
        return -(-len(self.slab.steps) // self.slab_layers) if self.slab_layers else 1


class LinearSystem(NamedTuple):
    """`matrix` u = `rhs`, for the nodal values u of a function in `space`."""

    matrix: PETSc.Mat
    rhs: PETSc.Vec
    space: fd.FunctionSpace


def communicator(problem: Problem, comm: MPI.Comm | None) -> MPI.Comm:
    """The ranks that solve the problem: those of its mesh, if it brings one."""
    if not isinstance(problem, Problem):
        raise InputError("give a st_solvers.Problem; st_solvers.load reads one from a file", "problem")
    if isinstance(problem.mesh, Box | MeshFile):
        return MPI.COMM_WORLD if comm is None else comm
    if comm is not None and MPI.Comm.Compare(comm, problem.mesh.comm) not in (MPI.IDENT, MPI.CONGRUENT):
        raise InputError("the mesh lives on other ranks: build it on this communicator, or leave comm out", "comm")
    return problem.mesh.comm


def mesh_source(problem: Problem, comm: MPI.Comm) -> Source:
    """Read the mesh's file, if it has one, and check the problem against its dimension."""
    source = Source(problem, comm)
    if problem.dimension is None:
        validate(problem, source.size().dimension)
    return source


def discretize(problem: Problem, comm: MPI.Comm, *, in_slabs: bool = False) -> Discrete:
    """The problem's coefficients and its space-time mesh, if there is room for all of it, or for one slab."""
    source = mesh_source(problem, comm)
    size = source.size()
    layers = memory.slab_layers(problem, size, comm) if in_slabs else problem.layers
    memory.require_room(problem, size, layers, comm)
    domain = Domain(source.build(), source.names, problem)
    slab = Slab(domain, problem.levels(), int(problem.scheme.degree), split=problem.scheme.mesh == "simplicial")
    return lay_out(problem, source, slab, layers)


def lay_out(problem: Problem, source: Source, slab: Slab, slab_layers: int) -> Discrete:
    """Put the problem's data on a slab, and refuse what cannot be solved."""
    places = [[problem.number(value) for value in probe[: slab.domain.dimension]] for probe in problem.output.probes]
    probes = Points(slab.domain, places).require_found("output.probes[{}]")
    data, warnings = Data(problem, slab.domain), list(source.warnings)
    if slab_layers >= len(slab.steps):
        require_solvable(data, slab)
    else:
        require_solvable(data, preview := slab.thinned(min(PREVIEW, 8 * slab_layers)))
        dirichlet.given_values(data, Slab(slab.domain, preview.levels, slab.degree), np.ones(slab.degree))
    if slab_layers < problem.layers and not (problem.is_causal or getattr(problem.time, "slab_layers", None)):
        warnings.append(
            f"to fit in memory the run is cut into slabs of {slab_layers} layer(s). With this scheme that changes u "
            "within its discretization error: set time.slab_layers to get the same u on every machine"
        )
    return Discrete(data, slab, probes, source.size(), warnings, slab_layers)


def require_solvable(data: Data, slab: Slab) -> None:
    """Refuse data that have no solution, or that the scheme cannot take, at the slab's times."""
    require_signs(data, slab)
    if slab.steady:
        eafe.require_unique(data, slab)
    elif (data.problem.scheme.method, data.problem.scheme.mesh) == ("eafe", "simplicial"):
        eafe.simplicial.require_diffusion(data, slab)


def assemble(problem: Problem, *, comm: MPI.Comm | None = None) -> LinearSystem:
    """The linear system of the problem's scheme for the whole run: its `matrix`, its `rhs` and the function `space`."""
    comm = communicator(problem, comm)
    with blame(file=problem.file):
        data, slab, *_ = discretize(problem, comm)
        equations = SCHEMES[problem.scheme.method](data, slab)
        values = dirichlet.given_values(data, slab, equations.collocation)
        load, (block,) = np.array(equations.load), equations.operator.blocks()
        if isinstance(equations.operator, Tensor):
            matrix = nodal_matrix(equations.operator, slab)
            load[:, 1 : 1 + slab.degree] += block.from_below(values[:, 0])
        else:
            matrix = block.matrix()
    given, values = (
        slab.flat(dirichlet.is_given(slab)),
        slab.flat(dirichlet.to_nodes(values, equations.collocation, slab)),
    )
    eliminated, rhs = Eliminated(matrix, given, np.zeros_like(given), comm), matrix.createVecLeft()
    matrix.scale(eliminated.unit)
    rhs.array_w[:] = np.where(given, eliminated.unit * values, eliminated.rhs(slab.flat(load), values))
    return LinearSystem(matrix, rhs, slab.space)


def sd_forms(problem: Problem, *, comm: MPI.Comm | None = None) -> tuple[ufl.Form, ufl.Form, fd.DirichletBC]:
    """Streamline diffusion's a, L and boundary condition, ready for `firedrake.solve(a == L, u, bcs=bc)`."""
    comm = communicator(problem, comm)
    with blame(file=problem.file):
        data, slab, *_ = discretize(problem, comm)
        a, load, _ = sd.forms(cells := cells_of(data, slab))
        if not load.arguments():  # UFL forgets the space of a form that is zero
            load = fd.Constant(0.0) * fd.TestFunction(cells.space) * fd.dx
        return a, load, dirichlet.condition(data, slab)
