"""A Firedrake mesh on a DMPlex whose closures are known as arrays.

Firedrake walks the closure of every cell and facet several times, one by one, which takes most of the time of a large
mesh. Here it is handed the results, through private interfaces. ``tests/runtime/test_compat.py`` compares them with
Firedrake's own.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from unittest.mock import patch

import firedrake as fd
import numpy as np
from FIAT.reference_element import ufc_simplex
from firedrake.cython import dmcommon
from firedrake.mesh import MeshTopology, make_mesh_from_mesh_topology
from firedrake.petsc import PETSc
from mpi4py import MPI
from numpy.typing import NDArray

from st_solvers.runtime.plex_calls import cones_of

#: From a DMPlex to the point that each tuple of corners spans in each cell. All cells must be oriented alike.
Closures = Callable[[PETSc.DMPlex], Mapping[tuple[int, ...], NDArray]]

CLASSES = ("pyop2_core", "pyop2_owned", "pyop2_ghost")


def quick_mesh(
    plex: PETSc.DMPlex, closures: Closures, comm: MPI.Comm, *, has_overlap: bool, is_ordered: bool
) -> fd.MeshGeometry:
    """Return the mesh of a DMPlex that is distributed already. This is collective.

    Parameters
    ----------
    plex : PETSc.DMPlex
        The mesh of simplices, in which every point belongs to a cell.
    closures : callable
        Returns the closures of all its cells.
    comm : mpi4py.MPI.Comm
        The ranks that share it.
    has_overlap : bool
        Whether each rank is to get the cells next to its own as ghosts.
    is_ordered : bool
        Whether the cells are to keep their order, in place of one that Firedrake finds.
    """
    plex.setName("firedrake_default_topology")
    _label_exterior(plex)
    overlap = (fd.DistributedMeshOverlapType.FACET, 1) if has_overlap else (fd.DistributedMeshOverlapType.NONE, 0)
    topology = MeshTopology.__new__(MeshTopology)
    numbering = _Numbering(topology, closures)
    topology._renumber_entities = numbering.renumber
    with patch.multiple(
        dmcommon,
        validate_mesh=_skip,
        label_facets=_skip,
        complete_facet_labels=_label_facets,
        mark_entity_classes=numbering.mark_classes,
        get_entity_classes=numbering.count_classes,
    ):
        parameters = {"partition": False, "overlap_type": overlap}
        reorder = fd.parameters["reorder_meshes"] and not is_ordered
        topology.__init__(plex, plex.getName(), reorder, parameters, comm=comm)
    del topology._renumber_entities
    first = dmcommon.entity_orientations(topology, topology.cell_closure[:1])
    topology.entity_orientations = first.repeat(len(topology.cell_closure), axis=0)
    return make_mesh_from_mesh_topology(topology, "firedrake_default")


def _skip(plex: PETSc.DMPlex) -> None:
    """Stand for a step whose work is done already."""


def _label_exterior(plex: PETSc.DMPlex) -> None:
    """Label the facets that have one cell, and that no other rank has. The mesh must have no overlap."""
    cells = np.bincount(cones_of(plex, plex.getDimension()).ravel(), minlength=plex.getChart()[1])
    if plex.comm.size > 1:
        cells += plex.getPointSF().computeDegree()
        cells[_ghosts(plex)] = 2
    first, end = plex.getHeightStratum(1)
    _label(plex, "exterior_facets", first + np.flatnonzero(cells[first:end] == 1))


def _label_facets(plex: PETSc.DMPlex) -> None:
    """Label the interior facets, and give all labels of facets their closures."""
    is_inside = np.zeros(plex.getChart()[1], dtype=bool)
    is_inside[slice(*plex.getHeightStratum(1))] = True
    is_inside[_labelled(plex, "exterior_facets")] = False
    for depth in range(plex.getDimension() - 1, 0, -1):
        is_inside[cones_of(plex, depth)[is_inside[slice(*plex.getDepthStratum(depth))]]] = True
    _label(plex, "interior_facets", np.flatnonzero(is_inside))
    for name in filter(plex.hasLabel, (dmcommon.FACE_SETS_LABEL, "exterior_facets")):
        plex.labelComplete(plex.getLabel(name))


class _Numbering:
    """The steps by which Firedrake numbers the points of a mesh, in the order in which it calls them."""

    def __init__(self, topology: MeshTopology, closures: Closures) -> None:
        self._topology = topology
        self._closures = closures

    def mark_classes(self, plex: PETSc.DMPlex) -> None:
        """Label each point as a ghost, as "owned" if one of its cells has a ghost, or else as "core"."""
        spans = self._closures(plex)
        entities = ufc_simplex(plex.getDimension()).get_topology()
        corners = [entities[k][index] for k in sorted(entities) for index in sorted(entities[k])]
        self._closure = np.column_stack([spans[each] for each in corners])
        self._sizes = np.array(list(map(len, corners)))
        self._classes = classes = np.zeros(plex.getChart()[1], np.int8)
        if len(ghosts := _ghosts(plex)):
            classes[ghosts] = 2
            classes[self._closure[classes[self._closure].any(axis=1)]] = 1
            classes[ghosts] = 2
        for index, name in enumerate(CLASSES):
            _label(plex, name, np.flatnonzero(classes == index))

    def count_classes(self, plex: PETSc.DMPlex) -> NDArray:
        """Return the running counts of the classes: [dimension, class]."""
        strata = (self._classes[slice(*plex.getDepthStratum(depth))] for depth in range(plex.getDimension() + 1))
        return np.array([[np.count_nonzero(each <= index) for index in range(len(CLASSES))] for each in strata])

    def renumber(self, reorder: bool) -> PETSc.IS:
        """Order the points by their class and by the first cell that has them, and set the cells' closures."""
        topology, closure, classes = self._topology, self._closure, self._classes
        if reorder:
            closure = closure.take(topology._default_reordering[: len(closure)], axis=0)
        places = np.arange(closure.size, dtype=np.min_scalar_type(closure.size))
        firsts = np.empty(len(classes), places.dtype)
        # A cell's vertices come last, as in Firedrake's order. The other way, ILU takes twice the steps at degree 2.
        visited = closure.take(np.argsort(-self._sizes, kind="stable"), axis=1).ravel()
        firsts[visited[::-1]] = places[::-1]  # Of several values for one point, the last holds.
        points = visited[np.sort(firsts)]
        if classes.any():
            closure = closure[np.argsort(classes[closure[:, -1]], kind="stable")]
            points = points[np.argsort(classes[points], kind="stable")]
        topology.cell_closure = closure
        return _index_set(points, topology.topology_dm.comm)


def _ghosts(plex: PETSc.DMPlex) -> NDArray:
    return plex.getPointSF().getGraph()[1] if plex.comm.size > 1 else np.zeros(0, int)


def _label(plex: PETSc.DMPlex, name: str, points: NDArray) -> None:
    plex.createLabel(name)
    plex.getLabel(name).setStratumIS(1, _index_set(points, PETSc.COMM_SELF))


def _labelled(plex: PETSc.DMPlex, name: str) -> NDArray:
    return plex.getStratumIS(name, 1).indices if plex.getStratumSize(name, 1) else np.zeros(0, int)


def _index_set(points: NDArray, comm: PETSc.Comm) -> PETSc.IS:
    return PETSc.IS().createGeneral(points.astype(PETSc.IntType), comm=comm)
