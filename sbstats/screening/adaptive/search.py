"""The adaptive search, as a generator of batches.

The search keeps no state: each round follows from the seed, its number and the runs before it. So
it takes up a log or a table by reading it, and not by making its fits again.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from sbstats.base.totals import TotalFindings
from sbstats.runs import Batch, Method, RunsUnavailable, Study
from sbstats.runs.diagnostics.failure_search import locate_failures
from sbstats.runs.record import Run
from sbstats.screening.adaptive import tuning
from sbstats.screening.adaptive.checks.coverage import distinct
from sbstats.screening.adaptive.checks.repeats import Repeats
from sbstats.screening.adaptive.design import Round, first_point
from sbstats.screening.adaptive.earlier import finished_earlier
from sbstats.screening.adaptive.findings import blank_findings, conclude
from sbstats.screening.adaptive.judgement import Evidence
from sbstats.screening.adaptive.settings import SearchSettings
from sbstats.screening.adaptive.verdicts import Verdicts
from sbstats.surrogate import tuning as surrogate_tuning
from sbstats.surrogate.basis import Basis

_ENOUGH = 0.75  # Once a person has made this share of a round, the rest may come late.
_SAME_POINT = 1e-3  # In coded units. A spreadsheet may have rounded the values.


def adaptive_search(
    study: Study, settings: SearchSettings, may_be_random: bool = False
) -> Method[TotalFindings]:
    """Screen by total effects, starting from every run that the study has or can find.

    If the output `may_be_random` although it has no seed, some runs are repeated to find out.
    """
    if not study.space.size:
        return blank_findings(study, settings.criteria(study.responses))
    search = _Rounds(study, settings, may_be_random)
    try:
        yield from search.resume()
        if study.used and not (search.number or settings.confirm):
            found = finished_earlier(study, search.verdicts(), settings)
            if found is not None:
                return found
        yield from search.go_on()
    except RunsUnavailable:
        search.adopt()
        yield from search.wait()
        return conclude(study, search.verdicts(), search.runs_to_go(), stopped=True)
    found = conclude(study, search.verdicts(), 0, stopped=False)
    yield from search.locate_failures()
    return found


class _Rounds:
    def __init__(self, study: Study, settings: SearchSettings, may_be_random: bool) -> None:
        self.study, self.settings, self.may_be_random = study, settings, may_be_random
        self.basis, self.criteria = Basis(study.space), settings.criteria(study.responses)
        self.number = self.waits = 0
        self.given: set[Run] = set(study.used)
        self.handed = set(study.used)  # By another method, whose answer is always tested.
        self._verdicts: tuple[int, Verdicts] | None = None
        self._asked, self._located = 0, False

    # Taking up recorded runs

    def _spare(self) -> list[Run]:
        runs = [*self.study.spare_runs(), *self.study.spare_runs(failed=True)]
        return sorted(runs, key=lambda run: abs(run.number))

    def adopt(self) -> None:
        """Use every recorded run that the budget allows."""
        self.study.use(self._spare())

    def _starts(self, points: np.ndarray) -> list[int]:
        """The row at which each round begins, among points in the order of their numbers."""
        space, starts, number = self.study.space, list[int](), 0
        while number <= len(starts) + 1:  # A round's first run may never have come back.
            first = first_point(space, self.study.seed, number)
            rows = np.flatnonzero((np.abs(points - first) < _SAME_POINT).all(axis=1))
            number += 1
            if len(rows := rows[rows > max(starts, default=-1)]):
                starts += (starts[-1:] or [0]) * (number - 1 - len(starts)) + [int(rows[0])]
        return starts

    def resume(self) -> Method[None]:
        """Take the recorded rounds as they are, and complete the last if it was cut short."""
        study, runs = self.study, self._spare()
        starts = self._starts(study.points(runs))
        self.given |= set(runs[: starts[0] if starts else None])
        if starts:
            study.use(runs[: starts[-1]])
            self.number = len(starts) - 1
            self._count_waits(np.diff(starts))
            last = runs[starts[-1] :]
            batch = self._plan()
            if (known := study.on_record(batch)).sum() > min(len(last), len(batch.points)) / 2:
                is_whole = len(last) >= len(batch.points)
                yield from self._ask(_rows(batch, np.flatnonzero(known | (not is_whole))))
            else:
                self._count_waits(np.array([len(last)]))
            self.number += 1
            # The runs that located failures are taken as such, or they would be made afresh.
            if study.skips_failures and self._is_over():
                yield from self.locate_failures()
        self.adopt()
        # A sheet may list a round that was planned before some late runs came.
        numbers, points = study.listed()
        newest = points[
            numbers > max((run.number for run in runs[: max(starts, default=0)]), default=0)
        ]
        if starts and len(newest) > (1 - _ENOUGH) * (len(newest) + len(last)):
            yield Batch(newest, may_fail=True)

    def _count_waits(self, sizes: np.ndarray) -> None:
        waits = int(np.ceil(sizes / (self.settings.batch_size or np.inf)).clip(1).sum())
        self.waits += waits
        self.study.earlier_rounds += waits

    # Going on

    def go_on(self) -> Method[None]:
        """Make rounds until the verdicts are sure, or more runs cannot help."""
        while True:
            if self._is_over():
                if not self.study.outstanding:
                    return
                yield from self.wait()
            elif len((batch := self._plan()).points):
                yield from self._ask(batch)
                self.number += 1
            else:
                return

    def locate_failures(self) -> Method[None]:
        """Find where runs fail, once. Those runs are no evidence for the verdicts.

        Each is a wait of its own. So they are not made where waits are counted, or where the
        failures at hand are enough for a test.
        """
        counted = self.settings.batch_size not in (None, 1) or self.settings.max_rounds
        if not (self._located or counted or len(self.study.failed_runs()) >= tuning.RARER_VALUES):
            self._located = True
            yield from locate_failures(self.study)

    def wait(self) -> Method[None]:
        """Let the late runs end."""
        with suppress(RunsUnavailable):
            yield Batch(np.empty((0, self.study.space.size)), may_fail=True)

    def _is_over(self) -> bool:
        own = len(self.study.used) - len(self.given)
        if own >= surrogate_tuning.MOST_RUNS:
            return True
        unproven = self.may_be_random and own and not self._repeats().convincing
        untried = not own and (self.settings.confirm or self.handed or self._is_thin())
        return self.verdicts().is_finished and not (unproven or untried)

    def _is_thin(self) -> bool:
        """Whether a simulator was given too few values to show that they fill the space."""
        points = self.verdicts().evidence.points[:, self.study.space.n_values == 0]
        thin = points.size and np.median(distinct(points)) < tuning.RUNS_APART
        return bool(thin and self.study.simulates)

    def _repeats(self) -> Repeats:
        return Repeats(self.study, np.array([each.threshold or 0 for each in self.criteria]))

    def verdicts(self) -> Verdicts:
        """Those of the runs used so far."""
        study = self.study
        if self._verdicts is None or self._verdicts[0] != len(study.used):
            repeats = self._repeats()
            if self.may_be_random and repeats.differ:
                study.treat_as_stochastic()
                self.may_be_random = False
            random = study.stochastic or (self.may_be_random and not repeats.count)
            self._verdicts = len(study.used), Verdicts(self._evidence(random), self.criteria)
        return self._verdicts[1]

    def _evidence(self, random: bool) -> Evidence:
        study = self.study
        runs = [run for run in study.good_runs() if run not in study.probes]
        failed = [run for run in study.failed_runs() if run not in study.probes]
        points, y = study.space.applied(study.points(runs)), study.outputs(runs)
        seeds = np.array([-1 - at if run.seed is None else run.seed for at, run in enumerate(runs)])
        # A rapidly turning function of the point orders the runs as if at random.
        key = np.sin(points @ np.random.default_rng(0).normal(0, 30, study.space.size)).round(8)
        order = np.lexsort([y[:, 0], key])
        given = np.array([run in self.given and run not in self.handed for run in runs], dtype=bool)
        return Evidence(
            self.basis,
            points[order],
            study.space.applied(study.points(failed)),
            [y[order, entries] for entries in study.entries],
            seeds[order] if study.stochastic else None,
            given[order],
            random,
        )

    def _sizes(self) -> tuple[int, int]:
        """The least and the most runs of the next round."""
        settings, count = self.settings, len(self.study.good_runs())
        most = tuning.MOST_GROWTH * math.sqrt(count)
        least = max(min(tuning.LEAST_GROWTH * count, most), tuning.OPENING - count)
        if not self.number:  # The runs of a table may be plenty, and lack only a little.
            least = min(least, tuning.OPENING)
        # A short round could not tell apart the factors that gaps, or another method, left open.
        if self.verdicts().gaps or (self.handed and not self.number):
            least = max(least, tuning.OPENING)
        if settings.max_rounds is not None and settings.max_rounds > self.waits:
            aim = min(max(tuning.ONE_BATCH, 2 * count), count + self.study.remaining)
            if settings.max_rounds == 1 and math.isfinite(self.study.remaining):
                aim = count + self.study.remaining
            least = max(least, aim / 2.0 ** min(settings.max_rounds - self.waits - 1, 20) - count)
        slots = settings.batch_size or 1
        sizes = np.minimum([least, max(least, most)], surrogate_tuning.MOST_RUNS)
        fewest, largest = np.maximum(np.round(sizes / slots), 1) * slots
        return int(min(fewest, surrogate_tuning.MOST_RUNS)), int(
            min(largest, surrogate_tuning.MOST_RUNS)
        )

    def _plan(self) -> Batch:
        """The next round."""
        study, verdicts, (least, most) = self.study, self.verdicts(), self._sizes()
        mirror, counts = bool(self.settings.interactions), study.space.n_values
        repeats = self._repeats() if self.may_be_random else None
        again = None if repeats is None else repeats.lacking()
        extra = 0 if repeats is None else len(again.points) if again else int(not repeats.count)
        least, most = ((size - extra) // (1 + mirror) for size in (least, most))
        new = Round(verdicts.evidence, study.seed, self.number, study.stochastic and study.seeded)
        if counts.all() and np.log(counts).sum() < np.log(len(study.used) + 2 * most):
            new.enumerate()
        elif len(study.good_runs()) < tuning.OPENING / 2 or not verdicts.judged:
            new.open(least)
        else:
            new.explore(verdicts, least, most, self.settings.batch_size or 1)
        batch = new.batch(random=study.stochastic, mirror=mirror)
        if not extra or not (again or len(batch.points)):
            return batch
        again = again or Batch(batch.points[:1], [1])
        # Repeats come early in the round, so that a budget does not cut them off.
        points = np.insert(batch.points, min(1, len(batch.points)), again.points, axis=0)
        numbers = np.insert(batch.replications, min(1, len(batch.points)), again.replications)
        return replace(batch, points=points, replications=numbers)

    def _ask(self, batch: Batch) -> Method[None]:
        """Ask for a round in as many waits as the job slots need."""
        study, size = self.study, self.settings.batch_size or len(batch.points)
        rows = np.arange(len(batch.points))
        while len(rows):
            if self.waits >= (self.settings.max_rounds or math.inf):
                self.adopt()
                study.end_budget()
            part = _rows(batch, rows[:size])
            if 1 <= study.remaining < study.cost(part):
                part = _rows(batch, rows[: int(study.remaining)])
            rows, self._asked = rows[len(part.points) :], len(rows)
            if not study.simulates and (made := study.on_record(part)).mean() >= _ENOUGH:
                part = _rows(part, np.flatnonzero(made))
            yield part
            self.waits += 1

    def runs_to_go(self) -> int:
        """An estimate of the runs that the study still needs."""
        verdicts, count = self.verdicts(), len(self.study.good_runs())
        risk = sum(judgement.risk.sum() for judgement in verdicts.judged) or 1
        blur = max((judgement.blur.max() for judgement in verdicts.judged), default=0)
        # The risk falls about tenfold as the runs grow by half. Noise slows an interval's fall.
        growth = max(
            1.5 ** np.log10(max(risk / tuning.TARGET, 1)), blur ** (1 + self.study.stochastic)
        )
        return max(self._asked, round(max(count, tuning.OPENING) * growth) - count)


def _rows(batch: Batch, rows: np.ndarray) -> Batch:
    numbers = np.broadcast_to(batch.replications, len(batch.points))
    return replace(batch, points=batch.points[rows], replications=numbers[rows])
