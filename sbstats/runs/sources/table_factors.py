"""The factors of a table of runs that comes without any: which columns they are, and why."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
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
from sbstats.text import plural

_SEED = re.compile(r".*seed|random.?state")
_REPLICATION = re.compile(r"rep|replicat(e|ion)")
_COUNTER = re.compile(
    r"(.*[\W_])?(run|id|index|row|case|sample|trial|job|sim|iter|iteration|no|nr|number|#)\.?"
)
# Text whose labels come back less often than this is a remark, and not the levels of a factor.
_RUNS_PER_LEVEL = 3
# The share of a column's variance that those before it must explain for it to be an output. One
# after the response needs less, since its place already speaks for that.
_EXPLAINED_AFTER, _EXPLAINED_BEFORE = 0.2, 0.8
_NAMES_SHOWN = 20
_REMEDY = "To choose the columns yourself, give the factors."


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
    positions = raw.other_columns(set())
    outputs = _output_columns(raw, positions, responses)
    # Rows at the end that wait for their results were asked for by a fit with the same factors.
    ended = np.flatnonzero(~np.isnan(raw.numbers(outputs)).all(axis=1))
    if len(ended) < 2:
        raise InputError(f"{raw.origin} has too few runs to show the factors' ranges. {_REMEDY}")
    raw.block = raw.block[: ended[-1] + 1]
    if names is not None:
        positions = match_headers(raw.headers, names, raw.origin)
        if missing := [name for name in names if name not in positions]:
            raise InputError(f"{raw.origin} has no column {name_some(missing)}. Correct the name.")
    columns = {name: _column(raw, at) for name, at in positions.items() if at not in outputs}
    left_out, doubts = defaultdict[str, list[str]](list), list[str]()
    if names is None:
        for at, header in enumerate(map(cells.fold, raw.headers)):
            if header in ("run", "seed", "index"):
                left_out["seeds" if header == "seed" else "run numbers"].append(raw.headers[at])
        for name, column in list(columns.items()):
            if kind := _kind_to_leave_out(cells.fold(name), column):
                left_out[kind].append(name)
                del columns[name]
        after = [name for name in columns if positions[name] > min(outputs)]
        others, doubts = _other_outputs(columns, after)
        left_out["other outputs"] = others
        columns = {name: column for name, column in columns.items() if name not in others}
    for name, column in columns.items():
        for row in np.flatnonzero(column.isna())[:1]:
            raise InputError(
                f"{raw.where(row, positions[name])} holds no value, or text among numbers. Correct "
                f"the cell, or remove the row or the column. {_REMEDY}"
            )
    reasons = "".join(
        f" Left out as {kind}: {name_some(found, _NAMES_SHOWN)}."
        for kind, found in left_out.items()
        if found
    )
    if not columns:
        raise InputError(f"{raw.origin} has no column that could be a factor.{reasons} {_REMEDY}")
    factors = Factors.from_sample(pd.DataFrame(columns))
    taken = f"{plural(len(factors), 'factor')}: {name_some(factors, _NAMES_SHOWN)}.{reasons}"
    return TableFactors(
        factors,
        " ".join(
            [f"The table's columns gave the ranges and distributions of {taken}", *factors.notes]
        ),
        [ReadingWarning(f"{doubt} {_REMEDY}") for doubt in doubts],
        has_seeds=bool(left_out["seeds"]),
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
    return RawRuns.from_sheet(sheet, sheet.body())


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
            f"with response= among {name_some(positions, _NAMES_SHOWN) or 'its columns'}."
        )
    return [*numbers.values(), *(positions[h] for _, headers in curves.values() for h in headers)]


def _column(raw: RawRuns, position: int) -> pd.Series:
    """A column as integers, floats, booleans or labels; NaN where a cell is not of its kind."""
    numbers, written = raw.numbers([position])[:, 0], raw.block[:, position]
    is_number = np.isfinite(numbers)
    if is_number.sum() < np.isinf(numbers).sum():
        return pd.Series([cells.text(cell) or None for cell in written], dtype=object)
    if not is_number.all():
        return pd.Series(numbers).where(is_number)
    if cells.boolean(written[0]) is not None:
        return pd.Series(numbers, dtype=bool)
    is_whole = (numbers % 1 == 0).all() and np.abs(numbers).max() < 2**53
    return pd.Series(numbers.astype(np.int64) if is_whole else numbers)


def _kind_to_leave_out(name: str, column: pd.Series) -> str | None:
    """What a column is, if it is plainly no factor."""
    filled, distinct = column.dropna(), column.nunique()
    if column.dtype == object:
        has_levels = (
            2 * len(filled) > len(column) and 2 <= distinct <= len(filled) / _RUNS_PER_LEVEL
        )
        return None if has_levels else "text"
    if distinct < 2:
        return "constant or empty"
    if column.dtype == bool or (filled % 1).any():
        return None
    if _SEED.fullmatch(name):
        return "seeds"
    counts_rows = distinct > 2 and (filled.diff()[1:] == 1).all()
    is_counter = filled.is_unique and _COUNTER.fullmatch(name)
    return "run numbers" if counts_rows or is_counter or _REPLICATION.fullmatch(name) else None


def _other_outputs(
    columns: dict[str, pd.Series], after: Collection[str]
) -> tuple[list[str], list[str]]:
    """The columns that are outputs too, and the doubts about that.

    Outputs stand together, and follow from the inputs. So a column after the response is one unless
    it is unrelated to the columns before it. Any other may be a correlated input, and is kept.
    """
    if len(after) == len(columns):  # The response stands first.
        columns, after = dict(reversed(columns.items())), ()
    explained = _explained(pd.DataFrame(columns))
    others = [n for n in after if columns[n].hasnans or not explained[n] < _EXPLAINED_AFTER]
    doubts = {
        "Left out as another output, since it stands after the response and may follow from the "
        "columns before it: {}.": others,
        "Taken as a factor although it stands after the response, since it does not seem to follow "
        "from the other columns: {}. If it is an output, it can hide the real factors.": [
            name for name in after if name not in others
        ],
        "Taken as a factor although it nearly follows from the other columns: {}. If it is an "
        "output, it can hide the real factors.": [
            name for name in columns if name not in after and explained[name] > _EXPLAINED_BEFORE
        ],
    }
    return others, [text.format(name_some(names)) for text, names in doubts.items() if names]


def _explained(frame: pd.DataFrame) -> pd.Series:
    """A 99.9% lower limit of the R² of each column's ranks on a parabola in each earlier one.

    It is NaN for a column that has too few rows for that regression.
    """
    from scipy.stats import chi2

    n = len(frame)
    tested = frame.iloc[:, : max(n // 2 - 5, 0)]
    u = tested.apply(lambda column: column.rank(pct=True)).fillna(0.5).to_numpy(float) - 0.5
    # With each column's square beside it, one QR decomposition makes all the regressions.
    terms = np.c_[np.ones(n), np.stack([u, u**2], axis=2).reshape(n, -1)]
    residual = np.diag(np.linalg.qr(terms, mode="r"))[1::2] ** 2
    variance = residual / chi2.ppf(0.001, n - 1 - 2 * np.arange(u.shape[1]))
    return pd.Series(1 - variance / u.var(axis=0, ddof=1), tested.columns).reindex(frame.columns)
