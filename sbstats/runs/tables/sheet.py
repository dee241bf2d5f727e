"""A file of runs that a person fills in: the runs that a study needs next are added to it."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

from sbstats.runs.record import RunRecord
from sbstats.runs.tables.parsing import RawRuns, match_headers, read_runs_sheet
from sbstats.spreadsheets.reading import read_bytes
from sbstats.spreadsheets.writing import extend_table, frame_rows, write_table


def is_started(path: Path) -> bool:
    """Whether the file exists and holds anything."""
    return path.exists() and bool(read_bytes(path).strip())


def add_wanted(path: Path, record: RunRecord) -> int:
    """Add a row for each wanted run that the file lacks, and return their number."""
    new = replace(record, wanted=[run for run in record.wanted if not run.listed])
    if not new.wanted:
        return 0
    header, *rows = frame_rows(new.table(wanted=True))
    if not is_started(path):
        write_table(path, [header, *rows])
        return len(rows)
    sheet = read_runs_sheet(path, record.space)
    theirs = sheet.rows[sheet.start]
    positions = match_headers(theirs, header, str(path))
    added = [name for name in header if name not in positions]
    positions |= {name: len(theirs) + at for at, name in enumerate(added)}
    arranged: list[list[Any]] = [[None] * (len(theirs) + len(added)) for _ in rows]
    for ours, row in zip(rows, arranged, strict=True):
        for name, value in zip(header, ours, strict=True):
            row[positions[name]] = value
    decimal = sheet.mark_to_write(RawRuns.from_sheet(sheet, sheet.body()).decimal)
    extend_table(sheet, added, arranged, decimal)
    return len(rows)
