"""Checking the cells of a factor table as the user gave them."""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from sbstats.exceptions import ReadingWarning
from sbstats.factors import arrays, cell_checks, correlations
from sbstats.factors.columns import (
    DEFAULT_RESPONSE,
    Columns,
    check_count,
    column_error,
    is_reserved,
)
from sbstats.spreadsheets import cells

_SIGNS = {
    **dict.fromkeys(["+", "plus", "positive", "pos", "up"], 1),
    **dict.fromkeys(["-", "minus", "negative", "neg", "down"], -1),
    **dict.fromkeys(["", "?", "unknown", "na", "n/a", "nan", "none"], 0),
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
_SIGN_NUMBER = re.compile(r"([+-]?[01])([.,]0*)?(e[+-]?0+)?")
_AMOUNT = re.compile(r"(\D+[\s.:=~]|[A-Z]{3}|[A-Z]{0,2}[^\w\s-]+)[-+]?\d[\d.,\s]*\D*")
_PLACEHOLDERS = {"tbd", "tba", "tbc", "todo", "to do", "unknown", "??", "???", "xxx", "..."}
_CONTROL = re.compile(r"[\x00-\x1f\x7f\x85\u2028\u2029]")


def sign_of(cell: Any) -> int | None:
    """1, -1, or 0 for unknown; None if the cell is not a sign."""
    number = _SIGN_NUMBER.fullmatch(cells.fold(cell))
    return int(number[1]) if number else _SIGNS.get(cells.fold(cell))


def stand_for_numbers(*labels: str) -> bool:
    """Whether labels are amounts such as "EUR 10", or one is a placeholder such as "TBD"."""
    is_open = not _PLACEHOLDERS.isdisjoint(map(cells.fold, labels))
    return is_open or all(map(_AMOUNT.fullmatch, labels))


def _group_name(cell: Any) -> str:
    return "" if cells.is_missing(cell) or cells.fold(cell) == "none" else cells.text(cell)


@dataclass
class RawTable:
    """The cells of a factor table, by column, and a way to tell the user where one is."""

    data: Mapping[str, np.ndarray]
    where: Callable[[int, str], str] = lambda row, column: f"Row {row + 1}, column {column!r}"
    decimal: cells.Decimal | None = "."
    from_file: bool = False

    def refuse(self, row: int, column: str, problem: str) -> NoReturn:
        """Raise an error about one cell."""
        raise column_error(column, self._about(row, column, problem))

    def _about(self, row: int, column: str, problem: str) -> str:
        name = "" if column == "name" else f" (factor {cells.text(self.data['name'][row])!r})"
        return f"{self.where(int(row), column)}{name}: {problem}"

    def check(self) -> Columns:
        """Check every cell, and return the table in its one form."""
        check_count(len(self.data["name"]))
        if not cell_checks.filled(self, "array_size"):
            return self._check_rows()
        elements, array = arrays.spread(self, self._names())
        return replace(elements._check_rows(), array=array)

    def _check_rows(self) -> Columns:
        names = self._names()
        for row, cell in cell_checks.filled(self, "applies_when").items():
            if not isinstance(cell, str):
                self.refuse(row, "applies_when", "it is not text. Write it as in roof == 'tiled'.")
        kind = self._choice("type")
        levels = cell_checks.read_levels(self)
        laws, log_uniform = cell_checks.read_distributions(self)
        integer, scale = kind == "integer", self._choice("scale")
        log = scale == "log"
        log[[row for row in log_uniform if row not in laws or not scale[row]]] = True
        integer[[row for row, law in laws.items() if law.discrete]] = True
        defaults = cell_checks.default_bounds(self, laws, integer)
        low, high, labels = self._bounds(kind == "categorical", levels, defaults)
        for row in labels:
            if row in laws:
                self.refuse(
                    row,
                    "distribution",
                    "levels and labels are equally likely, and take no distribution. Remove it.",
                )
            if row in levels and not any(isinstance(level, str) for level in levels[row]):
                integer[row] = log[row] = False  # Listed numbers are run as they stand.
            elif kind[row] not in ("", "categorical"):
                self.refuse(row, "type", f"a {kind[row]} factor needs numbers as its bounds.")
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
        belief, guess = self._beliefs() if "belief" in self.data else (None, None)
        ends = np.array([low, high]) if laws or "nominal" in self.data else np.empty((2, 0))
        cell_checks.check_probability(self, laws, ends, integer)
        return Columns(
            *(names, low, high, labels, integer, log, signs, group, belief),
            laws=tuple(laws.items()),
            nominal=cell_checks.read_nominal(self, ends, labels, integer),
            mixture=self._labels("mixture"),
            report_as=self._labels("report_as"),
            constraints=cell_checks.read_constraints(self, names),
            guess=guess,
            applies_when=self._labels("applies_when"),
            correlation=correlations.from_column(self, names),
        )

    def _beliefs(self) -> tuple[np.ndarray, np.ndarray | None]:
        """The beliefs given as words, and those given as a guess of the effect (else NaN)."""
        given = self.data["belief"]
        guess = self._mapped("belief", lambda cell: cells.number(cell, self.decimal or "."))
        guess = np.where(np.isfinite(guess.astype(float)), guess, np.nan).astype(float)
        words = replace(self, data={**self.data, "belief": np.where(np.isnan(guess), given, "")})
        return words._choice("belief"), None if np.isnan(guess).all() else guess

    def _labels(self, column: str) -> np.ndarray | None:
        labels = self._mapped(column, _group_name) if column in self.data else np.array([""])
        if column == "report_as" and pd.Index(labels[labels != ""]).is_unique:
            return None  # A set of one factor is judged like any other factor.
        return labels if (labels != "").any() else None

    def _mapped(self, column: str, convert: Callable[[Any], Any]) -> np.ndarray:
        """Convert each distinct value of a column once."""
        try:
            codes, distinct = pd.factorize(self.data[column])
        except TypeError:
            row = next(i for i, c in enumerate(self.data[column]) if not pd.api.types.is_scalar(c))
            self.refuse(row, column, "the cell holds several values. Give one.")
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
            allowed += ", or a number" if column == "belief" else ""
            self.refuse(row, column, f"{self.data[column][row]!r} is not one of {allowed}.")
        return values

    def _signs(self, column: str) -> np.ndarray:
        signs = self._mapped(column, sign_of)
        for row in np.flatnonzero(pd.isna(signs))[:1]:
            value = cells.text(self.data[column][row])
            self.refuse(row, column, f"{value!r} is not a sign. Write + or -, or leave it blank.")
        return signs.astype(np.int8)

    def _bounds(
        self,
        categorical: np.ndarray,
        levels: dict[int, tuple[Any, ...]],
        defaults: dict[int, tuple[float, float]],
    ) -> tuple[np.ndarray, np.ndarray, dict[int, tuple[Any, ...]]]:
        raw = [self.data.get(side, np.full(len(categorical), np.nan)) for side in ("low", "high")]
        if all(side.dtype.kind in "fiu" for side in raw):
            low, high = (side.astype(float) for side in raw)
            unread = categorical | ~np.isfinite(low) | ~np.isfinite(high)
        else:
            low, high = np.zeros((2, len(categorical)))
            unread = np.ones(len(categorical), dtype=bool)
        labels = dict(levels)
        for row, listed in levels.items():
            low[row], high[row], unread[row] = 0, len(listed) - 1, False
        for row in np.flatnonzero(unread).tolist():
            first, second = (
                defaults[row][at]
                if row in defaults and cells.is_missing(raw[at][row])
                else self.level(row, side, raw[at][row], categorical[row], self.from_file)
                for at, side in enumerate(("low", "high"))
            )
            if row in defaults and any(cells.is_missing(side[row]) for side in raw):
                self._check_order(row, first, second)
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
                if self.from_file and not categorical[row]:
                    self._doubt_labels(row, first, second)
                labels[row] = (first, second)
                low[row], high[row] = 0.0, float(first != second)
        return low, high, labels

    def _check_order(self, row: int, first: Any, second: Any) -> None:
        """A single bound beside a distribution must leave some of its default range."""
        if isinstance(first, float) and isinstance(second, float) and first > second:
            self.refuse(
                row,
                "distribution",
                f"with the distribution's default for the blank bound, low is {first:g} and high "
                f"is {second:g}. Give both bounds.",
            )

    def _doubt_labels(self, row: int, first: Any, second: Any) -> None:
        """Warn of words in a file that were probably not meant as a factor's two settings."""
        if not (isinstance(first, str) and isinstance(second, str)):
            return
        if first == second or stand_for_numbers(first, second):
            meaning = "a constant label, never varied" if first == second else "two labels"
            problem = (
                f"{first!r} and {second!r} are not numbers, and were read as {meaning}. Write the "
                "numbers alone, or set the factor's type to 'categorical' if labels are meant."
            )
            warnings.warn(self._about(row, "low", problem), ReadingWarning, stacklevel=2)

    def level(self, row: int, column: str, cell: Any, categorical: bool, written: bool) -> Any:
        """One bound or level: a float, or a label (text, a boolean, or a categorical's number).

        Text that is `written`, as in a file, may stand for a number or a boolean.
        """
        if cells.is_blank(cell) or (cells.is_missing(cell) and not categorical):
            self.refuse(row, column, "the bound is missing. Give a finite number or a label.")
        is_text = isinstance(cell, str)
        if is_text and categorical and not written:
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
