"""The columns of a table of runs that say what each run gave: numbers, curves or a failure."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from sbstats.exceptions import InputError, name_some
from sbstats.factors.columns import DEFAULT_RESPONSE
from sbstats.runs.curves import (
    Curve,
    Output,
    curves_among,
    describe_shape,
    entries_of,
    has_response,
    same_entries,
)
from sbstats.runs.sources.failure_values import is_code
from sbstats.runs.sources.observed import MISFIT, Observed
from sbstats.runs.sources.return_values import LAST_ROW
from sbstats.runs.tables.parsing import ERROR_COLUMN, RawRuns, match_headers
from sbstats.spreadsheets import cells

TRY_AGAIN = "To be tried again: "
"""Starts the error of a run that is not to be skipped, since the fault was not in its inputs."""

_FAILURE_WORDS = frozenset({"failed", "fail", "failure", "error", "crash", "crashed"})


@dataclass(frozen=True)
class Reading:
    """How a run's outputs become its responses.

    Attributes
    ----------
    codes : tuple of float
        The values that stand for failure.
    takes_gaps : bool
        Whether a run that lacks some responses counts for the others.
    observed : Observed or None
        The data from which the misfit is computed. A recorded misfit may be to other data, and is
        never used.
    """

    codes: tuple[float, ...] = ()
    takes_gaps: bool = False
    observed: Observed | None = None


class OutputColumns:
    """The columns of a table that are neither factors nor bookkeeping.

    Attributes
    ----------
    errors : list of str
        The text in each row's error column, which is empty for most.
    """

    def __init__(
        self, raw: RawRuns, positions: dict[str, int], reading: Reading | None = None
    ) -> None:
        self._raw, self._positions, self._reading = raw, positions, reading or Reading()
        self._at = list(positions.values())
        self._column_of = {name: column for column, name in enumerate(positions)}
        self._error_at = match_headers(raw.headers, [ERROR_COLUMN], raw.origin).get(ERROR_COLUMN)
        column = [""] * len(raw.block) if self._error_at is None else raw.block[:, self._error_at]
        self.errors = [
            "" if cells.is_missing(c) else cells.unprotect(cells.text(c)) for c in column
        ]
        self._no_error = np.array([not error for error in self.errors], dtype=bool)

    def read_as(self, reading: Reading) -> OutputColumns:
        """The same columns, read in this way."""
        if reading == self._reading:
            return self
        return OutputColumns(self._raw, self._positions, reading)

    @cached_property
    def _as_written(self) -> np.ndarray:
        """The cells as numbers: NaN for an empty one, infinity for text."""
        return self._raw.numbers(self._at)

    @cached_property
    def _says_failed(self) -> np.ndarray:
        """Whether each cell holds a word or a code for failure."""
        failed = is_code(self._as_written, self._reading.codes)
        for row, column in np.argwhere(np.isinf(self._as_written)):
            cell = self._raw.block[row, self._at[column]]
            failed[row, column] |= cells.fold(cell) in _FAILURE_WORDS
        return failed

    @cached_property
    def _block(self) -> np.ndarray:
        return np.where(self._says_failed, np.nan, self._as_written)

    @cached_property
    def _filled(self) -> np.ndarray:
        """Whether each column has a number in a row without an error."""
        return np.isfinite(self._block[self._no_error]).any(axis=0)

    @cached_property
    def _curves(self) -> dict[str, tuple[pd.Index, list[str]]]:
        return curves_among(name for name, at in self._column_of.items() if self._filled[at])

    @cached_property
    def numbers(self) -> dict[str, np.ndarray]:
        """The columns outside the curves in which most filled cells are numbers."""
        block = self._block
        mostly_numbers = np.isfinite(block).sum(axis=0) > np.isinf(block).sum(axis=0)
        entries = {header for _, headers in self._curves.values() for header in headers}
        return {
            name: block[:, at]
            for name, at in self._column_of.items()
            if mostly_numbers[at] and name not in entries
        }

    @property
    def names(self) -> tuple[str, ...]:
        """The numbers and the curves that could be responses."""
        return tuple(name for name in {**self.numbers, **self._curves} if name != LAST_ROW)

    @cached_property
    def observed_curve(self) -> dict[str, pd.Index]:
        """The index of the curve that was observed, by its name, if the table has that curve."""
        observed = self._reading.observed
        name = observed and observed.choose(self._curves)
        return {name: self._curves[name][0]} if name else {}

    def outputs_in(self, row: int) -> dict[str, Output]:
        """A row's finite numbers, and its observed curve."""
        found: dict[str, Output] = {
            name: float(column[row])
            for name, column in self.numbers.items()
            if np.isfinite(column[row])
        }
        for name, index in self.observed_curve.items():
            found[name] = Curve(self._observed_block[row], index)
        return found

    @cached_property
    def _observed_block(self) -> np.ndarray:
        return self.responses(list(self.observed_curve), self.observed_curve)

    def likely_responses(self) -> tuple[str, ...]:
        """The responses when the user names none: ``y``, or else every column of numbers.

        A program may leave the ``y`` of `next_runs` empty and put its own columns beside it. Any
        other empty ``y`` is waiting to be filled in.
        """
        if DEFAULT_RESPONSE in self._curves:
            return (DEFAULT_RESPONSE,)
        for name, at in self._column_of.items():
            if cells.fold(name) == DEFAULT_RESPONSE:
                empty = np.isnan(self._block[:, at]).all()
                varied = any(np.ptp(y[np.isfinite(y)]) for y in self.numbers.values())
                if not empty or not (self._curves or (varied and not self._raw.from_file)):
                    return (DEFAULT_RESPONSE,)
        return self.names

    def simulated_responses(self) -> tuple[str, ...]:
        """The columns that a simulator probably returned, judged by the runs that did not fail.

        In a log they stand before the error, and a user's own columns after it.
        """
        if self._error_at is None:
            return self.names
        position = {
            name: self._positions[headers[0]] for name, (_, headers) in self._curves.items()
        }
        position |= {
            n: self._positions[n] for n in self.numbers if self._filled[self._column_of[n]]
        }
        names = sorted(position.keys() - {LAST_ROW}, key=position.__getitem__)
        return tuple([name for name in names if position[name] < self._error_at] or names)

    def shapes(self, names: Sequence[str]) -> dict[str, pd.Index | None]:
        """For each of these responses that some run gave, its index, or None for a number."""
        return {
            name: index
            for name, (index, columns) in self._locate(names).items()
            if self._filled[columns[0]]
        }

    def headers(self, name: str, index: pd.Index) -> list[str] | None:
        """The table's own headers for this curve, if it has the curve with these entries."""
        known, columns = self._locate([name]).get(name, (None, []))
        names = list(self._positions)
        return [names[column] for column in columns] if same_entries(known, index) else None

    def _locate(self, names: Sequence[str]) -> dict[str, tuple[pd.Index | None, list[int]]]:
        """The index and the columns of each of these responses that the table has."""
        origin, curves = self._raw.origin, list(self._curves.values())
        names = [name for name in names if not self._is_misfit(name)]
        found: dict[str, tuple[pd.Index | None, list[int]]] = {}
        for name, at in match_headers(list(self._curves), names, origin).items():
            found[name] = curves[at][0], [self._column_of[header] for header in curves[at][1]]
        rest = [name for name in names if name not in found]
        for name, at in match_headers(list(self._positions), rest, origin).items():
            found[name] = None, [at]
        return found

    def _is_misfit(self, name: str) -> bool:
        return name == MISFIT and self._reading.observed is not None

    def responses(self, names: Sequence[str], curve_index: Mapping[str, pd.Index]) -> np.ndarray:
        """A column for each entry of the responses, with NaN where a run is not finished."""
        entries, found = entries_of(names, curve_index), self._locate(names)
        values = np.full((len(self._block), entries[-1].stop), np.nan)
        for name, part in zip(names, entries, strict=True):
            index, columns = found.get(name, (None, []))
            if name == MISFIT and (observed := self._reading.observed):
                for index in self.observed_curve.values():
                    values[:, part.start] = observed.misfit(self._observed_block, index)
            elif columns and same_entries(index, curve_index.get(name)):
                values[:, part] = self._block[:, columns]
                for row, at in np.argwhere(np.isinf(values[:, part]))[:1]:
                    self._refuse(
                        row,
                        columns[at],
                        "is not a finite number. Give the response, leave the cell empty to have "
                        "the run asked for again, or write 'failed' if the run cannot be made",
                    )
            elif columns and self._filled[columns[0]]:
                raise InputError(
                    f"{self._raw.origin} has {describe_shape(index)} for {name!r}, but other runs "
                    f"have {describe_shape(curve_index.get(name))}. A response must have the same "
                    "length and index in every run. Leave out one of the tables."
                )
        return values

    def may_have_gaps(self, names: Sequence[str]) -> bool:
        """Whether an empty cell beside other responses is undefined, and not still to be made.

        A column without any value waits to be filled in, unless it is a log's.
        """
        names = [name for name in names if not (self._is_misfit(name) and self.observed_curve)]
        known = self.shapes(names) if self._error_at is None else self._locate(names)
        return self._reading.takes_gaps and len(known) == len(names)

    def written(self, name: str) -> np.ndarray:
        """The cells of a response as the table has them, with a column for each entry."""
        columns = self._locate([name]).get(name, (None, []))[1]
        return self._raw.block[:, [self._at[column] for column in columns]]

    def check(self, names: Sequence[str]) -> None:
        """Refuse a table, given as the source, that lacks a response or a part of a curve."""
        found = self._locate(names)
        missing = [name for name in names if name not in found and not self._is_misfit(name)]
        if (observed := self._reading.observed) and self.names and not self.observed_curve:
            raise InputError(f"{self._raw.origin}: {observed.unclear(self._curves)}")
        if missing and len(self._block):
            others = [*self._curves, *self._positions]
            raise InputError(
                f"{self._raw.origin} has no column for the response {name_some(missing)}. Add "
                "it, or choose with response="
                + (f" among {name_some(others)}." if others else "<column>.")
            )
        self.responses(names, {n: index for n, (index, _) in found.items() if index is not None})
        unmarked = np.array([not error for error in self.failures(names)], dtype=bool)
        for name, (_, columns) in found.items():
            empty = np.isnan(self._block[:, columns])
            for row in np.flatnonzero(unmarked & empty.any(axis=1) & ~empty.all(axis=1))[:1]:
                where = self._raw.where(row, self._at[columns[np.argmax(empty[row])]])
                raise InputError(
                    f"{where} is empty, so {name!r} has {np.sum(~empty[row]):,} of its "
                    f"{len(columns):,} entries there. A curve must have the same length in every "
                    "run. Complete it, or write 'failed' in the cell."
                )

    def failures(self, names: Sequence[str]) -> list[str]:
        """For each row, why it failed: its error, or the word in a response's cell; else empty."""
        errors = list(self.errors)
        for row, column in self._failure_words(names):
            word = cells.text(self._raw.block[row, self._at[column]])
            errors[row] = errors[row] or f"it is marked {word!r}"
        return errors

    def refuse_failures(self, names: Sequence[str]) -> None:
        """Refuse a response's cell that says that the run failed."""
        marked = self._failure_words(names)
        if marked and self.may_have_gaps(names):
            curves = {n: index for n, index in self.shapes(names).items() if index is not None}
            counts = has_response(self.responses(names, curves), entries_of(names, curves))
            marked = [(row, column) for row, column in marked if not counts[row].any()]
        for row, column in marked[:1]:
            self._refuse(
                row,
                column,
                "marks a failed run. Pass on_failure='skip' to go on without this run, or leave "
                "the cell empty to have it asked for again",
            )

    def _failure_words(self, names: Sequence[str]) -> list[tuple[int, int]]:
        names = [*names, *self.observed_curve]
        wanted = set(match_headers(list(self._positions), names, self._raw.origin).values())
        wanted.update(at for _, columns in self._locate(names).values() for at in columns)
        return [(row, at) for row, at in np.argwhere(self._says_failed).tolist() if at in wanted]

    def _refuse(self, row: int, column: int, problem: str) -> None:
        position = self._at[column]
        cell = cells.text(self._raw.block[row, position])
        raise InputError(f"{self._raw.where(row, position)}: {cell!r} {problem}.")
