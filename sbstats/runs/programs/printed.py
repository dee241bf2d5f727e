"""Reading the responses from the text that a program prints or writes."""

from __future__ import annotations

import csv
import json
import math
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from sbstats.spreadsheets import cells
from sbstats.spreadsheets.units import is_row_of_units

_PAIR = re.compile(r"([^\s=,;]+)\s*=\s*([^\s=,;]+)")
_ASSIGNMENT = re.compile(r"([^=]+?)\s*=\s*([^\s=]+)(\s+\S+)?(.*)")
# Fortran writes 1.0D+00, and leaves out the letter if the exponent has three digits: 0.1234-101.
_FORTRAN_EXPONENT = re.compile(r"(\.\d*|\d(?=[dD]))(?:[dD]([+-]?\d+)|([+-]\d{3}))$")
_LABELLED = re.compile(r"(.+?)\s*:\s*(\S+)")


def parse_output(content: str) -> Any:
    """A last number, a JSON object, closing ``name=value`` lines, or a CSV table's last row."""
    lines = [line.strip() for line in content.splitlines() if not cells.is_blank(line)] or [""]
    for text in (content, lines[-1]):
        with suppress(ValueError):
            if isinstance(parsed := json.loads(text), dict):
                return parsed
    if (value := number(lines[-1])) is not None:
        return value
    if named := _numbers(_closing_pairs(lines)):
        return named
    for delimiter in ";\t,":
        if named := _numbers(_last_row(content, delimiter)):
            return named
    raise ValueError(
        "end it with a number, a JSON object or name=value lines, or give parse=. If it is a "
        "curve, give output_shape='curve'"
    )


def number(text: str) -> float | None:
    """The number in a text, or None."""
    with suppress(ValueError):
        return float(text)
    with suppress(ValueError):
        return float(_FORTRAN_EXPONENT.sub(r"\1e\2\3", text.strip()))
    return None


def gives_units(row: Sequence[Any]) -> bool:
    """Whether the row under a header gives units. A dash stands for a quantity without one."""
    filled = {cells.text(cell) for cell in row} - {""}
    return is_row_of_units(row) or (len(row) > 1 and filled == {"-"})


def _last_row(content: str, delimiter: str) -> dict[str, str]:
    """A table's last row by header. Titles may stand above the header, and units below it."""

    def split(line: str) -> list[str]:
        row = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        return [cell.strip() for cell in row]

    *above, last = [line for line in content.splitlines() if not cells.is_blank(line)] or [""]
    row, headers = split(last), list[list[str]]()
    if len(row) < 2:
        return {}
    for at, line in enumerate(map(split, above)):
        has_numbers = any(number(cell) is not None for cell in line)
        if number(line[0]) is not None or (at and has_numbers):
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
    values = {
        name: math.nan if cells.is_missing(text.strip("*")) else number(text)
        for name, text in texts.items()
    }
    return {name: value for name, value in values.items() if value is not None}
