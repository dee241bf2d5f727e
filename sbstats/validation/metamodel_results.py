"""The analysis of Shi and Kleijnen's test 1. Equation numbers are theirs."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from sbstats.base import Table
from sbstats.designs.polynomial import Term, model_matrix, polynomial_terms, term_labels
from sbstats.exceptions import name_some
from sbstats.graphics.validation import draw_predictions
from sbstats.runs import RunRecord
from sbstats.stats.least_squares import LeastSquares
from sbstats.stats.rounding import zero_within
from sbstats.text import plural, show, show_by_response
from sbstats.validation.base import Validation
from sbstats.validation.replicates import Estimate, jumps_in, rounding_in
from sbstats.validation.results import RegressionValidationResults, sign_labels, verdict

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class ReplicatedPoints(NamedTuple):
    """Points in the important units, and their output by replication, point and response."""

    points: np.ndarray
    y: np.ndarray


class MetamodelValidationResults(RegressionValidationResults):
    """The results of `MetamodelValidation`.

    Its `rejections` are ``metamodel`` and ``signs``, and its `params` are the important factors'
    effects from low to high.

    See Also
    --------
    MetamodelValidation : The model.
    """

    _title = "Metamodel Validation Results"

    def __init__(
        self,
        model: Validation[Any],
        record: RunRecord,
        design: ReplicatedPoints,
        new: ReplicatedPoints,
        paired: bool,
    ) -> None:
        super().__init__(model, record, jumps_in(design.y, new.y))
        self._design, self._new = design, new
        self._names = [self.factors.space.name(unit) for unit in model._important]
        self._tolerance = model._limit("tolerance", self.responses, self._thresholds / 2)
        self._rounding = rounding = rounding_in(design.y, new.y)
        terms = self._terms(2)
        matrix = model_matrix(design.points, terms)
        fit = LeastSquares(matrix, np.empty((len(matrix), 0)))
        coefficients = fit.root @ fit.orthonormal.T @ design.y  # A fit to each replication.
        self._misfit = Estimate.of(design.y - matrix @ coefficients, rounding)
        predicted = model_matrix(new.points, terms) @ coefficients

        # Equations 3 to 8.
        self._simulated = self._estimate(new.y, rounding)
        self._predicted = self._estimate(predicted, rounding)
        level = model.alpha / self._simulated.mean.size
        if paired:
            errors = self._estimate(new.y - predicted, rounding)
            self._errors = errors.outside(self._tolerance, level)
        else:
            errors = self._simulated.minus(self._predicted)
            self._errors = errors.exceeds(np.abs(errors.mean), self._tolerance, level)

        # Equations 9 to 11, with alpha shared among the factors as well as the responses.
        effects = self._estimate(2 * coefficients[:, 1 : 1 + len(self._names)], rounding)
        self._signs = model._claimed_signs(self.responses)[model._important]
        level = model.alpha / (int(np.count_nonzero(self._signs)) or 1)
        slack = np.where(effects.exact, np.fmin(self._thresholds / 2, self._tolerance), 0)
        self._wrong_way = effects.exceeds(-self._signs * effects.mean, slack, level)

    def _terms(self, order: Literal[1, 2]) -> list[Term]:
        return polynomial_terms(self.factors.space.two_level[self._model._important], order)

    def _outcomes(self) -> dict[str, np.ndarray]:
        signs = self._wrong_way.rejected[self._signs != 0]
        return {"metamodel": self._errors.rejected, "signs": signs}

    def _estimates(self) -> tuple[pd.Index, Estimate]:
        return pd.Index(self._names, name="factor"), self._wrong_way.estimate

    # Tables

    def summary_frame(self) -> pd.DataFrame:
        """The prediction test at each Latin hypercube point.

        Returns
        -------
        DataFrame
            The ``simulated`` and ``predicted`` means; their difference, ``error``, with its
            ``std err``; the tolerance as ``limit``; the studentised excess ``t`` with its
            ``critical`` value, both NaN without noise; and ``rejected``.

        See Also
        --------
        summary : The same in words.
        """
        test = self._errors
        columns = {"simulated": self._simulated.mean, "predicted": self._predicted.mean}
        columns |= {"error": test.estimate.mean, **test.columns(), "t": np.maximum(test.t, 0)}
        return self._table(pd.RangeIndex(1, len(test.t) + 1, name="point"), columns)

    @property
    def effects(self) -> pd.DataFrame:
        """The sign test of each important factor, largest effect first.

        An ``effect`` is twice the coded coefficient. ``t`` is positive if the effect has the
        ``sign`` claimed for it, and the sign is ``rejected`` if ``t`` is below ``critical``.
        """
        test, unsigned = self._wrong_way, self._signs == 0
        columns = {
            "effect": test.estimate.mean,
            "std err": test.estimate.error,
            "sign": sign_labels(self._signs),
            "t": np.where(unsigned, np.nan, -test.t),
            "critical": np.where(unsigned, np.nan, -test.critical),
            "rejected": test.rejected,
        }
        return self._largest_first(self._table(pd.Index(self._names, name="factor"), columns))

    @property
    def goodness_of_fit(self) -> pd.DataFrame:
        """How well first- and second-order polynomials fit the means at the design's points.

        ``CV R-squared`` and ``CV RMSE`` come from the errors of `cross_validation`. A figure is
        NaN where the design has too few points for it.
        """
        y = self._design.y.mean(axis=0)
        total = np.square(y - y.mean(axis=0)).sum(axis=0)
        total = np.where(total > len(y) * self._rounding**2, total, np.nan)
        rows = []
        for terms, residuals, left_out in self._residuals:
            spare = len(y) - len(terms) or np.nan
            unexplained = np.square(residuals).sum(axis=0) / total
            known = left_out[~np.isnan(left_out[:, 0])]
            mean_square = np.square(known).sum(axis=0) / (len(known) or np.nan)
            adjusted = 1 - unexplained * (len(y) - 1) / spare
            rows.append(
                [1 - unexplained, adjusted, 1 - len(y) * mean_square / total, np.sqrt(mean_square)]
            )
        names = ["R-squared", "adj. R-squared", "CV R-squared", "CV RMSE"]
        columns = dict(zip(names, np.swapaxes(rows, 0, 1), strict=True))
        return self._table(pd.Index(["first-order", "second-order"], name="polynomial"), columns)

    @property
    def cross_validation(self) -> pd.DataFrame:
        """Each design point's mean, and its prediction by the second-order fit to the others.

        The prediction is NaN at a point without which the polynomial cannot be fitted.
        """
        y, errors = self._design.y.mean(axis=0), self._residuals[1][2]
        columns = {"simulated": y, "predicted": y - errors, "error": errors}
        return self._table(pd.RangeIndex(1, len(y) + 1, name="point"), columns)

    @cached_property
    def _residuals(self) -> list[tuple[list[Term], np.ndarray, np.ndarray]]:
        """For each order: the terms, the residuals e, and the leave-one-out errors e / (1 - h)."""
        y, fits = self._design.y.mean(axis=0), []
        for terms in (self._terms(1), self._terms(2)):
            fit = LeastSquares(model_matrix(self._design.points, terms), np.nan_to_num(y))
            residuals = zero_within(fit.residuals, self._rounding)
            fits.append((terms, residuals, fit.left_out_errors * (residuals != 0)))
        return fits

    # Regressions

    @cached_property
    def ols(self) -> Any:
        """The statsmodels fit of the second-order polynomial to the design's means.

        Its coefficients are coded, so a first-order one is half of an effect. For random output
        its standard errors come from the replications, which allows for common random numbers,
        and from any lack of fit. For deterministic output they come from the lack of fit alone.
        """
        return self._regress(2, self._design)

    @cached_property
    def ols_first_order(self) -> Any:
        """Like `ols`, for the first-order polynomial."""
        return self._regress(1, self._design)

    @cached_property
    def refit(self) -> Any:
        """Like `ols`, fitted to all the runs: each point's mean is weighted by its replications."""
        return self._regress(2, self._design, self._new)

    def _regress(self, order: Literal[1, 2], *samples: ReplicatedPoints) -> Any:
        terms = self._terms(order)
        matrix = model_matrix(np.vstack([sample.points for sample in samples]), terms)
        exog = pd.DataFrame(matrix, columns=term_labels(self._names, terms))
        blocks = [sample.y for sample in samples]
        if getattr(self._model, "validation_replications", None) is None:
            blocks = [np.concatenate(blocks, axis=1)]  # The samples share their seeds.
        return self._regress_means(exog, *blocks)

    def plot_predictions(self, response: str | None = None, ax: Axes | None = None) -> Axes:
        """Plot predicted against simulated output; see `graphics.plot_predictions`."""
        self._require_runs("plot")
        response = self._one_response(response)
        new = self._rows_for(response, self.summary_frame())
        return draw_predictions(new, self._rows_for(response, self.cross_validation), response, ax)

    # The summary

    def _facts(self) -> list[tuple[str, Any]]:
        return [
            ("Tolerance", show_by_response(self._tolerance, self.responses)),
            ("Important factors", len(self._names)),
            ("Other factors", len(self._model._others)),
            ("Design points", len(self._design.points)),
            ("New points", len(self._new.points)),
        ]

    def _blocks(self, alpha: float) -> list[Table | str]:
        test = self._errors
        # A rejected point comes first, then the one nearest to rejection.
        worst = np.lexsort((test.size, np.nan_to_num(test.t).clip(0), test.rejected), axis=0)[-1]
        rows = worst + len(test.t) * np.arange(len(worst))
        blocks: list[Table | str] = [
            Table(self.summary_frame().iloc[rows], "The worst prediction of a new point")
        ]
        if self._names:
            fits = self.goodness_of_fit
            shares = fits.columns[:3]
            fits[shares] = fits[shares].map("{:z.4f}".format, na_action="ignore")
            effects = self.effects
            wrong = effects["rejected"].copy()
            effects["rejected"] = wrong.astype(object).where(effects["sign"].notna(), None)
            blocks += [Table(fits), self._effects_table(effects, wrong), *self._intervals(alpha)]
        return [*blocks, self._on_predictions(), self._on_signs(), *self._advice()]

    def _on_predictions(self) -> str:
        rejected, count = self._errors.rejected, plural(len(self._new.points), "new point")
        subject = "The response at the centre"
        if self._names:
            subject = f"A second-order polynomial in {plural(len(self._names), 'important factor')}"
        if not rejected.any():
            within = "within the tolerance"
            if not self._errors.estimate.exact.all():
                within += ", allowing for noise"
            return f"Metamodel: not rejected. {subject} predicts {count} {within}."
        missed = f"{rejected.any(axis=1).sum()} of {count}{self._on(np.any(rejected, axis=0))}"
        return f"Metamodel: rejected. {subject} misses {missed} by more than the tolerance."

    def _on_signs(self) -> str:
        if not self._signs.any():
            return "Signs: not tested, since no important factor has a known sign."
        wrong = self._wrong_way.rejected.any(axis=1)
        words = f"Signs: {verdict(wrong.any())}. "
        if wrong.any():
            names = name_some(np.array(self._names, dtype=object)[wrong], 3)
            return words + f"The effect of {names} goes against its sign."
        return words + "No important factor goes against its known sign."

    def _advice(self) -> list[str]:
        blind = (
            "Not seen: the signs of the other factors, and whatever happens only near a corner or "
            "between the new points."
        )
        outcomes = self.rejections
        steps = []
        if outcomes.get("signs"):
            steps.append("Correct the signs and screen again, or use AdaptiveScreening.")
        if outcomes["metamodel"]:
            steps.append(self._diagnosis())
        elif self._too_noisy():
            steps.append(
                "Raise replications: the noise could hide an error of twice the tolerance."
            )
        elif not steps:
            use = "Use .refit, the coded polynomial fitted to all these runs, or a SecondaryModel."
            steps.append(use if self._names else "No factor needs further study.")
        return [*self._undecided_note(), blind, f"Next: {' '.join(steps)}"]

    def _too_noisy(self) -> bool:
        half_width = np.nan_to_num(self._errors.critical * self._errors.estimate.error)
        return bool((np.median(half_width, axis=0) > self._tolerance).any())

    def _diagnosis(self) -> str:
        """Say whether the polynomial's form or the other factors are the likelier cause."""
        errors = self._errors.estimate
        at = int(np.argmax(self._errors.rejected.sum(axis=0)))
        spare = len(self._design.points) - len(self._terms(2))
        new = np.sqrt(_squares_beyond_noise(errors)[at] / len(errors.mean))
        misfit = np.sqrt(_squares_beyond_noise(self._misfit)[at] / max(spare, 1))
        if curved := self._model._nonlinear:
            return (
                f"The screening found curvature or interactions in {name_some(curved, 3)}, which "
                "a quadratic may not follow. So the list of factors can still be right: judge it "
                "by the screening's fixing_error. A SecondaryModel can fit a higher degree."
            )
        if not len(self._model._others) or misfit > new / 2:
            return (
                "The polynomial fits badly even where no other factor moves. Narrow the bounds, "
                "use a log scale or transform the response, and screen again."
            )
        on = self._on(np.arange(len(self.responses)) == at)
        held = int(self.factors.space.two_level[self._model._others].sum())
        if held and abs(errors.mean[:, at].mean()) > errors.mean[:, at].std():
            return (
                f"The errors{on} lean one way, as they do when small effects add up among the "
                f"other factors with two levels ({held:,}), which the design holds at high. Add "
                "the likeliest to important=, screen with a lower threshold, or raise tolerance."
            )
        # A factor with effect e, uniform over its range, adds e^2 / 12 to the mean squared error.
        size = show(float(f"{np.sqrt(12) * new:.2g}"))
        other_method = "" if self._model._after_total_effects else " or with AdaptiveScreening"
        return (
            f"Errors this large{on} would come from one missed effect of about {size}, from a "
            "shape that is not quadratic, or from many small effects that were rightly dropped. "
            f"If they matter, screen again with a lower threshold{other_method}; if not, raise "
            "tolerance."
        )


def _squares_beyond_noise(errors: Estimate) -> np.ndarray:
    """For each response, the sum of the squared errors less what noise adds to it."""
    return (errors.mean**2 - np.nan_to_num(errors.error) ** 2).sum(axis=0).clip(0)
