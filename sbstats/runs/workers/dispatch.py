"""Handing a batch's runs to the workers, and collecting each outcome as it arrives."""

from __future__ import annotations

import queue
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent import futures
from typing import Any, TypeVar

from sbstats.exceptions import SimulationError, WorkerWarning
from sbstats.runs.caller_warnings import warn_caller
from sbstats.runs.programs.command import Command
from sbstats.runs.programs.processes import Programs
from sbstats.runs.sources.simulator import Outcome, Simulator
from sbstats.runs.workers.executors import on_executor
from sbstats.runs.workers.local import LocalProcesses
from sbstats.runs.workers.pool import Pool, Reply, Threads

Task = TypeVar("Task")

# Runs quicker than this are queued ahead, so that no worker waits for the next. Slower ones gain
# nothing by it, and a queued run may start before it can be called off.
_QUICK_SECONDS = 0.5
# How often to look for workers that have joined a cluster.
_LOOK_SECONDS = 1.0


class Workers:
    """The workers of one fit."""

    def __init__(
        self, simulator: Simulator, n_jobs: int, executor: Any, batch_size: int | None = None
    ) -> None:
        self._simulator = simulator
        self._programs = Programs()
        self._pool: Pool | None = None
        if executor is not None:
            self._pool = on_executor(executor, simulator, self._programs)
        elif n_jobs > 1 and isinstance(simulator.function, Command):
            self._pool = Threads(simulator, self._programs, n_jobs)
        elif n_jobs > 1:
            self._pool = LocalProcesses(simulator, n_jobs)
        self.n_jobs = n_jobs
        self.parallel = self._pool is not None
        self._batch_size = None if simulator.vectorized else batch_size
        self._longest_wait: float | None = None
        self._running: dict[futures.Future[Reply], Any] = {}
        self._suspects: deque[Any] = deque()
        """Tasks whose worker died. Each is made again alone, to see if it was the cause."""
        self._differences: dict[str, None] = {}

    def run(
        self,
        tasks: deque[Task],
        arguments: Callable[[Task], tuple[Any, Any]],
        receive: Callable[[Task, Sequence[Outcome]], None],
    ) -> None:
        """Work through the tasks. `receive` may add to them, or clear them and `call_off`."""
        if self._pool is None:
            while tasks:
                task = tasks.popleft()
                with self._programs.in_charge():
                    outcomes = self._simulator(*arguments(task))
                receive(task, outcomes)
            return
        pool, running = self._pool, self._running
        self._mention_idle_workers(pool.size(), len(tasks))
        done: queue.SimpleQueue[futures.Future[Reply]] = queue.SimpleQueue()
        alone = None
        try:
            while tasks or running or self._suspects:
                waiting = self._suspects or tasks
                room = 1 if self._suspects or alone in running else self._most_at_once(pool)
                # What has arrived goes first, so that failures stop the batch before it is queued.
                if waiting and done.empty() and len(running) < room:
                    future = _submit(pool, *arguments(waiting[0]))
                    alone = future if self._suspects else None
                    running[future] = waiting.popleft()
                    future.add_done_callback(done.put)
                elif (arrived := self._next(done)) is not None:
                    if arrived is not alone and _is_suspect(pool, arrived):
                        self._suspects.append(running[arrived])
                    elif (received := self._outcomes(arrived)) is not None:
                        receive(running.pop(arrived), received)
                    running.pop(arrived, None)
        except BaseException:
            finished = [f for f in running if f.done() and not f.cancelled() and not f.exception()]
            for future in running:
                future.cancel()
            self._programs.end()
            pool.abort()
            for future in finished:
                receive(running[future], future.result().outcomes)
            raise
        finally:
            running.clear()

    def call_off(self) -> None:
        """Cancel the runs that are queued. Those under way finish, and are kept."""
        self._suspects.clear()
        if self._pool is not None and self._pool.cancels_only_queued:
            for future in list(self._running):
                if future.cancel():
                    self._running[future] = None

    def warnings(self) -> list[Warning]:
        """What the workers saw differently from this process."""
        if not self._differences:
            return []
        found = list(self._differences)
        more = f" There are {len(found) - 3} more differences." if len(found) > 3 else ""
        return [
            WorkerWarning(
                "The workers may have simulated another model than this process would. "
                f"{' '.join(found[:3])}{more}"
            )
        ]

    def close(self) -> None:
        """End what the fit started."""
        self._programs.end()
        if self._pool is not None:
            self._pool.close()

    def _most_at_once(self, pool: Pool) -> float:
        quick = self._longest_wait is not None and self._longest_wait < _QUICK_SECONDS
        return pool.most_at_once() * (1 + quick)

    def _next(self, done: queue.SimpleQueue[Any]) -> futures.Future[Reply] | None:
        start = time.monotonic()
        try:
            return done.get(timeout=_LOOK_SECONDS)
        except queue.Empty:
            return None
        finally:
            self._longest_wait = max(self._longest_wait or 0.0, time.monotonic() - start)

    def _outcomes(self, future: futures.Future[Reply]) -> list[Outcome] | None:
        """A task's outcomes, a single one if its worker failed, or None if it was called off."""
        if self._running[future] is None:
            return None
        error = futures.CancelledError() if future.cancelled() else future.exception()
        if error is None:
            self._differences |= dict.fromkeys(future.result().differences)
            return future.result().outcomes
        if isinstance(error, futures.BrokenExecutor | futures.CancelledError):
            # Every run under way gets this error, so it blames none of them.
            raise SimulationError(
                f"The executor stopped working ({type(error).__name__}: {error}). It does not "
                "say which run, if any, was the cause. Make a new executor, or use n_jobs= in "
                "its place, which names the run that ends a worker and lets the others finish."
            ) from error
        if isinstance(error, SimulationError | KeyboardInterrupt):
            raise error
        return [Outcome(error=f"its worker failed ({type(error).__name__}: {error})", cause=error)]

    def _mention_idle_workers(self, workers: int | None, runs: int) -> None:
        """Warn at once, and not after the study, since the remedy saves time."""
        size = self._batch_size
        if size is not None and workers is not None and runs == size and 2 * size < workers:
            self._batch_size = None
            message = (
                f"{workers - size} of the {workers} workers are idle, because the study makes "
                f"{size} runs at a time. Give batch_size={workers} to use them all. The study "
                "then ends sooner, but may take more runs."
            )
            warn_caller(WorkerWarning(message))


def _is_suspect(pool: Pool, future: futures.Future[Reply]) -> bool:
    error = None if future.cancelled() else future.exception()
    return error is not None and pool.may_be_innocent(error)


def _submit(pool: Pool, x: Any, seed: Any) -> futures.Future[Reply]:
    try:
        return pool.submit(x, seed)
    except RuntimeError as error:  # The executor is broken or shut down.
        failed: futures.Future[Reply] = futures.Future()
        failed.set_exception(futures.BrokenExecutor(str(error)))
        return failed
