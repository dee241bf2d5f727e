"""Factors from a sample of their values, and the files that hold a sample or a matrix."""

from __future__ import annotations

import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from sbstats.exceptions import FactorError, ReadingWarning, name_some
from sbstats.factors.distributions.copula import connected_sets
from sbstats.factors.distributions.distribution import QUANTILES, Distribution
from sbstats.spreadsheets import cells
from sbstats.spreadsheets.reading import FilePath, Row, read_sheet

_BOOKKEEPING = re.compile(r"|unnamed: \d+|index|run|seed|\.?(chain|draw|iteration)|.*__")
_TAILS = np.array([0, 0.0002, 0.0005, 0.001, 0.002, 0.005, 0.01, 0.03])
_PROBABILITIES = np.unique(np.round([*_TAILS, *np.arange(51) / 50, *(1 - _TAILS)], 4))
_MOST_LEVELS = 10
_FALSE_ALARMS = 0.01  # The chance that any independent columns are taken to be dependent.
_LEAST_VARIANCE = 1e-6  # In any direction, so that collinear columns still have a copula.
_CURVED = 0.3  # The correlation of one normal score with the square of another; 0 in the copula.


def read_frame(path: FilePath, **options: Any) -> pd.DataFrame:
    """The table in a file, with a float in each cell that holds a number."""

    def is_header(row: Row) -> bool:
        filled = [cells.text(cell) for cell in row if not cells.is_blank(cell)]
        return len(filled) > 1 and not filled[0].startswith("#")

    sheet = read_sheet(path, [is_header, any], encoding=options.get("encoding"))
    comments = {at for at, row in enumerate(sheet.rows) if row and cells.text(row[0])[:1] == "#"}
    rows = sheet.body(skip=comments)
    header = [cells.text(cell) for cell in sheet.rows[sheet.start]]
    sheet.require_calculated(rows, range(len(header)))
    frame = pd.DataFrame(
        [dict(enumerate(sheet.rows[at])) for at in rows], [at + 1 for at in rows], dtype=object
    )
    frame = frame.reindex(columns=range(len(header))).set_axis(header, axis=1)
    mark = options.get("decimal") or sheet.decimal(frame.to_numpy().ravel())
    try:
        return frame.map(lambda c: c if (number := cells.number(c, mark)) is None else number)
    except cells.AmbiguousNumberError as error:
        raise FactorError(f"{path}: {error}.") from None


def read_matrix(path: FilePath) -> pd.DataFrame:
    """A matrix whose header has the names, and whose rows may start with them too."""
    frame = read_frame(path).map(lambda cell: "" if cells.is_blank(cell) else cell)
    frame = frame.loc[:, (frame.columns != "") | (frame != "").any().to_numpy()]
    if frame.shape[1] == len(frame) + 1:
        return frame.iloc[:, 1:].set_axis(frame.iloc[:, 0].tolist())
    if frame.shape[1] != len(frame) or not len(frame):
        raise FactorError(
            f"{path} has {len(frame)} rows and {frame.shape[1]} columns, so it is not a matrix of "
            "correlations. Give it a header of factors' names, and a row for each of them."
        )
    return frame.reset_index(drop=True)


def describe(sample: pd.DataFrame) -> tuple[list[dict[str, Any]], pd.DataFrame, list[str]]:
    """A record for each column of a sample, their rank correlations, and notes for the user."""
    if not isinstance(sample, pd.DataFrame):
        raise FactorError(
            f"sample is a {type(sample).__name__}. Give a DataFrame or a file, with a named column "
            "for each factor."
        )
    names = pd.Index([cells.text(name) for name in sample.columns])
    ours = np.array([not _is_bookkeeping(n, sample.iloc[:, at]) for at, n in enumerate(names)])
    left_out = [name or "an unnamed column" for at, name in enumerate(names) if not ours[at]]
    notes = [f"Left out, as counts or labels of the rows: {name_some(left_out)}."] * bool(left_out)
    if len(sample) < 2:
        raise FactorError("The sample has fewer than two rows. Give a row for each draw.")
    columns = [_spelt_alike(sample.iloc[:, at].infer_objects()) for at in np.flatnonzero(ours)]
    records = [_record(name, column) for name, column in zip(names[ours], columns, strict=True)]
    if listed := [record["name"] for record in records if "levels" in record]:
        notes.append(
            f"The levels of {name_some(listed)} are taken to be equally likely and, if there are "
            "more than two, independent of the other factors."
        )
    ordered = {
        record["name"]: pd.factorize(column, sort=True)[0]
        for record, column in zip(records, columns, strict=True)
        if "distribution" in record or len(record.get("levels", ())) == 2
    }
    return records, _rank_correlations(pd.DataFrame(ordered)), notes


def _is_bookkeeping(name: str, column: pd.Series) -> bool:
    """Whether a column has a sampler's name for its own, or has text that hardly ever repeats."""
    is_text = column.dtype.kind not in "fiu" and all(cells.number(c) is None for c in column)
    is_label = is_text and column.nunique() > max(len(column) / 2, _MOST_LEVELS)
    return is_label or _BOOKKEEPING.fullmatch(name.lower()) is not None


def _spelt_alike(column: pd.Series) -> pd.Series:
    """A column in which labels that differ only in case or spacing are one."""
    if column.dtype.kind in "fiub":
        return column
    column = column.astype(object)
    return column.groupby(column.map(cells.fold).to_numpy()).transform("first")


def _record(name: str, column: pd.Series) -> dict[str, Any]:
    given = column if column.dtype.kind in "fiu" else column.astype(object).map(cells.number)
    numbers = given.to_numpy(float, na_value=np.nan)
    unfit = ~np.isfinite(numbers)
    if is_text := bool(unfit.mean() > 0.5 and column.nunique() <= _MOST_LEVELS) or unfit.all():
        unfit = np.array([cells.text(cell)[:1] in ("", "#") for cell in column])
    for at in np.flatnonzero(unfit)[:1]:
        raise FactorError(
            f"The sample, row {column.index[at]}, column {name!r}: {cells.text(column.iloc[at])!r} "
            "is not a value of this factor. Correct it, or remove the row."
        )
    distinct = pd.factorize(column if is_text else numbers, sort=True)[1].tolist()
    if len(distinct) == 1:
        return {"name": name, "low": distinct[0], "high": distinct[0]}
    whole = not is_text and bool((numbers % 1 == 0).all())
    is_count = whole and len(distinct) == np.ptp(numbers) + 1
    if is_text or (len(distinct) <= min(_MOST_LEVELS, len(column) / 2) and not is_count):
        return {"name": name, "levels": distinct}
    values = np.quantile(numbers, _PROBABILITIES)
    law = Distribution(QUANTILES, (*_PROBABILITIES.tolist(), *values.tolist()))
    kind = "integer" if whole else "continuous"
    return {"name": name, "low": values[0], "high": values[-1], "type": kind, "distribution": law}


def _rank_correlations(sample: pd.DataFrame) -> pd.DataFrame:
    """The copula that fits the normal scores, without the links that chance could have made."""
    from scipy import stats

    n, k = sample.shape
    matrix = np.eye(k)
    if k > 1 and n > 3:
        scores = stats.zscore(stats.norm.ppf(sample.rank().to_numpy() / (n + 1)))
        found = scores.T @ scores / n
        chance = np.tanh(stats.norm.isf(_FALSE_ALARMS / (k * (k - 1))) / np.sqrt(n - 3))
        for at in connected_sets(np.abs(found) > chance):
            block = np.ix_(at, at)
            matrix[block] += (1 - _LEAST_VARIANCE) * (found[block] - matrix[block])
        # The part of each squared score that the score itself does not explain.
        squares = scores**2 - 1 - scores * (scores**3).mean(axis=0)
        curved = np.abs(squares.T @ scores) / n / np.maximum(squares.std(axis=0), 0.1)[:, None]
        if curved.max() > max(_CURVED, 1.5 * chance):
            pair = sample.columns[list(np.unravel_index(curved.argmax(), curved.shape))]
            warnings.warn(
                f"In the sample, {name_some(pair)} depend on each other along a curve, which rank "
                "correlations cannot describe, so some runs will lie off that curve. Change to "
                "parameters whose relation only rises or only falls, or add a constraint.",
                ReadingWarning,
                stacklevel=4,
            )
    ranks = pd.DataFrame(6 / np.pi * np.arcsin(matrix / 2), sample.columns, sample.columns)
    linked = np.count_nonzero(matrix, axis=0) > 1
    return ranks.loc[linked, linked]
