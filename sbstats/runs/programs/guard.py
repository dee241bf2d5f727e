"""Ending the processes that a study started, even if the study itself is killed.

A killed process cannot clean up. So the first program or worker also starts a guard: this file,
run as a script. The guard is told of each process through a pipe, and ends those that are left
when the pipe closes, which the system does however the study ends. No signal handler is needed.
"""

from __future__ import annotations

import json
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple


class Family(NamedTuple):
    """A process that leads its own session, with everything that it starts."""

    pid: int
    born: float
    """The start time tells the process from a later one with the same number."""

    @classmethod
    def watch(cls, pid: int) -> Family:
        """The family of a child that was just started, which the guard now knows."""
        family = cls(pid, _born(pid) or 0.0)
        _GUARD.tell(family, watched=True)
        return family

    def forget(self) -> None:
        """Tell the guard that nothing is left of the family."""
        _GUARD.tell(self, watched=False)

    def members(self) -> set[Any]:
        """The living members, as ``psutil.Process`` objects."""
        import psutil

        if _born(self.pid) not in (None, self.born):
            return set()
        found = set()
        # The session holds those whose parent has ended, or that have a process group of their
        # own, as under GNU timeout. The tree of children holds those that left the session.
        for pid in [self.pid] if sys.platform == "win32" else psutil.pids():
            with suppress(OSError, psutil.Error):
                if pid == self.pid or os.getsid(pid) == self.pid:
                    process = psutil.Process(pid)
                    if process not in found and process.status() != psutil.STATUS_ZOMBIE:
                        found |= {process, *process.children(recursive=True)}
        return found

    def end(self) -> None:
        """Kill every member."""
        import psutil

        stopped: set[Any] = set()
        # All are paused first, so that none starts another, or loses its parent, unseen.
        try:
            while new := self.members() - stopped:
                stopped |= new
                for process in new:
                    with suppress(psutil.Error):
                        process.suspend()
        finally:
            for process in stopped:
                with suppress(psutil.Error):
                    process.kill()


class RunFolder(NamedTuple):
    """A new, private folder, by which a program is known until its process number is."""

    path: str

    def end(self) -> None:
        """Kill the program that was started in the folder."""
        import psutil

        for pid in psutil.pids():
            with suppress(OSError, psutil.Error):
                leads = sys.platform == "win32" or os.getsid(pid) == pid
                if leads and psutil.Process(pid).cwd() == self.path:
                    Family(pid, _born(pid) or 0.0).end()


@contextmanager
def starting_in(folder: os.PathLike[str]) -> Iterator[None]:
    """Guard a program during the moment in which it starts."""
    entry = RunFolder(os.path.realpath(folder))
    _GUARD.tell(entry, watched=True)
    try:
        yield
    finally:
        _GUARD.tell(entry, watched=False)


class TemporaryPath(NamedTuple):
    """A file of ours that must not be left behind."""

    path: str

    @classmethod
    def watch(cls, path: str) -> TemporaryPath:
        """Have the guard delete the file if the study is killed."""
        _GUARD.tell(cls(path), watched=True)
        return cls(path)

    def end(self) -> None:
        """Delete the file."""
        with suppress(OSError):
            os.unlink(self.path)

    def remove(self) -> None:
        """Delete the file, and tell the guard."""
        self.end()
        _GUARD.tell(self, watched=False)


def is_alive(pid: int) -> bool:
    """Whether a process of this computer is still running."""
    import psutil

    try:
        return bool(psutil.Process(pid).status() != psutil.STATUS_ZOMBIE)
    except psutil.Error as error:
        return not isinstance(error, psutil.NoSuchProcess)


def _born(pid: int) -> float | None:
    """When a process started; on Linux counted from boot, so that no change of clock moves it."""
    import psutil

    try:
        since = psutil.boot_time() if sys.platform == "linux" else 0.0
        return round(float(psutil.Process(pid).create_time() - since), 2)
    except psutil.Error:
        return None


class _Guard:
    """The study's end of the pipe to its guard."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._process: subprocess.Popen[bytes] | None = None

    def tell(self, entry: tuple[Any, ...], *, watched: bool) -> None:
        # Without a guard, as in a frozen application, a study still cleans up when it can.
        with self._lock, suppress(OSError):
            if self._process is None or self._process.poll() is not None:
                if getattr(sys, "frozen", False) or not sys.executable:
                    return
                self._process = _start_guard()
            assert self._process.stdin is not None
            line = json.dumps([watched, type(entry).__name__, *entry])
            self._process.stdin.write(f"{line}\n".encode())

    def leave_to_parent(self) -> None:
        """After a fork, let go of the pipe, or it would stay open when the parent ends."""
        if self._process is not None and self._process.stdin is not None:
            self._process.stdin.close()
            self._process.returncode = 0
        self._lock, self._process = threading.Lock(), None


def _start_guard() -> subprocess.Popen[bytes]:
    import psutil

    return subprocess.Popen(
        [sys.executable, "-I", "-S", __file__, os.path.dirname(psutil.__path__[0])],
        bufsize=0,
        cwd=os.path.abspath(os.sep),
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,  # Signals from the terminal must not reach it.
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )


def _keep_watch() -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # A job scheduler sends it to every process.
    sys.path.append(sys.argv[1])
    kinds: Any = {kind.__name__: kind for kind in (Family, RunFolder, TemporaryPath)}
    left: set[Any] = set()
    for line in sys.stdin:
        watched, kind, *fields = json.loads(line)
        (left.add if watched else left.discard)(kinds[kind](*fields))
    for entry in left:
        entry.end()


_GUARD = _Guard()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_GUARD.leave_to_parent)

if __name__ == "__main__":
    _keep_watch()
