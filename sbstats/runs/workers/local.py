"""The worker processes of ``n_jobs``.

Each worker is a loky executor of one process. So a worker's death is that run's failure and harms
no other, whereas it would break the whole of a larger executor.
"""

from __future__ import annotations

import os
import queue
import re
import signal
import sys
import time
from concurrent import futures
from contextlib import suppress
from typing import Any

from sbstats.exceptions import SimulationError
from sbstats.runs.programs.guard import Family, is_alive
from sbstats.runs.programs.processes import Programs
from sbstats.runs.sources.simulator import Outcome, Simulator
from sbstats.runs.workers import pickling
from sbstats.runs.workers.own_modules import own_modules
from sbstats.runs.workers.pool import Pool, Reply, simulate

# Starting a worker takes about a second, so it waits this long for another fit.
_IDLE_SECONDS = 30
# How long a worker may take to let go of its simulator, before it is killed.
_GRACE_SECONDS = 5
_LOOK_SECONDS = 0.5

_IDLE: list[_Worker] = []
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_IDLE.clear)


class LocalProcesses(Pool):
    """A number of workers, each of which is sent the simulator before its first run."""

    def __init__(self, simulator: Simulator, size: int) -> None:
        self._file = pickling.pack_to_file(simulator, ours=True)
        self._size, self._aborted = size, False
        # What a process takes from its parent as it starts, and libraries read only once.
        self._setting = os.getcwd(), dict(os.environ), list(sys.path), list(sys.argv)
        self._threads = futures.ThreadPoolExecutor(size)
        self._workers: list[_Worker] = []
        self._free: queue.SimpleQueue[_Worker] = queue.SimpleQueue()

    def submit(self, x: Any, seed: Any) -> futures.Future[Reply]:
        """Start a task. The first starts all workers, so a study with nothing to run has none."""
        while len(self._workers) < self._size:
            self._free.put(self._hire())
        return self._threads.submit(self._run, x, seed)

    def size(self) -> int:
        """The number of workers."""
        return self._size

    def start_times(self) -> list[float]:
        """When each busy worker began its run."""
        return [since for worker in self._workers if (since := worker.since) is not None]

    def abort(self) -> None:
        """Kill the workers, with the programs that they started."""
        self._aborted = True
        for worker in self._workers:
            worker.stop()

    def close(self) -> None:
        """Take the simulator from the workers, and let them wait for the next fit."""
        self._threads.shutdown()
        self._file.remove()
        for worker in self._workers:
            worker.retire()

    def _hire(self) -> _Worker:
        with suppress(IndexError):
            while (worker := _IDLE.pop()).setting != self._setting:
                worker.stop()
            self._workers.append(worker)
            return worker
        self._workers.append(worker := _Worker(self._setting))
        return worker

    def _run(self, x: Any, seed: Any) -> Reply:
        worker = self._free.get()
        try:
            if worker.stopped and not self._aborted:
                worker = self._hire()
            return worker.run(self._file.path, x, seed)
        finally:
            self._free.put(worker)


class _Worker:
    """The study's handle on a worker."""

    def __init__(self, setting: tuple[Any, ...]) -> None:
        import loky

        self.setting, self.stopped = setting, False
        self.since: float | None = None
        self._family: Family | None = None
        self._executor = loky.ProcessPoolExecutor(1, timeout=_IDLE_SECONDS, initializer=_detach)
        # All workers start side by side.
        started = self._executor.submit(os.getpid)
        started.add_done_callback(lambda pid: pid.exception() or self._watch(pid.result()))

    def run(self, file: str, x: Any, seed: Any) -> Reply:
        try:
            pid, differences = self._executor.submit(_load, file).result()
            family, self.since = self._watch(pid), time.monotonic()
            run = self._executor.submit(_simulate, file, x, seed)
            while not futures.wait([run], _LOOK_SECONDS).done:
                if not is_alive(pid):
                    family.end()  # loky does not see a death while a child holds the pipes.
            reply: Reply = run.result()
        except futures.BrokenExecutor as error:
            self.stop()
            codes = re.findall(r"exit codes of the workers are \{\w*\((-?\d+)\)", str(error))
            code = int(codes[0]) if codes else 0
            death = f"died of signal {-code}" if code < 0 else f"exited with code {code}"
            if self.since is None:
                raise SimulationError(
                    f"A worker process {death} before its run began. Check that there is memory "
                    "for a copy of the simulator in each worker, or use fewer workers."
                ) from None
            return Reply([Outcome(error=f"its worker process {death}")])
        finally:
            self.since = None
        return reply._replace(differences=differences)

    def retire(self) -> None:
        """End a fit. A worker is kept only if the fit has left nothing running in it."""
        with suppress(RuntimeError, TimeoutError):
            if self._family is not None and self._family.members():
                self._executor.submit(_unload, *self.setting[:2]).result(_GRACE_SECONDS)
            if not self.stopped and (self._family is None or len(self._family.members()) <= 1):
                _IDLE.append(self)
                return
        self.stop()

    def stop(self) -> None:
        self.stopped = True
        self._end_family()
        self._executor.shutdown(kill_workers=True)

    def _watch(self, pid: int) -> Family:
        """Follow the process, which loky replaces when it has been idle or has grown much."""
        if self._family is None or self._family.pid != pid:
            self._end_family()
            self._family = Family.watch(pid)
        return self._family

    def _end_family(self) -> None:
        if (family := self._family) is not None:
            family.end()
            family.forget()


_LOADED: dict[str, tuple[Simulator, Programs]] = {}
"""In a worker: the simulator of the present fit, by its file."""


def _detach() -> None:
    """Let Ctrl-C go to the study alone, which ends the worker and its children."""
    if sys.platform == "win32":
        signal.signal(signal.SIGINT, signal.SIG_IGN)
    else:
        os.setsid()


def _load(file: str) -> tuple[int, list[str]]:
    differences: list[str] = []
    if file not in _LOADED:
        with open(file, "rb") as stream:
            simulator, differences = pickling.unpack(stream)
        _LOADED[file] = simulator, Programs()
    return os.getpid(), differences


def _simulate(file: str, x: Any, seed: Any) -> Reply:
    _load(file)
    reply = simulate(*_LOADED[file], x, seed)
    for stream in filter(None, (sys.stdout, sys.stderr)):
        stream.flush()
    return reply


def _unload(folder: str, variables: dict[str, str]) -> None:
    """Become as a new worker is, so that the next fit imports the user's modules afresh."""
    while _LOADED:
        _LOADED.popitem()[1][1].end()
    for name in own_modules():
        del sys.modules[name]
    os.chdir(folder)
    os.environ.update(variables)
