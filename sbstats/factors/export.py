"""Factors as a DataFrame, and as the rows of a file."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sbstats.exceptions import FactorError
from sbstats.factors import arrays
from sbstats.factors.cell_checks import join_levels
from sbstats.factors.coding import Coding
from sbstats.factors.columns import Columns
from sbstats.factors.constraints import inequalities
from sbstats.factors.picklable import Kept
from sbstats.spreadsheets.writing import frame_rows


def to_frame(coding: Coding) -> pd.DataFrame:
    """The table that `Factors.to_frame` describes."""
    columns, count = coding.columns, len(coding.unit_of)
    levels = {row: list(labels) for row, labels in columns.labels.items() if len(labels) > 2}
    table: dict[str, Any] = {"name": columns.names}
    for side in ("low", "high"):
        table[side] = coding.typed(getattr(columns, side)).copy()
        table[side][list(levels)] = np.nan
    for response, signs in {None: np.zeros(count, dtype=int), **columns.signs}.items():
        name = "sign" if response is None else f"sign_{response}"
        table[name] = np.array(["", "+", "-"], dtype=object)[signs]
    if columns.labels or columns.integer.any():
        table["type"] = np.where(columns.integer, "integer", "continuous").astype(object)
        table["type"][list(columns.labels)] = "categorical"
    if columns.log.any() or any(law.family == "loguniform" for _, law in columns.laws):
        table["scale"] = np.where(columns.log, "log", "linear")
    belief = columns.belief
    if columns.guess is not None and belief is not None:
        belief = np.where(np.isnan(columns.guess), belief, columns.guess.astype(object))
    nominal = None
    if columns.nominal is not None:
        blank = np.isnan(columns.nominal)
        typed = coding.typed(np.where(blank, columns.low, columns.nominal))
        nominal = np.where(blank, np.nan, typed)
    optional = {
        "group": columns.group,
        "belief": belief,
        "levels": _column(levels, count),
        "distribution": _column({row: law.cell() for row, law in columns.laws}, count),
        "nominal": nominal,
        "mixture": columns.mixture,
        "report_as": columns.report_as,
        "constraint": _column(_constraints_by_row(columns), count),
        "applies_when": columns.applies_when,
        "correlation": _column(_correlations_by_row(columns), count),
    }
    for name, values in optional.items():
        if values is not None and (values.dtype != object or (values != "").any()):
            table[name] = values
    frame = pd.DataFrame(table, copy=True)
    return frame if columns.array is None else arrays.gather(frame, columns.array)


def _first_row(columns: Columns, row: int) -> int:
    """The row that stands for a factor: its own, or the first of its array."""
    if columns.array is None or not columns.array[row]:
        return row
    return int(np.argmax(columns.array == columns.array[row]))


def _correlations_by_row(columns: Columns) -> dict[int, str]:
    """Each correlation beside the later factor of its pair."""
    matrix: Any = columns.correlation
    found: dict[int, list[str]] = {}
    for later, earlier in () if matrix is None else np.argwhere(np.tril(matrix, -1)):
        name, row = matrix.index[later], columns.names.get_indexer(matrix.index[[later]])[0]
        own = f"{name} ~ " if columns.array is not None and columns.array[row] else ""
        entry = f"{own}{matrix.index[earlier]}={float(matrix.iat[later, earlier])!r}"
        found.setdefault(_first_row(columns, row), []).append(entry)
    return {row: "; ".join(entries) for row, entries in found.items()}


def _column(by_row: Mapping[int, Any], count: int) -> np.ndarray | None:
    if not by_row:
        return None
    column = np.full(count, "", dtype=object)
    for row, cell in by_row.items():
        column[row] = cell
    return column


def _constraints_by_row(columns: Columns) -> dict[int, Any]:
    """Each text beside the first factor that it names, and the functions in the first row."""
    found: dict[int, list[Any]] = {}
    for each in sorted(columns.constraints, key=str):
        row = inequalities.parse(each, columns.names)[0].rows[0] if isinstance(each, str) else 0
        found.setdefault(_first_row(columns, row), []).append(each)
    return {
        row: "; ".join(listed) if all(isinstance(each, str) for each in listed) else listed
        for row, listed in found.items()
    }


def file_rows(coding: Coding) -> list[list[Any]]:
    """The rows of a factor file, its header first."""
    columns, frame = coding.columns, to_frame(coding)
    for each in (*columns.constraints, *(law.family for _, law in columns.laws)):
        if isinstance(each, Kept):
            raise FactorError(
                f"A factor file cannot hold the Python object {each!r}, so nothing was written. "
                "Give constraints as text and distributions as SciPy's named families, or write "
                "the factors without it and add it again after reading."
            )
    for column in frame.columns[frame.columns.str.startswith("sign")]:
        signs = [{"+": 1, "-": -1}.get(sign) for sign in frame[column]]
        frame[column] = np.array(signs, dtype=object)
    for column in frame.columns.intersection(["levels", *arrays.BY_ELEMENT]):
        if frame[column].dtype == object:
            listed = [join_levels(c) if isinstance(c, list) else c for c in frame[column]]
            frame[column] = np.array(listed, dtype=object)
    return frame_rows(frame)
