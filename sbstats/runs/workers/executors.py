"""Workers that the user started: a ``concurrent.futures`` executor, or a Dask client."""

from __future__ import annotations

import hashlib
import io
import math
import os
import socket
import time
import uuid
from collections import defaultdict
from collections.abc import Callable
from concurrent import futures
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from sbstats.exceptions import InputError, name_some
from sbstats.runs.programs.guard import is_alive
from sbstats.runs.programs.processes import Programs
from sbstats.runs.sources.simulator import Simulator
from sbstats.runs.workers import pickling
from sbstats.runs.workers.pool import Pool, Reply, simulate

# A simulator of up to this many bytes costs less to send with each run than to fetch.
_SMALL_BYTES = 100_000
# How long a count of a cluster's workers is trusted.
_COUNT_SECONDS = 1.0
# The fits whose simulators a worker keeps. An executor cannot tell its workers that a fit ended.
_KEPT_FITS = 2
# pytest sets the first for every test. Importing threadpoolctl, as the analysis does, or
# scikit-learn sets the others. They say nothing about the model.
_SET_BY_LIBRARIES = ("PYTEST_CURRENT_TEST", "KMP_DUPLICATE_LIB_OK", "KMP_INIT_AT_FORK")

_HERE: dict[str, Simulator] = {}
"""In the study's process, and its forks: the simulator of each fit."""
_SEEDED: set[str] = set()
_PARCELS: dict[str, bytes] = {}
"""In a worker: the packed simulator of each fit."""
_LOADED: defaultdict[str, list[Simulator]] = defaultdict(list)
"""In a worker: each fit's simulators that no thread is using."""


@dataclass(frozen=True)
class _Ticket:
    """What goes with each run: which fit it is of, and where the simulator is to be had."""

    fit: str
    host: str
    pid: int
    folder: str
    variables: dict[str, str]
    """Digests of the environment variables that the study's process has set for itself."""
    file: str | None = None
    parcel: bytes | None = None

    @classmethod
    def new(cls) -> _Ticket:
        import psutil

        at_start = psutil.Process().environ()
        changed = [
            name for name in {*at_start, *os.environ} if at_start.get(name) != os.getenv(name)
        ]
        variables = {name: _digest(name) for name in changed if name not in _SET_BY_LIBRARIES}
        return cls(uuid.uuid4().hex, socket.gethostname(), os.getpid(), os.getcwd(), variables)

    def differences(self) -> list[str]:
        """How this worker differs. It is not changed, since the user may have set it up so."""
        found = []
        if os.path.realpath(self.folder) != os.path.realpath(os.getcwd()):
            found.append(
                f"A worker's folder is {os.getcwd()} and not {self.folder}: start the workers "
                "there, or use absolute paths in the simulator."
            )
        if names := sorted(
            name for name in self.variables if _digest(name) != self.variables[name]
        ):
            found.append(
                f"A worker lacks this process's value of the environment variable "
                f"{name_some(names)}: set it before the workers start."
            )
        return found

    def is_abandoned(self) -> bool:
        """Whether a study on this computer has ended."""
        if self.file is None or self.host != socket.gethostname():
            return False
        return not (os.path.exists(self.file) and is_alive(self.pid))


def _digest(variable: str) -> str:
    """A variable may hold a secret, so its value does not leave the process."""
    return hashlib.sha256(ascii(os.getenv(variable)).encode()).hexdigest()


def _load(ticket: _Ticket) -> tuple[Simulator, list[str]] | None:
    """A worker's own copy of the simulator; None if it has no way to one."""
    here = ticket.host == socket.gethostname()
    if here and ticket.pid == os.getpid() and ticket.fit in _HERE:
        pickling.pack(_HERE[ticket.fit], stream := io.BytesIO(), ours=False, modules=False)
        return pickling.unpack(io.BytesIO(stream.getvalue()))
    if ticket.fit not in _SEEDED:  # Forked workers all start where the study's streams stood.
        _SEEDED.add(ticket.fit)
        pickling.reseed([pickling.shared_generator(at) for at in (0, 1)])
    if parcel := ticket.parcel or _PARCELS.get(ticket.fit):
        return pickling.unpack(io.BytesIO(parcel))
    if here and ticket.file and os.access(ticket.file, os.R_OK):
        with open(ticket.file, "rb") as file:
            return pickling.unpack(file)
    return None


def _work(ticket: _Ticket, x: Any, seed: Any, abandoned: Callable[[], bool]) -> Reply | None:
    """Make a run in a worker; None if the worker has no way to the simulator."""
    differences: list[str] = []
    try:
        simulator = _LOADED[ticket.fit].pop()  # Threads do not share one, since it may have state.
    except IndexError:
        if (loaded := _load(ticket)) is None:
            return None
        for old in set(list(_LOADED)[:-_KEPT_FITS]) - _PARCELS.keys():
            _LOADED.pop(old, None)
        simulator, differences = loaded[0], loaded[1] + ticket.differences()
    reply = simulate(simulator, Programs(abandoned), x, seed)
    if ticket.fit in _LOADED:
        _LOADED[ticket.fit].append(simulator)
    return reply._replace(differences=differences)


class _Job:
    """What an executor is given to call. It packs the simulator only if it is itself pickled."""

    def __init__(self, pool: AnyExecutor, with_parcel: bool) -> None:
        self._pool, self._with_parcel = pool, with_parcel
        self._name = uuid.uuid4().hex  # Dask's executor would take equal calls for one task.

    def __call__(self, x: Any, seed: Any) -> Reply | None:
        return simulate(self._pool.simulator, self._pool.programs, x, seed)

    def __reduce__(self) -> tuple[Any, ...]:
        return _SentJob, (self._pool.ticket(self._with_parcel), self._name)


@dataclass
class _SentJob:
    ticket: _Ticket
    name: str

    def __call__(self, x: Any, seed: Any) -> Reply | None:
        # A worker with a private temporary folder never sees the file, which then says nothing.
        seen = not self.ticket.is_abandoned()
        return _work(self.ticket, x, seed, lambda: seen and self.ticket.is_abandoned())


class AnyExecutor(Pool):
    """Any executor. Workers read a large simulator from a file, or ask for it if they cannot."""

    def __init__(self, executor: Any, simulator: Simulator, programs: Programs) -> None:
        self._executor, self.simulator, self.programs = executor, simulator, programs
        self._ticket = _Ticket.new()
        self._refusal: InputError | None = None
        try:
            self._file = pickling.pack_to_file(simulator, ours=False)
        except InputError as error:
            if isinstance(executor, futures.ProcessPoolExecutor):
                raise
            self._refusal = error  # An executor that uses threads can do without.
        _HERE[self._ticket.fit] = simulator

    def ticket(self, with_parcel: bool) -> _Ticket:
        """What goes with a run to another process."""
        if self._refusal is not None:
            raise self._refusal
        file = Path(self._file.path)
        enclosed = with_parcel or file.stat().st_size <= _SMALL_BYTES
        return replace(self._ticket, file=str(file), parcel=file.read_bytes() if enclosed else None)

    def submit(self, x: Any, seed: Any) -> futures.Future[Reply]:
        """Start a task."""
        reply = _Relay(lambda again: self._executor.submit(_Job(self, again), x, seed))
        reply.send(again=False)
        return reply

    def close(self) -> None:
        """Remove the simulator's file."""
        _receive(self._ticket.fit, None)
        if self._refusal is None:
            self._file.remove()


class _Relay(futures.Future[Reply]):
    """The future of a run that is sent again, with the simulator, if its worker asks for that."""

    def __init__(self, submit: Callable[[bool], futures.Future[Reply | None]]) -> None:
        super().__init__()
        self._submit = submit

    def send(self, again: bool) -> None:
        self._sent = self._submit(again)
        self._sent.add_done_callback(self._pass_on)

    def cancel(self) -> bool:
        return self._sent.cancel()

    def running(self) -> bool:
        return self._sent.running()

    def _pass_on(self, sent: futures.Future[Reply | None]) -> None:
        if sent.cancelled():
            super().cancel()
            return
        try:
            if (reply := sent.result()) is None:
                self.send(again=True)
            else:
                self.set_result(reply)
        except BaseException as error:
            self.set_exception(error)


class DaskClient(Pool):
    """A Dask client. A plugin gives the simulator to each worker, also to those that join later."""

    cancels_only_queued = False

    def __init__(self, client: Any, simulator: Simulator) -> None:
        from distributed import WorkerPlugin

        self._client, self._ticket = client, _Ticket.new()
        # Dask would take equal calls for one task unless told otherwise.
        self._executor = client.get_executor(pure=False)
        self._threads, self._counted = 0, -float("inf")
        self._fewest, fit = math.inf, self._ticket.fit
        pickling.pack(simulator, stream := io.BytesIO(), ours=False)
        _HERE[fit] = simulator

        class Delivery(WorkerPlugin):
            def __init__(self, parcel: bytes) -> None:
                self.parcel = parcel

            def setup(self, worker: Any) -> None:
                _receive(fit, self.parcel)

            def teardown(self, worker: Any) -> None:
                _receive(fit, None)

        client.register_plugin(Delivery(stream.getvalue()), name=f"sbstats-{fit}")

    def submit(self, x: Any, seed: Any) -> futures.Future[Reply]:
        """Start a task."""
        return self._executor.submit(_work_on_dask, self._ticket, x, seed)

    def size(self) -> int:
        """The threads of the cluster's present workers."""
        if time.monotonic() - self._counted > _COUNT_SECONDS:
            self._threads, self._counted = sum(self._client.nthreads().values()), time.monotonic()
            self._fewest = min(self._fewest, self._threads)
        return self._threads

    def most_at_once(self) -> int:
        """One task more than fits, or twice as many once the cluster has been seen to grow.

        A cluster grows by the tasks that wait, but Dask blames a worker's death on them too.
        """
        return self.size() * (2 if self._threads > self._fewest else 1) + 1

    def may_be_innocent(self, error: BaseException) -> bool:
        """Whether the task's worker died."""
        from distributed import KilledWorker

        return isinstance(error, KilledWorker)

    def close(self) -> None:
        """Take the simulator from the workers."""
        _receive(self._ticket.fit, None)
        with suppress(Exception):  # The cluster may be gone, which must not hide the runs.
            self._client.unregister_worker_plugin(f"sbstats-{self._ticket.fit}")


def _receive(fit: str, parcel: bytes | None) -> None:
    if parcel is None:
        for kept in (_HERE, _PARCELS, _LOADED):
            kept.pop(fit, None)
    else:
        _PARCELS[fit] = parcel


def _work_on_dask(ticket: _Ticket, x: Any, seed: Any) -> Reply:
    from distributed import get_worker

    worker = get_worker()
    key = worker.get_current_task()

    def abandoned() -> bool:
        # The scheduler cancels the tasks of a client that was killed.
        task = worker.state.tasks.get(key)
        return ticket.fit not in _PARCELS or task is None or task.state == "cancelled"

    if (reply := _work(ticket, x, seed, abandoned)) is None:
        raise RuntimeError("the worker was not sent the simulator")
    return reply
