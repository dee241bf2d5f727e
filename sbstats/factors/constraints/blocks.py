"""A few units that linear constraints or mixtures tie together, and the room that they have."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sbstats.factors.coding import Coding
from sbstats.factors.constraints.inequalities import Inequality
from sbstats.factors.distributions.marginals import UnitDistributions

SUM_TOLERANCE = 1e-9
"""How far from 1 the shares of a mixture may add up: room for rounding, and no more."""

_ROUNDING = 1e-14  # Of the size of an inequality's terms: the error of adding them up.
# Moves stop short of a constraint by this share of its range, so that it still holds in the
# simulator's own arithmetic, and a strict one also in an input file with eight digits.
_MARGIN = {False: 1e-10, True: 1e-6}
_TRIALS = 2000  # Enough to meet, nearly always, a region that fills 0.5% of the bounds.
_SWEEPS = 30  # Plus one for each unit, as a long chain of inequalities mixes slowly.


def numbers_of(coding: Coding, values: np.ndarray) -> np.ndarray:
    """Values as a constraint sees them: a numeric level is its number, not its position."""
    numbers = values.copy() if coding.columns.labels else values
    for row, labels in coding.columns.labels.items():
        if not any(isinstance(label, str) for label in labels):
            numbers[..., row] = np.array(labels, dtype=float)[values[..., row].astype(int)]
    return numbers


def extremes_of(coding: Coding) -> np.ndarray:
    """The least and the greatest number that each factor takes, as two rows."""
    ends = np.sort([coding.columns.low, coding.columns.high], axis=0)
    for row, labels in coding.columns.labels.items():
        if not any(isinstance(label, str) for label in labels):
            ends[:, row] = min(labels), max(labels)
    return ends


def on_the_right_side(slack: np.ndarray, size: np.ndarray, strict: np.ndarray) -> np.ndarray:
    """Whether inequalities hold, given their limits less their sums, and their terms' size."""
    return np.where(strict, slack > _ROUNDING * size, slack >= -_ROUNDING * size)


class Block:
    """Units that are tied to each other. Its points have a column for each of them only.

    `units` are those of the `whole` coding, in rising order. The `inequalities` and the rows of
    each of the `mixtures` may name constants too.
    """

    def __init__(
        self,
        whole: Coding,
        units: np.ndarray,
        inequalities: Sequence[Inequality],
        mixtures: Sequence[np.ndarray],
    ) -> None:
        self.units, self.inequalities = units, inequalities
        rows = np.flatnonzero(np.isin(whole.unit_of, units))
        self.coding = coding = Coding(replace(whole.columns.take(rows), signs={}))
        self.marginals = UnitDistributions(coding)
        constants = np.where(whole.unit_of < 0, extremes_of(whole)[0], 0)
        self._ends = extremes_of(coding)
        self._weights = np.zeros((len(inequalities), len(rows)))
        self._limits = np.zeros(len(inequalities))
        for at, each in enumerate(inequalities):
            used, weights = np.array(each.rows), np.array(each.weights)
            varies = whole.unit_of[used] >= 0
            self._weights[at, np.searchsorted(rows, used[varies])] = weights[varies]
            self._limits[at] = each.limit - weights @ constants[used]
        self._strict = np.array([each.strict for each in inequalities], dtype=bool)
        self._shares = np.array([np.isin(rows, each) for each in mixtures]).reshape(-1, len(rows))
        self._totals = np.array([1 - constants[each].sum() for each in mixtures])
        self._mixture_of = np.full(len(units), -1)
        for at, shares in enumerate(self._shares):
            self._mixture_of[coding.unit_of[shares]] = at
        # Whether the inequalities are linear in one natural value as the unit moves.
        self.straight = (coding.counts == 1) & ~coding.unordered

    def feasible(self, points: np.ndarray) -> np.ndarray:
        """Whether each point meets the inequalities and the mixtures."""
        numbers = numbers_of(self.coding, self.coding.values(points))
        size = np.abs(numbers) @ np.abs(self._weights.T) + np.abs(self._limits)
        holds = on_the_right_side(self._limits - numbers @ self._weights.T, size, self._strict)
        adds_up = np.abs(numbers @ self._shares.T - self._totals) <= SUM_TOLERANCE
        return np.asarray(holds.all(axis=-1) & adds_up.all(axis=-1))

    def _direction(self, numbers: np.ndarray, unit: int) -> np.ndarray:
        """The change in every factor when a unit's own rises by 1: Cox's, for a share."""
        row, direction = self.coding.leaders[unit], np.zeros(numbers.shape)
        if self._mixture_of[unit] >= 0:
            others = self._shares[self._mixture_of[unit]] & (np.arange(numbers.shape[1]) != row)
            held = numbers[:, others]
            # Shares that are all 0 have no proportions, and take those of their ranges.
            held = np.where(held.sum(axis=1, keepdims=True) > 1e-12, held, self._ends[1, others])
            direction[:, others] = -held / held.sum(axis=1, keepdims=True)
        direction[:, row] = 1
        return direction

    def room(self, points: np.ndarray, unit: int) -> tuple[np.ndarray, np.ndarray]:
        """The coded range in which a unit can move from each point; all of it if not `straight`."""
        if not self.straight[unit]:
            return -np.ones(len(points)), np.ones(len(points))
        numbers = numbers_of(self.coding, self.coding.values(points))
        direction, row = self._direction(numbers, unit), self.coding.leaders[unit]
        rate = direction @ self._weights.T
        slack = self._limits - numbers @ self._weights.T
        size = np.abs(numbers) @ np.abs(self._weights.T) + np.abs(self._limits)
        integer = self.coding.columns.integer[row]
        if integer:
            slack -= np.where(self._strict, 2, -0.5) * _ROUNDING * size
        else:
            # The size of the terms caps the margin on a log scale, where ranges dwarf values.
            span = np.minimum(np.abs(self._weights) @ np.ptp(self._ends, axis=0), size)
            slack -= np.where(self._strict, _MARGIN[True], _MARGIN[False]) * span
            slack -= 4 * _ROUNDING * size
        slack = np.hstack([slack, self._ends[1] - numbers, numbers - self._ends[0]])
        rate = np.hstack([rate, direction, -direction])
        with np.errstate(divide="ignore", invalid="ignore"):
            steps = np.maximum(slack, 0) / rate
        down = np.where(rate < 0, steps, -np.inf).max(axis=1)
        up = np.where(rate > 0, steps, np.inf).min(axis=1)
        if integer:
            down, up = np.ceil(down), np.floor(up)
        ends = numbers[:, row, None] + np.column_stack([down, up])
        coded = np.sort(self.coding.unit_coded(ends, np.array([unit, unit])), axis=1)
        coded = np.where(np.abs(coded) > 1 - 1e-14, np.sign(coded), coded)
        return coded[:, 0], coded[:, 1]

    def between(self, u: np.ndarray, unit: int, first: np.ndarray, last: np.ndarray) -> np.ndarray:
        """The quantiles of a unit's distribution given the others, within coded ranges."""
        mixture = self._mixture_of[unit]
        if mixture < 0:
            return self.marginals.between(u, unit, first, last)
        # Where k shares are spread evenly, what is left for the others has the density
        # (left) ** (k - 2) along Cox's direction, whatever their proportions.
        units, power = np.array([unit]), self._shares[mixture].sum() - 1
        shares = self.coding.unit_values(np.array([first, last])[..., None], units)[..., 0]
        left = np.maximum(self._totals[mixture] - shares, 1e-300)
        ends = (left / left.max(axis=0)) ** power
        drawn = left.max(axis=0) * (ends[0] * (1 - u) + ends[1] * u) ** (1 / power)
        inside = self.coding.unit_coded(self._totals[mixture] - drawn[:, None], units)[:, 0]
        return np.where(u <= 0, first, np.where(u >= 1, last, np.clip(inside, first, last)))

    def moved(self, points: np.ndarray, unit: int, coded: np.ndarray) -> np.ndarray:
        """The points with one unit at new values. The other shares of its mixture give way."""
        new = points.copy()
        if self._mixture_of[unit] >= 0:
            coding, mixture = self.coding, self._mixture_of[unit]
            values, shares = coding.values(points), self._shares[mixture]
            left = self._totals[mixture] - coding.unit_values(coded[:, None], np.array([unit]))
            values = -self._direction(values, unit) * left
            units = coding.unit_of[shares]
            new[:, units] = coding.unit_coded(values[:, shares], units)
        new[:, unit] = coded
        return np.where((coded == points[:, unit])[:, None], points, new)

    def redrawn(
        self, points: np.ndarray, unit: int, u: np.ndarray, rng: np.random.Generator, tries: int
    ) -> np.ndarray:
        """The points with a unit at the quantiles `u`, or at others where those are not allowed."""
        new, left = points.copy(), np.arange(len(points))
        for _ in range(tries):
            start = points[left]
            moved = self.moved(start, unit, self.between(u, unit, *self.room(start, unit)))
            fits = np.ones(len(left), dtype=bool) if self.straight[unit] else self.feasible(moved)
            new[left[fits]], left = moved[fits], left[~fits]
            if not len(left):
                break
            u = rng.random(len(left)) if tries > 1 else u
        return new

    def mended(self, points: np.ndarray, movable: np.ndarray | bool = True) -> np.ndarray:
        """The points with the `movable` shares moved towards a bound until each mixture is 1."""
        coding, new = self.coding, points.copy()
        for shares, total in zip(self._shares, self._totals, strict=True):
            units, values = coding.unit_of[shares], coding.values(points)[:, shares]
            lacking = total - values.sum(axis=1, keepdims=True)
            room = np.where(lacking > 0, self._ends[1, shares], self._ends[0, shares]) - values
            room = np.abs(room) * np.broadcast_to(movable, coding.size)[units]
            values = values + lacking * room / np.maximum(room.sum(axis=1, keepdims=True), 1e-300)
            changes = (np.abs(lacking) > 1e-13) & (room > 0)
            new[:, units] = np.where(changes, coding.unit_coded(values, units), points[:, units])
        return new

    def _candidates(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """Those of `n` draws that are feasible. The shares are spread evenly over a simplex."""
        coding, everything = self.coding, np.arange(self.coding.size)
        points = self.marginals.quantiles(rng.random((n, coding.size)), everything)
        inside = np.ones(n, dtype=bool)
        for shares, total in zip(self._shares, self._totals, strict=True):
            least, most = self._ends[:, shares]
            corner = min(least, most, key=lambda ends: abs(total - ends.sum()))
            values = corner + (total - corner.sum()) * rng.dirichlet(np.ones(len(least)), n)
            inside &= ((values >= least) & (values <= most)).all(axis=1)
            points[:, coding.unit_of[shares]] = coding.unit_coded(values, coding.unit_of[shares])
        points = coding.snap(points[inside])
        return points[self.feasible(points)]

    def start(self) -> bool:
        """Find feasible points from which to draw more. False if there are none."""
        self._pool = self._candidates(_TRIALS, np.random.default_rng(0))
        self._acceptance = len(self._pool) / _TRIALS
        if not len(self._pool):
            middle = self.middle()
            self._pool = self._pool if middle is None else middle[None]
        return len(self._pool) > 0

    def draw(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """Feasible points: by rejection where that is cheap, or else by Gibbs sampling."""
        if self._acceptance >= 0.005:
            found = self._pool[:0]
            while len(found) < n:
                wanted = int(1.2 * (n - len(found)) / self._acceptance) + 10
                found = np.vstack([found, self._candidates(min(wanted, 50 * _TRIALS), rng)])
            return found[:n]
        points = self._pool[rng.integers(len(self._pool), size=n)]
        for unit in np.tile(np.arange(len(self.units)), _SWEEPS + min(len(self.units), 30)):
            points = self.redrawn(points, unit, rng.random(n), rng, tries=1)
        return self.coding.snap(points)

    def middle(self, fixed: np.ndarray | None = None) -> np.ndarray | None:
        """The feasible point farthest from every limit, or None if there is none.

        This is the Chebyshev centre, with each unit's range as its unit of length. `fixed` has
        the coded values of the units that may not move, and NaN for the others.
        """
        from scipy.optimize import Bounds, LinearConstraint, milp

        coding, k = self.coding, self.coding.size
        free = np.ones(k, dtype=bool) if fixed is None else np.isnan(fixed)
        ends = np.where(free, [[-1.0], [1.0]], 0.0 if fixed is None else np.nan_to_num(fixed))
        origin, far = numbers_of(coding, coding.values(ends))
        listed = (coding.unordered & free & (coding.counts == 1))[coding.unit_of]
        origin, far = np.where(listed, self._ends, [origin, far])
        # Each unknown counts steps from the origin: whole ones for an integer, else one in all.
        integer = (coding.n_values > 0) & (coding.two_level | ~coding.unordered) & free
        n_steps = np.where(integer, coding.n_values - 1, 1.0)
        slopes = (far - origin)[:, None] * (coding.unit_of[:, None] == np.arange(k))
        weights = self._weights @ slopes
        norms = np.linalg.norm(weights, axis=1)
        scale = np.where(norms > 0, norms, 1.0)
        smooth = np.linalg.norm(weights[:, ~integer], axis=1) > 0
        slack = (self._limits - self._weights @ origin) / scale - 1e-5 * (self._strict & ~smooth)
        lacking = self._totals - self._shares @ origin
        edge = np.diag(1 / n_steps)
        rows = [
            (weights / scale[:, None] / n_steps, 1.0 * smooth, -np.inf, slack + 1e-12),
            (edge, 1.0 * ~integer, -np.inf, 1.0),
            (-edge, 1.0 * ~integer, -np.inf, 0.0),
            (self._shares @ slopes / n_steps, np.zeros(len(lacking)), lacking, lacking),
        ]
        solved = milp(
            np.append(np.zeros(k), -1),
            integrality=np.append(integer, False),
            bounds=Bounds(0, np.append(n_steps, 0.5)),
            constraints=[
                LinearConstraint(np.column_stack([matrix, radius]), least, most)
                for matrix, radius, least, most in rows
                if len(matrix)
            ],
            options={"node_limit": 10_000},
        )
        if solved.x is None:
            return None
        values = origin + slopes @ (solved.x[:k] / n_steps)
        for row in np.flatnonzero(coding.unordered[coding.unit_of]).tolist():
            labels = coding.columns.labels.get(row, ("",))
            if not any(isinstance(label, str) for label in labels):
                values[row] = np.argmin(np.abs(np.array(labels, dtype=float) - values[row]))
        point = coding.snap(coding.unit_coded(values[coding.leaders], np.arange(k)))
        point = self.mended(np.where(free, point, ends[0])[None], free)[0]
        return point if self.feasible(point) else None
