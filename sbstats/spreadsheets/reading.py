"""Finding the table in a file, whatever its format and dialect."""

from __future__ import annotations

import io
import os
import re
import warnings
import zipfile
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

from sbstats.exceptions import InputError, ReadingWarning, import_extra, name_some
from sbstats.spreadsheets import cells, worksheets
from sbstats.spreadsheets.delimited import split_rows
from sbstats.spreadsheets.encoding import decode

MAX_FILE_BYTES = 500_000_000
_ROWS_ABOVE_TABLE = 200
_DELIMITERS = "\t;,| "

FilePath = str | os.PathLike[str]
Row = list[Any]
RowTest = Callable[[Row], bool]


class NoTableError(InputError):
    """The file holds no row that could start the table. `rows` are its first ones."""

    rows: Sequence[Row] = ()


@dataclass
class Sheet:
    """The rows of a file, and how they were written.

    Attributes
    ----------
    rows : list of list
        Every row of the file, empty ones too, so that ``rows[i]`` is the user's row ``i + 1``.
    start : int
        The index of the row that starts the table.
    worksheet : str or None
        The worksheet's title, if the file is a workbook.
    """

    path: Path
    rows: list[Row] = field(default_factory=list)
    start: int = 0
    worksheet: str | None = None
    encoding: str = "utf-8"
    delimiter: str = ","
    newline: str = "\n"

    @property
    def header(self) -> Row:
        """The row that starts the table."""
        return self.rows[self.start]

    def body(self, header: bool = True, skip: Container[int] = ()) -> list[int]:
        """The indices of the table's rows, without the header, empty rows and those to `skip`."""
        first = self.header
        found = [
            index
            for index in range(self.start + header, len(self.rows))
            if not all(map(cells.is_blank, self.rows[index]))
            and not (header and self.rows[index] == first)
            and index not in skip
        ]
        for index in found if header and self.worksheet is None else ():
            if not all(map(cells.is_blank, self.rows[index][len(first) :])):
                raise InputError(
                    f"{self.path}, row {index + 1}, column {len(first) + 1}: the row has more "
                    f"cells than the header. Put quotes around values that hold a "
                    f"{self.delimiter!r}, or give every column a name."
                )
        return found

    def require_calculated(self, rows: Iterable[int], columns: Container[int]) -> None:
        """Refuse formulas without a result in the given rows and columns of a workbook."""
        for index in rows if self.worksheet is not None else ():
            for position, cell in enumerate(self.rows[index]):
                if isinstance(cell, worksheets.Uncalculated) and position in columns:
                    raise InputError(
                        f"{self.path}, row {index + 1}, column {position + 1}: the formula {cell} "
                        "has no stored value. Open the file in a spreadsheet program, "
                        "recalculate it and save it."
                    )

    def decimal(self, values: Iterable[Any]) -> cells.Decimal | None:
        """The decimal mark, judged from the cells that should be numbers; None if unclear."""
        distinct = {value for value in values if isinstance(value, str)}
        proven = cells.find_decimal(distinct)
        if proven:
            return proven.pop() if len(proven) == 1 else None
        doubtful = self.delimiter == ";" or any("," in value for value in distinct)
        return None if doubtful else "."

    def mark_to_write(self, found: cells.Decimal | None) -> cells.Decimal:
        """The decimal mark for new rows: the one found, or else the usual one for the delimiter."""
        return found or ("," if self.delimiter == ";" else ".")


def is_workbook(path: Path) -> bool:
    """Whether the file's name marks it as an Excel workbook."""
    return path.suffix.lower() in (".xlsx", ".xlsm")


def read_bytes(path: Path) -> bytes:
    """The file's content, or an error that says why it cannot be had."""
    try:
        _check_size(path, path.stat().st_size)
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error


def read_sheet(
    path: FilePath,
    starts: Sequence[RowTest],
    *,
    encoding: str | None = None,
    expect: Sequence[str] = (),
    data: bytes | None = None,
) -> Sheet:
    """Read a file, choosing the worksheet or delimiter that reveals the table.

    Parameters
    ----------
    path : path
        A CSV, TSV or xlsx file.
    starts : sequence of callable
        Tests for the table's first row, the most trusted first.
    encoding : str, optional
        The encoding of a text file without a byte-order mark.
    expect : sequence of str
        Names that the file should hold, which help to recognise a code page.
    data : bytes, optional
        The content, if it has been read already.
    """
    options = candidates(path, encoding=encoding, expect=expect, data=data)
    for starts_table in starts:
        found = [
            (option, start)
            for option in options
            for start in islice((i for i, row in enumerate(option.top) if starts_table(row)), 1)
        ]
        if found:
            return load_first(found, "To read another, select it in the workbook and save.")
    error = NoTableError(f"{path} holds no table.")
    error.rows = [row for option in options for row in option.top]
    raise error


class Candidate:
    """One way to read a file: a worksheet, or the text split at one delimiter.

    `top` holds the first rows, among which the table must start.
    """

    def __init__(self, sheet: Sheet, rows: Callable[[], Iterable[Row]]) -> None:
        self.sheet, self.rows = sheet, rows
        self.top = list(islice(rows(), _ROWS_ABOVE_TABLE))


def candidates(
    path: FilePath,
    *,
    encoding: str | None = None,
    expect: Sequence[str] = (),
    data: bytes | None = None,
) -> list[Candidate]:
    """The ways to read a file, the most likely first. The arguments are those of `read_sheet`."""
    path = Path(path)
    data = read_bytes(path) if data is None else data
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or encrypted Excel file. Save it as xlsx or CSV.")
    if data.startswith(b"PK\x03\x04"):
        return _worksheets(path, data)
    return _dialects(path, *decode(data, path, encoding, expect))


def load_first(found: Sequence[tuple[Candidate, int]], remedy: str) -> Sheet:
    """Read the first of the tables found, each given with the row at which it starts.

    If other worksheets hold such a table too, a warning names them and gives the `remedy`.
    """
    (chosen, start), others = found[0], [option.sheet.worksheet for option, _ in found[1:]]
    sheet = chosen.sheet
    sheet.rows, sheet.start = list(chosen.rows()), start
    if sheet.worksheet is None:
        _check_quotes(sheet)
    elif others:
        warnings.warn(
            f"{sheet.path}: the sheet {sheet.worksheet!r} was read, and not {name_some(others)}, "
            f"where there is such a table too. {remedy}",
            ReadingWarning,
            stacklevel=5,
        )
    return sheet


def _dialects(path: Path, content: str, encoding: str) -> list[Candidate]:
    ending = re.search(r"\r\n|\n|\r", content)
    newline = ending.group() if ending else "\n"
    content = content.rstrip("\x1a")

    def option(delimiter: str) -> Candidate:
        def rows() -> Iterator[Row]:
            shared: dict[str, str] = {}  # A design repeats few values, so each is stored once.
            for row in split_rows(content, delimiter):
                bare = list(map(cells.unprotect, row)) if "'" in "".join(row) else row
                yield list(map(shared.setdefault, bare, bare))

        return Candidate(Sheet(path, encoding=encoding, delimiter=delimiter, newline=newline), rows)

    return [option(delimiter) for delimiter in _DELIMITERS]


def _check_quotes(sheet: Sheet) -> None:
    """Refuse a file in which a cell swallowed rows, as a stray quote makes it do."""
    width = len(sheet.header)

    def is_row(line: str) -> bool:
        fields = line.split(sheet.delimiter)
        numbers = sum(cells.number(field) is not None for field in fields)
        unspaced = len(fields) == width and f"{sheet.delimiter} " not in line
        return len(fields) > 2 and (numbers > 1 or unspaced)

    for index, row in enumerate(sheet.rows):
        joined = "".join(row)
        for column, cell in enumerate(row if "\n" in joined or "\r" in joined else ()):
            endless = row is sheet.rows[-1] and cell.endswith(("\n", "\r"))
            if (endless and sheet.delimiter in cell) or any(map(is_row, cell.splitlines()[1:])):
                raise InputError(
                    f"{sheet.path}, row {index + 1}, column {column + 1}: a quote is opened and "
                    "never closed in that row. Close it or remove it."
                )


def _worksheets(path: Path, data: bytes) -> list[Candidate]:
    import_extra("openpyxl", "excel", "Reading an xlsx file")
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            _check_size(path, sum(member.file_size for member in archive.infolist()))
        return [
            Candidate(Sheet(path, worksheet=title), rows) for title, rows in worksheets.read(data)
        ]
    except (zipfile.BadZipFile, KeyError, OSError, SyntaxError) as error:
        raise InputError(
            f"{path} is not a readable xlsx file ({error}). Save it again as xlsx or CSV."
        ) from error


def _check_size(path: Path, size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(
            f"{path} holds {size / 1e6:,.0f} MB, and the limit is {MAX_FILE_BYTES / 1e6:,.0f} MB. "
            "Load it with pandas and pass the DataFrame instead."
        )
