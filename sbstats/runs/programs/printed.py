"""Reading the responses from the text that a program prints or writes."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from sbstats.exceptions import InputError, name_some
from sbstats.factors.columns import DEFAULT_RESPONSE
from sbstats.runs.programs.printed_table import (
    CLOCK,
    REMEDY,
    STAMP,
    number,
    read_table,
    split,
    value,
)
from sbstats.runs.sources.return_values import LastRow
from sbstats.spreadsheets import cells

_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_PAIR = re.compile(r"([^\s=,;]+)\s*=\s*([^\s=,;]+)")
_ASSIGNMENT = re.compile(r"([^=]+?)\s*=\s*([^\s=]+)(\s+\S+)?(.*)")
_HOW_TO_PICK = r"Put brackets around the number alone, as in Peak flow\s+(\S+)"
_LABELLED = re.compile(r"(.+?)\s*:\s*(\S+)")


def parse_output(content: str) -> Any:
    """A last number, a JSON object, closing ``name=value`` lines, or a CSV table's last row."""
    lines = [line.strip() for line in content.splitlines() if not cells.is_blank(line)] or [""]
    if (parsed := _json(content, dict)) is not None:
        return parsed
    if (last := number(lines[-1])) is not None:
        return last
    if named := _numbers(_closing_pairs(lines)):
        return named
    for delimiter in ";\t,":
        if named := _numbers(_last_row(content, delimiter)):
            end = _end_of_clock([line.partition(delimiter)[0].strip(' "') for line in lines])
            return named if end is None else LastRow(named, end)
    raise ValueError(
        "end it with a number, a JSON object or name=value lines, or pick the responses with "
        "pattern= or parse=. If it is a curve, give output_shape='curve'"
    )


def parse_curve(content: str) -> Any:
    """A list of numbers, or a table with the time in its first column and a curve in each other."""
    if (parsed := _json(content, dict | list)) is not None:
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
    if (parsed := _json(content, dict | list)) is not None:
        return parsed
    return np.array([_values(row) for row in read_table(content)[1]])


def compile_patterns(given: Any) -> dict[str, re.Pattern[str]]:
    """The user's ``pattern=``, checked, by response."""
    patterns = {}
    for name, text in (given if isinstance(given, Mapping) else {DEFAULT_RESPONSE: given}).items():
        try:
            pattern = text if isinstance(text, re.Pattern) else re.compile(text, re.MULTILINE)
        except (re.error, TypeError) as error:
            raise InputError(
                f"The pattern of {name!r} is no regular expression: {error}. {_HOW_TO_PICK}"
            ) from None
        if pattern.groups != 1:
            raise InputError(f"The pattern of {name!r} has {pattern.groups} groups. {_HOW_TO_PICK}")
        patterns[name] = pattern
    if not patterns:
        raise InputError(f"pattern is empty. {_HOW_TO_PICK}")
    return patterns


def pick(patterns: Mapping[str, re.Pattern[str]], as_curves: bool, content: str) -> dict[str, Any]:
    """The number in the last match of each pattern, or a curve of those in all its matches."""
    picked: dict[str, Any] = {}
    for name, pattern in patterns.items():
        if texts := pattern.findall(content)[0 if as_curves else -1 :]:
            values = list(map(value, texts))
            if None in values:
                word = texts[values.index(None)]
                raise ValueError(f"the pattern of {name!r} picks {word!r}, which is no number")
            picked[name] = values if as_curves else values[0]
    if not picked:
        raise ValueError(f"nothing in it matches the pattern of {name_some(patterns)}")
    return {name: picked.get(name, math.nan) for name in patterns}


def _json(content: str, kinds: Any) -> Any:
    """The whole text, or else its last line, if that is JSON of these kinds."""
    lines = [line for line in content.splitlines() if not cells.is_blank(line)]
    for text in (content, *lines[-1:]):
        with suppress(ValueError):
            if isinstance(parsed := json.loads(text.strip()), kinds):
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
            if _ISO_DATE.match(texts[0]):
                return pd.to_datetime(list(texts), format="ISO8601")
            if CLOCK.fullmatch(texts[0]):
                return pd.to_timedelta([text + ":00" * (text.count(":") == 1) for text in texts])
        return pd.Index([" ".join(text.split()) for text in texts])
    times = pd.Index(_values(texts))
    if times.hasnans:
        raise ValueError(f"a row has no time in its first column. Correct it, {REMEDY}")
    return times


def _last_row(content: str, delimiter: str) -> dict[str, str]:
    """A table's last row by header. Titles may stand above the header, and units below it."""
    *above, last = [line for line in content.splitlines() if not cells.is_blank(line)] or [""]
    row, headers = split(last, delimiter), list[list[str]]()
    if len(row) < 2:
        return {}
    for at, line in enumerate(split(line, delimiter) for line in above):
        has_numbers = any(number(cell) is not None for cell in line)
        if not line or number(line[0]) is not None or (at and has_numbers):
            break
        if len(line) == len(row):
            headers.append(line)
    if not headers:
        return {}
    # A title fills one cell. Of equally full lines, the first is the header and the next its units.
    header = max(headers, key=lambda names: sum(map(bool, names[1:])))
    if delimiter == ";" and "." not in last:
        row = [cell.replace(",", ".") for cell in row]
    if delimiter == "\t" and "," in last:  # It could be a decimal mark, or one for thousands.
        return {}
    return {name: cell for name, cell in zip(header, row, strict=True) if name}


def _end_of_clock(column: Sequence[str]) -> float | None:
    """The last of a column's rising times, or the count of its stamps; None if it is no clock."""
    if STAMP.match(column[-1]):
        return sum(STAMP.match(cell) is not None for cell in column)
    times = [time for cell in column if (time := number(cell.replace(",", "."))) is not None]
    return times[-1] if times and times == sorted(times) and times[0] < times[-1] else None


def _closing_pairs(lines: Sequence[str]) -> dict[str, str]:
    """The names and values at the end of the output, back to other text or an earlier step."""
    found: dict[str, str] = {}
    for line in reversed(lines):
        pairs = _PAIR.findall(line)
        if len(pairs) < 2:
            # A number may be followed by its unit. More words than that make the value text.
            if match := _ASSIGNMENT.fullmatch(line):
                pairs = [(match[1], match[2] + match[4])]
            elif match := _LABELLED.fullmatch(line):
                pairs = [(match[1], match[2])]
        if not pairs or any(name in found for name, _ in pairs):
            break
        found = dict(pairs) | found
    return found


def _numbers(texts: dict[str, str]) -> dict[str, float]:
    """Leave out words. A missing value, or Fortran's stars for an overflow, is NaN."""
    return {name: found for name, text in texts.items() if (found := value(text)) is not None}
