"""What makes two problems the same one."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterator
from typing import Any

from st_solvers.problem.problem import Problem
from st_solvers.runtime.exceptions import InputError


def identity(problem: Problem) -> dict[str, Any]:
    """Its values under their keys, and a digest of each file that it reads. How it is solved is left out."""
    tables = {key: table for key, table in problem.as_tables().items() if key not in ("format", "solver", "petsc")}
    found = {key: value for key, value in _flat(tables, "") if key != "time.slab_layers"}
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
    """The keys in which two identities differ."""
    return [key for key in first | second if first.get(key) != second.get(key)]


def _flat(value: Any, key: str) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        for name, item in value.items():
            yield from _flat(item, f"{key}.{name}" if key else name)
    elif isinstance(value, list) and any(isinstance(item, dict) for item in value):
        for index, item in enumerate(value):
            yield from _flat(item, f"{key}[{index}]")
    elif value != []:
        yield key, value
