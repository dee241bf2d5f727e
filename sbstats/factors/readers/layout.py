"""Where the factor table is in a file: its delimiter or sheet, its header and its rows."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import zip_longest
from pathlib import Path

from sbstats.exceptions import FactorError, name_some
from sbstats.factors.readers.headers import (
    FIRST_FORMAT,
    HOW_TO_NAME,
    ColumnChoice,
    Header,
    is_title,
)
from sbstats.spreadsheets import cells
from sbstats.spreadsheets.reading import Candidate, Row

_COMMENT_MARK = re.compile(r"(#|!|%|//|\*|--|;|```)+\s*")
_MOST_TURNED_ROWS = 15  # One for each column that a factor table can have.
SALIB_COLUMNS = {"name": 0, "low": 1, "high": 2}


@dataclass
class TablePlace:
    """The start of a table."""

    option: Candidate
    start: int
    """The row of the header or, if there is none, of the first factor."""
    header: Header
    style: str
    """``"header"``, ``"commented"`` for a header that stands in a comment, or ``"none"``."""
    turned: bool = False
    """Whether the file has a column for each factor, and `option` has them as rows."""

    def has_bounds(self, row: Row) -> bool:
        """Whether a row has numbers where this table has its low and high, or its default."""
        found = self.header.positions
        return all(
            found.get(side, len(row)) < len(row) and cells.number(row[found[side]]) is not None
            for side in self.header.numbers
        )

    def is_comment(self, row: Row) -> bool:
        """Whether a row is a comment. Under a plain header, a name may start with any mark."""
        first = cells.text(row[0]) if row else ""
        mark = _COMMENT_MARK.match(first)
        if mark is None:
            return False
        if self.style != "header":
            return first.startswith("#") or not self.has_bounds(row)
        values = [at for column, at in self.header.positions.items() if column != "name"]
        bare = all(at >= len(row) or cells.is_blank(row[at]) for at in values)
        is_sentence = mark.end() == len(first) or mark[0].endswith(" ")
        return bare or (
            is_sentence and self.header.positions["name"] == 0 and not self.has_bounds(row)
        )

    def support(self) -> int:
        """How many of the first rows have numbers as their bounds."""
        rows = self.option.top[self.start :]
        return sum(self.has_bounds(row) and not cells.text(row[0]).startswith("#") for row in rows)


def find_table(
    options: Sequence[Candidate], chosen: ColumnChoice, worksheet: str | None, of_defaults: bool
) -> list[TablePlace]:
    """The tables of the most certain kind that the file holds, the best first."""
    path = options[0].sheet.path
    options = _named_sheet(options, worksheet)
    headers = {id(option): list(_headers(option, chosen, of_defaults)) for option in options}

    def headed(test: Callable[[TablePlace], bool], option: Candidate) -> TablePlace | None:
        return next(filter(test, headers[id(option)]), None)

    def has_choices(layout: TablePlace) -> bool:
        return all(column in layout.header.positions for column in chosen if chosen[column])

    def is_exact(layout: TablePlace) -> bool:
        exact = all(map(layout.header.is_exact, FIRST_FORMAT[:3]))
        return exact and layout.style == "header" and has_choices(layout)

    def is_certain(layout: TablePlace) -> bool:
        # Split at spaces, "Lower bound" looks like the exact header "Lower" and one more.
        return is_exact(layout) and layout.option.sheet.delimiter != " "

    def is_proven(layout: TablePlace) -> bool:
        return layout.header.is_complete and has_choices(layout) and layout.support() > 0

    def is_complete(layout: TablePlace) -> bool:
        return layout.header.is_complete and has_choices(layout) and _is_table_row(layout)

    def is_partial(layout: TablePlace) -> bool:
        return len(layout.header.positions) > 1 and _is_table_row(layout)

    finders: list[Callable[[Candidate], TablePlace | None]] = [
        *(partial(headed, test) for test in (is_certain, is_proven, is_exact, is_complete)),
        partial(_turned, chosen, of_defaults),
        partial(_without_header, chosen, of_defaults),
    ]
    for finder in finders:
        found = list(filter(None, map(finder, options)))
        if found and found[0].option.sheet.worksheet is None and found[0].style == "none":
            found.sort(key=lambda layout: -layout.support())
        if found and found[0].style == "none" and not chosen:
            above = headed(is_partial, found[0].option)
            if above and above.start < found[0].start:
                break
        if found:
            return found
    for layout in filter(None, (headed(is_partial, option) for option in options)):
        layout.header.check(f"{path}, row {layout.start + 1}", chosen)
    if not (of_defaults or chosen) and any(map(_lists_defaults, options)):
        raise FactorError(
            f"{path} has one number for each name, and no bounds. If these are default values, say "
            "how far each factor varies around its default, with percent=20 or factor=3."
        )
    wanted = (
        "name and default, and no row starts with a name and a number"
        if of_defaults
        else "name, low and high, and no row starts with a name and two numbers"
    )
    named = name_some(choice for choice in chosen.values() if isinstance(choice, str))
    raise FactorError(
        f"{path} holds no factor table: no header was found with "
        + (
            f"the columns {named}. Check their spelling."
            if named
            else f"{wanted}. Add such a header. {HOW_TO_NAME}"
        )
    )


def _lists_defaults(option: Candidate) -> bool:
    rows = [row for row in option.top if any(map(cells.text, row)) and not _is_marked(row)]
    return bool(rows) and all(len(row) == 2 and cells.number(row[1]) is not None for row in rows)


def _named_sheet(options: Sequence[Candidate], worksheet: str | None) -> Sequence[Candidate]:
    if worksheet is None:
        return options
    titles = [option.sheet.worksheet for option in options]
    if None in titles:
        raise FactorError(f"{options[0].sheet.path} is not a workbook, so leave out the sheet.")
    for option in options:
        if cells.fold(option.sheet.worksheet) == cells.fold(worksheet):
            return [option]
    raise FactorError(
        f"{options[0].sheet.path} has no sheet {worksheet!r}. It has {name_some(titles, 12)}."
    )


def _headers(option: Candidate, chosen: ColumnChoice, of_defaults: bool) -> Iterator[TablePlace]:
    """Every reading of one of the first rows as a header."""
    spaced = option.sheet.delimiter == " "
    for start, row in enumerate(option.top):
        if len(row) < 2:
            continue
        first = cells.text(row[0])
        mark = _COMMENT_MARK.match(first)
        readings = [(row, "header")] if mark is None or first == "#" else []
        if mark is not None:
            rest = [first[mark.end() :]] if mark.end() < len(first) else []
            # A lone # heads the row numbers in a spreadsheet, and starts a comment between spaces.
            readings.insert(0 if spaced else len(readings), ([*rest, *row[1:]], "commented"))
        for texts, style in readings:
            layout = TablePlace(option, start, Header.of(texts, chosen, of_defaults), style)
            numbered = sum(isinstance(choice, int) for choice in chosen.values())
            is_plain = style == "header" and not (mark and spaced)
            is_known = len(layout.header.positions) > numbered and not layout.has_bounds(texts)
            if is_known and (is_plain or _fits_rows(layout)):
                yield layout


def _below(layout: TablePlace) -> list[Row]:
    rows = layout.option.top[layout.start + 1 :]
    return [row for row in rows if any(map(cells.text, row)) and not _is_marked(row)]


def _is_marked(row: Row) -> bool:
    return bool(_COMMENT_MARK.match(cells.text(row[0])))


def _fits_rows(layout: TablePlace) -> bool:
    """Whether a comment lists the columns of the rows below it, and is not a sentence."""
    below = _below(layout)
    if not below or not layout.has_bounds(below[0]):
        return False
    named = sum(not cells.is_blank(cell) for cell in layout.header.cells)
    return named <= max(map(len, below)) + 2  # SALib's last two columns may be left out.


def _is_table_row(layout: TablePlace) -> bool:
    """Whether a row is about as wide as those below it, as a header is and a title is not."""
    below = _below(layout)
    width = len(layout.header.cells)
    return layout.option.sheet.delimiter != " " or (bool(below) and width == len(below[0]))


def _turned(chosen: ColumnChoice, of_defaults: bool, option: Candidate) -> TablePlace | None:
    """A table with the names in its first row, and rows below that are called low and high."""
    rows = [row for row in option.top if any(map(cells.text, row)) and not _is_marked(row)]
    if not 3 <= len(rows) <= _MOST_TURNED_ROWS or not all(is_title(row[0]) for row in rows[1:]):
        return None
    if any(cells.number(cell) is not None for cell in rows[0]):
        return None
    turned = [list(column) for column in zip_longest(*rows)]
    turned[0][0] = "name"
    path = Path(f"{option.sheet.path} (rows and columns exchanged)")
    candidate = Candidate(replace(option.sheet, path=path), lambda: turned)
    header = Header.of(turned[0], chosen, of_defaults)
    layout = TablePlace(candidate, 0, header, "header", turned=True)
    return layout if layout.support() else None


def _without_header(
    chosen: ColumnChoice, of_defaults: bool, option: Candidate
) -> TablePlace | None:
    """The first row with numbers as its bounds, in SALib's columns or the numbered ones."""
    numbers = {column: at - 1 for column, at in chosen.items() if isinstance(at, int)}
    if any(isinstance(choice, str) for choice in chosen.values()):
        return None
    usual = {"name": 0, "nominal": 1} if of_defaults else SALIB_COLUMNS
    defaults = {column: at for column, at in usual.items() if at not in numbers.values()}
    layout = TablePlace(option, 0, Header([], defaults | numbers, {}, of_defaults), "none")
    for start, row in enumerate(option.top if layout.header.is_complete else ()):
        if layout.has_bounds(row) and not layout.is_comment(row):
            return None if _splits_levels(option, row) else replace(layout, start=start)
    return None


def _splits_levels(option: Candidate, row: Row) -> bool:
    """Whether a line such as ``pumps,1|2|3`` was split at the bars between its levels."""
    *name, last = re.split("[,;\t]", row[0]) if option.sheet.delimiter == "|" else [""]
    return bool(name) and cells.number(last) is not None
