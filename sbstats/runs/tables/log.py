"""The run log: a CSV file to which each run is added, and flushed, as it finishes."""

from __future__ import annotations

import codecs
import os
import re
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sbstats.exceptions import InputError, LogError
from sbstats.factors import Space
from sbstats.runs.curves import Curve, Output, headers_of
from sbstats.runs.record import Run, unpack
from sbstats.runs.sources.simulator import Outcome
from sbstats.runs.tables.growth import FORMAT_VERSION, MARK_COLUMN, mark_of
from sbstats.runs.tables.lock import lock
from sbstats.runs.tables.parsing import ERROR_COLUMN, RawRuns, match_headers, read_runs_sheet
from sbstats.runs.tables.table import RunTable
from sbstats.spreadsheets import cells
from sbstats.spreadsheets.reading import FilePath, Sheet, is_workbook, read_bytes
from sbstats.spreadsheets.writing import (
    check_writable_format,
    csv_text,
    encode_rows,
    extend_table,
    write_table,
)
from sbstats.text import plural

_MARK = re.compile(r"v(\d+)-(\w+)")
_WHOLE_MARK = re.compile(r"v\d+-[0-9a-f]{8}")
_LONGEST_ERROR = 2000


class RunLog:
    """A log, locked for as long as the `stack` lasts. `table` holds the runs that were in it."""

    def __init__(self, path: FilePath, space: Space, stack: ExitStack) -> None:
        if not isinstance(path, str | os.PathLike):
            raise LogError(
                f"log is a {type(path).__name__}. Give a path such as 'runs.csv'; a DataFrame of "
                "earlier runs goes to runs=."
            )
        self.path = Path(path).absolute()  # The simulator may change the working folder.
        if is_workbook(self.path):
            raise LogError(f"A log is a text file, and {path} is a workbook. Name it .csv.")
        check_writable_format(self.path)
        self._space = space
        self._delimiter = "\t" if self.path.suffix.lower() == ".tsv" else ","
        self._names = space.columns.names.tolist()
        self._mark = mark_of(space)
        self._sheet: Sheet | None = None
        self._decimal: cells.Decimal = "."
        self._positions: dict[str, int] = {}
        self._ends_in_newline = True
        self._headers: dict[str, tuple[pd.Index, list[str]]] = {}
        self.notes: list[str] = []
        self.table = RunTable.of(pd.DataFrame(), space)
        stack.enter_context(lock(self.path))
        if self.path.exists():
            self._open(read_bytes(self.path))

    def _open(self, data: bytes) -> None:
        """Read the log, and change it only once it is known to be this study's."""
        whole = self._whole_lines(data)
        if whole.strip():
            try:
                self._read(whole)
            except LogError:
                raise
            except InputError as error:
                raise LogError(
                    f"{self.path} cannot be this study's log, and was left untouched. Choose "
                    f"another path if it was made for other factors. {error}"
                ) from None
        try:
            with open(self.path, "r+b") as stream:
                if len(whole) < len(data):
                    stream.truncate(len(whole))
        except OSError as error:
            raise self._cannot_write(error) from error

    def _whole_lines(self, data: bytes) -> bytes:
        """The data without a last line that a crash cut short."""
        marks = {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}
        codec = marks.get(data[:2], "utf-8")
        breaks = [end.encode(codec) for end in "\n\r"]
        last = max(data.rfind(end) for end in breaks)
        if last < 0:
            start = csv_text([["run", "seed", *self._names]], self._delimiter)[:-1].encode()
            bare = data.removeprefix(codecs.BOM_UTF8)
            if start.startswith(bare) or bare.startswith(start) or codecs.BOM_UTF8.startswith(data):
                return b""
        end = last + len(breaks[0]) if last >= 0 else 0
        if end == len(data):
            return data
        is_ours = MARK_COLUMN.encode(codec) in data[:end]
        _, *after = _WHOLE_MARK.split(data[end:].decode(codec, "replace"))
        # A column that follows the mark may hold a response, whose digits could be cut short.
        if is_ours and (not after or re.search(r"[,;\t][-+.\d][-+.,e\d]*$", after[-1])):
            return data[:end]
        self._ends_in_newline = False
        return data

    def _read(self, data: bytes) -> None:
        sheet = read_runs_sheet(self.path, self._space, data=data)
        if sheet.worksheet is not None:
            raise LogError(f"A log is a text file, and {self.path} is a workbook. Save it as CSV.")
        rows = sheet.body()
        at = match_headers(sheet.header, [MARK_COLUMN], str(self.path)).get(MARK_COLUMN)
        marks = [""] * len(rows)
        if at is not None:
            rows = [row for row in rows if len(sheet.rows[row]) > at]
            marks = [cells.text(sheet.rows[row][at]) for row in rows]
            self._check_versions(set(marks))
        raw = RawRuns.from_sheet(sheet, rows)
        self.table = RunTable(raw, self._space, guess=at is not None)
        marks = marks[len(marks) - len(self.table) :]
        if older := [row for row, mark in enumerate(marks) if not self._mark.startswith(mark)]:
            self._check_grown(older)
        elif self._mark not in marks:
            found = match_headers(raw.headers, self._names, str(self.path))
            if len(found) + len(self.table.growth.added) < self._space.size or any(
                self.table.point(row) is None for row in range(len(self.table))
            ):
                raise InputError("Its columns or values do not fit the factors' names and bounds.")
        sheet.rows = sheet.rows[: sheet.start + 1]
        self._sheet = sheet
        self._decimal = sheet.mark_to_write(raw.decimal)

    def _check_versions(self, marks: set[str]) -> None:
        for mark in marks:
            parts = _MARK.fullmatch(mark)
            if parts and int(parts[1]) > FORMAT_VERSION:
                raise LogError(
                    f"{self.path} has log format {parts[1]}, and this sbstats reads up to "
                    f"{FORMAT_VERSION}. Upgrade sbstats. The file was left untouched."
                )

    def _check_grown(self, older: list[int]) -> None:
        """Accept rows that were made for other factors only if the study has merely grown."""
        table = self.table
        start = f"{self.path} was made for other factors, and was left untouched."
        if table.growth.removed and table.growth.has_other_mark:
            raise LogError(
                f"{start} {table.growth.about_removed()} To reuse them, choose another path for "
                "the log, and give this one as runs=."
            )
        for row in older:
            if table.point(row) is None:
                raise LogError(
                    f"{start} The present bounds, groups or constraints do not allow "
                    f"{table.where(row)}. Choose another path for the log, and give this one as "
                    "runs=: the rows that still fit are reused."
                )
        if not table.growth.added:
            self.notes.append(
                f"{self.path} has {plural(len(older), 'run')} from before the factors or their "
                "bounds were changed. They lie within the present bounds, and can be reused."
            )

    def append(self, run: Run, outcome: Outcome, responses: Sequence[str]) -> None:
        """Put a finished or failed run on disk."""
        space = self._space
        values = space.typed(space.values(unpack(run.packed, space.size))).tolist()
        failed = outcome.error is not None
        finite: dict[str, float] = {}
        for name, output in outcome.outputs.items():
            finite |= self._cells(name, output)
        entries = {
            "run": run.number,
            "seed": run.seed,
            **dict(zip(self._names, values, strict=True)),
            **(dict.fromkeys(responses) if not failed or not finite else {}),
            **finite,
            ERROR_COLUMN: _one_line(str(outcome.error)) if failed else None,
            MARK_COLUMN: self._mark,
        }
        try:
            self._write(entries)
        except InputError as error:
            raise LogError(f"Run {run.number} could not be logged. {error}") from error
        except OSError as error:
            raise self._cannot_write(error) from error

    def _cells(self, name: str, output: Output) -> dict[str, float]:
        """An output's cells by header, if it is finite."""
        if not isinstance(output, Curve):
            return {name: output} if np.isfinite(output) else {}
        if name not in self._headers or self._headers[name][0] is not output.index:
            # One time has several spellings, so the headers that the file has go first.
            own = self.table.output.headers(name, output.index)
            self._headers[name] = output.index, own or headers_of(name, output.index)
        return dict(zip(self._headers[name][1], output.values.tolist(), strict=True))

    def _write(self, entries: dict[str, Any]) -> None:
        if self._sheet is None:
            write_table(self.path, [list(entries), list(entries.values())])
            self._sheet = Sheet(self.path, [list(entries)], delimiter=self._delimiter)
            self._ends_in_newline = True
            return
        sheet = self._sheet
        width = len(sheet.header)
        new = []
        if not entries.keys() <= self._positions.keys():
            self._positions = match_headers(sheet.header, list(entries), str(self.path))
            new = [name for name in entries if name not in self._positions]
        row: list[Any] = [None] * width + [entries[name] for name in new]
        for name, position in self._positions.items():
            row[position] = entries.get(name)
        if new or not self._ends_in_newline:
            extend_table(sheet, new, [row], self._decimal)
            self._ends_in_newline = True
            return
        line = encode_rows(sheet, [row], self._decimal)
        with open(self.path, "r+b", buffering=0) as stream:
            size = stream.seek(0, os.SEEK_END)
            try:
                while line:
                    line = line[stream.write(line) :]
            except OSError:
                stream.truncate(size)
                raise
            os.fsync(stream.fileno())

    def _cannot_write(self, error: OSError) -> LogError:
        return LogError(
            f"Cannot write the log {self.path}: {error.strerror}. The runs already in it are "
            "safe. Free some space or close the program that has it open, then fit again."
        )


def _one_line(message: str) -> str:
    """An error as one line of ASCII, which any encoding can hold."""
    line = " ".join(message.split()).encode("ascii", "backslashreplace").decode()
    line = "".join(filter(str.isprintable, line))
    half = _LONGEST_ERROR // 2
    return line if len(line) <= _LONGEST_ERROR else f"{line[:half]} ... {line[-half:]}"
