"""The forms in which users give factors, each brought to a checked `Space`."""

from __future__ import annotations

import difflib
import os
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sbstats.exceptions import FactorError, ReadingWarning, name_some
from sbstats.factors import cell_checks, changes, correlations, extra_columns
from sbstats.factors.columns import NEW_COLUMNS, Columns, check_count, column_of, locate_columns
from sbstats.factors.distributions.distribution import is_distribution
from sbstats.factors.raw_table import RawTable, sign_of
from sbstats.factors.readers import from_salib, spell_out
from sbstats.factors.readers.headers import FIRST_FORMAT, is_descriptive
from sbstats.factors.readers.samples import read_matrix
from sbstats.factors.space import Space
from sbstats.spreadsheets import cells

_TUPLE_COLUMNS = ("name", "low", "high", "sign")


def space_of(data: Any, constraints: Any, correlation: Any, tail: float | None) -> Space:
    """The factors of a space, a DataFrame, records, a mapping by name, or a SALib problem."""
    if isinstance(data, Space):
        is_same = constraints is None and correlation is None and tail is None
        return data if is_same else amended(data.columns, constraints, correlation, tail)
    if isinstance(data, Mapping) and {"names", "bounds"} <= set(data):
        correlation = data.get("correlation") if correlation is None else correlation
        return amended(from_salib(data).check(), constraints, correlation, tail)
    table = from_object(data)
    has_new = any(column in table.data for column in NEW_COLUMNS)
    if has_new and constraints is None and extra_columns.has_all_bounds(table.data):
        return space_of(_without_unrelated(table), None, correlation, tail)
    return amended(spell_out(table).check(), constraints, correlation, tail)


def amended(
    columns: Columns, constraints: Any, correlation: Any = None, tail: float | None = None
) -> Space:
    """The space of a table, with more constraints, other correlations or other cuts."""
    if constraints is not None:
        more = cell_checks.check_constraints(constraints, columns.names)
        columns = replace(columns, constraints=tuple(dict.fromkeys([*columns.constraints, *more])))
    if tail is not None:
        columns = changes.with_tail(columns, tail)
    if isinstance(correlation, str | os.PathLike):
        correlation = read_matrix(correlation)
    if correlation is not None:
        columns = replace(columns, correlation=correlations.from_matrix(correlation, columns.names))
    return Space(columns)


def _without_unrelated(table: RawTable) -> Space:
    """The space of a table that may be of format 1. See `extra_columns`."""
    reasons = extra_columns.unrelated(table)
    while True:
        rest = replace(table, data={k: v for k, v in table.data.items() if k not in reasons})
        told = [f"The column {column!r} was not used. {why}" for column, why in reasons.items()]
        try:
            space = Space(spell_out(rest, warn=told.append).check())
        except FactorError as error:
            if not extra_columns.may_leave_out(rest, error.column):
                raise
            reasons[str(error.column)] = str(error)
            continue
        for message in told:
            warnings.warn(message, ReadingWarning, stacklevel=4)
        return space


def from_object(data: Any) -> RawTable:
    """The cells of a DataFrame, a list of records, or a mapping by name."""
    if isinstance(data, pd.DataFrame):
        return _from_frame(data)
    if isinstance(data, Mapping):
        if _is_by_column(data):
            return _from_frame(pd.DataFrame(dict(data)))
        check_count(len(data))
        return _from_records([_record(name, bounds) for name, bounds in data.items()])
    if isinstance(data, Iterable):
        return _from_records(list(data))
    raise FactorError(
        f"Factors cannot be made from {type(data).__name__}. Give a DataFrame, a list of records "
        "or {name: (low, high)}; Factors.coded(n) makes n factors on [-1, 1]."
    )


def _is_by_column(data: Mapping[Any, Any]) -> bool:
    """Whether a mapping's keys are the columns of a table, and not the names of factors."""
    ranges = {"low", "high"} <= set(data) or {"levels", "distribution"} & set(data)
    if "name" not in data or not ranges:
        return False
    return all(isinstance(name, str) for name in np.atleast_1d(data["name"]))


def _record(name: Any, given: Any) -> dict[str, Any]:
    if isinstance(given, Mapping):
        return {"name": name, **given}
    if is_distribution(given):
        return {"name": name, "distribution": given}
    if cells.number(given) is not None:
        raise FactorError(
            f"Factor {name!r} is {given!r}. Give (low, high), or make bounds from default values "
            "with Factors.around(values, percent=10)."
        )
    entries = list(given) if hasattr(given, "__len__") and not isinstance(given, str) else []
    signed = len(entries) == 3 and sign_of(entries[2]) is not None
    if len(entries) == 2 and all(isinstance(entry, np.ndarray | pd.Series) for entry in entries):
        return {"name": name, "low": entries[0], "high": entries[1], "array_size": entries[0].size}
    words = all(isinstance(entry, str) and entry[:1].isalpha() for entry in entries)
    if len(entries) > 2 and words and not signed:
        return {"name": name, "levels": entries}
    if len(entries) == 2 or signed or (len(entries) == 3 and isinstance(entries[2], str)):
        if signed and _could_be_values(entries):
            warnings.warn(
                f"Factor {name!r} is {given!r}, which was read as (low, high, sign). To say so "
                f"clearly, write the sign as '+', '-' or '?'. {_other_meanings(entries)}",
                ReadingWarning,
                stacklevel=2,
            )
        return dict(zip(_TUPLE_COLUMNS, (name, *entries), strict=False))
    raise FactorError(
        f"Factor {name!r} is {given!r}. Give (low, high), (low, high, sign) with the sign + or -, "
        f"or a frozen SciPy distribution. {_other_meanings(entries)}".strip()
    )


def _could_be_values(triple: list[Any]) -> bool:
    """Whether what looks like (low, high, sign) could also be three values of the factor.

    People list values in rising order, with a default that may equal the low. They list falling
    ones down to 0 at most, or in even steps. So (2, 4, 1) and (5, 1, -1) are taken to have signs.
    """
    if all(isinstance(entry, str) and entry[:1].isalpha() for entry in triple):
        return cells.fold(triple[2]) in ("up", "down", "none", "positive", "negative", "unknown")
    first, second, third = (None if isinstance(e, str) else cells.number(e) for e in triple)
    if first is None or second is None or third is None:
        return False
    falls = first > second > third >= 0 or first - second == second - third != 0
    return first <= second < third or falls


def _other_meanings(entries: list[Any]) -> str:
    entries = [entry.item() if isinstance(entry, np.generic) else entry for entry in entries]
    if len(entries) < 3:
        return ""
    if np.ndim(entries[0]):
        return f"For an array, give {{'low': [...], 'high': [...], 'array_size': {len(entries)}}}."
    advice = f"For levels, give {{'levels': {entries!r}}}."
    if len(entries) == 3 and all(cells.number(entry) is not None for entry in entries):
        ends = dict(zip(("low", "nominal", "high"), entries, strict=True))
        advice += f" For a default value between two bounds, give {ends!r}."
    return advice


def _from_records(records: list[Any]) -> RawTable:
    check_count(len(records))
    for row, record in enumerate(records):
        if isinstance(record, tuple | list) and len(record) == 2:
            records[row] = _record(*record)
        elif isinstance(record, tuple | list) and record:
            records[row] = _record(record[0], record[1:])
        elif not isinstance(record, Mapping):
            raise FactorError(
                f"Row {row + 1} of the factors is {record!r}. Each factor needs its bounds: "
                "give {'name': ..., 'low': ..., 'high': ...} or (name, low, high)."
            )
    frame = pd.DataFrame(records, dtype=object).infer_objects()
    table, known = _from_frame(frame), (*FIRST_FORMAT, *NEW_COLUMNS)
    for key in (key for key in frame if not column_of(key) and not is_descriptive(key)):
        close = difflib.get_close_matches(str(key), known, n=1, cutoff=0.7)
        close += [column for column in known if str(key) in column.split("_")]
        advice = f"Did you mean {close[0]!r}?" if close else f"The keys are {', '.join(known)}."
        having = name_some(table.data["name"][frame[key].notna()])
        warnings.warn(f"The key {key!r} of {having} was not used. {advice}", ReadingWarning, 5)
    return table


def _from_frame(frame: pd.DataFrame) -> RawTable:
    unnamed = "name" not in map(column_of, frame.columns)
    if unnamed and not pd.api.types.is_numeric_dtype(frame.index):
        frame = frame.rename_axis("name").reset_index()
    positions = locate_columns(list(frame.columns), "The factor table")
    return RawTable({column: frame.iloc[:, at].to_numpy() for column, at in positions.items()})
