"""A file's table on its way to becoming factors, and what the user must be told about it."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from sbstats.exceptions import name_some
from sbstats.factors.raw_table import RawTable
from sbstats.factors.readers.headers import Header
from sbstats.spreadsheets import cells
from sbstats.spreadsheets.reading import Sheet


@dataclass
class Draft:
    """The cells of a table, by column."""

    sheet: Sheet
    header: Header
    rows: list[int]
    """The index in the sheet of each factor's row."""
    decimal: cells.Decimal | None = "."
    data: dict[str, np.ndarray] = field(default_factory=dict)
    used: set[int] = field(default_factory=set)
    """The positions of the columns that have been read, or that the user has been told about."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    """The notes on how the file was read that are about something that could change the answer."""

    def cells_at(self, position: int) -> np.ndarray:
        """The cells of one column of the file."""
        rows = map(self.sheet.rows.__getitem__, self.rows)
        return np.array([row[position] if position < len(row) else None for row in rows], object)

    def take(self, column: str, position: int) -> None:
        """Give a meaning to a column of the file."""
        self.sheet.require_calculated(self.rows, [position])
        self.header.positions[column] = position
        self.data[column] = self.cells_at(position)
        self.used.add(position)

    def column(self, name: str) -> np.ndarray:
        """A column to read or fill in. It starts blank if the file lacks it."""
        return self.data.setdefault(name, np.full(len(self.rows), None, dtype=object))

    def filled(self, name: str) -> np.ndarray:
        """Whether each row has a value in a column."""
        values = self.data.get(name, [None] * len(self.rows))
        return np.array([not cells.is_missing(cell) for cell in values], dtype=bool)

    def numbers(self, name: str) -> np.ndarray:
        """A column as numbers, with NaN where a row has none."""
        values = self.data.get(name, [None] * len(self.rows))
        return np.array([cells.number(cell, self.decimal or ".") for cell in values], dtype=float)

    def hold(self, rows: np.ndarray) -> None:
        """Make constants of some rows, at their nominal values."""
        for side in ("low", "high"):
            self.column(side)[rows] = self.data["nominal"][rows]
        for column in self.data.keys() & {"scale", "distribution"}:
            self.data[column][rows] = None

    def label(self, column: str) -> str:
        """A column as the file heads it."""
        at = self.header.positions.get(column)
        return repr(column) if at is None else self.header.label(at)

    def names(self, rows: np.ndarray) -> str:
        """The names of some factors, for a message."""
        return name_some(map(cells.text, self.data["name"][rows]))

    def leave_out(self, column: str, reason: str) -> None:
        """Take its meaning away from a column, with a warning."""
        del self.data[column]
        self.warnings.append(f"Column {self.label(column)} was not used. {reason}")

    def table(self) -> RawTable:
        """The cells as they stand, ready to be checked."""

        def where(row: int, column: str) -> str:
            return f"{self.sheet.path}, row {self.rows[row] + 1}, column {self.label(column)}"

        return RawTable(self.data, where, self.decimal, from_file=True)
