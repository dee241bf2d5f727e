"""Showing how a study gets on: a bar for a person who watches, and a line a round for a file."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import timedelta

from sbstats.runs.study import Study

# Unless it is asked for, progress is shown only once the runs have taken this long.
_DELAY_SECONDS = 2.0


class Progress:
    """The progress of one fit, on standard error."""

    def __init__(self, wanted: bool | None, stack: ExitStack) -> None:
        self._shown = wanted is not False and sys.stderr is not None
        self._delay = 0.0 if wanted else _DELAY_SECONDS
        self._start, self._lines, self._bar = time.monotonic(), list[str](), None
        if self._shown and ("ipykernel" in sys.modules or sys.stderr.isatty()):
            from tqdm import tqdm

            bar = tqdm(unit="run", delay=self._delay, leave=bool(wanted), total=0)
            self._bar = stack.enter_context(bar)

    def count(self, runs: int) -> None:
        """Note that runs have ended."""
        if self._bar is not None:
            self._bar.update(runs)

    @contextmanager
    def round(self, number: int, runs: int, study: Study) -> Iterator[None]:
        """Show a wait for this many new runs."""
        if self._bar is not None:
            self._bar.total += runs
            self._bar.set_description(f"Round {number}", refresh=False)
        start = time.monotonic()
        yield
        self._delay -= time.monotonic() - start
        if self._shown and self._bar is None:
            done, late = len(study.good_runs()), len(study.outstanding)
            self._lines.append(
                f"Round {number}: {done}/{len(study.used) + late} runs done, "
                f"{len(study.used) - done} failed, {late} outstanding, after "
                f"{timedelta(seconds=round(time.monotonic() - self._start))}\n"
            )
            if self._delay <= 0:
                sys.stderr.writelines(self._lines)
                sys.stderr.flush()
                self._lines.clear()
