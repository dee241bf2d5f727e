"""The rows of a file that have a default value and no range."""

from __future__ import annotations

from typing import Any

import numpy as np

from sbstats.exceptions import FactorError
from sbstats.factors.around import RANGE_COLUMNS, add_ranges
from sbstats.factors.columns import check_count
from sbstats.factors.raw_table import stand_for_numbers
from sbstats.factors.readers.draft import Draft
from sbstats.factors.readers.headers import is_descriptive
from sbstats.spreadsheets import cells
from sbstats.text import plural


def _has_range(draft: Draft) -> np.ndarray:
    return np.any([draft.filled(column) for column in RANGE_COLUMNS], axis=0)


def _without_range(draft: Draft) -> np.ndarray:
    return draft.filled("nominal") & ~_has_range(draft)


def advise_column(draft: Draft) -> str:
    """A sentence that names an unused column with a number for each row that has no range."""
    rows = ~_has_range(draft)
    for at, title in enumerate(draft.header.cells if rows.any() else ()):
        is_free = at not in draft.used and not is_descriptive(title)
        if is_free and all(cells.number(cell) is not None for cell in draft.cells_at(at)[rows]):
            return (
                f" If column {draft.header.label(at)} holds the default values, say so with "
                f"columns={{'nominal': {at + 1}}}."
            )
    return ""


def hold_unbounded(draft: Draft) -> None:
    """Make a constant of each such row."""
    if "nominal" in draft.data and (rows := _without_range(draft)).any():
        draft.hold(rows)
        draft.warnings.append(
            f"Never varied, because there is a nominal value but no bounds: {draft.names(rows)}. "
            "Add the bounds, or make them with percent=20 or factor=3."
        )


def vary_around(draft: Draft, percent: Any, factor: Any) -> None:
    """Give each such row bounds around its default, as `Factors.around` does."""
    path, rows = draft.sheet.path, np.flatnonzero(_without_range(draft)).tolist()
    if not draft.header.cells and draft.header.positions["nominal"] == 1:
        _refuse_other_numbers(draft)
        names = [cells.text(name) for name in draft.data["name"]]
        if all(name.endswith(":") for name in names):  # The lines read "name: value".
            draft.data["name"][:] = [name.removesuffix(":") for name in names]
    check_count(len(draft.rows))
    for row in np.flatnonzero(~_has_range(draft) & ~draft.filled("nominal"))[:1]:
        problem = f"the default value is missing. Give a number.{advise_column(draft)}"
        draft.table().refuse(row, "nominal", problem)
    if not rows:
        raise FactorError(
            f"{path} has no factor with a default value and no bounds, so nothing can be varied "
            "around its default. Leave out percent= and factor=, or set the file's bounds aside "
            "with columns={'low': None, 'high': None}."
        )
    records = [
        {column: values[row] for column, values in draft.data.items()}
        | {"name": cells.text(draft.data["name"][row]), "nominal": _default(draft, row)}
        for row in rows
    ]
    add_ranges(records, percent, factor)
    for row, record in zip(rows, records, strict=True):
        for column in record.keys() & {"low", "high", "nominal", "scale", "type"}:
            draft.column(column)[row] = record[column]
    draft.notes.append(f"Bounds were made around the defaults of {plural(len(rows), 'factor')}.")


def _default(draft: Draft, row: int) -> Any:
    """A default as a number, a boolean or a label. Text such as "5 mm" is refused."""
    is_label = cells.fold(draft.data["type"][row] if "type" in draft.data else "").startswith("cat")
    cell, table = draft.data["nominal"][row], draft.table()
    value = table.level(row, "nominal", cell, categorical=is_label, written=True)
    if isinstance(value, str) and not is_label and stand_for_numbers(value):
        table.refuse(
            row,
            "nominal",
            f"{value!r} is not a number. Write the number alone, or set the factor's type to "
            "'categorical' if it is a label.",
        )
    return cells.text(value) if is_label else value


def _refuse_other_numbers(draft: Draft) -> None:
    """Without a header, a second number in a row leaves it open which one is the default."""
    for row, cell in enumerate(draft.cells_at(2)):
        if cells.number(cell) is not None and 2 not in draft.used:
            raise FactorError(
                f"{draft.sheet.path}, row {draft.rows[row] + 1} has several numbers, and no header "
                "says which is the default. Add a header, such as name, default. If the numbers "
                "are bounds, leave out percent= and factor=."
            )
