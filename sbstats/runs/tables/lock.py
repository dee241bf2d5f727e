"""The lock that keeps two studies from writing one file of runs."""

from __future__ import annotations

import errno
from contextlib import suppress
from pathlib import Path

from sbstats.exceptions import LogError

# What flock answers on NFS without its lock service. filelock itself copes with Lustre's answer.
_NO_FLOCK = (errno.ENOLCK, errno.EOPNOTSUPP)


class lock:
    """The lock of a file, held from now until `release`, or until the process ends."""

    def __init__(self, path: Path) -> None:
        import filelock

        if not path.parent.is_dir():
            raise LogError(
                f"The folder of {path} does not exist. Create it, or choose another path."
            )
        self._file = Path(f"{path.resolve()}.lock")
        try:
            try:
                self._held = filelock.FileLock(self._file).acquire(timeout=0).lock
            except OSError as error:
                if error.errno not in _NO_FLOCK:
                    raise
                self._remove_if_empty()
                self._held = filelock.SoftFileLock(self._file).acquire(timeout=0).lock
        except filelock.Timeout:
            raise LogError(
                f"{path} is in use by another study. Wait for it to end, or choose another file. "
                f"If that study was killed on another computer, delete {self._file}."
            ) from None
        except OSError as error:
            raise LogError(
                f"Cannot write beside {path}: {error.strerror}. Choose another."
            ) from error

    def release(self) -> None:
        """Let go, and leave no file behind."""
        self._remove_if_empty()  # While it is held, or it might be the next study's.
        self._held.release()

    def _remove_if_empty(self) -> None:
        """A file with content names its owner, and is filelock's to remove."""
        with suppress(OSError):
            if not self._file.stat().st_size:
                self._file.unlink()
