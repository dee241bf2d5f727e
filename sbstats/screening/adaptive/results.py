"""The results of adaptive screening."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from sbstats.base import IMPORTANT, Model, ScreeningResults
from sbstats.runs import RunRecord
from sbstats.screening.adaptive.findings import AdaptiveFindings
from sbstats.screening.adaptive.prior import Array, Marginals

_PROBABILITY = "P(important)"


class AdaptiveResults(ScreeningResults):
    """The results of `AdaptiveScreening`: `ScreeningResults`, with probabilities and a ranking.

    The statistics are Bayesian, so they allow for the search having picked the factors. `params`
    and `bse` are posterior means and standard deviations, `conf_int` gives equal-tailed credible
    intervals, and `pvalues` are twice the probability that the sign is wrong. They cover the
    factors that may be important, that differ clearly from zero, or that were measured directly.
    The `upper_limits` hold all together with probability 0.95.
    """

    def __init__(self, model: Model[Any], record: RunRecord, findings: AdaptiveFindings) -> None:
        super().__init__(model, record, findings)
        self._marginals = findings.marginals

    @property
    def probabilities(self) -> pd.Series | pd.DataFrame:
        """For every factor, the probability that its absolute effect exceeds the threshold.

        It is NaN without a threshold, and before the first run.
        """
        return self._labelled(self._per_factor(self._probabilities(), 0), _PROBABILITY)

    @property
    def ranking(self) -> list[str]:
        """Every factor, by expected absolute effect, largest first and the important ones ahead.

        With several responses a factor's largest effect counts, relative to that response's
        threshold or, if there is none, to its largest effect.
        """
        sizes = np.nan_to_num(self._each(lambda marginals, _: marginals.size()))
        scale = self._findings.thresholds
        if scale is None:
            scale = np.maximum(sizes.max(axis=0, initial=0), np.finfo(float).tiny)
        order = np.argsort(-self._per_factor(sizes / scale, -1).max(axis=1), kind="stable")
        return [*self.important, *self._names[order[self._status[order] != IMPORTANT]]]

    def _each(self, statistic: Callable[[Marginals, int], Array], every: bool = True) -> Array:
        """A statistic by unit and response: for every unit, or for those with an estimate."""
        values = np.full(self._findings.effects.shape, np.nan)
        units = np.flatnonzero(every | ~np.isnan(self._findings.effects[:, 0]))
        for at, marginals in enumerate(self._marginals):
            values[units, at] = statistic(marginals.take(units), at)
        return values

    def _probabilities(self) -> Array:
        thresholds = self._findings.thresholds
        if thresholds is None:
            return np.full(self._findings.effects.shape, np.nan)
        return self._each(lambda marginals, at: marginals.exceeds(thresholds[at]))

    def _interval(self, alpha: float) -> tuple[Array, Array]:
        return (
            self._each(lambda marginals, _: marginals.quantile(alpha / 2), every=False),
            self._each(lambda marginals, _: marginals.quantile(1 - alpha / 2), every=False),
        )

    def _pvalues(self) -> Array:
        negative = self._each(lambda marginals, _: marginals.below(0), every=False)
        return np.clip(2 * np.minimum(negative, 1 - negative), 0, 1)

    def _columns(self, alpha: float) -> dict[str, Array]:
        columns = super()._columns(alpha)
        columns = {name: values for name, values in columns.items() if name not in ("t", "P>|t|")}
        if self._findings.thresholds is not None:
            columns[_PROBABILITY] = self._probabilities()
        return columns
