"""The runs of sequential bifurcation, and what they have shown.

Level j has the first j factors on the side that raises the first response, and the rest on the
other side. Z(j) is y(j) or, with mirror runs, (y(j) - y(-j)) / 2, where -j flips every factor.
The summed effect of the factors (a, b] is then Z(b) - Z(a).
"""

from __future__ import annotations

from collections.abc import Mapping
from itertools import pairwise
from typing import TypeAlias

import numpy as np
import pandas as pd

from sbstats.bifurcation.group import halvings
from sbstats.factors import Space
from sbstats.runs import Batch, Method
from sbstats.stats.discrete_outputs import Jumps
from sbstats.stats.rounding import Rounding

Wanted: TypeAlias = Mapping[int, int]
"""The number of replications that each level should have."""

_REREAD_AFTER = 1.1
"""Reading the steps takes a pass over all runs, so it waits until they have grown by a tenth."""


class CumulativeDesign:
    """The levels of one search.

    Parameters
    ----------
    signs : ndarray
        The sign of each unit (row) on each response (column).
    mirror : bool
        Whether each run comes with its mirror.
    common_seeds : bool
        Without them, the first and last level do not share their runs although each is
        the other's mirror (Bettonvil and Kleijnen, section 5.2).
    units : ndarray, optional
        Search only these units, in this order, and hold the others at `background`.

    Attributes
    ----------
    order : ndarray
        The units in the order of the search.
    input_groups : list of (start, stop, direction)
        Stretches of `order` within which each response has one sign (Shi and Kleijnen, section
        3.3). The direction is 1 for a response that rises along the stretch, else -1.
    rows : ndarray
        The place of each unit of `order` when groups are split; see `keep_places`.
    is_sorted : bool
        Whether that order comes from beliefs about the effects.
    z : dict
        For each level that has been run, Z with a row per replication and a column per response.
    """

    def __init__(
        self,
        signs: np.ndarray,
        mirror: bool,
        common_seeds: bool = True,
        units: np.ndarray | None = None,
        background: np.ndarray | None = None,
    ) -> None:
        self.mirror = mirror
        self.common_seeds = common_seeds
        self.n_responses = signs.shape[1]
        units = np.arange(len(signs)) if units is None else np.asarray(units)
        relative = signs[units] * signs[units, :1]
        pattern = np.zeros(len(units), dtype=np.int64)
        for column in relative.T[1:]:
            pattern = pd.factorize(2 * pattern + (column > 0))[0]
        by_pattern = np.argsort(pattern, kind="stable")
        self.order = units[by_pattern]
        self.size = len(units)
        edges = [0, *np.cumsum(np.bincount(pattern)).tolist()]
        self.input_groups = [
            (start, stop, relative[by_pattern[start]].astype(float))
            for start, stop in pairwise(edges)
        ]
        self.rows = np.arange(self.size)
        self.all_rows: range | None = None
        self._raising = signs[:, 0].astype(np.int8)
        self._rank = np.full(len(signs), -1, dtype=np.int32)
        self._rank[self.order] = np.arange(self.size)
        self._background = background
        self.z: dict[int, np.ndarray] = {}
        self.rounds = 0
        self.is_sorted = False
        self._outputs: dict[int, np.ndarray] = {}
        self._rounding = Rounding(self.n_responses, len(signs))
        self._jumps = Jumps.of([], self.rounding)
        self._n_outputs = self._jumps_read_at = 0

    @property
    def rounding(self) -> np.ndarray:
        """The size of the floating-point error in a difference of two Z."""
        return self._rounding.error

    @property
    def jumps(self) -> Jumps:
        """What the replications show of the steps in which each response moves."""
        grown = self._n_outputs > _REREAD_AFTER * self._jumps_read_at
        if grown or (self._n_outputs > self._jumps_read_at and not self._jumps.varies.all()):
            z = [self.z[level][:, None] for level in sorted(self.z)]
            sums = (b[: len(a)] - a[: len(b)] for a, b in pairwise(z))
            self._jumps = Jumps.of(self._outputs.values(), self.rounding, sums)
            self._jumps_read_at = self._n_outputs
        return self._jumps

    def keep_places(self, space: Space) -> None:
        """Let constants keep their rows, so that fixing a factor does not move the split points.

        They stand in for the dummy factors with which Bettonvil and Kleijnen pad the list to a
        power of two (section 2.4). If they would deepen the tree, they are left out instead.
        """
        constants = np.flatnonzero(space.unit_of < 0)
        total = self.size + len(constants)
        if len(self.input_groups) == 1 and halvings(total) == halvings(self.size):
            self.rows = self.rows + constants.searchsorted(space.leaders)
            self.all_rows = range(total)

    def count(self, level: int) -> int:
        """The number of replications that a level has."""
        return len(self.z.get(level, ()))

    def runs_for(self, wanted: Wanted) -> int:
        """The number of runs that it takes to bring levels up to the wanted counts."""
        missing = {level: max(count - self.count(level), 0) for level, count in wanted.items()}
        shared = min(missing.get(0, 0), missing.get(self.size, 0)) * self.common_seeds
        return 2 * (sum(missing.values()) - shared) if self.mirror else sum(missing.values())

    def observe(self, wanted: Wanted) -> Method[None]:
        """Bring levels up to the wanted counts, in one batch."""
        new = {level: range(self.count(level), count) for level, count in sorted(wanted.items())}
        new = {level: numbers for level, numbers in new.items() if numbers}
        if not new:
            return
        points, replications = [], []
        for level, numbers in new.items():
            sides = [self._point(level, 1), self._point(level, -1)][: 1 + self.mirror]
            for number in numbers:
                if self.mirror and not self.common_seeds and level in (0, self.size):
                    number = 2 * number + (level > 0)
                points += sides
                replications += [number] * len(sides)
        y = yield Batch(np.array(points), np.array(replications), self.common_seeds)
        self.rounds += 1
        self._n_outputs += len(y)
        self._rounding.update(y)
        by_side, at = y.reshape(-1, 1 + self.mirror, self.n_responses), 0
        for level, numbers in new.items():
            fresh, at = by_side[at : at + len(numbers)], at + len(numbers)
            runs = np.concatenate([self._outputs.get(level, fresh[:0]), fresh])
            self._outputs[level] = runs
            self.z[level] = (runs[:, 0] - runs[:, 1]) / 2 if self.mirror else runs[:, 0]

    def _point(self, level: int, side: int) -> np.ndarray:
        switched = (self._rank < level).view(np.int8) * np.int8(2 * side) - np.int8(side)
        point = self._raising * switched
        return (
            point if self._background is None else np.where(self._rank < 0, self._background, point)
        )
