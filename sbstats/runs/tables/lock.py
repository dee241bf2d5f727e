"""The lock that keeps two studies from writing one file of runs."""

from __future__ import annotations

import errno
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from sbstats.exceptions import LogError

# What flock answers on NFS without its lock service. filelock itself copes with Lustre's answer.
_NO_FLOCK = (errno.ENOLCK, errno.EOPNOTSUPP)


@contextmanager
def lock(path: Path) -> Iterator[None]:
    """Hold the lock of a file, and leave no file of its own behind."""
    import filelock

    if not path.parent.is_dir():
        raise LogError(f"The folder of {path} does not exist. Create it, or choose another path.")
    file = Path(f"{path.resolve()}.lock")
    try:
        try:
            held = filelock.FileLock(file).acquire(timeout=0)
        except OSError as error:
            if error.errno not in _NO_FLOCK:
                raise
            _remove_if_empty(file)
            held = filelock.SoftFileLock(file).acquire(timeout=0)
    except filelock.Timeout:
        raise LogError(
            f"{path} is in use by another study. Wait for it to end, or choose another file. "
            f"If that study was killed on another computer, delete {file}."
        ) from None
    except OSError as error:
        raise LogError(f"Cannot write beside {path}: {error.strerror}. Choose another.") from error
    with held:
        try:
            yield
        finally:
            _remove_if_empty(file)  # While it is held, or it might be the next study's.


def _remove_if_empty(file: Path) -> None:
    """A file with content names its owner, and is filelock's to remove."""
    with suppress(OSError):
        if not file.stat().st_size:
            file.unlink()
