"""The `AdaptiveScreening` model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import fields
from typing import TypeVar

import pandas as pd

from sbstats.base import Model, settings
from sbstats.base.settings import PerResponse
from sbstats.base.totals import TotalEffectResults, TotalFindings
from sbstats.factors import FactorsLike
from sbstats.factors.space import KINDS
from sbstats.runs import Method, RunRecord, Study
from sbstats.runs.sources.source import SourceLike
from sbstats.screening.adaptive.results import AdaptiveResults
from sbstats.screening.adaptive.search import adaptive_search
from sbstats.screening.adaptive.settings import SearchSettings
from sbstats.spreadsheets.reading import FilePath

R = TypeVar("R", bound=TotalEffectResults)


class TotalEffectModel(Model[R]):
    """The settings that `AdaptiveScreening` and `screen` share."""

    # Models saved by earlier releases lack these.
    share: PerResponse | None = None
    above: PerResponse | None = None
    below: PerResponse | None = None
    band: tuple[float, float] | None = None
    precision: float | None = None
    max_rounds: int | None = None
    confirm = False

    _takes_gaps = True
    _takes_curves = True
    _handles = KINDS

    def __init__(
        self,
        source: SourceLike,
        factors: FactorsLike | None = None,
        threshold: PerResponse | str | None = None,
        *,
        share: PerResponse | str | None = None,
        band: tuple[float, float] | None = None,
        precision: float | None = None,
        interactions: bool | None = None,
        confirm: bool = False,
        batch_size: int | None = None,
        max_rounds: int | None = None,
        response: str | Sequence[str] | None = None,
        observed: pd.Series | FilePath | None = None,
        stochastic: bool | None = None,
        vectorized: bool = False,
        transform: str | None = None,
        seed: int = 0,
    ) -> None:
        given = SearchSettings(
            threshold, share, band, precision, interactions, confirm, batch_size, max_rounds
        ).checked()
        self.threshold, self.share, self.band = given.threshold, given.share, given.band
        self.interactions, self.confirm = given.interactions, given.confirm
        self.batch_size, self.max_rounds = given.batch_size, given.max_rounds
        self.precision = given.precision
        named = settings.responses_in(self.threshold, self.share)
        super().__init__(
            source,
            factors,
            response=named if response is None else response,
            observed=observed,
            stochastic=stochastic,
            vectorized=vectorized,
            transform=transform,
            seed=seed,
        )
        self._may_be_random = stochastic is None and not self._stochastic
        for name, value in {"threshold": self.threshold, "share": self.share}.items():
            if value is not None:
                settings.by_response(name, value, self._responses)

    @property
    def _settings(self) -> SearchSettings:
        return SearchSettings(*(getattr(self, field.name) for field in fields(SearchSettings)))


class AdaptiveScreening(TotalEffectModel[AdaptiveResults]):
    """Find the important factors, whatever the signs and the shapes of their effects.

    Each factor is judged by its *total effect*. For a factor that acts linearly, that is the change
    from low to high. Any other gets that of a linear factor with the same total Sobol' index.

    A sparse Gaussian process is fitted to all runs, and group tests that assume no model check it.
    Each round of runs goes to the factors that are still in doubt, until a clear mistake is
    unlikely.

    Parameters
    ----------
    source : callable, Command, DataFrame or path
        ``simulate(x)`` or ``simulate(x, seed)``, a program, or a table of the runs made so far.
        Recorded runs are used whatever design they came from.
    factors : Factors, optional
        Or anything that `Factors` accepts. A table of runs can give them from its own columns.
    threshold : float, str or dict, optional
        The total effect above which a factor matters, in the response's units; a dict gives one
        per response. Text such as ``"5%"`` is a `share`.
    share : float, str or dict, optional
        In place of `threshold`: the total Sobol' index above which a factor matters, such as 0.05
        or ``"5%"``. With neither, it is 1%.
    band : (float, float), optional
        The multiples of the threshold between which either verdict is acceptable. A wider band
        takes fewer runs. By default it is (0.8, 1.25) if the response is nearly linear and not very
        noisy, and (0.5, 1.5) otherwise.
    precision : float, optional
        Go on until the 95% interval of each important factor's total index has at most this
        half-width, such as 0.05.
    interactions : bool, optional
        True pairs every run with its mirror. Interactions are found without that, in fewer runs.
    confirm : bool
        Ask for a round of runs that tests the answer, even if a table gives one by itself.
    batch_size : int, optional
        The most runs to ask for at a time: your job slots. A round fills them while more runs are
        of use. By default the method takes a few large rounds.
    max_rounds : int, optional
        The most waits. With ``max_rounds=1`` and ``max_runs``, all runs are chosen at once.
    response : str or list of str, optional
        The responses to study. By default, those that the thresholds or signs name, or else all.
    observed : Series or path, optional
        Data for a curve. The factors are judged by ``rmse``, the curve's misfit to these data.
    stochastic : bool, optional
        Whether the output is random. By default it is if there is a seed; if there is none, a
        run is repeated to find out, or a few runs if the output is a count.
    vectorized : bool
        Call the function with a DataFrame of runs.
    transform : {None, "log"}
        With ``"log"``, analyse the natural log of each response. Effects and thresholds are then
        on that scale, where 0.1 is a change of about 10%. The runs keep the raw values.
    seed : int
        Fixes the design and the simulator's seeds.

    See Also
    --------
    screen : Chooses between this method and bifurcation.
    AdaptiveResults : What `fit` returns.

    References
    ----------
    M. J. W. Jansen (1999). Analysis of variance designs for model output. *Computer Physics
    Communications* 117, 35-43.

    T. P. Minka (2001). Expectation propagation for approximate Bayesian inference. *Proceedings of
    the 17th Conference on Uncertainty in Artificial Intelligence*, 362-369.

    Examples
    --------
    One effect is linear, one is U-shaped, and two factors act only together:

    >>> import sbstats as sb
    >>> def simulate(x):
    ...     return 3 * x["x7"] + 4 * x["x8"] ** 2 + 5 * x["x20"] * x["x150"]
    >>> res = sb.AdaptiveScreening(simulate, sb.Factors.coded(200), threshold=1).fit()
    >>> sorted(res.important)
    ['x150', 'x20', 'x7', 'x8']
    >>> res.nobs < 200
    True
    """

    def _method(self, study: Study) -> Method[TotalFindings]:
        return adaptive_search(study, self._settings, self._may_be_random)

    def _results(self, findings: TotalFindings, record: RunRecord) -> AdaptiveResults:
        return AdaptiveResults(self, record, findings)
