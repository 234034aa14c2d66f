"""A distributed mesh that PETSc refines by bisection, and that Firedrake is handed a copy of."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import firedrake as fd
import numpy as np
from firedrake.petsc import DEFAULT_PARTITIONER, PETSc
from numpy.typing import NDArray

from st_solvers.mesh import Domain, Names, Size, split
from st_solvers.mesh.assembly import index_set, original_cells, part_of, plex_of
from st_solvers.mesh.bisection import fast_bisection
from st_solvers.mesh.spacetime import SPACETIME
from st_solvers.problem import Problem
from st_solvers.runtime import neighbours, parallel

#: Cells are shared out anew when a rank has this many times its share.
UNEVEN = 1.15

#: No cell gets smaller than the first mesh's smallest, halved so often: rounding would then steer the estimate.
DEEPEST = 20

#: A vertex's time is rounded to so many binary digits of a first layer, so that those of one level stay equal.
BITS = 36


@dataclass(frozen=True)
class Refinable:
    """A mesh that adaptivity can refine, in space or in space and time. Its methods are collective.

    Attributes
    ----------
    problem : Problem
        The problem.
    home : Domain
        The problem's own spatial mesh.
    height : float
        The length in `plex` of each layer of the first mesh, which is the mean width of a spatial cell. PETSc halves
        the longest edges, and this scaling makes that independent of the units.
    plex : PETSc.DMPlex
        The mesh, with time scaled in that way.
    """

    problem: Problem
    home: Domain
    height: float
    plex: PETSc.DMPlex

    @classmethod
    def first(cls, problem: Problem, home: Domain) -> Refinable:
        """Return the mesh that adaptivity starts from: the problem's own, through its time levels.

        Parameters
        ----------
        problem : Problem
            The problem.
        home : Domain
            The problem's own spatial mesh.
        """
        height = parallel.global_sum(home.comm, home.widths) / home.comm.allreduce(len(home.widths))
        part = part_of(home)
        along = split.direction(home)
        # PETSc settles ties between edges by the order of the vertices, so that must not depend on the ranks.
        points = part.corners.reshape(-1, home.dimension)
        keys = np.column_stack([(points * along).sum(axis=1), points[:, ::-1], part.cells.ravel()])
        part = part._replace(cells=neighbours.sorted_numbers(home.comm, keys).reshape(part.cells.shape))
        if problem.layers:
            part = split.pieces(part, height * np.arange(problem.layers + 1), along)
        return cls(problem, home, height, plex_of(part, home.comm))

    @cached_property
    def size(self) -> Size:
        """The size of the mesh, whose number of nodes is the number of unknowns."""
        plex = self.plex
        ghosts = self.plex.getPointSF().getGraph()[1] if plex.comm.size > 1 else np.zeros(0)
        strata = (plex.getDepthStratum(depth) for depth in range(plex.getDimension() + 1))
        own = np.array([high - low - ((low <= ghosts) & (ghosts < high)).sum() for low, high in strata])
        return Size.of(self.home.comm.allreduce(own).tolist(), 0, int(self.problem.scheme.degree))

    @cached_property
    def domain(self) -> Domain:
        """The mesh in the user's units, evenly distributed, with the problem's boundary conditions."""
        home = self.home
        levels = self.problem.levels()
        has_time = self.problem.time is not None
        self._balance()
        name = SPACETIME if has_time else "firedrake_default"
        plex = self.plex.clone()
        plex.setName(f"{name}_topology")
        mesh = fd.Mesh(plex, name=name, comm=home.comm, distribution_parameters={"partition": False})
        if has_time:
            times = mesh.coordinates.dat.data_with_halos[:, -1]
            layers = np.ldexp(np.rint(np.ldexp(times / self.height, BITS)), -BITS)
            times[:] = np.interp(layers, np.arange(len(levels)), levels)
        names = Names({(dimension + has_time, number): word for (dimension, number), word in home.names.groups.items()})
        domain = Domain(mesh, names, self.problem, has_time=has_time)
        finest = parallel.global_min(home.comm, self._halved(domain))
        domain.noise = max(home.noise, np.finfo(float).eps * len(levels)) / min(finest, 1)
        return domain

    def corners(self) -> NDArray[np.float64]:
        """Return the corners of the domain's own cells, with time scaled as in `plex`: [cell, corner, axis]."""
        plex = self.domain.mesh.topology_dm
        mesh = self.domain.mesh
        points = plex.getCoordinatesLocal().array_r.reshape(-1, self.domain.dimension)
        return points[mesh.cell_closure[: mesh.cell_set.size, : self.domain.dimension + 1] - plex.getDepthStratum(0)[0]]

    def may_split(self) -> NDArray[np.bool_]:
        """Return which of this rank's own cells are large enough to be refined."""
        return self._halved(self.domain) > max(1.5 * 2.0**-DEEPEST, 1e7 * self.home.noise)

    def refined(self, marked: NDArray[np.bool_]) -> Refinable:
        """Return the mesh with all edges of some cells halved, and as many others as keep it conforming.

        Parameters
        ----------
        marked : numpy.ndarray of bool
            Which of this rank's own cells of `domain` to refine.
        """
        mesh = self.domain.mesh
        active = PETSc.DMLabel().create("marked", comm=PETSc.COMM_SELF)
        active.insertIS(index_set(original_cells(mesh)[marked]), 1)
        transform = PETSc.DMPlexTransform().create(self.plex.comm)
        transform.setDM(self.plex)
        transform.setType("refine_sbr")
        transform.setActive(active)
        with fast_bisection(transform, self.plex.getDimension(), self.home.comm):
            transform.setUp()
            plex = transform.apply(self.plex)
        transform.destroy()
        return replace(self, plex=plex)

    def _halved(self, domain: Domain) -> NDArray[np.float64]:
        """Return each own cell's width, as a share of that of the first mesh's smallest cell."""
        first = parallel.global_min(domain.comm, self.home.volumes)
        if domain.has_time:
            first *= np.diff(self.problem.levels()).min() / domain.dimension
        return (domain.volumes / first) ** (1 / domain.dimension)

    def _balance(self) -> None:
        counts = self.home.comm.allgather(int(np.ptp(self.plex.getHeightStratum(0))))
        if max(counts) > UNEVEN * np.mean(counts):
            partitioner = self.plex.getPartitioner()
            partitioner.setType(DEFAULT_PARTITIONER)
            partitioner.setFromOptions()
            self.plex.distribute(overlap=0)
