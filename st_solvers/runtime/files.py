"""Work on files by one process, which needs neither MPI nor Firedrake."""

from __future__ import annotations

import json
import os
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

from st_solvers.runtime.exceptions import InputError

#: How the name of a folder starts whose files are not whole yet.
STAGE = ".partial-"


def nearest(folder: Path) -> Path:
    """The folder, or else the nearest one above it that exists."""
    return next(path for path in [folder, *folder.absolute().parents] if os.path.lexists(path))


def unwritable(folder: Path, error: OSError) -> InputError:
    """What to tell a user whose folder takes no file."""
    return InputError(f"cannot write to {str(folder)!r} ({error.strerror}): choose another output folder")


def require_writable(folder: Path) -> None:
    """Fail now, and not after the work, if the folder cannot be made or written to. Leave no trace."""
    try:
        tempfile.TemporaryFile(dir=nearest(folder)).close()
    except OSError as error:
        raise unwritable(folder, error) from None


def as_json(content: Any) -> str:
    """Strict JSON, which has no NaN."""
    return json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False) + "\n"


def replace(path: Path, text: str) -> None:
    """Write a file in one step: even if the machine fails, it has the old text or the new."""
    new = path.with_name(f".{path.name}-{os.getpid()}")
    try:
        with open(new, "w", encoding="utf-8", newline="") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        new.replace(path)
    finally:
        new.unlink(missing_ok=True)
    with suppress(OSError):  # some file systems cannot sync a folder
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
