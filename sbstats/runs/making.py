"""Making the runs that a batch lacks: retries, failures, and keeping each run as it arrives."""

from __future__ import annotations

import math
from collections import Counter, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from sbstats.exceptions import InputError
from sbstats.factors import Space
from sbstats.runs.diagnostics import output_checks
from sbstats.runs.record import Run, unpack
from sbstats.runs.sources.responses import Responses
from sbstats.runs.sources.simulator import Outcome
from sbstats.runs.sources.source import Source
from sbstats.runs.study import Key, Plan, Study
from sbstats.runs.tables.log import RunLog
from sbstats.runs.tables.output_columns import TRY_AGAIN
from sbstats.runs.workers import Workers

# Under on_failure="raise", unattended work goes on until this many runs fail in a row.
_FAILURES_IN_A_ROW = 3
# Under "skip", the simulator is taken to be broken after this many failures in a row: before any
# run has worked, and after. If half of all points fail, the first happens in 1 study of 1,000.
# The second is longer than the search for the factors behind failures, which seeks them out.
_BROKEN_FROM_THE_START = 10
_BROKEN_LATER = 30
# Bounds the DataFrame of one vectorized call to 80 MB.
_CELLS_PER_CALL = 10_000_000


class StoppedByFailureError(Exception):
    """Failures that end the study. The runner turns this into a `SimulationError`."""

    def __init__(self, run: Run, outcome: Outcome, advice: str = "") -> None:
        self.run, self.outcome, self.advice = run, outcome, advice


def inputs_of(run: Run, space: Space) -> pd.Series:
    """A run's factor values, as the simulator gets them."""
    return space.series(unpack(run.packed, space.size))


@dataclass
class _Progress:
    """How the runs of one batch stand."""

    plan: Plan
    may_fail: bool
    tasks: deque[list[Key]]
    attempts: Counter[Key] = field(default_factory=Counter)
    failures: list[tuple[Run, Outcome]] = field(default_factory=list)
    refusal: InputError | None = None
    stopped: bool = False


@dataclass
class RunMaker:
    """Gives runs to the workers, and their outcomes to the study and the log.

    Attributes
    ----------
    on_run : callable
        Called with the number of runs that have just ended.
    """

    source: Source
    study: Study
    responses: Responses
    workers: Workers
    log: RunLog | None
    retries: int
    on_run: Callable[[int], object]
    _in_a_row: list[tuple[Key, Run, Outcome]] = field(default_factory=list)

    @property
    def _vectorized(self) -> bool:
        return self.source.simulator is not None and self.source.simulator.vectorized

    def make(self, plan: Plan, may_fail: bool) -> None:
        """Make a plan's missing runs. After a failure that the method cannot bear, some stay so."""
        size = 1
        if self._vectorized:
            share = math.ceil(len(plan.missing) / self.workers.n_jobs)
            size = max(1, min(share, _CELLS_PER_CALL // len(self.study.space.unit_of)))
        tasks = deque(plan.missing[at : at + size] for at in range(0, len(plan.missing), size))
        batch = _Progress(plan, may_fail, tasks)
        self.workers.run(
            tasks,
            lambda keys: self._arguments([plan.runs[key] for key in keys]),
            lambda keys, outcomes: self._receive(batch, keys, outcomes),
        )
        if batch.refusal is not None:
            raise batch.refusal
        if batch.failures:
            run, outcome = min(batch.failures, key=lambda f: (not f[1].ends_study, f[0].number))
            others = len(batch.failures) - 1
            advice = f"{others} more failed in the same batch. " if others else ""
            if not outcome.ends_study:
                advice += "If some inputs always fail, on_failure='skip' goes on without them."
            raise StoppedByFailureError(run, outcome, advice)
        if self._seems_broken():
            self._give_up()

    def _arguments(self, runs: list[Run]) -> tuple[Any, Any]:
        space = self.study.space
        if not self._vectorized:
            return inputs_of(runs[0], space), runs[0].seed
        x = space.decode(np.array([unpack(run.packed, space.size) for run in runs]))
        return x, None if runs[0].seed is None else np.array([run.seed for run in runs])

    def _receive(self, batch: _Progress, keys: list[Key], outcomes: Sequence[Outcome]) -> None:
        skip = self.study.skips_failures
        if skip and len(keys) > 1 and outcomes[0].error is not None:
            # One bad row fails a whole vectorized call, or kills its worker. Halving finds it.
            if not batch.stopped:
                batch.tasks.extendleft([keys[len(keys) // 2 :], keys[: len(keys) // 2]])
            return
        outcomes = [self.responses.checked(outcome) for outcome in outcomes]
        again, to_log = [], []
        for key, outcome in zip(keys, outcomes * (len(keys) // len(outcomes)), strict=True):
            run = batch.plan.runs[key]
            batch.attempts[key] += 1
            if outcome.error is None:
                self._keep(batch, key, run, outcome)
            elif outcome.ends_study:
                batch.failures.append((run, outcome))
                batch.stopped, outcome = True, _for_another_try(outcome)
            elif batch.attempts[key] <= self.retries:
                again.append(key)
                outcome = _for_another_try(outcome) if skip else outcome
            else:
                self._fail(batch, key, run, outcome)
            to_log.append((run, outcome))
        if batch.stopped or self._seems_broken():
            batch.stopped = True
            batch.tasks.clear()
            self.workers.call_off()
        elif again:
            batch.tasks.appendleft(again)
        for run, outcome in to_log:
            self._log(run, outcome)
        self.on_run(len(keys) - len(again))

    def _keep(self, batch: _Progress, key: Key, run: Run, outcome: Outcome) -> None:
        run.outputs = outcome.outputs
        self.study.finish(key, run)
        self._in_a_row.clear()
        try:
            self.source.refuse_curves(self.responses.curve_index)
            if self.source.transform is not None:
                output_checks.require_positive(run, self.responses.names)
        except InputError as refusal:
            batch.refusal, batch.stopped = batch.refusal or refusal, True

    def _fail(self, batch: _Progress, key: Key, run: Run, outcome: Outcome) -> None:
        self._in_a_row.append((key, run, outcome))
        if self.study.skips_failures:
            run.error = outcome.error
            self.study.finish(key, run)
            batch.stopped |= not batch.may_fail
        else:
            batch.failures.append((run, outcome))
            # Someone at the keyboard hears of a failure at once; unattended work goes on.
            patience = _FAILURES_IN_A_ROW if self.log or self.workers.parallel else 1
            batch.stopped |= len(self._in_a_row) >= patience

    def _seems_broken(self) -> bool:
        count = len(self._in_a_row)
        if not self.study.skips_failures or count < _BROKEN_FROM_THE_START:
            return False
        return count >= _BROKEN_LATER or not self.study.good_runs()

    def _give_up(self) -> None:
        """Stop, and see that the failures of a broken simulator are not skipped once it works."""
        for key, run, outcome in self._in_a_row:
            self.study.forget(key)
            self._log(run, _for_another_try(outcome))
        count = len(self._in_a_row)
        what = f"The last {count} runs" if self.study.good_runs() else f"All {count} runs so far"
        raise StoppedByFailureError(
            *self._in_a_row[0][1:],
            f"{what} failed, so the study stopped although on_failure is 'skip'. Check that the "
            "simulator works, or narrow the factors' bounds. These runs will be tried again. If "
            "they are meant to fail, another seed= chooses other runs.",
        )

    def _log(self, run: Run, outcome: Outcome) -> None:
        if self.log is not None:
            curves = self.responses.curve_index
            self.log.append(run, outcome, [n for n in self.responses.names if n not in curves])


def _for_another_try(outcome: Outcome) -> Outcome:
    return replace(outcome, error=f"{TRY_AGAIN}{outcome.error}")
