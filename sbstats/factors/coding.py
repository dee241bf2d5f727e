"""The map between coded points and natural units."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sbstats.exceptions import FactorError, InputError, name_some
from sbstats.factors.cell_checks import find_label
from sbstats.factors.columns import Columns, column_error
from sbstats.spreadsheets import cells


class Coding:
    """The factors as coded units, each running from -1 (``low``) to +1 (``high``).

    A *unit* is a factor that is not constant, or a whole ``group``. A *point* has a coded value
    for each unit. Its *values* have a float for each factor, in natural units, where 0, 1, ...
    stand for the levels of a categorical factor.

    Attributes
    ----------
    size : int
        The number of units.
    unit_of : ndarray of int
        The unit of each factor; -1 for a constant.
    leaders : ndarray of int
        The first factor of each unit.
    whole : ndarray of bool
        Whether each factor is an integer or categorical.
    """

    def __init__(self, columns: Columns) -> None:
        self.columns = columns
        varies = np.flatnonzero(columns.low != columns.high)
        key = varies
        if columns.group is not None:
            group = columns.group[varies]
            key = np.where(group == "", varies, -1 - pd.factorize(group)[0])
        units = pd.factorize(key)[0]
        self.unit_of = np.full(len(columns.names), -1)
        self.unit_of[varies] = units
        self.leaders = varies[np.unique(units, return_index=True)[1]]
        self.size = len(self.leaders)
        self._categorical = np.zeros(len(columns.names), dtype=bool)
        self._categorical[list(columns.labels)] = True
        self.whole = columns.integer | self._categorical
        self._has_whole = bool(self.whole.any())
        self._check_group_names()
        for response in columns.signs:
            self.signs(response)

    def _check_group_names(self) -> None:
        names, group = self.columns.names, self.columns.group
        if group is not None:
            for name in names[names.isin(group[self.leaders[self.counts > 1]]) & (names != group)]:
                raise FactorError(
                    f"{name!r} names both a group and a factor outside it. Rename one of them."
                )

    @cached_property
    def names(self) -> list[str]:
        """The name of each unit: its factor's, or its group's."""
        return [self.name(unit) for unit in range(self.size)]

    def name(self, unit: int) -> str:
        """The name of one unit."""
        leader = self.leaders[unit]
        if self.columns.group is not None and self.counts[unit] > 1:
            return str(self.columns.group[leader])
        return str(self.columns.names[leader])

    def members(self, units: Any) -> list[str]:
        """The names of the factors in the given units, in the factors' order."""
        return self.columns.names[np.isin(self.unit_of, units)].tolist()

    def units(self, names: Any) -> np.ndarray:
        """The units of factors, arrays or groups, in order, without repeats or constants."""
        names = [names] if isinstance(names, str) else list(names)
        if self.arrays:
            own = self.columns.names
            names = [e for n in names for e in (own[self.arrays[n]] if n in self.arrays else [n])]
        rows = self.columns.names.get_indexer(pd.Index(names))
        groups = self.columns.group
        for at in np.flatnonzero(rows < 0):
            if groups is not None and names[at] and names[at] in groups:
                in_group = groups == names[at]
                rows[at] = np.argmax(in_group * (2 + self.unit_of))
        if (rows < 0).any():
            unknown = [name for name, row in zip(names, rows, strict=True) if row < 0]
            raise FactorError(f"No factor is named {name_some(unknown)}. Check the spelling.")
        units = pd.unique(self.unit_of[rows])
        return units[units >= 0]

    @cached_property
    def arrays(self) -> dict[str, np.ndarray]:
        """The rows of the elements of each factor that is an array."""
        array = self.columns.array
        found = {} if array is None else pd.Series(array).groupby(array).indices
        return {str(name): np.asarray(rows) for name, rows in found.items() if name}

    @cached_property
    def counts(self) -> np.ndarray:
        """The number of factors in each unit."""
        return np.bincount(self.unit_of[self.unit_of >= 0], minlength=self.size)

    def _any_member(self, flags: np.ndarray) -> np.ndarray:
        found = np.zeros(self.size, dtype=bool)
        found[self.unit_of[flags & (self.unit_of >= 0)]] = True
        return found

    @cached_property
    def two_level(self) -> np.ndarray:
        """Whether each unit has no value between its bounds."""
        return self._any_member(self.whole & (np.abs(self.columns.high - self.columns.low) == 1))

    @cached_property
    def n_values(self) -> np.ndarray:
        """The number of distinct values of each unit; 0 if it is continuous."""
        steps = np.abs(self.columns.high - self.columns.low)[self.leaders]
        alone = self.whole[self.leaders] & (self.counts == 1)
        counts = np.where(alone, np.minimum(steps, 2**53) + 1, 0).astype(int)
        return np.where(self.two_level, 2, counts)

    @cached_property
    def unordered(self) -> np.ndarray:
        """Whether each unit has levels or labels, so that one value says nothing of the next."""
        return self._any_member(self._categorical)

    def level_names(self, unit: int) -> list[Any]:
        """The values of a discrete unit as the simulator gets them, from coded -1 to +1."""
        rows = np.flatnonzero((self.unit_of == unit) & self.whole).tolist()
        row = next((row for row in rows if row in self.columns.labels), self.leaders[unit])
        if row in self.columns.labels:
            return list(self.columns.labels[row])
        values = np.linspace(self.columns.low[row], self.columns.high[row], self.n_values[unit])
        return (np.round(values).astype(int) if self.whole[row] else values).tolist()

    @cached_property
    def given_nominal(self) -> np.ndarray:
        """The coded nominal value of each unit; NaN where the user gave none."""
        point, values = np.full(self.size, np.nan), self.columns.nominal
        if values is None:
            return point
        rows = np.flatnonzero(~np.isnan(values) & (self.unit_of >= 0))
        coded = self.coded(values)[rows]
        # A value that is the centre but for rounding is the centre, so that their runs are one.
        point[self.unit_of[rows]] = np.where((np.abs(coded) < 1e-12) & ~self.whole[rows], 0, coded)
        apart = np.abs(point[self.unit_of[rows]] - coded) > 1e-6
        apart |= self.two_level[self.unit_of[rows]] & (np.abs(coded) != 1)
        for row in rows[apart][:1]:
            raise column_error(
                "nominal",
                f"The factors of group {self.name(self.unit_of[row])!r} move together, and cannot "
                "all be at their nominal values at once. Put each at the same share of the way "
                "from low to high, or give a nominal value for one of them only.",
            )
        return point

    @cached_property
    def centre(self) -> np.ndarray:
        """The runnable point nearest to 0. A two-level unit is at ``high``."""
        return self.snap(np.zeros(self.size))

    @cached_property
    def uncentred(self) -> np.ndarray:
        """Whether each unit cannot be held within 1% of its range from the middle."""
        return self._any_member(np.abs(self.coded(self.latent_values(self.centre))) > 0.02)

    def signs(self, response: str | None = None) -> np.ndarray:
        """The direction of each unit's effect on a response: 1, -1, or 0 if unknown."""
        given = self.columns.signs
        signs = given.get(None, np.zeros(len(self.unit_of), dtype=np.int8))
        alike = [key for key in given if key and response and key.lower() == response.lower()]
        if alike:
            own = given[response if response in given else alike[0]]
            signs = np.where(own != 0, own, signs)
        up, down = self._any_member(signs > 0), self._any_member(signs < 0)
        if (up & down).any():
            raise FactorError(
                f"The factors of group {self.name(int(np.argmax(up & down)))!r} have different "
                "signs. A group goes from low to high as one, so give each member the sign of "
                "the joint effect, and swap low and high for a member that moves the other way."
            )
        return up.astype(np.int8) - down.astype(np.int8)

    def require_signs(
        self, responses: tuple[str, ...], method: str, exempt: np.ndarray | bool = False
    ) -> np.ndarray:
        """The signs, with a column per response, or an error that names the unknown ones.

        `exempt` flags the units that may do without a sign.
        """
        signs = np.column_stack([self.signs(response) for response in responses])
        for response, column in zip(responses, signs.T, strict=True):
            if len(lacking := np.flatnonzero((column == 0) & ~np.asarray(exempt))):
                unknown = self.members(lacking)
                on = f" on {response!r}" if len(responses) > 1 else ""
                raise FactorError(
                    f"{method} needs the sign of every effect{on}, and it is unknown for "
                    f"{name_some(unknown)}. Fill in the sign column with + or -, or use "
                    "AdaptiveScreening or screen(), which need no signs."
                )
        return signs

    def snap(self, points: np.ndarray) -> np.ndarray:
        """The points that really get run: integers rounded, two-level units at a bound."""
        points = np.clip(points, -1, 1)
        if not self._has_whole:
            return points
        points = np.where(self.two_level, np.where(points >= 0, 1.0, -1.0), points)
        if not (alone := self.n_values > 2).any():
            return points
        return np.where(alone, self.points(self.latent_values(points)), points)

    def snap_unit(self, coded: float, unit: int) -> float:
        """`snap` for one discrete unit."""
        if self.two_level[unit]:
            return 1.0 if coded >= 0 else -1.0
        units = np.array([unit])
        whole = np.floor(self.unit_values(np.array([coded]), units) + 0.5)
        return float(self.unit_coded(whole, units)[0])

    def unit_values(self, coded: np.ndarray, units: np.ndarray) -> np.ndarray:
        """The unrounded values of the first factors of some units, which are the last axis."""
        rows = self.leaders[units]
        share, log = (coded + 1) / 2, self.columns.log[rows]
        values = self._ends[0][rows] * (1 - share) + self._ends[1][rows] * share
        if log.any():
            values[..., log] = np.exp(values[..., log]) * np.sign(self.columns.low[rows[log]])
        return values

    def unit_coded(self, values: np.ndarray, units: np.ndarray) -> np.ndarray:
        """The inverse of `unit_values`. A value beyond a bound counts as that bound."""
        rows = self.leaders[units]
        low, high, log = self.columns.low[rows], self.columns.high[rows], self.columns.log[rows]
        straight = np.clip(values, np.minimum(low, high), np.maximum(low, high))
        if log.any():
            straight[..., log] = np.log(np.abs(straight[..., log]))
        first, last = self._ends[0][rows], self._ends[1][rows]
        return np.clip(((straight - first) - (last - straight)) / (last - first), -1, 1)

    @cached_property
    def _ends(self) -> tuple[np.ndarray, np.ndarray]:
        return self._straighten(self.columns.low), self._straighten(self.columns.high)

    def _straighten(self, values: np.ndarray) -> np.ndarray:
        """Values on the scale on which coding is linear."""
        log = self.columns.log
        if not log.any():
            return values
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(log, np.log(values * np.sign(self.columns.low)), values)

    def values(self, points: np.ndarray) -> np.ndarray:
        """The natural values of one point, or of each row of points."""
        return self.latent_values(points)

    def latent_values(self, points: np.ndarray) -> np.ndarray:
        """`values`, whether or not each factor applies."""
        low, high = self.columns.low, self.columns.high
        if self.size == 0:
            return np.broadcast_to(low, (*points.shape[:-1], len(low))).copy()
        coded = points if self.size == len(low) else points[..., self.unit_of]
        bounds = np.where(coded > 0, high, low)
        between = np.abs(coded) < 1
        if not between.any():
            return bounds
        share = (coded.astype(float) + 1) / 2
        values = self._ends[0] * (1 - share) + self._ends[1] * share
        log = self.columns.log
        values[..., log] = np.exp(values[..., log]) * np.sign(low[log])
        if self._has_whole:
            values = np.where(self.whole, np.floor(values + 0.5), values)
        if (nominal := self.columns.nominal) is not None:  # Exactly 3.0, not 3.0000000000000004.
            at_nominal = (coded == self.given_nominal[self.unit_of]) & ~np.isnan(nominal)
            values = np.where(at_nominal, nominal, values)
        values = np.clip(values, np.minimum(low, high), np.maximum(low, high))
        return np.where(between, values, bounds)

    def coded(self, values: np.ndarray) -> np.ndarray:
        """The coded value of each factor; 0 for a constant."""
        first, last = self._ends
        span = np.where(last == first, np.inf, last - first)
        straight = self._straighten(values)
        return ((straight - first) - (last - straight)) / span

    def points(self, values: np.ndarray) -> np.ndarray:
        """The points of natural values. A group takes the place of its first member."""
        return self.coded(values)[..., self.leaders]

    def typed(self, values: np.ndarray) -> np.ndarray:
        """Values as the simulator gets them: with ints and labels, if any factor has those."""
        if not self._has_whole:
            return values
        typed = values.astype(object)
        integer = self.columns.integer
        typed[..., integer] = values[..., integer].astype(np.int64).astype(object)
        for row, labels in self.columns.labels.items():
            typed[..., row] = np.array(labels, dtype=object)[values[..., row].astype(int)]
        return typed

    def series(self, point: np.ndarray) -> pd.Series:
        """One point as the simulator gets it. An array is one entry, a NumPy array."""
        values = self.typed(self.values(point))
        if not self.arrays:
            return pd.Series(values, index=self.columns.names, dtype=values.dtype, copy=False)
        entries = dict(zip(self.columns.owners, values.tolist(), strict=True))
        for name, rows in self.arrays.items():
            entries[name] = np.array(values[rows].tolist())
        return pd.Series(entries, dtype=object)

    def batch(self, points: np.ndarray) -> pd.DataFrame:
        """Points as a vectorized simulator gets them. An array is one column of NumPy arrays."""
        if not self.arrays:
            return self.decode(points)
        return pd.DataFrame([self.series(point).to_dict() for point in points])

    def frame(self, values: np.ndarray) -> pd.DataFrame:
        """Rows of values as a DataFrame, each column with its own type."""
        names = self.columns.names
        if not self._has_whole:
            return pd.DataFrame(values, columns=names, copy=False)
        integer = self.columns.integer
        labelled = {
            names[row]: np.array(labels, dtype=object)[values[:, row].astype(int)]
            for row, labels in self.columns.labels.items()
        }
        parts = [
            pd.DataFrame(values[:, ~self.whole], columns=names[~self.whole]),
            pd.DataFrame(values[:, integer].astype(np.int64), columns=names[integer]),
            pd.DataFrame(labelled, index=range(len(values))).infer_objects(),
        ]
        return pd.concat(parts, axis=1).reindex(columns=names)

    def decode(self, points: np.ndarray) -> pd.DataFrame:
        """Points as a DataFrame in natural units, with a column for every factor."""
        return self.frame(self.values(np.atleast_2d(points)))

    def encode(self, frame: pd.DataFrame) -> np.ndarray:
        """The points of a DataFrame in natural units. It needs each unit's first factor."""
        names = self.columns.names
        missing = names[self.leaders].difference(frame.columns, sort=False)
        if len(missing):
            raise InputError(f"The table has no column for {name_some(missing)}. Add them.")
        values = np.tile(self.columns.low, (len(frame), 1))
        for row in self.leaders.tolist():
            given = frame[names[row]]
            if row in self.columns.labels:
                values[:, row] = [self.label_value(row, cell) for cell in given]
            else:
                numbers = pd.to_numeric(given, errors="coerce")
                values[:, row] = numbers.to_numpy(float, na_value=np.nan)
        for at, row in np.argwhere(~np.isfinite(self.coded(values)))[:1]:
            raise InputError(
                f"Row {at + 1}, column {names[row]!r}: {frame[names[row]].iloc[at]!r} is not a "
                f"value of this factor. Give {self.describe_values(row)}."
            )
        return self.points(values)

    def label_value(self, row: int, cell: Any, decimal: cells.Decimal = ".") -> float:
        """The position among a categorical factor's levels of the one in a cell, else NaN."""
        return find_label(self.columns.labels[row], cell, decimal)

    def describe_values(self, row: int) -> str:
        """What the factor in `row` can be, for an error message."""
        if row in self.columns.labels:
            return " or ".join(map(repr, self.columns.labels[row]))
        return f"a number from {self.columns.low[row]:g} to {self.columns.high[row]:g}"
