"""The bytes of a new xlsx file, or of a user's with more rows."""

from __future__ import annotations

import html
import io
import re
import zipfile
from collections.abc import Sequence
from typing import Any

from sbstats.exceptions import InputError, import_extra
from sbstats.spreadsheets import cells
from sbstats.spreadsheets.reading import Row, Sheet, read_bytes

_MOST_COLUMNS = 16_384
_FORMULA_CELL = re.compile(r'<c r="(\w+)"([^>]*)>(<f[^>]*/>|<f[^>]*>[^<]*</f>)<v ?(?:/>|></v>)')


def new(rows: Sequence[Row]) -> bytes:
    """A workbook with these rows."""
    book = import_extra("openpyxl", "excel", "Writing an xlsx file").Workbook()
    _fill(book.active, 1, 1, rows)
    book.active.freeze_panes = "B2"
    return _saved(book)


def extended(sheet: Sheet, columns: Sequence[str], rows: Sequence[Row]) -> bytes:
    """The workbook of a table, with columns added to its header and rows below it."""
    load = import_extra("openpyxl", "excel", "Writing an xlsx file").load_workbook
    data = read_bytes(sheet.path)
    book = load(io.BytesIO(data), keep_vba=sheet.path.suffix.lower() == ".xlsm", rich_text=True)
    worksheet = book[sheet.worksheet]
    # A cell that looks empty may hold a formula, which must not be overwritten.
    written = {at + 1 for row in rows for at, value in enumerate(row) if not cells.is_blank(value)}
    formulas = [
        cell.row
        for row in worksheet.iter_rows()
        for cell in row
        if cell.data_type == "f" and cell.column in written
    ]
    last = max(max([sheet.start, *sheet.body()]) + 1, *formulas, 0)
    _fill(worksheet, sheet.start + 1, len(sheet.header) + 1, [list(columns)])
    _fill(worksheet, last + 1, 1, rows)
    for table in worksheet.tables.values():
        _extend_excel_table(table, sheet, columns, last + len(rows))
    return _with_results(_saved(book), book, load(io.BytesIO(data), data_only=True))


def _extend_excel_table(table: Any, sheet: Sheet, columns: Sequence[str], last_row: int) -> None:
    """Stretch the Excel table that holds the header, so that its filters reach the new cells."""
    from openpyxl.worksheet.cell_range import CellRange
    from openpyxl.worksheet.table import TableColumn

    area = CellRange(table.ref)
    if area.min_row != sheet.start + 1 or table.totalsRowCount:
        return
    area.expand(down=max(last_row - area.max_row, 0))
    if area.max_col == len(sheet.header):
        area.expand(right=len(columns))
        for name in columns:
            number = max(column.id for column in table.tableColumns) + 1
            table.tableColumns.append(TableColumn(id=number, name=name))
    table.ref = area.coord
    if table.autoFilter is not None:
        table.autoFilter.ref = area.coord


def _fill(worksheet: Any, top: int, left: int, rows: Sequence[Row]) -> None:
    for down, row in enumerate(rows):
        if left - 1 + len(row) > _MOST_COLUMNS:
            raise InputError(f"An xlsx file has at most {_MOST_COLUMNS:,} columns. Use CSV.")
        for across, value in enumerate(row):
            if not cells.is_blank(value):
                cell = worksheet.cell(top + down, left + across, value)
                if isinstance(value, str):
                    # openpyxl would store "=..." as a formula; the format stops Excel doing so.
                    cell.data_type, cell.number_format = "s", "@"


def _saved(book: Any) -> bytes:
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def _with_results(data: bytes, book: Any, calculated: Any) -> bytes:
    """Put back the results of the formulas, which openpyxl leaves out when it saves."""
    results = {sheet.path.lstrip("/"): calculated[sheet.title] for sheet in book.worksheets}
    buffer = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(buffer, "w") as archive:
        for member in old.infolist():
            content = old.read(member)
            if member.filename in results:
                content = _sheet_with_results(content.decode(), results[member.filename]).encode()
            archive.writestr(member, content)
    return buffer.getvalue()


def _sheet_with_results(xml: str, results: Any) -> str:
    from openpyxl.utils.datetime import to_excel

    def restored(match: re.Match[str]) -> str:
        address, attributes, formula = match.groups()
        cell = results[address]
        value = "" if cell.data_type == "str" and cell.value is None else cell.value
        if value is None:
            return match[0]
        if not isinstance(value, str | int | float):
            value = to_excel(value, results.parent.epoch)  # A date, a time or a duration.
        kind = "str" if isinstance(value, str) else "b" if isinstance(value, bool) else "n"
        kind = "e" if cell.data_type == "e" else kind
        attributes = re.sub(r' t="\w+"', "", attributes)
        text = html.escape(value) if isinstance(value, str) else repr(value + 0)
        return f'<c r="{address}"{attributes} t="{kind}">{formula}<v>{text}</v>'

    return _FORMULA_CELL.sub(restored, xml)
