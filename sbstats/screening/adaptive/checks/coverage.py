"""What a set of runs cannot show: ranges that it skips, and factors that it moves together."""

from __future__ import annotations

import numpy as np
from scipy import special

from sbstats.screening.adaptive import tuning
from sbstats.surrogate.basis import Array, Basis, Mask

_FEW_VALUES = 12  # Up to this many, every value of an integer must be run.
_MOST_COMPARED = 2000  # The table of correlations has this many rows and columns.


def distinct(points: Array) -> Array:
    """The number of different values of each unit, with repeated ones counting for less."""
    ordered, rows = np.sort(points, axis=0), np.arange(len(points))[:, None]
    first = np.maximum.accumulate(rows * (np.diff(ordered, axis=0, prepend=np.inf) != 0), axis=0)
    return len(points) ** 2 / (2 * (rows - first) + 1).sum(axis=0)


def gaps(basis: Basis, points: Array, given: bool = False) -> dict[int, Array]:
    """For each unit of which a part was not run, some coded values in that part.

    A part counts if it is a level, or if random values would hardly have left it empty. Runs that
    were `given` may be for narrower bounds, so a long end counts however few they are.
    """
    space, found = basis.space, {}
    judged = ~space.tied & ~space.conditional
    few = basis.has_levels | ((space.n_values > 0) & (space.n_values <= _FEW_VALUES))
    grid = space.quantiles(
        np.outer(np.linspace(0.001, 0.999, 500 * few.any()), np.ones(space.size))
    )
    for unit in np.flatnonzero(few & ~space.conditional).tolist():
        values = (basis.allowed if space.tied[unit] else grid)[:, unit]
        if len(unrun := np.setdiff1d(values.round(6), points[:, unit].round(6))):
            found[unit] = unrun
    ends = np.outer([0, 1], np.ones(space.size))
    ranks = np.sort(np.vstack([space.ranks(points), ends]), axis=0)
    widths, count = np.diff(ranks, axis=0), distinct(points)
    # The largest of the n + 1 spacings exceeds g with a chance of at most (n + 1) (1 - g)^n.
    widest = widths.max(axis=0) - 1 / np.where(space.n_values, space.n_values, np.inf)
    chance = space.size * (count + 1) * (1 - widest) ** count
    unlikely = (chance < tuning.FALSE_ALARMS) | (np.ptp(points, axis=0) == 0)
    # A grid or a design at a few levels leaves gaps by design, but not at an end of the range.
    end = widths[[0, -1]].max(axis=0)
    short = (end > 0.1) & (count * 4 < len(points)) & (count <= 4) | (given & (end > 0.2))
    for unit in np.flatnonzero(judged & ~few & (unlikely | short)).tolist():
        at = (
            widths[:, unit].argmax() if unlikely[unit] else -int(widths[-1, unit] > widths[0, unit])
        )
        inside = ranks[:-1][at, unit] + widths[at, unit] * np.linspace(0.1, 0.98, 9)
        found[unit] = space.quantiles(np.outer(inside, np.ones(space.size)))[:, unit]
    return found


def _correlations(basis: Basis, points: Array) -> tuple[np.ndarray, Array]:
    """The units whose dependence is not by definition, and their correlations with each other."""
    space = basis.space
    free = ~(space.tied | space.conditional | basis.has_levels) & (np.ptp(points, axis=0) > 0)
    units = np.flatnonzero(free)[:_MOST_COMPARED]
    columns = points[:, units] - points[:, units].mean(axis=0)
    columns /= np.linalg.norm(columns, axis=0)
    return units, columns.T @ columns


def correlated(basis: Basis, points: Array) -> Mask:
    """Which pairs of units are more correlated than chance explains, as a square table."""
    units, r = _correlations(basis, points)
    count = distinct(points)[units]
    score = np.arctanh(np.abs(r).clip(0, 1 - 1e-12)) * np.sqrt(np.minimum.outer(count, count) / 1.2)
    limit = -special.ndtri(tuning.FALSE_ALARMS / max(len(units), 1) ** 2)
    pairs = np.zeros((basis.space.size,) * 2, dtype=bool)
    pairs[np.ix_(units, units)] = (score > limit) & ~np.eye(len(units), dtype=bool)
    return pairs


def confounded(basis: Basis, points: Array, suspects: Mask) -> Mask:
    """The suspects that vary too little apart from each other to be told apart."""
    units, r = _correlations(basis, points)
    among = r[np.ix_(suspects[units], suspects[units])]
    apart = 1 / np.linalg.inv(among + 1e-9 * np.eye(len(among))).diagonal()
    found = np.zeros(basis.space.size, dtype=bool)
    found[units[suspects[units]]] = (apart * len(points) < tuning.RUNS_APART) & (apart < 0.5)
    return found


def uneven(basis: Basis, points: Array) -> Mask:
    """The continuous units whose values do not follow their distributions, by Kolmogorov's test."""
    space = basis.space
    expected = (np.arange(len(points))[:, None] + 0.5) / len(points)
    distance = np.abs(np.sort(space.ranks(points), axis=0) - expected).max(axis=0)
    chance = space.size * special.kolmogorov(distance * np.sqrt(distinct(points)))
    return (chance < tuning.FALSE_ALARMS) & (space.n_values == 0) & ~space.tied & ~space.conditional


def is_rare(y: Array) -> bool:
    """Whether the response has a usual value, and too few runs differ from it to show why."""
    counts = np.unique(y, axis=0, return_counts=True)[1]
    others = len(y) - counts.max()
    if not others:
        return len(y) < 3 * tuning.RARER_VALUES
    return others < min(tuning.RARER_VALUES, len(y) / 3)
