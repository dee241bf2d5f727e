"""Shi and Kleijnen's check that the noise is normal."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import scipy

from sbstats.base import ScreeningResults, Table, settings
from sbstats.base.docstrings import common_parameters
from sbstats.base.settings import PerResponse
from sbstats.exceptions import InputError, refusal
from sbstats.factors import FactorsLike
from sbstats.graphics.validation import draw_qq
from sbstats.runs import Method, RunFailed, RunRecord, RunsUnavailable, Study
from sbstats.runs.sources.source import SourceLike
from sbstats.text import show_by_response
from sbstats.validation.base import Validation
from sbstats.validation.replicates import (
    MOST_REPLACEMENTS,
    Estimate,
    jumps_in,
    not_run,
    rounding_in,
    run_blocks,
)
from sbstats.validation.results import ValidationResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_REPLICATIONS = 5000  # Beyond this SciPy's p-value is not accurate.
_FIGURES = ["mean", "std", "skewness", "excess kurtosis", "W", "p-value"]


class NormalityCheckResults(ValidationResults):
    """The results of `NormalityCheck`. Its one entry in `rejections` is ``normality``.

    Its `params` hold the ``mean`` response at the point.

    Attributes
    ----------
    sample : DataFrame
        The output, with a row per replication and a column per response.

    See Also
    --------
    NormalityCheck : The model.
    """

    _title = "Normality Check Results"

    def __init__(self, model: NormalityCheck, record: RunRecord, y: np.ndarray) -> None:
        super().__init__(model, record)
        self.sample = pd.DataFrame(y[:, 0], columns=self.responses).dropna()
        self._figures = pd.DataFrame(np.nan, pd.Index(self.responses, name="response"), _FIGURES)
        for at, rounding in enumerate(rounding_in(y) if len(self.sample) else []):
            values = y[:, 0, at]
            self._figures.iloc[at, :2] = values.mean(), 0.0
            if (deviation := values.std(ddof=1)) > rounding:
                z = (values - values.mean()) / deviation
                shape = scipy.stats.skew(z), scipy.stats.kurtosis(z)
                self._figures.iloc[at, 1:] = deviation, *shape, *scipy.stats.shapiro(z)
        self._varies = self._figures["W"].notna().to_numpy()
        level = model.alpha / max(self._varies.sum(), 1)
        self._figures["rejected"] = self._figures["p-value"] < level

    def _outcomes(self) -> dict[str, np.ndarray]:
        return {"normality": self._figures["rejected"].to_numpy()[self._varies]}

    def _estimates(self) -> tuple[pd.Index, Estimate]:
        y = self.sample.to_numpy()[:, None]
        if not len(y):
            y = np.full((1, 1, len(self.responses)), np.nan)
        return pd.Index(["mean"], name="figure"), Estimate.of(y, rounding_in(y), jumps_in(y).size)

    def summary_frame(self) -> pd.DataFrame:
        """The moments, Shapiro and Wilk's ``W`` and its ``p-value``, by response.

        Returns
        -------
        DataFrame
            A response is ``rejected`` if its p-value is below alpha divided by the number of
            responses that vary. One that does not vary has no test.

        See Also
        --------
        summary : The same in words.
        """
        return self._figures.iloc[: None if len(self.sample) else 0].copy()

    def plot_qq(self, response: str | None = None, ax: Axes | None = None) -> Axes:
        """Plot the sample against normal quantiles; see `graphics.plot_qq`."""
        self._require_runs("plot")
        response = self._one_response(response)
        if not len(self.sample):
            raise InputError("Deterministic output has no noise to plot. Pass stochastic=True.")
        return draw_qq(self.sample[response], self.summary_frame().loc[response], response, ax)

    def _facts(self) -> list[tuple[str, Any]]:
        return [("Test", "Shapiro-Wilk")]

    def _blocks(self, alpha: float) -> list[Table | str]:
        if not len(self.sample):
            return [
                "Nothing was tested: the output is taken to be deterministic, so it has no noise. "
                "If it is random, pass stochastic=True."
            ]
        blocks: list[Table | str] = [Table(self.summary_frame()), *self._intervals(alpha)]
        if not self._varies.all():
            blocks.append(
                f"Not tested: the output{self._on(~self._varies)} is the same in every "
                "replication. If it should be random, check that the simulator uses its seed."
            )
        if not self._varies.any():
            return blocks
        if self.rejected:
            found = f"rejected{self._on(self._figures['rejected'].to_numpy())}"
            advice = (
                "See plot_qq(). Tests on replicated means stand mild skewness, but SumOfSquares "
                "and Bechhofer rest on single runs. Lengthen the runs, or transform the response."
            )
        else:
            found = "not rejected"
            advice = "Methods that assume normal noise can be used."
        if self._model.threshold is not None and (self._thresholds > 0).all():
            ratios = np.round(self._figures["std"].to_numpy() / self._thresholds, 2)
            found += (
                ". The standard deviation of one run, as a multiple of the threshold, is "
                f"{show_by_response(ratios, self.responses)}"
            )
        return [
            *blocks,
            f"Normality: {found}.",
            "Not seen: the noise at other points, unequal variances, and events too rare for "
            f"{len(self.sample):,} replications.",
            f"Next: {advice}",
        ]


@common_parameters
class NormalityCheck(Validation[NormalityCheckResults]):
    """Test whether replications of one point are normal, by Shapiro and Wilk's W.

    By default the point is the first one of a bifurcation: each factor is at the bound that lowers
    the first response, or at ``low`` if its sign is unknown. Factors in a constraint or a mixture
    stay at their nominal values. With ``stochastic=False``, as after a screening of deterministic
    output, it makes no runs and tests nothing.

    Parameters
    ----------
    source : callable, Command, DataFrame or path
        ``simulate(x, seed)``, a program, or a table of the runs made so far.
    factors : Factors
        Or anything that `Factors` accepts.
    important : list of str, optional
        Put only these factors at a bound, and the others at their nominal values.
    threshold : float or dict, optional
        The summary compares the noise with it. It plays no part in the test.
    point : dict or Series, optional
        Values in natural units, by name, for the factors that are to be elsewhere. A group
        follows its first member.
    replications : int
        The number of runs, from 3 to 5,000.
    alpha : float
        The level of the test, which the responses share.
    %(common)s

    See Also
    --------
    Controlled, TTest, SumOfSquares : Tests that assume normal noise.

    References
    ----------
    W. Shi and J. P. C. Kleijnen, *Testing the assumptions of sequential bifurcation for factor
    screening*, section 2.

    Examples
    --------
    >>> import numpy as np
    >>> import sbstats as sb
    >>> def simulate(x, seed):
    ...     return np.random.default_rng(seed).exponential(x["wait"])
    >>> sb.NormalityCheck(simulate, {"wait": (1, 5)}).fit().rejected
    True
    """

    _tests_a_screening = False

    def __init__(
        self,
        source: SourceLike,
        factors: FactorsLike,
        important: Iterable[str] | None = None,
        threshold: PerResponse | None = None,
        *,
        point: Mapping[str, Any] | pd.Series | None = None,
        replications: int = 100,
        alpha: float = 0.05,
        response: str | Sequence[str] | None = None,
        stochastic: bool | None = None,
        vectorized: bool = False,
        transform: str | None = None,
        seed: int = 0,
    ) -> None:
        if settings.integer("replications", replications, least=3) > _MOST_REPLICATIONS:
            raise refusal(
                "replications",
                f"is {replications:,}. Give at most {_MOST_REPLICATIONS:,}, beyond "
                "which the test's p-value is not accurate.",
            )
        super().__init__(
            source,
            factors,
            [] if important is None else important,
            {"threshold": threshold},
            replications=replications,
            alpha=alpha,
            response=response,
            stochastic=stochastic,
            vectorized=vectorized,
            transform=transform,
            seed=seed,
        )
        at_bound = self._others if important is None else self._important
        self._at_bound = at_bound[~self.factors.space.tied[at_bound]]
        self.point = point
        self._placed, coded = settings.point(
            "point", {} if point is None else point, self.factors.space
        )
        self._places = coded[self._placed]
        if not self.factors.space.feasible(self._point(self._responses[0])).all():
            raise InputError("point breaks a constraint or a mixture. Give values that meet them.")

    @classmethod
    def _inherit(cls, results: ScreeningResults, options: dict[str, Any]) -> dict[str, Any]:
        return {"threshold": results.threshold}

    def _point(self, response: str) -> np.ndarray:
        signs = self.factors.space.signs(response)[self._at_bound]
        point = self._points(self._at_bound, np.where(signs < 0, 1.0, -1.0)[None])
        point[0, self._placed] = self._places
        return point

    def _method(self, study: Study) -> Method[np.ndarray]:
        point = self._point(study.responses[0])
        wanted = self.replications * study.stochastic
        numbers, y = range(wanted), not_run(study, (point, range(0)))
        for _ in range(1 + MOST_REPLACEMENTS):
            try:
                (more,) = yield from run_blocks(study, [(point, numbers)], may_fail=True)
            except RunsUnavailable:
                return not_run(study, (point, range(wanted)))
            y = np.concatenate([y, more[~np.isnan(more).any(axis=(1, 2))]])
            if len(y) == wanted:
                return y
            numbers = range(numbers.stop, numbers.stop + wanted - len(y))
        raise RunFailed(
            study.failed_runs()[-1],
            "Too many replications fail at this point. Choose another with point=.",
        )

    def _results(self, findings: np.ndarray, record: RunRecord) -> NormalityCheckResults:
        return NormalityCheckResults(self, record, findings)
