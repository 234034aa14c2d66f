"""The spatial mesh, and what the schemes need to know of its geometry."""

from __future__ import annotations

import math
from functools import cached_property

import firedrake as fd
import numpy as np
from numpy.typing import NDArray

from .. import parallel
from ..exceptions import NothingSelected, blame
from ..problem import Problem, Region, values
from .facets import Facets
from .names import Groups, Names


class Domain:
    """A mesh of simplices with its groups. Given a problem, it knows the condition on each facet too."""

    def __init__(self, mesh: fd.MeshGeometry, names: Names, problem: Problem | None = None) -> None:
        self.mesh, self.names, self.comm = mesh, names, mesh.comm
        self.dimension: int = mesh.geometric_dimension
        self.space = fd.FunctionSpace(mesh, "CG", 1)
        self.boundaries, self.regions = Groups(mesh, names, "boundary"), Groups(mesh, names, "region")

        points = mesh.coordinates.dat.data_ro_with_halos.reshape(-1, self.dimension)
        #: The corners of this rank's cells, its own before the ghosts: [cell, corner, axis].
        self.corners: NDArray[np.float64] = points[mesh.coordinates.cell_node_map().values_with_halo]
        self.low = np.array([parallel.smallest(self.comm, column) for column in points.T])
        self.high = np.array([parallel.largest(self.comm, column) for column in points.T])
        if problem is not None:
            self.facets = Facets(self, problem)
            #: For each of this rank's nodes, the last Dirichlet entry that holds there, or −1.
            self.dirichlet_entry = np.full(self.space.dof_dset.size, -1)
            for index, entry in enumerate(problem.boundary):
                if entry.type == "dirichlet":
                    self.dirichlet_entry[self.on_facets(self.facets.entry == index) > 0] = index

    @property
    def length(self) -> float:
        """The longest side of the bounding box."""
        return float((self.high - self.low).max())

    @property
    def extent(self) -> str:
        """The bounding box, in words."""
        return " × ".join(f"[{low:.9g}, {high:.9g}]" for low, high in zip(self.low, self.high, strict=True))

    @cached_property
    def centres(self) -> NDArray[np.float64]:
        """The centroids of this rank's own cells."""
        return self.corners[: self.mesh.cell_set.size].mean(axis=1)

    @cached_property
    def volumes(self) -> NDArray[np.float64]:
        """The sizes of this rank's own cells."""
        corners = self.corners[: self.mesh.cell_set.size]
        return abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / math.factorial(self.dimension)

    @cached_property
    def points(self) -> NDArray[np.float64]:
        """The coordinates of this rank's own nodes."""
        points = np.empty((self.space.dof_dset.total_size, self.dimension))
        points[self.space.cell_node_map().values_with_halo] = self.corners
        return points[: self.space.dof_dset.size]

    @cached_property
    def noise(self) -> float:
        """How far rounding of the coordinates may move a vertex, relative to the shortest edge."""
        first, second = np.triu_indices(self.dimension + 1, 1)
        edges = np.linalg.norm(self.corners[:, first] - self.corners[:, second], axis=-1)
        reach = np.abs([self.low, self.high]).max()
        return float(np.finfo(float).eps * reach / parallel.smallest(self.comm, edges))

    def add_up(self, nodes: NDArray, shares: NDArray | float) -> NDArray[np.float64]:
        """For this rank's own nodes, the sum of the shares that all ranks give their `nodes`, ghosts included."""
        sums = self.space.dof_dset.layout_vec.duplicate()
        sums.setValues(self.space.dof_dset.lgmap.indices[nodes].ravel(), np.broadcast_to(shares, nodes.shape), True)
        sums.assemble()
        return sums.array_r.copy()

    def on_facets(self, chosen: NDArray[np.bool_], amounts: NDArray | None = None) -> NDArray[np.float64]:
        """For this rank's own nodes, the sum over the chosen facets that they lie on: of `amounts`, or of the areas."""
        facets, closures = self.facets, self.space.finat_element.entity_closure_dofs()[self.dimension - 1]
        chosen = chosen & facets.own
        corners = np.array([closures[facet] for facet in sorted(closures)])[facets.local[chosen]]
        return self.add_up(
            self.space.cell_node_map().values[facets.cells[chosen, None], corners],
            (facets.areas if amounts is None else amounts)[chosen, None],
        )

    def on_cells(self, chosen: NDArray[np.bool_] | slice) -> NDArray[np.float64]:
        """For this rank's own nodes, their share of the volume of the chosen cells."""
        return self.add_up(self.space.cell_node_map().values[chosen], self.volumes[chosen, None] / (self.dimension + 1))

    def in_groups(self, numbers: list[int]) -> NDArray[np.bool_]:
        """Which of this rank's own cells are in these regions of the mesh."""
        return np.isin(self.mesh.cell_closure[: len(self.centres), -1], self.regions.points(numbers))

    def cells_of(self, problem: Problem, region: Region, key: str) -> NDArray[np.bool_]:
        """Which of this rank's own cells a `[[region]]` entry selects."""
        chosen = np.zeros(len(self.centres), dtype=bool)
        for name in values.places(region.on):
            with blame(f"{key}.on"):
                is_whole = region.on is None or (name == "all" and not self.regions.find(name))
                chosen |= is_whole or self.in_groups(self.regions.require(name, ["all"]))
        if region.where is not None:
            chosen &= problem.expression(region.where, in_time=False)(self.centres) != 0
        if not parallel.anywhere(self.comm, chosen):
            mend = f"`where` is tested at the cells' centres, within {self.extent}: widen it, or refine the mesh"
            raise NothingSelected(f"it selects no cell. {mend}", key)
        return chosen
