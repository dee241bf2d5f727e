"""Random two-level designs of any size, with their largest column correlation made small."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sbstats.designs._checks import check_cells, check_count
from sbstats.designs.arrays import Points
from sbstats.designs.hadamard import hadamard, next_order
from sbstats.exceptions import InputError

_POWER = 8  # of the correlations whose sum the search lowers: the largest ones dominate it
_WORK = 2e10  # the search's budget, in multiplications
_MOST_SWAPS = 3000


def random_design_runs(n_factors: int, n_important: int, delta: float = 0.03) -> int:
    r"""The runs in which a random design identifies the important factors of a linear model.

    .. math:: N = \lceil s + \log_2(m - s + 1) - \log_2 \delta \rceil

    Here :math:`s` of :math:`m` factors have an effect, and :math:`\delta` is the chance of failure.
    This holds without noise and with exhaustive search. Stepwise search needs more.

    Examples
    --------
    >>> random_design_runs(20, 6, 0.03)
    15
    """
    m = check_count(n_factors, "The number of factors")
    s = check_count(n_important, "n_important")
    if s > m:
        raise InputError(f"n_important is {s}, but there are only {m} factors.")
    return math.ceil(s + math.log2(m - s + 1) - math.log2(delta))


def largest_correlation(points: ArrayLike) -> float:
    """The largest absolute correlation between two columns; NaN unless two of them vary."""
    points = np.asarray(points, dtype=float)
    points = points[:, np.ptp(points, axis=0) > 0]
    if points.shape[1] < 2:
        return math.nan
    unit = points - points.mean(axis=0)
    unit /= np.linalg.norm(unit, axis=0)
    blocks = range(0, unit.shape[1], 256)
    largest = max(np.abs(np.triu(unit[:, j : j + 256].T @ unit[:, j:], 1)).max() for j in blocks)
    return round(float(largest), 12)


def correlation_bound(n_factors: int, n_runs: int) -> float:
    """Welch's bound: no design of this size has a smaller `largest_correlation`.

    Centred columns lie in ``n_runs - 1`` dimensions.
    """
    if n_factors < n_runs:
        return 0.0
    return math.sqrt((n_factors - n_runs + 1) / ((n_runs - 1) * (n_factors - 1)))


def supersaturated(n_factors: int, n_runs: int, *, seed: int | np.random.Generator = 0) -> Points:
    """A random two-level design whose columns are balanced and nearly uncorrelated.

    If there is an orthogonal design of this size, it is a random part of that. Otherwise a local
    search starts from random columns, and swaps a high and a low level in one of the most
    correlated. Its arithmetic is exact, so a seed gives the same design on every machine.

    Examples
    --------
    >>> round(largest_correlation(supersaturated(22, 12)), 3)
    0.333
    """
    m = check_count(n_factors, "The number of factors")
    n = check_count(n_runs, "n_runs", least=2)
    check_cells(n, m)
    rng = np.random.default_rng(seed)
    if m < n and next_order(n) == n:
        rows, columns = rng.permutation(n), 1 + rng.permutation(n - 1)[:m]
        design: Points = hadamard(n)[np.ix_(rows, columns)].astype(float)
    else:
        design = rng.permuted(np.tile(np.resize([1.0, -1.0], n)[:, None], m), axis=0)
        design = _decorrelate(design, rng)
    return design * rng.choice([-1.0, 1.0], m)


def _decorrelate(design: Points, rng: np.random.Generator) -> Points:
    n, m = design.shape
    if m < 2 or m * m * n > _WORK:
        return design
    # The size of the correlation, and its cost, by the inner product of two columns.
    products = np.arange(-n - 4, n + 5)
    size = np.abs(n * products - n % 2) / (n * n - n % 2)
    typical = 2 * max(correlation_bound(m, n), 2 / n)
    cost = 4 * np.round(np.minimum(1e5 * (size / typical) ** _POWER, 2.0**48 / m**2))
    cost += 4 * np.round(size * n)  # keeps a slope where the power is flat or capped

    def index(column: int) -> NDArray[np.intp]:
        """Where the column's inner products lie in those tables; its own is set to zero."""
        inner = design[:, column] @ design
        inner[column] = 0
        return inner.astype(np.intp) + n + 4

    loads, pairs = np.zeros(m), np.zeros(len(products), dtype=np.int64)
    for column in range(m):
        at = index(column)
        loads[column] = cost[at].sum()
        pairs += np.bincount(at, minlength=len(pairs))

    def score() -> tuple[float, float]:
        return size[pairs > 0].max(), loads.sum()

    best, best_score = design.copy(), score()
    free_from = np.zeros((n, m))
    budget = _WORK / (m * (n * n / 4 + 50 * n))
    for step in range(int(min(budget, _MOST_SWAPS + 10 * m, n * m * 10))):
        drawn = rng.integers(m, size=4 + m // 50)
        column = drawn[loads[drawn].argmax()]
        free = free_from[:, column] <= step
        high, low = (np.flatnonzero(free & (design[:, column] == side)) for side in (1, -1))
        if not (len(high) and len(low)):
            continue
        # Swapping rows a and b changes inner product k by 2 (x_bk - x_ak): 0 or +-4. Its cost
        # then changes by slope_k (x_bk - x_ak) + bend_k (1 - x_ak x_bk).
        before = index(column)
        up, level, down = cost[before + 4], cost[before], cost[before - 4]
        slope, bend = (up - down) / 4, (up + down - 2 * level) / 4
        slope[column] = bend[column] = 0
        tilt = design @ slope
        change = tilt[low] - tilt[high, None] + bend.sum() - (design[high] * bend) @ design[low].T
        a, b = np.unravel_index(change.argmin(), change.shape)
        if change[a, b] > 0 and rng.random() > 0.05:
            continue
        rows = [high[a], low[b]]
        design[rows, column] *= -1
        free_from[rows, column] = step + m
        after = index(column)
        loads += cost[after] - level
        loads[column] = cost[after].sum()
        pairs += 2 * np.bincount(after, minlength=len(pairs))
        pairs -= 2 * np.bincount(before, minlength=len(pairs))
        if score() < best_score:
            best, best_score = design.copy(), score()
    return best
