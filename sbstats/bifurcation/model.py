"""The `SequentialBifurcation` model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from sbstats.base import Model, settings
from sbstats.base.docstrings import common_parameters
from sbstats.base.settings import PerResponse
from sbstats.bifurcation.beliefs import Order
from sbstats.bifurcation.group import Split
from sbstats.bifurcation.results import BifurcationResults
from sbstats.bifurcation.rules.base import GroupTest, TreeTest
from sbstats.bifurcation.search import Search, search, start_test
from sbstats.bifurcation.signcheck import PAIRS
from sbstats.exceptions import InputError
from sbstats.factors import FactorsLike
from sbstats.runs import Method, RunRecord, Study
from sbstats.runs.sources.source import SourceLike


@common_parameters
class SequentialBifurcation(Model[BifurcationResults]):
    """Find the important factors by splitting groups whose summed effect is large.

    If every effect has a known sign, effects cannot cancel, so a group with a small sum holds no
    important factor and is dropped whole. Finding k of N factors takes about k log2(N / k) runs,
    and twice that with mirror runs.

    Parameters
    ----------
    %(source)s
    factors : Factors
        Or anything that `Factors` accepts. Each needs a sign, except for the shares of a
        ``mixture``. Those are screened apart, so that they add up to 1 in every run.
    threshold : float or dict, optional
        For deterministic output, the absolute effect above which a factor matters; a dict gives
        one per response. With neither this nor `test`, the search goes on, largest group first,
        until ``max_runs`` is spent or every effect that is not zero is found.
    test : Controlled, TTest, SumOfSquares, Bechhofer or IndifferenceZone, optional
        For random output, in place of `threshold`. If the test has no threshold or delta of its
        own, the search lowers the upper limits, and stops when they are under `threshold`.
    interactions : bool
        Pair each run with its mirror. That doubles the runs and removes the bias from two-factor
        interactions and quadratic effects.
    split : {"power-of-two", "half"}
        Whether a group's left part is the largest power of two below its size, or its larger half.
    order : {"given", "belief"}, dict or list
        ``"belief"`` sorts the factors by their ``belief`` column, which holds words or a guess of
        each effect. A dict by factor, or a list, gives such guesses directly. Right beliefs save
        many runs, and wrong ones cost only runs.
    check_signs : bool
        Spend up to 10 more runs to see whether effects cancelled in the dropped groups.
    %(common)s

    See Also
    --------
    screen : Chooses a method, and needs no signs.
    GroupScreening : Takes more runs, in fewer rounds.
    MetamodelValidation : Tests the assumptions afterwards.

    References
    ----------
    B. Bettonvil and J. P. C. Kleijnen, *Identifying the important factors in simulation models
    with many factors*.

    Examples
    --------
    >>> import sbstats as sb
    >>> def simulate(x):
    ...     return x["x68"] + 3 * x["x113"] + 2 * x["x120"]
    >>> factors = sb.Factors.coded(128, sign="+")
    >>> res = sb.SequentialBifurcation(simulate, factors, threshold=1, interactions=False).fit()
    >>> res.params[res.important].to_dict(), res.nobs
    ({'x113': 6.0, 'x120': 4.0, 'x68': 2.0}, 16)
    """

    _handles = ("mixture",)
    order: Order = "given"

    def __init__(
        self,
        source: SourceLike,
        factors: FactorsLike,
        threshold: PerResponse | None = None,
        *,
        test: GroupTest | None = None,
        interactions: bool = True,
        split: Split = "power-of-two",
        order: Order = "given",
        check_signs: bool = False,
        response: str | Sequence[str] | None = None,
        stochastic: bool | None = None,
        vectorized: bool = False,
        transform: str | None = None,
        seed: int = 0,
    ) -> None:
        if isinstance(threshold, GroupTest):
            raise InputError(
                f"The third argument is the threshold. Write test={type(threshold).__name__}(...)."
            )
        if test is not None and not isinstance(test, GroupTest):
            raise InputError(
                f"test is {test!r}. Give Controlled(...), TTest(...), SumOfSquares(...), "
                "Bechhofer(...) or IndifferenceZone(...)."
            )
        if test is not None and test._has_threshold() and threshold is not None:
            raise InputError("Give threshold or test, not both: a test has its own thresholds.")
        self.threshold = (
            None if threshold is None else settings.per_response("threshold", threshold)
        )
        self.test = test
        self.interactions = settings.flag("interactions", interactions)
        self.split = settings.choice("split", split, ("power-of-two", "half"))
        self.order = order
        self.check_signs = check_signs
        if response is None:
            response = settings.responses_in(self.threshold) or (
                test._responses() if test else None
            )
        super().__init__(
            source,
            factors,
            response=response,
            stochastic=True if test is not None else stochastic,
            vectorized=vectorized,
            transform=transform,
            seed=seed,
        )
        self._start_test(self._responses)

    def _go_together(self, pair: set[str], given: Mapping[str, Any]) -> bool:
        test = given.get("test")
        return isinstance(test, GroupTest) and not test._has_threshold()

    def _start_test(self, responses: tuple[str, ...]) -> TreeTest:
        space = self.factors.space
        return start_test(
            space, responses, self.threshold, self.test, self.interactions, self.order
        )

    def _method(self, study: Study) -> Method[Search]:
        return search(
            study, self._start_test(study.responses), self.split, PAIRS * self.check_signs
        )

    def _results(self, findings: Search, record: RunRecord) -> BifurcationResults:
        return BifurcationResults(self, record, findings)
