"""A fitted secondary model, and what can be done with it."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from sbstats.base import Model, Report, settings
from sbstats.base.by_response import labelled, number_or_series, one_or_each
from sbstats.base.intervals import interval_frame
from sbstats.base.prediction import Prediction, as_frame
from sbstats.base.predictive import PredictiveResults
from sbstats.base.regression import Regression
from sbstats.base.settings import PerResponse
from sbstats.designs.optimal import d_efficiency
from sbstats.exceptions import AssumptionWarning, InputError
from sbstats.graphics.metamodel import draw_fit
from sbstats.metamodel import comparison, tables
from sbstats.metamodel.chain import Chain, as_output
from sbstats.metamodel.experiment import TrainingRuns
from sbstats.metamodel.optimum import Optimum, find_optimum
from sbstats.metamodel.report import Account, head, unused
from sbstats.metamodel.surface import FittedSurface, surface_of
from sbstats.runs import RunRecord
from sbstats.runs.caller_warnings import warn_caller

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class SecondaryResults(Regression, PredictiveResults):
    """A regression that stands in for the simulator, and can be called like it.

    Where the summary says so, a Gaussian process gives the predictions, indices and optimum.

    With one response the statistics are numbers or Series by term; with several they are Series
    by response or DataFrames with a column per response. They are NaN until the runs are made.
    Deterministic output has no `bse`, `tvalues`, `pvalues` or `conf_int`.

    Attributes
    ----------
    important : list of str
        The model's factors. An array is one of them, and its values have their own indices.
    n_reused : int
        How many of the runs in the fit came from earlier fits, logs or other designs.
    screening : ScreeningResults or None
        The screening that chose the factors, if there was one.
    surface : FittedSurface or None
        The fitted function of coded factors that is behind every use; None until the runs are made.

    See Also
    --------
    SecondaryModel : The model that gives these results.
    """

    def __init__(
        self,
        model: Model[Any],
        record: RunRecord,
        outcome: TrainingRuns,
        surface: FittedSurface | None,
    ) -> None:
        super().__init__(model, record)
        self._outcome, self.surface = outcome, surface
        self.screening, self.n_reused = outcome.screening, outcome.n_reused
        basis = outcome.basis
        self.important = [] if basis is None else basis.own.columns.owners.unique().tolist()
        if surface is not None:
            self.warnings += map(AssumptionWarning, self._account().doubts())

    def _account(self) -> Account:
        return Account(self._model, self._outcome, surface_of(self))

    # The fit

    @property
    def degree(self) -> int | None:
        """The highest degree of a term; None for a formula, or before the factors are known."""
        return None if self._outcome.basis is None else self._outcome.basis.degree

    @property
    def _coefficients(self) -> tables.Estimates:
        terms = [] if self._outcome.basis is None else self._outcome.basis.labels
        return tables.coefficients(self.surface, terms, self.responses)

    def _statistic(self, name: str) -> Any:
        found = self._coefficients
        return labelled(found.statistics()[name], found.labels, self.responses, name)

    @property
    def params(self) -> pd.Series | pd.DataFrame:
        """The coefficients: of factors coded -1 to +1, or of a formula's terms as written."""
        return self._statistic("coef")

    @property
    def bse(self) -> pd.Series | pd.DataFrame:
        """The standard errors of `params`."""
        return self._statistic("std err")

    @property
    def tvalues(self) -> pd.Series | pd.DataFrame:
        """`params` divided by `bse`."""
        return self._statistic("t")

    @property
    def pvalues(self) -> pd.Series | pd.DataFrame:
        """Two-sided p-values for a zero coefficient, each on its own."""
        return self._statistic("P>|t|")

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Intervals for `params`: columns 0 and 1, under each response if there are several."""
        found = self._coefficients
        return interval_frame(*found.interval(alpha), found.labels, self.responses)

    def _measure(self, name: str) -> Any:
        return number_or_series(tables.quality(self.surface, self.responses)[name])

    @property
    def rsquared(self) -> float | pd.Series:
        """The share of the variance that the fit explains."""
        return self._measure("R-squared")

    @property
    def rsquared_adj(self) -> float | pd.Series:
        """That share, adjusted for the number of terms."""
        return self._measure("Adj. R-squared")

    @property
    def rsquared_loo(self) -> float | pd.Series:
        """That share when each run is predicted from the others, by any surrogate in use."""
        return self._measure("Left-out R-squared")

    @property
    def d_efficiency(self) -> float:
        """The information per run: ``det(X'X / n) ** (1 / p)`` for the p terms."""
        return d_efficiency(self.surface.fit.x) if self.surface else np.nan

    @cached_property
    def ols(self) -> Any:
        """The statsmodels fit; a dict of them for several responses; None until fitted."""
        from sbstats.stats.ols import fit_ols

        if (surface := self.surface) is None:
            return None
        x = pd.DataFrame(surface.fit.x, columns=surface.basis.labels)
        parts = zip(self.responses, surface.fit.y.T, surface.covariances, strict=True)
        fits = [fit_ols(pd.Series(y, name=name), x, covariance) for name, y, covariance in parts]
        return one_or_each(fits, self.responses)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The coefficients and their statistics by term, or by response and term."""
        return self._coefficients.frame(alpha)

    def _report(self, alpha: float = 0.05) -> Report:
        content = head(self._model, self._outcome, self.responses)
        if self.surface is not None:
            self._account().describe(content, alpha, warned=bool(self.warnings))
        content.blocks += unused(self._outcome, waiting=self.status == "waiting")
        return content

    def plot_fit(self, response: str | None = None, ax: Axes | None = None) -> Axes:
        """Plot the predictions against the runs; see `graphics.plot_fit`."""
        response = self._one_response(response)
        surface, at = surface_of(self), self.responses.index(response)
        runs = pd.DataFrame({"simulated": surface.fit.y[:, at]})
        for name, errors in zip(("fitted", "left out"), surface.errors, strict=True):
            runs[name] = runs["simulated"] - errors[:, at]
        return draw_fit(runs, self._plotted(response), ax)

    # How much each factor matters

    def _indices_in_use(self) -> dict[str, tables.Estimates]:
        """The coefficients of a very noisy fit are sound, so only a use of its indices warns."""
        if self.surface is not None and (words := self._account().weak_indices()):
            warn_caller(AssumptionWarning(words))
        basis = self._outcome.basis
        return tables.indices(self.surface, basis.members if basis else [], self.responses)

    @property
    def first_order_indices(self) -> pd.Series | pd.DataFrame:
        """The share of the model's variance that each factor causes on its own.

        Each factor follows its ``distribution``, or else is uniform between its bounds. The
        members of a group share the group's index. Correlated factors follow their joint
        distribution and are redrawn one at a time, as in `screen`, so an index can exceed 1.
        """
        found = self._indices_in_use()["first order"]
        return labelled(found.values, found.labels, self.responses, "first-order index")

    @property
    def total_indices(self) -> pd.Series | pd.DataFrame:
        """The same share, with all the interactions in which the factor takes part."""
        found = self._indices_in_use()["total"]
        return labelled(found.values, found.labels, self.responses, "total index")

    def _index_columns(self, alpha: float) -> tuple[Any, dict[str, np.ndarray]]:
        kinds = self._indices_in_use()
        return kinds["total"].labels, tables.index_columns(kinds, alpha, self._outcome.noisy)

    def _count_plotted(self, response: str) -> int:
        return len(surface_of(self).basis.members)

    # Its uses

    def get_prediction(self, x: Any) -> Prediction:
        """Predict the responses with their standard errors, at points as for `predict`."""
        surface, frame = surface_of(self), as_frame(x)
        return surface.predict(surface.coded(frame), frame)

    def __call__(self, x: Any) -> Any:
        """Predict one run, as a simulator would: in the response's units, whatever `transform`."""
        predicted = self.predict(x)
        return as_output(predicted if self._model.transform is None else np.exp(predicted), x)

    def optimum(
        self, goal: Literal["min", "max"], response: str | None = None, *, alpha: float = 0.05
    ) -> Optimum:
        """Find where the model is least or greatest within the bounds.

        Parameters
        ----------
        goal : {"min", "max"}
            Which to look for.
        response : str, optional
            The response, if there are several.
        alpha : float
            One minus the confidence level of the interval.

        Returns
        -------
        Optimum

        Warns
        -----
        ExtrapolationWarning
            If the nearest run to the optimum is one that failed.

        See Also
        --------
        predict : The response at any point.
        """
        sign = 1 if settings.choice("goal", goal, ("min", "max")) == "max" else -1
        default = self.responses[0] if len(self.responses) == 1 else ""
        named = default if response is None else response
        at = self.responses.index(settings.choice("response", named, self.responses))
        return find_optimum(surface_of(self), sign, at, alpha)

    def test(
        self, data: pd.DataFrame, *, sigma: PerResponse = 0.0, alpha: float = 0.05
    ) -> comparison.Agreement:
        """Test the simulator against observations of the real system, without running it.

        Parameters
        ----------
        data : DataFrame
            The model's factors in natural units, and at least one of its responses, as measured.
        sigma : float or dict
            The standard deviation of the measurement error, beyond the simulator's own noise.
            With ``transform="log"`` it is that of the log, so 0.1 is an error of about 10%.
        alpha : float
            The level of the test.

        Returns
        -------
        Agreement

        See Also
        --------
        compare : The test against another simulator.
        """
        surface, frame = surface_of(self), as_frame(data)
        observed = comparison.observations(surface, frame)
        responses = list(observed.columns)
        errors = settings.by_response("sigma", settings.per_response("sigma", sigma), responses)
        alpha = settings.probability("alpha", alpha)
        terms = surface.basis(surface.coded(frame), frame)
        return comparison.against_data(surface, terms, observed, errors, alpha)

    def compare(self, other: SecondaryResults, *, alpha: float = 0.05) -> comparison.Agreement:
        """Test whether another simulator has the same secondary model.

        Parameters
        ----------
        other : SecondaryResults
            A fit with the same terms, in the same factors with the same bounds.
        alpha : float
            The level of the test.

        Returns
        -------
        Agreement

        See Also
        --------
        test : The test against observations.
        """
        if not isinstance(other, SecondaryResults):
            raise InputError("compare needs the results of another SecondaryModel. Call .fit().")
        alpha = settings.probability("alpha", alpha)
        return comparison.against_model(surface_of(self), surface_of(other), alpha)

    def feed(self, other: SecondaryResults, links: Mapping[str, str] | None = None) -> Chain:
        """Use this model's responses as inputs of another.

        Parameters
        ----------
        other : SecondaryResults
            The model to feed.
        links : dict, optional
            For each of its factors to feed, the response of this model. By default a response
            feeds the factor of the same name.

        Returns
        -------
        Chain

        See Also
        --------
        predict : The responses of this model alone.
        """
        return Chain(self, other, links)
