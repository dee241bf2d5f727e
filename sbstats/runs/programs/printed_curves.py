"""Reading a curve or a map from the table of numbers that a program prints or writes."""

from __future__ import annotations

import csv
import json
import math
import re
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from sbstats.runs.programs.printed import gives_units, number
from sbstats.spreadsheets import cells
from sbstats.spreadsheets.units import is_unit

_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_REMEDY = "or give parse="


def parse_curve(content: str) -> Any:
    """A list of numbers, or a table with the time in its first column and a curve in each other."""
    if (parsed := _json(content)) is not None:
        return parsed
    header, rows = _table(content)
    if len(rows) == 1:
        if header:
            raise ValueError(f"the table has one row. Write a row for each entry, {_REMEDY}")
        rows = [[cell] for cell in rows[0]]
    first, *others = zip(*rows, strict=True)
    if not others:
        return {header[0]: _values(first)} if header else _values(first)
    index = _times(first).rename(header[0] or None if header else None)
    if header is None and len(others) == 1:
        return pd.Series(_values(others[0]), index)
    names = header[1:] if header else [f"y{at}" for at in range(1, len(others) + 1)]
    if len(set(names)) < len(names):
        raise ValueError(f"two columns have the same name. Rename one, {_REMEDY}")
    curves = {
        name: pd.Series(_values(column), index)
        for name, column in zip(names, others, strict=True)
        if name and any(_value(cell) is not None for cell in column)  # Not a column of words.
    }
    if not curves:
        raise ValueError(
            f"no column after the first holds numbers. Put the time first and the curves after "
            f"it, {_REMEDY}"
        )
    return curves


def parse_map(content: str) -> Any:
    """A grid of numbers with a line for each row, all of which are the response."""
    if (parsed := _json(content)) is not None:
        return parsed
    return np.array([_values(row) for row in _table(content)[1]])


def _json(content: str) -> Any:
    for text in (content, content.strip().rpartition("\n")[2]):
        with suppress(ValueError):
            if isinstance(parsed := json.loads(text), dict | list):
                return parsed
    return None


def _table(content: str) -> tuple[list[str] | None, list[list[str]]]:
    """The header, if there is one, and the rows. Other text may stand before and after them."""
    lines = [line for line in content.splitlines() if line.strip()]
    numeric = [at for at, line in enumerate(lines) if _is_row(line)]
    if not numeric:
        raise ValueError(
            "no line starts with a number, or with a date such as 2024-01-31. Write a line for "
            f"each entry, {_REMEDY}"
        )
    start = numeric[0]
    delimiter = next((mark for mark in "\t;," if mark in lines[start].strip()), None)
    for at in start, start - 1:
        if at > 0 and numeric[-1] > at and gives_units(_split(lines[at], delimiter)):
            above, own = (_split(lines[row].lstrip("# "), delimiter) for row in (at - 1, at))
            if len(above) == len(own) and all(map(_is_unit_or_empty, own)):
                return _table("\n".join(lines[:at] + lines[at + 1 :]))
    body = [line for line in lines[start : numeric[-1] + 1] if not line.startswith("#")]
    rows = [_split(line, delimiter) for line in body]
    for line, row in zip(body, rows, strict=True):
        # Reading only a part of the table would give a wrong curve without a sign of it.
        if len(row) != len(rows[0]) or not _is_row(line):
            raise ValueError(
                f"the line {line[:60]!r} is not like the table's first, {body[0][:60]!r}. Write "
                f"the table alone to a file and give output_file=, {_REMEDY}"
            )
    if delimiter == ";" and not any("." in line for line in body):
        rows = [[cell.replace(",", ".") for cell in row] for row in rows]
    header = _split(lines[start - 1].lstrip("# "), delimiter) if start else []
    if len(header) != len(rows[0]):
        return None, rows
    if _is_damaged_row(header):
        raise ValueError(
            f"the line {lines[start - 1][:60]!r} is neither a header nor a row of numbers. "
            f"Correct it, {_REMEDY}"
        )
    return header, rows


def _is_unit_or_empty(cell: str) -> bool:
    return cell in ("", "-") or is_unit(cell)


def _is_damaged_row(header: list[str]) -> bool:
    """Whether a line has measurements after a first cell that is no name, such as ``#DIV/0!``."""
    first, *others = header
    numbers = all(number(cell) is not None for cell in others)
    is_name = re.fullmatch(r"\D+", first) is not None
    return numbers and not is_name and not all(map(str.isdigit, others))


def _is_row(line: str) -> bool:
    first = re.split(r"[\s,;]", line.strip(), maxsplit=1)[0].strip('"')
    return bool(first) and (_value(first) is not None or _DATE.match(first) is not None)


def _split(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return line.split()
    row = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in row]


def _value(cell: str) -> float | None:
    """A cell's number; NaN if it is missing or Fortran's stars for an overflow; None for a word."""
    value = number(cell)
    return math.nan if value is None and cells.is_missing(cell.strip("*")) else value


def _values(texts: Any) -> np.ndarray:
    values = [_value(text) for text in texts]
    if None in values:
        raise ValueError(f"{texts[values.index(None)]!r} is no number. Correct it, {_REMEDY}")
    return np.array(values, dtype=float)


def _times(texts: tuple[str, ...]) -> pd.Index:
    if _DATE.match(texts[0]):
        return pd.to_datetime(list(texts), format="ISO8601")
    times = pd.Index(_values(texts))
    if times.hasnans:
        raise ValueError(f"a row has no time in its first column. Correct it, {_REMEDY}")
    return times
