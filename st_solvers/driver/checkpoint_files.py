"""The files of a checkpoint folder: telling ours from a user's, and moving or removing only ours.

An array says nothing of who wrote it. It is ours only if it has our layout and lies beside our `state.json`, or beside
the marker that stands in for that while a checkpoint is first written, moved or removed. This is one process's work.
"""

from __future__ import annotations

import errno
import os
import re
from pathlib import Path

from st_solvers.runtime.files import foreign_file, unwritable

STATE = "state.json"
MARKER = f".{STATE}-st-solvers"

#: All names that a checkpoint may use. The last is that of a `state.json` as it is written.
NAMES = re.compile(rf"state\.json|points\.npy|(top|frames(-\d+)?)-\d+\.npy|{re.escape(MARKER)}|\.state\.json-\d+")

#: How `state.json` starts. A file that is damaged further on is still ours.
STATE_START = re.compile(rb'\{\s*"format": \d+,\s*"problem": \{.*"keep": "\w+",\s*"slabs_done": ', re.DOTALL)

#: How an array starts, with the length of its rows; and how long that header is.
ARRAY_START = re.compile(rb"\x93NUMPY\x01\x00..\{'descr': '<f8', 'fortran_order': False, 'shape': \(\d+, (\d+)\)", re.S)
HEADER_BYTES = 128
#: The number of values in the largest page of memory that is in use, which has 64 KiB.
PAGE = 8192


def padded(size: int) -> int:
    """Return the length of a row in the files. A long one is whole pages, with room for the header.

    Parameters
    ----------
    size : int
        The number of values in a row.
    """
    return size if size < PAGE else -(-(size + HEADER_BYTES // 8) // PAGE) * PAGE


def ours(folder: Path) -> list[Path]:
    """Return the files of our checkpoint in a folder, with `state.json` first and the marker last.

    Parameters
    ----------
    folder : pathlib.Path
        The checkpoint folder. It need not exist.
    """
    paths = [path for path in _candidates(folder) if path.is_file() and not path.is_symlink()]
    state = [path for path in paths if path.name == STATE and STATE_START.match(path.read_bytes())]
    marker = [path for path in paths if path.name == MARKER]
    if not state and not marker:
        return []
    arrays = []
    width = None
    for path in sorted((path for path in paths if path.suffix == ".npy"), key=lambda path: path.name != "points.npy"):
        with open(path, "rb") as file:
            header = file.read(HEADER_BYTES)
        if found := ARRAY_START.match(header):
            width = width or int(found[1])
            if int(found[1]) in (width, padded(width)):
                arrays.append(path)
        elif len(header) < HEADER_BYTES and b"\x93NUMPY".startswith(header[:6]):  # Its write was cut short.
            arrays.append(path)
    unfinished = [path for path in paths if path.name.startswith(".") and path.name != MARKER]
    return [*state, *arrays, *unfinished, *marker]


def require_ours(folder: Path) -> None:
    """Raise `InputError` if a folder has a file that a checkpoint might replace, and that we did not write.

    Parameters
    ----------
    folder : pathlib.Path
        The checkpoint folder. It need not exist.
    """
    try:
        foreign = _foreign(folder)
    except OSError as error:
        raise unwritable(folder, error) from None
    if foreign:
        raise foreign_file(foreign[0])


def begin(folder: Path) -> None:
    """Prepare a folder for new arrays, so that they are known as ours even if `state.json` never follows.

    Parameters
    ----------
    folder : pathlib.Path
        The checkpoint folder, which is created if need be.

    Raises
    ------
    OSError
        If it cannot be written to, or a user's file has come in the way since the run began.
    """
    if foreign := _foreign(folder):
        raise FileExistsError(errno.EEXIST, f"{foreign[0].name} there is not of this run")
    folder.mkdir(parents=True, exist_ok=True)
    (folder / MARKER).touch()


def remove(folder: Path) -> None:
    """Remove our checkpoint from a folder, and leave all else.

    Parameters
    ----------
    folder : pathlib.Path
        The checkpoint folder.
    """
    paths = ours(folder)
    if folder / STATE in paths:
        (folder / STATE).replace(folder / MARKER)
    for path in paths:
        path.unlink(missing_ok=True)
    (folder / MARKER).unlink(missing_ok=True)


def move(folder: Path, destination: Path) -> bool:
    """Move our checkpoint to another folder, in place of any that is there. Return whether there was one to move.

    Parameters
    ----------
    folder : pathlib.Path
        The checkpoint folder. It need not exist.
    destination : pathlib.Path
        The folder to move it to, which is created if need be.

    Raises
    ------
    InputError
        If either folder has a file of a checkpoint's name that is not ours. Nothing has then been changed.
    """
    paths = ours(folder)
    if folder / STATE not in paths:
        if paths:  # These are the remains of a checkpoint that was never whole.
            remove(folder)
        return False
    require_ours(folder)
    require_ours(destination)
    destination.mkdir(exist_ok=True)
    remove(destination)
    (folder / MARKER).touch()
    for path in paths:
        if path.name != MARKER:
            path.replace(destination / path.name)
    (folder / MARKER).unlink()
    return True


def _candidates(folder: Path) -> list[Path]:
    names = os.listdir(folder) if folder.is_dir() else []
    return [folder / name for name in sorted(names) if NAMES.fullmatch(name)]


def _foreign(folder: Path) -> list[Path]:
    return sorted(set(_candidates(folder)) - set(ours(folder)))
