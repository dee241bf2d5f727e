"""Codes such as -9999 that a simulator gives in place of a result, declared or suspected."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from sbstats.exceptions import refusal

# A code that has been through single precision is still that code.
_SAME_CODE = 1e-7
# Rows of nines, large powers of ten, NetCDF's fill value and the largest single-precision number.
_USUAL_CODE = re.compile(
    r"-?(9\.99+0*e\+(?!0[01])\d+|1\.0+e\+[2-9]\d|(9\.969210|3\.402823)e\+3[68])"
)
# Any other repeated value must be this many times as large as the rest, since a jump to a plateau
# looks the same.
_FAR = 100
# Fewer distinct values may be the states of a switch, and have no range to be far from.
_FEWEST_OTHERS = 5


def as_failure_values(given: ArrayLike | None) -> tuple[float, ...]:
    """The argument ``failure_values``, which is a number or several, in its plain form."""
    values = np.ravel(list(given) if isinstance(given, set) else () if given is None else given)
    if values.dtype.kind not in "iuf":
        raise refusal("failure_values", f"is {given!r}. Give a list of numbers, such as [-9999].")
    return tuple(values.astype(float).tolist())


def is_code(values: ArrayLike, codes: Sequence[float]) -> np.ndarray:
    """Whether each value is one of the codes."""
    found = np.zeros(np.shape(values), dtype=bool)
    for code in codes:
        found |= np.isclose(values, code, rtol=_SAME_CODE, atol=0)
    return found


def suspected_codes(y: np.ndarray) -> list[float]:
    """The extreme values that look like codes, in a response with a row for each run."""
    y = y[:, (y != y[0]).any(axis=0)]  # An entry that never changes does no harm.
    distinct = np.unique(y)
    usual = [v for v in {*distinct[:3], *distinct[-3:]} if _USUAL_CODE.fullmatch(f"{v:.6e}")]
    found = []
    for value in sorted({*usual, *distinct[:1], *distinct[-1:]}):
        rest = distinct[~np.isin(distinct, [value, *usual])]
        if len(rest) < 2:
            continue
        if value in usual:
            is_suspect = max(rest[0] - value, value - rest[-1]) > rest[-1] - rest[0]
        elif (y == value).any(axis=1).sum() < 2 or len(rest) < _FEWEST_OTHERS:
            is_suspect = False
        elif value == -1:  # It stands out by its sign, unless it continues a range of integers.
            is_suspect = rest[0] >= 0 and (rest[0] > rest[-1] - rest[0] or (rest % 1).any())
        else:
            is_suspect = abs(value) >= _FAR * max(np.abs(rest).max(), 1)
        found += [float(value)] * bool(is_suspect)
    return found
