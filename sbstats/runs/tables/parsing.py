"""Reading a table of runs, from a DataFrame or a file, into numbers."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sbstats.exceptions import InputError, ReadingWarning, name_some
from sbstats.factors import Space
from sbstats.factors.columns import DEFAULT_RESPONSE, is_reserved
from sbstats.runs.caller_warnings import warn_caller
from sbstats.runs.curves import Curve, describe_shape, headers_of, same_entries
from sbstats.runs.sources.return_values import as_output
from sbstats.spreadsheets import cells
from sbstats.spreadsheets.reading import FilePath, NoTableError, Row, Sheet, read_sheet
from sbstats.spreadsheets.units import gives_units

ERROR_COLUMN = "sbstats_error"
FAILED_RUNS = "sbstats_failed_runs"
"""The key in the ``attrs`` of ``results.runs`` that holds the failed runs."""

_INDEX_COLUMN = re.compile(r"|index|unnamed: \d+")
# Most cells of a log look like this, and are the same number under any decimal mark.
_PLAIN_NUMBER = re.compile(r"-?[0-9]+\.[0-9]{4,}(e[+-]?[0-9]+)?")


def match_headers(headers: Sequence[Any], names: Sequence[str], origin: str) -> dict[str, int]:
    """The position of each name among the headers: exact if possible, else by looser tests."""
    given = [cells.text(header) for header in headers]
    bare = list(map(cells.unprotect, given))  # As pandas reads a name that we kept from Excel.
    found: dict[str, int] = {}
    # The last test finds a name such as 001 after a spreadsheet has made it the number 1.
    for texts, same in ((given, str), (bare, str), (bare, cells.fold), (bare, cells.number)):
        left = [name for name in names if name not in found]
        if not left:
            break
        taken = set(found.values())
        positions: dict[Any, list[int]] = {}
        for position, text in enumerate(texts):
            if position not in taken:
                positions.setdefault(same(text), []).append(position)
        for name in left:
            matches = [] if same(name) is None else positions.pop(same(name), [])
            if len(matches) > 1:
                raise InputError(
                    f"{origin}: column {matches[0] + 1} and column {matches[1] + 1} are both "
                    f"{name!r}. Remove or rename one."
                )
            if matches:
                found[name] = matches[0]
    return found


def read_runs_sheet(path: FilePath, space: Space, *, data: bytes | None = None) -> Sheet:
    """Find the table of runs in a file: its header is the row that names the factors."""
    names = space.columns.names.tolist()
    folded = set(map(cells.fold, names))

    def names_factors(share: float) -> Callable[[Row], bool]:
        needed = max(1, share * space.size)
        return lambda row: len(row) > 1 and len(folded & set(map(cells.fold, row))) >= needed

    def has_bookkeeping(row: Row) -> bool:
        return len(row) > 1 and any(is_reserved(cells.text(cell)) for cell in row)

    starts = [names_factors(1), names_factors(0.5), has_bookkeeping, names_factors(0)]
    try:
        return read_sheet(path, starts, expect=names, data=data)
    except NoTableError:
        raise InputError(
            f"{path} holds no table of runs for these factors: no row names {name_some(names)}. "
            "It needs a header with a column for each factor and response."
        ) from None


def _is_plain_number(cell: Any) -> bool:
    return isinstance(cell, str) and _PLAIN_NUMBER.fullmatch(cell) is not None


def _with_failed_runs(frame: pd.DataFrame) -> pd.DataFrame:
    """``results.runs`` with rows for the failed runs, unless its factors have been changed."""
    if FAILED_RUNS not in frame.attrs or not frame.columns.is_unique:
        return frame
    failed = pd.DataFrame(json.loads(frame.attrs[FAILED_RUNS]))
    inputs = list(failed.columns[:-1])
    if list(frame.columns[: len(inputs)]) != inputs:
        return frame
    return pd.concat([frame, failed[~failed["run"].isin(frame["run"])]], ignore_index=True)


def _with_curves_spread(frame: pd.DataFrame) -> pd.DataFrame:
    """A table in which a column of arrays or Series has become a column for each entry."""
    spread: dict[int, pd.DataFrame] = {}
    for position in np.flatnonzero([kind == np.dtype(object) for kind in frame.dtypes]).tolist():
        name, column = str(frame.columns[position]), frame.iloc[:, position].tolist()
        curves = {
            row: curve
            for row, cell in enumerate(column)
            if isinstance(cell, np.ndarray | pd.Series | list)
            and isinstance(curve := as_output(cell), Curve)
        }
        if not curves:
            continue
        index = next(iter(curves.values())).index
        words = any(isinstance(cell, str) for cell in column)
        block = np.full((len(column), len(index)), np.nan, dtype=object if words else float)
        for row, cell in enumerate(column):
            shape = curves[row].index if row in curves else None
            if row in curves and same_entries(shape, index):
                block[row] = curves[row].values
            elif isinstance(cell, str):
                block[row] = cell
            elif not cells.is_blank(cell):
                raise InputError(
                    f"The table of runs, row {row + 1}, column {name!r} holds "
                    f"{describe_shape(shape)}, and other rows hold {describe_shape(index)}. A "
                    "curve must have the same length and index in every run."
                )
        spread[position] = pd.DataFrame(block, frame.index, headers_of(name, index))
    if not spread:
        return frame
    rest = frame.iloc[:, [position for position in range(frame.shape[1]) if position not in spread]]
    for position, entries in spread.items() if rest.columns.is_unique else ():
        # Other rows, such as those of results.runs, may have a column for each entry already.
        both = entries.columns.intersection(rest.columns)
        given, arrays = rest[both].to_numpy(object), entries[both].to_numpy(object)
        if len(both) and (pd.isna(given) | pd.isna(arrays)).all():
            merged = pd.DataFrame(np.where(pd.isna(arrays), given, arrays), frame.index, both)
            spread[position] = pd.concat([merged, entries.drop(columns=both)], axis=1)
            rest = rest.drop(columns=both)
    return pd.concat([rest, *spread.values()], axis=1)


@dataclass
class RawRuns:
    """The cells of a table of runs, and a way to tell the user where one is."""

    headers: list[Any]
    block: np.ndarray
    origin: str
    row_numbers: Sequence[int]
    decimal: cells.Decimal | None = "."
    from_file: bool = False

    @classmethod
    def from_frame(cls, frame: pd.DataFrame) -> RawRuns:
        """Take the cells of a DataFrame."""
        if frame.index.name == "run" and "run" not in frame.columns:
            frame = frame.reset_index()
        frame = _with_failed_runs(_with_curves_spread(frame))
        plain = all(isinstance(kind, np.dtype) and kind.kind in "fiu" for kind in frame.dtypes)
        block = frame.to_numpy(dtype=float if plain else object)
        filled = np.flatnonzero(~pd.isna(block).all(axis=1))
        return cls(list(frame.columns), block[filled], "The table of runs", (filled + 1).tolist())

    @classmethod
    def from_sheet(cls, sheet: Sheet, rows: Sequence[int] | None = None) -> RawRuns:
        """Take the cells of a file's table, or of the given rows of it."""
        headers, rows = sheet.header, sheet.body() if rows is None else rows
        if len(rows) and gives_units(sheet.rows[rows[0]]):
            where = f"{sheet.path}, row {rows[0] + 1}"
            warn_caller(ReadingWarning(f"{where} was left out as a row of units."))
            rows = rows[1:]
        # Columns to the right of y are the user's own, and need no values.
        folded = [*map(cells.fold, headers), DEFAULT_RESPONSE]
        sheet.require_calculated(rows, range(folded.index(DEFAULT_RESPONSE) + 1))
        block = np.full((len(rows), len(headers)), "", dtype=object)
        for at, index in enumerate(rows):
            row = sheet.rows[index][: len(headers)]
            block[at, : len(row)] = row
        distinct = pd.unique(block.ravel())
        plain = np.array([_is_plain_number(cell) for cell in distinct], dtype=bool)
        others = (cell for cell in distinct[~plain] if cells.number(cell) is not None)
        decimal = sheet.decimal([*distinct[plain][:1], *others])
        row_numbers = [index + 1 for index in rows]
        return cls(list(headers), block, str(sheet.path), row_numbers, decimal, from_file=True)

    def where(self, row: int, position: int) -> str:
        """The place of a cell, as the user sees it."""
        header = cells.text(self.headers[position])
        return f"{self.origin}, row {self.row_numbers[row]}, column {header!r}"

    def numbers(self, positions: Sequence[int]) -> np.ndarray:
        """Columns as floats: NaN for a missing value, and infinity for one that is no number."""
        block = self.block[:, positions]
        if block.dtype != object:
            return block
        codes, distinct = pd.factorize(block.ravel())
        values = np.full(len(distinct) + 1, np.nan)
        for code, cell in enumerate(distinct):
            if _is_plain_number(cell):
                values[code] = float(cell)
                continue
            try:
                value = cells.number(cell, self.decimal)
            except cells.AmbiguousNumberError as error:
                row, column = divmod(int(np.argmax(codes == code)), len(positions))
                raise InputError(f"{self.where(row, positions[column])}: {error}.") from None
            if value is None and not cells.is_missing(cell):
                value = np.inf if cells.boolean(cell) is None else cells.boolean(cell)
            values[code] = np.nan if value is None else value
        return values[codes].reshape(block.shape)

    def factor_values(
        self, space: Space, found: dict[str, int], assumed: dict[int, np.ndarray]
    ) -> np.ndarray:
        """The values of the factors in each row. `assumed` has those of an added factor's first."""
        columns = space.columns
        positions = np.array([found.get(name, -1) for name in columns.names.tolist()])
        values = np.tile(columns.low, (len(self.block), 1))
        numeric = positions >= 0
        numeric[list(columns.labels)] = False
        values[:, numeric] = self.numbers(positions[numeric].tolist())
        for factor in columns.labels:
            if positions[factor] >= 0:
                codes, distinct = pd.factorize(self.block[:, positions[factor]])
                known = [space.label_value(factor, cell, self.decimal or ".") for cell in distinct]
                values[:, factor] = np.array([*known, np.nan])[codes]
        for factor, top in assumed.items():
            values[: len(top), factor] = top
        if columns.applies_when is not None:
            values = np.where(space.applies(values), values, space.values(space.nominal))
        for row, factor in np.argwhere(~np.isfinite(values))[:1]:
            cell = cells.text(self.block[row, positions[factor]])
            hint = " If the factor has no meaning in such runs, say so in its applies_when."
            raise InputError(
                f"{self.where(row, positions[factor])}: "
                f"{f'{cell!r} is not a value of this factor' if cell else 'the value is missing'}. "
                f"Give {space.describe_values(factor)}, or remove the row.{'' if cell else hint}"
            )
        return values

    def other_columns(self, taken: set[int]) -> dict[str, int]:
        """The named columns that are neither factors nor bookkeeping: possible responses."""
        others: dict[str, int] = {}
        for position, header in enumerate(self.headers):
            name = cells.unprotect(cells.text(header))
            if position in taken or is_reserved(name) or _INDEX_COLUMN.fullmatch(name.lower()):
                continue
            if name in others:
                raise InputError(
                    f"{self.origin}: column {others[name] + 1} and column {position + 1} are "
                    f"both {name!r}. Remove or rename one."
                )
            others[name] = position
        return others
