"""The lock that keeps two studies from writing one file of runs."""

from __future__ import annotations

import errno
import os
import socket
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from sbstats.exceptions import LogError
from sbstats.runs.programs.guard import is_alive

# What flock answers on Lustre without its flock option, and on NFS without its lock service.
_NO_FLOCK = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)


def lock(path: Path) -> Any:
    """Take the lock of a file. The caller calls ``release`` on what is returned.

    The system's lock is used where there is one, since it ends with its process. Elsewhere the
    lock file itself is the lock, and says who made it.
    """
    import filelock

    if not path.parent.is_dir():
        raise LogError(f"The folder of {path} does not exist. Create it, or choose another path.")
    file = Path(f"{path.resolve()}.lock")
    try:
        _clear_if_stale(file, path)
        if not _has_system_locks(file):
            return _OwnerFile(file)
        held = filelock.FileLock(file)
        held.acquire(timeout=0)
    except (filelock.Timeout, FileExistsError):
        raise LogError(
            f"{path} is in use by another study. Wait for it to end, or choose another file."
        ) from None
    except OSError as error:
        raise LogError(f"Cannot write beside {path}: {error.strerror}. Choose another.") from error
    return held


class _OwnerFile:
    """A lock file that names its process and computer, and is deleted on release."""

    def __init__(self, file: Path) -> None:
        self._file = file
        with suppress(FileNotFoundError):
            if not file.stat().st_size:  # Asking for the system's lock leaves an empty file.
                file.unlink()
        with open(file, "x", encoding="utf-8") as stream:
            stream.write(f"{os.getpid()}\n{socket.gethostname()}\n")

    def release(self) -> None:
        self._file.unlink(missing_ok=True)


def _has_system_locks(file: Path) -> bool:
    if sys.platform == "win32":
        return True
    import fcntl

    with open(file, "ab") as stream:
        try:
            fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return error.errno not in _NO_FLOCK
        fcntl.flock(stream, fcntl.LOCK_UN)
    return True


def _clear_if_stale(file: Path, path: Path) -> None:
    """Delete a lock file whose owner is known to have ended, and refuse any other owner's."""
    try:
        number, host, *_ = file.read_text("utf-8").split()
        pid = int(number)
    except (OSError, ValueError):
        return
    if host == socket.gethostname() and not is_alive(pid):
        file.unlink(missing_ok=True)
        return
    raise LogError(
        f"{path} is in use by process {pid} on the computer {host}, or was when that process "
        f"was killed. If that study is no longer running, delete {file} and start again. The "
        "runs are safe."
    )
