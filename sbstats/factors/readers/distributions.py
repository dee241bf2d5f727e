"""Distributions that a table gives by a bare name, with their numbers in other columns."""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sbstats.exceptions import ReadingWarning, name_some
from sbstats.factors.raw_table import RawTable
from sbstats.spreadsheets import cells

_SPELLINGS = {
    "unif": "unif|uniform|u",
    "logunif": "logunif|loguniform|logu|log10uniform",
    "norm": "norm|normal|gaussian|gauss",
    "truncnorm": "truncnorm|truncatednormal|truncnormal",
    "lognorm": "lognorm|lognormal",
    "triang": "triang|triangular|triangle",
    "weibull": "weibull",
}
_FAMILY = {name: family for family, names in _SPELLINGS.items() for name in names.split("|")}
_SALIB_NUMBERS = {
    "unif": "a low and a high",
    "logunif": "a low and a high",
    "norm": "a mean and a positive standard deviation",
    "lognorm": "the mean and the positive standard deviation of the natural logarithm",
    "truncnorm": "a low, a high, a mean and a positive standard deviation",
    "triang": "a start, an end, and the place of the peak from 0 to 1 (or the last two of these)",
    "weibull": "a positive shape, a positive scale, and optionally a location",
}


def family_of(cell: Any) -> str | None:
    """SALib's name for the distribution that a cell names, if it names one and gives no more."""
    return _FAMILY.get(re.sub(r"[ _\-]", "", cells.fold(cell))) if isinstance(cell, str) else None


def from_salib_numbers(family: str, numbers: Sequence[float]) -> tuple[Any, Any, str]:
    """Low, high and the distribution as text, from the numbers that SALib calls ``bounds``.

    Blank bounds are left to their defaults. Raises ValueError if the numbers do not fit.
    """
    match family, list(map(float, numbers)):
        case "norm", [mean, sd] if sd > 0:
            return None, None, f"norm({mean!r}, {sd!r})"
        case "lognorm", [mean, sd] if sd > 0 and abs(mean) < 700:  # exp(710) overflows.
            return None, None, f"lognorm(s={sd!r}, scale={math.exp(mean)!r})"
        case "truncnorm", [low, high, mean, sd] if sd > 0 and 0 < high - low < math.inf:
            return low, high, f"norm({mean!r}, {sd!r})"
        case "truncnorm", [low, high, mean, sd] if sd > 0 and low < high:
            ends = f"a={(low - mean) / sd!r}, b={(high - mean) / sd!r}"
            first, last = (end if math.isfinite(end) else None for end in (low, high))
            return first, last, f"truncnorm({ends}, loc={mean!r}, scale={sd!r})"
        case "triang", [high, peak]:
            return from_salib_numbers(family, [0, high, peak])
        case "triang", [low, high, peak] if low < high and 0 <= peak <= 1:
            return low, high, f"triang(c={peak!r}, loc={low!r}, scale={high - low!r})"
        case "weibull", [shape, scale, *rest] if shape > 0 and scale > 0 and len(rest) < 2:
            return None, None, f"weibull_min(c={shape!r}, loc={sum(rest)!r}, scale={scale!r})"
    raise ValueError(f"in SALib, {family!r} takes {_SALIB_NUMBERS[family]}")


def spell_out(
    table: RawTable, *, as_salib: bool = False, warn: Callable[[str], None] | None = None
) -> RawTable:
    """Replace each bare name in the ``distribution`` column by a full distribution.

    Its numbers come from the columns ``mean``, ``sd`` and ``mode`` if the table has them.
    Otherwise ``low`` and ``high`` hold them, as in SALib: always if `as_salib`, and else only if
    low is above high in some row with that name. Bounds that rise stay bounds, as in format 1.
    """
    if "distribution" not in table.data:
        return table
    data = dict(table.data)
    for column in ("low", "high", "distribution"):
        data[column] = np.array(data.get(column, [None] * len(data["name"])), dtype=object)
    doubtful, unusable = [], []
    families = list(map(family_of, data["distribution"]))
    falling = {family for row, family in enumerate(families) if family and _falls(table, row)}
    for row, (cell, family) in enumerate(zip(table.data["distribution"], families, strict=True)):
        if family in ("unif", "logunif"):
            data["distribution"][row] = family
        elif family is not None:
            low, high, mean, sd, mode = (
                _number(table, row, column) for column in ("low", "high", "mean", "sd", "mode")
            )
            given: tuple[Any, Any, str | None] = data["low"][row], data["high"][row], None
            if family in ("norm", "truncnorm") and mean is not None and sd is not None:
                given = *given[:2], f"norm({mean!r}, {sd!r})"
            elif low is None or high is None:
                if family in ("norm", "truncnorm") and {"mean", "sd"} <= table.data.keys():
                    lacking = "mean" if mean is None else "standard deviation"
                    problem = f"its {lacking} is not a finite number. Correct that cell."
                    table.refuse(row, "distribution", problem)
                continue
            elif family == "triang" and mode is not None and low != high:
                given = _converted(table, row, family, [low, high, (mode - low) / (high - low)])
            elif as_salib or (family in falling and _fits(family, low, high)):
                given = _converted(table, row, family, [low, high])
                is_clear = as_salib or (low > high and cells.text(cell) == family)
                doubtful += [] if is_clear else [row]
            else:
                unusable.append(row)
            data["low"][row], data["high"][row], data["distribution"][row] = given
    for rows, message in ((doubtful, _DOUBTFUL), (unusable, _UNUSABLE)):
        if rows:
            (warn or _warn)(message.format(name_some(map(cells.text, data["name"][rows]))))
    return replace(table, data=data)


_DOUBTFUL = (
    "The low and high of {} were read as SALib reads them: as the numbers of the distribution, "
    "such as a mean and a standard deviation. If they are bounds, write the distribution with its "
    "own numbers, such as norm(45, 10), or leave it blank."
)
_UNUSABLE = (
    "The distribution of {} has a name but no numbers, so it was not used: all values from low to "
    "high are equally likely. Write it with its numbers, such as norm(45, 10). If low and high "
    "hold those numbers, as in SALib, move them there and leave low and high blank."
)


def _warn(message: str) -> None:
    warnings.warn(message, ReadingWarning, stacklevel=6)


def _number(table: RawTable, row: int, column: str) -> float | None:
    if column not in table.data:
        return None
    try:
        value = cells.number(table.data[column][row], table.decimal)
    except cells.AmbiguousNumberError as error:
        table.refuse(row, column, f"{error}.")
    return value if value is not None and math.isfinite(value) else None


def _falls(table: RawTable, row: int) -> bool:
    low, high = _number(table, row, "low"), _number(table, row, "high")
    return low is not None and high is not None and low > high


def _fits(family: str, first: float, second: float) -> bool:
    try:
        from_salib_numbers(family, [first, second])
    except ValueError:
        return False
    return True


def _converted(
    table: RawTable, row: int, family: str, numbers: list[float]
) -> tuple[Any, Any, str]:
    try:
        return from_salib_numbers(family, numbers)
    except ValueError as error:
        table.refuse(row, "distribution", f"{error}, but the numbers are {numbers}. Correct them.")
