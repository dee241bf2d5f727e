"""The fitted surface: all that predictions, indices, the optimum and chains know of a model."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sbstats.designs.grid import Array
from sbstats.exceptions import InputError
from sbstats.metamodel.domain import Domain


@dataclass(frozen=True, eq=False, repr=False)
class FittedSurface(ABC):
    """The responses as functions of a few factors. Points are coded, in the units of `domain`.

    Attributes
    ----------
    points, failed : ndarray
        The points of the runs in the fit, and of those that failed.
    fixed : ndarray of int
        The units outside the domain that the user held at values of their own choice.
    noisy : bool
        Whether runs at one point can differ.
    transform : {None, "log"}
        The scale of the responses.
    """

    domain: Domain
    responses: list[str]
    points: Array
    failed: Array
    fixed: np.ndarray
    noisy: bool
    transform: str | None

    @abstractmethod
    def mean(self, points: Array) -> Array:
        """The fitted values, with a row for each point and a column for each response."""

    @abstractmethod
    def predict(self, points: Array, given: pd.DataFrame | None = None) -> tuple[Array, ...]:
        """The fitted values, their standard errors, and those of a forecast of one run.

        `given` is the user's table of the points, if they were coded from one.
        """

    @property
    @abstractmethod
    def df(self) -> Array:
        """The degrees of freedom of each response's standard errors."""

    @property
    @abstractmethod
    def indices(self) -> Array:
        """Sobol' indices by kind (first-order, total), estimate or error, unit and response."""


def surface_of(results: Any) -> Any:
    """The surface of a secondary model's results, for a use that cannot do without it."""
    if results.surface is None:
        raise InputError(
            "The secondary model is not fitted yet. Make the runs in next_runs, or raise "
            "max_runs, and fit again."
        )
    return results.surface
