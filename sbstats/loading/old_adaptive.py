"""The results of adaptive screening in earlier releases, kept only so that saved ones open."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from sbstats.base import IMPORTANT, ScreeningResults
from sbstats.base.totals import TotalEffects
from sbstats.screening.adaptive import AdaptiveResults

_PROBABILITY = "P(important)"
_BISECTIONS = 40  # They leave an error of 1e-12 of the first bracket.
_FAR_TAIL = -7  # That release took the normal tail below this to be zero.


@dataclass(frozen=True)
class SavedPosteriors:
    """Each effect's posterior, in arrays of shape (normals, factors)."""

    weight: np.ndarray
    centre: np.ndarray
    variance: np.ndarray

    def mean_size(self) -> np.ndarray:
        """The expected absolute effects."""
        sd = np.sqrt(self.variance)
        ratio = np.minimum(np.abs(self.centre) / sd, 30)
        folded = np.abs(self.centre) * (2 * ndtr(ratio) - 1)
        folded += sd * np.sqrt(2 / np.pi) * np.exp(-(ratio**2) / 2)
        return (self.weight * folded).sum(axis=0)

    def below(self, value: float | np.ndarray) -> np.ndarray:
        """P(effect <= value)."""
        return (self.weight * ndtr((value - self.centre) / np.sqrt(self.variance))).sum(axis=0)

    def exceeds(self, size: float) -> np.ndarray:
        """P(abs(effect) > size)."""
        z = np.stack([self.centre - size, -self.centre - size]) / np.sqrt(self.variance)
        tails = np.where(z > _FAR_TAIL, ndtr(z), 0).sum(axis=0)
        return np.minimum((self.weight * tails).sum(axis=0), 1.0)

    def quantile(self, level: float) -> np.ndarray:
        """A quantile of each effect. That of a mixture lies among those of its normals."""
        half_width = -ndtri(min(level, 1 - level) / 2) * np.sqrt(self.variance)
        low, high = (self.centre - half_width).min(axis=0), (self.centre + half_width).max(axis=0)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            under = self.below(middle) < level
            low, high = np.where(under, middle, low), np.where(under, high, middle)
        return high


@AdaptiveResults.register
class PosteriorResults(ScreeningResults):
    """Adaptive results that judged each factor by the posterior of its main effect.

    `params` and `bse` are posterior means and standard deviations, `conf_int` gives credible
    intervals, and `pvalues` are twice the probability that the sign is wrong.
    """

    _marginals: list[SavedPosteriors]

    @property
    def probabilities(self) -> pd.Series | pd.DataFrame:
        """For every factor, the probability that its absolute effect exceeds the threshold."""
        return self._labelled(self._per_factor(self._above_threshold(), 0), _PROBABILITY)

    @property
    def ranking(self) -> list[str]:
        """Every factor, by expected absolute effect, largest first and the important ones ahead."""
        sizes = np.nan_to_num(self._each(lambda mixtures, _: mixtures.mean_size()))
        scale = self._findings.thresholds
        if scale is None:
            scale = np.maximum(sizes.max(axis=0, initial=0), np.finfo(float).tiny)
        order = np.argsort(-self._per_factor(sizes / scale, -1).max(axis=1), kind="stable")
        return [*self.important, *self._names[order[self._status[order] != IMPORTANT]]]

    def _each(
        self, statistic: Callable[[SavedPosteriors, int], np.ndarray], every: bool = True
    ) -> np.ndarray:
        """A statistic by unit and response: for every unit, or for those with an estimate."""
        values = np.full(self._findings.effects.shape, np.nan)
        units = np.flatnonzero(every | ~np.isnan(self._findings.effects[:, 0]))
        for at, whole in enumerate(self._marginals):
            arrays = (array[:, units] for array in (whole.weight, whole.centre, whole.variance))
            values[units, at] = statistic(SavedPosteriors(*arrays), at)
        return values

    def _above_threshold(self) -> np.ndarray:
        thresholds = self._findings.thresholds
        if thresholds is None:
            return np.full(self._findings.effects.shape, np.nan)
        return self._each(lambda mixtures, at: mixtures.exceeds(thresholds[at]))

    def _interval(self, alpha: float) -> tuple[np.ndarray, np.ndarray]:
        return (
            self._each(lambda mixtures, _: mixtures.quantile(alpha / 2), every=False),
            self._each(lambda mixtures, _: mixtures.quantile(1 - alpha / 2), every=False),
        )

    def _pvalues(self) -> np.ndarray:
        negative = self._each(lambda mixtures, _: mixtures.below(0), every=False)
        return np.clip(2 * np.minimum(negative, 1 - negative), 0, 1)

    def _columns(self, alpha: float) -> dict[str, np.ndarray]:
        columns = super()._columns(alpha)
        columns = {name: values for name, values in columns.items() if name not in ("t", "P>|t|")}
        if self._findings.thresholds is not None:
            columns[_PROBABILITY] = self._above_threshold()
        return columns


class SavedTotalEffects(TotalEffects):
    """The total effects of release 0.2.0, which worked out the indices from the effects."""

    index_per_square: np.ndarray
    variance_error: np.ndarray

    def index(self, level: float) -> np.ndarray:
        """A quantile of each total Sobol' index, allowing for the error in the variance."""
        middle, end = (np.maximum(self.quantile(p), 1e-150) for p in (0.5, level))
        score = ndtri(level)
        shift = np.sign(score) * np.hypot(2 * np.log(end / middle), score * self.variance_error)
        index = self.quantile(0.5) ** 2 * self.index_per_square * np.exp(shift.clip(max=600))
        return np.minimum(index, 1)
