"""Checking the cells that give levels, distributions, nominal values and constraints."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sbstats.exceptions import FactorError
from sbstats.factors.constraints import inequalities
from sbstats.factors.distributions.distribution import (
    DEFAULT_TAIL,
    Distribution,
    Families,
    bare_family,
    read_distribution,
)
from sbstats.factors.picklable import Kept
from sbstats.spreadsheets import cells

if TYPE_CHECKING:
    from sbstats.factors.raw_table import RawTable

_LEAST_PROBABILITY = 1e-6  # Between the bounds. Less than this points to a slip in the units.
_BAR = re.compile(r"(?<!\\)\|")


def filled(table: RawTable, column: str) -> dict[int, Any]:
    """The cells of an optional column that hold something, by row."""
    given = table.data.get(column, ())
    return {row: cell for row, cell in enumerate(given) if not cells.is_missing(cell)}


def join_levels(levels: Iterable[Any]) -> str:
    """Levels as one cell of a file."""
    texts = [str(level).replace("|", "\\|") for level in levels]
    return "|".join(f"{text} " if text.endswith("\\") else text for text in texts)


def split_levels(cell: Any) -> list[Any]:
    """The entries of a list, or of text that `join_levels` made."""
    if isinstance(cell, str):
        return [part.replace("\\|", "|") for part in _BAR.split(cell)]
    if isinstance(cell, set | frozenset):
        return sorted(cell, key=str)
    return list(cell) if isinstance(cell, Iterable) else [cell]


def read_levels(table: RawTable) -> dict[int, tuple[Any, ...]]:
    """The levels of each factor that lists them."""
    found = {}
    for row, cell in filled(table, "levels").items():
        is_text = isinstance(cell, str)
        parts = split_levels(cell)
        if len(parts) < 2 or isinstance(cell, Mapping):
            table.refuse(
                row,
                "levels",
                f"{cell!r} is not two or more levels. Give a list, or text such as clay|loam|sand.",
            )
        if any(map(cells.is_blank, parts)):
            table.refuse(row, "levels", f"{cell!r} has an empty level. Name it or remove it.")
        levels = tuple(table.level(row, "levels", part, True, is_text) for part in parts)
        for at, level in enumerate(levels):
            if level in levels[:at] or cells.text(level) in map(cells.text, levels[:at]):
                table.refuse(row, "levels", f"{level!r} is listed twice. List each level once.")
        for side in ("low", "high"):
            bound = table.data[side][row] if side in table.data else None
            if not cells.is_missing(bound) and np.isnan(find_label(levels, bound)):
                table.refuse(
                    row,
                    "levels",
                    f"levels replace low and high, and {side} is {bound!r}. Leave low and high "
                    "blank, or leave out the levels.",
                )
        found[row] = levels
    return found


def find_label(labels: tuple[Any, ...], cell: Any, decimal: cells.Decimal = ".") -> float:
    """The position of the label that a cell holds, or NaN if it holds none."""
    cell = cells.unprotect(cell) if isinstance(cell, str) and cell not in labels else cell
    for same in (cells.text, cells.fold):
        matches = [same(label) == same(cell) for label in labels]
        if any(matches):
            return float(matches.index(True))
    numbers, number = np.array([_as_number(label) for label in labels]), _as_number(cell, decimal)
    gaps = np.abs(numbers - number)
    if np.isnan(gaps).all():
        return np.nan
    nearest = int(np.nanargmin(gaps))
    # A spreadsheet shows 1/3 as 0.333. It is that level if no other is nearly as close.
    rounded = any(round(numbers[nearest], digits) == number for digits in range(-15, 16))
    rounded |= gaps[nearest] <= 1e-7 * abs(number)
    others = np.delete(gaps, nearest)
    alone = gaps[nearest] <= 0.01 * np.nanmin(others, initial=abs(numbers[nearest]))
    return float(nearest) if gaps[nearest] == 0 or (rounded and alone) else np.nan


def _as_number(cell: Any, decimal: cells.Decimal = ".") -> float:
    """A label as a number, so that True matches 1 and 2 matches "2.0"; NaN matches nothing."""
    value = cells.boolean(cell) if cells.boolean(cell) is not None else cells.number(cell, decimal)
    return np.nan if value is None else float(value)


def read_distributions(table: RawTable) -> tuple[dict[int, Distribution], list[int]]:
    """The distributions by row, and the rows that are uniform on a log scale."""
    found, log = {}, []
    for row, cell in filled(table, "distribution").items():
        if cells.fold(cell) == "none" or bare_family(cell) == "uniform":
            continue
        if bare_family(cell) != "loguniform":
            try:
                found[row] = read_distribution(cell)
            except ValueError as error:
                table.refuse(row, "distribution", f"{error}.")
            if found[row].has_fractions:
                table.refuse(
                    row,
                    "distribution",
                    "a discrete distribution makes an integer factor, and this one has values "
                    "that are not whole. List them as levels, or convert them in the simulator.",
                )
        if row not in found or (found[row].family == "loguniform" and not found[row].parameters[2]):
            log.append(row)
    return found, log


def cut_points(laws: dict[int, Distribution], integer: np.ndarray, tail: float) -> np.ndarray:
    """A row of lows and a row of highs, which leave out `tail` at each end of distributions."""
    rows = np.array(list(laws), dtype=int)
    shares = np.repeat([[tail], [1 - tail]], len(rows), axis=1)
    ends = Families(laws, len(integer)).evaluate("ppf", shares, rows)
    return np.where(integer[rows], np.round(ends), ends)


def probability_within(
    laws: dict[int, Distribution], ends: np.ndarray, integer: np.ndarray
) -> pd.Series:
    """By row, the probability between bounds that differ, given as a row of lows and of highs."""
    rows = np.array([row for row in laws if ends[0, row] != ends[1, row]], dtype=int)
    edges = np.sort(ends[:, rows], axis=0) + np.outer([-0.5, 0.5], integer[rows])
    below, up_to = Families(laws, len(integer)).evaluate("cdf", edges, rows)
    return pd.Series(up_to - below, rows)


def default_bounds(
    table: RawTable, distributions: dict[int, Distribution], integer: np.ndarray
) -> dict[int, tuple[float, float]]:
    """The bounds that each distribution gives where the table has none."""
    ends = cut_points(distributions, integer, DEFAULT_TAIL).T
    found = dict(zip(distributions, map(tuple, ends.tolist()), strict=True))
    for row in (row for row in found if not np.isfinite(found[row]).all()):
        table.refuse(
            row,
            "distribution",
            f"{distributions[row].cell()} is not a valid distribution. Check its numbers: a scale "
            "or a standard deviation must be above zero.",
        )
    return found


def check_probability(
    table: RawTable, distributions: dict[int, Distribution], ends: np.ndarray, integer: np.ndarray
) -> None:
    """Refuse bounds, given as a row of lows and a row of highs, that miss their distribution."""
    within = probability_within(distributions, ends, integer)
    for row in within.index[~(within > _LEAST_PROBABILITY)][:1]:
        table.refuse(
            row,
            "distribution",
            f"{distributions[row].cell()} has almost no probability between the bounds "
            f"{ends[0, row]:g} and {ends[1, row]:g}. Give both in the same units, or leave low "
            "and high blank.",
        )


def read_nominal(
    table: RawTable, ends: np.ndarray, labels: dict[int, tuple[Any, ...]], integer: np.ndarray
) -> np.ndarray | None:
    """The nominal values, with NaN where there is none; None if no factor has one."""
    nominal = np.full(len(integer), np.nan)
    given = filled(table, "nominal")
    for row in labels.keys() - given.keys() if "nominal" in table.data else ():
        cell = table.data["nominal"][row]
        if isinstance(cell, str) and cell in labels[row]:  # A label such as "NA".
            given[row] = cell
    for row, cell in given.items():
        least, most = sorted(ends[:, row].tolist())
        if row in labels:
            nominal[row] = find_label(labels[row], cell, table.decimal or ".")
            wanted = "one of " + ", ".join(map(repr, labels[row]))
        else:
            try:
                number = cells.number(cell, table.decimal)
            except cells.AmbiguousNumberError as error:
                table.refuse(row, "nominal", f"{error}.")
            if number is not None and least <= number <= most:
                nominal[row] = np.nan if integer[row] and not number.is_integer() else number
            wanted = f"a {'whole ' * bool(integer[row])}number from {least:.15g} to {most:.15g}"
        if np.isnan(nominal[row]):
            table.refuse(
                row,
                "nominal",
                f"the nominal value {cells.text(cell)!r} is not a value of this factor. "
                f"Give {wanted}, or change its {'levels' if row in labels else 'bounds'}.",
            )
    return nominal if given else None


def read_constraints(table: RawTable, names: pd.Index) -> tuple[str | Kept, ...]:
    """The constraints in a table's column."""
    found: list[str | Kept] = []
    for row, cell in filled(table, "constraint").items():
        try:
            found += check_constraints(cell, names)
        except FactorError as error:
            table.refuse(row, "constraint", str(error))
    return tuple(dict.fromkeys(found))


def check_constraints(given: Any, names: pd.Index) -> list[str | Kept]:
    """One constraint or several, as a list of texts that can be parsed and of functions."""
    several = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
    found: list[str | Kept] = []
    for each in given if several else [given]:
        if isinstance(each, str):
            found += [part.text for part in inequalities.parse(" ".join(each.splitlines()), names)]
        elif callable(each) or isinstance(each, Kept):
            found.append(each if isinstance(each, Kept) else Kept(each))
        else:
            raise inequalities.constraint_error(
                f"{each!r} is not a constraint. Give text such as 'wilt < cap', or a function "
                "that takes a point and returns True or False."
            )
    return found
