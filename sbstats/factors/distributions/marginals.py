"""Each unit's own distribution, as a map between probabilities and coded values."""

from __future__ import annotations

from typing import Any

import numpy as np

from sbstats.factors.coding import Coding
from sbstats.factors.distributions.distribution import Distribution, Families


class UnitDistributions:
    """The units' distributions, cut at their bounds. Constraints play no part here.

    Each method takes an array whose last axis has an entry for each of `units`. Probabilities
    count from ``low``, even where ``low`` exceeds ``high``.
    """

    def __init__(self, coding: Coding) -> None:
        columns, leaders = coding.columns, coding.leaders
        self._coding = coding
        self._n_values = coding.n_values
        self._whole = columns.integer[leaders] & (self._n_values > 0)
        self._falls = (columns.low > columns.high)[leaders]
        low, high = columns.low[leaders], columns.high[leaders]
        # A whole number stands for the half-step on each side of it.
        edges = np.sort([low, high], axis=0) + np.outer([-0.5, 0.5], self._whole)
        laws: dict[Any, Distribution] = {
            unit: Distribution("loguniform", (*edges[:, unit].tolist(), 0.0, 1.0))
            for unit in np.flatnonzero(columns.log[leaders] & (self._n_values > 2) & (low > 0))
        }
        laws |= {coding.unit_of[row]: law for row, law in columns.distributions.items()}
        laws.pop(-1, None)
        self._families = Families(laws, coding.size)
        self.shaped = self._families.family_of >= 0
        self._edges = np.zeros((2, coding.size))
        units = np.flatnonzero(self.shaped)
        self._edges[:, units] = self._families.evaluate("cdf", edges[:, units], units)

    def quantiles(self, u: np.ndarray, units: np.ndarray) -> np.ndarray:
        """The coded values that have the probabilities `u` below them."""
        coded = 2 * u - 1
        n = self._n_values[units]
        if n.any():
            steps = np.minimum(np.floor(u * n), n - 1)
            coded = np.where(n > 0, 2 * steps / np.maximum(n - 1, 1) - 1, coded)
        shaped = self.shaped[units]
        if shaped.any():
            units, u = units[shaped], u[..., shaped]
            first, last = self._edges[:, units]
            shares = first + np.where(self._falls[units], 1 - u, u) * (last - first)
            values = self._families.evaluate("ppf", shares, units)
            values = np.where(self._whole[units], np.floor(values + 0.5), values)
            inside = self._coding.unit_coded(values, units)
            coded[..., shaped] = np.where((u > 0) & (u < 1), inside, 2 * u - 1)
        return coded

    def bracket(self, coded: np.ndarray, units: np.ndarray) -> np.ndarray:
        """The probabilities before and up to coded values; they differ only for discrete ones."""
        both = np.array([coded + 1, coded + 1], dtype=float) / 2
        n = self._n_values[units]
        if n.any():
            steps = np.round(both[0] * (n - 1))
            both = np.where(n > 0, np.array([steps, steps + 1]) / np.maximum(n, 1), both)
        shaped = self.shaped[units]
        if shaped.any():
            units = units[shaped]
            values, whole = self._coding.unit_values(coded[..., shaped], units), self._whole[units]
            values = np.where(whole, np.floor(values + 0.5), values)
            first, last = self._edges[:, units]
            edges = np.array([values - whole / 2, values + whole / 2])
            shares = (self._families.evaluate("cdf", edges, units) - first) / (last - first)
            both[..., shaped] = np.where(self._falls[units], 1 - shares[::-1], shares)
        return np.clip(both, 0, 1)

    def between(self, u: np.ndarray, unit: int, first: np.ndarray, last: np.ndarray) -> np.ndarray:
        """The quantiles of one unit's distribution, cut to the coded ranges `first` to `last`."""
        if not (self.shaped[unit] or self._n_values[unit]):
            return first * (1 - u) + last * u
        units = np.array([unit])
        ends = self.bracket(np.array([first, last])[..., None], units)[..., 0]
        shares = ends[0, 0] * (1 - u) + ends[1, 1] * u
        inside = np.clip(self.quantiles(shares[..., None], units)[..., 0], first, last)
        return np.where(u <= 0, first, np.where(u >= 1, last, inside))
