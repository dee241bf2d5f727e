"""The factors of a table of runs that comes without any: which columns they are, and why."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sbstats.exceptions import InputError, ReadingWarning, name_some
from sbstats.factors import Factors
from sbstats.factors.columns import DEFAULT_RESPONSE
from sbstats.runs.curves import curves_among
from sbstats.runs.tables.parsing import RawRuns, match_headers
from sbstats.spreadsheets import cells
from sbstats.spreadsheets.reading import FilePath, NoTableError, Row, read_sheet

_SEED = re.compile(r".*seed|random.?state")
_COUNTER = re.compile(
    r"(.*[\W_])?(run|id|index|row|case|sample|trial|job|sim|iter|iteration|no|nr|number|#)\.?"
    r"|rep|replicat(e|ion)"
)
_TOTALS = {"total", "totals", "sum", "mean", "average"}
# Text whose labels come back less often than this is a remark, and not the levels of a factor.
_RUNS_PER_LEVEL = 3
# The share of a column's variance that those before it must explain for it to be an output. One
# after the response needs less, since its place already speaks for that.
_EXPLAINED_AFTER, _EXPLAINED_BEFORE = 0.15, 0.7
# Outputs stand together, so only this many of the columns before the response are examined.
_NEAREST = 10
_RUNS_PER_TERM = 15
_NAMES_SHOWN = 20
_REMEDY = "To choose the columns yourself, give the factors."
_MAY_HIDE = "If it is an output, it can hide the real factors."


@dataclass(frozen=True)
class TableFactors:
    """Factors from a table's columns, with what the user should know about that choice."""

    factors: Factors
    note: str
    warnings: list[Warning]
    has_seeds: bool


def factors_of_table(
    table: pd.DataFrame | FilePath, responses: Sequence[str] | None, names: Sequence[str] | None
) -> TableFactors:
    """Take the columns with these names as factors, or else those that look like inputs.

    Without `responses`, the outputs are ``y`` or the curves.
    """
    raw = _read(table, responses)
    if not len(raw.block):
        raise InputError("There are neither runs nor factors. Check the path, or give the factors.")
    positions = raw.other_columns(set())
    outputs = _output_columns(raw, positions, responses)
    # Rows at the end that wait for their results were asked for by a fit with the same factors.
    ended = np.flatnonzero(~np.isnan(raw.numbers(outputs)).all(axis=1))
    if len(ended) < 2:
        raise InputError(f"{raw.origin} has too few runs to show the factors' ranges. {_REMEDY}")
    raw.block = raw.block[: ended[-1] + 1]
    for at, word in enumerate(map(cells.fold, raw.block[-1])):
        if word in _TOTALS and word not in map(cells.fold, raw.block[:-1, at]):
            raise InputError(f"{raw.where(ended[-1], at)}: this row sums up the runs. Remove it.")
    if names is None:
        positions |= match_headers(raw.headers, ["run", "seed", "index"], raw.origin)
    else:
        positions = match_headers(raw.headers, names, raw.origin)
        if missing := [name for name in names if name not in positions]:
            raise InputError(f"{raw.origin} has no column {name_some(missing)}. Correct the name.")
    columns = {name: _column(raw, at) for name, at in positions.items() if at not in outputs}
    kinds, doubts = dict[str, str](), dict[str, list[str]]()
    if names is None:
        kinds, doubts = _sort_out(columns, {n for n in columns if positions[n] > min(outputs)})
        kinds |= {n: "curves" for n in curves_among(positions) if responses and n not in responses}
    columns = {name: column for name, column in columns.items() if name not in kinds}
    for name, column in columns.items():
        for row in np.flatnonzero(column.isna())[:1]:
            raise InputError(
                f"{raw.where(row, positions[name])} holds no value, or text among numbers. Correct "
                "the cell, or remove the row or the column. If the factor does not apply in that "
                "run, give the factors, with applies_when."
            )
    left_out = [
        f"Left out as {kind}: {name_some([n for n in kinds if kinds[n] == kind], _NAMES_SHOWN)}."
        for kind in sorted(set(kinds.values()))
    ]
    if not columns:
        raise InputError(
            " ".join([f"{raw.origin} has no column for a factor.", *left_out, _REMEDY])
        )
    factors = Factors.from_sample(pd.DataFrame(columns))
    taken = (
        "Taken as factors, with the ranges and distributions of their columns: "
        f"{name_some(factors, _NAMES_SHOWN)}."
    )
    return TableFactors(
        factors,
        " ".join([taken, *left_out, *factors.notes, _REMEDY]),
        [
            ReadingWarning(f"{name_some(found)}: {why} {_REMEDY}")
            for why, found in doubts.items()
            if found
        ],
        has_seeds="seeds" in kinds.values(),
    )


def _read(table: pd.DataFrame | FilePath, responses: Sequence[str] | None) -> RawRuns:
    if isinstance(table, pd.DataFrame):
        return RawRuns.from_frame(table)
    wanted = set(map(cells.fold, responses or [DEFAULT_RESPONSE]))

    def names_a_response(row: Row) -> bool:
        return len(row) > 1 and any(wanted & {h, h.partition("[")[0]} for h in map(cells.fold, row))

    try:
        sheet = read_sheet(table, [names_a_response, lambda row: sum(map(bool, row)) > 2])
    except NoTableError:
        raise InputError(f"{table} holds no table with the column {name_some(wanted)}.") from None
    return RawRuns.from_sheet(sheet)


def _output_columns(
    raw: RawRuns, positions: dict[str, int], responses: Sequence[str] | None
) -> list[int]:
    """The positions of the responses and of every curve."""
    curves = curves_among(positions)
    numbers = match_headers(raw.headers, responses or [DEFAULT_RESPONSE], raw.origin)
    known = [*numbers, *match_headers(list(curves), responses or (), raw.origin)]
    if not set(responses or ()) <= set(known) or not (numbers or curves):
        raise InputError(
            f"{raw.origin} has no column for the response {name_some(responses or 'y')}. Choose "
            f"with response= among {name_some(positions, _NAMES_SHOWN)}."
        )
    return [*numbers.values(), *(positions[h] for _, headers in curves.values() for h in headers)]


def _column(raw: RawRuns, position: int) -> pd.Series:
    """A column as integers, floats, booleans or labels; NaN where a cell is not of its kind."""
    numbers, written = raw.numbers([position])[:, 0], raw.block[:, position]
    is_number = np.isfinite(numbers)
    if is_number.sum() < np.isinf(numbers).sum():
        spelling = {cells.fold(cell): cells.text(cell) or None for cell in written[::-1]}
        return pd.Series([spelling[cells.fold(cell)] for cell in written], dtype=object)
    if not is_number.all():
        return pd.Series(numbers).where(is_number)
    if cells.boolean(written[0]) is not None:
        return pd.Series(numbers, dtype=bool)
    is_whole = (numbers % 1 == 0).all() and np.abs(numbers).max() < 2**53
    return pd.Series(numbers.astype(np.int64) if is_whole else numbers)


def _sort_out(
    columns: dict[str, pd.Series], after: set[str]
) -> tuple[dict[str, str], dict[str, list[str]]]:
    """What each column that is no factor is, and the columns to which each doubt applies.

    Outputs stand together, and follow from the inputs. So a column `after` the response is one
    unless it is unrelated to those before it. Any other may be a correlated input, and is kept.
    """
    kinds = {n: kind for n, column in columns.items() if (kind := _kind(cells.fold(n), column))}
    counting = [
        n for n in kinds if kinds[n] == "run numbers" and not _COUNTER.fullmatch(cells.fold(n))
    ]
    rest = [name for name in columns if name not in kinds]
    if after.issuperset(rest):  # The response stands first.
        rest, after = rest[::-1], set()
    behind = [name for name in rest if name in after]
    ranks = pd.DataFrame({name: columns[name].rank(pct=True) - 0.5 for name in rest}).fillna(0)
    explained = {n: _explained(ranks.loc[:, :n]) for n in rest[-len(behind) - _NEAREST :]}
    others = [n for n in behind if columns[n].hasnans or not explained[n] < _EXPLAINED_AFTER]
    return kinds | dict.fromkeys(others, "other outputs"), {
        "left out as a run number, since it counts the rows. It may be a factor.": counting,
        "left out as another output, since it stands after the response and may follow from the "
        "columns before it.": others,
        f"taken as a factor although it stands after the response. {_MAY_HIDE}": [
            name for name in behind if name not in others
        ],
        f"taken as a factor although it nearly follows from the other columns. {_MAY_HIDE}": [
            n for n, share in explained.items() if n not in after and share > _EXPLAINED_BEFORE
        ],
    }


def _kind(name: str, column: pd.Series) -> str | None:
    """What a column is, if it is plainly no factor."""
    filled, distinct = column.dropna(), column.nunique()
    if distinct < 2:
        return "constant or empty"
    if name in ("run", "seed"):
        return "seeds" if name == "seed" else "run numbers"
    if column.dtype == object:
        has_levels = 2 * len(filled) > len(column) and distinct <= len(filled) / _RUNS_PER_LEVEL
        return None if has_levels else "text"
    if column.dtype == bool or (filled % 1).any():
        return None
    if _SEED.fullmatch(name):
        return "seeds"
    counts_rows = distinct > 2 and (filled.diff().iloc[1:] == 1).all()
    is_counter = _COUNTER.fullmatch(name) and (filled.is_unique or name.startswith("rep"))
    return "run numbers" if counts_rows or is_counter else None


def _explained(ranks: pd.DataFrame) -> float:
    """A 99% lower limit of the last column's R² on parabolas in the others; NaN if rows are few."""
    from scipy.stats import chi2

    u, n = ranks.to_numpy(), len(ranks)
    terms = np.c_[u[:, :-1], u[:, :-1] ** 2]
    y, terms = u[:, -1] - u[:, -1].mean(), terms - terms.mean(axis=0)
    if not terms.size:
        return 0.0
    strength = np.abs(y @ terms) / (np.linalg.norm(terms, axis=0) + 1e-9)
    best = terms[:, np.argsort(-strength)[: max(3, n // _RUNS_PER_TERM)]]
    residual = y - best @ np.linalg.lstsq(best, y, rcond=None)[0]
    # Choosing the best m of p terms costs about 2 log(p / m) more degrees of freedom for each.
    df = n - 1 - best.shape[1] * (1 + 2 * np.log(terms.shape[1] / best.shape[1]))
    return float(1 - residual @ residual / chi2.ppf(0.01, df) / y.var(ddof=1))
