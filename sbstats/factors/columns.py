"""Checking the columns of a factor table and bringing them to one form."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from sbstats.exceptions import FactorError
from sbstats.spreadsheets import cells

MAX_FACTORS = 2_000_000
DEFAULT_RESPONSE = "y"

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
}
_COLUMN_OF = {alias: column for column, names in _HEADERS.items() for alias in names.split("|")}
_SIGNS = {
    **dict.fromkeys(["+", "1", "+1", "1.0", "1,0", "plus", "positive", "pos", "up"], 1),
    **dict.fromkeys(["-", "-1", "-1.0", "-1,0", "minus", "negative", "neg", "down"], -1),
    **dict.fromkeys(["", "?", "0", "0.0", "unknown", "na", "n/a", "nan", "none"], 0),
}
_CHOICES: dict[str, dict[str, str]] = {
    "type": {
        **dict.fromkeys(["continuous", "float", "real"], "continuous"),
        **dict.fromkeys(["integer", "int"], "integer"),
        **dict.fromkeys(["categorical", "category", "boolean", "bool"], "categorical"),
    },
    "scale": {"linear": "linear", "lin": "linear", "log": "log", "logarithmic": "log"},
    "belief": {belief: belief for belief in ("important", "unknown", "unimportant")},
}
_NUMBER_WITH_MORE = re.compile(r"[^\w\s]{0,2}\s?\d|#")
_CONTROL = re.compile(r"[\x00-\x1f\x7f\x85\u2028\u2029]")


def column_of(header: Any) -> str | None:
    """The column of a factor table that a header stands for, if any."""
    response = re.fullmatch(r"sign_(.+)", cells.text(header), flags=re.IGNORECASE)
    if response:
        return f"sign_{response[1].strip()}"
    return _COLUMN_OF.get(re.sub(r"[_\-]", " ", cells.fold(header)).strip(" :*"))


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
    missing = [column for column in ("name", "low", "high") if column not in found]
    if missing:
        raise FactorError(
            f"{origin} has no column {' or '.join(map(repr, missing))}. "
            "Factors need the columns name, low and high."
        )
    return {column: positions[0] for column, positions in found.items()}


def _group_name(cell: Any) -> str:
    return "" if cells.is_missing(cell) or cells.fold(cell) == "none" else cells.text(cell)


@dataclass(frozen=True)
class Columns:
    """A checked factor table. A categorical factor has the bounds 0 and 1, and two labels."""

    names: pd.Index
    low: np.ndarray
    high: np.ndarray
    labels: dict[int, tuple[Any, Any]]
    integer: np.ndarray
    log: np.ndarray
    signs: dict[str | None, np.ndarray]
    group: np.ndarray | None
    belief: np.ndarray | None


@dataclass
class RawTable:
    """The cells of a factor table, by column, and a way to tell the user where one is."""

    data: Mapping[str, np.ndarray]
    where: Callable[[int, str], str] = lambda row, column: f"Row {row + 1}, column {column!r}"
    decimal: cells.Decimal | None = "."
    from_file: bool = False

    def refuse(self, row: int, column: str, problem: str) -> NoReturn:
        """Raise an error about one cell."""
        name = "" if column == "name" else f" (factor {cells.text(self.data['name'][row])!r})"
        raise FactorError(f"{self.where(int(row), column)}{name}: {problem}")

    def check(self) -> Columns:
        """Check every cell, and return the table in its one form."""
        count = len(self.data["name"])
        check_count(count)
        names = self._names()
        kind = self._choice("type")
        low, high, labels = self._bounds(kind == "categorical")
        for row in labels:
            if kind[row] not in ("", "categorical"):
                self.refuse(row, "type", f"a {kind[row]} factor needs numbers as its bounds.")
        integer, log = kind == "integer", self._choice("scale") == "log"
        for column, bound in (("low", low), ("high", high)):
            for row in np.flatnonzero(integer & (bound != np.round(bound)))[:1]:
                self.refuse(row, column, "an integer factor needs whole numbers as its bounds.")
        for row in np.flatnonzero(log & (np.sign(low) * np.sign(high) <= 0))[:1]:
            self.refuse(
                row,
                "scale",
                "a log scale needs two numbers on the same side of zero, and neither zero. "
                "Change the bounds, or use scale 'linear'.",
            )
        signs = {
            column.partition("_")[2] or None: self._signs(column)
            for column in self.data
            if column.startswith("sign")
        }
        group = self._mapped("group", _group_name) if "group" in self.data else None
        belief = self._choice("belief") if "belief" in self.data else None
        return Columns(names, low, high, labels, integer, log, signs, group, belief)

    def _mapped(self, column: str, convert: Callable[[Any], Any]) -> np.ndarray:
        """Convert each distinct value of a column once."""
        codes, distinct = pd.factorize(self.data[column])
        return np.array([*map(convert, distinct), convert(None)], dtype=object)[codes]

    def _names(self) -> pd.Index:
        names = [cells.text(name) for name in self.data["name"]]
        for row, name in enumerate(names):
            if not name:
                self.refuse(row, "name", "the name is empty. Give every factor a name.")
            if name == DEFAULT_RESPONSE or is_reserved(name):
                self.refuse(
                    row,
                    "name",
                    f"{name!r} is reserved: tables of runs use 'run', 'seed', 'y' and names "
                    "that start with 'sbstats_'. Rename the factor.",
                )
            if not name.isprintable() and _CONTROL.search(name):
                self.refuse(row, "name", f"{name!r} holds a control character. Remove it.")
        index = pd.Index(names)
        if not index.is_unique:
            row = int(np.argmax(index.duplicated()))
            self.refuse(
                row, "name", f"{names[row]!r} is a duplicate. Give each factor its own name."
            )
        return index

    def _choice(self, column: str) -> np.ndarray:
        if column not in self.data:
            return np.full(len(self.data["name"]), "")
        choices = _CHOICES[column]
        values = self._mapped(
            column,
            lambda cell: "" if cells.is_missing(cell) else choices.get(cells.fold(cell), "?"),
        )
        for row in np.flatnonzero(values == "?")[:1]:
            allowed = ", ".join(dict.fromkeys(choices.values()))
            self.refuse(row, column, f"{self.data[column][row]!r} is not one of {allowed}.")
        return values

    def _signs(self, column: str) -> np.ndarray:
        signs = self._mapped(column, lambda cell: _SIGNS.get(cells.fold(cell), 2)).astype(np.int8)
        for row in np.flatnonzero(signs == 2)[:1]:
            value = cells.text(self.data[column][row])
            self.refuse(row, column, f"{value!r} is not a sign. Write + or -, or leave it blank.")
        return signs

    def _bounds(
        self, categorical: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, dict[int, tuple[Any, Any]]]:
        raw = self.data["low"], self.data["high"]
        if all(side.dtype.kind in "fiu" for side in raw):
            low, high = (side.astype(float) for side in raw)
            unread = np.flatnonzero(categorical | ~np.isfinite(low) | ~np.isfinite(high))
        else:
            low, high = np.zeros((2, len(categorical)))
            unread = np.arange(len(categorical))
        labels = {}
        for row in unread.tolist():
            first, second = (self._level(row, side, categorical[row]) for side in ("low", "high"))
            numeric = [isinstance(level, float) for level in (first, second)]
            if all(numeric) and not categorical[row]:
                low[row], high[row] = first, second
            elif any(numeric) and not categorical[row]:
                self.refuse(
                    row,
                    "high" if numeric[0] else "low",
                    f"the bounds {first!r} and {second!r} mix a number and a label. Give two "
                    "numbers, or set the factor's type to 'categorical'.",
                )
            else:
                labels[row] = (first, second)
                low[row], high[row] = 0.0, float(first != second)
        return low, high, labels

    def _level(self, row: int, column: str, categorical: bool) -> Any:
        """One bound: a float, or a label (text, a boolean, or a categorical's number)."""
        cell = self.data[column][row]
        if cells.is_blank(cell) or (cells.is_missing(cell) and not categorical):
            self.refuse(row, column, "the bound is missing. Give a finite number or a label.")
        is_text = isinstance(cell, str)
        if is_text and categorical and not self.from_file:
            return cells.text(cell)
        if cells.boolean(cell) is not None:
            return cells.boolean(cell)
        try:
            value = cells.number(cell, self.decimal)
        except cells.AmbiguousNumberError as error:
            self.refuse(row, column, f"{error}.")
        if value is not None and not math.isfinite(value):
            self.refuse(row, column, f"the bound {value} is not finite. Give a finite number.")
        label = cells.text(cell)
        if value is not None and not (categorical and re.match(r"0\d", label)):
            return int(value) if categorical and value.is_integer() else value
        if not is_text or _CONTROL.search(label):
            self.refuse(row, column, f"{cell!r} is neither a number nor a one-line label.")
        if _NUMBER_WITH_MORE.match(label) and not categorical:
            self.refuse(
                row,
                column,
                f"{label!r} is not a number. Write the number alone, with no unit or percent "
                "sign, or set the factor's type to 'categorical' if it is a label.",
            )
        return label
