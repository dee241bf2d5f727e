"""The orthonormal terms of each factor: a slope, a parabola and six waves."""

from __future__ import annotations

from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from sbstats.factors import Space

Array: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]
Index: TypeAlias = NDArray[np.intp]

TERMS = 8
_RANK = 6  # The place of the rank among the raw terms, after the constant and five others.
_GRID = (np.arange(512) + 0.5) / 512  # The probabilities at which terms are made orthonormal.


class Basis:
    """The terms of a `Space`, each with mean 0 and variance 1 under its factor's distribution.

    A *slot* holds the terms of one unit. A unit with three unordered levels or more has a slot for
    each level, with that level's indicator as its only term. An *input* is what gets a total
    effect: a unit, or a whole ``report_as`` set.

    Attributes
    ----------
    unit_of, input_of : ndarray of int
        The unit of each slot, and the input of each unit.
    has_term : ndarray of bool
        For each slot and term, whether the unit has enough values for it.
    joint : ndarray of bool
        Whether an input moves several slots at once, or depends on others, so that its terms'
        variances do not add up to its own.
    variance : ndarray
        For each input, the variance of the response that a total effect of 1 stands for.
    """

    def __init__(self, space: Space) -> None:
        self.space = space
        units = np.arange(space.size)
        labels = np.where(space.set_of < 0, -1 - units, space.set_of)
        _, first, inverse = np.unique(labels, return_index=True, return_inverse=True)
        self.leaders, self.input_of = np.unique(first[inverse], return_inverse=True)
        self.size = len(self.leaders)
        self.has_levels = space.unordered & (space.n_values > 2)
        self.unit_of = np.repeat(units, np.where(self.has_levels, space.n_values, 1))
        self._level = np.arange(len(self.unit_of)) - np.searchsorted(self.unit_of, self.unit_of)

        grid = space.quantiles(np.broadcast_to(_GRID[:, None], (len(_GRID), space.size)))
        if space.tied.any():
            self.allowed = space.draw(len(_GRID), np.random.default_rng(0))
            grid = np.where(space.tied, np.sort(self.allowed, axis=0), grid)
        uneven = (space.shaped | space.tied) & (space.n_values == 0)
        self._quantiles = {unit: np.sort(grid[:, unit]) for unit in np.flatnonzero(uneven).tolist()}
        self._kind, self._transforms = self._orthonormalise(grid)
        self.has_term = np.abs(self._transforms).max(axis=2)[self._kind] > 0

        variance = np.where(uneven | (space.n_values > 0), grid.var(axis=0) / 4, 1 / 12)
        levels = space.n_values[self.has_levels]
        variance[self.has_levels] = (levels - 1) / levels / 2
        members = np.bincount(self.input_of)
        self.unit_variance = np.maximum(variance, 1e-12)
        self.variance = self.by_input(self.unit_variance) / members
        dependent = self.has_levels | space.tied | space.conditional
        self.joint = (members > 1) | (self.by_input(dependent) > 0)

    def _orthonormalise(self, grid: Array) -> tuple[Index, Array]:
        """The matrices that turn raw terms into orthonormal ones, and which each slot uses."""
        kinds: dict[tuple[bytes, int], int] = {}
        kind = np.empty(len(self.unit_of), dtype=np.intp)
        transforms = []
        for slot, unit in enumerate(self.unit_of.tolist()):
            key = grid[:, unit].tobytes(), int(self._level[slot] + 1) * int(self.has_levels[unit])
            if key not in kinds:
                kinds[key] = len(kinds)
                transforms.append(_gram_schmidt(self._raw(grid, np.array([slot]))[0]))
            kind[slot] = kinds[key]
        return kind, np.array(transforms).reshape(-1, TERMS, TERMS + 2)

    def _raw(self, points: Array, slots: Index) -> Array:
        """The constant, the coded value, and functions of its rank, by slot, term and point."""
        units = self.unit_of[slots]
        raw = np.empty((len(slots), TERMS + 2, len(points)))
        raw[:, 0], raw[:, 1] = 1, points[:, units].T
        for at in np.flatnonzero(self.has_levels[units]):
            level = (raw[at, 1] + 1) / 2 * (self.space.n_values[units[at]] - 1)
            raw[at, 1] = np.rint(level) == self._level[slots[at]]
        raw[:, 2] = raw[:, 1]
        for at in np.flatnonzero(np.isin(units, list(self._quantiles))):
            raw[at, 2] = np.interp(raw[at, 1], self._quantiles[units[at]], 2 * _GRID - 1)
        raw[:, 3] = raw[:, 2] ** 2
        twice = 2 * np.cos(np.pi / 2 * (raw[:, 2] + 1))
        before, wave = twice / 2, twice**2 / 2 - 1
        for term in range(4, TERMS + 2):  # cos(k pi rank) from k = 3 on, by Chebyshev's recurrence
            before, wave = wave, twice * wave - before
            raw[:, term] = wave
        # What the rank adds to a bell-shaped value is large in the tails, where a product of such
        # terms would swamp the variance. So it comes after the terms that interact.
        raw[:, 2 : _RANK + 1] = np.roll(raw[:, 2 : _RANK + 1], -1, axis=1)
        return raw

    def terms(self, points: Array, slots: Index | None = None, applied: bool = True) -> Array:
        """The terms at some points, in an array by slot, term and point.

        With `applied`, a unit that does not apply at a point has its nominal value there.
        """
        points = self.space.applied(points) if applied else points
        slots = self.slots if slots is None else slots
        return self._transforms[self._kind[slots]] @ self._raw(points, slots)

    def slopes(self, points: Array, slots: Index) -> Array:
        """The first term alone, by slot and point."""
        if self.has_levels[self.unit_of[slots]].any():
            return self.terms(points, slots)[:, 0]
        first = self._transforms[self._kind[slots], 0]
        return first[:, :1] + first[:, 1:2] * self.space.applied(points)[:, self.unit_of[slots]].T

    @cached_property
    def slots(self) -> Index:
        """The number of every slot."""
        return np.arange(len(self.unit_of))

    def units(self, one: int) -> Index:
        """The units of an input."""
        return np.flatnonzero(self.input_of == one)

    def by_input(self, by_unit: np.ndarray) -> Array:
        """Add up the units of each input."""
        return np.bincount(self.input_of, by_unit, self.size).astype(float)

    def total(self, by_slot: Array) -> Array:
        """Add up the slots of each input, along the last axis."""
        if len(self.unit_of) == self.size:
            return by_slot.copy()
        owner = self.input_of[self.unit_of]
        order = np.argsort(owner, kind="stable")
        starts = np.searchsorted(owner[order], np.arange(self.size))
        return np.add.reduceat(by_slot[..., order], starts, axis=-1)


def _gram_schmidt(raw: Array) -> Array:
    """The rows that make `TERMS` orthonormal terms of the raw ones. Those left over are zero."""
    rows = np.eye(len(raw))[:1]
    for row in np.eye(len(raw))[1:]:
        for _ in range(2):  # A second pass removes the rounding error of the first.
            row = row - (rows @ raw @ (row @ raw)) @ rows / raw.shape[1]
        if (size := np.sqrt(np.mean((row @ raw) ** 2))) > 1e-3 or (len(rows) == 1 and size > 1e-9):
            rows = np.vstack([rows, row / size])
    return np.vstack([rows[1:], np.zeros((TERMS, len(raw)))])[:TERMS]
