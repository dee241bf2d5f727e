"""Making the runs that a batch lacks: retries, failures, and keeping each run as it arrives."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sbstats.exceptions import InputError, LogError
from sbstats.runs.progress import Progress
from sbstats.runs.protocol import Batch
from sbstats.runs.record import Key, Run, unpack
from sbstats.runs.sources.responses import Responses
from sbstats.runs.sources.simulator import Outcome, Simulator
from sbstats.runs.study import Plan, Study
from sbstats.runs.tables.growth import mark_of
from sbstats.runs.tables.log import RunLog
from sbstats.runs.tables.output_columns import TRY_AGAIN
from sbstats.runs.tables.pending import Pending
from sbstats.runs.workers import Workers
from sbstats.runs.workers.pool import Task
from sbstats.spreadsheets.reading import FilePath

# Under on_failure="raise", unattended work goes on until this many runs fail in a row.
_FAILURES_IN_A_ROW = 3
# Under "skip", the simulator is taken to be broken after this many failures in a row: before any
# run has worked, and after. If half of all points fail, the first happens in 1 study of 1,000.
# The second is longer than the search for the factors behind failures, which seeks them out.
_BROKEN_FROM_THE_START = 10
_BROKEN_LATER = 30
# Bounds the DataFrame of one vectorized call to 80 MB.
_CELLS_PER_CALL = 10_000_000


@dataclass(frozen=True)
class RunOptions:
    """How runs get done. `Model.fit` describes each option."""

    max_runs: int | None = None
    n_jobs: int = 1
    executor: Any = None
    log: FilePath | None = None
    earlier: Sequence[pd.DataFrame | FilePath] = ()
    progress: bool | None = None
    retries: int = 0
    batch_size: int | None = None
    skip_failures: bool = False


class StoppedByFailureError(Exception):
    """Failures that end the study. The runner turns this into a `SimulationError`."""

    def __init__(self, run: Run, outcome: Outcome, advice: str = "") -> None:
        self.run, self.outcome, self.advice = run, outcome, advice


class RunMaker:
    """Gives runs to the workers, and their outcomes to the log and the study.

    A run is logged as it ends, even while the method plans. It joins the study only while the
    method waits, so that the study never changes under a fit.
    """

    def __init__(
        self,
        simulator: Simulator,
        study: Study,
        responses: Responses,
        log: RunLog | None,
        options: RunOptions,
        stack: ExitStack,
    ) -> None:
        self.study, self.responses, self.log, self.retries = study, responses, log, options.retries
        self._mark = f"{mark_of(study.space)}-{study.seed}"
        self.workers = workers = self._hire(simulator, options, stack)
        self.progress = Progress(options.progress, stack)
        workers.arguments, workers.receive = self._arguments, self._receive
        self._ended: Task = []
        self._awaited: set[Run] = set()
        self._may_fail, self._stopped = True, False
        self._attempts: Counter[Run] = Counter()
        self._failures: list[tuple[Run, Outcome]] = []
        self._refusal: InputError | None = None
        self._in_a_row: list[tuple[Key, Run, Outcome]] = []

    def _hire(self, simulator: Simulator, options: RunOptions, stack: ExitStack) -> Workers:
        """The workers, with the jobs that an earlier process has left for this log."""
        log = self.log
        # Whoever deletes a log wants a fresh start, perhaps with another model.
        left = Pending.read(log.path) if log and log.path.exists() else Pending()
        folder = Path(left.job_folder) if left.job_folder else None
        folder = folder if folder and any(folder.glob("*.task")) else None
        workers = Workers(simulator, options.n_jobs, options.executor, options.batch_size, folder)
        stack.callback(workers.close)
        if log and folder and (workers.jobs is None or left.study != self._mark):
            raise LogError(
                f"Runs of {log.path} were left as jobs on a cluster. To collect them, go on with "
                "the same factors and seed, and with Slurm. To do without them, cancel the jobs "
                f"and delete {Pending.file(log.path)}."
            )
        return workers

    def take_over(self) -> bool:
        """Adopt the jobs of an earlier process, and say whether any had ended and is now logged."""
        if self.log is None or self.workers.jobs is None:
            return False
        # That process may have logged a run just before it was killed.
        numbers = self.log.table.numbers
        logged = {numbers[row] for at, row in self.study.rows.ended() if at == 0 and len(numbers)}
        for task in self.workers.take_over(lambda task: task[-1][1].number in logged):
            for key, run in task:
                self.study.expect(key, run)
        while self.workers.collect():
            pass
        if self._seems_broken():
            with suppress(StoppedByFailureError):
                self._give_up()
        return bool(self._attempts or self.workers.waiting)

    def ask(self, plan: Plan) -> None:
        """Queue a plan's missing runs."""
        runs, size = [(key, plan.runs[key]) for key in plan.missing], 1
        if self.workers.vectorized:
            share = math.ceil(len(runs) / self.workers.n_jobs)
            size = max(1, min(share, _CELLS_PER_CALL // len(self.study.space.unit_of)))
        for key, run in runs:
            self.study.expect(key, run)
        self.workers.add([runs[at : at + size] for at in range(0, len(runs), size)])
        self._note_pending()

    def wait(self, runs: Sequence[Run], batch: Batch) -> None:
        """Wait for a batch's runs. After a failure that the method cannot bear, some are unmade."""
        workers, self._may_fail = self.workers, batch.may_fail
        self._awaited = {run for run in runs if run in self.study.under_way}
        known = len(runs) - len(self._awaited)
        self._awaited -= {run for _, run in self._ended}
        while workers.busy:
            if self._stopped:
                workers.call_off()
            elif not self._failures and (
                not self._awaited
                or (batch.may_be_late and workers.may_go_on(len(runs), known + len(self._ended)))
            ):
                break
            if workers.busy:
                workers.step()
        self._settle()
        self._stopped = False
        if not workers.busy:
            self.study.under_way.clear()
        if self._refusal is not None:
            raise self._refusal
        if self._failures:
            run, outcome = min(self._failures, key=lambda f: (not f[1].ends_study, f[0].number))
            others = len(self._failures) - 1
            advice = f"{others} more failed in the same batch. " if others else ""
            if not outcome.ends_study:
                advice += "If some inputs always fail, on_failure='skip' goes on without them."
            raise StoppedByFailureError(run, outcome, advice)
        if self._seems_broken():
            self._give_up()

    def abort(self) -> None:
        """Keep the runs that have ended, and end those that would be lost with this process."""
        self.workers.abort()
        self._settle()
        with suppress(InputError, OSError):
            self._note_pending(leaving=True)

    def _note_pending(self, leaving: bool = False) -> None:
        if self.log is not None:
            jobs, runs = self.workers.jobs, [run.number for run in self.study.outstanding]
            if jobs is not None:
                self.log.path.touch()
            stay = not leaving or (jobs is not None and jobs.any_left())
            folder = str(jobs.folder) if jobs else None
            Pending(self._mark, runs * stay, folder).write(self.log.path)

    def _settle(self) -> None:
        """Give the study the runs that have ended."""
        ended, self._ended = self._ended, []
        for key, run in ended:
            self.study.finish(key, run)

    def _arguments(self, task: Task) -> tuple[Any, Any]:
        space, runs = self.study.space, [run for _, run in task]
        points = [unpack(run.packed, space.size) for run in runs]
        if not self.workers.vectorized:
            return space.series(points[0]), runs[0].seed
        x = space.batch(np.array(points))
        return x, None if runs[0].seed is None else np.array([run.seed for run in runs])

    def _receive(self, task: Task, outcomes: Sequence[Outcome]) -> None:
        skip, waiting = self.study.skips_failures, self.workers.waiting
        if skip and len(task) > 1 and outcomes[0].error is not None:
            # One bad row fails a whole vectorized call, or kills its worker. Halving finds it.
            waiting.extendleft([task[len(task) // 2 :], task[: len(task) // 2]])
            return
        outcomes = [self.responses.checked(outcome) for outcome in outcomes]
        again, to_log = [], []
        for (key, run), outcome in zip(task, outcomes * (len(task) // len(outcomes)), strict=True):
            self._attempts[run] += 1
            if outcome.error is None:
                self._keep(key, run, outcome)
            elif outcome.ends_study:
                self._failures.append((run, outcome))
                self._stopped, outcome = True, _for_another_try(outcome)
            elif self._attempts[run] <= self.retries:
                again.append((key, run))
                outcome = _for_another_try(outcome) if skip else outcome
            else:
                self._fail(key, run, outcome)
            to_log.append((run, outcome))
        self._stopped |= self._seems_broken()
        if again:
            waiting.appendleft(again)
        for run, outcome in to_log:
            self._log(run, outcome)
        self.progress.count(len(task) - len(again))

    def _keep(self, key: Key, run: Run, outcome: Outcome) -> None:
        run.outputs = outcome.outputs
        self._ended.append((key, run))
        self._awaited.discard(run)
        self._in_a_row.clear()
        try:
            self.responses.require_usable(run)
        except InputError as refusal:
            self._refusal, self._stopped = self._refusal or refusal, True

    def _fail(self, key: Key, run: Run, outcome: Outcome) -> None:
        self._in_a_row.append((key, run, outcome))
        if self.study.skips_failures:
            run.error = outcome.error
            self._ended.append((key, run))
            self._stopped |= run in self._awaited and not self._may_fail
        else:
            self._failures.append((run, outcome))
            # Someone at the keyboard hears of a failure at once; unattended work goes on.
            patience = _FAILURES_IN_A_ROW if self.log or self.workers.parallel else 1
            self._stopped |= len(self._in_a_row) >= patience
        self._awaited.discard(run)

    def _seems_broken(self) -> bool:
        count = len(self._in_a_row)
        if not self.study.skips_failures or count < _BROKEN_FROM_THE_START:
            return False
        worked = self.study.good_runs() or any(run.error is None for _, run in self._ended)
        return count >= _BROKEN_LATER or not worked

    def _give_up(self) -> None:
        """Stop, and see that the failures of a broken simulator are not skipped once it works."""
        self._settle()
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
