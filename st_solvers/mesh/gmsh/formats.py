"""Gmsh's formats 2.2 and 4.1."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from st_solvers.mesh.gmsh.stream import SAVE_AGAIN, Stream, sections
from st_solvers.runtime.exceptions import InputError
from st_solvers.runtime.text import decode

T = TypeVar("T")

#: Gmsh's straight elements, by its number for their type: the dimension and the count of corners.
SHAPES = {15: (0, 1), 1: (1, 2), 2: (2, 3), 3: (2, 4), 4: (3, 4), 5: (3, 8), 6: (3, 6), 7: (3, 5)}

#: Sections that we cannot do without understanding, and the setting that leaves each out.
REFUSED = {"PartitionedEntities": "Mesh.NbPartitions = 0", "ParametricNodes": "Mesh.SaveParametric = 0"}


class Block(NamedTuple):
    """Elements of one shape that are in the same physical groups. `nodes` is [element, corner]."""

    dimension: int
    nodes: NDArray[np.int64]
    groups: tuple[int, ...]


@dataclass(frozen=True)
class Contents:
    """What a file holds. The blocks' nodes are rows of `points`."""

    points: NDArray[np.float64]
    blocks: list[Block]
    #: The physical names, by dimension and number.
    names: dict[tuple[int, int], str]
    periodic: bool


def read(path: Path) -> Contents:
    """Read a file of either format, text or binary."""
    try:
        found = dict(sections(path.read_bytes().removeprefix(b"\xef\xbb\xbf")))
    except OSError as error:
        raise InputError(f"cannot read it ({error.strerror}): check the path") from None
    version, binary_types = _format(found.get("MeshFormat", b""))
    for name in REFUSED.keys() & found:
        raise InputError(f"it has a ${name} section: save it with {REFUSED[name]}")

    def section(name: str, parse: Callable[[Stream], T]) -> T:
        if name not in found:
            raise InputError(f"the file is truncated or holds no mesh: it has no ${name}. Mesh it, and {SAVE_AGAIN}")
        try:
            stream = Stream(found[name], binary_types)
            parsed = parse(stream)
            stream.finish()
        except InputError:
            raise
        except (ValueError, IndexError, OverflowError):
            raise InputError(f"its ${name} section is damaged or truncated: {SAVE_AGAIN}") from None
        return parsed

    if version == 2:
        tags, points = section("Nodes", lambda stream: stream.tagged_points(stream.leading_count()))
        blocks = section("Elements", lambda stream: list(_elements_2(stream)))
    else:
        groups = section("Entities", _entities_4) if "Entities" in found else {}
        tags, points = section("Nodes", _nodes_4)
        blocks = section("Elements", lambda stream: list(_elements_4(stream, groups)))
    lines = re.findall(r'(\d+)\s+(\d+)\s+"(.*)"', decode(found.get("PhysicalNames", b"")))
    names = {(int(dimension), int(number)): name for dimension, number, name in lines if name}
    return Contents(points, _by_row(blocks, tags), names, "Periodic" in found)


def _format(header: bytes) -> tuple[int, dict[str, str] | None]:
    """The major version, and for a binary file NumPy's name for each kind of number."""
    if not (words := re.match(rb"\s*([\d.]+) +([01]) +([48])[ \r]*\n", header)):
        raise InputError("it is not a Gmsh mesh: make one from the geometry, as in gmsh -2 part.geo -o part.msh")
    version = words[1].decode()
    if version not in ("2", "2.0", "2.1", "2.2", "4.1"):
        raise InputError(f"it has Gmsh's format {version}: save it with Mesh.MshFileVersion = 4.1")
    order = "<" if header[words.end() :].startswith(b"\x01") else ">"  # a binary file goes on with the number 1
    types = {"int": f"{order}i4", "size": f"{order}u{words[3].decode()}", "real": f"{order}f8"}
    return int(version[0]), types if words[2] == b"1" else None


def _shape(kind: int) -> tuple[int, int]:
    if kind not in SHAPES:
        if not 0 < kind <= 140:
            raise ValueError("no such type")
        raise InputError(f"it has curved cells, of a higher order (type {kind}): save it with Mesh.ElementOrder = 1")
    return SHAPES[kind]


def _elements_2(stream: Stream) -> Iterator[Block]:
    """Runs of records that are alike. Text has (number, type, tags, …); binary has (type, count, tags) first."""
    left = stream.leading_count()
    while left > 0:
        ahead = stream.peek("int")
        kind, count, tags = map(int, ahead[:3]) if stream.is_binary else (int(ahead[1]), 1, int(ahead[2]))
        dimension, corners = _shape(kind)
        if count > 1:
            rows = stream.take("int", 3 + count * (1 + tags + corners))[3:].reshape(count, -1)
        else:
            width = 3 + stream.is_binary + tags + corners
            count = _run(ahead, width, slice(0 if stream.is_binary else 1, 3), left)
            rows = stream.take("int", count * width).reshape(count, width)
        left -= count
        physical = rows[:, -corners - tags] if tags else np.zeros(count, dtype=int)
        for number in np.unique(physical).tolist():
            yield Block(dimension, rows[physical == number, -corners:], (abs(number),) if number else ())


def _run(numbers: NDArray, width: int, alike: slice, most: int) -> int:
    """How many records, up to a batch, agree with the first in the columns `alike`."""
    rows = numbers[: width * min(most, len(numbers) // width, 10_000)].reshape(-1, width)[:, alike]
    return int((rows != rows[0]).any(axis=1).argmax()) or len(rows)


def _entities_4(stream: Stream) -> dict[tuple[int, int], tuple[int, ...]]:
    """The physical groups of each entity. A sign only tells of orientation."""
    groups = {}
    for dimension, count in enumerate(stream.take("size", 4).tolist()):
        for _ in range(count):
            tag = stream.one("int")
            stream.take("real", 6 if dimension else 3)
            groups[dimension, tag] = tuple(abs(stream.take("int", stream.one("size"))).tolist())
            if dimension:
                stream.take("int", stream.one("size"))
    return groups


def _nodes_4(stream: Stream) -> tuple[NDArray, NDArray]:
    tags = [np.empty(0, dtype=np.int64)]
    points = [np.empty((0, 3))]
    for _ in range(stream.take("size", 4)[0]):
        dimension, _, parametric = stream.take("int", 3).tolist()
        count = stream.one("size")
        width = 3 + parametric * dimension
        tags.append(stream.take("size", count))
        points.append(stream.take("real", count * width).reshape(count, width)[:, :3])
    return np.concatenate(tags), np.concatenate(points)


def _elements_4(stream: Stream, groups: dict[tuple[int, int], tuple[int, ...]]) -> Iterator[Block]:
    for _ in range(stream.take("size", 4)[0]):
        _, entity, kind = stream.take("int", 3).tolist()
        count = stream.one("size")
        (dimension, corners) = _shape(kind)
        rows = stream.take("size", count * (1 + corners)).reshape(count, 1 + corners)
        if count:
            yield Block(dimension, rows[:, 1:], groups.get((dimension, entity), ()))


def _by_row(blocks: list[Block], tags: NDArray) -> list[Block]:
    """Node tags may have gaps and any order."""
    order = np.argsort(tags)
    ordered = np.append(tags[order], -1)
    renumbered = []
    for block in blocks:
        places = np.searchsorted(ordered[:-1], block.nodes)
        if (missing := ordered[places] != block.nodes).any():
            raise InputError(
                f"it is damaged: an element has the unknown node {block.nodes[missing][0]}. Please {SAVE_AGAIN}"
            )
        renumbered.append(block._replace(nodes=order[places]))
    return renumbered
