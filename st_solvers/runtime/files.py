"""Work on files by one process, which needs neither MPI nor Firedrake."""

from __future__ import annotations

import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from st_solvers.runtime.exceptions import InputError


def nearest(folder: Path) -> Path:
    """Return the folder if it exists, or else the nearest one above it that does.

    Parameters
    ----------
    folder : pathlib.Path
        Any path.
    """
    return next(path for path in [folder, *folder.absolute().parents] if os.path.lexists(path))


def unwritable(folder: Path, error: OSError) -> InputError:
    """Return the error for a folder in which a write has failed.

    Parameters
    ----------
    folder : pathlib.Path
        The folder, as the user has named it.
    error : OSError
        The failure.
    """
    return InputError(f"cannot write to {str(folder)!r} ({error.strerror or error}): choose another output folder")


def foreign_file(path: Path) -> InputError:
    """Return the error for a file that stands in a run's way and is not ours to replace.

    Parameters
    ----------
    path : pathlib.Path
        The file.
    """
    return InputError(
        f"the results would replace {str(path)!r}, which is not of an earlier run, or has been changed since: "
        "move it away, or choose another output folder"
    )


def as_json(content: Any) -> str:
    """Return the text of a JSON file. It is strict JSON, so NaN and infinity are errors.

    Parameters
    ----------
    content : object
        Dictionaries, lists, strings and numbers.
    """
    return json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False) + "\n"


def replace(path: Path, text: str) -> None:
    """Write a file in one step: even if the machine fails, it has the old text or the new.

    Parameters
    ----------
    path : pathlib.Path
        The file. The caller must know that any file of this name is ours.
    text : str
        Its new content, which is written as UTF-8.
    """
    new = path.with_name(f".{path.name}-{os.getpid()}")
    try:
        with open(new, "w", encoding="utf-8", newline="") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        new.replace(path)
    finally:
        new.unlink(missing_ok=True)
    with suppress(OSError):  # Some file systems cannot sync a folder.
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
