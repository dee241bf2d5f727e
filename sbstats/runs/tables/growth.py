"""A study that grows: using runs from before a bound was widened or a factor was added."""

from __future__ import annotations

import hashlib

import numpy as np

from sbstats.exceptions import ExtrapolationWarning, InputError, ReadingWarning, name_some
from sbstats.factors import Space
from sbstats.factors.columns import DEFAULT_RESPONSE
from sbstats.runs.tables.parsing import ERROR_COLUMN, RawRuns
from sbstats.spreadsheets import cells
from sbstats.text import plural

FORMAT_VERSION = 1
MARK_COLUMN = "sbstats_log"
"""It ends each row of a log with the `mark_of` the factors for which the row was made."""

# An end of a range with less probability than this is not worth a warning.
_SMALLEST_GAP = 0.05
# How rarely runs drawn at random should be said to miss the end of some range.
_FALSE_ALARMS = 0.01


def mark_of(space: Space) -> str:
    """The format version and a digest of the factors' names and bounds, in any order."""
    columns = space.columns
    entries = []
    for row, name in enumerate(columns.names.tolist()):
        numbers = (f"{side[row] + 0.0:.9g}" for side in (columns.low, columns.high))
        entries.append("\t".join([name, *sorted(map(str, columns.labels.get(row, numbers)))]))
    digest = hashlib.sha256("\n".join(sorted(entries)).encode()).hexdigest()
    return f"v{FORMAT_VERSION}-{digest[:8]}"


class Growth:
    """How the factors differ from those for which a table's runs were made.

    Attributes
    ----------
    added : dict
        For each added factor, the number of rows, from the top, that were made without it.
    removed : list of str
        The columns that stand among the factors' columns and are not factors.
    has_other_mark : bool
        Whether the table is a log whose last row was made for other names or bounds.
    """

    def __init__(self, raw: RawRuns, space: Space, found: dict[str, int], guess: bool) -> None:
        """Compare a table's columns, `found` by name, with the factors.

        A factor was added if it has no column, or one that was put to the right of the responses
        and is empty down to some row. Unless we may `guess`, it needs a stated nominal value.
        """
        self.space, self.origin = space, raw.origin
        self.added: dict[int, int] = {}
        names, folded = space.columns.names.tolist(), list(map(cells.fold, raw.headers))
        mark_at, error_at = ([*folded, name].index(name) for name in (MARK_COLUMN, ERROR_COLUMN))
        others = raw.other_columns(set(found.values()))
        last_original = np.full(len(names), min(others.values(), default=len(folded)))
        if space.columns.applies_when is not None:
            # A factor with a condition has blanks of its own, so only a log shows it to be added.
            last_original[space.columns.applies_when != ""] = mark_at
        original = []
        for factor, name in enumerate(names if len(raw.block) else ()):
            if (at := found.get(name)) is None:
                if space.unit_of[factor] >= 0:
                    self.added[factor] = len(raw.block)
            elif at > last_original[factor] and (count := _empty_top(raw.block[:, at])):
                self.added[factor] = count
            else:
                original.append(at)
        last = max((at for at in original if at < error_at), default=0)
        if DEFAULT_RESPONSE in folded:
            last = folded.index(DEFAULT_RESPONSE)
        self.removed = [name for name, at in others.items() if at < last]
        mark = (
            cells.text(raw.block[-1, mark_at]) if len(raw.block) and mark_at < len(folded) else ""
        )
        self.has_other_mark = bool(mark) and not mark_of(space).startswith(mark)
        absent = [factor for factor in self.added if names[factor] not in found]
        unknown = [] if guess else self._guessed()
        if absent and (self.removed or not original or unknown):
            raise InputError(self._no_column(absent, may_be_added=bool(original)))
        for factor in unknown:
            del self.added[factor]  # Its empty cells are refused as missing values.

    def _names(self, factors: list[int]) -> str:
        return name_some(self.space.columns.names[factors])

    def _no_column(self, factors: list[int], may_be_added: bool) -> str:
        text = (
            f"{self.origin} has no column for {self._names(factors)}. It needs one for each "
            "factor, under the factor's name."
        )
        if self.removed:
            text += (
                f" It has {name_some(self.removed)}, which is not a factor: if that is an old "
                "name, rename the column. Otherwise add the column, with the value used in those "
                "runs."
            )
        elif may_be_added:
            text += (
                " If you added it after these runs, give the value that it had in them as its "
                "nominal value."
            )
        return text

    def _guessed(self) -> list[int]:
        """The added factors that vary and have no nominal value of the user's."""
        unit_of, given = self.space.unit_of, self.space.given_nominal
        return [f for f in self.added if unit_of[f] >= 0 and np.isnan(given[unit_of[f]])]

    def about_removed(self) -> str:
        """Why runs that varied a factor cannot stand for runs without it, and what to do."""
        return (
            f"Its runs have the column {name_some(self.removed)}, which is not a factor. If it was "
            "one, its effect would be blamed on the others. Keep it among the factors: with the "
            "same low and high, only the runs at that value are reused."
        )

    def assumed(self) -> dict[int, np.ndarray]:
        """For each added factor, its value in each of the rows that were made without it."""
        values = self.space.values(self.space.nominal) if self.added else np.empty(0)
        return {factor: np.full(count, values[factor]) for factor, count in self.added.items()}

    def review(self) -> tuple[list[Warning], list[str]]:
        """The warning or the note that says what was assumed of the added factors."""
        if self.removed and self.has_other_mark:
            return [ReadingWarning(f"{self.origin}: {self.about_removed()}")], []
        factors = [factor for factor in self.added if self.space.unit_of[factor] >= 0]
        if not factors:
            return [], []
        guessed = self._guessed()
        factors.sort(key=lambda factor: factor not in guessed)
        point = self.space.decode(self.space.nominal).astype(object).iloc[0, factors[:5]]
        shown = ", ".join(f"{name} = {_shown(value)}" for name, value in point.items())
        more = f" and {len(factors) - 5:,} more" if len(factors) > 5 else ""
        said = (
            f"{self.origin} has {plural(max(self.added.values()), 'run')} from before you added "
            f"{self._names(factors)}. They are reused as runs with {shown}{more}"
        )
        if not guessed:
            return [], [f"{said}, the nominal value."]
        advice = (
            f"{said}. That is a guess, and a wrong guess makes the answer wrong. Give the value "
            f"that {self._names(guessed)} had in those runs as its nominal value, and fit again."
        )
        return [ReadingWarning(advice)], []


def _shown(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _empty_top(column: np.ndarray) -> int:
    """The number of empty cells at the top of a column."""
    return next((row for row, cell in enumerate(column) if not cells.is_blank(cell)), len(column))


def unrun_ranges(space: Space, points: np.ndarray, units: np.ndarray) -> Warning | None:
    """A warning if the runs miss an end of some unit's range, or a level, by more than chance.

    It is for methods that take a table's runs as they are. `points` has a column for each of the
    `units`, which are those that the method judges.
    """
    if not len(points):
        return None
    full = np.zeros((len(points), space.size))
    full[:, units] = points
    ranks, n_values = space.ranks(full)[:, units], space.n_values[units]
    half_step = np.where(n_values > 0, 0.5 / np.maximum(n_values, 1), 0)
    missed = np.zeros(len(units), dtype=bool)
    for distance in (ranks, 1 - ranks):
        nearest = distance.min(axis=0)
        gap = nearest - half_step
        unlikely = 2 * len(units) * (1 - gap) ** len(points) < _FALSE_ALARMS
        # A value that comes back in a quarter of the runs was a bound when they were designed.
        was_bound = (distance == nearest).sum(axis=0) >= max(len(points) / 4, 3)
        missed |= (gap > _SMALLEST_GAP) & (unlikely | was_bound)
    for at in np.flatnonzero(space.unordered[units]):
        missed[at] = len(np.unique(points[:, at])) < n_values[at]
    missed &= ~space.tied[units]  # A constraint may forbid the end of a range.
    if not missed.any():
        return None
    return ExtrapolationWarning(
        f"A part of the range of {name_some(space.members(units[missed]))} was never run, so the "
        "answer says nothing about that part. Add runs there, narrow the bounds to what was run, "
        "or use screen(), which asks for the runs that it lacks."
    )
