"""Reading observed data from a file."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from sbstats.exceptions import InputError
from sbstats.runs.tables.parsing import RawRuns, match_headers
from sbstats.spreadsheets import cells
from sbstats.spreadsheets.reading import FilePath, NoTableError, Row, read_sheet

_LAYOUT = (
    "Give the times in the first column, as numbers or as dates such as 2024-01-31, and the values "
    "in the second."
)
_DATE = re.compile(r"\d{4}-\d\d-\d\d")


def read_observed(path: FilePath, curve: str | None) -> pd.Series:
    """The values by time. Of several columns after the first, the curve's is taken."""
    try:
        sheet = read_sheet(path, [_starts_with_time])
    except NoTableError:
        raise InputError(f"{path} holds no observed data. {_LAYOUT}") from None
    rows, width = sheet.body(header=False), len(sheet.rows[sheet.start])
    above = [at for at in range(sheet.start) if sum(map(bool, sheet.rows[at])) >= 2]
    if not above:
        raise InputError(f"{path} has no header. Put one such as time,flow above the data.")
    sheet.start = next((at for at in above if len(sheet.rows[at]) >= width), above[-1])
    sheet.body()  # Refuses a row with more cells than the header.
    raw = RawRuns.from_sheet(sheet, rows)
    filled = [at for at in range(1, len(raw.headers)) if np.isfinite(raw.numbers([at])).any()]
    named = match_headers(raw.headers, [curve] if curve else [], raw.origin)
    if not named and len(filled) != 1:
        raise InputError(
            f"{path} has {len(filled)} columns of values after the first. {_LAYOUT} Of several, "
            "response= chooses one."
        )
    column = next(iter(named.values() or filled))
    values, times = raw.numbers([column])[:, 0], pd.Index(raw.numbers([0])[:, 0])
    if _DATE.match(cells.text(raw.block[0, 0])):
        texts = list(map(cells.text, raw.block[:, 0]))
        times = pd.to_datetime(texts, format="ISO8601", errors="coerce")
    unread = np.c_[(times.isna() | times.isin([np.inf])) & ~np.isnan(values), np.isinf(values)]
    for row, is_value in np.argwhere(unread)[:1]:
        raise InputError(f"{raw.where(row, column * is_value)} cannot be read. {_LAYOUT}")
    return pd.Series(values, times, name=cells.text(raw.headers[column]))


def _starts_with_time(row: Row) -> bool:
    first = cells.text(row[0]) if len(row) > 1 else ""
    return cells.number(first) is not None or _DATE.match(first) is not None
