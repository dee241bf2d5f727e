"""Turn runs, in any order and from any design, into equations that are linear in the effects."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from sbstats.screening.adaptive.prior import Array

if TYPE_CHECKING:
    from sbstats.factors.space import Space

Mask = NDArray[np.bool_]
Units = NDArray[np.intp]


class Contrasts:
    """The equations ``z = x @ effects + error`` that the runs so far give.

    A mirror pair gives ``z = y(x) - y(-x)``, free of all second-order terms. A run without its
    mirror is *lone*: it gives ``z = 2 y(x)``, up to an intercept that the lone runs share.

    A factor that an equation does not vary stays at ``rest``. That is its centre, which counts
    as zero in ``x``. A label, or an integer with no middle value, rests at a bound drawn once and
    is mirrored like any other, which keeps its interactions out of ``z``.

    On a deterministic model, an equation that differs from ``rest`` in one factor measures that
    factor directly. Such equations are kept apart, in ``measured``.
    """

    def __init__(self, space: Space, responses: int, *, mirrors: bool, stochastic: bool) -> None:
        self.space, self.mirrors, self.stochastic = space, mirrors, stochastic
        levels = np.random.default_rng(0).choice([-1.0, 1.0], space.size)
        self.rest: Array = np.where(space.uncentred, levels, 0.0)
        self.away: Array = np.where(space.centre > 0, -1.0, 1.0)
        self.away[space.uncentred] = -self.rest[space.uncentred]
        self.x: Array = np.empty((0, space.size))
        self.z: Array = np.empty((0, responses))
        self.lone: Mask = np.empty(0, dtype=bool)
        self.measured: Array = np.full((space.size, responses), np.nan)
        self.pair_means: list[tuple[Units, Array]] = []
        self.rounding: Array = np.zeros(responses)
        self.count = 0
        self._origin: Array | None = None
        self._z_rest = np.zeros(responses) if mirrors and not self.rest.any() else None

    @property
    def known(self) -> Mask:
        """Which factors have been measured directly."""
        return ~np.isnan(self.measured[:, 0])

    @property
    def curved(self) -> Mask:
        """Which equations curvature can bias: lone runs, and those that stop short of a bound."""
        return self.lone | (np.abs(self.x * (1 - np.abs(self.x))) > 1e-3).any(axis=1)

    @property
    def needs_rest(self) -> bool:
        """Whether direct measurements still lack the equation that they are compared with."""
        return self._z_rest is None

    def points(self, x: Array) -> Array:
        """Return the coded points to run for the equations ``x``, each before its mirror."""
        points = np.where(x == 0, self.space.centre, x)
        if not self.mirrors:
            return points
        return np.stack([points, self._mirror(points)], axis=1).reshape(-1, self.space.size)

    def add(self, points: Array, y: Array) -> None:
        """Take in runs, pairing each with its mirror if that is among them."""
        first, second, lone = self._pair(points)
        x = np.vstack([(points[first] - points[second]) / 2, self._offsets(points[lone])])
        z = y[first] - y[second]
        if len(lone):
            if self._origin is None:
                self._origin = y[lone[0]]
            z = np.vstack([z, 2 * (y[lone] - self._origin)])
        is_lone = np.arange(len(x)) >= len(first)
        varied = map(np.flatnonzero, x[: len(first)] != self.rest)
        self.pair_means += zip(varied, (y[first] + y[second]) / 2, strict=True)
        self.rounding = np.maximum(self.rounding, np.spacing(np.abs(y).max(axis=0, initial=0)))
        self.count += len(x)
        keep = np.ones(len(x), dtype=bool) if self.stochastic else ~self._measure(x, z, is_lone)
        self.x = np.vstack([self.x, x[keep]])
        self.z = np.vstack([self.z, z[keep]])
        self.lone = np.concatenate([self.lone, is_lone[keep]])

    def _measure(self, x: Array, z: Array, lone: Mask) -> Mask:
        """Record the effects that single equations give, and say which equations did."""
        moved = x != self.rest
        changes = np.where(lone != self.mirrors, moved.sum(axis=1), -1)
        if self._z_rest is None and (changes == 0).any():
            self._z_rest = z[np.argmax(changes == 0)]
        direct = np.zeros(len(x), dtype=bool)
        if self._z_rest is not None:
            for row in np.flatnonzero(changes == 1):
                unit = np.argmax(moved[row])
                if abs(x[row, unit]) == 1:
                    start = self.rest[unit] if self.mirrors else self._start(unit)
                    self.measured[unit] = (z[row] - self._z_rest) / (x[row, unit] - start)
                    direct[row] = True
        return direct

    def _start(self, unit: np.intp) -> float:
        return float(self.rest[unit] if self.space.uncentred[unit] else self.space.centre[unit])

    def _resting(self, points: Array) -> Mask:
        return np.isclose(points, self.space.centre, rtol=0, atol=1e-6) & ~self.space.uncentred

    def _offsets(self, points: Array) -> Array:
        return np.where(self._resting(points), 0.0, points)

    def _mirror(self, points: Array) -> Array:
        return np.where(self._resting(points), points, -points)

    def _pair(self, points: Array) -> tuple[Units, ...]:
        """Match the k-th run of each point with the k-th run of its mirror."""
        waiting: dict[bytes, list[int]] = {}
        first, second = [], []
        for row, code in enumerate(np.rint(self._offsets(points) * 1e4).astype(np.int32)):
            partners = waiting.get((-code).tobytes()) if code.any() else None
            if partners:
                first.append(partners.pop(0))
                second.append(row)
            else:
                waiting.setdefault(code.tobytes(), []).append(row)
        lone = sorted(row for rows in waiting.values() for row in rows)
        return tuple(np.array(rows, dtype=np.intp) for rows in (first, second, lone))
