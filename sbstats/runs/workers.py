"""Where runs are made: in this process, in a pool of local workers, or on a user's executor."""

from __future__ import annotations

import math
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent import futures
from typing import Any, TypeVar

from sbstats.exceptions import InputError
from sbstats.runs.command import Command
from sbstats.runs.simulator import Outcome, Simulator

Task = TypeVar("Task")

_IDLE_SECONDS = 30
# Runs quicker than this are queued ahead, so that no worker waits for the next. Slower ones gain
# nothing by it, and a queued run can neither be called off nor outlive a worker's crash.
_QUICK_SECONDS = 0.5


class Workers:
    """Runs tasks, and hands over each outcome as soon as it arrives."""

    def __init__(self, simulator: Simulator, n_jobs: int, executor: Any) -> None:
        self._simulator = simulator
        self._threads: futures.Executor | None = None
        self._executor: Any = None
        self.n_jobs = n_jobs
        self._most_at_once: float = n_jobs
        self._longest_wait = 0.0
        if executor is not None:
            if isinstance(executor, type):
                raise InputError(f"executor is a class. Make one, as in {executor.__name__}().")
            if hasattr(executor, "get_executor"):
                # A Dask client. It would take equal calls for one task unless told otherwise.
                executor = executor.get_executor(pure=False)
            if not hasattr(executor, "submit"):
                raise InputError(
                    f"executor is a {type(executor).__name__}. Give a concurrent.futures.Executor "
                    "or a Dask Client."
                )
            self._executor = executor
            self._most_at_once = math.inf
        elif n_jobs > 1 and isinstance(simulator.function, Command):
            self._executor = self._threads = futures.ThreadPoolExecutor(n_jobs)
        elif n_jobs > 1:
            try:
                simulator.__getstate__()
            except Exception as error:
                raise InputError(
                    f"The simulator cannot be sent to worker processes ({error}). Open files and "
                    "connections inside the function, or pass executor=ThreadPoolExecutor(n)."
                ) from error
        self.parallel = self._most_at_once > 1

    def run(
        self,
        tasks: deque[Task],
        arguments: Callable[[Task], tuple[Any, Any]],
        receive: Callable[[Task, Sequence[Outcome]], None],
    ) -> None:
        """Work through the tasks. `receive` may add to them, or clear them to stop early."""
        if not self.parallel:
            while tasks:
                task = tasks.popleft()
                receive(task, self._simulator(*arguments(task)))
            return
        running: dict[futures.Future[list[Outcome]], Task] = {}
        try:
            while tasks or running:
                while tasks and len(running) < self._most_at_once:
                    task = tasks.popleft()
                    running[self._submit(*arguments(task))] = task
                start = time.monotonic()
                done = futures.wait(running, return_when=futures.FIRST_COMPLETED).done
                self._pace(time.monotonic() - start)
                for future in done:
                    receive(running.pop(future), _outcomes(future))
        except BaseException:
            arrived = [future for future in running if future.done()]
            for future in running:
                future.cancel()
            self._abort()
            for future in arrived:
                receive(running[future], _outcomes(future))
            raise

    def close(self) -> None:
        """End the threads that these workers started. Worker processes stay for the next fit."""
        if self._threads is not None:
            self._threads.shutdown()

    def _pace(self, waited: float) -> None:
        """Queue a second run for each local process while no wait has been long."""
        self._longest_wait = max(self._longest_wait, waited)
        if self._executor is None:
            self._most_at_once = self.n_jobs * (1 + (self._longest_wait < _QUICK_SECONDS))

    def _submit(self, x: Any, seed: Any) -> futures.Future[list[Outcome]]:
        try:
            return (self._executor or self._processes()).submit(self._simulator, x, seed)
        except RuntimeError as error:  # The executor is broken or shut down.
            failed: futures.Future[list[Outcome]] = futures.Future()
            failed.set_exception(error)
            return failed

    def _processes(self) -> Any:
        """The shared pool. Asking again replaces it if a worker has died."""
        import loky

        return loky.get_reusable_executor(max_workers=self.n_jobs, timeout=_IDLE_SECONDS)

    def _abort(self) -> None:
        if isinstance(self._simulator.function, Command):
            self._simulator.function._stop_running()
        if self._executor is None:
            self._processes().shutdown(wait=False, kill_workers=True)


def _outcomes(future: futures.Future[list[Outcome]]) -> list[Outcome]:
    """The outcomes of a task, or a single one if the worker itself failed."""
    error = futures.CancelledError() if future.cancelled() else future.exception()
    if error is None:
        return future.result()
    return [Outcome(error=f"its worker failed ({type(error).__name__}: {error})", cause=error)]
