"""Designs that minimise the largest weighted variance of a prediction."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from sbstats.designs.grid import Array, Grid, climb
from sbstats.designs.optimal import DesignCriterion, DesignProblem, optimal_design, variance_falls
from sbstats.exceptions import InputError

Weight = Callable[[Array], Array]
"""Takes coded points, a row each, and returns how much each matters."""

_WHOLE_REGION = 3200  # the variance is watched at every point of a grid this small
_SAMPLE, _HIGHEST, _CLIMBERS = 20_000, 500, 300
_ROUNDS = 6
_TINY = 1000  # points times runs, up to which many more starts cost next to nothing


class _LargestVariance(DesignCriterion):
    """A norm of the weighted variances at some points. It nears their maximum as `power` grows."""

    def __init__(self, watched: Array, power: int) -> None:
        self.watched, self.power = watched, power

    def start(self, inverse: Array) -> None:
        self.variances = np.einsum("zp,zp->z", self.watched @ inverse, self.watched)

    def gains(self, old: Array, new: Array, inverse: Array) -> Array:
        fall, possible = variance_falls(old, new, inverse, self.watched)
        self.tried = self.variances - fall
        return np.where(possible, self._norm(self.variances) / self._norm(self.tried), 0)

    def accept(self, move: int) -> None:
        self.variances = self.tried[move]

    def _norm(self, variances: Array) -> Array:
        largest = np.abs(variances).max(axis=-1)
        shares = np.maximum(variances / largest[..., None], 0.1)
        for _ in range(self.power.bit_length() - 1):
            shares *= shares
        return largest * shares.sum(axis=-1) ** (1 / self.power)


def worst_points(
    problem: DesignProblem, points: Array, region: Grid, weight: Weight | None = None, seed: int = 0
) -> tuple[Array, Array]:
    """Points of the region that include the worst for this design, and w(x) d(x) at each.

    In a small region they are all its points. In a large one they are the worst of a sample,
    and the local maxima above those.
    """
    inverse = problem.inverse(points)

    def weighted_variance(at: Array) -> Array:
        terms = problem.terms(at)
        return np.einsum("zp,zp->z", terms @ inverse, terms) * (weight(at) if weight else 1)

    if region.size <= _WHOLE_REGION:
        return region.everywhere(), weighted_variance(region.everywhere())
    sample = region.sample(_SAMPLE, np.random.default_rng(seed))
    variances = weighted_variance(sample)
    highest = np.argsort(-variances.astype(np.float32), kind="stable")[:_HIGHEST]
    peaks, heights = climb(weighted_variance, region, sample[highest[:_CLIMBERS]])
    return np.vstack([peaks, sample[highest]]), np.concatenate([heights, variances[highest]])


def minimax(
    problem: DesignProblem,
    start: Array,
    region: Grid,
    *,
    weight: Weight | None = None,
    seed: int = 0,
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
    tiny = region.size * len(start) <= _TINY
    for round_ in range(_ROUNDS * (5 if tiny else 1)):
        if tiny and round_ % 2:
            points = problem.random_start(len(start), rng, region)
        elif whole and round_:
            points = optimal_design(problem, len(start), starts=1, seed=int(rng.integers(2**31)))
        weights = weight(watched) if weight else np.ones(len(watched))
        rows = (problem.terms(watched) * np.sqrt(weights)[:, None])[weights > 0]
        for power in (8, 128, 4096) if whole else (8,):
            points = problem.exchange(points, _LargestVariance(rows, power), region)
        found, variances = worst_points(problem, points, region, weight, seed + round_ + 1)
        if variances.max() < least * (1 - 1e-6):
            best, least = points, variances.max()
        watched = np.unique(np.vstack([watched, found]), axis=0)
    return best[np.lexsort(best.T[::-1])]
