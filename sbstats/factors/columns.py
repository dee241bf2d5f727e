"""The columns of a factor table: their names, and their one form once they are checked."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sbstats.exceptions import FactorError
from sbstats.factors.distributions.distribution import DEFAULT_TAIL, Distribution
from sbstats.factors.picklable import Kept
from sbstats.spreadsheets import cells

MAX_FACTORS = 2_000_000
DEFAULT_RESPONSE = "y"
FORMAT_3 = ("array_size", "applies_when", "correlation")
NEW_COLUMNS = ("levels", "distribution", "nominal", "mixture", "report_as", "constraint", *FORMAT_3)
"""The columns that formats 2 and 3 of the factor file add to format 1."""

_HEADERS = {
    "name": "name|names|factor|factors|factor name|parameter|parameters|parameter name|param|"
    "variable|variable name|input|input name",
    "low": "low|lower|min|minimum|lower bound|low value|min value|lower limit|lb|lo",
    "high": "high|upper|max|maximum|upper bound|high value|max value|upper limit|ub|hi",
    "sign": "sign|signs|direction",
    "type": "type",
    "scale": "scale",
    "group": "group|groups",
    "belief": "belief",
    "levels": "levels",
    "distribution": "distribution",
    "nominal": "nominal|nominal value",
    "mixture": "mixture",
    "report_as": "report as",
    "constraint": "constraint|constraints",
    **{column: column.replace("_", " ") for column in FORMAT_3},
}
_COLUMN_OF = {alias: column for column, names in _HEADERS.items() for alias in names.split("|")}


def column_of(header: Any) -> str | None:
    """The column of a factor table that a header stands for, if any."""
    response = re.fullmatch(r"sign_(.+)", cells.text(header), flags=re.IGNORECASE)
    if response:
        return f"sign_{response[1].strip()}"
    return _COLUMN_OF.get(re.sub(r"[_\-]", " ", cells.fold(header)).strip(" :*"))


def column_error(column: str, message: str) -> FactorError:
    """An error that is due to one column of the factor table."""
    error = FactorError(message)
    error.column = column
    return error


def is_reserved(name: str) -> bool:
    """Whether a table of runs needs this name for a column of its own."""
    return name.lower() in ("run", "seed") or name.lower().startswith("sbstats_")


def check_count(count: int) -> None:
    """Refuse a number of factors that is zero or past the limit."""
    if count < 1:
        raise FactorError("There are no factors. Give at least one, with its name, low and high.")
    if count > MAX_FACTORS:
        raise FactorError(
            f"There are {count:,} factors, and the limit is {MAX_FACTORS:,}. "
            "Let one factor scale several inputs of the simulation."
        )


def locate_columns(headers: Sequence[Any], origin: str) -> dict[str, int]:
    """The position of each known column. Other columns are ignored."""
    found: dict[str, list[int]] = {}
    for position, header in enumerate(headers):
        if column := column_of(header):
            found.setdefault(column, []).append(position)
    for column, positions in found.items():
        exact = [position for position in positions if cells.fold(headers[position]) == column]
        found[column] = exact or positions
        if len(found[column]) > 1:
            first, second = found[column][:2]
            raise FactorError(
                f"{origin}: column {first + 1} ({headers[first]!r}) and column {second + 1} "
                f"({headers[second]!r}) could both be {column!r}. Give that name to one only."
            )
    needed = ("name",) if {"levels", "distribution"} & set(found) else ("name", "low", "high")
    missing = [column for column in needed if column not in found]
    if missing:
        raise FactorError(
            f"{origin} has no column {' or '.join(map(repr, missing))}. "
            "Factors need the columns name, low and high; levels or distribution can replace "
            "low and high."
        )
    return {column: positions[0] for column, positions in found.items()}


@dataclass(frozen=True)
class Columns:
    """A checked factor table. A categorical factor with n labels has the bounds 0 and n - 1.

    Each element of an array has a row, and `array` gives the name of the array that it is in.
    """

    names: pd.Index
    low: np.ndarray
    high: np.ndarray
    labels: dict[int, tuple[Any, ...]]
    integer: np.ndarray
    log: np.ndarray
    signs: dict[str | None, np.ndarray]
    group: np.ndarray | None
    belief: np.ndarray | None
    laws: tuple[tuple[int, Distribution], ...] = ()
    nominal: np.ndarray | None = None
    mixture: np.ndarray | None = None
    report_as: np.ndarray | None = None
    constraints: tuple[str | Kept, ...] = ()
    guess: np.ndarray | None = None
    array: np.ndarray | None = None
    applies_when: np.ndarray | None = None
    correlation: pd.DataFrame | None = None
    tail: float = DEFAULT_TAIL

    @property
    def owners(self) -> pd.Index:
        """The name by which the user knows each row: its own, or its array's."""
        if self.array is None:
            return self.names
        return pd.Index(np.where(self.array == "", self.names, self.array).tolist())

    def correlation_among(self, names: pd.Index) -> pd.DataFrame | None:
        """The part of the correlation matrix that is about these factors."""
        if self.correlation is None or (kept := self.correlation.index.isin(names)).sum() < 2:
            return None
        return self.correlation.loc[kept, kept]

    @property
    def distributions(self) -> dict[int, Distribution]:
        """The distribution of each factor that has one, by row."""
        return dict(self.laws)

    def take(self, rows: np.ndarray) -> Columns:
        """The table of some factors alone, free of constraints, mixtures and conditions."""
        place = {row: at for at, row in enumerate(rows.tolist())}
        arrays = {k: v[rows] for k, v in vars(self).items() if isinstance(v, np.ndarray | pd.Index)}
        kept: dict[str, Any] = {**arrays, "mixture": None, "applies_when": None}
        return replace(
            self,
            **kept,
            labels={place[row]: labels for row, labels in self.labels.items() if row in place},
            signs={response: signs[rows] for response, signs in self.signs.items()},
            laws=tuple((place[row], law) for row, law in self.laws if row in place),
            constraints=(),
            correlation=self.correlation_among(self.names[rows]),
        )
