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
    _handles = KINDS

    def __init__(
        self,
        source: SourceLike,
        factors: FactorsLike | None = None,
        threshold: PerResponse | str | None = None,
        *,
        share: PerResponse | str | None = None,
        above: PerResponse | None = None,
        below: PerResponse | None = None,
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
        steering = band, precision, interactions, confirm, batch_size, max_rounds
        given = SearchSettings(threshold, share, *steering, above, below, transform).checked()
        self.threshold, self.share, self.band = given.threshold, given.share, given.band
        self.interactions, self.confirm = given.interactions, given.confirm
        self.batch_size, self.max_rounds = given.batch_size, given.max_rounds
        self.precision, self.above, self.below = given.precision, given.above, given.below
        limited = [n for side in (self.above, self.below) if isinstance(side, dict) for n in side]
        named = (
            settings.responses_in(self.threshold, self.share) or [*dict.fromkeys(limited)] or None
        )
        self._takes_curves = above is None and below is None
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
        given.criteria(self._responses)

    @property
    def _settings(self) -> SearchSettings:
        return SearchSettings(*(getattr(self, field.name) for field in fields(SearchSettings)))


class AdaptiveScreening(TotalEffectModel[AdaptiveResults]):
    """Find the important factors, whatever the signs and the shapes of their effects.

    Each factor is judged by its *total effect*. For a factor that acts linearly, that is the change
    from low to high. Otherwise it is the change of a straight line that adds as much variance.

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
    threshold, share, above, below, band, precision : optional
        When a factor matters, and how sharp the answer must be, as in `screen`.
    interactions, confirm, batch_size, max_rounds : optional
        How the runs are chosen, as in `screen`.
    response, observed, stochastic, vectorized, transform, seed : optional
        How the source is called and its output read, as in `screen`.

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
