"""Observed data, and a simulated curve's misfit to them."""

from __future__ import annotations

import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sbstats.exceptions import InputError, name_some
from sbstats.factors.readers.samples import read_frame
from sbstats.runs.curves import CLOCK, Curve, Output, describe_shape, positions_in
from sbstats.spreadsheets import cells
from sbstats.spreadsheets.reading import FilePath
from sbstats.spreadsheets.units import gives_units

MISFIT = "rmse"

_LAYOUT = (
    "Give a header, the times in the first column as numbers or as dates such as 2024-01-31, and "
    "the values in the second. Of several columns of values, response= chooses one."
)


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
    def of(cls, data: pd.Series | FilePath | Observed, curve: str | None) -> Observed:
        """Check a user's data."""
        if isinstance(data, Observed):
            return replace(data, curve=curve or data.curve)
        if isinstance(data, str | os.PathLike):
            data = read_observed(data, curve)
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

    def misfit_of(self, outputs: Mapping[str, Output], name: str | None) -> float:
        """The misfit of the chosen curve among a run's outputs; NaN if the run lacks it."""
        if name is None:
            raise InputError(self.unclear([n for n, y in outputs.items() if isinstance(y, Curve)]))
        curve = outputs[name]
        return float(self.misfit(curve.values, curve.index)) if isinstance(curve, Curve) else np.nan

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


def read_observed(path: FilePath, curve: str | None) -> pd.Series:
    """The values in a file, by the times in its column of that name, or else in its first."""
    frame = read_frame(path)
    frame = frame.iloc[:, np.argsort([not CLOCK.fullmatch(name) for name in frame], kind="stable")]
    frame = frame.iloc[int(len(frame) > 1 and gives_units(frame.iloc[0].tolist())) :]
    numbers = frame.map(cells.number).astype(float)
    filled = [at for at in range(1, frame.shape[1]) if numbers.iloc[:, at].notna().any()]
    chosen = [at for at in filled if cells.fold(frame.columns[at]) == cells.fold(curve)] or filled
    if len(chosen) != 1 or cells.number(frame.columns[chosen[0]]) is not None:
        raise InputError(f"{path} does not hold one named column of observed values. {_LAYOUT}")
    given = ~frame.iloc[:, chosen[0]].map(cells.is_missing)
    frame = frame.loc[given].iloc[:, [0, *chosen]]
    times, values = (numbers.loc[given].iloc[:, at] for at in (0, *chosen))
    if times.isna().all():
        times = pd.to_datetime(frame.iloc[:, 0].map(cells.text), format="ISO8601", errors="coerce")
    for row, at in np.argwhere(np.c_[times.isna(), values.isna()])[:1]:
        where = f"{path}, row {frame.index[row]}, column {frame.columns[at]!r}"
        raise InputError(f"{where}: {cells.text(frame.iat[row, at])!r} cannot be read. {_LAYOUT}")
    return values.set_axis(times)
