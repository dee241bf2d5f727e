"""Shi and Kleijnen's test 1, of a polynomial in the important factors."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from sbstats.base import ScreeningResults, settings
from sbstats.base.docstrings import common_parameters
from sbstats.base.settings import PerResponse
from sbstats.designs import arrays
from sbstats.designs.polynomial import model_matrix, polynomial_terms
from sbstats.exceptions import InputError
from sbstats.factors import FactorsLike
from sbstats.runs import Method, RunFailed, RunRecord, RunsUnavailable, Study
from sbstats.runs.sources.source import SourceLike
from sbstats.validation.base import Validation
from sbstats.validation.metamodel_results import MetamodelValidationResults, ReplicatedPoints
from sbstats.validation.replicates import MOST_REPLACEMENTS, Block, not_run, run_blocks
from sbstats.validation.screened import upper_threshold

_MOST_FACTORS = 63

_MOST_FAILED = 0.75
"""If a larger share of the points fails, replacing them would take over four times the runs."""

_TOO_MANY_FAILURES = (
    "Too many points fail for this validation to fit and test its polynomial. A point counts as "
    "failed if any of its replications does. Narrow the bounds, or use fewer replications."
)


@common_parameters
class MetamodelValidation(Validation[MetamodelValidationResults]):
    r"""Test whether a second-order polynomial in the important factors predicts new runs.

    The polynomial is fitted to each replication of a face-centred composite design, with the
    other factors at nominal. It then predicts Latin hypercube points at which all factors
    vary, with their correlations. It is rejected if, at some point and for some response,

    .. math:: t = \frac{\max(|\bar w - \bar y| - \text{tolerance}, 0)}{s(\bar w - \bar y)}

    exceeds Student's quantile with Bonferroni's correction, where :math:`\bar w` is the simulated
    mean and :math:`\bar y` the predicted one. An error that is free of noise is compared with the
    tolerance directly. The signs of the important factors are tested too.

    Under ``fit(on_failure="skip")``, a random point takes the place of one that fails.

    Parameters
    ----------
    %(source)s
    factors : Factors
        All the factors, or anything that `Factors` accepts.
    important : list of str
        The factors or groups said to be important, at most 63.
    threshold : float or dict, optional
        The effect above which a factor matters; a dict gives one per response. `from_results`
        takes the upper threshold of a test that has two.
    tolerance : float or dict, optional
        The prediction error to accept, in the response's units. By default it is half of
        `threshold`: the most that leaving out one factor of that size can cause.
    n_points : int
        The number of Latin hypercube points.
    replications : int, optional
        The runs at each point, by default 10. Deterministic output is run once.
    validation_replications : int, optional
        Give the Latin hypercube this many replications, with seeds of its own, and test exactly
        as the paper does. By default it shares the design's seeds, so that common noise cancels.
    alpha : float
        The level of the prediction test, and that of the sign test.
    %(common)s

    See Also
    --------
    ExtremesValidation : Tests the unimportant factors together, at three points.
    FactorialValidation : Measures the important factors again.
    SecondaryModel : Models the important factors more closely.

    References
    ----------
    W. Shi and J. P. C. Kleijnen, *Testing the assumptions of sequential bifurcation for factor
    screening*, section 3.1.

    Examples
    --------
    >>> import sbstats as sb
    >>> def simulate(x):
    ...     return 3 * x["x2"] + 2 * x["x7"] + x["x2"] * x["x7"]
    >>> factors = sb.Factors.coded(20, sign="+")
    >>> res = sb.SequentialBifurcation(simulate, factors, threshold=1).fit()
    >>> sb.MetamodelValidation.from_results(res).fit().rejected
    False
    >>> sb.MetamodelValidation(simulate, factors, important=["x2"], threshold=1).fit().rejections
    {'metamodel': True, 'signs': False}
    """

    def __init__(
        self,
        source: SourceLike,
        factors: FactorsLike,
        important: Iterable[str],
        threshold: PerResponse | None = None,
        *,
        tolerance: PerResponse | None = None,
        n_points: int = 10,
        replications: int | None = None,
        validation_replications: int | None = None,
        alpha: float = 0.05,
        response: str | Sequence[str] | None = None,
        stochastic: bool | None = None,
        vectorized: bool = False,
        transform: str | None = None,
        seed: int = 0,
    ) -> None:
        self.n_points = settings.integer("n_points", n_points)
        if validation_replications is not None:
            settings.integer("validation_replications", validation_replications, least=2)
            stochastic = True if stochastic is None else stochastic
        super().__init__(
            source,
            factors,
            important,
            {"threshold": threshold, "tolerance": tolerance},
            replications=replications,
            alpha=alpha,
            response=response,
            stochastic=stochastic,
            vectorized=vectorized,
            transform=transform,
            seed=seed,
        )
        self.tolerance = self._limits.get("tolerance")
        self.validation_replications = validation_replications if self._stochastic else None
        if tolerance is None:
            self._require_threshold()
        self._require_two_levels(self._important, handles=["correlation"])
        if len(self._important) > _MOST_FACTORS:
            raise InputError(
                f"A composite design in {len(self._important):,} important factors has over 8,000 "
                f"points. Pass at most {_MOST_FACTORS} as important=, or use FactorialValidation."
            )

    @classmethod
    def _inherit(cls, results: ScreeningResults, options: dict[str, Any]) -> dict[str, Any]:
        return {"important": results.important, "threshold": upper_threshold(results)}

    def _method(self, study: Study) -> Method[tuple[ReplicatedPoints, ReplicatedPoints]]:
        space, units = study.space, self._important
        design = np.empty((1, 0))
        if len(units):
            design = arrays.central_composite(
                len(units), two_level=space.two_level[units], centre=space.centre[units]
            )
        new = np.empty((1, 0))
        if space.size:
            new = space.snap(arrays.stratified_draws(space, self.n_points, study.seed))
        first = later = range(self.replications)
        if self.validation_replications is not None:
            later = range(first.stop, first.stop + self.validation_replications)
        blocks = [(self._points(units, design), first), (new, later)]
        try:
            y, w = yield from run_blocks(study, blocks, may_fail=True)
            yield from self._replace_failures(study, blocks, [y, w])
        except RunsUnavailable:
            y, w = (not_run(study, block) for block in blocks)
        # Factors with few levels can repeat a point, and a copy of a run is no evidence.
        design = blocks[0][0][:, units]
        kept = np.sort(np.unique(design, axis=0, return_index=True)[1])
        return ReplicatedPoints(design[kept], y[:, kept]), ReplicatedPoints(new[:, units], w)

    def _replace_failures(
        self, study: Study, blocks: list[Block], outputs: list[np.ndarray]
    ) -> Method[None]:
        """Put random points in the place of those at which some replication failed."""
        space, units, rng = study.space, self._important, np.random.default_rng([study.seed, 3])
        (design, first), (new, later) = blocks
        failed = [np.isnan(y).any(axis=(0, 2)) for y in outputs]
        if not np.concatenate(failed).any():
            return
        rounds = MOST_REPLACEMENTS if np.concatenate(failed).mean() <= _MOST_FAILED else 0
        for _ in range(rounds):
            inner, outer = (space.snap(space.draw(int(lost.sum()), rng)) for lost in failed)
            design[failed[0]], new[failed[1]] = self._points(units, inner[:, units]), outer
            again = [(design[failed[0]], first), (outer, later)]
            more = yield from run_blocks(study, again, may_fail=True)
            for y, lost, fresh in zip(outputs, failed, more, strict=True):
                y[:, lost] = fresh
            failed = [np.isnan(y).any(axis=(0, 2)) for y in outputs]
            if not np.concatenate(failed).any():
                terms = polynomial_terms(space.two_level[units], 2)
                if np.linalg.matrix_rank(model_matrix(design[:, units], terms)) == len(terms):
                    return
                break
        raise RunFailed(study.failed_runs()[-1], _TOO_MANY_FAILURES)

    def _results(
        self, findings: tuple[ReplicatedPoints, ReplicatedPoints], record: RunRecord
    ) -> MetamodelValidationResults:
        paired = self.validation_replications is None
        return MetamodelValidationResults(self, record, *findings, paired=paired)
