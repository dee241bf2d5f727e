"""From a file to checked factors, with an account of how it was read."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sbstats.exceptions import FactorError, ReadingWarning
from sbstats.factors import extra_columns
from sbstats.factors.columns import MAX_FACTORS, check_count
from sbstats.factors.readers import defaults, optional, pest, pest_table, petab
from sbstats.factors.readers.distributions import family_of, spell_out
from sbstats.factors.readers.draft import Draft
from sbstats.factors.readers.headers import FIRST_FORMAT, ColumnChoice, check_choice, words
from sbstats.factors.readers.layout import SALIB_COLUMNS, TablePlace, find_table
from sbstats.factors.readers.rows import start_draft
from sbstats.factors.readers.salib import take_salib_columns
from sbstats.factors.space import Space
from sbstats.spreadsheets import cells
from sbstats.spreadsheets.reading import FilePath, candidates, load_first, read_bytes

_NUMBER_COLUMNS = ("low", "high", "nominal", "mean", "sd", "mode")
_NUMBERS_ELSEWHERE = (
    "A normal distribution can also take its numbers from two other columns, as in "
    "columns={'mean': 3, 'sd': 4}."
)
_LINE_WITHOUT_FACTOR = re.compile(rb"\n(?=[\s,;|\"]*?[\n#]|\Z)")
_QUOTED = re.compile(rb'"[^"]*"')


def from_file(
    path: FilePath,
    encoding: str | None,
    decimal: cells.Decimal | None,
    columns: ColumnChoice | None,
    sheet: str | None,
    widths: tuple[Any, Any] | None,
) -> tuple[Space, tuple[str, ...]]:
    """The factors of a file, and notes on how it was read.

    The arguments are `Factors.read`'s. `widths` are its percent and factor, if one is given.
    """
    chosen = check_choice({} if columns is None else columns)
    data = read_bytes(Path(path))
    case = pest.read_case(Path(path)) if pest.is_control_file(Path(path)) else None
    options = [case.as_table()] if case else candidates(path, encoding=encoding, data=data)
    found = find_table(options, chosen, sheet, widths is not None)
    layout = found[0]
    if layout.option.sheet.worksheet is None:
        _check_length(data, layout)
    remedy = "Choose one with sheet=."
    table = load_first([(each.option, each.start) for each in found], remedy)
    if "name" not in chosen:
        petab.prefer_identifier(layout.header)
    layout.header.check(f"{path}, row {layout.start + 1}", chosen)
    draft = start_draft(table, layout, any(chosen.values()))
    if layout.turned:
        draft.warnings.append("Each column was read as a factor, since the bounds are in rows.")
    _take_columns(draft, layout, chosen)
    has_bounds = extra_columns.has_all_bounds(draft.data) and layout.style == "header"
    draft.decimal = decimal or table.decimal(_numbers(draft, with_levels=not has_bounds))
    was_format_1 = has_bounds and all(map(draft.header.is_exact, SALIB_COLUMNS))
    petab.hold_unestimated(draft)
    pest_table.apply_transformations(draft, chosen, has_command=case is not None)
    optional.review(draft, chosen, has_bounds)
    if widths is None:
        defaults.hold_unbounded(draft)
    else:
        defaults.vary_around(draft, *widths)
    space = _checked(draft, chosen, has_bounds, as_salib=layout.style != "header")
    if layout.style == "none":
        _check_order(draft, space)
    if case is None:
        optional.account_for_columns(draft, chosen, was_format_1)
    for message in draft.warnings:
        warnings.warn(f"{path}: {message}", ReadingWarning, stacklevel=3)
    return space, (*draft.warnings, *draft.notes)


def _numbers(draft: Draft, with_levels: bool) -> Iterator[Any]:
    """The cells, and the single levels, that can show the file's decimal mark."""
    for column in _NUMBER_COLUMNS:
        yield from draft.data.get(column, ())
    for cell in draft.data.get("levels", ()) if with_levels else ():
        levels = optional.with_bars(cell).split("|") if isinstance(cell, str) else ()
        yield from (level for level in levels if cells.number(level) is not None)


def _check_length(data: bytes, layout: TablePlace) -> None:
    """Refuse too many factors from a count of lines, long before they could all be read."""
    if data.count(b"\n") + 1 > MAX_FACTORS and b"\0" not in data[:200]:
        data = _QUOTED.sub(b"q", data) if b'"' in data else data
        body = b"\n" + data.split(b"\n", layout.start + (layout.style != "none"))[-1]
        check_count(max(body.count(b"\n") - len(_LINE_WITHOUT_FACTOR.findall(body)), 1))


def _take_columns(draft: Draft, layout: TablePlace, chosen: ColumnChoice) -> None:
    """Give the columns their meanings. Without a plain header, the file follows SALib."""
    header = draft.header
    positions = header.positions
    if layout.style == "commented":
        free = (at for at in range(len(header.cells)) if at not in positions.values())
        named = (at for at in free if {"group", "groups"} & set(words(header.cells[at])))
        group = positions.pop("group", None) if "group" not in chosen else None
        group = next(named, None) if group is None and "group" not in chosen else group
        if group is not None and "report_as" not in chosen:
            positions.setdefault("report_as", group)
    for column, position in list(positions.items()):
        draft.take(column, position)
    in_order = all(positions.get(column) == at for column, at in SALIB_COLUMNS.items())
    is_named = len(header.cells) > (4 if positions.get("report_as") == 3 else 3)
    if layout.style != "header" and in_order and not is_named and not chosen:
        take_salib_columns(draft)
    if {"mean", "sd"} <= draft.data.keys() and not draft.data.keys() & {"low", "distribution"}:
        draft.column("distribution")[:] = "norm"
        draft.warnings.append(
            "Each factor was given a normal distribution with its mean and standard deviation. "
            "For another, add a column 'distribution'."
        )


def _checked(draft: Draft, chosen: ColumnChoice, has_bounds: bool, as_salib: bool) -> Space:
    """Check the cells, leaving out one after another the columns that fail and are not needed."""
    while True:
        told: list[str] = []
        try:
            table = spell_out(draft.table(), as_salib=as_salib, warn=told.append)
            space = Space(table.check())
        except FactorError as error:
            column = str(error.column)
            if optional.can_do_without(draft, error, chosen, has_bounds):
                draft.leave_out(column, str(error).replace(f"{draft.sheet.path}, row", "Row", 1))
                continue
            if column in FIRST_FORMAT[3:] and column in draft.header.positions:
                error.args = (
                    f"{error} If the column means something else, leave it out with "
                    f"columns={{{column!r}: None}}.",
                )
            elif column == "distribution" and not {"low", "sd"} & draft.header.positions.keys():
                error.args = (f"{error} {_NUMBERS_ELSEWHERE}",)
            elif column in ("low", "high") and "nominal" not in draft.data:
                error.args = (f"{error}{defaults.advise_column(draft)}",)
            raise
        draft.warnings += told
        pairs = zip(
            draft.data.get("distribution", ()), table.data.get("distribution", ()), strict=True
        )
        if any(family_of(given) and "(" in str(full) for given, full in pairs):
            draft.notes.append("Distributions given by name took their numbers from other columns.")
        _release_unused_numbers(draft)
        return space


def _release_unused_numbers(draft: Draft) -> None:
    """Count a column such as ``sd`` as unused if no distribution took its numbers."""
    families = set(map(family_of, draft.data.get("distribution", ())))
    needs = {"mean": {"norm", "truncnorm"}, "sd": {"norm", "truncnorm"}, "mode": {"triang"}}
    for column in draft.data.keys() & needs.keys():
        has_both = column == "mode" or {"mean", "sd"} <= draft.data.keys()
        if not (families & needs[column] and has_both):
            del draft.data[column]
            draft.used.remove(draft.header.positions[column])


def _check_order(draft: Draft, space: Space) -> None:
    """SALib's bounds rise, so falling ones suggest other columns, such as a value and its error."""
    falling = space.columns.low > space.columns.high
    if falling.any():
        draft.warnings.append(
            f"The low of {draft.names(falling)} is above its high. Without a header, the two "
            "numbers were taken as the bounds. If they are something else, add a header."
        )
