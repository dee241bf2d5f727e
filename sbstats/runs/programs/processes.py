"""Starting the programs of a study, waiting for them, and leaving none behind."""

from __future__ import annotations

import math
import subprocess
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any

from sbstats.runs.programs.guard import Family, starting_in

# How often a waiting run asks whether it is still wanted: soon enough for a person at Ctrl-C.
_ASK_SECONDS = 0.2
# A child holds its parent's open files until it has started. If one of them is another run's new
# copy of the program, that run cannot start it meanwhile ("Text file busy").
_STARTING = threading.Lock()


class Programs:
    """The programs that one study starts in this process.

    Parameters
    ----------
    abandoned : callable, optional
        Says whether the study has ended in another process.
    """

    def __init__(self, abandoned: Callable[[], bool] = lambda: False) -> None:
        self._abandoned = abandoned
        self._ended = False
        self._families: set[Family] = set()

    @staticmethod
    def present() -> Programs:
        """Those that are in charge in this thread; outside a study, new ones."""
        return _IN_CHARGE.get() or Programs()

    @contextmanager
    def in_charge(self) -> Iterator[None]:
        """Take charge of the programs that this thread starts."""
        token = _IN_CHARGE.set(self)
        try:
            yield
        finally:
            _IN_CHARGE.reset(token)

    def end(self) -> None:
        """End the runs under way, and whatever finished runs have left in the background."""
        self._ended = True
        for family in list(self._families):
            family.end()
            self._forget(family)

    def _forget(self, family: Family) -> None:
        self._families.discard(family)
        family.forget()

    def run(self, args: Sequence[str], timeout: float | None, **options: Any) -> int:
        """Run a program with `subprocess.Popen`'s options, and return its exit code.

        ``cwd`` is a folder made for this run. After a timeout, a failure or Ctrl-C, every process
        that the program started is ended too.
        """
        timeout = timeout or math.inf
        with _STARTING, starting_in(options["cwd"]):
            process = subprocess.Popen(args, start_new_session=True, **options)
            family = Family.watch(process.pid)
        self._families.add(family)
        deadline = time.monotonic() + timeout
        # Popen.wait with a time limit sleeps between looks, which would slow a quick program.
        exited = threading.Event()
        try:
            threading.Thread(target=_wait, args=(process, exited), daemon=True).start()
            while not exited.wait(min(_ASK_SECONDS, deadline - time.monotonic())):
                if time.monotonic() >= deadline:
                    raise subprocess.TimeoutExpired(args, timeout)
                if self._ended or self._abandoned():
                    break
        finally:
            if process.returncode != 0:
                family.end()
                process.wait()
            # A good run may leave a server behind for the next runs. It ends with the study.
            if process.returncode or not family.members():
                self._forget(family)
        return process.returncode


def _wait(process: subprocess.Popen[bytes], exited: threading.Event) -> None:
    with suppress(OSError):
        process.wait()
    exited.set()


_IN_CHARGE: ContextVar[Programs | None] = ContextVar("programs", default=None)
