"""Runs made earlier, and finding a point among them despite a spreadsheet's rounding."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from sbstats.exceptions import InputError
from sbstats.factors import Space
from sbstats.runs.tables.growth import Growth
from sbstats.runs.tables.output_columns import TRY_AGAIN, OutputColumns
from sbstats.runs.tables.parsing import RawRuns, match_headers, read_runs_sheet
from sbstats.spreadsheets.reading import FilePath

ROUNDING_LIMIT = 0.02
"""The most that rounding may move a value, in coded units: 1% of the factor's range.

A constant has no range, and may move by 1% of its value.
"""

_SAME_RESPONSE = 1e-6  # Relative. A copy with seven digits is still the same run.
_NEAR_MISS = 0.25
_ROWS_AT_ONCE = 256
_FIRST_COLUMNS = 16


class RunTable:
    """A table of runs as numbers.

    Attributes
    ----------
    values : ndarray
        The factors' values in each row. One that is a rounded bound or centre is made exact.
    numbers, seeds : ndarray
        The ``run`` and ``seed`` of each row; NaN where the table has none.
    output : OutputColumns
        What each run gave.
    growth : Growth
        The factors that were added or removed since the runs were made.
    """

    def __init__(self, raw: RawRuns, space: Space, guess: bool = True) -> None:
        self.space = space
        self._raw = raw
        found = match_headers(raw.headers, [*space.columns.names, "run", "seed"], raw.origin)
        self.output = OutputColumns(raw, raw.other_columns(set(found.values())))
        self.growth = Growth(raw, space, found, guess)
        self._given = raw.factor_values(space, found, self.growth.assumed())
        self._positions = found
        self.numbers, self.seeds = (
            self._whole_numbers(found.get(name)) for name in ("run", "seed")
        )
        self._levels = space.columns.low, space.columns.high, space.latent_values(space.centre)
        self.values = self._given.copy()
        for start in range(0, len(self), _ROWS_AT_ONCE):
            part = self.values[start : start + _ROWS_AT_ONCE]
            if not self._at_level(part).all():
                for level in self._levels:
                    part[:] = np.where(self._is_rounding(part, level), level, part)
        self._order = np.argsort(self.numbers, kind="stable")
        self._rows_by_digest: dict[bytes, list[int]] = {}
        for row in self._order.tolist():
            self._rows_by_digest.setdefault(_digest(self.values[row]), []).append(row)

    @classmethod
    def of(
        cls, runs: pd.DataFrame | FilePath | RunTable, space: Space, guess: bool = True
    ) -> RunTable:
        """Read a DataFrame or a file. `guess` lets an added factor do without a nominal value."""
        if isinstance(runs, RunTable):
            return runs
        if isinstance(runs, pd.DataFrame):
            return cls(RawRuns.from_frame(_with_arrays_spread(runs, space)), space, guess)
        if not isinstance(runs, str | os.PathLike):
            raise InputError(f"The runs are a {type(runs).__name__}. Give a DataFrame or a path.")
        return cls(RawRuns.from_sheet(read_runs_sheet(runs, space)), space, guess)

    def __len__(self) -> int:
        return len(self._given)

    def _whole_numbers(self, position: int | None) -> np.ndarray:
        if position is None:
            return np.full(len(self), np.nan)
        values = self._raw.numbers([position])[:, 0]
        return np.where((np.abs(values) < 2**53) & (values == np.round(values)), values, np.nan)

    def failures(self, responses: Sequence[str]) -> list[str]:
        """For each row, why its run failed for good; empty if it did not.

        A log may have several rows for one run, of which the last counts.
        """
        errors = self.output.failures(responses)
        for rows in self._rows_by_digest.values():
            last = {self.numbers[row]: row for row in sorted(rows) if errors[row]}
            for row in rows:
                if last.get(self.numbers[row], row) != row or errors[row].startswith(TRY_AGAIN):
                    errors[row] = ""
        return errors

    def keep_measured_values(self) -> None:
        """Read a column as it stands if it takes values between the levels of a design.

        Otherwise 0.5 is taken for a rounded bound of 0.503. That is right for a design that has
        been through a spreadsheet, and would bias a regression on measurements.
        """
        low, high, _ = self._levels
        measured = ~self._at_level(self.values).all(axis=0)
        inside = (self._given - low) * (self._given - high) <= 0
        np.copyto(self.values, self._given, where=measured & inside)

    def drop_repeats(
        self, done: np.ndarray, y: np.ndarray, seen: dict[object, np.ndarray]
    ) -> list[int]:
        """Clear `done` for a row that repeats a point with the same seed or run number.

        Returns the rows among those whose responses `y` differ from the ones `seen` first.
        """
        differing = []
        for digest, rows in self._rows_by_digest.items():
            for row in (row for row in rows if done[row]):
                # NaN equals nothing, so rows with neither are all kept.
                mark = (digest, "run", self.numbers[row])
                if not np.isnan(self.seeds[row]):
                    mark = (digest, "seed", self.seeds[row])
                done[row] = mark not in seen
                first = seen.setdefault(mark, y[row])
                differs = (np.abs(y[row] - first) > _SAME_RESPONSE * np.abs(first)).any()
                if differs and not done[row]:
                    differing.append(row)
        return differing

    def where(self, row: int) -> str:
        """The place of a row, as the user sees it."""
        return f"{self._raw.origin}, row {self._raw.row_numbers[row]}"

    def rows_at(self, values: np.ndarray) -> list[int]:
        """The rows that hold these values: exactly, and then rounded, each in order of ``run``."""
        if self._at_level(values).all():
            return self._rows_by_digest.get(_digest(values), [])
        # Blocks of growing width rule out most rows early, even if rows share most of their values.
        rows, coded = self._order, self.space.coded(values).astype(np.float32)
        start, width = 0, _FIRST_COLUMNS
        while start < len(values) and len(rows):
            part = slice(start, start + width)
            far = np.abs(self._given_coded[rows, part] - coded[part]) > 1.001 * ROUNDING_LIMIT
            rows, start, width = rows[~far.any(axis=1)], start + width, 2 * width
        rows = rows[self._is_rounding(self._given[rows], values).all(axis=1)]
        distance = np.abs(self._given_coded[rows] - coded).sum(axis=1)
        return rows[np.argsort(distance, kind="stable")].tolist()

    def twins(self, row: int) -> list[int]:
        """The rows that have the same values as this one, itself among them."""
        return self._rows_by_digest[_digest(self.values[row])]

    @cached_property
    def _given_coded(self) -> np.ndarray:
        with np.errstate(all="ignore"):
            return self.space.coded(self._given).astype(np.float32)

    def point(self, row: int) -> np.ndarray | None:
        """The coded point of a row; None if it is out of bounds, infeasible or splits a group."""
        point = self.space.points(self.values[row])
        if not np.isfinite(point).all():
            return None
        at_centre = (self.values[row] == self._levels[2])[self.space.leaders]
        point = self.space.snap(np.where(at_centre, self.space.centre, point))
        point = self.space.applied(self.space.mend(point))
        close = (
            np.abs(self.space.coded(self.space.values(point)) - self._coded(row)) <= ROUNDING_LIMIT
        )
        held = (self.space.unit_of >= 0) | (self.values[row] == self.space.columns.low)
        return point if (close & held).all() and self.space.feasible(point) else None

    def near_miss(self, rows: Sequence[int], wanted: Sequence[np.ndarray]) -> str | None:
        """Describe a row that was probably meant to be one of the wanted runs, if there is one."""
        for row in rows:
            for values in wanted:
                differs = ~self._is_rounding(self._given[row], values)
                close = np.abs(self._coded(row) - self.space.coded(values)) < _NEAR_MISS
                outside = ~(np.abs(self._coded(row)) <= 1 + ROUNDING_LIMIT)
                factor = int(np.argmax(differs))
                was_added = row < max(self.growth.added.values(), default=0)
                if differs.any() and (close | outside).all() and not was_added:
                    position = self._positions[self.space.columns.names[factor]]
                    return (
                        f"{self._raw.where(row, position)} holds {self._given[row, factor]:.15g} "
                        f"where the run needs {values[factor]:.15g}"
                    )
        return None

    def _coded(self, row: int) -> np.ndarray:
        return self.space.coded(self.values[row])

    def _at_level(self, values: np.ndarray) -> np.ndarray:
        low, high, centre = self._levels
        return (values == low) | (values == high) | (values == centre)

    def _is_rounding(self, given: np.ndarray, exact: np.ndarray) -> np.ndarray:
        """Whether each given value is the exact one, cut to fewer digits but not by much."""
        same = given == exact
        if same.all():
            return same
        with np.errstate(all="ignore"):
            small = np.abs(self.space.coded(given) - self.space.coded(exact)) <= ROUNDING_LIMIT
            at = np.nonzero(small & ~same & ~self.space.whole)
            value, truth = given[at], exact[at[-1]]
            gap = np.abs(value - truth)
            # The finest decimal place at which rounding could have opened this gap.
            place = 10.0 ** np.ceil(np.log10(2 * gap) - 1e-6)
            rounded = np.abs(value / place - np.round(value / place)) < 1e-6
        rounded |= gap <= 1e-7 * np.abs(truth)  # Single precision.
        varies = self.space.unit_of[at[-1]] >= 0
        same[at] = rounded & (varies | (gap <= ROUNDING_LIMIT / 2 * np.abs(truth)))
        return same


def _with_arrays_spread(frame: pd.DataFrame, space: Space) -> pd.DataFrame:
    """A table in which a factor's column of arrays has become a column for each element."""
    for name in frame.columns.intersection(list(space.arrays)):
        elements, at = space.columns.names[space.arrays[name]], list(frame).index(name)
        block = pd.DataFrame([dict(enumerate(np.ravel(c))) for c in frame.iloc[:, at]], frame.index)
        if len(frame) and block.shape[1] != len(elements):
            raise InputError(f"The column {name!r} needs {len(elements)} values in each cell.")
        block = block.reindex(columns=range(len(elements))).set_axis(elements, axis=1)
        rest = frame.drop(columns=[name, *elements], errors="ignore")
        if elements.isin(frame.columns).all():  # Rows from next_runs have these columns already.
            block = frame[elements].where(frame[elements].notna().to_numpy(), block.to_numpy())
        frame = pd.concat([block, rest], axis=1)
    return frame


def _digest(values: np.ndarray) -> bytes:
    return hashlib.blake2b((values + 0.0).tobytes(), digest_size=16).digest()
