"""Reading a curve or a map from the table of numbers that a program prints or writes."""

from __future__ import annotations

import json
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from sbstats.runs.programs.printed_table import CLOCK, ISO_DATE, REMEDY, STAMP, read_table, value


def parse_curve(content: str) -> Any:
    """A list of numbers, or a table with the time in its first column and a curve in each other."""
    if (parsed := _json(content)) is not None:
        return parsed
    header, rows = read_table(content)
    if len(rows) == 1:
        if header:
            raise ValueError(f"the table has one row. Write a row for each entry, {REMEDY}")
        rows = [[cell] for cell in rows[0]]
    first, *others = zip(*rows, strict=True)
    if not others:
        return {header[0]: _values(first)} if header else _values(first)
    index = _times(first).rename(header[0] or None if header else None)
    if header is None and len(others) == 1:
        curve = pd.Series(_values(others[0]), index)
        # A bare Series with text as its index would be a response for each label.
        return {"y": curve} if index.inferred_type == "string" else curve
    names = header[1:] if header else [f"y{at}" for at in range(1, len(others) + 1)]
    if len(set(names)) < len(names):
        raise ValueError(f"two columns have the same name. Rename one, {REMEDY}")
    curves = {
        name: pd.Series(_values(column), index)
        for name, column in zip(names, others, strict=True)
        if name and any(value(cell) is not None for cell in column)  # Not a column of words.
    }
    if not curves:
        raise ValueError(
            f"no column after the first holds numbers. Put the time first and the curves after "
            f"it, {REMEDY}"
        )
    return curves


def parse_map(content: str) -> Any:
    """A grid of numbers with a line for each row, all of which are the response."""
    if (parsed := _json(content)) is not None:
        return parsed
    return np.array([_values(row) for row in read_table(content)[1]])


def _json(content: str) -> Any:
    for text in (content, content.strip().rpartition("\n")[2]):
        with suppress(ValueError):
            if isinstance(parsed := json.loads(text), dict | list):
                return parsed
    return None


def _values(texts: Any) -> np.ndarray:
    values = [value(text) for text in texts]
    if None in values:
        raise ValueError(f"{texts[values.index(None)]!r} is no number. Correct it, {REMEDY}")
    return np.array(values, dtype=float)


def _times(texts: tuple[str, ...]) -> pd.Index:
    """Numbers, dates or durations. Other stamps stay text: 01/02 could be either of two days."""
    if STAMP.match(texts[0]):
        with suppress(ValueError):
            if ISO_DATE.match(texts[0]):
                return pd.to_datetime(list(texts), format="ISO8601")
            if CLOCK.fullmatch(texts[0]):
                return pd.to_timedelta([text + ":00" * (text.count(":") == 1) for text in texts])
        return pd.Index([" ".join(text.split()) for text in texts])
    times = pd.Index(_values(texts))
    if times.hasnans:
        raise ValueError(f"a row has no time in its first column. Correct it, {REMEDY}")
    return times
