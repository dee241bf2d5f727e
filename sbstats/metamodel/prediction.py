"""Predictions of a secondary model, with a check for extrapolation."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import pandas as pd

from sbstats.base.by_response import labelled
from sbstats.base.prediction import Prediction, coded_points
from sbstats.designs.grid import Array
from sbstats.exceptions import ExtrapolationWarning, name_some
from sbstats.metamodel.surface import FittedSurface
from sbstats.runs.tables.table import ROUNDING_LIMIT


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
    points = coded_points(surface.domain.own, frame)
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


def as_output(predicted: Any, x: Any) -> Any:
    """Predictions in the form that a simulator returns for `x`."""
    if isinstance(x, pd.DataFrame) or len(predicted) != 1:
        return predicted
    first = predicted.iloc[0]
    return first.to_dict() if isinstance(first, pd.Series) else float(first)
