"""Space-time meshes: a domain over the levels of one slab. None of them changes once it is made."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property

import firedrake as fd

from st_solvers.mesh.domain import Domain
from st_solvers.mesh.split import Split
from st_solvers.mesh.time_grid import TimeGrid
from st_solvers.runtime import compat

#: The name under which a checkpoint has the mesh of space and time.
SPACETIME = "spacetime"


class SpaceTimeMesh(ABC):
    """The mesh of one slab, in the user's units. It costs nothing until its Firedrake mesh is asked for.

    Parameters
    ----------
    domain : Domain
        The spatial mesh.
    grid : TimeGrid
        The slab's time levels.
    """

    def __init__(self, domain: Domain, grid: TimeGrid) -> None:
        self.domain = domain
        self.grid = grid

    @cached_property
    def firedrake(self) -> fd.MeshGeometry:
        """The Firedrake mesh that the slab's functions live on, with time as its last coordinate."""
        return self._build()

    def at(self, time: float) -> fd.MeshGeometry:
        """Return a spatial mesh that stays where the domain is at a time.

        Parameters
        ----------
        time : float
            The time. A fixed domain has the same mesh at all times.
        """
        return self.domain.mesh

    @abstractmethod
    def _build(self) -> fd.MeshGeometry: ...


class SingleLevelMesh(SpaceTimeMesh):
    """The domain itself: that of a steady problem, or an adapted mesh that has time as an axis."""

    def _build(self) -> fd.MeshGeometry:
        return self.domain.mesh


class TensorProductMesh(SpaceTimeMesh):
    """Prisms, each a spatial cell times a layer. Each rank owns whole columns in time."""

    def place(self, mesh: fd.MeshGeometry) -> None:
        """Write this slab's coordinates into an existing Firedrake mesh.

        Parameters
        ----------
        mesh : firedrake.MeshGeometry
            The mesh of a slab of the same kind, on the same domain and with as many layers.
        """
        size = self.domain.dimension + 1
        # Discontinuous coordinates have all the corners of a cell together, on each level.
        shape = -1, len(self.grid.levels), size if self.domain.is_periodic else 1, size
        mesh.coordinates.dat.data_with_halos.reshape(shape)[..., -1] = self.grid.levels[:, None]

    def _build(self) -> fd.MeshGeometry:
        mesh = self._extrude()
        self.place(mesh)
        return mesh

    def _extrude(self) -> fd.MeshGeometry:
        return fd.ExtrudedMesh(self.domain.mesh, len(self.grid.steps), layer_height=1, name=SPACETIME)


class MovingMesh(TensorProductMesh):
    """The prisms of a moving domain, which are straight in space and of the grid's degree in time."""

    def at(self, time: float) -> fd.MeshGeometry:
        """Return a copy of the spatial mesh as it is at a time."""
        self.domain.move_to(time)
        return fd.Mesh(self.domain.mesh.coordinates.copy(deepcopy=True))

    def place(self, mesh: fd.MeshGeometry) -> None:
        """Write this slab's coordinates into the Firedrake mesh of a slab of the same kind with as many layers."""
        assert self.domain.motion
        times = self.grid.times
        columns = mesh.coordinates.dat.data_wo.reshape(-1, len(times), self.domain.dimension + 1)
        columns[..., :-1] = self.domain.motion.vertices(times, slice(len(columns)))
        columns[..., -1] = times

    def _extrude(self) -> fd.MeshGeometry:
        self.domain.move_to(0)
        straight = super()._extrude()
        if self.grid.degree == 1:
            return straight
        space = fd.VectorFunctionSpace(straight, "CG", 1, vfamily="CG", vdegree=self.grid.degree)
        mesh = fd.Mesh(fd.Function(space).interpolate(straight.coordinates), name=SPACETIME)
        compat.set_base_mesh(mesh, self.domain.mesh)  # Firedrake forgets it, and a checkpoint needs it.
        return mesh


class SimplicialMesh(TensorProductMesh):
    """Prisms that are cut into space-time simplices."""

    @cached_property
    def split(self) -> Split:
        """The simplices, and the prism that each lies in."""
        return Split(self.domain, self.grid.levels)


def with_start(function: fd.Function, start: float) -> fd.Function:
    """Return a function of space and time on a mesh whose last coordinate is t, and not the time since the start.

    Parameters
    ----------
    function : firedrake.Function
        The function. It is returned as it is if the run starts at 0.
    start : float
        The value of t at the start.
    """
    if not start:
        return function
    old = function.function_space().mesh()
    coordinates = old.coordinates.copy(deepcopy=True)
    coordinates.dat.data[:, -1] += start
    mesh = fd.Mesh(coordinates, name=old.name)
    if old.extruded:
        compat.set_base_mesh(mesh, compat.base_mesh(old))
    return fd.Function(fd.FunctionSpace(mesh, function.ufl_element()), val=function.dat, name=function.name())
