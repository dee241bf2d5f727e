"""Finding the factors that go with failure, with a few runs made for that purpose.

A screening meets only a handful of failures, too few for a test among hundreds of factors. So
the search experiments, in the way of delta debugging (Zeller and Hildebrandt, 2002):

1. It moves a failed point a little. A failure that goes away is scattered, and has no factors.
2. It halves the difference between a failed point and a good one, until they differ in one unit.
3. It holds the units found so far, and moves all others to their ends, in both directions. If the
   run still fails, the region is found. If not, that good run starts step 2 again.

A short screening can miss a small region altogether. If failures were expected and none was met, a
few runs near the corners of the space look for one first.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from sbstats.runs.diagnostics.failure_regions import of_study, word_for
from sbstats.runs.protocol import Batch, Method, RunsUnavailable
from sbstats.runs.record import Region
from sbstats.runs.study import Study

# Enough for three of several hundred factors. It grows with the halvings that more factors need.
_SPARE_PROBES, _MOST_UNITS = 8, 3
# The share of the way to a random point by which a failed point is moved. About 1 in 25 leaves a
# region that fills 5% of the space.
_NUDGE = 0.005
# If no unit is continuous, one is changed instead. Among this many, it seldom bounds the region.
_FEWEST_TO_CHANGE_ONE = 15
# Two moved points must agree. If 20% of all points fail, 1 search in 10 then goes on in vain.
_NUDGES_TO_AGREE = 2
# A region may have scattered failures beside it. They are taken to be this share of all failures,
# and the search starts again after being misled by one, this many times.
_STRAY_SHARE, _MOST_STRAYS = 0.1, 2
# The places at which a region's edge is tried, between a failed value and a good one.
_CUTS = np.linspace(0.02, 0.98, 12)
# How far from an end, as a quantile, step 3 puts a unit. The very ends often fail for own reasons.
_NEAR_END = 0.1
# A pair of runs near opposite corners meets a corner of two factors half of the time. A screening
# misses one that fills 5% of the space about 1 time in 7, and two pairs make that 1 in 28.
_CORNER_PAIRS = 2
# The share of belief that is spread evenly over the units. If the region is not of the supposed
# shape, step 2 then takes at most three more runs.
_EVEN_SHARE = 0.15
# Random splits to try when constraints forbid the best one.
_SPLITS = 30
# Constraints can keep units from being told apart. More than these are not worth naming.
_MOST_TIED = 6


class _OutOfProbesError(Exception):
    """The search has had its runs, or cannot go on."""


def locate_failures(study: Study) -> Method[None]:
    """Find where runs fail, and put that in ``study.failure_regions``.

    It keeps within ``max_runs``, and asks no person to make its runs by hand. If it cannot finish,
    the results fall back on a test of the runs at hand.
    """
    if not study.skips_failures or not study.good_runs() or not study.space.size:
        return
    search = _FailureSearch(study)
    regions: list[Region] = []
    try:
        if not study.failed_runs():
            yield from search.try_corners()
        failed = yield from search.lasting_failure(search.failed)
        if failed is None:
            study.failure_regions = of_study(study)
        while failed is not None:
            region = yield from search.region_around(failed)
            if any(region.keys() <= known.keys() for known in regions):
                break
            study.failure_regions = regions = [*regions, region]
            failed = yield from search.lasting_failure(search.unexplained())
    except (_OutOfProbesError, RunsUnavailable):
        return


class _FailureSearch:
    """The good and the failed points so far, and the steps that add to them."""

    def __init__(self, study: Study) -> None:
        self.study, self.space = study, study.space
        self.rng = np.random.default_rng([study.seed, 12])
        self.good = study.points(study.good_runs())
        self.failed = study.failed_points()
        self.n_met = len(self.failed)  # The failures that the method met come first.
        self.left = _SPARE_PROBES + _MOST_UNITS * int(np.ceil(np.log2(self.space.size + 1)))
        self.strays = 0
        self.sides: dict[int, int] = {}
        self.is_plain = bool(of_study(study))

    def fails(self, point: np.ndarray) -> Method[bool]:
        """Make one run."""
        study, batch = self.study, Batch(point[None], may_fail=True)
        cost = study.cost(batch)
        if not self.left or cost > study.remaining:
            raise _OutOfProbesError
        if not study.simulates and not study.on_record(batch).all():
            raise _OutOfProbesError
        self.left -= 1
        y = yield batch
        if cost:
            study.probes.add(next(reversed(study.used)))
        return bool(np.isnan(y).all())

    def try_corners(self) -> Method[None]:
        """Make runs near random corners and their opposites, until one fails."""
        units, start = np.arange(self.space.size), self.space.draw(1, self.rng)[0]
        for _ in range(_CORNER_PAIRS):
            u = _NEAR_END * self.rng.uniform(0.5, 2, len(units))
            u = np.where(self.rng.random(len(units)) < 0.5, u, 1 - u)
            for corner in u, 1 - u:
                if (yield from self._note(self.space.redraw(start, units, corner, self.rng))):
                    self.n_met = 1
                    return

    def lasting_failure(self, failed: np.ndarray) -> Method[np.ndarray | None]:
        """Step 1: one of the failed points whose neighbours fail too; None if they do not."""
        if not len(failed):
            return None
        # The failure that is most like the others is the least likely to be a stray one.
        centred = self.space.ranks(failed) - 0.5
        failed = failed[np.argsort(-centred @ centred.mean(axis=0), kind="stable")]
        if self.is_plain:
            self.is_plain = False
            return failed[0]
        lasting, passing = list[np.ndarray](), 0
        while max(len(lasting), passing) < _NUDGES_TO_AGREE:
            point = failed[(len(lasting) + passing) % len(failed)]
            if (yield from self._lasts(point)):
                lasting.append(point)
            else:
                passing += 1
        return lasting[0] if len(lasting) > passing else None

    def _lasts(self, failed: np.ndarray) -> Method[bool]:
        """Whether a point close to a failed one fails too. True if there is no such point."""
        space = self.space
        other, smooth = space.draw(1, self.rng)[0], space.n_values == 0
        # A run may fail at a bound alone, as by dividing by zero, so units stay at their bounds.
        moving = smooth & ((np.abs(failed) < 1) | space.tied)
        if smooth.any() and not moving.any():
            moving[self.rng.choice(np.flatnonzero(smooth))] = True
        moved = failed + _NUDGE * moving * (other - failed)
        free = np.flatnonzero((other != failed) & ~space.tied)
        if not smooth.any() and space.size >= _FEWEST_TO_CHANGE_ONE and len(free):
            unit = self.rng.choice(free)
            moved[unit] = other[unit]
        if not self._feasible(moved):
            moved = np.where(space.tied, failed, moved)
        return np.array_equal(moved, failed) or (yield from self.fails(moved))

    def region_around(self, failed: np.ndarray) -> Method[Region]:
        """Steps 2 and 3: the units that must stay as they are for this point to fail."""
        self.sides = {}
        good: np.ndarray | None = min(self.good, key=lambda point: _distance(point, failed))
        while good is not None:
            near, closest = yield from self._halve(good, failed)
            if not (yield from self._lasts(closest)):
                # A scattered failure on the way has led the halving astray.
                self.strays += 1
                if self.strays > _MOST_STRAYS or closest is failed:
                    raise _OutOfProbesError
                self.failed = self.failed[: self.n_met]
                continue
            good, failed = near, closest
            for unit in np.flatnonzero(good != failed).tolist():
                self.sides[unit] = int(np.sign(failed[unit] - good[unit]))
            good = None
            for fresh in self._fresh_points(failed):
                if not (yield from self._note(fresh)):
                    good = fresh
                    break
        for unit in self.sides:
            if self._is_band(unit, failed):
                self.sides[unit] = 0
        return {u: word_for(self.space, u, side, failed[u]) for u, side in self.sides.items()}

    def unexplained(self) -> np.ndarray:
        """Drop the failed points that the last region can account for, and return the rest.

        It cannot account for one if a good run lies at least as far towards the region.
        """
        sides, failed = self.sides.items(), self.failed[: self.n_met]
        one_sided = all(side or self.space.unordered[unit] for unit, side in sides)
        left = [one_sided and self._as_far(point[None]).any() for point in failed]
        self.failed = failed[np.array(left, dtype=bool)]
        self.n_met = len(self.failed)
        return self.failed

    def _note(self, point: np.ndarray) -> Method[bool]:
        """Make one run, and add it to the evidence."""
        if failed := (yield from self.fails(point)):
            self.failed = np.vstack([self.failed, point])
        else:
            self.good = np.vstack([self.good, point])
        return failed

    def _halve(self, good: np.ndarray, failed: np.ndarray) -> Method[tuple[np.ndarray, np.ndarray]]:
        """Bring a good and a failed point together, until no feasible point lies between them."""
        belief = self._belief(good, failed)
        while len(differ := np.flatnonzero(good != failed)) > 1:
            for part in self._splits(differ, belief[differ]):
                between = good.copy()
                between[part] = failed[part]
                if self._feasible(between):
                    break
            else:
                break
            if (yield from self._note(between)):
                failed = between
            else:
                good = between
        if not 0 < len(differ) <= _MOST_TIED:
            raise _OutOfProbesError
        return good, failed

    def _splits(self, units: np.ndarray, belief: np.ndarray) -> Iterator[np.ndarray]:
        """Parts of the units, first the one that holds half of the belief."""
        order = np.argsort(-belief, kind="stable")
        count = 1 + np.argmin(np.abs(np.cumsum(belief[order])[:-1] - belief.sum() / 2))
        part, tied = units[order[:count]], units[self.space.tied[units]]
        parts = [part, np.union1d(part, tied), np.setdiff1d(part, tied), tied]
        mixture = self.space.mixture_of[units]
        parts += [units[mixture == label] for label in np.unique(mixture[mixture >= 0])]
        yield from (part for part in parts if 0 < len(part) < len(units))
        for _ in range(_SPLITS):
            yield self.rng.choice(units, self.rng.integers(1, len(units)), replace=False)

    def _belief(self, good: np.ndarray, failed: np.ndarray) -> np.ndarray:
        """For each unit, the probability that it is why one point is good and the other not.

        Suppose that runs fail beyond a cut in the unit, somewhere between the two points. If that
        tail is a share t of the unit's range, each distinct value that has failed has the density
        1 / t within it.
        """
        side = np.sign(failed - good)

        def tail(points: np.ndarray) -> np.ndarray:
            ranks = self.space.ranks(points)
            return np.where(side > 0, 1 - ranks, ranks).clip(1e-3)

        tails, width = np.sort(tail(self.failed), axis=0), tail(good) - tail(failed)
        distinct = np.diff(tails, axis=0, prepend=-1) != 0
        log_likelihood = np.array(
            [
                (distinct * np.log(_STRAY_SHARE + (1 - _STRAY_SHARE) * (tails <= t) / t)).sum(0)
                for t in tail(failed) + width * _CUTS[:, None]
            ]
        )
        likelihood = width.clip(0) * np.exp(log_likelihood - log_likelihood.max()).mean(axis=0)
        # If this is the last unit of the region, no good run lies beyond the failures in it.
        rivals = self.good[self._as_far(self.failed)]
        is_last = ~(side * rivals >= (side * self.failed).min(axis=0)).any(axis=0)
        belief = _EVEN_SHARE * _shares(side != 0)
        return belief + (1 - _EVEN_SHARE) / 2 * (
            _shares(likelihood) + _shares(likelihood * is_last)
        )

    def _as_far(self, failed: np.ndarray) -> np.ndarray:
        """Whether each good run is as far towards the region as these failures, in its units."""
        found = np.ones(len(self.good), dtype=bool)
        for unit, side in self.sides.items():
            if self.space.unordered[unit]:
                found &= np.isin(self.good[:, unit], failed[:, unit])
            else:
                found &= side * self.good[:, unit] >= (side * failed[:, unit]).min()
        return found

    def _fresh_points(self, failed: np.ndarray) -> Iterator[np.ndarray]:
        """Step 3: the other units at the ends that are away from the failures, and the reverse."""
        space, held = self.space, list(self.sides)
        mixtures = space.mixture_of[held]
        free = ~np.isin(space.mixture_of, mixtures[mixtures >= 0])
        free[held] = False
        units = self.rng.permutation(np.flatnonzero(free))
        if len(units):
            u = _NEAR_END * self.rng.uniform(0.2, 1, len(units))
            u = np.where(space.ranks(self.failed).mean(axis=0)[units] > 0.5, u, 1 - u)
            yield space.redraw(failed, units, u, self.rng)
            yield space.redraw(failed, units, 1 - u, self.rng)

    def _is_band(self, unit: int, failed: np.ndarray) -> bool:
        """Whether good runs lie on both sides of a region that has this one unit."""
        values = self.good[:, unit]
        return len(self.sides) == 1 and values.min() < failed[unit] < values.max()

    def _feasible(self, point: np.ndarray) -> bool:
        return bool(self.space.feasible(point[None])[0])


def _distance(good: np.ndarray, failed: np.ndarray) -> float:
    """The number of units in which two points differ. A point that both failed and not is far."""
    return int(np.count_nonzero(good != failed)) or np.inf


def _shares(weights: np.ndarray) -> np.ndarray:
    return weights / (weights.sum() or 1)
