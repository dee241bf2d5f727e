"""Designs that minimise the largest weighted variance of a prediction."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from sbstats.designs.optimal import Array, Grid, Problem, climb, d_optimal, swap_variances
from sbstats.exceptions import InputError

Weight = Callable[[Array], Array]
"""Takes coded points, a row each, and returns how much each matters."""

_WHOLE_REGION = 3200  # the variance is watched at every point of a grid this small
_CLIMBERS = 200
_ROUNDS = 6


class _LargestVariance:
    """A norm of the weighted variances at some points. It nears their maximum as `power` grows."""

    def __init__(self, watched: Array, power: int) -> None:
        self.watched, self.power = watched, power

    def start(self, inverse: Array) -> None:
        self.variances = np.einsum("zp,zp->z", self.watched @ inverse, self.watched)

    def gains(self, old: Array, new: Array, inverse: Array) -> Array:
        d_old, d_new, d_both, ratio = swap_variances(old, new, inverse)
        with_new, with_old = new @ inverse @ self.watched.T, self.watched @ (inverse @ old)
        fall = with_new * ((1 - d_old) * with_new + 2 * d_both[:, None] * with_old)
        fall -= (1 + d_new[:, None]) * with_old**2
        self.tried = self.variances - fall / np.maximum(ratio, 1e-3)[:, None]
        return np.where(ratio > 1e-3, self._norm(self.variances) / self._norm(self.tried), 0)

    def accept(self, move: int) -> None:
        self.variances = self.tried[move]

    def _norm(self, variances: Array) -> Array:
        largest = np.abs(variances).max(axis=-1)
        shares = np.maximum(variances / largest[..., None], 0.1)
        for _ in range(self.power.bit_length() - 1):
            shares *= shares
        return largest * shares.sum(axis=-1) ** (1 / self.power)


def worst_points(
    problem: Problem, points: Array, region: Grid, weight: Weight | None = None, seed: int = 0
) -> tuple[Array, Array]:
    """Points of the region that include the worst for this design, and w(x) d(x) at each.

    In a small region they are all its points. In a large one they are local maxima.
    """
    inverse = problem.inverse(points)

    def weighted_variance(at: Array) -> Array:
        terms = problem.terms(at)
        return np.einsum("zp,zp->z", terms @ inverse, terms) * (weight(at) if weight else 1)

    if region.size <= _WHOLE_REGION:
        return region.everywhere(), weighted_variance(region.everywhere())
    sample = region.sample(10 * _CLIMBERS, np.random.default_rng(seed))
    highest = np.argsort(-weighted_variance(sample).astype(np.float32), kind="stable")
    return climb(weighted_variance, region, sample[highest[:_CLIMBERS]])


def minimax(
    problem: Problem, start: Array, region: Grid, *, weight: Weight | None = None, seed: int = 0
) -> Array:
    """New runs that, with the fixed ones, minimise the largest w(x) d(x) over the region.

    Here d(x) is the variance of the fitted value, in units of the noise's. The search starts from
    the runs in `start`, and ends no worse than those. Each round finds where the design is worst,
    adds those points to the ones it watches, and exchanges runs to lower the variance there.
    """
    rng = np.random.default_rng(seed)
    points = best = start
    watched, variances = worst_points(problem, points, region, weight, seed)
    least = variances.max()
    if not least > 0:
        raise InputError("The weight is zero at every point that was tried. Widen its region.")
    whole = region.size <= _WHOLE_REGION
    for round_ in range(_ROUNDS):
        if whole and round_:
            points = d_optimal(problem, len(start), starts=1, seed=int(rng.integers(2**31)))
        weights = weight(watched) if weight else np.ones(len(watched))
        rows = (problem.terms(watched) * np.sqrt(weights)[:, None])[weights > 0]
        for power in (8, 128) if whole else (8,):
            points = problem.exchange(points, _LargestVariance(rows, power), region)
        found, variances = worst_points(problem, points, region, weight, seed + round_ + 1)
        if variances.max() < least * (1 - 1e-6):
            best, least = points, variances.max()
        watched = np.unique(np.vstack([watched, found]), axis=0)
    return best[np.lexsort(best.T[::-1])]
