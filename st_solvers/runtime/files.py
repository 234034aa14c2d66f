"""Work on files by one process, which needs neither MPI nor Firedrake."""

from __future__ import annotations

import errno
import json
import os
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

from st_solvers.runtime.exceptions import InputError

#: A test for room allocates at most this many bytes, as some file systems do that by writing them.
MOST_ALLOCATED = 2**26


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


def require_room(path: Path, size: int) -> None:
    """Raise `OSError` if the disk, a quota or the limit on a file's size would not let a file grow. Leave no trace.

    Parameters
    ----------
    path : pathlib.Path
        The file, which need not exist yet.
    size : int
        The bytes that it is to grow by.
    """
    present = path.stat().st_size if path.exists() else 0
    with tempfile.TemporaryFile(dir=path.parent) as trial:
        trial.truncate(present + size)
        if shutil.disk_usage(path.parent).free < size:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        try:
            os.posix_fallocate(trial.fileno(), 0, min(size, MOST_ALLOCATED))
        except AttributeError:  # macOS lacks it.
            pass
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT):
                raise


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
