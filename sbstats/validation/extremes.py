"""Shi and Kleijnen's tests 2 and 3, of the unimportant factors all together."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sbstats.base import Table
from sbstats.base.docstrings import common_parameters
from sbstats.base.settings import PerResponse
from sbstats.factors import FactorsLike, Space
from sbstats.runs import Method, RunRecord, Study
from sbstats.runs.sources.source import SourceLike
from sbstats.stats.discrete_outputs import Jumps
from sbstats.text import plural
from sbstats.validation.base import Validation
from sbstats.validation.replicates import Estimate, jumps_in, replicate, rounding_in
from sbstats.validation.results import ValidationResults, verdict


class ExtremeContrasts(NamedTuple):
    """The contrasts by replication and response; None for one that was not measured."""

    sums: np.ndarray | None
    curvatures: np.ndarray | None
    rounding: np.ndarray
    jumps: Jumps | None = None


class ExtremesValidationResults(ValidationResults):
    """The results of `ExtremesValidation`.

    Its `rejections` are ``first-order``, ``signs`` and ``heredity``. Its `params` are the
    other factors' summed effect, ``first-order``, and their curvature, ``heredity``.

    See Also
    --------
    ExtremesValidation : The model.
    """

    model: ExtremesValidation
    _title = "Extremes Validation Results"

    def __init__(
        self, model: ExtremesValidation, record: RunRecord, found: ExtremeContrasts
    ) -> None:
        super().__init__(model, record, found.jumps)
        self._unsigned = model._given_signs(self.responses)[model._others] == 0
        self._signed = signed = ~self._unsigned.any(axis=0)
        self._tests = {}
        level = model.alpha / len(self.responses)
        if found.sums is not None:
            # Equations 20 and 21. With unknown signs the sum may go either way.
            sums, limit = self._estimate(found.sums, found.rounding), len(model._others)
            size = np.where(signed, sums.mean, np.abs(sums.mean))
            self._tests["first-order"] = sums.exceeds(
                size, limit * self._thresholds, np.where(signed, level, level / 2)
            )
            if signed.any():
                against = np.where(signed, -sums.mean, np.nan)
                self._tests["signs"] = sums.exceeds(against, self._thresholds, level)
        if found.curvatures is not None:
            # Equation 27.
            bends = self._estimate(found.curvatures, found.rounding)
            default = np.where(bends.exact, self._thresholds / 2, 0)
            tolerance = model._limit("tolerance", self.responses, default)
            self._tests["heredity"] = bends.outside(tolerance, level)

    def _outcomes(self) -> dict[str, np.ndarray]:
        return {name: test.rejected for name, test in self._tests.items()}

    def _estimates(self) -> tuple[pd.Index, Estimate]:
        found = {name: test.estimate for name, test in self._tests.items() if name != "signs"}
        shape = (len(found), len(self.responses))
        means = np.reshape([estimate.mean for estimate in found.values()], shape)
        errors = np.reshape([estimate.error for estimate in found.values()], shape)
        together = Estimate(means, errors, self._model.replications - 1, np.zeros(shape[1]))
        return pd.Index(list(found), name="test"), together

    def summary_frame(self) -> pd.DataFrame:
        """The tests, a row each.

        Returns
        -------
        DataFrame
            The ``estimate`` is the unimportant factors' summed effect or, for heredity, their
            curvature. It is ``rejected`` if it lies beyond ``limit`` and, where there is noise,
            ``t``, the distance beyond in units of ``std err``, exceeds ``critical``.

        See Also
        --------
        summary : The same in words.
        """
        rows = []
        for name, test in self._tests.items():
            limit = -test.limit if name == "signs" else test.limit
            rows.append({"estimate": test.estimate.mean, **test.columns(), "limit": limit})
        names = ["estimate", "std err", "limit", "t", "critical", "rejected"]
        shape = (len(rows), len(self.responses))
        columns = {name: np.reshape([row[name] for row in rows], shape) for name in names}
        columns["made"] = ~np.isnan(np.reshape([t.size for t in self._tests.values()], shape))
        table = self._table(pd.Index(list(self._tests), name="test"), columns)
        return table.loc[table["made"], names]

    def _facts(self) -> list[tuple[str, Any]]:
        model = self._model
        return [("Important factors", len(model._important)), ("Other factors", len(model._others))]

    def _blocks(self, alpha: float) -> list[Table | str]:
        if not self._tests:
            return ["Nothing was tested: every factor is important. Use MetamodelValidation."]
        return [
            Table(self.summary_frame()),
            *self._intervals(alpha),
            self._on_sums(),
            self._on_signs(),
            self._on_heredity(),
            *self._undecided_note(),
            "Not seen: one large effect among many small ones, effects that cancel, and "
            "interactions with the important factors, which stay at their nominal values.",
            f"Next: {self._advice()}",
        ]

    def _on_sums(self) -> str:
        test, others = self._tests["first-order"], plural(len(self._model._others), "other factor")
        words = f"First-order effects: {verdict(test.rejected.any())}"
        if test.rejected.any():
            return (
                f"{words}{self._on(test.rejected)}. The summed effect of the {others} is more "
                "than the threshold allows them, so at least one is important."
            )
        words += f". The summed effect of the {others} fits a mean effect within the threshold."
        half_width = np.nan_to_num(test.critical * test.estimate.error)
        if self._signed.all() and (np.abs(test.size) + half_width <= self._thresholds).all():
            words += " Even the sum is within it, so if the signs are right none is important."
        return words

    def _on_signs(self) -> str:
        unknown = ""
        if not self._signed.all():
            count = plural(int(self._unsigned.any(axis=1).sum()), "factor")
            unknown = (
                f" With unknown signs for {count}, effects can cancel in the sum"
                f"{self._on(~self._signed)}, which then shows little."
            )
        if "signs" not in self._tests:
            return f"Signs: not tested.{unknown}"
        rejected = self._tests["signs"].rejected
        if rejected.any():
            return f"Signs: rejected{self._on(rejected)}. The sum goes against the signs.{unknown}"
        return f"Signs: not rejected. The sum does not go against the signs.{unknown}"

    def _on_heredity(self) -> str:
        if "heredity" not in self._tests:
            reason = "no other factor has a centre" if self._model.heredity else "heredity=False"
            return f"Heredity: not tested, since {reason}."
        test = self._tests["heredity"]
        if not test.rejected.any():
            return (
                "Heredity: not rejected. The estimate is the mean of the extremes less the centre, "
                "which is the sum of the other factors' second-order coefficients."
            )
        words = (
            f"Heredity: rejected{self._on(test.rejected)}. The mean of the extremes differs from "
            "the centre, so the other factors have interactions or curvature."
        )
        if (test.size <= self._thresholds / 2)[test.rejected].all():
            words += " The difference is under half the threshold; tolerance= can accept it."
        return words

    def _advice(self) -> str:
        outcomes = self.rejections
        if outcomes["first-order"] or outcomes.get("signs"):
            return self._model._how_to_screen_again
        if outcomes.get("heredity"):
            return (
                "Many tiny second-order effects can add up to this. MetamodelValidation shows "
                "whether they spoil predictions."
            )
        return "MetamodelValidation takes more runs, and can see a single missed factor."


@common_parameters
class ExtremesValidation(Validation[ExtremesValidationResults]):
    r"""Test the unimportant factors all at once, at their two extremes and their centre.

    The important factors stay at nominal. In each replication the :math:`k` others are all
    set to raise the response (:math:`w_+`), all to lower it (:math:`w_-`), and centred
    (:math:`w_0`). Paired t tests, with Bonferroni's correction over the responses, then ask:

    - first-order: is the summed effect :math:`w_+ - w_-` above :math:`k` times the threshold?
    - signs: is it below minus the threshold?
    - heredity: does the curvature :math:`(w_+ + w_-) / 2 - w_0` differ from zero?

    Parameters
    ----------
    %(source)s
    factors : Factors
        All the factors, or anything that `Factors` accepts. Unknown signs weaken the first test.
    important : list of str
        The factors or groups said to be important.
    threshold : float or dict
        The largest effect that an unimportant factor may have; a dict gives one per response.
    heredity : bool
        Run the centre and test heredity.
    tolerance : float or dict, optional
        The curvature to accept, in the response's units. By default it is zero, or half of
        `threshold` where the curvature is free of noise.
    share_runs : bool
        Let responses whose signs all agree, or are all opposite, share a pair of extremes. That
        is the paper's test 3; False gives its test 2.
    replications : int, optional
        The runs at each point, by default 10. Deterministic output is run once.
    alpha : float
        The level of each test.
    %(common)s

    See Also
    --------
    MetamodelValidation : Takes more runs, and can see a single missed factor.
    FactorialValidation : Measures named factors one by one.

    References
    ----------
    W. Shi and J. P. C. Kleijnen, *Testing the assumptions of sequential bifurcation for factor
    screening*, sections 3.2 and 3.3.

    Examples
    --------
    >>> import sbstats as sb
    >>> def simulate(x):
    ...     return 3 * x["x2"] + 4 * x["x9"] ** 2
    >>> res = sb.SequentialBifurcation(simulate, sb.Factors.coded(20, "+"), threshold=1).fit()
    >>> res.important
    ['x2']
    >>> sb.ExtremesValidation.from_results(res).fit().rejections
    {'first-order': False, 'signs': False, 'heredity': True}
    """

    def __init__(
        self,
        source: SourceLike,
        factors: FactorsLike,
        important: Iterable[str],
        threshold: PerResponse | None = None,
        *,
        heredity: bool = True,
        tolerance: PerResponse | None = None,
        share_runs: bool = True,
        replications: int | None = None,
        alpha: float = 0.05,
        response: str | Sequence[str] | None = None,
        stochastic: bool | None = None,
        vectorized: bool = False,
        transform: str | None = None,
        seed: int = 0,
    ) -> None:
        self.heredity, self.share_runs = heredity, share_runs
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
        self._require_threshold()
        self._require_two_levels(self._others)

    def _method(self, study: Study) -> Method[ExtremeContrasts]:
        others, count = self._others, self.replications
        if not len(others):
            return ExtremeContrasts(None, None, np.zeros(len(study.responses)))
        study.may_be_constant = True  # The important factors do not move.
        given = self._given_signs(study.responses)[others]
        guessed = np.where(self._screened_effects(study.responses)[others] < 0, -1, 1)
        tops = np.where(given != 0, given, guessed).T
        pairs = [self._points(others, np.array([top, -top])) for top in tops]
        middle = _middle(study.space)[others]
        has_centre = self.heredity and bool((np.abs(middle) < 1).any())
        centres = self._points(others, np.array([middle, -middle])[: 2 * has_centre])

        # A run that is asked for twice is made once, so equal or opposite signs share their runs.
        blocks = [(points, range(count)) for points in (centres, *pairs)]
        if study.stochastic and not self.share_runs:
            for at, top in enumerate(tops):
                if (np.abs(tops[:at] @ top) == len(others)).any():
                    blocks.append((pairs[at], range(at * count, (at + 1) * count)))
                else:
                    blocks.append((pairs[at], range(count)))
        centre, *outputs = yield from replicate(study, *blocks)

        def own(results: list[np.ndarray]) -> np.ndarray:
            """Each response at its own pair of extremes."""
            return np.stack([y[..., at] for at, y in enumerate(results)], axis=-1)

        ends, with_centre = own(outputs[-len(tops) :]), own(outputs[: len(tops)])
        sums = ends[:, 0] - ends[:, 1]  # Twice equation 16.
        curvatures = None
        if has_centre:
            curvatures = with_centre.mean(axis=1) - centre.mean(axis=1)  # Equation 24.
        jumps = jumps_in(*(np.concatenate([centre, y], axis=1) for y in outputs[: len(tops)]))
        return ExtremeContrasts(sums, curvatures, rounding_in(centre, *outputs), jumps)

    def _results(self, findings: ExtremeContrasts, record: RunRecord) -> ExtremesValidationResults:
        return ExtremesValidationResults(self, record, findings)


def _middle(space: Space) -> np.ndarray:
    """The point nearest the centre whose mirror image can be run too.

    Labels and some integers have no value at coded 0. Their first-order effects would pass for
    curvature at any one point, but cancel in the mean of a point and its mirror.
    """
    here, there = (space.coded(space.values(side * space.centre)) for side in (1, -1))
    middle = space.centre.copy()
    middle[space.unit_of[space.whole & (np.abs(here + there) > 1e-9)]] = 1
    return middle
