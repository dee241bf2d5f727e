"""Reading the responses from the text that a program prints or writes."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from sbstats.exceptions import InputError, name_some
from sbstats.factors.columns import DEFAULT_RESPONSE
from sbstats.runs.programs.printed_table import STAMP, number, split, value
from sbstats.runs.sources.return_values import LastRow
from sbstats.spreadsheets import cells

_PAIR = re.compile(r"([^\s=,;]+)\s*=\s*([^\s=,;]+)")
_ASSIGNMENT = re.compile(r"([^=]+?)\s*=\s*([^\s=]+)(\s+\S+)?(.*)")
_HOW_TO_PICK = r"Put brackets around the number alone, as in Peak flow\s+(\S+)"
_LABELLED = re.compile(r"(.+?)\s*:\s*(\S+)")


def parse_output(content: str) -> Any:
    """A last number, a JSON object, closing ``name=value`` lines, or a CSV table's last row."""
    lines = [line.strip() for line in content.splitlines() if not cells.is_blank(line)] or [""]
    for text in (content, lines[-1]):
        with suppress(ValueError):
            if isinstance(parsed := json.loads(text), dict):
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
