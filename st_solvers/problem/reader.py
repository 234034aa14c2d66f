"""A TOML problem file, with overrides, becomes a `Problem`."""

from __future__ import annotations

import copy
import re
import tomllib
from collections.abc import Collection, Mapping
from dataclasses import MISSING, fields
from os import PathLike
from pathlib import Path
from typing import Any

from st_solvers.problem.problem import FORMAT, Problem
from st_solvers.problem.tables import LISTS, TABLES, Box, MeshFile
from st_solvers.problem.values import SYNTAX, shown
from st_solvers.runtime.exceptions import InputError, error_context, suggest
from st_solvers.runtime.text import decode


def load(path: str | PathLike[str], overrides: Mapping[str, Any] | None = None) -> Problem:
    """Read a problem file. `overrides`, such as `{"mesh.cells": 64}`, replace its values."""
    file = Path(path)
    with error_context(file=file):
        data = _read(file)
        for key, value in (overrides or {}).items():
            _override(data, key, copy.deepcopy(value))
        return _problem(data, file)


def parse_override(text: str) -> tuple[str, Any]:
    """The key and the value of `table.key=VALUE`. VALUE is TOML, or else a string."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals and value):
        raise InputError("write table.key=VALUE, as in mesh.cells=64", f"--set {text}")
    try:
        # In brackets, a comment or a second line cannot hide the rest of the value.
        (parsed,) = tomllib.loads(f"value = [{value}]")["value"]
    except (ValueError, RecursionError):
        return key, value
    return key, parsed


def _read(file: Path) -> dict[str, Any]:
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


def _override(data: dict[str, Any], key: str, value: Any) -> None:
    *path, last = re.sub(r"\[(\d+)\]", r".\1", key).split(".")
    holder: Any = data
    with error_context(key):
        for name in path:
            holder = holder.setdefault(name, {}) if isinstance(holder, dict) else holder[_index(holder, name)]
        holder[last if isinstance(holder, dict) else _index(holder, last)] = value


def _index(holder: Any, name: str) -> int:
    if not isinstance(holder, list):
        raise InputError(f"{shown(holder)} has no part {name!r}: set the whole value")
    if not name.isdecimal() or int(name) >= len(holder):
        raise InputError(f"name one of the list's {len(holder)} entries, counted from 0, as in boundary[0].value")
    return int(name)


def _problem(data: dict[str, Any], file: Path) -> Problem:
    if (version := data.pop("format", FORMAT)) != FORMAT:
        raise InputError(f"this version reads format {FORMAT}, not {shown(version)}: upgrade st-solvers", "format")
    _known_keys(data, [field.name for field in fields(Problem) if field.name != "file"], "")
    tables = {"mesh": _mesh(data.get("mesh", {}))}
    for name, kind in TABLES.items():
        if name in data or name == "equation":
            tables[name] = _table(kind, data.get(name, {}), name)
    for name, kind in LISTS.items():
        if not isinstance(entries := data.get(name, []), list):
            raise InputError(f"write [[{name}]], in double brackets, above each entry", name)
        tables[name] = tuple(_table(kind, entry, f"{name}[{index}]") for index, entry in enumerate(entries))
    return Problem(**data | tables, file=file)


def _mesh(table: Any) -> Any:
    if not isinstance(table, dict):
        return _table(Box, table, "mesh")
    _known_keys(table, ["box", "cells", "file", "scale", "refine", "motion"], "mesh.")
    if "file" not in table and "box" not in table:
        raise InputError("it is missing: give box and cells, or a mesh file as file = …", "mesh.box")
    kind, own, foreign = (MeshFile, "file", ("box", "cells")) if "file" in table else (Box, "box", ("scale",))
    for name in foreign:
        if name in table:
            raise InputError(f"it does not go with mesh.{own}: remove one of the two", f"mesh.{name}")
    return _table(kind, table, "mesh")


def _table(kind: Any, table: Any, key: str) -> Any:
    if not isinstance(table, dict):
        raise InputError(f"{shown(table)} is not a table: write [{key}], in single brackets, and its keys below", key)
    _known_keys(table, [field.name for field in fields(kind)], f"{key}.")
    for field in fields(kind):
        if field.default is MISSING and field.name not in table:
            raise InputError(f"it is missing: add '{field.name} = …' to that table", f"{key}.{field.name}")
    return kind(**table)


def _known_keys(table: dict[str, Any], known: Collection[str], prefix: str) -> None:
    for name in table:
        if name not in known:
            kinds = [("mesh", Box), *TABLES.items()]
            homes = [home for home, kind in kinds if name in (field.name for field in fields(kind))]
            hint = f"Move it to [{homes[0]}]" if homes else suggest(name, known)
            raise InputError(f"unknown key. {hint}", prefix + name)
