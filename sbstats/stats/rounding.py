"""The rounding tolerance: how far floating-point error alone can move a difference of outputs."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

_FIT_MARGIN = 500
"""Least squares loses digits in step with the condition number of its design. This margin, about
1e-12 of the largest output, covers the designs that the package makes."""


def rounding_error(y: ArrayLike, n_terms: int = 1, *, fitted: bool = False) -> np.ndarray:
    """For each response, the size below which a difference of these outputs means nothing.

    The response is on the last axis, and NaN is ignored. The simulator may have added up `n_terms`
    terms, such as one for each factor. A `fitted` difference comes out of a regression.
    """
    y = np.asarray(y, dtype=float)
    rounding = Rounding(y.shape[-1], n_terms, fitted=fitted)
    rounding.update(y)
    return rounding.error


class Rounding:
    """`rounding_error` for outputs that arrive in batches.

    A sum of n terms gathers about sqrt(n) roundings. Output counts as single precision if every
    value fits that format and some fraction needs all of its digits.
    """

    def __init__(self, n_responses: int, n_terms: int = 1, *, fitted: bool = False) -> None:
        roundings = (8 + 2 * math.sqrt(n_terms)) * (_FIT_MARGIN if fitted else 1)
        self._double = float(np.finfo(np.float64).eps) * roundings
        self._largest = np.zeros(n_responses)
        self._all_single = np.ones(n_responses, dtype=bool)
        self._some_fill_single = np.zeros(n_responses, dtype=bool)
        self.error = np.zeros(n_responses)

    def update(self, y: np.ndarray) -> None:
        """Take more outputs into `error`."""
        y = np.where(np.isfinite(y), y, 0).reshape(-1, len(self.error))
        self._largest = np.maximum(self._largest, np.abs(y).max(axis=0, initial=0))
        mantissa = np.frexp(y)[0]
        self._all_single &= (mantissa * 2**24 % 1 == 0).all(axis=0)
        self._some_fill_single |= ((mantissa * 2**21 % 1 != 0) & (y * 16 % 1 != 0)).any(axis=0)
        is_single = self._all_single & self._some_fill_single
        single = 4 * float(np.finfo(np.float32).eps)
        self.error = self._largest * np.where(is_single, single, self._double)


def zero_within(values: ArrayLike, rounding: ArrayLike) -> np.ndarray:
    """The values, with those that are only rounding error set to zero. NaN stays NaN."""
    return np.where(np.abs(values) <= rounding, 0.0, values)
