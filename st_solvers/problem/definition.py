"""What follows from the tables of a problem, which the checks take before a `Problem` exists."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields
from functools import cached_property
from pathlib import Path
from typing import Any

from st_solvers.problem import petsc, values
from st_solvers.problem.evaluation import ProblemTables
from st_solvers.problem.expression import AXES
from st_solvers.problem.mesh_tables import Box, MeshFile, Number
from st_solvers.problem.tables import (
    CoefficientInput,
    DefaultNumber,
    Equation,
)
from st_solvers.runtime.exceptions import error_context

#: The default of ``time.tolerance``.
TOLERANCE = 1e-3


class ProblemDefinition(ProblemTables):
    """The tables of a problem, not yet checked, with its coefficients and its choice of scheme.

    This is the base class of `Problem`, which describes the fields in full and runs the checks.
    """

    @cached_property
    def needs_newton(self) -> bool:
        """Whether it has species, a storage, a drift or a term that uses an unknown, which Newton's method solves."""
        given = [*self.coefficients(), *self.rates()]
        return self.species is not None or any(
            name == "storage" or self.unknowns_in(value) or self.is_vector(value) for _, name, value in given
        )

    @property
    def chooses_steps(self) -> bool:
        """Whether the problem has time, and leaves its layers out."""
        return self.time is not None and self.time.layers is None and self.time.levels is None

    @property
    def tolerance(self) -> float:
        """The error from chosen steps that is allowed, relative to the range of u."""
        return TOLERANCE if self.time is None or self.time.tolerance is None else self.number(self.time.tolerance)

    @property
    def order_in_time(self) -> int:
        """The order of the error from the steps, at all times of a smooth solution."""
        return 1 if self.time_degree == 1 and self.method != "sd" else self.time_degree + 1

    @property
    def is_bound_to_mesh(self) -> bool:
        """Whether a coefficient is UFL, other than a single function or constant, that only its own mesh can take."""
        given = values.scalars([value for *_, value in self.coefficients()])
        return any(getattr(each, "ufl_operands", ()) or type(each).__name__ == "SpatialCoordinate" for each in given)

    @property
    def motion(self) -> Sequence[Number] | None:
        """The expressions that move the domain, or None if it is fixed."""
        return self.mesh.motion if isinstance(self.mesh, Box | MeshFile) else None

    @property
    def coordinates(self) -> str:
        """The system of coordinates, such as ``"cylindrical"``."""
        return self.mesh.coordinates if isinstance(self.mesh, Box | MeshFile) else "cartesian"

    @property
    def periodic(self) -> bool | tuple[int, ...]:
        """The indices of the axes whose sides are joined, or True for the pairs that a mesh file names."""
        given = self.mesh.periodic if isinstance(self.mesh, Box | MeshFile) else False
        if isinstance(given, bool):
            return tuple(range(len(self.mesh.ends))) if given and isinstance(self.mesh, Box) else given
        return tuple(sorted({AXES.index(axis.lower()) for axis in values.scalars(given)}))

    @property
    def joined_axes(self) -> tuple[int, ...]:
        """The indices of the axes whose sides are joined. The pairs that a mesh file names have none."""
        return periodic if isinstance(periodic := self.periodic, tuple) else ()

    @property
    def source_places(self) -> list[list[float]]:
        """The coordinates of each point source."""
        return [list(map(self.number, source.at)) for source in self.point_source]

    @property
    def points(self) -> dict[str, list[float]]:
        """The coordinates of each of ``output.points``, by its name."""
        return {name: list(map(self.number, values.scalars(at))) for name, at in (self.output.points or {}).items()}

    @property
    def method(self) -> str:
        """The scheme. It is ``"auto"`` only where the coefficients are to decide between SUPG and EAFE."""
        if self.scheme.method != "auto":
            return self.scheme.method
        if self.adapt is not None or (self.motion is not None and self.solver.preset not in ("sweep", "waveform")):
            return "sd"
        is_split = self.time is not None and self.scheme.mesh == "simplicial"
        return "eafe" if is_split or self.motion is not None else "auto"

    @property
    def time_degree(self) -> int:
        """The polynomial degree in time. For a steady problem it is the degree in space."""
        degree = int(self.scheme.degree)
        if self.time is None:
            return degree
        return int(self.scheme.time_degree or (degree if self.method in ("eafe", "sd") else max(degree, 2)))

    @property
    def is_tensor_product(self) -> bool:
        """Whether the problem has time layers, and the scheme is one in space times one in time: SUPG or EAFE."""
        return self.time is not None and self.method != "sd" and self.scheme.mesh == "extruded" and not self.adapt

    @property
    def is_causal(self) -> bool:
        """Whether the problem has time layers, and the scheme makes each depend only on earlier ones."""
        if self.time is None or self.method == "sd" or self.scheme.mesh != "extruded":
            return False
        return self.method != "eafe" or self.time_degree > 1 or self.number(self.scheme.epsilon) == 0

    @property
    def may_move(self) -> bool:
        """Whether the matrix may depend on time, through a coefficient or the motion of the domain.

        "Move" means "depend on time" here. Whatever is not a number or an expression, such as a field or a callable, is
        assumed to depend on time.
        """
        if self.needs_newton:
            return True
        names = ("diffusion", "dispersivity", "velocity", "reaction", "coefficient")
        given = values.scalars([value for _, name, value in self.coefficients() if name in names])
        if self.motion is not None:
            given.extend(self.motion)
        return not all(values.is_formula(each) and "t" not in self.expression(each).names for each in given)

    def slabs_of(self, layers: int) -> int:
        """Return the number of slabs in the run.

        Parameters
        ----------
        layers : int
            The number of layers in a slab, which is 0 for a steady problem.
        """
        return -(-self.layers // layers) if layers else 1

    def boundary_entries(self, *types: str) -> list[int]:
        """Return the indices of the boundary entries that have one of some types.

        Parameters
        ----------
        *types : str
            The types, such as ``"robin"``.
        """
        return [index for index, entry in enumerate(self.boundary) if entry.type in types]

    def coefficients(self, species: str | None = None) -> Iterator[tuple[str, str, CoefficientInput]]:
        """Yield every coefficient that an equation, a region or a boundary condition gives.

        Parameters
        ----------
        species : str, optional
            The name of the unknown whose coefficients are wanted. By default those of all are.

        Yields
        ------
        key : str
            Its place in the problem file, such as ``"region[0].diffusion"``.
        name : str
            The last part of the key, such as ``"diffusion"``.
        value : coefficient
            The coefficient as the user gave it.
        """
        tables: dict[str, object] = {
            self.key_of(name): equation for name, equation in self.equations.items() if species in (None, name)
        }
        for kind in ("region", "boundary"):
            tables |= {f"{kind}[{index}]": entry for index, entry in self.entries(kind, species).items()}
        for key, table in tables.items():
            for name in (*(each.name for each in fields(Equation)), "value", "coefficient"):
                value = getattr(table, name, None)
                is_replaced = isinstance(value, DefaultNumber) and getattr(table, "storage", None) is not None
                if value is not None and not is_replaced:
                    yield f"{key}.{name}", name, value

    def rates(self, species: str | None = None) -> Iterator[tuple[str, str, CoefficientInput]]:
        """Yield the rate of every point source, as `coefficients` yields a coefficient.

        Parameters
        ----------
        species : str, optional
            The name of the unknown whose point sources are wanted. By default those of all are.
        """
        for index, source in self.entries("point_source", species).items():
            yield f"point_source[{index}].rate", "rate", source.rate

    def entries(self, kind: str, species: str | None) -> dict[int, Any]:
        """Return the entries of a list that are for one unknown, by their indices.

        Parameters
        ----------
        kind : {"region", "point_source", "boundary"}
            The list.
        species : str or None
            The name of the unknown, or None for all entries.
        """
        return {
            index: entry
            for index, entry in enumerate(getattr(self, kind))
            if species is None or entry.species is None or species in values.scalars(entry.species)
        }

    def key_of(self, species: str) -> str:
        """Return the key of an unknown's own table, such as ``"equation"`` or ``"species.anion"``.

        Parameters
        ----------
        species : str
            The name of the unknown.
        """
        return "equation" if self.species is None else f"species.{species}"

    def unknowns_in(self, value: CoefficientInput) -> set[str]:
        """Return the names of the unknowns that a coefficient uses.

        Parameters
        ----------
        value : coefficient
            A scalar, a vector or a matrix, as the user gave it.
        """
        names: set[str] = set()
        for item in values.scalars(value):
            if isinstance(item, str):
                names |= self.expression(item, in_unknowns=True, may_be_vector=True).names & set(self.unknowns)
            else:
                names.update(values.further_arguments(item))
        return names

    def is_vector(self, value: CoefficientInput) -> bool:
        """Return whether a coefficient is one expression with ``grad`` or ``flux``.

        Parameters
        ----------
        value : coefficient
            The coefficient as the user gave it.
        """
        return isinstance(value, str) and self.expression(value, in_unknowns=True, may_be_vector=True).is_vector

    def is_potential(self, species: str) -> bool:
        """Return whether an unknown is a species of the capacity 0.

        Parameters
        ----------
        species : str
            The name of the unknown.
        """
        capacity = self.equations[species].capacity
        is_formula = self.species is not None and values.is_formula(capacity)
        return is_formula and self.expression(capacity, in_unknowns=True).constant == 0

    def inputs(self) -> list[Path]:
        """Return the paths of the mesh file and of the data files."""
        given = [value for *_, value in (*self.coefficients(), *self.rates())]
        tables = [item for item in values.scalars(given) if isinstance(item, Mapping)]
        names = [table.get("csv") or table["checkpoint"] for table in tables]
        return list(map(self.path, [self.mesh.file, *names] if isinstance(self.mesh, MeshFile) else names))

    def series_warnings(self) -> list[str]:
        """Return what the user should know about the readings in the CSV files."""
        given = values.scalars([value for *_, value in (*self.coefficients(), *self.rates())])
        tables = [item for item in given if isinstance(item, Mapping) and "csv" in item]
        found = ((each, text) for each in tables for text in self.series(each).warnings)
        return list(dict.fromkeys(f"{each['csv']}, column {each['column']!r}: {text}" for each, text in found))

    def petsc_options(self) -> dict[str, str | None]:
        """Return the ``petsc`` table as PETSc's database holds it, laid over the options in its ``options_file``."""
        options: dict[str, str | None] = {}
        for name, value in self.petsc.items():
            with error_context(f"petsc.{name}"):
                options.update([petsc.option(name, value)])
        if "options_file" in options:
            with error_context("petsc.options_file"):
                return petsc.read_options(self.path(options.pop("options_file") or "")) | options
        return options
