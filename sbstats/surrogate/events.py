"""The event that a response passes a limit: its probability, and its indicator's total variances.

An input's total variance is half the probability that drawing it again changes the indicator. The
surrogate is that of the response itself. A draw of it says where an input acts, and a draw of the
input's total variance says how much, since only that allows for doubt about the input's size.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sbstats.surrogate.basis import Array, Mask
from sbstats.surrogate.draws import DRAWS, Draws
from sbstats.surrogate.model import Surrogate
from sbstats.surrogate.totals import TotalVariances

_MOST_POINTS, _MOST_CELLS = 100_000, 2e7  # In the pool of random points.
_ENOUGH, _FEWEST = 300, 40  # Of those, on the rarer side of the limit.
_BLURRED = 0.4  # The probability over which the limit is blurred, as a share of the rarer side's.
_FOLLOWED = 40  # The most inputs whose shapes are drawn. The others are taken to be linear.


@dataclass(frozen=True)
class Limit:
    """Above one value, or below one. With both it is between them, or else outside them."""

    above: float = np.inf
    below: float = -np.inf

    def margin(self, y: Array) -> Array:
        """How far each value is past the limit. It is positive in the event."""
        either = np.minimum if self.above < self.below else np.maximum
        return either(y - self.above, self.below - y)


class Event:
    """Draws of an event's `probability`, and its indicator's `totals`.

    It `is_out_of_reach` if it is too rare, or too nearly certain, for its causes to be judged.
    `error` is the fit's part in the relative standard error of the rarer side's probability, and
    `near` holds random points that may lie on either side of the limit.
    """

    def __init__(self, fit: Surrogate, limit: Limit, totals: TotalVariances, least: float) -> None:
        self.fit, self.limit, rng = fit, limit, np.random.default_rng(0)
        self.points, weights, count = self._sample(rng)
        # Each draw weighs the points at random, so that the draws include the error of averaging.
        self._weights = weights[:, None] * rng.exponential(size=(len(weights), DRAWS))
        self._weights /= self._weights.sum(axis=0)
        basis, means = fit.basis, totals.draws.mean(axis=0)
        inputs = np.argsort(-means, kind="stable")[: min(_FOLLOWED, np.sum(means > least / 100))]
        self._draws = Draws(fit, inputs)
        z = self._at(self.points)
        self._y = fit.mean(self.points) + fit.spread * (z - z.mean(axis=1, keepdims=True))
        margins = limit.margin(self._y)
        inside = count * (self._weights * (margins > 0)).sum(axis=0).clip(0, 1)
        p = self.probability = np.resize((inside + 0.5) / (count + 1), len(totals.draws))
        rarer, self._side = np.median(np.minimum(p, 1 - p)), np.sign(0.5 - np.median(p))
        self.is_out_of_reach = bool(rarer * count < _FEWEST)
        self.error = np.std(weights @ (margins > 0)) / weights.sum() / rarer
        distance = np.abs(margins.mean(axis=1)) / (margins.std(axis=1) + (fit.spread or 1) / 20)
        self.near = self.points[np.argsort(distance, kind="stable")[: _ENOUGH // 2]]
        self.totals = TotalVariances(0 * totals.draws, p * (1 - p), *np.zeros((3, basis.size)))
        if self.is_out_of_reach:
            return

        # Few points lie within a small effect's reach of the limit, so the limit is blurred.
        order = np.argsort(np.abs(margins), axis=None)
        place = np.searchsorted(self._weights.flat[order].cumsum(), _BLURRED * rarer * DRAWS)
        self._blur = max(abs(margins.flat[order[place]]), 1e-9 * fit.spread)
        sizes, linear = np.sqrt(totals.draws), rng.triangular(-1, 0, 1, z.shape)
        knots = np.geomspace(1e-5, 1, 12) * sizes.max()
        self.totals.draws[:] = self._variances(linear, sizes, knots, correlated=False)
        for one in inputs:
            units, own = basis.units(one), sizes[:, one]
            change = self._at(basis.space.redraw_each(self.points, units, rng)) - z
            if basis.space.tied[units].any():  # Constraints shorten its moves.
                own = own * np.sqrt(np.sum(self._weights * change**2) / DRAWS / 2 / means[one])
            knots, correlated = (
                np.quantile(own, [0.05, 0.7, 1]),
                bool(basis.space.correlated[units].any()),
            )
            self.totals.draws[:, one] = self._variances(change, own, knots, correlated)

    def _sample(self, rng: np.random.Generator) -> tuple[Array, Array, int]:
        """An importance sample that favours the rarer side, its weights, and the pool's size."""
        space, pool, margins = self.fit.basis.space, [], np.empty(0)
        most = min(_MOST_POINTS, _MOST_CELLS / space.size)
        while len(margins) < most and np.bincount(margins > 0, minlength=2).min() < _ENOUGH:
            pool.append(space.draw(4000, rng))
            margins = np.append(margins, self.limit.margin(self.fit.mean(pool[-1])))
        depth = np.argsort(np.argsort(margins * np.sign(np.mean(margins > 0) - 0.5), kind="stable"))
        weights = np.maximum(depth / _ENOUGH, 1)
        chosen = rng.random(len(weights)) * weights < 1
        return np.vstack(pool)[chosen], weights[chosen], len(margins)

    def _at(self, points: Array) -> Array:
        """The draws of the standardised response, a column each."""
        values = self._draws(points[:, self._draws.units]).reshape(-1, len(points), DRAWS + 1)
        return np.tensordot(self.fit.loadings[:, 0], values[..., 1:], 1)

    def _variances(self, change: Array, sizes: Array, knots: Array, correlated: bool) -> Array:
        """The indicator's total variance, where each draw's `change` is scaled to some `sizes`."""
        size = np.sqrt((self._weights * change**2).sum(axis=0) / 2) + 1e-100
        step, before, curves = self.fit.spread * change / size, self._rarer(self._y), [0 * size]
        for knot in knots:
            left = before - self._rarer(self._y + knot * step)
            # As many points enter the rarer side as leave it, unless the move breaks a correlation.
            changed = np.abs(left) / 2 if correlated else left.clip(0)
            curves.append((self._weights * changed).sum(axis=0))
        variances = np.empty_like(sizes)
        for draw, curve in enumerate(np.transpose(curves)):
            variances[draw::DRAWS] = np.interp(sizes[draw::DRAWS], [0, *knots], curve)
        return variances

    def _rarer(self, y: Array) -> Array:
        """The blurred indicator of the rarer side."""
        return (0.5 + self.limit.margin(y) * (self._side / self._blur / 2)).clip(0, 1)

    def fixing_error(self, dropped: Mask) -> float:
        """The root of the probability that fixing some units changes the indicator."""
        space = self.fit.basis.space
        fixed = np.where(dropped, space.nominal, self.points)
        fixed = np.where(space.feasible(fixed)[:, None] | ~space.tied, fixed, self.points)
        before, after = (self._rarer(self.fit.mean(at)) for at in (self.points, fixed))
        return float(np.sqrt(np.sum(self._weights * np.abs(before - after)) / DRAWS))
