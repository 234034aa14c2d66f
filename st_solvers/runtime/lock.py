"""The lock that gives an output folder one owner at a time.

It is the operating system's lock on a file in the folder, so it ends with the process that holds it, however that
ends. The file's existence means nothing: one that a killed run has left behind is simply locked again.
"""

from __future__ import annotations

import errno
import fcntl
import logging
import os
import socket
import time
from contextlib import suppress
from pathlib import Path

from st_solvers.runtime.exceptions import InputError
from st_solvers.runtime.files import foreign_file

LOCK = ".st-solvers.lock"

#: The lock file is empty, or has this and then the owner's process and host.
HEADER = "st-solvers "

#: With these mount options, of Lustre and of NFS, a lock holds only against processes on the same machine.
LOCAL_LOCKS = {"localflock", "nolock", "local_lock=flock", "local_lock=all"}

logger = logging.getLogger("st_solvers")


class FolderLock:
    """An exclusive lock on a folder, held by one process.

    Parameters
    ----------
    folder : pathlib.Path
        The folder. It is created if need be, and removed again if it is still empty when the lock is released.

    Attributes
    ----------
    warning : str or None
        Why the lock cannot keep all other runs out, if the file system does not let it.
    """

    def __init__(self, folder: Path) -> None:
        self.warning: str | None = None
        self._folder = folder
        self._path = folder / LOCK
        self._descriptor: int | None = None
        self._created: list[Path] = []

    def acquire(self, timeout: float = 0) -> None:
        """Take the lock, or warn if the file system has none.

        Parameters
        ----------
        timeout : float
            The seconds to wait for another owner to end.

        Raises
        ------
        InputError
            If another process holds the lock.
        OSError
            If the folder cannot be written to.
        """
        self._created = [path for path in (self._folder, *self._folder.parents) if not os.path.lexists(path)]
        deadline = time.monotonic() + timeout
        is_waiting = False
        while (owner := self._try()) is not None:
            in_use = f"{str(self._folder)!r} is in use by another run{f' ({owner})' if owner else ''}"
            if time.monotonic() >= deadline:
                raise InputError(f"{in_use}: wait for it to end, or choose another output folder")
            if not is_waiting:
                logger.warning(f"{in_use}: waiting up to {timeout:.0f} s for it to end")
                is_waiting = True
            time.sleep(0.2)
        if self.warning:
            logger.warning(self.warning)

    def release(self) -> None:
        """Give up the lock, and remove its file and any empty folders that were created for it."""
        if self._descriptor is not None:
            with suppress(OSError):
                self._path.unlink()
            os.close(self._descriptor)
            self._descriptor = None
        with suppress(OSError):  # A folder that is not empty stays.
            for folder in self._created:
                folder.rmdir()

    def _try(self, retries: int = 10) -> str | None:
        """Take the lock and return None, or return what is known of its owner."""
        descriptor = self._open()
        try:
            text = os.pread(descriptor, 200, 0).decode(errors="replace").strip("\0")  # A crash may leave zeros.
            if text and not text.startswith(HEADER):
                raise foreign_file(self._path)
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                defect = local_lock_option(self._folder, _mount_table())
            except OSError as error:
                if error.errno in (errno.EAGAIN, errno.EACCES):
                    return text.removeprefix(HEADER).strip()
                defect = error.strerror
            if self._is_current(descriptor):
                self._descriptor = descriptor
            elif not retries:
                self._descriptor = descriptor
                defect = "its files do not keep their identity"
        finally:
            if self._descriptor is None:
                os.close(descriptor)
        if self._descriptor is None:  # The last owner removed the file between our opening and our locking it.
            return self._try(retries - 1)
        if defect:
            self.warning = (
                f"the file system of {str(self._folder)!r} cannot lock it against all other runs ({defect}): "
                "see to it that only one run writes there at a time"
            )
        with suppress(OSError):  # The lock holds on a full disk too.
            owner = f"{HEADER}process {os.getpid()} on {socket.gethostname()}\n"
            os.ftruncate(descriptor, os.pwrite(descriptor, owner.encode(), 0))
        return None

    def _open(self) -> int:
        """Open the lock file. Another run may remove an empty folder just after we have found it there."""
        for _ in range(3):
            with suppress(FileNotFoundError):
                return self._create()
        return self._create()

    def _create(self) -> int:
        if not os.path.lexists(self._folder):
            self._folder.mkdir(parents=True, exist_ok=True)
        return os.open(self._path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)

    def _is_current(self, descriptor: int) -> bool:
        try:
            return os.path.samestat(os.fstat(descriptor), self._path.stat())
        except FileNotFoundError:
            return False


def local_lock_option(folder: Path, mounts: str) -> str | None:
    """Return, in words, the mount option that keeps a folder's locks within one machine, or None if it has none.

    Parameters
    ----------
    folder : pathlib.Path
        Any folder.
    mounts : str
        The table of mounted file systems, in the format of ``/proc/mounts``.
    """
    options = {}
    for line in mounts.splitlines():
        _, place, _, words, *_ = line.split(" ")
        options[Path(place.replace(r"\040", " "))] = words.split(",")
    folder = folder.resolve()
    mounted_with = next((options[place] for place in (folder, *folder.parents) if place in options), [])
    return next((f"it is mounted with {word}" for word in mounted_with if word in LOCAL_LOCKS), None)


def _mount_table() -> str:
    try:
        return Path("/proc/mounts").read_text(errors="replace")
    except OSError:  # Only Linux has it.
        return ""
