"""A linear form on the spatial mesh, assembled at many times."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from numpy.typing import NDArray

from st_solvers.model.separable import Inseparable, Separated
from st_solvers.model.variables import TIME, Variables
from st_solvers.runtime import parallel
from st_solvers.runtime.caching import Latest
from st_solvers.runtime.compat import get_assembler


class Sampler:
    """A linear form that is set up once. What does not change in time is kept until a parameter of the form changes.

    Parameters
    ----------
    form : ufl.Form
        The form.
    space : firedrake.FunctionSpace
        The space of its test function.
    variables : Variables
        The terminals whose values can change.
    rows : numpy.ndarray, optional
        The nodes that are wanted; by default all of this rank's own.
    mesh_moves : bool
        Whether the mesh moves, so that every integral changes in time.
    """

    def __init__(
        self,
        form: ufl.Form,
        space: fd.FunctionSpace,
        variables: Variables,
        rows: NDArray | None = None,
        *,
        mesh_moves: bool,
    ) -> None:
        self._form = form
        self._variables = variables
        self._depends_on = variables.depends_on(*(integral.integrand() for integral in form.integrals()))
        self._mesh_moves = mesh_moves and not form.empty()
        self._vector = fd.Cofunction(space.dual())
        self._rows = slice(None) if rows is None else rows
        self._shape = space.dof_dset.size, *space.value_shape
        self._fixed = Latest[NDArray[np.float64]]()
        self._parts = Latest[NDArray[np.float64] | None]()

    def __call__(self, times: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the values [row, time, …], for reading. One time stands for all if the form does not change."""
        if not self._mesh_moves and TIME not in self._depends_on:
            return self._fixed.get(self._variables.state(self._depends_on), self._assemble_fixed)
        if terms := self.terms(times):
            return np.tensordot(*terms, 1).swapaxes(0, 1)
        values = np.empty((len(times), *self._vector.dat.data_ro.reshape(self._shape)[self._rows].shape))
        for index, time in enumerate(times):
            self._variables.set_time(time, self._depends_on)
            values[index] = self._assemble(self._assembler)
        return values.swapaxes(0, 1)

    def terms(self, times: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.float64]] | None:
        """Return a_k [time, k] and g_k [k, row, …] if the form is a short sum Σ a_k(t) g_k, and else None.

        Parameters
        ----------
        times : numpy.ndarray
            The times to evaluate at.
        """
        if self._mesh_moves or not self._separated:
            return None
        parts = self._parts.get(self._variables.state(self._depends_on), self._assemble_parts)
        if parts is None:
            return None
        factors = self._separated[0].time_factors(times)
        return (factors, parts) if np.isfinite(factors).all() else None

    @cached_property
    def _assembler(self) -> Any:
        return get_assembler(self._form) if self._form.arguments() else None  # A form of zero has no argument.

    @cached_property
    def _separated(self) -> tuple[Separated, Any] | None:
        """The terms of the form and their assembler if it is Σ a_k(t) g_k, and else None."""
        integrals = self._form.integrals()
        try:
            terms = Separated([integral.integrand() for integral in integrals], self._variables)
        except Inseparable:
            return None
        form = ufl.Form([old.reconstruct(new) for old, new in zip(integrals, terms.expressions, strict=True)])
        return terms, get_assembler(form)

    def _assemble_fixed(self) -> NDArray[np.float64]:
        values = self._assemble(self._assembler)[:, None]
        values.flags.writeable = False
        return values

    def _assemble_parts(self) -> NDArray[np.float64] | None:
        """Return each g_k, assembled; or None if one is not finite, as in a branch that is never taken."""
        assert self._separated
        terms, assembler = self._separated
        parts = []
        for weights in np.eye(terms.count):
            terms.assign(weights)
            parts.append(self._assemble(assembler))
        return None if parallel.global_any(self._vector.comm, ~np.isfinite(parts)) else np.array(parts)

    def _assemble(self, assembler: Any) -> NDArray[np.float64]:
        if assembler:
            assembler.assemble(tensor=self._vector)
        return self._vector.dat.data_ro.reshape(self._shape)[self._rows].copy()
