"""The factors of a secondary model, within the space of all the simulator's factors."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sbstats.designs.grid import Array, Grid
from sbstats.designs.polynomial import Levels
from sbstats.factors import Space


class Domain:
    """Points with a column for each of `units`, which make up the space `own`.

    The other units of `space` are as in `rest`.
    """

    def __init__(self, space: Space, units: Any, rest: Array) -> None:
        self.space, self.units, self.rest = space, np.sort(units), rest
        self.names = [space.name(unit) for unit in self.units]
        self.members = space.members(self.units)
        self.own = Space(space.columns.take(np.flatnonzero(np.isin(space.unit_of, self.units))))
        self.two_level = self.own.two_level

    @cached_property
    def levels(self) -> Levels:
        """The names of the levels of each factor that has more than two, by its position."""
        many = np.flatnonzero(self.own.unordered & (self.own.n_values > 2))
        return {unit: self.own.level_names(unit) for unit in many.tolist()}

    def whole(self, points: Array) -> Array:
        """The points with a column for every unit of the space."""
        full = np.tile(self.rest, (len(points), 1))
        full[:, self.units] = points
        return full

    def snap(self, points: Array) -> Array:
        """The nearest points that can be run."""
        return self.own.snap(points)

    def grid(self, n_levels: int) -> Grid:
        """Equally spaced values of each factor, as far as it has them, or all of its levels."""
        line = np.linspace(-1, 1, n_levels).round(12)
        values = list(self.snap(np.tile(line[:, None], len(self.units))).T)
        for unit, names in self.levels.items():
            every = np.linspace(-1, 1, len(names))
            values[unit] = self.snap(np.tile(every[:, None], len(self.units)))[:, unit]
        return Grid(values)

    def _columns(self, points: Array) -> dict[str, Any]:
        """The model's factors in natural units, as patsy takes them."""
        labels = self.own.columns.labels
        values = zip(self.members, self.own.values(points).T, strict=True)
        return {
            name: pd.Categorical.from_codes(v.astype(int), labels[row]) if row in labels else v
            for row, (name, v) in enumerate(values)
        }

    def natural(self, points: Array) -> pd.DataFrame:
        """The model's factors in natural units."""
        return pd.DataFrame({name: np.asarray(v) for name, v in self._columns(points).items()})
