"""Which rows of a file are factors. Every other row that holds something is accounted for."""

from __future__ import annotations

import re

from sbstats.exceptions import FactorError
from sbstats.factors.columns import column_of
from sbstats.factors.readers.draft import Draft
from sbstats.factors.readers.headers import HOW_TO_NAME, meaning
from sbstats.factors.readers.layout import TablePlace
from sbstats.spreadsheets import cells
from sbstats.spreadsheets.reading import Row, Sheet
from sbstats.spreadsheets.units import is_row_of_units
from sbstats.text import shorten

_ANY_DELIMITER = re.compile(r"[\s,;|]+")
_HEADER_OF_R = ["", "V1", "V2"]  # What R writes above two columns that have no names.


def start_draft(sheet: Sheet, layout: TablePlace, by_number: bool) -> Draft:
    """Sort the rows of a file. `by_number` says that the user has numbered the columns."""
    comments = {
        index
        for index in range(sheet.start + 1, len(sheet.rows))
        if layout.is_comment(sheet.rows[index])
    }
    if layout.style != "header" or sheet.delimiter == " ":
        first = max(3, len(layout.header.cells) * (layout.style == "header"))
        for row in sheet.rows[sheet.start + (layout.style != "none") :]:
            _cut_comment(row, first)
    if layout.style == "header":
        rows = sheet.body(skip=comments)
    else:
        rows = sheet.body(header=False, skip={*comments, *[sheet.start] * (layout.style != "none")})
    draft = Draft(sheet, layout.header, rows)
    _account_for_rows_above(draft, layout, by_number)
    if comments:
        draft.notes.append(f"Left out as a comment: {_listed(sheet, sorted(comments))}.")
    if layout.style != "none":
        _skip_units(draft)
        _skip_headings(draft)
    _doubt_rows(draft, layout)
    return draft


def _doubt_rows(draft: Draft, layout: TablePlace) -> None:
    """Warn of rows that are read as factors, and may not be meant so."""
    sheet, at = draft.sheet, layout.header.positions["name"]
    last = sheet.rows[draft.rows[-1]] if draft.rows else []
    if at < len(last) and cells.fold(last[at]).rstrip(":") in ("total", "totals", "sum"):
        draft.warnings.append(
            f"Read as a factor, although it may be a sum: {_listed(sheet, draft.rows[-1:])}. "
            "If it is one, remove it."
        )
    widest = max((len(sheet.rows[index]) for index in draft.rows), default=0)
    is_spaced_header = sheet.delimiter == " " and layout.style == "header"
    if is_spaced_header and len(layout.header.cells) > widest > 0:
        doubt = (
            "The header has more words than any row has cells, and each word was taken for a "
            "column. If a heading has several words, join them with _."
        )
        if at < len(last) and cells.number(last[at]) is not None:
            raise FactorError(f"{sheet.path}, row {sheet.start + 1}: {doubt}")
        draft.warnings.append(doubt)
    if headers := [index for index in draft.rows if _is_header(sheet.rows[index], layout)]:
        draft.warnings.append(
            f"Read as a factor, although it looks like a header: {_listed(sheet, headers)}. If it "
            "is one, remove it, and put the columns below it in the order of the first header."
        )
    marked = [index for index in draft.rows if _is_commented_out(sheet.rows[index], layout)]
    if marked:
        draft.warnings.append(
            f"Read as a factor, although it starts with #: {_listed(sheet, marked)}. To make it a "
            "comment, remove its bounds, or start the header with # too."
        )


def _listed(sheet: Sheet, indices: list[int]) -> str:
    """Rows for a message: the first few by number, and the start of the first."""
    text = shorten(" ".join(filter(None, map(cells.text, sheet.rows[indices[0]]))), 40)
    numbers = ", ".join(str(index + 1) for index in indices[1:5])
    more = f" and {len(indices) - 5:,} more" if len(indices) > 5 else ""
    return f"row {indices[0] + 1} ({text!r}){', ' if numbers else ''}{numbers}{more}"


def _account_for_rows_above(draft: Draft, layout: TablePlace, by_number: bool) -> None:
    sheet = draft.sheet
    above = [
        index
        for index, row in enumerate(sheet.rows[: sheet.start])
        if any(map(cells.text, row)) and not cells.text(row[0]).startswith("#")
    ]
    above = [index for index in above if not layout.is_comment(sheet.rows[index])]
    if not above:
        return
    if layout.style != "none":
        factors = [index for index in above if layout.has_bounds(sheet.rows[index])]
        told = draft.warnings if factors else draft.notes
        told.append(f"Left out as text above the header: {_listed(sheet, factors or above)}.")
        return
    if by_number:
        last, at = sheet.rows[above[-1]], layout.header.positions["name"]
        if at < len(last) and (meaning(last[at]) or [""])[0] == "name":
            draft.header.cells = last
            draft.notes.append(f"Taken as the header: {_listed(sheet, above[-1:])}.")
            above.pop()
    for index in () if by_number else above:
        row = sheet.rows[index]
        if list(map(cells.text, row)) == _HEADER_OF_R:
            continue
        parts = _ANY_DELIMITER.split(" ".join(map(cells.text, row)).strip())
        has_number = len(parts) > 1 and cells.number(parts[1]) is not None
        if has_number or sum(not cells.is_blank(cell) for cell in row[1:3]) == 2:
            raise FactorError(
                f"{sheet.path}, row {index + 1}: {row[:3]} is neither a factor with two numbers "
                "nor a header that is understood. Use the header name, low, high, or start a "
                f"remark with #. {HOW_TO_NAME}"
            )
    if above:
        draft.warnings.append(
            f"Left out as a title or header, because it has no two bounds: {_listed(sheet, above)}."
            " If it is a factor, add the header name, low, high."
        )


def _skip_units(draft: Draft) -> None:
    positions, numbers = draft.header.positions, draft.header.numbers
    if draft.rows and set(numbers) <= positions.keys():
        row = draft.sheet.rows[draft.rows[0]]
        wanted = [positions[column] for column in ("name", numbers[0], numbers[-1])]
        if is_row_of_units([row[at] if at < len(row) else None for at in wanted], has_name=True):
            listed = _listed(draft.sheet, [draft.rows.pop(0)])
            draft.warnings.append(f"Left out as a row of units: {listed}.")


def _skip_headings(draft: Draft) -> None:
    """Leave out rows with one cell of several words, such as "Soil parameters" or a footnote."""

    def is_heading(row: Row) -> bool:
        filled = [cell for cell in row if not cells.is_blank(cell)]
        return len(filled) == 1 and not cells.is_blank(row[0]) and " " in cells.text(row[0])

    headings = [index for index in draft.rows if is_heading(draft.sheet.rows[index])]
    for index in headings:
        parts = _ANY_DELIMITER.split(cells.text(draft.sheet.rows[index][0]))
        if sum(cells.number(part) is not None for part in parts[1:3]) == 2:
            return  # A factor with another delimiter, which is refused for its missing bounds.
    if headings:
        draft.rows = sorted(set(draft.rows).difference(headings))
        draft.warnings.append(
            f"Left out as a heading, because it has no bounds: {_listed(draft.sheet, headings)}."
        )


def _cut_comment(row: Row, first: int) -> None:
    """Remove a comment from the end of a row, if it starts in the `first` cell or later."""
    for position in range(first, len(row)):
        if cells.text(row[position]).startswith(("#", "!")) and not cells.is_missing(row[position]):
            del row[position:]
            return


def _is_header(row: Row, layout: TablePlace) -> bool:
    """Whether a row says "Parameter, Min, Max" or the like where a name and its bounds belong."""
    at = [layout.header.positions.get(column, len(row)) for column in ("name", "low", "high")]
    return max(at) < len(row) and all(column_of(row[each]) is not None for each in at)


def _is_commented_out(row: Row, layout: TablePlace) -> bool:
    """Whether a name such as "#depth" may have been meant as a comment. "#1" is not."""
    first = cells.text(row[0])
    return layout.header.positions["name"] == 0 and bool(re.match(r"#+\s*[^\W\d]", first))
