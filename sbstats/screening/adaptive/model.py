"""The `AdaptiveScreening` model."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeVar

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

R = TypeVar("R", bound=TotalEffectResults)


class TotalEffectModel(Model[R]):
    """The settings that `AdaptiveScreening` and `screen` share."""

    # Models saved by release 0.1.0 lack these.
    share: PerResponse | None = None
    band: tuple[float, float] | None = None
    confirm = False

    _takes_curves = True
    _handles = KINDS

    def __init__(
        self,
        source: SourceLike,
        factors: FactorsLike,
        threshold: PerResponse | None = None,
        *,
        share: PerResponse | None = None,
        band: tuple[float, float] | None = None,
        interactions: bool | None = None,
        confirm: bool = False,
        batch_size: int = 8,
        response: str | Sequence[str] | None = None,
        stochastic: bool | None = None,
        vectorized: bool = False,
        transform: str | None = None,
        seed: int = 0,
    ) -> None:
        given = SearchSettings.checked(threshold, share, band, interactions, batch_size, confirm)
        self.threshold, self.share, self.band = given.threshold, given.share, given.band
        self.interactions, self.confirm = given.interactions, given.confirm
        self.batch_size = given.batch_size
        named = settings.responses_in(self.threshold, self.share)
        super().__init__(
            source,
            factors,
            response=named if response is None else response,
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
        return SearchSettings(
            self.threshold, self.share, self.band, self.interactions, self.batch_size, self.confirm
        )


class AdaptiveScreening(TotalEffectModel[AdaptiveResults]):
    """Find the important factors, whatever the signs and the shapes of their effects.

    Each factor is judged by its *total effect*: the root mean square change in the response when
    that factor alone is drawn again, over the whole space. It is scaled so that a factor which acts
    linearly gets its change from low to high.

    The search walks through the space, and each step moves a group of factors. A Bayesian model of
    the changes says which factors are still in doubt, and the next steps concentrate on those. Once
    a clear mistake is unlikely, fresh runs test the dropped factors together.

    Parameters
    ----------
    source : callable, Command, DataFrame or path
        ``simulate(x)`` or ``simulate(x, seed)``, a program, or a table of the runs made so far.
        Recorded runs are used whatever design they came from.
    factors : Factors
        Or anything that `Factors` accepts. Signs are a hint: a wrong one costs a few runs.
    threshold : float or dict, optional
        The total effect above which a factor matters, in the response's units; a dict gives one
        per response.
    share : float or dict, optional
        In place of `threshold`: the total Sobol' index above which a factor matters. With neither
        it is 0.01, unless ``fit(max_runs=...)`` gives a budget. The factors are then ranked as well
        as that budget allows.
    band : (float, float), optional
        The multiples of the threshold between which either verdict is acceptable. A wider band
        takes fewer runs. By default it is (0.8, 1.25) if the response is nearly linear and not very
        noisy, and (0.5, 1.5) otherwise.
    interactions : bool, optional
        True pairs every run with its mirror, and False none. By default, mirror runs are made only
        where they pay. Interactions are found in every case.
    confirm : bool
        Ask for runs that test the answer, even if a table of Monte Carlo runs or of runs at the
        bounds gives one by itself.
    batch_size : int
        The runs asked for at a time; long searches ask for multiples of it. Set it to the number
        of workers. Larger batches take fewer rounds and somewhat more runs.
    response : str or list of str, optional
        The responses to study. By default, those that the thresholds or signs name, or else all.
    stochastic : bool, optional
        Whether the output is random. By default, whether there is a seed.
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
    M. D. Morris (1991). Factorial sampling plans for preliminary computational experiments.
    *Technometrics* 33, 161-174.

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
        return adaptive_search(study, self._settings)

    def _results(self, findings: TotalFindings, record: RunRecord) -> AdaptiveResults:
        return AdaptiveResults(self, record, findings)
