"""When a method should go on without the runs that have not ended.

Going on makes the next points depend on timing. So a study waits for every run, and can be
repeated exactly, unless waiting would leave workers idle for long.
"""

from __future__ import annotations

import statistics
import time
from collections import deque
from collections.abc import Sequence

# The share of a batch that must have come back, or the method would plan on old knowledge.
# Half will do if workers are known to stand idle.
MOST, HALF = 0.75, 0.5
# Quicker runs cost less to wait for than to plan around, and their times are mostly chance.
_QUICK_SECONDS = 0.1
_REMEMBERED_RUNS = 64


class Pace:
    """How long the runs of a study take, and its method's longest pause between batches."""

    def __init__(self) -> None:
        self._seconds: deque[float] = deque(maxlen=_REMEMBERED_RUNS)
        self._last_event = time.monotonic()
        self.longest_pause = 0.0

    def note(self, seconds: float = 0.0) -> None:
        """Note that a run has started, or has ended after this time."""
        self._last_event = time.monotonic()
        if seconds:
            self._seconds.append(seconds)

    @property
    def typical(self) -> float:
        """The median seconds of a run; 0 if none has ended."""
        return statistics.median(self._seconds or [0.0])

    def is_uneven(self, start_times: Sequence[float] = ()) -> bool:
        """Whether slow runs take over twice as long as fast ones, so that each wait wastes much."""
        if len(self._seconds) < 4 or self.typical < _QUICK_SECONDS:
            return False
        # The first runs to end are the fast ones, so those that are already slower count too.
        ages = [age for start in start_times if (age := time.monotonic() - start) > self.typical]
        fast, *_, slow = statistics.quantiles([*self._seconds, *ages], n=5, method="inclusive")
        return slow > 2 * fast + _QUICK_SECONDS

    def is_stalled(self, slack: float) -> bool:
        """Whether every run under way has taken much longer than runs do."""
        return time.monotonic() - self._last_event > 1.5 * self.typical + slack

    def runs_in_a_pause(self, workers: int) -> float:
        """The runs that these workers make while the method plans."""
        return workers * self.longest_pause / self.typical
