"""The parsers of Gmsh's formats 2.2 and 4.1."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from st_solvers.mesh.gmsh.stream import SAVE_AGAIN, Stream, sections
from st_solvers.runtime.exceptions import InputError
from st_solvers.runtime.text import decode

T = TypeVar("T")

#: The dimension and the number of corners of each straight element, by Gmsh's number for its type.
SHAPES = {15: (0, 1), 1: (1, 2), 2: (2, 3), 3: (2, 4), 4: (3, 4), 5: (3, 8), 6: (3, 6), 7: (3, 5)}

#: Sections that are not supported and cannot be skipped, each with the Gmsh setting that leaves it out.
REFUSED = {"PartitionedEntities": "Mesh.NbPartitions = 0", "ParametricNodes": "Mesh.SaveParametric = 0"}


class Block(NamedTuple):
    """Elements of one shape that are in the same physical groups.

    Parameters
    ----------
    dimension : int
        The dimension of the elements.
    nodes : numpy.ndarray
        The numbers of the corners, with a row for each element.
    groups : tuple of int
        The numbers of the physical groups.
    """

    dimension: int
    nodes: NDArray[np.int64]
    groups: tuple[int, ...]


@dataclass(frozen=True)
class Contents:
    """The contents of a mesh file.

    Parameters
    ----------
    points : numpy.ndarray
        The coordinates, with a row for each node.
    blocks : list of Block
        The elements of every dimension. Their nodes are row indices of the points.
    names : dict
        The name of each physical group that has one, by its dimension and its number.
    periodic : bool
        Whether the file has a ``$Periodic`` section.
    pairs : numpy.ndarray
        The nodes that this section pairs, as row indices of the points, if they were asked for: [pair, 2].
    """

    points: NDArray[np.float64]
    blocks: list[Block]
    names: dict[tuple[int, int], str]
    periodic: bool
    pairs: NDArray[np.int64] = field(default_factory=lambda: np.zeros((0, 2), np.int64))


def read(path: Path, *, with_pairs: bool = False) -> Contents:
    """Read a Gmsh file on the calling process.

    Parameters
    ----------
    path : pathlib.Path
        A file of format 2.2 or 4.1, as text or binary. A section that it has several times is joined.
    with_pairs : bool
        Whether to read the pairs of periodic nodes.

    Raises
    ------
    InputError
        If the file cannot be read, is damaged, or uses a feature that is not supported.
    """
    found: dict[str, list[bytes]] = {}
    try:
        for name, body in sections(path.read_bytes().removeprefix(b"\xef\xbb\xbf")):
            found.setdefault(name, []).append(body)
    except OSError as error:
        raise InputError(f"cannot read it ({error.strerror}): check the path") from None
    version, binary_types = _parse_header(found.get("MeshFormat", [b""])[0])
    for name, setting in REFUSED.items():
        if name in found:
            raise InputError(f"it has a ${name} section: save it with {setting}")

    def each(name: str, parse: Callable[[Stream], T], types: dict[str, str] | None = binary_types) -> Iterator[T]:
        if name in ("Nodes", "Elements") and name not in found:
            raise InputError(f"the file is truncated or holds no mesh: it has no ${name}. Mesh it, and {SAVE_AGAIN}")
        for body in found.get(name, ()):
            try:
                stream = Stream(re.sub(rb"Affine.*", b"", body) if name == "Periodic" and not types else body, types)
                yield parse(stream)
                stream.finish()
            except InputError:
                raise
            except (ValueError, IndexError, OverflowError):
                raise InputError(f"its ${name} section is damaged or truncated: {SAVE_AGAIN}") from None

    groups = (
        {key: value for part in each("Entities", _entities_4) for key, value in part.items()} if version > 2 else {}
    )
    nodes = each("Nodes", _nodes_4 if version > 2 else lambda stream: stream.tagged_points(stream.leading_count()))
    tags, points = map(np.concatenate, zip(*nodes, strict=True))
    elements = each(
        "Elements", lambda stream: list(_elements_4(stream, groups) if version > 2 else _elements_2(stream))
    )
    blocks = [block for part in elements for block in part]
    _require_one_place(tags, points)
    lines = re.findall(r'(\d+)\s+(\d+)\s+"(.*)"', decode(b"\n".join(found.get("PhysicalNames", []))))
    names = {(int(dimension), int(number)): name for dimension, number, name in lines if name}
    # Format 2.2 has this section as text even in a binary file.
    listed = each("Periodic", partial(_pairs, version=version), binary_types if version > 2 else None)
    pairs = np.concatenate([np.zeros((0, 2), np.int64), *(listed if with_pairs else ())])
    *blocks, paired = _renumber_nodes([*blocks, Block(1, pairs[np.isin(pairs, tags).all(axis=1)], ())], tags)
    return Contents(points, blocks, names, "Periodic" in found, paired.nodes)


def _require_one_place(tags: NDArray, points: NDArray) -> None:
    order = np.argsort(tags)
    for index in np.flatnonzero((np.diff(tags[order]) == 0) & np.diff(points[order], axis=0).any(axis=1)):
        hint = "if it is several meshes in one file, merge them in Gmsh and save the result"
        raise InputError(f"it has two nodes with the number {tags[order[index]]}: {hint}")


def _pairs(stream: Stream, version: int) -> NDArray[np.int64]:
    pairs = [np.zeros(0, np.int64)]
    for _ in range(stream.one("size")):
        stream.take("int", 3)
        if version > 2:
            stream.take("real", stream.one("size"))
        pairs.append(stream.take("size", 2 * stream.one("size")))
    return np.concatenate(pairs).reshape(-1, 2)


def _parse_header(header: bytes) -> tuple[int, dict[str, str] | None]:
    """Return the format's major version and, for a binary file, NumPy's type for each kind of number."""
    if not (words := re.match(rb"\s*([\d.]+) +([01]) +([48])[ \r]*\n", header)):
        raise InputError("it is not a Gmsh mesh: make one from the geometry, as in gmsh -2 part.geo -o part.msh")
    version = words[1].decode()
    if version not in ("2", "2.0", "2.1", "2.2", "4.1"):
        raise InputError(f"it has Gmsh's format {version}: save it with Mesh.MshFileVersion = 4.1")
    order = "<" if header[words.end() :].startswith(b"\x01") else ">"  # A binary header ends with the number 1.
    types = {"int": f"{order}i4", "size": f"{order}u{words[3].decode()}", "real": f"{order}f8"}
    return int(version[0]), types if words[2] == b"1" else None


def _shape(kind: int) -> tuple[int, int]:
    if kind not in SHAPES:
        if not 0 < kind <= 140:
            raise ValueError("no such type")
        raise InputError(f"it has curved cells, of a higher order (type {kind}): save it with Mesh.ElementOrder = 1")
    return SHAPES[kind]


def _elements_2(stream: Stream) -> Iterator[Block]:
    """Yield the elements of format 2.2, reading each run of records with the same layout at once.

    A text record starts with its number, its type and its count of tags. In a binary file, records follow a header with
    their type, their count and their count of tags.
    """
    remaining = stream.leading_count()
    while remaining > 0:
        ahead = stream.peek("int")
        if stream.is_binary:
            kind, count, tags = map(int, ahead[:3])
        else:
            kind = int(ahead[1])
            count = 1
            tags = int(ahead[2])
        dimension, corners = _shape(kind)
        if count > 1:
            rows = stream.take("int", 3 + count * (1 + tags + corners))[3:].reshape(count, -1)
        else:
            width = 3 + stream.is_binary + tags + corners
            count = _run_length(ahead, width, slice(0 if stream.is_binary else 1, 3), remaining)
            rows = stream.take("int", count * width).reshape(count, width)
        remaining -= count
        physical = rows[:, -corners - tags] if tags else np.zeros(count, dtype=int)
        for number in np.unique(physical).tolist():
            yield Block(dimension, rows[physical == number, -corners:], (abs(number),) if number else ())


def _run_length(numbers: NDArray, width: int, alike: slice, most: int) -> int:
    """Count the leading records, up to a batch of 10,000, that agree with the first in the columns `alike`."""
    rows = numbers[: width * min(most, len(numbers) // width, 10_000)].reshape(-1, width)[:, alike]
    return int((rows != rows[0]).any(axis=1).argmax()) or len(rows)


def _entities_4(stream: Stream) -> dict[tuple[int, int], tuple[int, ...]]:
    """Return the physical groups of each entity. Their signs only give an orientation, and are dropped."""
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
        dimension, corners = _shape(kind)
        rows = stream.take("size", count * (1 + corners)).reshape(count, 1 + corners)
        if count:
            yield Block(dimension, rows[:, 1:], groups.get((dimension, entity), ()))


def _renumber_nodes(blocks: list[Block], tags: NDArray) -> list[Block]:
    """Replace the node tags, which may have gaps and any order, with row indices of the points."""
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
