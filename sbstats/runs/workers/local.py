"""The worker processes of ``n_jobs``.

Each worker has a pipe of its own and one run at a time. So a worker's death is that run's failure
and harms no other, whereas it breaks the whole of a process pool executor.
"""

from __future__ import annotations

import atexit
import os
import queue
import signal
import sys
import threading
import time
from concurrent import futures
from contextlib import suppress
from multiprocessing.connection import wait
from typing import Any

from sbstats.exceptions import SimulationError
from sbstats.runs.programs.guard import Family
from sbstats.runs.programs.processes import Programs
from sbstats.runs.sources.simulator import Outcome, Simulator
from sbstats.runs.workers.modules import own_files
from sbstats.runs.workers.parcel import pack, unpack
from sbstats.runs.workers.pool import Pool, Reply

# Starting a worker takes about a second, so it waits this long for another fit.
_IDLE_SECONDS = 30
# How long a worker may take to let go of its simulator, or to exit, before it is killed.
_GRACE_SECONDS = 5
# A dead worker's pipe stays open if its children hold it, so the process is looked at this often.
_LOOK_SECONDS = 0.5


class LocalProcesses(Pool):
    """A number of workers, each of which is sent the simulator before its first run."""

    def __init__(self, simulator: Simulator, size: int) -> None:
        self._parcel = pack(simulator)
        self._size = size
        self._setting = _setting()
        self._threads = futures.ThreadPoolExecutor(size)
        self._workers: list[_Worker] = []
        self._free: queue.SimpleQueue[_Worker] = queue.SimpleQueue()
        self._changing = threading.Lock()
        self._aborted = False

    def submit(self, x: Any, seed: Any) -> futures.Future[Reply]:
        """Start a task. The first starts all workers, so a study with nothing to run has none."""
        while len(self._workers) < self._size:
            self._free.put(self._hire())
        return self._threads.submit(self._run, x, seed)

    def size(self) -> int:
        """The number of workers."""
        return self._size

    def abort(self) -> None:
        """Kill the workers, with the programs that they started."""
        with self._changing:
            self._aborted = True
        for worker in self._workers:
            worker.family.end()

    def close(self) -> None:
        """Take the simulator from the workers, and let them wait for the next fit."""
        self._threads.shutdown()
        self._parcel.remove()
        for worker in self._workers:
            worker.retire()

    def _hire(self) -> _Worker:
        with self._changing:
            if self._aborted:
                raise futures.CancelledError
            self._workers.append(_IDLE.take(self._setting) or _Worker(self._setting))
            return self._workers[-1]

    def _run(self, x: Any, seed: Any) -> Reply:
        worker = self._free.get()
        try:
            if not worker.process.is_alive():
                worker.stop()
                worker = self._hire()
            differences = [] if worker.loaded else worker.load(self._parcel.path)
            try:
                return Reply(worker.ask("run", (x, seed)), differences)
            except _WorkerDied as death:
                return Reply([Outcome(error=f"its worker process {death}")], differences)
        finally:
            self._free.put(worker)


def _setting() -> tuple[Any, ...]:
    """What a process takes from its parent as it starts, and libraries read only once."""
    return os.getcwd(), dict(os.environ), list(sys.path), list(sys.argv)


class _WorkerDied(Exception):
    """A worker ended before it answered."""


class _Worker:
    """The study's handle on a worker."""

    def __init__(self, setting: tuple[Any, ...]) -> None:
        # Unlike multiprocessing, loky starts a process without running the user's script again.
        from loky.backend import get_context

        context = get_context("loky")
        self._pipe, theirs = context.Pipe()
        self.process = context.Process(target=_serve, args=(theirs,))
        self._setting, self._started = setting, time.time()
        self.process.start()
        self.family = Family.watch(self.process.pid)
        theirs.close()
        self.loaded = False
        self._files: list[str] = []

    def ask(self, request: str, argument: Any = None, patience: float = float("inf")) -> Any:
        """Send a request, and wait for its answer."""
        deadline = time.monotonic() + patience
        with suppress(EOFError, OSError):
            self._pipe.send((request, argument))
            while self.process.is_alive() and time.monotonic() < deadline:
                if wait([self._pipe], _LOOK_SECONDS):
                    break
            if self._pipe.poll():
                return self._pipe.recv()
        self.stop()
        code = self.process.exitcode
        raise _WorkerDied(f"died of signal {-code}" if code < 0 else f"exited with code {code}")

    def load(self, parcel: str) -> list[str]:
        """Send the simulator. A worker that cannot take it is no run's fault."""
        try:
            answer = self.ask("load", parcel)
        except _WorkerDied as death:
            answer = SimulationError(
                f"A worker process {death} before its first run. Check that there is memory for "
                "a copy of the simulator in each worker, or leave out n_jobs=."
            )
        if isinstance(answer, SimulationError):
            raise answer
        self.loaded = True
        return answer

    def retire(self) -> None:
        """End a fit: drop the simulator, and end the programs that it left running."""
        import psutil

        if self._pipe.closed:
            return
        if self.loaded:
            try:
                self._files, self.loaded = self.ask("unload", patience=_GRACE_SECONDS), False
            except _WorkerDied:
                return
        with suppress(psutil.Error):
            if len(self.family.members()) == 1:
                _IDLE.keep(self)
                return
        self.stop()

    def suits(self, setting: tuple[Any, ...]) -> bool:
        """Whether the worker is as a new one would be."""
        try:
            edited = any(os.stat(file).st_ctime >= self._started for file in self._files)
        except OSError:
            return False
        return setting == self._setting and not edited and self.process.is_alive()

    def stop(self) -> None:
        """Let the worker exit in good order, and kill what is left."""
        if not self._pipe.closed:
            self._pipe.close()
            if self.loaded or self._files:
                self.process.join(_GRACE_SECONDS)
            self.family.end()
            self.process.join()
            self.family.forget()


class _IdleWorkers:
    """The workers between fits."""

    def __init__(self) -> None:
        self.timers: dict[_Worker, threading.Timer] = {}

    def keep(self, worker: _Worker) -> None:
        timer = self.timers[worker] = threading.Timer(_IDLE_SECONDS, self._dismiss, [worker])
        timer.daemon = True
        timer.start()
        # This must run before multiprocessing's own handler, which waits for every child.
        atexit.unregister(self.dismiss_all)
        atexit.register(self.dismiss_all)

    def take(self, setting: tuple[Any, ...]) -> _Worker | None:
        for worker in list(self.timers):
            if not worker.suits(setting):
                self._dismiss(worker)
            elif self._claim(worker):
                return worker
        return None

    def dismiss_all(self) -> None:
        stoppers = [worker for worker in list(self.timers) if self._claim(worker)]
        for worker in stoppers:
            with suppress(OSError):
                worker._pipe.send(("exit", None))  # So that they exit side by side.
        for worker in stoppers:
            worker.stop()

    def _claim(self, worker: _Worker) -> bool:
        """Whether this thread is the one that gets the worker."""
        timer = self.timers.pop(worker, None)
        if timer is not None:
            timer.cancel()
        return timer is not None

    def _dismiss(self, worker: _Worker) -> None:
        if self._claim(worker):
            worker.stop()


_IDLE = _IdleWorkers()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_IDLE.timers.clear)


def _serve(pipe: Any) -> None:
    """The life of a worker."""
    if sys.platform == "win32":
        signal.signal(signal.SIGINT, signal.SIG_IGN)
    else:
        os.setsid()  # Ctrl-C goes to the study alone, which ends the worker and its children.
        os.set_inheritable(pipe.fileno(), False)
    simulator: Any = None
    programs, folder, variables = Programs(), os.getcwd(), dict(os.environ)
    with suppress(EOFError, ConnectionError):
        while (message := pipe.recv())[0] != "exit":
            answer: Any
            if message[0] == "run":
                with programs.in_charge():
                    answer = simulator(*message[1])
            elif message[0] == "load":
                try:
                    simulator, answer = unpack(message[1], adopt=True)
                except SimulationError as error:
                    answer = error
            else:
                programs.end()
                simulator, programs, answer = None, Programs(), [__file__, *own_files()]
                os.chdir(folder)
                os.environ.update(variables)
            del message
            for stream in filter(None, (sys.stdout, sys.stderr)):
                stream.flush()
            pipe.send(answer)
