"""Comparison of problems, which tells whether a checkpoint or a study belongs to one."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterator
from typing import Any

from st_solvers.problem.problem import Problem
from st_solvers.runtime.exceptions import InputError

#: The keys that change no figure of a run.
WITHOUT_EFFECT = ("time.slab_layers", "output.estimate", "output.name", "output.units", "output.paraview")


def identity(problem: Problem) -> dict[str, Any]:
    """Return the data that tell this problem from any other.

    Parameters
    ----------
    problem : Problem
        The problem. Its solver, its PETSc options, ``time.slab_layers`` and ``output.estimate`` are left out, because
        they only say how it is solved.

    Returns
    -------
    dict
        JSON data with each value under its key, such as ``"mesh.cells"``, and a digest of each input file.
    """
    tables = {key: table for key, table in problem.as_tables().items() if key not in ("format", "solver", "petsc")}
    found = {key: value for key, value in _flatten(tables, "") if not key.startswith(WITHOUT_EFFECT)}
    if found["scheme.limiter"]:  # Checkpoints and studies that do not know the key must still match their problems.
        del found["scheme.limiter"]
    for path in problem.inputs():
        try:
            with open(path, "rb") as file:
                digest = hashlib.file_digest(file, "sha256").hexdigest()
        except OSError as error:
            raise InputError(f"cannot read {str(path)!r} ({error.strerror}): check the path") from None
        key = f"the content of {path.name}"
        found[key] = found.get(key, "") + digest
    return json.loads(json.dumps(found))


def differences(first: dict[str, Any], second: dict[str, Any]) -> list[str]:
    """Return the keys at which two problems differ.

    Parameters
    ----------
    first, second : dict
        What `identity` has returned for each problem.
    """
    return [key for key in first | second if first.get(key) != second.get(key)]


def _flatten(value: Any, key: str) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        for name, item in value.items():
            yield from _flatten(item, f"{key}.{name}" if key else name)
    elif isinstance(value, list) and any(isinstance(item, dict) for item in value):
        for index, item in enumerate(value):
            yield from _flatten(item, f"{key}[{index}]")
    elif value != []:
        yield key, value
