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

from sbstats.exceptions import InputError
from sbstats.spreadsheets import cells, workbooks
from sbstats.spreadsheets.reading import FilePath, Row, Sheet, is_workbook, read_bytes


def replace_file(path: FilePath, data: bytes) -> None:
    """Give a file new content in one step, so that a crash leaves the old or the new."""
    target = Path(path).resolve()
    # Replacing a file needs no permission on it, so its mode must be asked, even as root.
    if target.exists() and not (os.access(target, os.W_OK) and target.stat().st_mode & 0o222):
        raise InputError(
            f"Cannot write {path}: it is read-only. The file is unchanged. Allow writing to it, "
            "or work on a copy."
        )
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


def check_writable_format(path: Path) -> None:
    """Refuse a name that promises a kind of workbook that cannot be written."""
    if path.suffix.lower() in (".xls", ".xlsb", ".ods", ".numbers"):
        raise InputError(f"Cannot write {path} in that format. Name it .csv, .tsv or .xlsx.")


def write_table(path: FilePath, rows: Sequence[Row]) -> None:
    """Write a new CSV, TSV or xlsx file, as its name says."""
    path = Path(path)
    check_writable_format(path)
    if is_workbook(path):
        replace_file(path, workbooks.new(rows))
        return
    content = csv_text(rows, "\t" if path.suffix.lower() == ".tsv" else ",")
    # Excel takes a file for UTF-8 only if it starts with a byte-order mark.
    replace_file(path, content.encode("utf-8" if content.isascii() else "utf-8-sig"))


def extend_table(
    sheet: Sheet, columns: Sequence[str], rows: Sequence[Row], decimal: cells.Decimal
) -> None:
    """Add columns to the header of a file's table, and rows below it, in one step."""
    if sheet.worksheet is not None:
        replace_file(sheet.path, workbooks.extended(sheet, columns, rows))
    else:
        content = read_bytes(sheet.path).decode(sheet.encoding).rstrip("\x1a")
        if not content.endswith(("\n", "\r")):
            content += sheet.newline
        if columns:
            content = _widen(content, sheet, columns)
        replace_file(sheet.path, content.encode(sheet.encoding) + encode_rows(sheet, rows, decimal))
    sheet.rows[sheet.start] = [*sheet.header, *columns]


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
