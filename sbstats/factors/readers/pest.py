"""The control file of PEST and PEST++, with the tables that it names.

The format is that of Doherty's PEST manual, and of version 2 in the PEST++ manual.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sbstats.exceptions import InputError
from sbstats.spreadsheets import cells
from sbstats.spreadsheets.encoding import decode
from sbstats.spreadsheets.reading import Candidate, Sheet, read_bytes, read_sheet

Record = dict[str, Any]

# The columns of each section, and how many of them a line must have.
_COLUMNS = {
    "parameter data": (
        "parnme partrans parchglim parval1 parlbnd parubnd pargp scale offset dercom",
        6,
    ),
    "observation data": ("obsnme obsval weight obgnme", 3),
    **dict.fromkeys(
        ["model input/output", "model input", "model output"], ("pest_file model_file", 2)
    ),
}
_NUMBERS = {"parval1", "parlbnd", "parubnd", "scale", "offset", "dercom", "obsval", "weight"}
_OTHER_HEADERS = {
    **{"parnme": "name", "partrans": "transform", "parchglim": "change_limit", "parval1": "value"},
    **{"parlbnd": "lower_bound", "parubnd": "upper_bound", "pargp": "group"},
    **{"obsnme": "name", "obsval": "value", "obgnme": "group"},
}
_WORD = re.compile(r""""([^"]*)"|'([^']*)'|(\S+)""")


def is_control_file(path: Path) -> bool:
    """Whether the file's name marks it as a PEST control file."""
    return path.suffix.lower() == ".pst"


@dataclass
class Case:
    """A control file: the numbered lines of each section. PEST's names know no case."""

    path: Path
    sections: dict[str, list[tuple[int, str]]]

    def records(self, section: str) -> Iterator[Record]:
        """The rows of a section, and of the files that its external form names."""
        listed, needed = _COLUMNS[section]
        columns = listed.split()
        for number, line in self.sections.get(section, ()):
            words = _words(line)
            if not (section == "parameter data" and len(words) == 2):  # That is a tie.
                row = dict(zip(columns, words, strict=False))
                yield _checked(row, columns[:needed], f"{self.path}, line {number}")
        for _, line in self.sections.get(f"{section} external", ()):
            path = self.path.parent / _words(line)[0].replace("\\", "/")
            yield from _external(path, columns, needed)

    def parameters(self) -> list[Record]:
        """The parameters. A tied one names its parent in ``partied``."""
        lines = (_words(line.lower()) for _, line in self.sections.get("parameter data", ()))
        ties = {words[0]: words[1] for words in lines if len(words) == 2}
        found = list(self.records("parameter data"))
        if not found:
            raise InputError(f"{self.path} has no parameters. Add the section '* parameter data'.")
        return [{"partied": ties.get(row["parnme"], ""), **row} for row in found]

    def as_table(self) -> Candidate:
        """The parameters, as PEST++ would write them in a table of their own."""
        columns = ["parnme", "partrans", "parval1", "parlbnd", "parubnd", "pargp", "partied"]
        rows = [columns, *([str(p.get(c, "")) for c in columns] for p in self.parameters())]
        return Candidate(Sheet(Path(f"{self.path} (table of parameters)")), lambda: rows)


def read_case(path: Path) -> Case:
    """Sort the lines of a control file into its sections, without comments and options."""
    sections: dict[str, list[tuple[int, str]]] = {}
    lines: list[tuple[int, str]] = []
    text = decode(read_bytes(path), path, expect=["pcf"])[0]
    for number, whole in enumerate(text.splitlines(), start=1):
        line = re.sub(r"""("[^"]*"|'[^']*')|(?<!\S)#.*""", r"\1", whole).strip()
        if line.startswith("*"):
            lines = sections.setdefault(cells.fold(line[1:]), [])
        elif line and not line.startswith("++"):
            lines.append((number, line))
    return Case(path, sections)


def _external(path: Path, columns: list[str], needed: int) -> Iterator[Record]:
    """The rows of a table of PEST++, which knows its columns by their headers."""
    first = {columns[0], _OTHER_HEADERS.get(columns[0])}
    sheet = read_sheet(path, [lambda row: len(row) > 1 and bool(first & {*map(cells.fold, row)})])
    header = list(map(cells.fold, sheet.rows[sheet.start]))
    for index in sheet.body():
        found = dict(zip(header, map(cells.text, sheet.rows[index]), strict=False))
        row = {
            c: found.get(c) or found.get(_OTHER_HEADERS.get(c, c)) for c in [*columns, "partied"]
        }
        yield _checked(row, columns[:needed], f"{path}, row {index + 1}")


def _words(line: str) -> list[str]:
    return list(map("".join, _WORD.findall(line)))


def _checked(row: Record, needed: list[str], where: str) -> Record:
    """A row with its numbers read, its names in lower case, and nothing that is empty."""
    record: Record = {}
    for column in needed:
        if not row.get(column):
            raise InputError(f"{where}: {column} is missing. Give {', '.join(needed)}.")
    for column, text in row.items():
        if text and column in _NUMBERS:
            record[column] = cells.number(text.lower().replace("d", "e"))
            if record[column] is None or not math.isfinite(record[column]):
                raise InputError(f"{where}: {column} is {text!r}. Give a number.")
        elif text:
            record[column] = text.replace("\\", "/") if column.endswith("_file") else text.lower()
    return record
