"""Rank correlations as users give them: a matrix, or the ``correlation`` column of the factors."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sbstats.factors.cell_checks import filled
from sbstats.factors.columns import column_error
from sbstats.factors.expressions import row_named
from sbstats.spreadsheets import cells

if TYPE_CHECKING:
    from sbstats.factors.raw_table import RawTable

PAIR = re.compile(r"\s*(.+?)\s*=\s*([^=;]+)(?:;|$)")
"""One entry of a cell such as ``rain=0.8; wind=-0.3``."""

_ROUNDING = 1e-6


def from_matrix(given: Any, names: pd.Index) -> pd.DataFrame | None:
    """A checked matrix, from a labelled one or from one with a row for every factor."""
    if not isinstance(given, pd.DataFrame | Mapping):
        if np.shape(given := np.array(given, dtype=object)) != (len(names), len(names)):
            raise column_error(
                "correlation",
                f"correlation has the shape {given.shape}, for {len(names)} factors. Give a "
                "DataFrame with the names of some factors as its index and columns.",
            )
        given = pd.DataFrame(given, names, names)
    frame = pd.DataFrame(given)
    if frame.index.equals(pd.RangeIndex(frame.shape[1])):
        frame = frame.set_axis(frame.columns)
    pairs = zip(frame.index, frame.to_numpy(object), strict=True)
    return _matrix(
        ((a, b, r) for a, row in pairs for b, r in zip(frame.columns, row, strict=True)), names
    )


def from_column(table: RawTable, names: pd.Index) -> pd.DataFrame | None:
    """A checked matrix, from cells that name a factor's partners, or a pair as ``a ~ b``."""
    entries = []
    for row, cell in filled(table, "correlation").items():
        if not isinstance(cell, Mapping):
            if PAIR.sub("", cells.text(cell)).strip():
                problem = "is not a list of correlations. Write it as in rain=0.8; wind=-0.3."
                table.refuse(row, "correlation", f"{cell!r} {problem}")
            found = PAIR.findall(cells.text(cell))
            cell = {name: number.replace(",", ".") for name, number in found}
        for other, number in cell.items():
            first, _, second = ("", "", other) if other in names else str(other).rpartition("~")
            entries.append((first or table.data["name"][row], second, number))
    return _matrix(entries, names)


def _matrix(entries: Iterable[tuple[Any, Any, Any]], names: pd.Index) -> pd.DataFrame | None:
    found: dict[tuple[int, ...], float] = {}
    for first, second, cell in entries:
        pair = cells.text(first), cells.text(second)
        try:
            rows = tuple(sorted(row_named(name, names) for name in pair))
            if cells.is_blank(cell):
                continue
            value = cells.number(cell)
            if value is None or not abs(value) <= 1 + _ROUNDING:
                raise ValueError(f"It is {cells.text(cell)}. Give a number from -1 to 1")
            if rows[0] == rows[1] and abs(value - 1) > _ROUNDING:
                raise ValueError(f"It is {value:g}, not 1. Give correlations, not covariances")
            if abs(found.setdefault(rows, value) - value) > _ROUNDING:
                raise ValueError(f"It is both {found[rows]:g} and {value:g}. Give one number")
        except ValueError as error:
            about = f"The correlation of {pair[0]!r} and {pair[1]!r} cannot be used"
            raise column_error("correlation", f"{about}. {error}.") from None
    found = {rows: value for rows, value in found.items() if value and rows[0] != rows[1]}
    if not found:
        return None
    used, places = np.unique(list(found), return_inverse=True)
    matrix, (above, below) = np.eye(len(used)), places.reshape(-1, 2).T
    matrix[above, below] = matrix[below, above] = list(found.values())
    return pd.DataFrame(matrix, names[used], names[used])
