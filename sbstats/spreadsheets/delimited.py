"""Splitting text into rows of cells, for factor files, tables of runs and programs' output."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import starmap

_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")


def split_rows(content: str, delimiter: str) -> Iterator[list[str]]:
    """Every row of a text, each with the cells that it has. A space stands for any white space.

    `pandas.read_csv` cannot serve. It pads short rows, whose length tells a title from a header,
    cuts a cell short at a NUL, and is thirty times slower on a log of 100,000 factors.
    """
    lines: Iterable[str] = (line[0] for line in _LINE.finditer(content))
    if delimiter == " ":
        lines = (" ".join(line.split()) for line in lines)
    rows_end_at = 0

    def disarmed(number: int, line: str) -> str:
        """A quote in a comment must not swallow the lines below it."""
        is_comment = number == rows_end_at and line.startswith(("# ", "! "))
        is_comment = is_comment and any(part.count('"') % 2 for part in line.split(delimiter))
        return line.replace('"', "'") if is_comment else line

    lines = starmap(disarmed, enumerate(lines))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            rows_end_at = reader.line_num
            yield row
    except csv.Error:
        # One endless cell: the wrong delimiter, or else an unclosed quote.
        yield [f"{delimiter}\n"]
