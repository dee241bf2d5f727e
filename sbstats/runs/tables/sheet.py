"""A file of runs that a person fills in: the runs that a study needs next are added to it."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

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
    table = new.table(wanted=True)
    if not is_started(path):
        write_table(path, frame_rows(table))
        return len(table)
    sheet, names = read_runs_sheet(path, record.space), list(table.columns)
    positions = match_headers(sheet.header, names, str(path))
    added = [name for name in names if name not in positions]
    positions |= {name: at for at, name in enumerate(added, start=len(sheet.header))}
    arranged = table.rename(columns=positions).reindex(columns=range(len(sheet.header + added)))
    decimal = sheet.mark_to_write(RawRuns.from_sheet(sheet).decimal)
    extend_table(sheet, added, frame_rows(arranged)[1:], decimal)
    return len(table)
