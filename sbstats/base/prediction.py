"""Predictions with their standard errors, and the user's points at which they are wanted."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sbstats.base import settings
from sbstats.exceptions import ExtrapolationWarning, InputError, name_some
from sbstats.factors import Space
from sbstats.runs.caller_warnings import warn_caller
from sbstats.stats.replications import t_quantile


@dataclass(frozen=True, eq=False, repr=False)
class Prediction:
    """Predicted responses with their standard errors, as in statsmodels.

    Each attribute is a Series, or a DataFrame with a column for each of several responses.

    Attributes
    ----------
    predicted_mean : Series or DataFrame
        The fitted values.
    se_mean : Series or DataFrame
        Their standard errors.
    se_obs : Series or DataFrame
        The standard errors of a forecast of one run of the simulator.
    df : ndarray
        The degrees of freedom for each response.

    See Also
    --------
    sbstats.SecondaryResults.get_prediction, sbstats.TotalEffectResults.get_prediction : Make one.
    """

    predicted_mean: Any
    se_mean: Any
    se_obs: Any
    df: np.ndarray

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The predictions with intervals for the mean (``mean_ci``) and for a run (``obs_ci``).

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            With several responses, the first level of the columns is the response.

        See Also
        --------
        conf_int : One of the two intervals.
        """
        half_width = t_quantile(1 - settings.probability("alpha", alpha) / 2, self.df)
        parts = [pd.DataFrame(part) for part in (self.predicted_mean, self.se_mean, self.se_obs)]
        frames = {}
        for at, response in enumerate(parts[0]):
            mean, se_mean, se_obs = (part[response].to_numpy() for part in parts)
            columns = {"mean": mean, "mean_se": se_mean}
            for kind, error in (("mean", se_mean), ("obs", se_obs)):
                columns[f"{kind}_ci_lower"] = mean - half_width[at] * error
                columns[f"{kind}_ci_upper"] = mean + half_width[at] * error
            frames[response] = pd.DataFrame(columns, parts[0].index)
        return pd.concat(frames, axis=1) if len(frames) > 1 else frames.popitem()[1]

    def conf_int(self, obs: bool = False, alpha: float = 0.05) -> pd.DataFrame:
        """The columns of `summary_frame` with the interval for the mean or, if `obs`, a run."""
        frame = self.summary_frame(alpha)
        kind = "obs_ci" if obs else "mean_ci"
        return frame.loc[:, frame.columns.get_level_values(-1).str.startswith(kind)]

    def __repr__(self) -> str:
        return repr(self.summary_frame())


def coded_points(space: Space, frame: pd.DataFrame, optional: Any = ()) -> np.ndarray:
    """The points of a table in natural units, with a warning for those that could not be run.

    An `optional` unit that has no column is at its nominal value, as is one that does not apply.
    """
    if not frame.columns.is_unique:
        raise InputError("Two columns have the same name. Remove one.")
    for name, rows in space.arrays.items():
        size = len(elements := space.columns.names[rows])
        if name in frame and all(np.shape(cell) == (size,) for cell in frame[name]):
            values = np.reshape(frame[name].tolist(), (len(frame), size))
            frame = frame.assign(**dict(zip(elements, values.T, strict=True)))
    rest = space.decode(np.tile(space.nominal, (len(frame), 1))).set_axis(frame.index)
    frame = pd.concat([frame, rest[[n for n in space.members(optional) if n not in frame]]], axis=1)
    if conditional := [n for n in space.members(np.flatnonzero(space.conditional)) if n in frame]:
        filled = frame.assign(**frame[conditional].where(frame[conditional].notna(), rest))
        applies = pd.DataFrame(space.applies(space.values(space.encode(filled))), columns=[*rest])
        frame = frame.assign(**frame[conditional].where(applies[conditional].to_numpy(), rest))
    points = space.encode(frame)
    outside = np.abs(points) > 1 + 1e-9
    where = f"the bounds of {name_some(space.members(np.flatnonzero(outside.any(axis=0))))}"
    if not outside.any():
        outside = ~space.feasible(np.array([*map(space.mend, points)]).reshape(points.shape))
        outside, where = outside[:, None], "the constraints"
    if outside.any():
        words = (
            f"{outside.any(axis=1).sum():,} of {len(points):,} points lie outside {where}, where "
            "neither predictions nor intervals can be trusted. Fit the model with wider bounds."
        )
        warn_caller(ExtrapolationWarning(words))
    return points


def as_frame(x: Any) -> pd.DataFrame:
    """One point or several, by factor name, as a DataFrame."""
    if isinstance(x, pd.DataFrame):
        return x
    if isinstance(x, pd.Series):
        return x.to_frame().T.reset_index(drop=True)
    if isinstance(x, Mapping):
        try:
            return pd.DataFrame([x] if all(map(pd.api.types.is_scalar, x.values())) else x)
        except ValueError as error:
            raise InputError(f"The values do not make a table: {error}.") from error
    if isinstance(x, list) and x and all(isinstance(row, Mapping) for row in x):
        return pd.DataFrame(x)
    raise InputError(
        f"The points are a {type(x).__name__}. Give a DataFrame, a Series or a dict by factor name."
    )
