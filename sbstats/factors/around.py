"""Making bounds from default values."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sbstats.exceptions import FactorError, name_some
from sbstats.factors.columns import check_count, column_of
from sbstats.spreadsheets import cells

_DEFAULT_PERCENT = 10
RANGE_COLUMNS = ("low", "high", "levels", "distribution")


def records_around(values: Any, percent: Any, factor: Any) -> list[dict[str, Any]]:
    """The factors that `Factors.around` describes, as a dict for each."""
    records = _records(values)
    check_count(len(records))
    add_ranges(records, percent, factor)
    return records


def add_ranges(records: list[dict[str, Any]], percent: Any, factor: Any) -> None:
    """Give bounds to each record that has no range of its own."""
    widths = _widths([record["name"] for record in records], percent, factor)
    for record, width in zip(records, widths, strict=True):
        if all(cells.is_missing(record.get(column)) for column in RANGE_COLUMNS):
            record.update(_range(record, width))


def _records(values: Any) -> list[dict[str, Any]]:
    if isinstance(values, Mapping | pd.Series):
        return [{"name": name, "nominal": value} for name, value in values.items()]
    if isinstance(values, pd.DataFrame):
        frame = values.rename(columns=lambda header: column_of(header) or header)
        if "name" not in frame and not pd.api.types.is_numeric_dtype(frame.index):
            frame = frame.rename_axis("name").reset_index()
        if {"name", "nominal"} <= set(frame):
            return [{str(k): v for k, v in row.items()} for row in frame.to_dict("records")]
    raise FactorError(
        "Factors.around needs the default value of each factor. Give {name: value}, a Series, or "
        "a DataFrame with the columns name and nominal."
    )


def _widths(names: list[Any], percent: Any, factor: Any) -> list[tuple[str, float] | None]:
    """For each factor, which of percent and factor applies to it, and with what number."""
    if percent is None and factor is None:
        percent = _DEFAULT_PERCENT
    given = {k: v for k, v in (("percent", percent), ("factor", factor)) if v is not None}
    by_name = {k: v for k, v in given.items() if isinstance(v, Mapping | pd.Series)}
    if len(given) == 2 and not by_name:
        raise FactorError("Give either percent or factor, not both.")
    common = next((_width(k, v) for k, v in given.items() if k not in by_name), None)
    widths = dict.fromkeys(names, common)
    for kind, own in by_name.items():
        if unknown := [name for name in dict(own) if name not in widths]:
            raise FactorError(f"{kind} names {name_some(unknown)}, with no default value. Add one.")
        widths.update({name: _width(kind, number) for name, number in own.items()})
    return [widths[name] for name in names]


def _width(kind: str, given: Any) -> tuple[str, float]:
    number = None if isinstance(given, str) else cells.number(given)
    least, example = (0, "20 for 20%") if kind == "percent" else (1, "3 for a third to three times")
    if number is None or not least < number < math.inf:
        raise FactorError(f"{kind} is {given!r}. Give a number above {least}, such as {example}.")
    return kind, number


def _range(record: dict[str, Any], width: tuple[str, float] | None) -> dict[str, Any]:
    """The cells that give one factor its range."""
    name, given = record["name"], record["nominal"]
    given = given.item() if isinstance(given, np.generic) else given
    value = cells.number(given)
    if value is None and isinstance(given, str | bool) and not cells.is_blank(given):
        return {"low": given, "high": given, "type": "categorical"}
    if value is None or not math.isfinite(value):
        raise FactorError(f"The default value of {name!r} is {given!r}. Give one finite number.")
    if width is None:
        raise FactorError(f"There is no percent or factor for {name!r}. Give one for every name.")
    kind, number = width
    if kind == "percent":
        ends = value * (1 - number / 100), value * (1 + number / 100)
    else:
        ends = value / number, value * number
    # Fifteen digits give 2.7 and 3.3, where the product gives 3.3000000000000003.
    low, high = sorted(float(f"{end:.15g}") for end in ends)
    if cells.fold(record.get("type")) in ("integer", "int"):
        low, high = (round(end) or (kind == "factor") * np.sign(value) for end in (low, high))
    if not cells.is_missing(record.get("mixture")):
        return {"low": max(low, 0.0), "high": min(high, 1.0)}
    is_log = kind == "factor" and value and cells.is_missing(record.get("scale"))
    return {"low": low, "high": high, **({"scale": "log"} if is_log else {})}
