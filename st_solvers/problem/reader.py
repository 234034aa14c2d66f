"""The reader of TOML problem files, and of the overrides that change them."""

from __future__ import annotations

import copy
import re
import tomllib
from collections.abc import Collection, Mapping
from dataclasses import MISSING, fields
from os import PathLike
from pathlib import Path
from typing import Any

from st_solvers.problem.mesh_tables import Box, MeshFile
from st_solvers.problem.problem import FORMAT, Problem
from st_solvers.problem.tables import LISTS, TABLES, Equation
from st_solvers.problem.values import SYNTAX, shown
from st_solvers.runtime.exceptions import InputError, error_context, suggest
from st_solvers.runtime.text import decode


def load(path: str | PathLike[str], overrides: Mapping[str, Any] | None = None) -> Problem:
    """Read a problem file.

    Parameters
    ----------
    path : str or os.PathLike
        The TOML file. The paths in it start from its folder.
    overrides : mapping, optional
        Values that replace or add to those of the file, by key, such as ``{"mesh.cells": 64, "boundary[0].value":
        "sin(t)"}``. The entries of a list count from 0.

    Returns
    -------
    Problem
        The problem, checked as far as is possible without building its mesh.

    Raises
    ------
    InputError
        If the file cannot be read or has a mistake. The message names the file and the key.
    """
    file = Path(path)
    with error_context(file=file):
        data = _read_toml(file)
        for key, value in (overrides or {}).items():
            _apply_override(data, key, copy.deepcopy(value))
        return _build_problem(data, file)


def parse_override(text: str) -> tuple[str, Any]:
    """Split an override from the command line into its key and its value.

    Parameters
    ----------
    text : str
        The override, as ``table.key=VALUE``. VALUE is read as TOML, and anything else is taken as a string.
    """
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals and value):
        raise InputError("write table.key=VALUE, as in mesh.cells=64", f"--set {text}")
    try:
        # In brackets, a comment or a second line cannot hide the rest of the value.
        (parsed,) = tomllib.loads(f"value = [{value}]")["value"]
    except (ValueError, RecursionError):
        return key, value
    return key, parsed


def _read_toml(file: Path) -> dict[str, Any]:
    try:
        text = decode(file.read_bytes())
    except OSError as error:
        raise InputError(f"cannot read the problem file ({error.strerror}): check the path") from None
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        number = re.search(r"at line (\d+)", str(error))
        culprit = repr(text.split("\n")[int(number[1]) - 1].strip()[:100]) if number else "the file"
        hint = f"Mend {culprit}: {SYNTAX}"
        raise InputError(f"not valid TOML: {error}. {hint}") from None


def _apply_override(data: dict[str, Any], key: str, value: Any) -> None:
    *path, last = re.sub(r"\[(\d+)\]", r".\1", key).split(".")
    container: Any = data
    with error_context(key):
        for name in path:
            container = (
                container.setdefault(name, {})
                if isinstance(container, dict)
                else container[_list_index(container, name)]
            )
        container[last if isinstance(container, dict) else _list_index(container, last)] = value


def _list_index(container: Any, name: str) -> int:
    if not isinstance(container, list):
        raise InputError(f"{shown(container)} has no part {name!r}: set the whole value")
    if not name.isdecimal() or int(name) >= len(container):
        raise InputError(f"name one of the list's {len(container)} entries, counted from 0, as in boundary[0].value")
    return int(name)


def _build_problem(data: dict[str, Any], file: Path) -> Problem:
    if (version := data.pop("format", FORMAT)) != FORMAT:
        raise InputError(f"this version reads format {FORMAT}, not {shown(version)}: upgrade st-solvers", "format")
    _require_known_keys(data, [field.name for field in fields(Problem) if field.name != "file"], "")
    tables = {"mesh": _build_mesh(data.get("mesh", {}))}
    for name, kind in TABLES.items():
        if name in data or (name == "equation" and "species" not in data):
            tables[name] = _build_table(kind, data.get(name, {}), name)
    if "species" in data:
        tables["species"] = _build_species(data["species"])
    for name, kind in LISTS.items():
        if not isinstance(entries := data.get(name, []), list):
            raise InputError(f"write [[{name}]], in double brackets, above each entry", name)
        tables[name] = tuple(_build_table(kind, entry, f"{name}[{index}]") for index, entry in enumerate(entries))
    return Problem(**data | tables, file=file)


def _build_species(tables: Any) -> dict[str, Equation]:
    if not isinstance(tables, dict) or not all(isinstance(table, dict) for table in tables.values()):
        raise InputError("write [species.NAME] above the keys of each species, such as [species.anion]", "species")
    return {name: _build_table(Equation, table, f"species.{name}") for name, table in tables.items()}


def _build_mesh(table: Any) -> Any:
    if not isinstance(table, dict):
        return _build_table(Box, table, "mesh")
    keys = {kind: [field.name for field in fields(kind)] for kind in (Box, MeshFile)}
    _require_known_keys(table, list(dict.fromkeys(keys[Box] + keys[MeshFile])), "mesh.")
    if not (own := next((name for name in ("file", "box", "nodes") if name in table), None)):
        raise InputError("it is missing: give box and cells, or nodes, or a mesh file as file = …", "mesh.box")
    kind = MeshFile if own == "file" else Box
    for name in table:
        if name not in keys[kind]:
            raise InputError(f"it does not go with mesh.{own}: remove one of the two", f"mesh.{name}")
    return _build_table(kind, table, "mesh")


def _build_table(kind: Any, table: Any, key: str) -> Any:
    if not isinstance(table, dict):
        raise InputError(f"{shown(table)} is not a table: write [{key}], in single brackets, and its keys below", key)
    _require_known_keys(table, [field.name for field in fields(kind)], f"{key}.")
    for field in fields(kind):
        if field.default is MISSING and field.name not in table:
            raise InputError(f"it is missing: add '{field.name} = …' to that table", f"{key}.{field.name}")
    return kind(**table)


def _require_known_keys(table: dict[str, Any], known: Collection[str], prefix: str) -> None:
    for name in table:
        if name not in known:
            kinds = [("mesh", Box), *TABLES.items()]
            owners = [owner for owner, kind in kinds if name in (field.name for field in fields(kind))]
            hint = f"Move it to [{owners[0]}]" if owners else suggest(name, known)
            raise InputError(f"unknown key. {hint}", prefix + name)
