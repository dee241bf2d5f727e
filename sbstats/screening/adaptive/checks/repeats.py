"""Find out, by repeating runs, whether a simulator without a seed is random."""

from __future__ import annotations

import math
from contextlib import suppress
from fractions import Fraction
from typing import TypeVar

import numpy as np

from sbstats.runs import Batch, Method, RunsUnavailable, Study
from sbstats.runs.protocol import relay, with_run

T = TypeVar("T")

# Repeats agree if they differ by less than a share of their value, within shares of the threshold.
_JITTER_OF_VALUE, _JITTER_OF_THRESHOLD = 1e-6, (1e-9, 1e-3)
# Runs are repeated until their agreement has this chance for random output, or this many times.
_LUCKY_REPEATS, _MOST_REPEATS = 2e-3, 10


class RandomOutputError(Exception):
    """Ends a method that took the output to be deterministic, when two repeats differ."""


def watch_repeats(study: Study, method: Method[T], thresholds: np.ndarray) -> Method[T]:
    """Run a method, and repeat runs until their agreement is unlikely to be luck.

    One repeat is enough for an output with many digits. A count or a 0/1 output needs more.
    """
    convinced = False

    def serve(batch: Batch) -> Method[np.ndarray]:
        nonlocal convinced
        if convinced or not len(batch.points):
            return (yield batch)
        asked, recorded = batch, Repeats(study, thresholds, spare=True)
        if not Repeats(study, thresholds).count:
            # The last run of a first batch lies inside the bounds, where noise is seldom zero.
            longer = with_run(batch, batch.points[-1], 1)
            if study.cost(longer) <= study.remaining:
                asked = batch if recorded.count and not study.on_record(longer)[-1] else longer
        y = yield asked
        repeats = Repeats(study, thresholds)
        if (
            not repeats.differ
            and (more := repeats.lacking())
            and study.cost(more) <= study.remaining
        ):
            with suppress(RunsUnavailable):
                yield more
            repeats = Repeats(study, thresholds)
        if repeats.differ:
            raise RandomOutputError
        convinced = repeats.convincing
        return y[: len(batch.points)]

    return relay(method, serve)


class Repeats:
    """The runs that a study has made more than once; with `spare`, also those that it has not used.

    Attributes
    ----------
    count : int
        The runs that repeat an earlier one.
    differ : bool
        Whether one differs by more than a solver's tolerance or a parallel sum would explain.
    """

    def __init__(self, study: Study, thresholds: np.ndarray, *, spare: bool = False) -> None:
        self._study = study
        self._runs = runs = [*study.good_runs(), *(study.spare_runs() if spare else [])]
        seen: dict[bytes, int] = {}
        self._first = np.array(
            [seen.setdefault(run.packed, at) for at, run in enumerate(runs)], int
        )
        self._again = np.flatnonzero(self._first != np.arange(len(runs)))
        self.count = len(self._again)
        first = study.outputs([runs[at] for at in self._first[self._again]])
        second = study.outputs([runs[at] for at in self._again])
        scale = np.repeat(thresholds, [entries.stop - entries.start for entries in study.entries])
        jitter = _JITTER_OF_VALUE * np.abs(first)
        least, most = (share * scale for share in _JITTER_OF_THRESHOLD)
        jitter = np.where(scale > 0, jitter.clip(least, most), jitter)
        self.differ = bool((np.abs(first - second) > jitter).any())

    @property
    def convincing(self) -> bool:
        """Whether the repeats leave no doubt, or no more of them may be made."""
        chances = self._chances()[self._again].prod(axis=0)
        return self.count >= _MOST_REPEATS or bool((chances < _LUCKY_REPEATS).all())

    def lacking(self) -> Batch | None:
        """Repeats of the runs whose agreement would be the least likely for random output."""
        chances = self._chances()
        luck, chosen = chances[self._again].prod(axis=0), list[int]()
        times = np.bincount(self._first, minlength=len(self._runs))
        made, numbers = times > 0, list[int]()
        while self.count and self.count + len(chosen) < _MOST_REPEATS:
            gains = -np.log(chances[:, luck >= _LUCKY_REPEATS]).sum(axis=1) * made
            if not gains.any():
                break
            at = int(np.argmax(gains / np.maximum(times, 1)))
            chosen.append(at)
            numbers.append(int(times[at]))
            times[at] += 1
            luck = luck * chances[at]
        points = self._study.points([self._runs[at] for at in chosen])
        return Batch(points, numbers, may_fail=True) if chosen else None

    def _chances(self) -> np.ndarray:
        """For each run and response, about the chance that random output would repeat it."""
        study, y = self._study, self._study.outputs(self._runs)
        y = np.exp(y) if study.transform else y
        chances = np.ones((len(y), len(study.entries)))
        for column, entries in zip(chances.T, study.entries, strict=True):
            sizes = np.abs(y[:, entries]).max(axis=1, initial=0)
            values, which, counts = np.unique(
                np.nan_to_num(sizes), return_inverse=True, return_counts=True
            )
            by_value = np.array([_chance_of_a_tie(value) for value in values])
            # A rare event's usual value comes again whether or not the output is random.
            usual = (counts > len(y) / 2) & (by_value > _LUCKY_REPEATS)
            column[:] = np.where(usual[which] | np.isnan(sizes), 1, by_value[which])
        return chances


def _chance_of_a_tie(value: float) -> float:
    """Take the value for a count n, or a share of one. Poisson counts tie 1 in sqrt(4 pi n)."""
    fraction = Fraction(value).limit_denominator(1000)
    if not math.isclose(fraction, value, rel_tol=1e-12):
        return 1e-9
    return 0.5 if fraction.numerator <= 1 else 1 / math.sqrt(4 * math.pi * fraction.numerator)
