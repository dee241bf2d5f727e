"""New factor tables from checked ones: with other cuts, or with some factors fixed."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from sbstats.exceptions import FactorError, name_some
from sbstats.factors.cell_checks import cut_points
from sbstats.factors.columns import Columns
from sbstats.factors.space import Space
from sbstats.spreadsheets import cells


def with_tail(columns: Columns, given: Any) -> Columns:
    """The table with each bound that is its distribution's cut moved to leave out `given`."""
    tail, rows = cells.number(given), list(columns.distributions)
    if tail is None or not 0 < tail < 0.5:
        raise FactorError(
            f"tail is {given!r}. Give a probability between 0 and 0.5, such as 0.001."
        )
    ends = np.array([columns.low, columns.high])
    old, new = (cut_points(columns.distributions, columns.integer, t) for t in (columns.tail, tail))
    # A spreadsheet keeps 15 digits of a cut that was written to a file.
    ends[:, rows] = np.where(np.isclose(ends[:, rows], old, rtol=1e-12, atol=0), new, ends[:, rows])
    unfit = ~np.isfinite(ends).all(axis=0) | (columns.log & (ends.prod(axis=0) <= 0))
    if columns.nominal is not None:
        unfit |= (columns.nominal - ends).prod(axis=0) > 0
    if unfit.any():
        raise FactorError(
            f"With tail={tail:g}, the bounds of {name_some(columns.names[unfit])} would be "
            "infinite, or would not fit the scale or the nominal value. Give another tail, such as "
            "0.001, or give those bounds yourself."
        )
    return replace(columns, low=ends[0], high=ends[1], tail=tail)


def fixed(space: Space, names: Any) -> tuple[Columns, tuple[str, ...]]:
    """The table that `Factors.fix` describes, and notes on factors that it had to leave free."""
    columns, notes = space.columns, []
    held = np.isin(np.arange(space.size), space.units(names))
    for at, label in enumerate(space.mixture_names):
        if (~held[shares := space.mixture_of == at]).sum() == 1:
            held[shares] = False
            notes.append(f"The shares of {label!r} still vary, since one cannot change alone.")
    rows, values = np.isin(space.unit_of, np.flatnonzero(held)), space.values(space.nominal)
    labels = dict(columns.labels)
    for row in (row for row in labels if rows[row]):
        labels[row], values[row] = (labels[row][int(values[row])],) * 2, 0
    for name, elements in space.arrays.items():
        if len(set(rows[elements[space.unit_of[elements] >= 0]])) > 1:
            raise FactorError(f"Only some values of the array {name!r} are named. Name it whole.")
    nominal = np.where(rows, values, np.nan if columns.nominal is None else columns.nominal)
    table = replace(
        columns,
        low=np.where(rows, values, columns.low),
        high=np.where(rows, values, columns.high),
        nominal=nominal if rows.any() else columns.nominal,
        labels=labels,
        laws=tuple((row, law) for row, law in columns.laws if not rows[row]),
        correlation=columns.correlation_among(columns.names[~rows]),
    )
    return table, tuple(notes)
