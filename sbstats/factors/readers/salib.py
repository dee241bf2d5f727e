"""SALib's problems, and its parameter files, which have no header."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NoReturn

import numpy as np

from sbstats.exceptions import FactorError
from sbstats.factors.raw_table import RawTable
from sbstats.factors.readers.distributions import family_of, from_salib_numbers
from sbstats.factors.readers.draft import Draft
from sbstats.factors.readers.headers import HOW_TO_NAME
from sbstats.spreadsheets import cells
from sbstats.spreadsheets.units import is_unit

_GROUP, _DIST = 3, 4


def from_salib(problem: Mapping[str, Any]) -> RawTable:
    """A SALib problem: ``names`` and ``bounds``, and optionally ``groups`` and ``dists``."""
    names = list(problem["names"])
    given = {key: problem.get(key) for key in ("bounds", "groups", "dists")}
    given |= {key: None for key in ("groups", "dists") if not np.size(problem.get(key, ()))}
    for key, values in given.items():
        if values is not None and len(values) != len(names):
            raise FactorError(
                f"The problem has {len(names)} names and {len(values)} {key}. Give one for each."
            )
    blank = [None] * len(names)
    bounds, groups, dists = (blank if values is None else values for values in given.values())
    columns = {"name": names, "report_as": groups, "distribution": dists}
    data = {
        column: np.fromiter(values, dtype=object, count=len(names))
        for column, values in {**columns, "low": blank, "high": blank}.items()
    }
    table = RawTable(data)
    for row, (pair, dist) in enumerate(zip(bounds, dists, strict=True)):
        numbers, family = np.ravel(np.asarray(pair)).tolist(), family_of(dist)
        if family in (None, "unif", "logunif"):
            data["low"][row], data["high"][row] = [*numbers, None, None][:2]
            continue
        try:
            converted = from_salib_numbers(str(family), numbers)
        except ValueError as error:
            table.refuse(row, "distribution", f"{error}, but the bounds are {numbers}.")
        data["low"][row], data["high"][row], data["distribution"][row] = converted
    return table


def take_salib_columns(draft: Draft) -> None:
    """Read the fourth and fifth columns as SALib's group and distribution, if they can be those."""
    groups, dists = draft.cells_at(_GROUP), draft.cells_at(_DIST)
    has_dists = False
    for row, cell in enumerate(dists):
        if not cells.is_missing(cell) and family_of(cell) is None:
            _refuse(draft, row, _DIST, "distribution", f"{cells.text(cell)!r}")
        has_dists |= family_of(cell) is not None
    if has_dists:
        draft.take("distribution", _DIST)
        draft.notes.append("Column 5 was read as SALib's distribution.")
    filled = [row for row, cell in enumerate(groups) if cells.fold(cell) not in ("", "na")]
    draft.used.add(_GROUP)
    if not filled:
        return
    if not has_dists and all(family_of(groups[row]) and len(groups[row]) > 1 for row in filled):
        draft.take("distribution", _GROUP)
        draft.warnings.append(
            "Column 4 was read as the distribution, although SALib has its group there. Add a "
            "header to say what the columns are."
        )
        return
    _check_groups(draft, groups, filled, has_dists)
    draft.take("report_as", _GROUP)
    draft.notes.append("Column 4 was read as SALib's group, which is report_as.")


def _check_groups(draft: Draft, groups: np.ndarray, filled: list[int], has_dists: bool) -> None:
    """Refuse a fourth column that holds signs, values or units."""
    labels = [cells.fold(groups[row]) for row in filled]
    all_ones = len(groups) > 1 and set(labels) == {"1"}
    for row, label in zip(filled, labels, strict=True):
        if all_ones or label in ("+", "-", "+1", "-1"):
            _refuse(draft, row, _GROUP, "group", "a sign", "name, low, high, sign")
    if has_dists:
        return
    numbers = [row for row in filled if cells.number(groups[row]) is not None]
    if numbers:
        distinct = set(labels)
        counted = any(
            distinct == set(map(str, range(first, first + len(distinct)))) for first in (0, 1)
        )
        if not counted or not 1 < len(distinct) < len(labels):
            _refuse(draft, numbers[0], _GROUP, "group", "numbers that could be defaults or bounds")
        draft.warnings.append(
            "The numbers in column 4 were read as SALib's groups, and columns 2 and 3 as the "
            "bounds. If they are something else, add a header."
        )
    units = [row for row in filled if is_unit(groups[row])]
    if 2 * len(units) >= len(filled):
        _refuse(draft, units[0], _GROUP, "group", "units", "name, low, high, unit")


def _refuse(
    draft: Draft, row: int, position: int, role: str, found: str, header: str = "name, low, high"
) -> NoReturn:
    raise FactorError(
        f"{draft.sheet.path}, row {draft.rows[row] + 1}, column {position + 1}: no header was "
        f"found, so this column would be SALib's {role}, but it holds {found}. Add a header that "
        f"names every column, such as {header}. {HOW_TO_NAME}"
    )
