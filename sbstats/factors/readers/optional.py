"""Optional columns of a factor file: used if they make sense, else left out with a warning."""

from __future__ import annotations

import difflib
import re
from collections.abc import Container

import numpy as np

from sbstats.exceptions import FactorError
from sbstats.factors import extra_columns
from sbstats.factors.columns import FORMAT_3, NEW_COLUMNS
from sbstats.factors.readers.distributions import family_of
from sbstats.factors.readers.draft import Draft
from sbstats.factors.readers.headers import (
    FIRST_FORMAT,
    ColumnChoice,
    is_descriptive,
    meaning,
    words,
)
from sbstats.spreadsheets import cells

_FLAGS = {
    **dict.fromkeys(["1", "true", "yes", "y", "t", "x"], True),
    **dict.fromkeys(["0", "false", "no", "n", "f"], False),
}
_SYNONYMS = {
    "scale": {"log10": "log", "ln": "log", "log2": "log", "none": "linear", "identity": "linear"},
    "type": {"double": "continuous", "numeric": "continuous", "number": "continuous"},
}
_USES = {
    "nominal": "a factor that is held or fixed takes that value",
    "distribution": "factors are drawn from those distributions, within their bounds",
    "mixture": "factors with the same label add up to 1 in every run",
    "report_as": "factors with the same label are judged as one set",
    "constraint": "every run meets those constraints",
    "array_size": "the simulator gets those factors as arrays",
    "applies_when": "a factor has its nominal value where its condition does not hold",
    "correlation": "factors are drawn with those rank correlations",
}
_SCALES = {"lin", "linear", "log"}
_TYPES = ("continuous", "float", "real", "integer", "int", "categorical", "category", "boolean")


def review(draft: Draft, chosen: Container[str], may_be_format_1: bool) -> None:
    """Bring the words of other programs to ours, and leave out columns that mean something else."""
    data = draft.data
    _translate(draft)
    if "type" in data and "type" not in chosen and (kinds := _distinct(data["type"])):
        if "distribution" not in data and all(len(kind) > 1 and family_of(kind) for kind in kinds):
            draft.take("distribution", draft.header.positions.pop("type"))
            del data["type"]
        elif not any(difflib.get_close_matches(kind, [*_TYPES, "bool"]) for kind in kinds):
            draft.leave_out("type", "It does not say continuous, integer or categorical.")
    scales = _distinct(data["scale"]) if "scale" in data and "scale" not in chosen else set()
    if scales and all(cells.number(scale) is not None for scale in scales):
        draft.leave_out("scale", "It holds numbers, and a scale is linear or log.")
    for column in sorted(data.keys() & {"group", "mixture", "report_as"}):
        _doubt_spelling(draft, column)
    for column, reason in extra_columns.unrelated(draft.table()).items() if may_be_format_1 else ():
        if column not in chosen:
            draft.leave_out(column, reason)


def _doubt_spelling(draft: Draft, column: str) -> None:
    """Warn of labels such as "Soil" and "soil.", which were probably meant to be one."""
    seen: dict[str, str] = {}
    for label in dict.fromkeys(map(cells.text, draft.data[column])):
        other = seen.setdefault(cells.fold(label).rstrip(".,;:"), label)
        if other != label and other and len(label) > 1:
            draft.warnings.append(
                f"Column {draft.label(column)} has the labels {other!a} and {label!a}, which were "
                "read as different. If they are one label, spell it the same way in every row."
            )
            return


def _distinct(values: np.ndarray) -> set[str]:
    return {cells.fold(cell) for cell in set(values) if not cells.is_missing(cell)}


def with_bars(levels: str) -> str:
    """Levels with | between them. Commas separate levels only if none could be a decimal mark."""
    separator = ";" if ";" in levels else ","
    could_be_decimal = separator == "," and re.search(r"\d,\d", levels)
    if "|" in levels or separator not in levels or could_be_decimal:
        return levels
    return "|".join(level.strip("'\" ") for level in levels.strip("[]{} ").split(separator))


def _translate(draft: Draft) -> None:
    for row, cell in enumerate(draft.data.get("levels", ())):
        if isinstance(cell, str):
            draft.data["levels"][row] = with_bars(cell)
    for column in draft.data.keys() & _SYNONYMS.keys():
        synonyms = dict(_SYNONYMS[column])
        header = " ".join(words(draft.label(column)))
        if column == "scale" and "log" in header:
            synonyms |= {flag: "log" if yes else "linear" for flag, yes in _FLAGS.items()}
        values = [synonyms.get(cells.fold(cell), cell) for cell in draft.data[column]]
        draft.data[column] = np.array(values, dtype=object)


def can_do_without(
    draft: Draft, error: FactorError, chosen: Container[str], may_be_format_1: bool
) -> bool:
    """Whether the column that an error is about may be left out."""
    column = error.column
    if column not in draft.data or column in chosen or column in FIRST_FORMAT[:3]:
        return False
    if column in FORMAT_3 or (may_be_format_1 and column in NEW_COLUMNS):
        return extra_columns.may_leave_out(draft.table(), column)
    if column == "constraint" and extra_columns.compares_factors(draft.table()):
        return False
    if column == "scale" and _distinct(draft.data[column]) <= _SCALES:
        # The column is surely ours, and one bad bound must not take the log scale from every row.
        could_be_old = may_be_format_1 and all(map(draft.header.is_exact, FIRST_FORMAT[:3]))
        return could_be_old and not draft.header.is_exact(column)
    return column not in ("levels", "distribution") and not draft.header.is_exact(column)


def account_for_columns(draft: Draft, chosen: ColumnChoice, was_format_1: bool) -> None:
    """Say which columns were recognised by their words, and which were not used."""
    header = draft.header
    found = {
        column: f"{header.label(at)} as {column}"
        for column, at in header.positions.items()
        if column in draft.data.keys() - chosen.keys() and at < len(header.cells)
        if not header.is_exact(column)
    }
    if was_format_1 and any(draft.filled(column).any() for column in found.keys() - {"nominal"}):
        draft.warnings.append(
            f"Columns were given a meaning by their headers: {', '.join(found.values())}. Rename "
            "them to confirm that, or leave one out, as in columns="
            f"{{{next(iter(found))!r}: None}}."
        )
    elif found:
        draft.notes.append(f"Columns were read by their headers: {', '.join(found.values())}.")
    for column, use in _USES.items():
        if was_format_1 and column not in chosen and draft.filled(column).any():
            draft.notes.append(f"Column {draft.label(column)} was used: {use}.")
    low = draft.label("low")
    if "nominal" in header.positions and ("%" in low or words(low)[-1:] == ["factor"]):
        draft.warnings.append(
            f"The numbers under {draft.label('low')} and {draft.label('high')} were read as the "
            "bounds themselves. If they are changes from the nominal value, leave them out and "
            "give percent=."
        )
    width = max((len(draft.sheet.rows[index]) for index in draft.rows), default=0)
    text: list[str] = []
    others: list[str] = []
    for at in sorted(set(range(width)) - draft.used):
        title = header.cells[at] if at < len(header.cells) else ""
        declined = (meaning(title) or [""])[0] in chosen
        if not declined and not all(map(cells.is_blank, draft.cells_at(at))):
            is_index = at == 0 and cells.is_blank(title) and bool(header.cells)
            (text if is_index or is_descriptive(title) else others).append(header.label(at))
    if text:
        draft.notes.append(f"Not used, as text for people: column {_joined(text)}.")
    if others:
        draft.warnings.append(
            f"Not used: column {_joined(others)}. If such a column gives a scale, a type or a "
            "nominal value, say so, as in columns={'scale': 4}."
        )


def _joined(labels: list[str]) -> str:
    more = f" and {len(labels) - 12:,} more" if len(labels) > 12 else ""
    return ", ".join(labels[:12]) + more
