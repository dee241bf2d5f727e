"""Nuisance factors: inputs whose values are drawn at random for each run."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from sbstats.designs.arrays import Points
from sbstats.exceptions import InputError
from sbstats.factors import Space

NuisanceLike: TypeAlias = Iterable[str] | Mapping[str, Any]
"""Names, or a frozen scipy distribution for each name, where None stands for the factor's own
distribution, or for two levels if it has none."""


class Nuisance:
    """The nuisance units of a space, and the distribution of those that have one."""

    def __init__(self, space: Space, given: NuisanceLike | None) -> None:
        if not isinstance(given, Mapping):
            names = [given] if isinstance(given, str) else given
            given = dict.fromkeys(() if names is None else names)
        self.space = space
        self.units = np.sort(space.units(list(given)))
        self.laws: dict[int, tuple[int, Any, float, float]] = {}
        for name, law in given.items():
            if law is not None:
                for unit in space.units(name).tolist():
                    self.laws[unit] = self._truncate(name, unit, law)

    def _truncate(self, name: str, unit: int, law: Any) -> tuple[int, Any, float, float]:
        """The factor's row, its distribution, and the probabilities at its bounds."""
        columns = self.space.columns
        row = int(self.space.leaders[unit])
        if name not in columns.names or row in columns.labels:
            raise InputError(
                f"{name!r} is a group or a categorical factor, so it cannot have a distribution. "
                "Give None, which draws its levels equally often."
            )
        row = int(np.flatnonzero(columns.names == name)[0])
        low, high = sorted((columns.low[row], columns.high[row]))
        try:
            first, last = map(float, law.cdf([np.nextafter(low, -np.inf), high]))
        except (AttributeError, TypeError):
            raise InputError(
                f"nuisance[{name!r}] is {law!r}. Give a frozen scipy distribution in the factor's "
                "units, such as scipy.stats.norm(5, 0.1), or None for two levels."
            ) from None
        if not last - first > 1e-6:
            raise InputError(
                f"The distribution of {name!r} has next to no probability from {low:g} to "
                f"{high:g}. Give it in the factor's natural units, or widen the bounds."
            )
        return row, law, first, last

    def redraw(self, points: Points, rng: np.random.Generator, also: ArrayLike = ()) -> Points:
        """Give stratified draws to the units that have a distribution or more than two levels.

        These are the nuisance units, and those in `also`. The others keep their values.
        """
        points, n = points.copy(), len(points)
        for unit, (row, law, first, last) in sorted(self.laws.items()):
            shares = (rng.permutation(n) + rng.random(n)) / n
            quantile = getattr(law, "ppf", None) or law.icdf
            values = np.tile(self.space.columns.low, (n, 1))
            values[:, row] = quantile(first + shares * (last - first))
            points[:, unit] = self.space.coded(values)[:, row]
        units = np.union1d(self.units, also).astype(int)
        has_own = self.space.shaped | (self.space.unordered & (self.space.n_values > 2))
        own = [unit for unit in units[has_own[units]].tolist() if unit not in self.laws]
        if own:
            shares = np.full(points.shape, 0.5)
            shares[:, own] = np.transpose([(rng.permutation(n) + rng.random(n)) / n for _ in own])
            points[:, own] = self.space.quantiles(shares)[:, own]
        return self.space.snap(points)
