"""Rank correlations as users give them: a matrix, or the ``correlation`` column of the factors."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from functools import cache
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sbstats.factors.cell_checks import filled
from sbstats.factors.columns import column_error
from sbstats.factors.expressions import row_named
from sbstats.spreadsheets import cells

if TYPE_CHECKING:
    from sbstats.factors.raw_table import RawTable

_PAIR = re.compile(r"\s*(.+?)\s*=\s*([^=;]+)(?:;|$)")
"""One entry of a cell such as ``rain=0.8; wind=-0.3``."""

_ROUNDING = 1e-6


def from_matrix(given: Any, names: pd.Index) -> pd.DataFrame | None:
    """A checked matrix, from a labelled one or from one with a row for every factor."""
    if isinstance(given, Mapping) and all(isinstance(row, Mapping) for row in given.values()):
        return _matrix(((a, b, r) for a, row in given.items() for b, r in row.items()), names)
    if not isinstance(given, pd.DataFrame):
        if np.shape(given := np.array(given, dtype=object)) != (len(names), len(names)):
            raise column_error(
                "correlation",
                f"correlation is not a matrix with a row for each of the {len(names)} factors. "
                "Give a DataFrame with the names of some factors as its index and columns.",
            )
        given = pd.DataFrame(given, names, names)
    frame = pd.DataFrame(given)
    if frame.index.equals(pd.RangeIndex(frame.shape[1])):
        frame = frame.set_axis(frame.columns)
    frame = frame.rename(index=cells.text, columns=cells.text)
    pairs = product(frame.index, frame.columns)
    entries = dict(zip(pairs, frame.to_numpy(object).ravel().tolist(), strict=True))
    if len(entries) < frame.size:
        raise column_error("correlation", "correlation names a factor twice. Name each once.")
    for (a, b), r in entries.items():  # One triangle is enough, but a NaN in both is not a 0.
        if a != b and pd.isna(r) and pd.isna(entries.get((b, a))):
            raise column_error(
                "correlation",
                f"The correlation of {a!r} and {b!r} is NaN. Give 0 if they are independent.",
            )
    return _matrix(((*pair, r) for pair, r in entries.items()), names)


def from_column(table: RawTable, names: pd.Index) -> pd.DataFrame | None:
    """A checked matrix, from cells that name a factor's partners, or a pair as ``a ~ b``."""
    entries = []
    for row, cell in filled(table, "correlation").items():
        if not isinstance(cell, Mapping):
            if _PAIR.sub("", cells.text(cell)).strip():
                problem = "is not a list of correlations. Write it as in rain=0.8; wind=-0.3."
                table.refuse(row, "correlation", f"{cell!r} {problem}")
            found = _PAIR.findall(cells.text(cell))
            cell = {name: number.replace(",", ".") for name, number in found}
        for other, number in cell.items():
            first, _, second = ("", "", other) if other in names else str(other).rpartition("~")
            entries.append((first or table.data["name"][row], second, number))
    return _matrix(entries, names)


def _matrix(entries: Iterable[tuple[Any, Any, Any]], names: pd.Index) -> pd.DataFrame | None:
    found: dict[tuple[int, ...], float] = {}
    row_of = cache(lambda name: row_named(name, names))
    for first, second, cell in entries:
        pair = cells.text(first), cells.text(second)
        try:
            rows = tuple(sorted(map(row_of, pair)))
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
