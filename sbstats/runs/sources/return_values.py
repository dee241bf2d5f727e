"""Reading the numbers and curves in what a user's function returns."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sbstats.exceptions import name_some
from sbstats.factors.columns import is_reserved
from sbstats.runs.curves import Curve, Output

UNNAMED = ""
"""The key of a bare number or curve among a run's outputs, until the runner names it."""

LAST_ROW = "last_row_at"
"""The output that holds `LastRow.at`. It is recorded, and is no response."""

_EXPECTED = "Return one number, an array for a curve, or a dict or Series of named numbers"


class BadReturnError(Exception):
    """The function returned something that holds no response."""


class LastRow(dict[str, float]):
    """The last row of a program's table, and the time `at` which that table ended."""

    def __init__(self, values: Mapping[str, float], at: float) -> None:
        super().__init__(values)
        self.at = at


def outputs_in(returned: Any, rows: pd.Index | None, factors: pd.Index) -> list[dict[str, Output]]:
    """The outputs by name, for each of the rows of a vectorized call or for a single run."""
    if isinstance(returned, float) and rows is None:
        return [{UNNAMED: float(returned)}]
    count = 1 if rows is None else len(rows)
    if isinstance(returned, LastRow):
        returned = {**returned, LAST_ROW: returned.at}
    if hasattr(returned, "_asdict"):
        returned = returned._asdict()
    named = isinstance(returned, Mapping | pd.DataFrame) or (
        isinstance(returned, pd.Series)
        and rows is None
        and all(isinstance(label, str) for label in returned.index)
    )
    entries = dict(returned.items()) if named else {UNNAMED: returned}
    columns: dict[str, list[Output]] = {}
    for key, entry in entries.items():
        name = str(key).strip()
        if name in factors or is_reserved(name):
            continue
        if entry is None and named:
            columns[name] = [math.nan] * count
        elif rows is not None and (values := _for_each(_in_order(entry, rows), count)):
            columns[name] = values
        elif rows is None and (value := as_output(entry)) is not None:
            columns[name] = [value]
    if columns:
        return [{name: values[at] for name, values in columns.items()} for at in range(count)]
    if named:
        what = f"no number under a response's name, only the keys {name_some(entries)}"
    elif isinstance(returned, np.ndarray | pd.Series | list | tuple):
        shape = (len(returned),) if isinstance(returned, list | tuple) else returned.shape
        what = f"a {type(returned).__name__} of shape {shape}"
    else:
        what = repr(returned)[:80]
    remedy = f"Return {count} numbers, or a DataFrame or an array with {count} rows"
    raise BadReturnError(f"it returned {what}. {_EXPECTED if rows is None else remedy}")


def as_output(entry: Any) -> Output | None:
    """One run's number or curve; None if the entry is neither."""
    if isinstance(entry, float):
        return float(entry)
    values = _floats(entry)
    if values is None or not values.size:
        return None
    if values.size == 1:
        return values.item()
    if isinstance(entry, tuple):  # More likely several responses that lack their names.
        return None
    return Curve.of(values, entry.index if isinstance(entry, pd.Series) else None)


def _for_each(entry: Any, count: int) -> list[Output] | None:
    """The number or curve of each of `count` runs; None if the entry has another shape."""
    values = _floats(entry)
    if values is not None and values.size == count and (not values.ndim or len(values) == count):
        return list(values.ravel().tolist())
    if not isinstance(entry, list | pd.Series):
        entry = values
    if entry is None or not getattr(entry, "ndim", 1) or len(entry) != count:
        return None
    outputs = [math.nan if part is None else as_output(part) for part in entry]
    readable = [output for output in outputs if output is not None]
    return readable if len(readable) == count else None


def _in_order(entry: Any, rows: pd.Index) -> Any:
    """Undo a sort or a groupby, if the entry still carries the labels of the rows."""
    if not isinstance(entry, pd.Series) or len(entry) != len(rows):
        return entry
    labels = entry.index.get_level_values(-1)
    if labels.dtype.kind not in "iu" or set(labels) != set(rows):
        return entry
    return entry.iloc[labels.get_indexer(rows)]


def _floats(entry: Any) -> np.ndarray | None:
    """An entry as a new array of floats, since a simulator may reuse its own; None for text."""
    try:
        if np.ma.is_masked(entry):
            entry = np.ma.filled(entry.astype(float), np.nan)
        values = np.asarray(entry)
        if values.dtype.kind in "biuf":
            return values.astype(float)
        if entry is None or values.dtype.kind != "O":
            return None
        if any(isinstance(value, str | bytes) for value in values.flat):
            return None
        numbers = [math.nan if v is None or v is pd.NA else float(v) for v in values.flat]
        return np.array(numbers).reshape(values.shape)
    except (TypeError, ValueError, OverflowError):
        return None
