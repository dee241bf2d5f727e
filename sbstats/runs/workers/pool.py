"""What every kind of worker offers, and the simplest kind: threads of this process."""

from __future__ import annotations

import threading
import time
from collections.abc import Sequence
from concurrent import futures
from typing import Any, NamedTuple, TypeAlias

from sbstats.runs.programs.processes import Programs
from sbstats.runs.record import Key, Run
from sbstats.runs.sources.simulator import Outcome, Simulator

Task: TypeAlias = list[tuple[Key, Run]]
"""The runs of one call of the simulator: one, unless it is vectorized."""


class Reply(NamedTuple):
    """A task's outcomes, a sentence for each way in which its worker differs, and its time."""

    outcomes: list[Outcome]
    differences: Sequence[str] = ()
    seconds: float = 0.0


def simulate(simulator: Simulator, programs: Programs, x: Any, seed: Any) -> Reply:
    """Call the simulator in this thread."""
    start = time.monotonic()
    with programs.in_charge():
        return Reply(simulator(x, seed), (), time.monotonic() - start)


class Pool:
    """Workers that make runs of one simulator."""

    cancels_only_queued = True
    """Whether cancelling a future leaves a run that has started alone."""
    slack = 5.0
    """The seconds that a run may lose while its worker starts, and not be late."""

    def submit(self, x: Any, seed: Any) -> futures.Future[Reply]:
        """Start a task."""
        raise NotImplementedError

    def size(self) -> int | None:
        """The number of workers, if it is known."""
        return None

    def most_at_once(self) -> int | None:
        """The number of tasks that keeps every worker busy, if it is known."""
        return self.size()

    def start_times(self) -> list[float]:
        """When the simulator was called for each run under way, as far as that is known."""
        return []

    def may_be_innocent(self, error: BaseException) -> bool:
        """Whether a task may have got this error because another task killed their worker."""
        return False

    def abort(self) -> None:
        """End the runs under way, if closing does not."""

    def close(self) -> None:
        """Let go of what the fit used."""


class Threads(Pool):
    """Threads, which share the simulator: a user's executor, or a number of our own."""

    slack = 2.0

    def __init__(
        self, simulator: Simulator, programs: Programs, threads: int | futures.ThreadPoolExecutor
    ) -> None:
        self._simulator, self._programs = simulator, programs
        self._since: dict[int, float] = {}
        self._size = threads if isinstance(threads, int) else None
        self._threads = futures.ThreadPoolExecutor(threads) if isinstance(threads, int) else threads

    def submit(self, x: Any, seed: Any) -> futures.Future[Reply]:
        """Start a task."""
        return self._threads.submit(self._run, x, seed)

    def _run(self, x: Any, seed: Any) -> Reply:
        self._since[threading.get_ident()] = time.monotonic()
        try:
            return simulate(self._simulator, self._programs, x, seed)
        finally:
            del self._since[threading.get_ident()]

    def start_times(self) -> list[float]:
        """When each busy thread began its run."""
        return list(self._since.values())

    def size(self) -> int | None:
        """The number of our own threads."""
        return self._size

    def close(self) -> None:
        """End our own threads."""
        if self._size:
            self._threads.shutdown()
