"""Telling the columns of formats 2 and 3 from a user's own columns that have the same names.

Format 1 needed a low and a high in every row, and ignored every column that it did not know. Such
a table may have a column called ``levels`` or ``mixture`` that means something else, and it must
still give the same factors. Nothing marks a table as old or new, so the cells decide: a column is
used if all of it makes sense in its new meaning, and is otherwise left out whole, with a warning.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping

import numpy as np

from sbstats.factors.cell_checks import filled
from sbstats.factors.columns import FORMAT_3, NEW_COLUMNS
from sbstats.factors.raw_table import RawTable
from sbstats.spreadsheets import cells
from sbstats.spreadsheets.units import is_unit

_YES_OR_NO = {"true", "yes", "y", "false", "no", "n", "0"}


def has_all_bounds(data: Mapping[str, np.ndarray]) -> bool:
    """Whether every row has a low and a high, as in a table of format 1."""
    sides = [data.get(side) for side in ("low", "high")]
    return all(side is not None and not any(map(cells.is_blank, side)) for side in sides)


def unrelated(table: RawTable) -> dict[str, str]:
    """The columns whose cells could pass the checks and yet are not ours, each with the reason.

    The table must have all its bounds.
    """
    found = {}
    if filled(table, "levels"):
        found["levels"] = "To give a factor levels, leave its low and high blank."
    for column in ("mixture", "report_as"):
        labels = {row: cells.text(cell) for row, cell in filled(table, column).items()}
        labels = {row: label for row, label in labels.items() if cells.fold(label) != "none"}
        if labels and (reason := _why_not_sets(table, column, labels)):
            found[column] = reason
    return found


def _why_not_sets(table: RawTable, column: str, labels: dict[int, str]) -> str | None:
    sizes = Counter(labels.values())
    answers = set(map(cells.fold, sizes))
    if answers <= _YES_OR_NO or answers == {"0", "1"}:
        return "It says yes or no. Give the members of each set one label, such as 'weather'."
    if max(sizes.values()) == 1:
        return "No two factors have the same label. Give the members of each set one label."
    if column == "report_as" and all(map(is_unit, sizes)) and max(map(len, sizes)) > 1:
        return "It holds units. Give the members of each set one label, such as 'weather'."
    for row in labels if column == "mixture" else ():
        ends = (cells.number(table.data[s][row], table.decimal or ".") for s in ("low", "high"))
        if not all(end is not None and 0 <= end <= 1 for end in ends):
            return (
                f"The bounds of {cells.text(table.data['name'][row])!r} do not lie between 0 and "
                "1. The factors of a mixture are shares that add up to 1, so write 20% as 0.2."
            )
    return None


def may_leave_out(table: RawTable, column: str | None) -> bool:
    """Whether a table with all its bounds can do without a column that failed its checks.

    It cannot if the column clearly says which runs to make, as others would then be made. The
    exception is a mixture in a file, because every file of format 1 must open.
    """
    if column not in NEW_COLUMNS or column not in table.data:
        return False
    if column in FORMAT_3:
        return not is_ours(table, column)
    if column == "constraint":
        return not compares_factors(table)
    return column != "mixture" or table.from_file


def is_ours(table: RawTable, column: str) -> bool:
    """Whether some cell in a column of format 3 has the form that the column takes."""
    given = filled(table, column).values()
    if column == "correlation" and not table.from_file:
        return any(isinstance(cell, Mapping) or "=" in cells.text(cell) for cell in given)
    if column == "array_size":
        return not table.from_file or all(cells.text(cell).lstrip("0").isdigit() for cell in given)
    return not table.from_file or compares_factors(table, column, r"[<>=\u2264\u2265]| in ")


def compares_factors(
    table: RawTable, column: str = "constraint", relation: str = r"[<>\u2264\u2265]"
) -> bool:
    """Whether a column holds a function, or a comparison that names a factor."""
    names = set(map(cells.text, table.data["name"]))
    for cell in filled(table, column).values():
        for each in cell if isinstance(cell, list | tuple) else [cell]:
            text = cells.text(each)
            mentioned = re.findall(r"[^\s<>=!~(+*;`\u2264\u2265-]+|(?<=`)[^`]+(?=`)", text)
            is_named = not names.isdisjoint(mentioned) or any(" " in n and n in text for n in names)
            if callable(each) or (re.search(relation, text) and is_named):
                return True
    return False
