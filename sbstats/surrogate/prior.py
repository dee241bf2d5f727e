"""The prior of the parts' variances, which expects few factors to matter and learns how few.

A factor has a *size* on a ladder of levels, on which the variance doubles at each level. Each of
its parts lies some levels below that size, or is absent. So a factor that acts in one way is
likely to act in others. The numbers of factors of each size, and of parts at each distance, are
learned from all factors together, by expectation maximisation with pseudo-counts.
"""

from __future__ import annotations

import numpy as np

from sbstats.surrogate import tuning
from sbstats.surrogate.basis import Array

_DROPS = np.arange(13)  # The levels from a factor's size down to a part. The last means absent.
_FALL = np.array([0.7, 0.97, 1, 0.93, 1])  # For each part, the prior odds of one more level down
_ABSENT = np.array([0.15, 0.6, 1, 0.5, 1])  # and of being absent.


def ladder(resolution: float, count: int) -> Array:
    """The levels of variance, from where `count` factors together are negligible to all of it."""
    lowest, highest = 1e-4 * min(resolution, 1) / count, max(1, 4 * resolution)
    return 2 ** np.arange(np.log2(lowest), np.log2(highest) + 1)


def lowered(count: int, drops: np.ndarray) -> Array:
    """For each level and drop, the indicator of the level reached. The last drop ends at 0."""
    reached = np.maximum(np.arange(count)[:, None] - drops, 0)
    reached[:, -1] = 0
    return np.eye(count)[reached]


class SizePrior:
    """The share of the factors that have each size."""

    def __init__(self, levels: Array, count: int) -> None:
        self._levels, self._ratio = levels, levels[1] / levels[0]
        self._lent = tuning.SMOOTHING / self._ratio**2
        self._pseudo = np.full(len(levels), tuning.FACTORS_PER_LEVEL * np.log2(self._ratio))
        self._pseudo[0] = 1
        small = levels < 1 / count
        counts = self._pseudo + count / 2 * ((levels == levels[0]) + small / small.sum())
        self.weights = counts / counts.sum()

    def learn(self, likelihoods: Array) -> None:
        """Take three steps, given each factor's likelihood of each size."""
        for _ in range(3):
            counts = self.weights * (1 / (likelihoods @ self.weights) @ likelihoods)
            # Real effects decay smoothly, so neighbouring levels lend each other their counts.
            # More goes down than up, so that this adds no variance.
            up, down = counts[1:-1] * self._lent, counts[2:] * self._lent * self._ratio
            counts[1:-1] += down - up
            counts[2:] += up - down
            # Each factor alone may take the blame for what is unexplained, but not all at once.
            spare = counts * max(1 - tuning.MOST_VARIANCE / (counts @ self._levels), 0)
            counts += self._pseudo - spare
            counts[0] += spare.sum()
            self.weights = counts / counts.sum()


class Hierarchy:
    """The sizes of the factors, and the variances of their parts given the size."""

    def __init__(self, levels: Array, resolution: float, evidence: Array) -> None:
        self.sizes = SizePrior(levels, len(evidence))
        self._evidence, self._by_size = evidence, evidence.copy()
        self._lowered = lowered(len(levels), _DROPS)
        # The shape of a factor that is too small to see says nothing.
        self._visible = levels > min(resolution, 0.02) / 10
        odds = _FALL[:, None] ** _DROPS[:-1]
        odds = np.column_stack([odds / odds.sum(axis=1, keepdims=True), _ABSENT])
        self._drops = self._expected = odds / odds.sum(axis=1, keepdims=True)

    def update(self, slots: np.ndarray | slice, likelihoods: Array) -> Array:
        """Learn from the likelihoods of some slots, by part, slot and level; return posteriors."""
        given_size = np.einsum("cd,sdl->csl", self._drops, self._lowered)
        of_parts = likelihoods @ given_size.transpose(0, 2, 1)
        by_size = of_parts.prod(axis=0) * self._evidence[slots] + 1e-300
        self._by_size[slots] = by_size = by_size / by_size.max(axis=1, keepdims=True)
        self.sizes.learn(self._by_size)
        size = by_size * self.sizes.weights
        from_others = size / size.sum(axis=1, keepdims=True) / of_parts
        pairs = (from_others * self._visible).transpose(0, 2, 1) @ likelihoods
        counts = np.einsum("csl,sdl->cd", pairs, self._lowered) * self._drops
        counts += tuning.SHAPE_PRIOR * self._expected
        self._drops = counts / counts.sum(axis=1, keepdims=True)
        return likelihoods * (from_others @ given_size)
