"""Finding the table in a program's output: its header, its rows, and the numbers in them."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from contextlib import suppress

from sbstats.spreadsheets import cells
from sbstats.spreadsheets.delimited import split_rows
from sbstats.spreadsheets.units import is_unit

REMEDY = "or give parse="
_DAY = r"(?:\d{1,4}([-/.])\w{1,3}\1\d{1,4}|\d\d?/\d\d?|[A-Za-z]{3}-\d\d?-\d{4})"
CLOCK = re.compile(r"\d+:\d\d(?::\d\d(?:\.\d+)?)?")
STAMP = re.compile(rf"{_DAY}|{CLOCK.pattern}")
_PROGRESS = re.compile(r"\s*[^\s,;]+( +[\d:.,]+)? +[^\s\d.+*-]")
_TIME_HEADER = re.compile(r"(t|time|date|date.?time|time.?stamp)\s*([(\[].*)?", re.IGNORECASE)
_RULE = re.compile(r"[\s+|]*[-=_]{3}[-=_\s+|]*")
# Fortran writes 1.0D+00, and leaves out the letter if the exponent has three digits: 0.1234-101.
_FORTRAN_EXPONENT = re.compile(r"(\.\d*|\d(?=[dD]))(?:[dD]([+-]?\d+)|([+-]\d{3}))$")


def number(text: str) -> float | None:
    """The number in a text, or None."""
    with suppress(ValueError):
        return float(text)
    with suppress(ValueError):
        return float(_FORTRAN_EXPONENT.sub(r"\1e\2\3", text.strip()))
    return None


def value(cell: str) -> float | None:
    """A cell's number; NaN if it is missing or Fortran's stars for an overflow; None for a word."""
    found = number(cell)
    return math.nan if found is None and cells.is_missing(cell.strip().strip("*")) else found


def split(line: str, delimiter: str) -> list[str]:
    """The cells of one line."""
    return [cell.strip() for cell in next(split_rows(line, delimiter), [])]


def read_table(content: str) -> tuple[list[str] | None, list[list[str]]]:
    """The header, if there is one, and the rows. Other text may stand before and after them."""
    lines = [line for line in content.splitlines() if line.strip()]
    numbered = [at for at, line in enumerate(lines) if _starts_with_number(line)]
    stamped = [at for at, line in enumerate(lines) if STAMP.match(line.lstrip(' \t"'))]
    if numbered:  # Then a time with words after it is a line of progress.
        stamped = [at for at in stamped if not _PROGRESS.match(lines[at])]
    found = max(numbered, stamped, key=len)
    if not found:
        raise ValueError(
            f"no line starts with a number or a time. Write a line for each entry, {REMEDY}"
        )
    start, is_row = found[0], set(found)
    delimiter = next((mark for mark in "\t;," if mark in lines[start].strip()), " ")
    body = [at for at in range(start, found[-1] + 1) if not lines[at].startswith("#")]
    rows = [split(lines[at], delimiter) for at in body]
    for at, row in zip(body, rows, strict=True):
        # Reading only a part of the table would give a wrong curve without a sign of it.
        if len(row) != len(rows[0]) or at not in is_row:
            raise ValueError(
                f"the line {lines[at][:60]!r} is not like the table's first, "
                f"{lines[start][:60]!r}. Write the table alone to a file and give output_file=, "
                f"{REMEDY}"
            )
    if delimiter == ";" and not any("." in cell for row in rows for cell in row[1:]):
        rows = [[cell.replace(",", ".") for cell in row] for row in rows]
    widths = {len(rows[0])}
    if found is stamped and len(rows[0]) > 2 and CLOCK.fullmatch(rows[0][1]):
        rows = [[f"{day} {clock}", *others] for day, clock, *others in rows]
        widths.add(len(rows[0]))
    header = _header(lines[:start], delimiter, widths)
    if header and len(header) > len(rows[0]):  # The date and the time have a heading each.
        header[:2] = [" ".join(header[:2])]
    return header, rows


def _starts_with_number(line: str) -> bool:
    """Whether a line starts with a number, or with a mark such as NA that is not a unit's dash."""
    first, *others = (cell.strip('"') for cell in re.split(r"[\s,;]+", line.strip()))
    is_units = first == "-" and any(number(cell) is None for cell in others)
    return bool(first) and value(first) is not None and not is_units


def _header(above: Sequence[str], delimiter: str, widths: set[int]) -> list[str] | None:
    """The line of names among the lines above the rows: titles precede it, and units follow it."""
    header, below = None, ""
    for line in reversed([line for line in above[-6:] if not _RULE.fullmatch(line)]):
        names = split(line.lstrip("# "), delimiter)
        if len(names) not in widths:
            break
        if header is None and _is_damaged_row(names):
            raise ValueError(
                f"the line {line[:60]!r} is neither a header nor a row of numbers. "
                f"Correct it, {REMEDY}"
            )
        # A title leaves cells empty, is a comment, or has the spaces of a sentence.
        is_like = delimiter != " " and all(names[1:]) and _style(line) == _style(below)
        if header and not (is_like or _TIME_HEADER.fullmatch(names[0]) or _are_units(header)):
            break
        header, below = names, line
        if _TIME_HEADER.fullmatch(names[0]):
            break
    return header


def _style(line: str) -> tuple[bool, bool]:
    return line.startswith("#"), ", " in line


def _are_units(row: Sequence[str]) -> bool:
    return all(cell in ("", "-") or is_unit(cell) for cell in row)


def _is_damaged_row(header: list[str]) -> bool:
    """Whether a line has measurements after a first cell that is no name, such as ``#DIV/0!``."""
    first, *others = header
    numbers = all(number(cell) is not None for cell in others)
    is_name = re.fullmatch(r"\D+", first) is not None
    return numbers and not is_name and not all(map(str.isdigit, others))
