"""The next round of runs, from the present fit.

A run is a fresh random point, or a *step* from another run in which a group of inputs is drawn
again. Where the fit is poor, a run may instead *retrace* a step whose large change has no known
cause, with half of its inputs. That bisects the step where its cause is sure to act.
"""

from __future__ import annotations

import itertools

import numpy as np

from sbstats.factors import Space
from sbstats.runs import Batch
from sbstats.screening.adaptive import tuning
from sbstats.screening.adaptive.doubt import Doubt
from sbstats.screening.adaptive.judgement import Evidence
from sbstats.screening.adaptive.verdicts import Verdicts
from sbstats.surrogate.basis import Array, Basis, Index, Mask

_MARK = 2**31 - 1  # Release 0.2 seeded its rounds with a count of runs in this place.
_BINS, _CANDIDATES = 32, 3  # A new value is the least crowded of a few.
_SEEDS_PER_ROUND = 10_000
_OPENING_SHARES = 1 / 2, 1 / 4, 1 / 8  # Of the inputs, in the steps of the first round.


def first_point(space: Space, seed: int, number: int) -> Array:
    """The fresh point with which a round begins. It shows in a table that the round was made."""
    return space.applied(space.draw(1, np.random.default_rng([seed, _MARK, number])))[0]


class Crowding:
    """The parts of each factor's range that have been run.

    New values go where they are furthest from those, so that a cliff is found in fewer runs.
    """

    def __init__(self, space: Space) -> None:
        self._space, self._units = space, np.arange(space.size)
        self._visited = np.zeros((space.size, _BINS), dtype=bool)

    def add(self, point: Array) -> None:
        """Count a point as run."""
        self._visited[self._units, _bin(self._space.ranks(point))] = True

    def least(self, ranks: Array) -> Array:
        """Each continuous unit's least crowded candidate among the rows of quantiles."""
        near = (_bin(ranks)[..., None] + np.arange(-2, 3)).clip(0, _BINS - 1)
        crowding = self._visited[self._units[:, None], near] @ np.array([1, 3, 9, 3, 1])
        return ranks[crowding.argmin(axis=0) * (self._space.n_values == 0), self._units]


def _bin(ranks: Array) -> Index:
    return (ranks * _BINS).astype(np.intp).clip(0, _BINS - 1)


class Round:
    """The runs of one round, as they are chosen."""

    def __init__(self, evidence: Evidence, seed: int, number: int, common_seeds: bool) -> None:
        self.evidence, self.basis, self.space = evidence, evidence.basis, evidence.basis.space
        self.rng, self._common_seeds = np.random.default_rng([seed, 20, number]), common_seeds
        self.points, self._blocks = [first_point(self.space, seed, number)], [0]
        self._number, self._crowding = number, Crowding(self.space)
        for point in [*evidence.points, *evidence.failed, *self.points]:
            self._crowding.add(point)

    def open(self, count: int) -> None:
        """Add walks from fresh points, for use before anything is known."""
        # Where runs are plenty, a regression gains more from fresh points than tests do from steps.
        while (at := len(self.points)) < count:
            if at % tuning.WALK == 0 or (at > tuning.OPENING and at % 2):
                self._add(self._fresh(), fresh=True)
            else:
                size = np.ceil(self.basis.size * _OPENING_SHARES[at % len(_OPENING_SHARES)])
                self._step(self.points[-1], self.rng.permutation(self.basis.size)[: int(size)])

    def explore(self, verdicts: Verdicts, least: int, most: int, multiple: int = 1) -> None:
        """Add runs until the risk should be low enough, and their number is a `multiple`."""
        doubts, rng = [Doubt(verdicts, judgement) for judgement in verdicts.judged], self.rng
        # A common seed is of use only if it removes much of the noise.
        noises = [each.noise for j in verdicts.judged for each in j.surrogate.processes[:1]]
        self._common_seeds &= any(noise[0] < noise.sum() / 2 for noise in noises)
        everything, owed = np.arange(self.basis.size), 0.0
        while (count := len(self.points)) < most:
            risks = np.array([doubt.risk.sum() for doubt in doubts])
            if count >= least and count % multiple == 0 and risks.sum() < tuning.TARGET:
                break
            doubt = doubts[rng.choice(len(doubts), p=risks / risks.sum())]
            rare = any(judgement.is_rare for judgement in verdicts.judged)
            # Steps leave the ridge on which correlated factors lie, where the variance is taken.
            spread_out = rare or doubt.near is not None or self.space.correlated.any()
            owed += 0.5 if spread_out else tuning.FRESH * doubt.curved
            if owed >= 1:
                group, owed = everything, owed - 1
                point = self._fresh()
                if doubt.near is not None and rng.random() < tuning.NEAR_LIMIT:
                    point = rng.choice(doubt.near)
                self._add(point, fresh=True)
            elif not self._common_seeds and rng.random() < doubt.retraced:
                at = rng.choice(len(doubt.unsolved), p=doubt.unsolved / doubt.unsolved.sum())
                half = (rng.random(self.basis.size) < 0.5)[self.basis.input_of]
                point = np.where(half, *self.evidence.points[doubt.ends[:, at]])
                if (np.vstack([self.evidence.points, *self.points]) != point).any(axis=1).all():
                    self._add(point)
                continue
            else:
                group, start = doubt.group(rng), self.points[-1]
                if not self._common_seeds and rng.random() > tuning.CHAINED:
                    chances = doubt.surprise / doubt.surprise.sum()
                    start = self.evidence.points[rng.choice(len(chances), p=chances)]
                self._step(start, group)
            for each in doubts:
                each.discount(group)
        for unit, values in verdicts.gaps.items():
            rows = rng.permutation(np.arange(1, len(self.points)))[: len(values)]
            for row, value in zip(rows, rng.permutation(values), strict=False):
                self.points[row][unit] = value
                if self.space.tied[unit]:  # The other tied units must make room for that value.
                    allowed = self.basis.allowed
                    nearest = allowed[np.abs(allowed[:, unit] - value).argmin()]
                    self.points[row] = np.where(self.space.tied, nearest, self.points[row])

    def _step(self, start: Array, inputs: Index) -> None:
        if self._common_seeds and self._blocks[-tuning.SEED_BLOCK :].count(self._blocks[-1]) == (
            tuning.SEED_BLOCK
        ):
            # A block of its own begins afresh, or repeats a point to show the noise alone.
            again = self.rng.random() < 0.5
            self._add(start.copy() if again else self._fresh(), fresh=True)
        else:
            units = np.isin(self.basis.input_of, inputs)
            self._add(move(self.basis, start, units, self.rng, self._crowding))

    def _fresh(self) -> Array:
        space = self.space
        ranks = self._crowding.least(self.rng.random((_CANDIDATES, space.size)))
        drawn = space.draw(1, self.rng)[0]
        return np.where(space.tied | space.correlated, drawn, space.quantiles(ranks))

    def _add(self, point: Array, fresh: bool = False) -> None:
        self.points.append(point)
        self._crowding.add(point)
        self._blocks.append(self._blocks[-1] + fresh)

    def batch(self, *, random: bool, mirror: bool) -> Batch:
        """The runs that are new. With `mirror`, each is followed by its mirror image."""
        space, points, blocks = self.space, np.array(self.points), np.array(self._blocks)
        if mirror:
            images = np.where(space.shaped, space.quantiles(1 - space.ranks(points)), -points)
            points = np.hstack([points, space.snap(images)]).reshape(-1, space.size)
            blocks = np.repeat(blocks, 2)
        points = space.applied(points)
        points, blocks = points[keep := space.feasible(points)], blocks[keep]
        if not self._common_seeds:
            blocks = np.arange(len(points)) * random
        known = np.vstack([self.evidence.points, self.evidence.failed])[: 0 if random else None]
        keys = np.column_stack([np.vstack([known, points]), np.r_[np.zeros(len(known)), blocks]])
        seen: dict[bytes, int] = {}
        first = [seen.setdefault(key.tobytes(), at) for at, key in enumerate(keys.round(6) + 0.0)]
        new = np.equal(first, np.arange(len(keys)))[len(known) :]
        numbers = (self._number * _SEEDS_PER_ROUND + blocks[new]) * random
        return Batch(points[new], numbers, self._common_seeds, may_fail=True, may_be_late=True)

    def enumerate(self) -> None:
        """Add every combination of the values, for factors that have few."""
        values = [np.linspace(-1, 1, count) for count in self.space.n_values]
        points = self.space.snap(np.array(list(itertools.product(*values))))
        # Verdicts need many seeds, and no factor should keep one value throughout a seed's block.
        for at, point in enumerate(self.rng.permutation(points) if self._common_seeds else points):
            self._add(point, fresh=at % tuning.SEED_BLOCK == 0)


def move(
    basis: Basis,
    point: Array,
    units: Mask,
    rng: np.random.Generator,
    crowding: Crowding | None = None,
) -> Array:
    """A copy of a point in which these units are drawn again, well away from where they are.

    Each quantile is shifted round a circle, which keeps it uniform and wastes no run on a move too
    short to show anything. Units with few values are simply drawn again if they move in a group,
    since switches that all flip together could not be told apart.
    """
    space = basis.space
    shortest = np.maximum(
        tuning.SHORTEST_MOVE, 0.5 / np.where(space.n_values, space.n_values, np.inf)
    )
    shortest[(space.n_values > 0) & (units.sum() > 1)] = 0
    shift = shortest + (1 - 2 * shortest) * rng.random((_CANDIDATES, space.size))
    ranks = (crowding or Crowding(space)).least((space.ranks(point) + shift) % 1)
    new = np.where(units & ~space.tied, space.quantiles(ranks), point)
    if len(tied := rng.permutation(np.flatnonzero(units & space.tied))):
        new = space.redraw(new, tied, rng.random(len(tied)), rng)
    return new
