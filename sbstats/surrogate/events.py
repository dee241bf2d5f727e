"""The event that a response passes a limit: its probability, and its indicator's total variances.

An input's total variance is half the probability that drawing it again changes the indicator. The
surrogate is that of the response itself. A path of it says where an input acts, and a draw of the
input's total variance says how much, since only that allows for doubt about the input's size.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sbstats.surrogate import kernel
from sbstats.surrogate.basis import Array, Index, Mask
from sbstats.surrogate.model import Surrogate
from sbstats.surrogate.process import Process
from sbstats.surrogate.totals import Redraws, TotalVariances

_PATHS, _PRODUCTS = 32, 2
_MOST_POINTS, _MOST_CELLS = 100_000, 2e7  # In the pool of random points.
_ENOUGH, _FEWEST = 400, 40  # Of those, on the rarer side of the limit.
_BLURRED = 0.4  # The probability over which the limit is blurred, as a share of the rarer side's.


@dataclass(frozen=True)
class Limit:
    """Above one value, or below one. With both it is between them, or else outside them."""

    above: float | None = None
    below: float | None = None

    def margin(self, y: Array) -> Array:
        """How far each value is past the limit. It is positive in the event."""
        above = np.inf if self.above is None else self.above
        below = -np.inf if self.below is None else self.below
        return (np.minimum if above < below else np.maximum)(y - above, below - y)


class Paths:
    """Posterior draws of a process as functions, by Matheron's rule (Wilson and others 2020).

    A product of m draws with the covariance S has the covariance S^m. So a path is a function of
    some sums over the slots' terms, and a change of one input is cheap.
    """

    def __init__(self, process: Process, rng: np.random.Generator) -> None:
        self.process, runs = process, process.terms
        paired = np.zeros_like(process.additive)
        paired[:, : process.paired.shape[1]] = process.paired
        shape, size = (*paired.shape, _PATHS), np.sqrt(process.inflation)
        factors = rng.standard_normal((*paired.shape, _PATHS * _PRODUCTS * kernel.POWERS[-1]))
        additive = size * np.sqrt(process.additive)[..., None] * rng.standard_normal(shape)
        self._sizes = size * np.sqrt(process.polynomial / _PRODUCTS)
        self._loadings = np.dstack(
            [additive, np.sqrt(paired)[..., None] * factors, paired[..., None] * runs]
        )
        self._weights, self._constant = np.zeros((len(process.points), _PATHS)), np.zeros(_PATHS)
        prior = self.values(self.sums(runs))
        noise = np.sqrt(process.noise.sum() + process.misfit) * rng.standard_normal(prior.shape)
        self._weights = -process.root.T @ (process.root @ (prior + size * noise))
        self._loadings[..., :_PATHS] += process.additive[..., None] * (runs @ self._weights)
        self._loadings[..., :_PATHS] += process.coefficients[process.kept, :, None]
        self._weights += process.weights[:, None]
        self._constant = kernel.CONSTANT * self._weights.sum(axis=0)

    def sums(self, terms: Array, places: Index | slice = slice(None)) -> Array:
        """The sums over some of the kept slots, with a row per point."""
        return np.tensordot(terms, self._loadings[places], ((0, 1), (0, 1)))

    def values(self, sums: Array) -> Array:
        """The paths, a column each."""
        additive, factors, s = np.split(sums, [_PATHS, -len(self._weights)], axis=1)
        product, *others = np.split(factors, kernel.POWERS[-1], axis=1)
        values = additive + self._constant + self.process.interactions(s) @ self._weights
        for size, factor in zip(self._sizes, others, strict=True):
            product = product * factor
            values += size * sum(np.split(product, _PRODUCTS, axis=1))
        return values


class Event:
    """What a surrogate knows of an event. Inputs below the `resolution` are taken to be linear.

    Attributes
    ----------
    probability : ndarray
        Its draws.
    is_out_of_reach : bool
        Whether it is too rare, or too nearly certain, for its causes to be judged.
    totals : TotalVariances
        Those of the indicator.
    near : ndarray
        Random points that may lie on either side of the limit.
    """

    def __init__(
        self, fit: Surrogate, limit: Limit, totals: TotalVariances, resolution: float
    ) -> None:
        self.fit, self.limit, rng = fit, limit, np.random.default_rng(0)
        self.points, weights, count = self._sample(rng)
        # Each path weighs the points at random, so the draws include the error of averaging.
        self._weights = weights[:, None] * rng.exponential(size=(len(weights), _PATHS))
        self._weights /= self._weights.sum(axis=0)
        y = np.repeat(fit.mean(self.points), _PATHS, axis=1)
        if fit.processes:
            paths, kept = Paths(fit.processes[0], rng), fit.processes[0].kept
            sums = paths.sums(terms := fit.basis.terms(self.points, kept))
            z, unit = paths.values(sums), fit.loadings.item()
            y += fit.spread * unit * (z - z.mean(axis=1, keepdims=True))
        margins, path = limit.margin(y), np.arange(len(totals.draws)) % _PATHS
        inside = count * (self._weights * (margins > 0)).sum(axis=0).clip(0, 1)
        self.probability = rng.beta(inside[path] + 0.5, count - inside[path] + 0.5)
        rarer = np.median(np.minimum(inside, count - inside)) / count
        self.is_out_of_reach = bool(rarer * count < _FEWEST)
        distance = np.abs(margins.mean(axis=1)) / (margins.std(axis=1) + 0.05 * (fit.spread or 1))
        self.near = self.points[np.argsort(distance, kind="stable")[: _ENOUGH // 2]]
        draws, zeros = np.zeros_like(totals.draws), np.zeros(fit.basis.size)
        variance = self.probability * (1 - self.probability)
        self.totals = TotalVariances(draws, variance, zeros, zeros, zeros)
        if self.is_out_of_reach:
            return

        # Few points lie within a small effect's reach of the limit, so the limit is blurred.
        order = np.argsort(np.abs(margins), axis=None)
        place = np.searchsorted(self._weights.flat[order].cumsum(), _BLURRED * rarer * _PATHS)
        self._blur = max(abs(margins.flat[order[place]]), 1e-9 * fit.spread)
        self._y, self._side = y, np.sign(0.5 - np.median(self.probability))
        sizes, redraws = np.sqrt(totals.draws), Redraws(fit.basis, rng)
        redraws.points = self.points
        shift = np.subtract(*rng.uniform(-1, 1, (2, *y.shape)))
        draws[:] = self._variances(shift, sizes, np.geomspace(1e-6, 1, 25) * sizes.max(), False)
        owners = fit.basis.input_of[fit.basis.unit_of[kept]]
        for one in np.intersect1d(owners, np.flatnonzero(totals.draws.mean(0) > resolution / 100)):
            places, new, scale = redraws.of(one, kept)
            change = unit * (paths.values(sums + paths.sums(new - terms[places], places)) - z)
            own = sizes[:, [one]] / np.sqrt(scale)
            correlated = fit.basis.space.correlated[fit.basis.units(one)].any()
            knots = np.quantile(own, [0.02, 0.5, 0.9, 1])
            draws[:, [one]] = self._variances(change, own, knots, correlated)

    def _sample(self, rng: np.random.Generator) -> tuple[Array, Array, int]:
        """An importance sample that favours the rarer side, its weights, and the pool's size."""
        space, pool, margins = self.fit.basis.space, [], np.empty(0)
        most = min(_MOST_POINTS, _MOST_CELLS / space.size)
        while len(margins) < most and min(np.sum(margins > 0), np.sum(margins <= 0)) < _ENOUGH:
            pool.append(space.draw(4000, rng))
            margins = np.append(margins, self.limit.margin(self.fit.mean(pool[-1])))
        depth = np.argsort(np.argsort(margins * np.sign(np.mean(margins > 0) - 0.5), kind="stable"))
        weights = np.maximum(depth / _ENOUGH, 1)
        chosen = rng.random(len(weights)) * weights < 1
        return np.vstack(pool)[chosen], weights[chosen], len(margins)

    def _variances(self, change: Array, sizes: Array, knots: Array, correlated: bool) -> Array:
        """The indicator's total variance, where the paths' `change` is scaled to some `sizes`."""
        size = np.sqrt((self._weights * change**2).sum(axis=0) / 2) + 1e-100
        step, before = self.fit.spread * change / size, self._rarer(self._y)
        curves = [np.zeros(_PATHS)]
        for knot in knots:
            left = before - self._rarer(self._y + knot * step)
            # As many points enter the rarer side as leave it, unless the move breaks a correlation.
            changed = np.abs(left) / 2 if correlated else left.clip(0)
            curves.append((self._weights * changed).sum(axis=0))
        variances = np.empty_like(sizes)
        for path, curve in enumerate(np.transpose(curves)):
            variances[path::_PATHS] = np.interp(sizes[path::_PATHS], [0, *knots], curve)
        return variances

    def _rarer(self, y: Array) -> Array:
        """The blurred indicator of the rarer side."""
        return (0.5 + self._side * self.limit.margin(y) / self._blur / 2).clip(0, 1)

    def fixing_error(self, dropped: Mask) -> float:
        """The root of the probability that fixing some units changes the indicator."""
        space = self.fit.basis.space
        fixed = np.where(dropped, space.nominal, self.points)
        fixed = np.where(space.feasible(fixed)[:, None] | ~space.tied, fixed, self.points)
        before, after = (self._rarer(self.fit.mean(at)) for at in (self.points, fixed))
        return float(np.sqrt(np.sum(self._weights * np.abs(before - after)) / _PATHS))
