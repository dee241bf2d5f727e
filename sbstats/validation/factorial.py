"""Bettonvil and Kleijnen's check: measure the important factors again, in a fresh design."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from sbstats.base import ScreeningResults
from sbstats.base.docstrings import common_parameters
from sbstats.base.settings import PerResponse
from sbstats.bifurcation.beliefs import belief_words
from sbstats.designs import arrays
from sbstats.exceptions import refusal
from sbstats.factors import FactorsLike
from sbstats.runs import Method, RunRecord, Study
from sbstats.runs.sources.source import SourceLike
from sbstats.validation.base import Validation
from sbstats.validation.factorial_results import FactorialValidationResults
from sbstats.validation.replicates import replicate
from sbstats.validation.screened import upper_threshold


@common_parameters
class FactorialValidation(Validation[FactorialValidationResults]):
    """Measure the important factors, and any suspects, again in a design of resolution IV.

    The other factors stay at their nominal values; those that have no centre share one more
    column of the design. Two-factor interactions do not bias the main effects, but are aliased
    with one another. The screening is rejected if an important factor proves to be below the
    threshold for every response, a suspect above it for some response, or a sign wrong. Eight
    columns take 16 points.

    Parameters
    ----------
    %(source)s
    factors : Factors
        All the factors, or anything that `Factors` accepts.
    important : list of str
        The factors or groups said to be important.
    threshold : float or dict
        The effect above which a factor matters; a dict gives one per response.
    suspects : list of str, optional
        Factors said to be unimportant that someone doubts. By default, the others whose
        ``belief`` is ``important``, or is a guess above `threshold`.
    upper_threshold : float or dict, optional
        Hold a suspect against the screening only above this, and not above `threshold`.
        `from_results` takes it from a test that has two thresholds.
    replications : int, optional
        The runs at each point, by default 10. Deterministic output is run once.
    alpha : float
        The most that the chance of rejecting a right answer can be.
    %(common)s

    See Also
    --------
    MetamodelValidation : Also tests curvature and the other factors.
    ExtremesValidation : Tests the unimportant factors together.

    References
    ----------
    B. Bettonvil and J. P. C. Kleijnen, *Identifying the important factors in simulation models
    with many factors*, section 6 and Table 6.

    Examples
    --------
    >>> import sbstats as sb
    >>> def simulate(x):
    ...     return 3 * x["x2"] + 2 * x["x7"] + 0.25 * x["x11"]
    >>> res = sb.SequentialBifurcation(simulate, sb.Factors.coded(20, "+"), threshold=1).fit()
    >>> check = sb.FactorialValidation.from_results(res, suspects=["x11"]).fit()
    >>> check.summary_frame()[["screening", "effect", "verdict"]]
            screening  effect    verdict
    factor
    x2            6.0     6.0  confirmed
    x7            4.0     4.0  confirmed
    x11           NaN     0.5    cleared
    """

    def __init__(
        self,
        source: SourceLike,
        factors: FactorsLike,
        important: Iterable[str],
        threshold: PerResponse | None = None,
        *,
        suspects: Iterable[str] | None = None,
        upper_threshold: PerResponse | None = None,
        replications: int | None = None,
        alpha: float = 0.05,
        response: str | Sequence[str] | None = None,
        stochastic: bool | None = None,
        vectorized: bool = False,
        transform: str | None = None,
        seed: int = 0,
    ) -> None:
        super().__init__(
            source,
            factors,
            important,
            {"threshold": threshold, "upper_threshold": upper_threshold},
            replications=replications,
            alpha=alpha,
            response=response,
            stochastic=stochastic,
            vectorized=vectorized,
            transform=transform,
            seed=seed,
        )
        self._require_threshold()
        self.upper_threshold = self._limits.get("upper_threshold")
        lower = self._limit("threshold", self._responses)
        if (self._limit("upper_threshold", self._responses) < lower).any():
            raise refusal("upper_threshold", "is below threshold. Swap them, or leave it out.")
        space = self.factors.space
        if suspects is None:
            believed = belief_words(space, self._limits["threshold"]) == "important"
            suspects = space.columns.names[believed]
        doubted = np.setdiff1d(space.units(suspects), self._important)
        self.suspects = space.members(doubted)
        self._varied = np.union1d(self._important, doubted)
        self._require_two_levels(self._varied)
        # Held off centre, these would bias the effects of the factors that they interact with.
        has_levels = space.unordered & (space.n_values > 2)
        is_free = ~space.tied & np.isnan(space.given_nominal) & ~has_levels
        self._carried = np.setdiff1d(np.flatnonzero(space.uncentred & is_free), self._varied)

    @classmethod
    def _inherit(cls, results: ScreeningResults, options: dict[str, Any]) -> dict[str, Any]:
        upper = None if "threshold" in options else upper_threshold(results)
        return {**super()._inherit(results, options), "upper_threshold": upper}

    def _method(self, study: Study) -> Method[tuple[np.ndarray, np.ndarray]]:
        count, carried = len(self._varied), self._carried
        design = np.empty((0, 0))
        if count:
            columns = count + bool(len(carried))
            design = arrays.fractional_factorial(columns, resolution=4, regular=True)
            design = design * -design[0]  # With a run that is all low, aliases add with sign +.
        points = self._points(self._varied, design[:, :count])
        if count:
            points[:, carried] = design[:, -1:]
        (y,) = yield from replicate(study, (points, range(self.replications)))
        return design[:, :count], y

    def _results(
        self, findings: tuple[np.ndarray, np.ndarray], record: RunRecord
    ) -> FactorialValidationResults:
        return FactorialValidationResults(self, record, *findings)
