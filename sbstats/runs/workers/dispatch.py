"""Handing runs to the workers, and collecting each outcome as it arrives."""

from __future__ import annotations

import math
import queue
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from sbstats.exceptions import InputError, LogError, SimulationError, WorkerWarning
from sbstats.runs.caller_warnings import warn_caller
from sbstats.runs.programs.command import Command
from sbstats.runs.programs.processes import Programs
from sbstats.runs.sources.simulator import Outcome, Simulator
from sbstats.runs.workers.executors import AnyExecutor, DaskClient
from sbstats.runs.workers.jobs import JobArrays
from sbstats.runs.workers.lateness import HALF, MOST, Pace
from sbstats.runs.workers.local import LocalProcesses
from sbstats.runs.workers.pool import Pool, Reply, Task, Threads, simulate

# Runs quicker than this are queued ahead, so that no worker waits for the next. Slower ones gain
# nothing by it, and a queued run may start before it can be called off.
_QUEUE_AHEAD_SECONDS = 0.5
# How often to look for jobs that have ended, and for workers that have joined a cluster.
_LOOK_SECONDS = 0.5
_LARGEST_ARRAY = 1000  # Slurm's default limit.


class Workers:
    """The workers of one fit.

    Attributes
    ----------
    waiting : deque
        The tasks that no worker has yet. `receive` may add to them, or `call_off`.
    arguments, receive : callable
        Give the simulator's arguments for a task, and take its outcomes.
    jobs : JobArrays or None
        The pool, if its runs outlive this process.
    """

    arguments: Callable[[Task], tuple[Any, Any]]
    receive: Callable[[Task, Sequence[Outcome]], None]

    def __init__(
        self,
        simulator: Simulator,
        n_jobs: int,
        executor: Any,
        batch_size: int | None = None,
        job_folder: Path | None = None,
    ) -> None:
        self._simulator, self._programs = simulator, Programs()
        self._pool = _pool_for(executor, n_jobs, simulator, self._programs, job_folder)
        self.jobs = self._pool if isinstance(self._pool, JobArrays) else None
        self.n_jobs, self.parallel = n_jobs, self._pool is not None
        self.vectorized = simulator.vectorized
        self._slots = math.inf if simulator.vectorized else batch_size or math.inf
        self.waiting: deque[Task] = deque()
        self._running: dict[futures.Future[Reply], Task] = {}
        self._done: queue.SimpleQueue[futures.Future[Reply] | None] = queue.SimpleQueue()
        self._suspects: deque[Task] = deque()
        """Tasks whose worker died. Each is made again alone, to see if it was the cause."""
        self._alone: futures.Future[Reply] | None = None
        self._pace, self._seen_running, self._mentioned_idle = Pace(), 0, False
        self._differences: dict[str, None] = {}

    @property
    def busy(self) -> bool:
        """Whether any task has not ended."""
        return bool(self.waiting or self._running or self._suspects)

    def add(self, tasks: Sequence[Task]) -> None:
        """Queue a batch's tasks. Idle workers are mentioned at once, as the remedy saves time."""
        self.waiting.extend(tasks)
        workers, size = self._pool and self._pool.size(), len(tasks)
        if workers and size == self._slots and 2 * size < workers and not self._mentioned_idle:
            self._mentioned_idle = True
            message = (
                f"{workers - size} of the {workers} workers are idle, because the study makes "
                f"{size} runs at a time. A batch size of {workers} uses them all."
            )
            warn_caller(WorkerWarning(message))

    def run(
        self,
        tasks: deque[Task],
        arguments: Callable[[Task], tuple[Any, Any]],
        receive: Callable[[Task, Sequence[Outcome]], None],
    ) -> None:
        """Work through these tasks, with none left late."""
        self.waiting, self.arguments, self.receive = tasks, arguments, receive
        try:
            while self.busy:
                self.step()
        finally:
            if self.busy:
                self.abort()

    def step(self) -> None:
        """Start the tasks that fit, and take in one that has ended, if one does soon."""
        if self._pool is None:
            task = self.waiting.popleft()
            reply = simulate(self._simulator, self._programs, *self.arguments(task))
            self.receive(task, reply.outcomes)
            return
        # What has arrived goes first, so that failures stop a batch before it is all queued.
        while self._done.empty() and self._start(self._pool):
            self._pace.note()
        self.collect(_LOOK_SECONDS)

    def collect(self, patience: float = 0.0) -> bool:
        """Take in a task that has ended, and say whether there was one in this time."""
        if self.jobs is not None and self._done.empty():
            self.jobs.look()
        try:
            future = self._done.get(timeout=patience)
        except queue.Empty:
            return False
        if future is not None:
            self._take(future)
        return True

    def take_over(self, is_logged: Callable[[Task], bool]) -> list[Task]:
        """Watch the jobs that an earlier process left."""
        if self.jobs is not None:
            for future, task in self.jobs.left_behind().items():
                if is_logged(task):
                    self.jobs.forget(future)
                else:
                    self._watch(future, task)
        return list(self._running.values())

    def may_go_on(self, asked: int, ended: int) -> bool:
        """Whether to leave runs late, `ended` having come since a batch of `asked` was planned."""
        pool, pace = self._pool, self._pace
        if pool is None or self.vectorized or not self._done.empty():
            return False
        stalled = not self.waiting and pace.is_stalled(pool.slack)
        if ended >= max(1, int(MOST * asked)) and stalled:
            return True
        if ended < max(1, int((MOST if self.jobs else HALF) * asked)):
            return False
        if not pace.is_uneven(pool.start_times()):
            return False
        self._seen_running = max(self._seen_running, sum(f.running() for f in self._running))
        workers = int(min(self._slots, pool.size() or self._seen_running))
        few = max(workers + pace.runs_in_a_pause(workers), (1 - MOST) * asked + 1)
        return len(self.waiting) + len(self._running) < few

    @contextmanager
    def unattended(self) -> Iterator[None]:
        """Go on starting and receiving runs in another thread, while this one plans."""
        start, planning = time.monotonic(), True

        def attend() -> None:
            while planning and self.busy:
                self.step()

        with futures.ThreadPoolExecutor(1) as thread:
            attending = thread.submit(attend) if self.busy else None
            try:
                yield
            finally:
                planning = False
                self._pace.longest_pause = max(self._pace.longest_pause, time.monotonic() - start)
                if attending is not None:
                    self._done.put(None)
                    attending.result()

    def call_off(self) -> None:
        """Cancel the runs that are queued. Those under way finish, and are kept."""
        self.waiting.clear()
        self._suspects.clear()
        if self.jobs is not None:
            self.jobs.call_off()
        elif self._pool is not None and self._pool.cancels_only_queued:
            self._running = {f: task for f, task in self._running.items() if not f.cancel()}

    def abort(self) -> None:
        """Take in the runs that have ended, and end the others unless they outlive this process."""
        running, self._running = self._running, {}
        if self.jobs is not None:
            return
        ended = [f for f in running if f.done() and not f.cancelled() and not f.exception()]
        for future in running:
            future.cancel()
        self._programs.end()
        if self._pool is not None and running:
            self._pool.abort()
        for future in ended:
            with suppress(LogError):  # The error that stops the study carries the runs.
                self.receive(running[future], future.result().outcomes)

    def warnings(self) -> list[Warning]:
        """What the workers saw differently from this process."""
        if not (found := list(self._differences)):
            return []
        more = f" There are {len(found) - 3} more differences." if len(found) > 3 else ""
        start = "The workers may have simulated another model than this process would."
        return [WorkerWarning(f"{start} {' '.join(found[:3])}{more}")]

    def close(self) -> None:
        """End what the fit started."""
        self._programs.end()
        if self._pool is not None:
            self._pool.close()

    def _start(self, pool: Pool) -> bool:
        """Start a task or a job array, if there is one and there is room for it."""
        tasks = self._suspects or self.waiting
        quick = 0 < self._pace.typical < _QUEUE_AHEAD_SECONDS
        most = min(self._slots, (pool.most_at_once() or math.inf) * (1 + quick))
        room = (1 if self._suspects or self._alone in self._running else most) - len(self._running)
        if not tasks or room < 1:
            return False
        if self.jobs is None:
            future = _submit(pool, *self.arguments(tasks[0]))
            self._alone = future if self._suspects else None
            self._watch(future, tasks.popleft())
            return True
        if room < min(len(tasks), most / 4):  # Schedulers prefer a few large arrays.
            return False
        array = [tasks.popleft() for _ in range(int(min(room, len(tasks), _LARGEST_ARRAY)))]
        started = self.jobs.submit_array([(task, *self.arguments(task)) for task in array])
        for future, task in zip(started, array, strict=True):
            self._watch(future, task)
        return True

    def _watch(self, future: futures.Future[Reply], task: Task) -> None:
        self._running[future] = task
        future.add_done_callback(self._done.put)

    def _take(self, future: futures.Future[Reply]) -> None:
        task = self._running.pop(future, None)
        error = futures.CancelledError() if future.cancelled() else future.exception()
        if task is None or (error and self.jobs):
            pass  # It was called off.
        elif error is None:
            reply = future.result()
            self._differences |= dict.fromkeys(reply.differences)
            self._pace.note(reply.seconds)
            self.receive(task, reply.outcomes)
        elif future is not self._alone and self._pool and self._pool.may_be_innocent(error):
            self._suspects.append(task)
        else:
            self.receive(task, [_failure_of_worker(error)])
        if self.jobs is not None:
            self.jobs.forget(future)


def _pool_for(
    executor: Any, n_jobs: int, simulator: Simulator, programs: Programs, job_folder: Path | None
) -> Pool | None:
    if executor is None:
        if n_jobs > 1 and isinstance(simulator.function, Command):
            return Threads(simulator, programs, n_jobs)
        return LocalProcesses(simulator, n_jobs) if n_jobs > 1 else None
    if isinstance(executor, type):
        raise InputError(f"executor is a class. Make one, as in {executor.__name__}().")
    if "submitit" in sys.modules and isinstance(executor, sys.modules["submitit"].Executor):
        return JobArrays(executor, simulator, job_folder)
    if hasattr(executor, "get_executor"):
        return DaskClient(executor, simulator)
    if isinstance(executor, futures.ThreadPoolExecutor):
        return Threads(simulator, programs, executor)
    if not hasattr(executor, "submit"):
        raise InputError(
            f"executor is a {type(executor).__name__}. Give a concurrent.futures.Executor, a "
            "submitit executor or a Dask Client."
        )
    return AnyExecutor(executor, simulator, programs)


def _failure_of_worker(error: BaseException) -> Outcome:
    if isinstance(error, futures.BrokenExecutor | futures.CancelledError):
        # Every run under way gets this error, so it blames none of them.
        raise SimulationError(
            f"The executor stopped working ({type(error).__name__}: {error}). It does not "
            "say which run, if any, was the cause. Make a new executor, or use n_jobs= in "
            "its place, which names the run that ends a worker and lets the others finish."
        ) from error
    if isinstance(error, SimulationError | KeyboardInterrupt):
        raise error
    return Outcome(error=f"its worker failed ({type(error).__name__}: {error})", cause=error)


def _submit(pool: Pool, x: Any, seed: Any) -> futures.Future[Reply]:
    try:
        return pool.submit(x, seed)
    except RuntimeError as error:  # The executor is broken or shut down.
        failed: futures.Future[Reply] = futures.Future()
        failed.set_exception(futures.BrokenExecutor(str(error)))
        return failed
