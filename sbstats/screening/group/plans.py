"""How the classic methods group the factors, and the runs that follow from it.

`GroupScreening` runs these plans and `sbstats.planning` prices them, so the two agree.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from math import prod
from numbers import Real
from typing import Literal

import numpy as np
import scipy

from sbstats.bifurcation.group import halvings
from sbstats.designs.hadamard import next_order
from sbstats.exceptions import refusal

Classic = Literal[
    "two-stage", "multi-stage", "multiple-grouping", "jacoby-harrison", "one-at-a-time"
]

DEFAULT_PRIOR = 0.01
_PARTS = 3  # Li's best number of subgroups is e, and three groups fill a design of four runs
_DRAWS = 4000


def check_prior(prior: float | None) -> float | None:
    """Return the prior as a float, or say what it must be."""
    if prior is None:
        return None
    if isinstance(prior, bool) or not isinstance(prior, Real) or not 0 < float(prior) <= 1:
        raise refusal(
            "prior",
            "is the expected share of important factors, above 0 and at most 1, not "
            f"{prior!r}. For 8 of 1,000 factors give 0.008.",
        )
    return float(prior)


def halves(size: int) -> tuple[int, int]:
    """The sizes into which bifurcation splits a group."""
    left = 1 << (halvings(size) - 1)
    return left, size - left


def most_splits(size: int, k: int) -> int:
    """The most groups that bifurcation splits to reach k of `size` factors."""
    return sum_of_largest(branch_lengths(size), k)


def sum_of_largest(values: Counter[int], k: int) -> int:
    """The sum of the k largest values, given how often each occurs."""
    total = 0
    for value, count in sorted(values.items(), reverse=True):
        total += min(k, count) * value
        k = max(k - count, 0)
    return total


@cache
def branch_lengths(size: int) -> Counter[int]:
    """How many factors add each number of splits, if the costliest is always taken next."""
    if size == 1:
        return Counter({0: 1})
    left, right = map(branch_lengths, halves(size))
    return lengthened(left + right)


def lengthened(branches: Counter[int]) -> Counter[int]:
    """Add to the longest branch the step that all of them share."""
    return branches - Counter([max(branches)]) + Counter([max(branches) + 1])


def expected_splits(size: int, p: float) -> float:
    """The mean number of groups that bifurcation splits: those that hold an important factor."""
    if size == 1:
        return 0.0
    below = sum(count * expected_splits(half, p) for half, count in Counter(halves(size)).items())
    return 1 - (1 - p) ** size + below


def design_runs(n_groups: int) -> int:
    """The runs of a resolution III design on so many groups."""
    return next_order(n_groups + 1) if n_groups else 0


def _first_runs(n_groups: int, mirror: bool) -> int:
    """The same for a stage that moves every factor. A full factorial is its own mirror image."""
    return design_runs(n_groups) * (2 if mirror and n_groups > 2 else 1)


def split_evenly(size: int, parts: int) -> Counter[int]:
    """How many parts there are of each size."""
    small, larger = divmod(size, parts)
    return +Counter({small + 1: larger, small: parts - larger})


@dataclass(frozen=True)
class Nested:
    """Test `n_groups` groups, split the active ones, and so on down to single factors.

    With `parts=None` an active group falls into single factors at once, as in Watson's two stages.
    Otherwise it falls into that many parts, and all stages share the run with every factor off,
    as Patel counts them.
    """

    n_factors: int
    n_groups: int
    parts: int | None

    @property
    def steps(self) -> int:
        """The most tests that one factor goes through."""
        return 1 + len(list(self._stages()))

    def n_parts(self, size: int) -> int:
        """The number of groups that an active group of this size adds to the next stage."""
        return 0 if size == 1 else min(size, self.parts or size)

    def worst_case(self, k: int, mirror: bool = False) -> int:
        """The runs when the k largest groups of every stage are active."""
        total = _first_runs(self.n_groups, mirror)
        for sizes in self._stages():
            parts: Counter[int] = Counter()
            for size, count in sizes.items():
                parts[self.n_parts(size)] += count
            total += self._later_runs(sum_of_largest(parts, k), mirror)
        return total

    def expected(self, p: float, mirror: bool = False) -> float:
        """The mean runs when each factor is important with probability p, independently."""
        total = float(_first_runs(self.n_groups, mirror))
        for sizes in self._stages():
            n_groups, chance = np.zeros(1, dtype=int), np.ones(1)
            for size, count in sizes.items():
                pmf = scipy.stats.binom.pmf(np.arange(count + 1), count, 1 - (1 - p) ** size)
                active = np.flatnonzero(pmf > 1e-15)
                n_groups = np.add.outer(n_groups, active * self.n_parts(size)).ravel()
                chance = np.outer(chance, pmf[active]).ravel()
            values, which = np.unique(n_groups, return_inverse=True)
            runs = np.array([self._later_runs(int(value), mirror) for value in values])
            total += float(chance @ runs[which])
        return total

    def _later_runs(self, n_groups: int, mirror: bool) -> int:
        shared = self.parts is not None and n_groups > 0
        return (design_runs(n_groups) - shared) * (1 + mirror)

    def _stages(self) -> Iterator[Counter[int]]:
        """For each stage but the last, how many groups there could be of each size above one."""
        sizes = split_evenly(self.n_factors, self.n_groups)
        while sizes := Counter({size: count for size, count in sizes.items() if size > 1}):
            yield sizes
            below: Counter[int] = Counter()
            for size, count in sizes.items():
                for part, times in split_evenly(size, self.n_parts(size)).items():
                    below[part] += count * times
            sizes = below


@dataclass(frozen=True)
class Crossed:
    """Lay the factors on a grid, test its slices, and retest those in active slices only.

    Each axis of the grid is a partition, with as many groups as the axis is long. The factors
    fill the grid in row-major order, so only the last slice of the first axis can fall short.
    """

    n_factors: int
    shape: tuple[int, ...]

    @property
    def steps(self) -> int:
        """The most tests that one factor goes through."""
        return 1 + len(self.shape)

    @classmethod
    def with_side(cls, n_factors: int, side: int) -> Crossed:
        """The smallest grid that has `side` groups in every partition but the first."""
        shape = [side]
        while prod(shape) * side < n_factors:
            shape.append(side)
        return cls(n_factors, (-(-n_factors // prod(shape)), *shape))

    def worst_case(self, k: int, mirror: bool = False) -> int:
        """The runs when the k important factors share as few groups as they can."""
        active = [np.arange(side)[None] < k for side in self.shape]
        return self._runs(int(self._suspects(active)[0]), mirror)

    def expected(self, p: float, mirror: bool = False) -> float:
        """The mean runs over seeded random placements of the important factors."""
        rng = np.random.default_rng(0)
        draws = int(np.clip(5e6 / (1 + p * self.n_factors), 20, _DRAWS))
        cells = draws * self.n_factors
        draw, factor = np.divmod(
            rng.choice(cells, round(p * cells), replace=False, shuffle=False), self.n_factors
        )
        active = [np.zeros((draws, side), dtype=bool) for side in self.shape]
        for groups, group in zip(active, np.unravel_index(factor, self.shape), strict=True):
            groups[draw, group] = True
        return float(np.mean([self._runs(int(n), mirror) for n in self._suspects(active)]))

    def _suspects(self, active: list[np.ndarray]) -> np.ndarray:
        """For each row of flags, the number of factors whose groups are all active."""
        last = np.unravel_index(self.n_factors - 1, self.shape)
        up_to_last, whole = np.ones((2, len(active[0])), dtype=int)
        for groups, end in zip(reversed(active), reversed(last), strict=True):
            up_to_last = groups[:, :end].sum(axis=1) * whole + groups[:, end] * up_to_last
            whole = whole * groups.sum(axis=1)
        return up_to_last

    def _runs(self, n_suspects: int, mirror: bool) -> int:
        shared = 1 + mirror  # every factor off, and its mirror image
        first = shared + sum(_first_runs(side, mirror) - shared for side in self.shape)
        return first + design_runs(n_suspects) * (1 + mirror)


def choose_plan(
    method: Classic, n_factors: int, prior: float | None = None, group_size: int | None = None
) -> Nested | Crossed:
    """The plan with the given group size, or else the cheapest for the prior.

    Cheapest means the fewest runs in the worst case with ``prior * n_factors`` important factors,
    the rule behind Table 1 of Bettonvil and Kleijnen. Below one factor it is the mean of the cases
    of none and one. Multiple grouping falls back on a single partition where that is cheaper.
    """
    parts = _PARTS if method == "multi-stage" else None
    crossed = method == "multiple-grouping"
    if group_size is not None:
        n_groups = -(-n_factors // group_size)
        if crossed and 1 < n_groups < n_factors:
            return Crossed.with_side(n_factors, n_groups)
        return Nested(n_factors, n_groups, parts)

    k = max(1.0, DEFAULT_PRIOR * n_factors) if prior is None else prior * n_factors

    def cost(plan: Nested | Crossed) -> float:
        if k >= 1:
            return plan.worst_case(round(k))
        return (1 - k) * plan.worst_case(0) + k * plan.worst_case(1)

    best: Nested | Crossed = Nested(n_factors, n_factors, parts)
    least, n_groups = cost(best), 1
    while n_groups < min(least, n_factors):
        plans: list[Nested | Crossed] = [Nested(n_factors, n_groups, parts)]
        if crossed and 1 < n_groups**2 < 4 * n_factors:
            plans.append(Crossed.with_side(n_factors, n_groups))
        for plan in plans:
            if (runs := cost(plan)) < least:
                best, least = plan, runs
        n_groups = design_runs(n_groups + 1) - 1  # the most groups in the next larger design
    return best
