"""Which column of a factor table a header stands for, judged by its words."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from sbstats.exceptions import FactorError, name_some
from sbstats.factors.columns import FORMAT_3, NEW_COLUMNS, column_of
from sbstats.spreadsheets import cells

ColumnChoice = Mapping[str, str | int | None]


def _any_of(listed: str) -> frozenset[str]:
    return frozenset(listed.split())


HOW_TO_NAME = (
    "You can name the columns by their header or number, as in "
    "columns={'name': 1, 'low': 3, 'high': 4}."
)
FIRST_FORMAT = ("name", "low", "high", "sign", "type", "scale", "group", "belief")

_BRACKETS = re.compile(r"\([^)]*\)|\[[^\]]*\]|\{[^}]*\}")
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+|[^\W\d_]+")
# Headers that run their words together, such as "minvalue" or PEST's "parlbnd".
_JOINED = re.compile(
    r"(parameter|param|parm|par|var|val|value|abs|prior|p|x)?"
    r"(minimum|maximum|min|max|lower|upper|low|high|lbnd|ubnd|name|nme|id|default|nominal|trans"
    r"|scale|type|dist|distribution|unit|units)"
    r"(value|val|boundary|bounds?|bnd|limit|lim|range)?"
)
_SUBJECT = _any_of(
    "parameter parameters param params parm parms par pars variable variables var factor "
    "factors input inputs coefficient p x model the of"
)
_FILLER = _SUBJECT | {"value", "values", "val", "is", "use"}
# A bound or a name may have any other words beside it. These make it something else.
_LOW = _any_of("low lower lowest lo lb lbnd lbound lwr min mins minimum minima")
_HIGH = _any_of("high higher upper highest hi ub ubnd ubound upr max maxs maximum maxima")
_NOT_A_BOUND = _any_of(
    "log log10 ln percent pct % iterations iter step unit units error errors err delta deviation "
    "offset change multiplier multipliers mult relative rel"
)
_NOT_A_NAME = _any_of(
    "group long full file unit units display category module type class dist distribution"
)
# The other columns must hold these words and no others, but for fillers. The first is the best.
_PHRASES = {
    "nominal": "nominal|default|defaults|def|baseline|base|base case|best guess|best estimate|"
    "initial|init|initial guess|start|starting|standard|",
    "distribution": "distribution|distributions|dist|dists|distr|pdf|prior|distribution type|"
    "dist type|distribution name|prior distribution|probability distribution|prior type",
    "levels": "levels|choices|options|categories",
    "type": "type|data type|dtype|datatype",
    "scale": "scale|scaling|transform|transformation|trans|log|log scale|logscale|logarithmic",
    "sign": "sign|expected sign|effect sign|sign effect",
    "mixture": "mixture",
    "report_as": "report as",
    "constraint": "constraint|constraints",
    **{column: column.replace("_", " ") for column in FORMAT_3},
    "mean": "mean|mu",
    "sd": "sd|std|stdev|stddev|std dev|st dev|standard deviation|sigma",
    "mode": "mode|peak|most likely",
}
_RANKED = {
    phrase: (column, rank)
    for column, phrases in _PHRASES.items()
    for rank, phrase in enumerate(phrases.split("|"), start=2)
}
_DESCRIPTIVE = _any_of(
    "description descriptions desc descr definition meaning explanation comment comments remark "
    "remarks note notes unit units source sources reference references ref citation label long "
    "title doc details info latex symbol name index no number unnamed owner author date"
)


def words(header: Any) -> list[str]:
    """The words of a header in lower case, whatever separates them, without a unit in brackets."""
    text = cells.text(header)
    found: list[str] = []
    for word in map(cells.fold, _WORD.findall(_BRACKETS.sub(" ", text).strip() or text)):
        joined = _JOINED.fullmatch(word)
        found += filter(None, joined.groups()) if joined else [word]
    return found


def is_descriptive(header: Any) -> bool:
    """Whether a header promises text for people, such as a unit, which cannot change a factor."""
    return cells.text(header) == "#" or not _DESCRIPTIVE.isdisjoint(words(header))


def is_title(cell: Any) -> bool:
    """Whether a cell is surely a header, like "lower bound", and not a name like "T_min"."""
    others = set(words(cell)) - _LOW - _HIGH - _FILLER - {"bound", "bounds", "limit", "range"}
    found = meaning(cell)
    is_bound = found is not None and found[0] in ("low", "high")
    return not others if is_bound else found is not None or is_descriptive(cell)


def meaning(header: Any) -> tuple[str, int] | None:
    """The column that a header stands for, and a rank: of two headers, the lower rank wins."""
    exact = column_of(header)
    if exact is not None and (exact in FIRST_FORMAT or exact.startswith("sign_")):
        return exact, int(cells.fold(header) != exact)
    found = words(header)
    if not 0 < len(found) <= 6:  # More words make a sentence.
        return None
    present = set(found)
    low, high = present & _LOW, present & _HIGH
    if low or high:
        in_other_units = _NOT_A_BOUND.intersection(re.findall(r"[a-z]+|%", cells.fold(header)))
        if (low and high) or (in_other_units - {"%"}) or _NOT_A_BOUND & present:
            return None
        return "low" if low else "high", 2
    core = " ".join(word for word in found if word not in _FILLER)
    if not core and present <= _SUBJECT:
        return "name", 3
    if core in _RANKED and (core or present & {"value", "val"}):
        column, rank = _RANKED[core]
        # "prior parameters" holds a distribution's numbers, so "prior type" beside it goes first.
        return column, rank + len(_RANKED) * (column == "distribution" and found[-1] in _SUBJECT)
    if present & {"name", "names", "nme"} and not present & _NOT_A_NAME:
        return "name", 2 if core in ("name", "names", "nme") else 4
    if core in ("id", "symbol", "key", "code", "label", "abbreviation"):
        return "name", 5
    return ("name", 6) if found[-1] in _SUBJECT - {"p", "x", "of", "the", "model"} else None


@dataclass
class Header:
    """A row read as a header."""

    cells: Sequence[Any]
    positions: dict[str, int]
    """The position of each column that was recognised or named."""
    rivals: dict[str, int]
    """For a column that two headers fit equally, the position of the second."""
    of_defaults: bool = False
    """Whether bounds will be made around the nominal values, so that the table needs none."""

    @classmethod
    def of(cls, row: Sequence[Any], chosen: ColumnChoice, of_defaults: bool) -> Header:
        """Recognise the columns of a row. Those that the user has `chosen` go first."""
        named = {column: _position(row, choice) for column, choice in chosen.items()}
        ranked: dict[str, list[tuple[int, int]]] = {}
        for position, cell in enumerate(row):
            found = meaning(cell) if position not in named.values() else None
            if found and found[0] not in chosen:
                ranked.setdefault(found[0], []).append((found[1], position))
        positions = {column: at for column, at in named.items() if at is not None}
        header = cls(row, positions, {}, of_defaults)
        for column, fits in ranked.items():
            (rank, position), *others = sorted(fits)
            header.positions[column] = position
            if others and others[0][0] == rank:
                header.rivals[column] = others[0][1]
        if "name" not in header.positions and row and cells.is_blank(row[0]) and header.has_range:
            header.positions["name"] = 0  # The row names of pandas or R.
        return header

    @property
    def has_range(self) -> bool:
        """Whether there are columns that say which values the factors take."""
        found = self.positions.keys()
        return (self.of_defaults and "nominal" in found) or any(
            found >= needed
            for needed in ({"low", "high"}, {"levels"}, {"distribution"}, {"mean", "sd"})
        )

    @property
    def numbers(self) -> tuple[str, ...]:
        """The columns in which a factor's row has numbers, unless it has labels."""
        return ("nominal",) if self.of_defaults and "nominal" in self.positions else ("low", "high")

    @property
    def is_complete(self) -> bool:
        """Whether the columns are enough to make factors."""
        return "name" in self.positions and self.has_range

    def label(self, position: int) -> str:
        """A column as a message shows it: its header, or its number if it has none."""
        text = cells.text(self.cells[position]) if position < len(self.cells) else ""
        return repr(text) if text else str(position + 1)

    def is_exact(self, column: str) -> bool:
        """Whether a column is headed by its own name, or by one that format 1 gives it."""
        at = self.positions.get(column, len(self.cells))
        if at >= len(self.cells):
            return False
        if column in NEW_COLUMNS:
            return "_".join(words(self.cells[at])) == column
        return column_of(self.cells[at]) == column

    def check(self, origin: str, chosen: ColumnChoice) -> None:
        """Refuse a header that lacks a column, or has two for one that is needed."""
        for column, choice in chosen.items():
            if choice and column not in self.positions:
                raise FactorError(
                    f"{origin} has no column {choice!r} to use as {column!r}. Its columns are "
                    f"{name_some(filter(None, map(cells.text, self.cells)), 12)}."
                )
        for column, second in self.rivals.items():
            first = self.positions[column]
            is_needed = column in FIRST_FORMAT[:3] or column in self.numbers
            if is_needed or (column in FIRST_FORMAT and self.is_exact(column)):
                raise FactorError(
                    f"{origin}: column {first + 1} ({self.label(first)}) and column {second + 1} "
                    f"({self.label(second)}) could both be {column!r}. Give that name to one "
                    f"only, or choose with columns={{{column!r}: {first + 1}}}."
                )
            del self.positions[column]
        if self.is_complete:
            return
        if {"name", "nominal"} <= self.positions.keys() and not {"low", "high"} & {*self.positions}:
            raise FactorError(
                f"{origin} gives default values and no bounds. Say how far each factor varies "
                "around its default, with percent=20 or factor=3, or add the columns low and high."
            )
        needed = ("name", "nominal") if self.of_defaults else FIRST_FORMAT[:3]
        lacking = [column for column in needed if column not in self.positions]
        missing = " or ".join(map(repr, ["name"] if self.has_range else lacking))
        raise FactorError(
            f"{origin} has no column {missing}. Factors need the columns "
            f"{', '.join(needed[:-1])} and {needed[-1]}. {HOW_TO_NAME}"
        )


def check_choice(columns: Any) -> dict[str, str | int | None]:
    """The user's ``columns=``, checked. Digits become a number, and empty text becomes None."""
    if not isinstance(columns, Mapping):
        raise FactorError(f"columns is {columns!r}, which is not a dict. {HOW_TO_NAME}")
    known = [*FIRST_FORMAT, *NEW_COLUMNS, "mean", "sd", "mode"]
    chosen: dict[str, str | int | None] = {}
    for column, choice in columns.items():
        if column not in known and not str(column).startswith("sign_"):
            raise FactorError(
                f"columns has the key {column!r}. Each key is one of {', '.join(known)}, and its "
                "value is the header or the number of the file's column."
            )
        text = cells.text(choice)
        chosen[column] = int(text) if re.fullmatch(r"-?\d+", text) else text or None
        if isinstance(number := chosen[column], int) and number < 1:
            raise FactorError(f"columns gives {number} for {column!r}. Count the columns from 1.")
        if text and list(chosen.values()).count(chosen[column]) > 1:
            raise FactorError(f"columns uses {choice!r} twice. Give each column one meaning.")
    return chosen


def _position(row: Sequence[Any], choice: str | int | None) -> int | None:
    if isinstance(choice, int):
        return choice - 1 if choice <= len(row) else None
    for same in (cells.text, cells.fold) if choice else ():
        for position, cell in enumerate(row):
            if same(cell) == same(choice):
                return position
    return None
