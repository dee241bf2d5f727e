"""What every kind of worker offers, and the simplest kind: threads of this process."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from concurrent import futures
from typing import Any, NamedTuple

from sbstats.runs.programs.processes import Programs
from sbstats.runs.sources.simulator import Outcome, Simulator


class Reply(NamedTuple):
    """A task's outcomes, and a sentence for each way in which its worker is not like the study."""

    outcomes: list[Outcome]
    differences: Sequence[str] = ()


class Pool(ABC):
    """Workers that make runs of one simulator."""

    cancels_only_queued = True
    """Whether cancelling a future leaves a run that has started alone."""

    @abstractmethod
    def submit(self, x: Any, seed: Any) -> futures.Future[Reply]:
        """Start a task."""

    @abstractmethod
    def size(self) -> int | None:
        """The number of workers, if it is known."""

    @abstractmethod
    def close(self) -> None:
        """Let go of what the fit used."""

    def most_at_once(self) -> float:
        """The number of tasks that keeps every worker busy."""
        return self.size() or math.inf

    def may_be_innocent(self, error: BaseException) -> bool:
        """Whether a task may have got this error because another task killed their worker."""
        return False

    def abort(self) -> None:  # noqa: B027
        """End the runs under way, if closing does not."""


class Threads(Pool):
    """Threads, which share the simulator: a user's executor, or a number of our own."""

    def __init__(
        self, simulator: Simulator, programs: Programs, threads: int | futures.ThreadPoolExecutor
    ) -> None:
        self._simulator, self._programs = simulator, programs
        self._own = isinstance(threads, int)
        self._threads = futures.ThreadPoolExecutor(threads) if isinstance(threads, int) else threads

    def submit(self, x: Any, seed: Any) -> futures.Future[Reply]:
        """Start a task."""
        return self._threads.submit(self._run, x, seed)

    def _run(self, x: Any, seed: Any) -> Reply:
        with self._programs.in_charge():
            return Reply(self._simulator(x, seed))

    def size(self) -> int | None:
        """The number of threads."""
        return getattr(self._threads, "_max_workers", None)

    def close(self) -> None:
        """End our own threads."""
        if self._own:
            self._threads.shutdown()
