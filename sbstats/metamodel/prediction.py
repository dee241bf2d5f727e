"""Predictions of a secondary model, with their standard errors and a check for extrapolation."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sbstats.base import settings
from sbstats.base.by_response import labelled
from sbstats.designs.grid import Array
from sbstats.exceptions import ExtrapolationWarning, InputError, name_some
from sbstats.metamodel.surface import FittedSurface
from sbstats.runs.tables.table import ROUNDING_LIMIT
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
    sbstats.SecondaryResults.get_prediction : Makes one.
    """

    predicted_mean: Any
    se_mean: Any
    se_obs: Any
    df: Array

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


def predict_at(
    surface: FittedSurface, points: Array, given: pd.DataFrame | None = None
) -> Prediction:
    """The prediction at coded points, labelled like the table that they came from."""
    index = None if given is None else given.index
    parts = surface.predict(points, given)
    mean, se_mean, se_obs = (labelled(part, index, surface.responses) for part in parts)
    return Prediction(mean, se_mean, se_obs, surface.df)


def points_in(surface: FittedSurface, frame: pd.DataFrame) -> Array:
    """The coded points of a table in natural units, with a warning for those outside the bounds."""
    if not frame.columns.is_unique:
        raise InputError("Two columns have the same name. Remove one.")
    domain = surface.domain
    for name, rows in domain.space.arrays.items():
        size = len(elements := domain.space.columns.names[rows])
        if name in frame and all(np.shape(cell) == (size,) for cell in frame[name]):
            values = np.reshape(frame[name].tolist(), (len(frame), size))
            frame = frame.assign(**dict(zip(elements, values.T, strict=True)))
    points = domain.own.encode(frame)
    outside = np.abs(points) > 1 + 1e-9
    if outside.any():
        names = domain.space.members(domain.units[outside.any(axis=0)])
        warnings.warn(
            f"{outside.any(axis=1).sum():,} of {len(points):,} points lie outside the bounds "
            f"of {name_some(names)}, where neither predictions nor intervals can be trusted. "
            "Fit the model with wider bounds.",
            ExtrapolationWarning,
            stacklevel=3,
        )
    if moved := _moved(surface, frame):
        warnings.warn(
            f"The model was fitted with {name_some(moved)} fixed at another value, so it "
            "ignores the one given. Put the factor in the model, or fix it at that value.",
            ExtrapolationWarning,
            stacklevel=3,
        )
    return points


def _moved(surface: FittedSurface, frame: pd.DataFrame) -> list[str]:
    """The fixed factors to which the frame gives other values."""
    space, rest = surface.domain.space, surface.domain.rest
    given = [name for name in space.members(surface.fixed) if name in frame]
    if not given:
        return []
    held = space.decode(np.tile(rest, (len(frame), 1)))
    held[given] = frame[given].to_numpy()
    far = np.abs(space.encode(held) - rest) > ROUNDING_LIMIT
    return space.members(np.flatnonzero(far.any(axis=0)))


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


def as_output(predicted: Any, x: Any) -> Any:
    """Predictions in the form that a simulator returns for `x`."""
    if isinstance(x, pd.DataFrame) or len(predicted) != 1:
        return predicted
    first = predicted.iloc[0]
    return first.to_dict() if isinstance(first, pd.Series) else float(first)
