"""The prior of the effects: a mixture of normals, with weights learned from the runs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

Array = NDArray[np.float64]

_SCALES = (1e-4, 2e-3, 0.01, 0.03, 0.08, 0.2, 0.5, 1.0, 2.0, 4.0)
# A hinted sign shifts each normal by this share of its scale, which makes it right 77% of the time.
_HINT = 0.6
# The chance that an estimate's variance is larger than stated, and by what factor.
_SLIP_CHANCE, _SLIP = 0.1, 5


@dataclass(frozen=True)
class Marginals:
    """Each effect's posterior, a mixture of normals, in arrays of shape (normals, factors)."""

    weight: Array
    centre: Array
    spread: Array

    def moments(self) -> tuple[Array, Array]:
        """Return the posterior means and variances."""
        mean = np.einsum("ij,ij->j", self.weight, self.centre)
        squares = np.square(self.centre - mean)
        squares += self.spread
        return mean, np.einsum("ij,ij->j", self.weight, squares)

    def size(self) -> Array:
        """Return the expected absolute effects."""
        sd = np.sqrt(self.spread)
        ratio = np.minimum(np.abs(self.centre) / sd, 30)
        folded = np.abs(self.centre) * (2 * ndtr(ratio) - 1)
        folded += sd * np.sqrt(2 / np.pi) * np.exp(-(ratio**2) / 2)
        return (self.weight * folded).sum(axis=0)

    def below(self, value: float | Array) -> Array:
        """Return P(effect <= value)."""
        return (self.weight * ndtr((value - self.centre) / np.sqrt(self.spread))).sum(axis=0)

    def exceeds(self, size: float | Array) -> Array:
        """Return P(abs(effect) > size)."""
        sd = np.sqrt(self.spread)
        tails = _ndtr((self.centre - size) / sd) + _ndtr((-self.centre - size) / sd)
        return np.minimum((self.weight * tails).sum(axis=0), 1.0)

    def quantile(self, level: float, *, absolute: bool = False) -> Array:
        """Return a quantile of each effect, or of its absolute value, by bisection."""
        # A mixture's quantile lies among those of its normals.
        reach = -ndtri(min(level, 1 - level) / 2) * np.sqrt(self.spread)
        centre = np.abs(self.centre) if absolute else self.centre
        low, high = (centre - reach).min(axis=0), (centre + reach).max(axis=0)
        if absolute:
            low = np.maximum(low, 0)
        for _ in range(14 if absolute else 40):
            middle = (low + high) / 2
            under = (1 - self.exceeds(middle) if absolute else self.below(middle)) < level
            low, high = np.where(under, middle, low), np.where(under, high, middle)
        return high

    def take(self, factors: NDArray[np.intp]) -> Marginals:
        """Return the posteriors of some of the factors."""
        return Marginals(self.weight[:, factors], self.centre[:, factors], self.spread[:, factors])

    def times(self, unit: float) -> Marginals:
        """Return the posteriors of the effects multiplied by ``unit``."""
        return Marginals(self.weight, self.centre * unit, self.spread * unit**2)


def _ndtr(z: Array) -> Array:
    """The normal distribution function, skipping the many values far in its lower tail."""
    out, near = np.zeros(z.shape), z > -7
    out[near] = ndtr(z[near])
    return out


class ScaleMixture:
    """Normals with scales from far below the threshold, which is 1, to the largest contrast.

    ``counts`` holds the number of factors expected at each scale. Real effects decay smoothly
    and are seldom zero, so the counts are learned.
    """

    def __init__(self, signs: NDArray[np.integer]) -> None:
        self.scales = np.array(_SCALES)
        self.counts = self._floor() + np.where(
            self.scales < 1, len(signs) * 0.6 * 0.4 ** np.arange(len(_SCALES)), 0
        )
        self._lean = _HINT * signs if signs.any() else None

    def _floor(self) -> Array:
        """Pseudo-counts: however sparse the runs look, a factor may hide near the threshold."""
        return np.where(self.scales <= 2, 0.5, 0.1)

    def cover(self, largest: float) -> None:
        """Add scales until an effect of size ``largest`` is plausible."""
        while self.scales[-1] < largest:
            self.scales = np.append(self.scales, 3 * self.scales[-1])
            self.counts = np.append(self.counts, self._floor()[-1])

    def magnify(self, ratio: float) -> None:
        """Keep the prior as it is while the effects are multiplied by ``ratio``."""
        moved = self.scales * ratio
        self.cover(moved[-1] / 3)
        nearest = np.abs(np.log(moved[:, None] / self.scales)).argmin(axis=1)
        counts = np.zeros(len(self.scales))
        np.add.at(counts, nearest[: len(self.counts)], self.counts[: len(moved)])
        self.counts = np.maximum(counts, self._floor())

    def condition(self, estimate: Array, variance: Array, *, wary: bool = False) -> Marginals:
        """Combine the prior with one normal estimate of each effect.

        If ``wary``, an estimate has a small chance of a larger variance than stated. That allows
        for the variance being itself estimated, and for look-alike factors taking the credit.
        """
        scales, counts = self.scales[:, None], self.counts[:, None]
        if wary:
            variance = np.repeat([variance, _SLIP * variance], len(scales), axis=0)
            counts = np.vstack([(1 - _SLIP_CHANCE) * counts, _SLIP_CHANCE * counts])
            scales = np.vstack([scales, scales])
        # Much of a search's time is spent here, so the arrays are reused where they can be.
        prior_mean = None if self._lean is None else scales * self._lean
        prior_variance = scales**2 if prior_mean is None else scales**2 - prior_mean**2
        surprise = estimate if prior_mean is None else estimate - prior_mean
        precision = np.reciprocal(prior_variance + variance)
        weight = precision * (-0.5 * surprise**2)
        weight -= weight.max(axis=0)
        np.exp(np.maximum(weight, -100, out=weight), out=weight)
        weight *= np.sqrt(precision)
        weight *= counts
        weight *= 1 / weight.sum(axis=0)
        shrink = np.multiply(precision, prior_variance, out=precision)
        centre = shrink * surprise
        if prior_mean is not None:
            centre += prior_mean
        return Marginals(weight, centre, np.multiply(shrink, variance, out=shrink))

    def learn(self, marginals: Marginals) -> None:
        """Take a damped EM step for the counts."""
        target = marginals.weight.sum(axis=1) + self._floor()
        self.counts *= np.sqrt(np.clip(target / self.counts, 0.5, 1.5))
