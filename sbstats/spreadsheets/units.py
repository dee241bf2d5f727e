"""Recognising units of measurement, which stand beside numbers in many tables."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

from sbstats.spreadsheets import cells

# Single letters that often label groups (A, B, C, g) are left out on purpose.
_UNITS = (
    "m cm mm um km ft in ha m2 m3 L l mL ml kg mg ug t lb mol mmol s ms sec min h hr d day days "
    "yr year years K degC deg rad Pa kPa MPa hPa bar psi J kJ MJ W kW MW kWh MWh Hz ppm EUR USD "
    "seconds minutes hours feet inches meters metres cfs cms gpm mgd degF CFS CMS GPM MGD LPS "
    "SI unit units Unit Units unitless dimensionless fraction percent"
)
_WITH_SYMBOLS = re.compile(r"[(\[].*[)\]]|.*[/^%°²³€$].*|[a-zA-Z]{1,3}-[123]")


def is_unit(cell: Any) -> bool:
    """Whether the text of a cell is a common unit, has a unit's symbols, or is in brackets."""
    text = cells.text(cell)
    if cells.is_missing(cell) or re.match(r"[^\w\s(\[]{0,2}\s?\d(?!/[^\W\d])", text):
        return False  # A number with its unit, such as 5%.
    return text in _UNITS.split() or bool(_WITH_SYMBOLS.fullmatch(text))


def is_row_of_units(row: Sequence[Any], has_name: bool = False) -> bool:
    """Whether the cells under a header give units. If `has_name`, the first heads the names."""
    if any(cells.number(cell) is not None for cell in row):
        return False
    filled = [cell for cell in row if not cells.is_missing(cell)]
    if has_name:
        unnamed = cells.is_blank(row[0]) or cells.text(row[0]) == "-"
        titled = cells.fold(row[0]) in ("unit", "units") and cells.text(row[1]) == cells.text(
            row[2]
        )
        return unnamed or titled or (cells.text(row[0])[0] in "([" and all(map(is_unit, filled)))
    return any(map(is_unit, filled)) and 2 * sum(map(is_unit, filled)) >= len(filled)


def gives_units(row: Sequence[Any]) -> bool:
    """Whether the row under a header gives units. A dash stands for a quantity without one."""
    filled = {cells.text(cell) for cell in row} - {""}
    return is_row_of_units(row) or (len(row) > 1 and filled == {"-"})
