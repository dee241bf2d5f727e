"""A response that is a curve or a map, and the columns that hold it in a table.

A table has a column for each entry, with a header such as ``flow[time=0.5]`` or
``depth[row=2][column=7]``. An index without a name is written as ``at``.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

CLOCK = re.compile(r"(t|time|date)( ?[(\[].*)?", re.IGNORECASE)
"""The name of a column of times, such as ``t`` or ``Time (s)``."""

_NO_NAME = "at"
_COORDINATE = re.compile(r"\[([^\[\]=]+)=([^\[\]=]+)\]")
_HEADER = re.compile(r"(.+?)((?:\[[^\[\]=]+=[^\[\]=]+\])+)")
_DATE = re.compile(r"\d{4}-\d\d-\d\d.*")
_DURATION = re.compile(r"P-?\d+DT.*")
# Times that were computed twice, or printed with seven digits, are the same times.
_SAME_TIME = 1e-6


@dataclass(frozen=True, eq=False)
class Curve:
    """One run's values of a curve. A map is flattened, and has a MultiIndex.

    If the simulator's own index cannot label the entries, as when a time occurs twice, they are
    numbered. That index is then `given`, so that a change in it between runs can still be seen.
    """

    values: np.ndarray
    index: pd.Index
    given: pd.Index | None = None

    @classmethod
    def of(cls, values: np.ndarray, index: pd.Index | None = None) -> Curve:
        """An array as a curve. Its entries are numbered unless the index can label them."""
        if values.ndim > 1:
            names = [f"axis{axis}" for axis in range(values.ndim)]
            index = pd.MultiIndex.from_product(
                [range(size) for size in values.shape],
                names=["row", "column"] if values.ndim == 2 else names,
            )
        elif isinstance(index, pd.PeriodIndex):
            index = index.to_timestamp()
        elif index is not None and index.inferred_type == "date":
            index = pd.to_datetime(index)
        elif index is not None and index.nlevels == 1:
            index = index.infer_objects()
        if index is None or not _can_label(index):
            return cls(values.ravel(), pd.RangeIndex(values.size), index)
        return cls(values.ravel(), index)

    def in_order_of(self, index: pd.Index | None) -> Curve:
        """The curve along this index, if that has the same entries in another order."""
        ours = self.index
        if index is None or (len(index), index.nlevels) != (len(ours), ours.nlevels):
            return self
        if same_entries(index, ours) or not index.is_unique:
            return self
        positions = ours.get_indexer(index)
        return self if (positions < 0).any() else Curve(self.values[positions], index)


Output: TypeAlias = float | Curve


def _can_label(index: pd.Index) -> bool:
    levels = _levels(index)
    return index.is_unique and all(x.dtype.kind in "iufmM" and not x.hasnans for x in levels)


def _levels(index: pd.Index) -> list[pd.Index]:
    return [index.get_level_values(level) for level in range(index.nlevels)]


def values_of(output: Output) -> float | np.ndarray:
    """A number, or the values of a curve."""
    return output.values if isinstance(output, Curve) else output


def is_finite(output: Output) -> bool:
    """Whether a number, or every entry of a curve, is finite."""
    if isinstance(output, Curve):
        return bool(np.isfinite(output.values).all())
    return math.isfinite(output)


def index_of(output: Output) -> pd.Index | None:
    """The index of a curve; None for a number."""
    return output.index if isinstance(output, Curve) else None


def entries_of(responses: Sequence[str], curve_index: Mapping[str, pd.Index]) -> list[slice]:
    """The columns of each response in a matrix with a column per entry."""
    widths = [len(curve_index[name]) if name in curve_index else 1 for name in responses]
    ends = np.cumsum(widths, dtype=int).tolist()
    return [slice(end - width, end) for end, width in zip(ends, widths, strict=True)]


def has_response(y: np.ndarray, entries: Sequence[slice]) -> np.ndarray:
    """Whether each row of such a matrix has all the entries of each response."""
    return np.logical_and.reduceat(np.isfinite(y), [part.start for part in entries], axis=1)


def same_entries(first: pd.Index | None, second: pd.Index | None) -> bool:
    """Whether two outputs are both numbers, or curves with the same entries."""
    if first is None or second is None or first is second:
        return first is second
    if len(first) != len(second) or first.nlevels != second.nlevels:
        return False
    return first.equals(second) or all(map(_same_level, _levels(first), _levels(second)))


def _same_level(first: pd.Index, second: pd.Index) -> bool:
    if first.dtype.kind in "iuf" and second.dtype.kind in "iuf":
        ours, theirs = first.to_numpy(float), second.to_numpy(float)
        return bool(np.abs(ours - theirs).max() <= _SAME_TIME * np.ptp(ours))
    return first.tolist() == second.tolist()


def positions_in(index: pd.Index, entries: pd.Index) -> np.ndarray:
    """Where each entry is in a curve's index; -1 for one that is not."""
    if index.dtype.kind in "iuf" and entries.dtype.kind in "iuf":
        order, slack = index.argsort(), _SAME_TIME * np.ptp(index.to_numpy(float))
        times = index[order].astype(float)
        at = times.get_indexer(entries.astype(float), method="nearest", tolerance=slack)
        return np.where(at < 0, -1, order[at])
    return index.get_indexer(entries)


def describe_shape(index: pd.Index | None) -> str:
    """An output's shape in words, for an error message."""
    if index is None:
        return "one number"
    if isinstance(index, pd.MultiIndex):
        return f"a map of {' by '.join(map(str, index.levshape))} entries"
    ends = "" if isinstance(index, pd.RangeIndex) else f" from {index[0]} to {index[-1]}"
    return f"a curve of {len(index):,} entries{ends}"


def headers_of(name: str, index: pd.Index) -> list[str]:
    """The header of each of a curve's columns."""
    parts = []
    for level in _levels(index):
        axis = " ".join(re.sub(r"[\[\]=]", " ", str(level.name or "")).split()) or _NO_NAME
        parts.append([f"[{axis}={_label(value)}]" for value in level.tolist()])
    return [name + "".join(coordinates) for coordinates in zip(*parts, strict=True)]


def _label(value: Any) -> str:
    if isinstance(value, pd.Timestamp | pd.Timedelta):
        return value.isoformat().removesuffix("T00:00:00")
    return repr(value)


def curves_among(headers: Iterable[str]) -> dict[str, tuple[pd.Index, list[str]]]:
    """Undo `headers_of`: the index and the headers of each curve that the headers hold."""
    found: dict[str, dict[str, list[tuple[str, str]]]] = {}
    for header in headers:
        if header.endswith("]") and (match := _HEADER.fullmatch(header)):
            found.setdefault(match[1], {})[header] = _COORDINATE.findall(match[2])
    curves = {}
    for name, coordinates in found.items():
        with suppress(ValueError):
            levels = [_read_level(level) for level in zip(*coordinates.values(), strict=True)]
            index = levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)
            if len(index) > 1:
                curves[name] = index, list(coordinates)
    return curves


def _read_level(coordinates: Sequence[tuple[str, str]]) -> pd.Index:
    axes, labels = zip(*coordinates, strict=True)
    if len(set(axes)) > 1:
        raise ValueError("The headers name different axes.")
    index: pd.Index
    if _DATE.fullmatch(labels[0]):
        offsets = {pd.Timestamp(label).utcoffset() for label in labels}
        index = pd.to_datetime(list(labels), format="ISO8601", utc=len(offsets) > 1)
    elif _DURATION.fullmatch(labels[0]):
        index = pd.to_timedelta(list(labels))
    elif all(label.lstrip("-").isdigit() for label in labels):
        index = pd.Index(list(map(int, labels)))
        if index.equals(pd.RangeIndex(len(index))):
            index = pd.RangeIndex(len(index))
    else:
        index = pd.Index(list(map(float, labels)))
    return index.rename(None if axes[0] == _NO_NAME else axes[0])
