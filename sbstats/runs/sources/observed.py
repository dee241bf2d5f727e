"""Observed data, and a simulated curve's misfit to them."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sbstats.exceptions import InputError, name_some
from sbstats.runs.curves import describe_shape, positions_in
from sbstats.spreadsheets import cells

MISFIT = "rmse"


@dataclass(frozen=True, eq=False)
class Observed:
    """Observations of one curve.

    Attributes
    ----------
    data : Series
        The observed values, without gaps. An entry may have been observed more than once.
    curve : str or None
        The curve that ``response=`` names.
    """

    data: pd.Series
    curve: str | None = None

    @classmethod
    def of(cls, data: pd.Series | Observed, curve: str | None) -> Observed:
        """Check a user's data."""
        if isinstance(data, Observed):
            return replace(data, curve=curve or data.curve)
        if not isinstance(data, pd.Series) or data.dtype.kind not in "iuf":
            raise InputError(
                "observed must be a Series of numbers with the curve's times as its index, or the "
                "path of a file with the times in its first column and the values in its second."
            )
        data = data.dropna().astype(float)
        if not len(data) or np.isinf(data).any():
            raise InputError("observed must hold finite numbers. Leave a gap in the data empty.")
        return cls(data, curve)

    def choose(self, curves: Collection[str]) -> str | None:
        """Which of a source's curves was observed; None if that is not clear."""
        if self.curve is not None:
            return self.curve if self.curve in curves else None
        named = [name for name in curves if cells.fold(name) == cells.fold(self.data.name)]
        return next(iter(named or curves)) if len(named or curves) == 1 else None

    def unclear(self, curves: Collection[str]) -> str:
        """Why `choose` found no curve, and the remedy."""
        if not curves:
            return "observed= needs a curve, and the source gives none. Leave it out, or give one."
        return (
            f"observed= needs to know its curve among {name_some(curves)}. Name that with "
            f"response=, or list {MISFIT!r} there beside other responses."
        )

    def misfit(self, values: np.ndarray, index: pd.Index) -> np.ndarray:
        """The root mean square error of each row of values along this index."""
        at = positions_in(index, self.data.index)
        if (at < 0).any():
            raise InputError(
                f"observed has values at {name_some(self.data.index[at < 0], 3)}, where the "
                f"simulator gives none: its output is {describe_shape(index)}. Have it report at "
                "the observed entries, or leave those out of the data."
            )
        errors = values[..., at] - self.data.to_numpy()
        return np.hypot.reduce(errors, axis=-1, initial=0) / np.sqrt(len(at))  # Squares overflow.
