"""Factors that are arrays: one row for the user, and a row for each element inside."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sbstats.factors.cell_checks import filled, split_levels
from sbstats.factors.columns import check_count
from sbstats.spreadsheets import cells

if TYPE_CHECKING:
    from sbstats.factors.raw_table import RawTable

BY_ELEMENT = ("low", "high", "nominal", "distribution")
"""The columns in which an array may list a value for each element."""


def spread(table: RawTable, names: pd.Index) -> tuple[RawTable, np.ndarray]:
    """The table with the rows ``rain[0]``, ``rain[1]``, ..., and the array that each belongs to."""
    given = {row: cells.number(cell) for row, cell in filled(table, "array_size").items()}
    sizes = np.ones(len(names))
    for row, size in given.items():
        if size is None or size < 1 or not size.is_integer():
            problem = "is not a number of values. Give a whole number from 1, or leave it blank."
            table.refuse(row, "array_size", f"{table.data['array_size'][row]!r} {problem}")
        sizes[row] = size
    check_count(int(sizes.sum()))
    origin = np.repeat(np.arange(len(names)), sizes.astype(int))
    data = {column: values.astype(object)[origin] for column, values in table.data.items()}
    sets = data.setdefault("report_as", np.full(len(origin), "", dtype=object))
    arrays = np.full(len(origin), "", dtype=object)
    for row in given:
        at = np.flatnonzero(origin == row)
        arrays[at], data["name"][at] = names[row], [f"{names[row]}[{i}]" for i in range(len(at))]
        if cells.is_missing(sets[at[0]]) or cells.fold(sets[at[0]]) == "none":
            sets[at] = names[row]
        for column in data.keys() & BY_ELEMENT:
            cell = table.data[column][row]
            parts = split_levels(cell) if isinstance(cell, str) or np.ndim(cell) else [cell]
            if len(parts) not in (1, len(at)):
                table.refuse(row, column, f"it lists {len(parts)} values. Give 1 or {len(at)}.")
            data[column][at] = np.fromiter(parts, dtype=object)
        for column in data.keys() & {"constraint", "correlation"}:
            data[column][at[1:]] = None
    return replace(table, data=data, where=lambda r, c: table.where(origin[r], c)), arrays


def gather(frame: pd.DataFrame, arrays: np.ndarray) -> pd.DataFrame:
    """Undo `spread`, in a table whose first row of each array has its constraints."""
    owners = np.where(arrays == "", frame["name"], arrays)
    first = ~pd.Index(owners).duplicated()
    table: dict[str, Any] = {column: frame[column].to_numpy(object)[first] for column in frame}
    table["name"], table["array_size"] = owners[first], np.full(first.sum(), "", dtype=object)
    for row in np.flatnonzero(arrays[first] != ""):
        elements = frame[arrays == table["name"][row]]
        table["array_size"][row] = len(elements)
        for column in table.keys() & BY_ELEMENT:
            if len(set(map(str, listed := elements[column].tolist()))) > 1:
                table[column][row] = listed
    if "report_as" in table:
        table["report_as"][table["report_as"] == arrays[first]] = ""
        if (table["report_as"] == "").all():
            del table["report_as"]
    return pd.DataFrame(table).infer_objects()
