"""The rows of a fit's tables and log: which are finished, which failed, and the runs they hold."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from sbstats.exceptions import AssumptionWarning
from sbstats.runs.curves import Curve, Output, entries_of, has_response, values_of
from sbstats.runs.diagnostics.digits import step_of
from sbstats.runs.record import Run
from sbstats.runs.tables.output_columns import TRY_AGAIN
from sbstats.runs.tables.table import ROUNDING_LIMIT, RunTable

Place: TypeAlias = tuple[int, int]
"""A table and a row in it."""

# The runner's own complaint about some output. It says nothing against the run's other outputs.
_ABOUT_AN_OUTPUT = "it returned "


class RecordedRows:
    """The rows of some tables, read for one choice of responses.

    A row is *good* if it has every response, or any if the method takes gaps. It is *failed* if
    failures are skipped and it has an error, or a word or code for failure. Any other row is a run
    that is still to be made.
    """

    def __init__(
        self,
        tables: Sequence[RunTable],
        responses: tuple[str, ...],
        curve_index: Mapping[str, pd.Index],
        skips_failures: bool,
    ) -> None:
        self._tables, self._responses, self._curve_index = tables, responses, curve_index
        self._entries = entries_of(responses, curve_index)
        self._y = [table.output.responses(responses, curve_index) for table in tables]
        self._errors = [table.failures(responses) for table in tables]
        self._good, self._failed = list[np.ndarray](), list[np.ndarray]()
        self.warnings: list[Warning] = []
        for table, y, errors in zip(tables, self._y, self._errors, strict=True):
            has = has_response(y, self._entries)
            least = 1 if table.output.may_have_gaps(responses) else len(responses)
            good = has.sum(axis=1) >= least
            for at, part in enumerate(self._entries):
                y[~has[:, at], part] = np.nan  # A part of a curve is not that curve.
            for row in np.flatnonzero(good).tolist():
                error = table.output.errors[row]
                if error.startswith(TRY_AGAIN + _ABOUT_AN_OUTPUT):
                    good[row] = False  # A curve that was too long fills every column too.
                elif error and not error.startswith(_ABOUT_AN_OUTPUT):
                    good[row] = not skips_failures
                    self.warnings = [] if skips_failures else [_used_despite(error)]
            self._good.append(good)
            self._failed.append(~good & np.array([*map(bool, errors)], dtype=bool) & skips_failures)
        # Of the rows of a run that was made again, a whole one counts before one with gaps, and
        # that before a failed one.
        whole = [
            good & ~np.isnan(y).any(axis=1) for good, y in zip(self._good, self._y, strict=True)
        ]
        gapped = [good & ~full for good, full in zip(self._good, whole, strict=True)]
        seen: dict[object, np.ndarray] = {}
        differing = [
            table.where(row)
            for flags in (whole, gapped, self._failed)
            for table, of_table, y in zip(tables, flags, self._y, strict=True)
            for row in table.drop_repeats(of_table, y, seen)
        ]
        self._good = list(map(np.logical_or, whole, gapped))
        self.warnings += [_listed_twice(differing)] if differing else []

    def places(self, failed: bool) -> list[Place]:
        """The good rows, or the failed ones."""
        return [
            (table, row)
            for table, flags in enumerate(self._failed if failed else self._good)
            for row in np.flatnonzero(flags).tolist()
        ]

    def ended(self) -> list[Place]:
        """The good rows and the failed ones, in the order of the tables."""
        return sorted([*self.places(False), *self.places(True)])

    def copied_to_log(self) -> set[Place]:
        """The rows of the other tables that have a copy in the first, which is the log.

        A copy has the same seed, responses and point, but may have another run number. Each stands
        for one row, so that a table's own replications stay apart.
        """
        in_log: defaultdict[object, list[np.ndarray]] = defaultdict(list)
        copied = set()
        for place in self.ended() if len(self._tables) > 1 else ():
            table, run = self._tables[place[0]], self.run(place, b"")
            outputs = [values_of(run.outputs[n]) for n in self._responses if n in run.outputs]
            alike = in_log[run.seed, *(f"{y:.12g}" for y in np.hstack([[], *outputs]))]
            point = table.space.coded(table.values[place[1]])
            if place[0] == 0:
                alike.append(point)
                continue
            for at, logged in enumerate(alike):
                if np.abs(point - logged).max() <= ROUNDING_LIMIT:
                    copied.add(place)
                    del alike[at]
                    break
        return copied

    def seeds_at(self, values: np.ndarray, done: bool) -> dict[Place, float]:
        """The seed of each row at these values, best match first: good or failed, or else not."""
        places = [
            (at, row)
            for at, table in enumerate(self._tables)
            for row in table.rows_at(values)
            if (self._good[at][row] or self._failed[at][row]) == done
        ]
        numbers = [table.numbers for table in self._tables]
        # Run numbers say which replication failed. Without them, a good row goes first.
        places.sort(key=lambda p: self._failed[p[0]][p[1]] and np.isnan(numbers[p[0]][p[1]]))
        return {(at, row): self._tables[at].seeds[row] for at, row in places}

    def run(self, place: Place, packed: bytes) -> Run:
        """The run in a row, with the negative of its number."""
        at, row = place
        table = self._tables[at]
        seed = None if np.isnan(table.seeds[row]) else int(table.seeds[row])
        number = -int(table.numbers[row]) if table.numbers[row] > 0 else 0
        if self._failed[at][row]:
            return Run(packed, seed, number, error=self._errors[at][row])
        y, outputs = self._y[at][row], dict[str, Output]()
        for name, part in zip(self._responses, self._entries, strict=True):
            index = self._curve_index.get(name)
            outputs[name] = float(y[part.start]) if index is None else Curve(y[part], index)
        named = {name.lower() for name in outputs}
        outputs |= {n: y for n, y in table.output.outputs_in(row).items() if n.lower() not in named}
        return Run(packed, seed, number, outputs)

    def is_repeatable(self, place: Place) -> bool:
        """Whether the good rows with this row's inputs have its responses too."""
        at, row = place
        table, y = self._tables[at], self._y[at]
        if not self._good[at][row]:
            return True
        rows = [other for other in table.twins(row) if self._good[at][other]]
        return len(rows) < 2 or np.allclose(y[rows], y[row], rtol=1e-6, atol=0, equal_nan=True)

    def count_failed(self) -> int:
        """The number of runs with an error, at points that have no good run in their table."""
        return sum(
            not good[table.twins(row)].any()
            for table, good, errors in zip(self._tables, self._good, self._errors, strict=True)
            for row, error in enumerate(errors)
            if error
        )

    def vary(self) -> bool:
        """Whether the good rows of some table differ in a response."""
        tables = (y[good] for y, good in zip(self._y, self._good, strict=True))
        return any(len(y) and (np.fmax.reduce(y) > np.fmin.reduce(y)).any() for y in tables)

    def steps(self, relative: bool) -> dict[str, float]:
        """The last digit's value in each response that a table has rounded; see `digits`."""
        found: dict[str, float] = {}
        for table, y, good in zip(self._tables, self._y, self._good, strict=True):
            for name, part in zip(self._responses, self._entries, strict=True):
                values = y[good, part].ravel()
                if len(values) and (
                    step := step_of(table.output.written(name)[good].ravel(), values)
                ):
                    size = np.nanmax(np.abs(values)) if relative else 1
                    found[name] = max(found.get(name, 0), step / size)
        return found


def _used_despite(error: str) -> Warning:
    return AssumptionWarning(
        f"A recorded run has both a response and the error {error!r}. Its response was taken as "
        "right. If the run failed, pass on_failure='skip' or clear the response; if it did not, "
        "clear the error."
    )


def _listed_twice(places: list[str]) -> Warning:
    more = f" The same holds for {len(places) - 1:,} more." if len(places) > 1 else ""
    return AssumptionWarning(
        f"Some recorded runs have the same inputs and different responses. {places[0]} has the run "
        f"number or the seed of an earlier row, so it was not used.{more} Remove the wrong rows. "
        "If they are separate runs of random output, give each its own number and seed."
    )
