"""The one runner: it answers a method's batches from tables, logs and the simulator."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack, nullcontext, suppress
from dataclasses import replace
from typing import Any, Literal, TypeVar

import numpy as np
import pandas as pd

from sbstats.exceptions import (
    InputError,
    LogError,
    SimulationError,
    StudyInterrupted,
    UnusedRunsWarning,
)
from sbstats.runs.curves import Curve
from sbstats.runs.diagnostics import failure_regions, output_checks
from sbstats.runs.making import RunMaker, RunOptions, StoppedByFailureError
from sbstats.runs.protocol import Batch, Method, RunFailed, RunsUnavailable
from sbstats.runs.record import Run, RunRecord, unpack
from sbstats.runs.sources.responses import Responses
from sbstats.runs.sources.simulator import Outcome
from sbstats.runs.sources.source import Source
from sbstats.runs.study import Study
from sbstats.runs.tables.log import RunLog
from sbstats.runs.tables.table import RunTable
from sbstats.text import plural

T = TypeVar("T")

_CANNOT_SKIP = (
    "This method cannot do without that run, so it cannot skip it. screen() can: it puts another "
    "run in the place of one that fails, and reuses the finished runs."
)


def run_study(
    method: Callable[[Study], Method[T]], source: Source, options: RunOptions
) -> tuple[T, RunRecord]:
    """Drive a method to its end, and return its findings with the record of the runs."""
    # This setting is meant for the simulator, wherever that runs, and not for the analysis.
    raises = tuple(kind for kind, action in np.geterr().items() if action == "raise")
    if source.simulator is not None:
        source.simulator.raises = raises
    ignored: dict[str, Any] = dict.fromkeys(raises, "ignore")
    with np.errstate(**ignored), ExitStack() as stack:
        runner = _Runner(source, options, stack)
        while runner.maker and runner.maker.take_over():  # The log has grown, so it is read again.
            stack.close()
            runner = _Runner(source, options, stack)
        try:
            return runner.drive(method)
        except KeyboardInterrupt as interrupt:
            runner.abort()
            stopped = StudyInterrupted(f"Interrupted. {runner.how_to_resume()}")
            raise runner.with_runs(stopped).with_traceback(interrupt.__traceback__) from None
        except Exception as error:
            runner.abort()
            runner.with_runs(error)
            raise


class _Runner:
    def __init__(self, source: Source, options: RunOptions, stack: ExitStack) -> None:
        self.source, self.options = source, options
        self.simulator = source.simulator
        space = source.space
        tables = [RunTable.of(runs, space) for runs in options.earlier]
        self.log = None
        if self.simulator is None:
            if options.log is not None:
                raise InputError(
                    "log= records what a function or a Command simulates, and this source is a "
                    "table. Leave out log=, or pass the log's path as the source."
                )
            tables.insert(0, source.table)
        elif options.log is not None:
            self.log = RunLog(options.log, space, stack)
            tables.insert(0, self.log.table)
        self.tables = [table for table in tables if len(table)]
        self.responses = Responses(source, self.tables)
        source.refuse_curves(self.responses.curve_index)
        if self.simulator is None and not options.skip_failures:
            source.table.output.refuse_failures(self.responses.names)
        self.study = Study(
            space,
            self.responses.names,
            stochastic=source.stochastic,
            seed=source.seed,
            seeded=source.seeded,
            max_runs=options.max_runs,
            tables=self.tables,
            first_is_log=self.log is not None and len(self.log.table) > 0,
            any_seed=self.simulator is None,
            skips_failures=options.skip_failures,
            transform=source.transform,
            curve_index=self.responses.curve_index,
        )
        self.status: Literal["finished", "waiting", "budget"] = "finished"
        self.wanted: list[Run] = []
        self.copied: set[Run] = set()
        self.n_rounds = 0
        self.maker = None
        if self.simulator is not None:
            self.maker = RunMaker(
                self.simulator, self.study, self.responses, self.log, options, stack
            )

    def abort(self) -> None:
        """End the runs that are under way."""
        if self.maker is not None:
            self.maker.abort()

    def drive(self, method: Callable[[Study], Method[T]]) -> tuple[T, RunRecord]:
        study, responses = self.study, self.responses
        steps = method(study)
        failed: list[Run] = []
        try:
            batch = next(steps)
            while True:
                is_served = self.status == "finished" or not len(batch.points)
                runs = self._serve(batch) if is_served else None
                failed = [run for run in runs or () if run.error is not None]
                revealed = responses.names, [*responses.curve_index]
                if revealed != (study.responses, [*study.curve_index]):
                    # The first run revealed other responses than were assumed.
                    study.restart(responses.names, responses.curve_index)
                    self.n_rounds = 0
                    steps = method(study)
                    batch = next(steps)
                    continue
                late = self.maker if study.under_way else None
                with late.workers.unattended() if late else nullcontext():
                    if runs is None:
                        batch = steps.throw(RunsUnavailable())
                    elif failed and not batch.may_fail:
                        batch = steps.throw(RunFailed(failed[0]))
                    else:
                        batch = steps.send(study.outputs(runs))
        except StopIteration as stop:
            self._log_borrowed()
            record = self._final_record()
            # The answer does not use what is still under way, but the log keeps it.
            with suppress(StoppedByFailureError):
                self._serve(Batch(np.empty((0, study.space.size)), may_fail=True))
            self.abort()
            return stop.value, record
        except StoppedByFailureError as stop:
            raise self._failure(stop.run, stop.outcome, stop.advice) from stop.outcome.cause
        except RunFailed as needed:
            run, advice, *_ = *needed.args, _CANNOT_SKIP
            raise self._failure(run, Outcome(error=run.error), advice) from None

    def _serve(self, batch: Batch) -> list[Run] | None:
        """The batch's runs, or None if they cannot be had."""
        study = self.study
        if not len(batch.points):
            if self.maker and study.under_way and not batch.may_be_late:
                late = study.outstanding
                self.maker.wait(late, batch)
                study.put_in_order(late)
            return []
        study.space.require_feasible(batch.points)
        plan = study.plan(batch)
        price = study.price(plan)
        if price > study.remaining:
            self.status, self.wanted = "budget", study.number_missing(plan)
            if not self.wanted and self.simulator is None:
                study.warnings[UnusedRunsWarning] = UnusedRunsWarning(
                    "The table holds the next runs, but max_runs does not let the study use "
                    "them. Raise max_runs, or stop when results.status is 'budget'."
                )
            return None
        new = [run for run in plan.runs.values() if run not in study.used]
        study.take_known(plan)
        self._log_borrowed()
        doomed = not batch.may_fail and any(run.error is not None for run in plan.runs.values())
        if (plan.missing or any(run in study.under_way for run in new)) and not doomed:
            wanted = study.number_missing(plan)
            if self.maker is None:
                self.status, self.wanted = "waiting", wanted
                self._explain_unused_rows()
                return None
            self.maker.ask(plan)
            number = self.n_rounds + study.earlier_rounds + 1
            with self.maker.progress.round(number, len(wanted), study):
                self.maker.wait(list(plan.runs.values()), batch)
            study.put_in_order(new)
        elif study.finished and not self.n_rounds:
            study.used.update(dict.fromkeys(study.finished.values()))
        self.n_rounds += bool(new)
        return [plan.runs[key] for key in plan.keys]

    def _log_borrowed(self) -> None:
        """Copy the earlier runs that are in use to the log, so that it alone resumes the study."""
        if self.log is None or not self.options.earlier:
            return
        for run in self.study.borrowed(first_table=int(len(self.log.table) > 0)):
            if run not in self.copied:
                self.log.append(run, Outcome(run.outputs, run.error), ())
                self.copied.add(run)

    def _failure(self, run: Run, outcome: Outcome, advice: str) -> SimulationError:
        inputs = self.study.space.series(unpack(run.packed, self.study.space.size))
        shown = ", ".join(f"{name}={value!r}" for name, value in inputs.iloc[:8].to_dict().items())
        if len(inputs) > 8:
            shown += f" and {len(inputs) - 8:,} more (see error.inputs)"
        seed = "" if run.seed is None else f", with seed {run.seed}"
        error = SimulationError(
            f"The simulator failed on run {run.number}: {str(outcome.error).rstrip('.')}.\n"
            f"Its inputs were {shown}{seed}.\n{advice}{' ' * bool(advice)}{self.how_to_resume()}"
        )
        error.outputs = {
            name: pd.Series(y.values, y.index) if isinstance(y, Curve) else y
            for name, y in outcome.outputs.items()
        }
        error.run, error.inputs, error.seed = run.number, inputs, run.seed
        return error

    def how_to_resume(self) -> str:
        jobs = self.maker and self.maker.workers.jobs
        return f"{self._where_runs_are()}\n{jobs.still_queued() if jobs else ''}".strip()

    def _where_runs_are(self) -> str:
        if self.log is not None:
            return f"The finished runs are in {self.log.path}; the same call carries on from there."
        if not (count := len(self.study.good_runs())):
            return "No run has finished."
        return (
            f"The {plural(count, 'finished run')} {'is' if count == 1 else 'are'} in error.runs; "
            "fit(runs=error.runs) carries on from there."
        )

    def with_runs(self, error: BaseException) -> BaseException:
        """Let an error carry every finished run."""
        record = self._record(self.study.everything())
        if hasattr(type(error), "runs"):
            error._record = record  # type: ignore[attr-defined]
        elif record.runs:
            error.runs = record.table()  # type: ignore[attr-defined]
            error.add_note(self.how_to_resume())
        if isinstance(error, LogError):
            error.add_note("Every finished run, logged or not, is in error.runs.")
        return error

    def _record(self, runs: list[Run]) -> RunRecord:
        runs = sorted(runs, key=lambda run: run.number)
        return RunRecord(
            self.study.space,
            self.responses.names,
            self.study.stochastic,
            [run for run in runs if run.error is None],
            self.wanted,
            self.n_rounds + self.study.earlier_rounds,
            self.status,
            failed=[run for run in runs if run.error is not None],
            curves=self.responses.kept_curves,
        )

    def _final_record(self) -> RunRecord:
        """The runs that the answer uses, with what the summary should say about them."""
        study = self.study
        if self.simulator is None:
            study.use(study.spare_runs(failed=True))
        regions = failure_regions.of_study(study)
        of_failures, failure_notes = failure_regions.review(study, regions)
        of_outputs, output_notes = output_checks.review(
            study.good_runs(),
            study.responses,
            study.transform,
            may_be_constant=study.may_be_constant or study.rows.vary(),
        )
        of_growth, growth_notes = self._review_growth()
        return replace(
            self._record(list(study.used)),
            steps=study.rows.steps(relative=study.transform is not None),
            warnings=[
                *of_growth,
                *of_outputs,
                *of_failures,
                *study.warnings.values(),
                *study.rows.warnings,
                *self.responses.warnings(),
                *(self.maker.workers.warnings() if self.maker else ()),
            ],
            failure_regions=regions,
            n_empty=len(study.listed()[0]),
            notes=[*growth_notes, *failure_notes, *output_notes, *self.responses.notes()],
        )

    def _review_growth(self) -> tuple[list[Warning], list[str]]:
        """What to say of recorded runs that were made for other factors or bounds."""
        found, notes = list[Warning](), [] if self.log is None else list(self.log.notes)
        for table in self.tables:
            of_table, table_notes = table.growth.review()
            found, notes = found + of_table, notes + table_notes
        if self.simulator is not None:
            unused = [(self.tables[at], row) for at, row in self.study.unused()]
            if outside := [table.where(row) for table, row in unused if table.point(row) is None]:
                notes.append(
                    f"{plural(len(outside), 'recorded run')} could not be used, as the present "
                    f"bounds, groups or constraints do not allow them. The first is {outside[0]}."
                )
        return found, notes

    def _explain_unused_rows(self) -> None:
        """Warn of a row that was meant to be a wanted run, or the user would make it for ever."""
        space = self.study.space
        rows = [row for table, row in self.study.unused() if table == 0]
        rows = rows if len(rows) <= 40 else rows[:20] + rows[-20:]
        wanted = [space.values(unpack(run.packed, space.size)) for run in self.wanted[:20]]
        found = self.tables[0].near_miss(rows, wanted) if rows else None
        if found:
            self.study.warnings[UnusedRunsWarning] = UnusedRunsWarning(
                f"{found}, so the run is asked for again. Keep more digits of the values in "
                "next_runs, and check that the table was made for these bounds."
            )
