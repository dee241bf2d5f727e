"""Writing tables, and adding rows to a user's file without changing what it holds."""

from __future__ import annotations

import csv
import io
import os
import shutil
import uuid
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from sbstats.exceptions import InputError, import_extra
from sbstats.spreadsheets import cells
from sbstats.spreadsheets.reading import FilePath, Row, Sheet, is_workbook, read_bytes

_EXCEL_COLUMNS = 16_384


def replace_file(path: FilePath, data: bytes) -> None:
    """Give a file new content in one step, so that a crash leaves the old or the new."""
    target = Path(path).resolve()
    draft = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.tmp")
    try:
        with open(draft, "xb") as stream:
            stream.write(data)
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror}. The file is unchanged. Check that its "
            "folder exists, that the disk has room and that no other program has it open."
        ) from error
    finally:
        draft.unlink(missing_ok=True)


def csv_text(
    rows: Iterable[Sequence[Any]],
    delimiter: str = ",",
    newline: str = "\n",
    decimal: cells.Decimal = ".",
) -> str:
    """Rows of values as CSV, with numbers in full precision and text kept as text."""
    buffer = io.StringIO()
    writer = csv.writer(buffer, delimiter=delimiter, lineterminator=newline)
    writer.writerows([cells.to_text(value, decimal) for value in row] for row in rows)
    return buffer.getvalue()


def encode_rows(sheet: Sheet, rows: Iterable[Sequence[Any]], decimal: cells.Decimal) -> bytes:
    """Rows of values in the dialect and encoding of a text file."""
    content = csv_text(rows, sheet.delimiter, sheet.newline, decimal)
    try:
        return content.encode(sheet.encoding)
    except UnicodeEncodeError as error:
        raise InputError(
            f"The encoding of {sheet.path} has no {content[error.start]!r}. "
            "Save the file as CSV UTF-8."
        ) from None


def frame_rows(frame: pd.DataFrame) -> list[Row]:
    """The header and the rows of a DataFrame, each value with its own type."""
    return [list(frame.columns), *frame.to_numpy(dtype=object).tolist()]


def write_table(path: FilePath, rows: Sequence[Row]) -> None:
    """Write a new CSV, TSV or xlsx file, as its name says."""
    path = Path(path)
    if is_workbook(path):
        book = import_extra("openpyxl", "excel", "Writing an xlsx file").Workbook()
        _fill(book.active, 1, 1, rows)
        _save(book, path)
        return
    content = csv_text(rows, "\t" if path.suffix.lower() == ".tsv" else ",")
    # Excel takes a file for UTF-8 only if it starts with a byte-order mark.
    replace_file(path, content.encode("utf-8" if content.isascii() else "utf-8-sig"))


def extend_table(
    sheet: Sheet, columns: Sequence[str], rows: Sequence[Row], decimal: cells.Decimal
) -> None:
    """Add columns to the header of a file's table, and rows below it, in one step."""
    width = len(sheet.rows[sheet.start])
    if sheet.worksheet is not None:
        openpyxl = import_extra("openpyxl", "excel", "Writing an xlsx file")
        book = openpyxl.load_workbook(
            io.BytesIO(read_bytes(sheet.path)), keep_vba=sheet.path.suffix.lower() == ".xlsm"
        )
        _fill(book[sheet.worksheet], sheet.start + 1, width + 1, [list(columns)])
        _fill(book[sheet.worksheet], max([sheet.start, *sheet.body()]) + 2, 1, rows)
        _save(book, sheet.path)
    else:
        content = read_bytes(sheet.path).decode(sheet.encoding).rstrip("\x1a")
        if not content.endswith(("\n", "\r")):
            content += sheet.newline
        if columns:
            content = _widen(content, sheet, columns)
        replace_file(sheet.path, content.encode(sheet.encoding) + encode_rows(sheet, rows, decimal))
    sheet.rows[sheet.start] = [*sheet.rows[sheet.start], *columns]


def _widen(content: str, sheet: Sheet, columns: Sequence[str]) -> str:
    """Add cells to the end of each row of the table, leaving every other character as it is."""
    lines = list(io.StringIO(content, newline=""))
    reader = csv.reader(
        (line.removeprefix("\ufeff") for line in lines),
        delimiter=sheet.delimiter,
        skipinitialspace=True,
    )
    header = sheet.delimiter + csv_text([columns], sheet.delimiter).rstrip("\n")
    for index, row in enumerate(reader):
        if index >= sheet.start and row:
            line = lines[reader.line_num - 1]
            bare = line.rstrip("\r\n")
            added = header if index == sheet.start else sheet.delimiter * len(columns)
            lines[reader.line_num - 1] = bare + added + line[len(bare) :]
    return "".join(lines)


def _fill(worksheet: Any, top: int, left: int, rows: Sequence[Row]) -> None:
    for down, row in enumerate(rows):
        if left - 1 + len(row) > _EXCEL_COLUMNS:
            raise InputError(f"An xlsx file has at most {_EXCEL_COLUMNS:,} columns. Use CSV.")
        for across, value in enumerate(row):
            if not cells.is_blank(value):
                cell = worksheet.cell(top + down, left + across, value)
                if isinstance(value, str):
                    # openpyxl would store "=..." as a formula; the format stops Excel doing so.
                    cell.data_type, cell.number_format = "s", "@"


def _save(book: Any, path: Path) -> None:
    buffer = io.BytesIO()
    book.save(buffer)
    replace_file(path, buffer.getvalue())
