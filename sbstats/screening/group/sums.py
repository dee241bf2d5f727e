"""Measuring and judging the summed effects of groups, with a fixed number of replications."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sbstats.base import IMPORTANT, UNDECIDED, UNIMPORTANT, Findings
from sbstats.bifurcation.cumulative import CumulativeDesign
from sbstats.bifurcation.rules.base import NEGLIGIBLE_SHARE
from sbstats.designs import arrays
from sbstats.exceptions import InputError
from sbstats.runs import Batch, Method, Study
from sbstats.stats.discrete_outputs import Jumps
from sbstats.stats.replications import standard_error, t_quantile
from sbstats.stats.rounding import Rounding, zero_within
from sbstats.text import plural, show

MAX_STAGE_CELLS = 250_000_000

_FALSE_ALARM = 0.001
"""The chance that noise alone sets off one of the two warnings in a whole study."""

_WARNING_SHARE = 0.5
"""A group with a negative sum is kept. Past this share of the threshold, it also warns."""


def check_stage(runs: int, size: int) -> None:
    """Refuse a stage that is too large to hold."""
    if runs * size > MAX_STAGE_CELLS:
        raise InputError(
            f"A stage of {runs:,} runs on {size:,} factors has more than the limit of "
            f"{MAX_STAGE_CELLS:,} cells. Use SequentialBifurcation, which needs far fewer runs."
        )


@dataclass(eq=False)
class Sum:
    """A group's summed effect, signed so that it is positive if the given signs are right.

    `values` has a row per replication and a column per response. Taking the variance from them
    allows common random numbers and variances that differ between points.
    """

    units: np.ndarray
    values: np.ndarray

    @cached_property
    def mean(self) -> np.ndarray:
        """The estimate for each response."""
        return self.values.mean(axis=0)


class GroupExperiment:
    """Runs designs on groups, and keeps the findings.

    `signs` are by unit and response, or None if only single factors will be measured. One factor
    goes through at most `steps` tests, which share `alpha`.
    """

    def __init__(
        self,
        study: Study,
        title: str,
        signs: np.ndarray | None,
        thresholds: np.ndarray,
        *,
        replications: int,
        alpha: float,
        mirror: bool,
        steps: int,
    ) -> None:
        self.study, self.thresholds = study, thresholds
        self.replications, self.alpha, self.mirror = replications, alpha, mirror
        self.found = Findings.blank(title, study.space.size, len(study.responses))
        self.found.thresholds = thresholds
        self.signed = signs is not None
        self.signs = np.ones_like(self.found.status) if signs is None else signs
        self.raising = self.signs[:, 0].astype(np.int8)
        self._design = CumulativeDesign(self.signs, mirror)
        self._rounding = Rounding(len(thresholds), study.space.size)
        self._outputs: list[np.ndarray] = []
        self._contrasts: list[np.ndarray] = []
        self.jumps = Jumps.of([], self.rounding)
        self._t_large = self._quantile(alpha / 2)
        self._t_limit = self._quantile(alpha / steps)
        self._t_alarm = self._quantile(_FALSE_ALARM / (2 * max(study.space.size, 1)))
        self._negative: list[Sum] = []
        self._gaps: list[tuple[Sum, Sum]] = []

    def _quantile(self, tail: float) -> float:
        level = 1 - tail / len(self.thresholds)
        return float(t_quantile(level, self.replications - 1)) if self.replications > 1 else 0.0

    @property
    def rounding(self) -> np.ndarray:
        """The floating-point error in a sum, for each response."""
        return self._rounding.error

    def input_groups(self, units: np.ndarray | None = None) -> list[np.ndarray]:
        """The units, sorted into sets within which no response has effects that cancel."""
        design = self._design if units is None else CumulativeDesign(self.signs, False, units=units)
        return [design.order[start:stop] for start, stop, _ in design.input_groups]

    # Getting runs

    def run(self, points: np.ndarray) -> Method[np.ndarray]:
        """The responses, by replication and point."""
        numbers = np.repeat(np.arange(self.replications), len(points))
        y = yield Batch(np.tile(points, (self.replications, 1)), numbers, common_seeds=True)
        self._rounding.update(y)
        y = y.reshape(self.replications, len(points), -1)
        self._outputs.append(y)
        self._contrasts.append(np.diff(y, axis=1))
        self.jumps = Jumps.of(self._outputs, self.rounding, self._contrasts)
        return y

    def orthogonal(
        self, partitions: Sequence[Sequence[np.ndarray]], background: np.ndarray
    ) -> Method[list[list[Sum]]]:
        """Measure each partition's groups in a resolution III design, all in one batch."""
        sizes = [arrays.factorial_runs(len(groups)) for groups in partitions]
        self._check_size(sum(sizes))
        designs = [arrays.fractional_factorial(len(groups)) for groups in partitions]
        points = [self._expand(*pair, background) for pair in zip(designs, partitions, strict=True)]
        y = yield from self._observe(np.vstack(points))
        blocks = np.split(y, np.cumsum(sizes)[:-1], axis=1)
        return [
            self._sums(groups, design.T @ (block - block[:, :1]) * (2 / len(design)))
            for groups, design, block in zip(partitions, designs, blocks, strict=True)
        ]

    def singly(self, groups: Sequence[np.ndarray]) -> Method[list[Sum]]:
        """Measure each group by switching it on alone, with every other factor off."""
        self._check_size(len(groups) + 1)
        design = 2 * np.eye(len(groups) + 1, len(groups), k=-1, dtype=np.int8) - 1
        y = yield from self._observe(self._expand(design, groups, -self.raising))
        return self._sums(groups, y[:, 1:] - y[:, :1])

    def _expand(
        self, design: np.ndarray, groups: Sequence[np.ndarray], background: np.ndarray
    ) -> np.ndarray:
        """Give each unit its group's column, where +1 raises the first response."""
        units = np.concatenate(groups)
        column = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
        points = np.tile(background, (len(design), 1))
        points[:, units] = design.astype(np.int8)[:, column] * self.raising[units]
        return points

    def _observe(self, points: np.ndarray) -> Method[np.ndarray]:
        """y(x) or, with mirror runs, (y(x) - y(-x)) / 2, which has no second-order terms."""
        if not self.mirror:
            return (yield from self.run(points))
        y = yield from self.run(np.vstack([points, -points]))
        return (y[:, : len(points)] - y[:, len(points) :]) / 2

    def _sums(self, groups: Sequence[np.ndarray], contrasts: np.ndarray) -> list[Sum]:
        return [
            Sum(group, contrasts[:, at] * self.signs[group[0]] * self.raising[group[0]])
            for at, group in enumerate(groups)
        ]

    def _check_size(self, n_points: int) -> None:
        check_stage(n_points * self.replications * (1 + self.mirror), self.study.space.size)

    # Judging sums. Each answer has an entry per response.

    def standard_error(self, total: Sum) -> np.ndarray:
        """The standard error of a sum, with an allowance for ties; zero without replications."""
        return np.nan_to_num(standard_error(total.values, self.rounding, self.jumps.size))

    def large(self, total: Sum) -> np.ndarray:
        """Whether the confidence interval lies wholly beyond the threshold."""
        least = np.abs(total.mean) - self._t_large * self.standard_error(total)
        return least > self.thresholds + self.rounding

    def negative(self, total: Sum, share: float = NEGLIGIBLE_SHARE) -> np.ndarray:
        """Whether the sum is clearly below zero, by this share of the threshold."""
        most = total.mean + self._t_alarm * self.standard_error(total)
        return self.signed & (most < -share * self.thresholds - self.rounding)

    def record(self, total: Sum) -> None:
        """Note what a sum shows: a limit, a decision and, for a single unit, its effect."""
        found, units, rounding = self.found, total.units, self.rounding
        mean, error = zero_within(total.mean, rounding), self.standard_error(total)
        limit = np.abs(mean) + self._t_limit * error
        large, negative = self.large(total), self.negative(total)
        # No noisy sum can be shown to be zero, so a threshold of zero asks only for significance.
        small = np.where(self.thresholds > 0, limit <= self.thresholds + rounding, ~large)
        if self.negative(total, _WARNING_SHARE).any():
            self._negative.append(total)
        if len(units) > 1:
            found.limits[units] = np.minimum(found.limits[units], np.where(negative, np.inf, limit))
            found.status[units] = np.where(small & ~negative, UNIMPORTANT, found.status[units])
            return
        found.effects[units], found.limits[units] = mean * self.signs[units] + 0.0, limit
        found.status[units] = np.where(large, IMPORTANT, np.where(small, UNIMPORTANT, UNDECIDED))
        if self.replications > 1:
            found.standard_errors[units], found.df[units] = error, self.replications - 1

    def is_open(self, units: np.ndarray) -> bool:
        """Whether some of the units may still matter for some response."""
        return bool((self.found.status[units] != UNIMPORTANT).any())

    def check_adds_up(self, whole: Sum, parts: Sequence[Sum]) -> None:
        """Note a sum that comes out differently when measured again, in parts."""
        again = Sum(whole.units, np.sum([part.values for part in parts], axis=0))
        gap = Sum(whole.units, whole.values - again.values)
        tolerance = self.thresholds + self.rounding * (1 + len(parts))
        if (np.abs(gap.mean) - self._t_alarm * self.standard_error(gap) > tolerance).any():
            self._gaps.append((whole, again))

    # Wording

    def describe(self) -> None:
        """Add the settings, the assumptions and the warnings to the findings."""
        found, noisy = self.found, self.replications > 1
        found.facts.append(("Mirror runs", self.mirror))
        if noisy:
            found.facts += [("Replications", self.replications), ("Alpha", self.alpha)]
        signs = "the signs are right, " if self.signed else ""
        shape = "third-order effects are small" if self.mirror else "no factors interact"
        output = "the noise is about normal" if noisy else "the output is not random"
        found.notes.append(f"Assumed: {signs}{shape}, and {output}.")
        if self.study.stochastic and not noisy:
            found.warnings.append(
                "The output is random, but each point was run once, so the answer holds for one "
                "seed only. Set replications to 2 or more."
            )
        found.warnings += self.jumps.warnings(self.study.responses)
        if noisy and self._outputs:
            found.notes += self.jumps.never_varied(self.study.responses)
        remedy = "Narrow the ranges" if self.mirror else "Set interactions=True"
        if self._negative:
            worst = min(self._negative, key=lambda total: (len(total.units), total.mean.min()))
            at = int(np.argmax(self.negative(worst, _WARNING_SHARE)))
            found.warnings.append(
                f"{self._count(len(self._negative))} an effect against the given signs, such as "
                f"{self._name(worst, at)} ({show(worst.mean[at])}). A sign is wrong or the model "
                f"is curved, so effects may have cancelled. {remedy}, correct the signs, or use "
                "AdaptiveScreening."
            )
        if self._gaps:
            whole, again = max(self._gaps, key=lambda p: np.abs(p[0].mean - p[1].mean).max())
            at = int(np.argmax(np.abs(whole.mean - again.mean)))
            found.warnings.append(
                f"{self._count(len(self._gaps))} a summed effect that depends on the other "
                f"factors: {show(whole.mean[at])} and then {show(again.mean[at])} for "
                f"{self._name(whole, at)}. The model is curved, so effects may be biased and "
                f"factors missed. {remedy}, or check the answer with MetamodelValidation."
            )

    @staticmethod
    def _count(count: int) -> str:
        return f"{plural(count, 'group')} {'has' if count == 1 else 'have'}"

    def _name(self, total: Sum, response: int) -> str:
        name, others = repr(self.study.space.name(total.units[0])), len(total.units) - 1
        name += f" with {plural(others, 'other')}" if others else ""
        return name + (f" on {self.study.responses[response]!r}" * (len(self.thresholds) > 1))
