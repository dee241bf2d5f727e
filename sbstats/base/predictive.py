"""What the results of `screen` and of a secondary model share: predictions and Sobol' indices."""

from __future__ import annotations

from abc import abstractmethod
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sbstats.base import settings
from sbstats.base.by_response import stacked
from sbstats.base.factor_notes import tails_cut
from sbstats.base.prediction import Prediction
from sbstats.base.results import Results
from sbstats.graphics.metamodel import draw_indices

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class PredictiveResults(Results):
    """Results that hold a fitted function of the factors."""

    @abstractmethod
    def get_prediction(self, x: Any) -> Prediction:
        """Predict the responses with their standard errors, at points as for `predict`."""

    @abstractmethod
    def _index_columns(self, alpha: float) -> tuple[list[str], dict[str, np.ndarray]]:
        """The names of the rows of `indices_frame`, and each column by name and response."""

    @abstractmethod
    def _count_plotted(self, response: str) -> int:
        """How many factors `plot_indices` shows."""

    def predict(self, x: Any, *, interval: bool = False, alpha: float = 0.05) -> Any:
        """Predict the responses, at no new run.

        Parameters
        ----------
        x : DataFrame, Series or dict
            The factors, by name and in natural units. After `screen`, an unimportant one that is
            left out has its nominal value. A secondary model needs only its own factors.
        interval : bool
            Add intervals for the mean response and for one run, as `Prediction.summary_frame`.
        alpha : float
            One minus their confidence level.

        Returns
        -------
        Series or DataFrame
            A row for each point, and a column for each of several responses or each entry of a
            curve. With ``transform="log"``, the values are logs.

        Warns
        -----
        ExtrapolationWarning
            If a point lies outside the bounds or the constraints, or moves a factor that was fixed.
        AssumptionWarning
            If the surrogate of `screen` predicts left-out runs poorly.

        See Also
        --------
        get_prediction : The same with standard errors.
        rsquared_loo : How well runs that were left out are predicted.
        """
        alpha, prediction = settings.probability("alpha", alpha), self.get_prediction(x)
        wanted = settings.flag("interval", interval)
        return prediction.summary_frame(alpha) if wanted else prediction.predicted_mean

    def indices_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The first-order and total Sobol' indices, which hold within the factors' bounds.

        After `screen`, correlated factors also get unique indices. All have intervals, but for
        those of a polynomial in output that is not random.

        Parameters
        ----------
        alpha : float
            One minus the confidence level of the intervals.

        Returns
        -------
        DataFrame
            Indexed by factor, largest total first; by response and factor if there are several.

        See Also
        --------
        plot_indices : The same as a plot.
        """
        names, columns = self._index_columns(settings.probability("alpha", alpha))
        order = np.argsort(-columns["total"].round(9), axis=0, kind="stable")
        rows = (order + len(order) * np.arange(len(self.responses))).ravel(order="F")
        return stacked(columns, pd.Index(names, name="factor"), self.responses).iloc[rows]

    def plot_indices(self, response: str | None = None, ax: Axes | None = None) -> Axes:
        """Plot the first-order and total Sobol' indices; see `graphics.plot_indices`."""
        count = self._count_plotted(response := self._one_response(response))
        frame = self._rows_for(response, self.indices_frame()).iloc[:count]
        return draw_indices(frame, self._plotted(response), tails_cut(self.factors.space, 3), ax)
