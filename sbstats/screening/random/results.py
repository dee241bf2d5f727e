"""From the runs of a random design to the factors that matter."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sbstats.base import Findings, ScreeningResults, settings
from sbstats.base.by_response import one_or_each
from sbstats.base.regression import Regression
from sbstats.designs.polynomial import polynomial_terms, term_labels
from sbstats.designs.supersaturated import correlation_bound, largest_correlation
from sbstats.exceptions import InputError
from sbstats.graphics.metamodel import draw_steps
from sbstats.runs import RunRecord
from sbstats.screening.random import subsets
from sbstats.screening.random.analysis import ResponseAnalysis
from sbstats.screening.random.known_size import tries_every_subset
from sbstats.screening.random.selection import Selection
from sbstats.screening.random.subsets import EXACT
from sbstats.stats.covariance import Covariance, Groups, seed_groups
from sbstats.stats.least_squares import Array, LeastSquares
from sbstats.text import plural, show, show_by_response

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from sbstats.screening.random.model import RandomScreening

_TITLE = "Random Screening"


@dataclass(frozen=True)
class RegressionSample:
    """Coded points, their responses, and the number of a table's rows that were left out."""

    points: Array
    y: Array
    left_out: int
    groups: Groups | None = None
    """Which runs share a seed; see `seed_groups`."""

    @classmethod
    def of(
        cls, points: Array, y: Array, left_out: int, seeds: Array | None = None
    ) -> RegressionSample:
        """Sort the runs, so that the permutations do not depend on the order they came in."""
        order = np.lexsort(np.column_stack([points.round(4), y]).T[::-1])
        groups = None if seeds is None else seed_groups(seeds[order])
        return cls(points[order], y[order], left_out, groups)


class RandomScreeningResults(Regression, ScreeningResults):
    """The common screening results, with the regression behind them.

    `params` are the effects of the selected factors. Their `pvalues` come from permutation tests
    of the best candidate, and so allow for the selection. `bse` and `conf_int` are those of
    least squares, and do not.

    Attributes
    ----------
    max_correlation : float
        The largest absolute correlation between two columns of the design.

    See Also
    --------
    RandomScreening : The model that gives these results.
    ScreeningResults : What every screening gives.
    """

    model: RandomScreening
    _model: RandomScreening

    def __init__(
        self, model: RandomScreening, record: RunRecord, sample: RegressionSample | None
    ) -> None:
        self._model, self.responses, self._sample = model, list(record.responses), sample
        found = Findings.blank(_TITLE, record.space.size, len(record.responses))
        if model.threshold is not None:
            found.thresholds = settings.by_response("threshold", model.threshold, self.responses)
        self._selections: list[Selection] = []
        self._permutation_p = found.effects.copy()
        self.max_correlation = math.nan
        if sample is not None:
            self.max_correlation = largest_correlation(sample.points)
            self._describe(found, sample)
            for at, name in enumerate(self.responses):
                on = f" for {name!r}" if len(self.responses) > 1 else ""
                analysis = ResponseAnalysis(model, sample, found, at, on, record.stochastic)
                analysis.decide()
                self._selections.append(analysis.selection)
                self._permutation_p[analysis.chosen, at] = analysis.selection.pvalues
        super().__init__(model, record, found)

    def _describe(self, found: Findings, sample: RegressionSample) -> None:
        model = self._model
        n, m = len(sample.points), len(model._candidates)
        deepest, known = subsets.exhaustive_depth(m), model.n_important
        search = model.method
        if known is not None and tries_every_subset(m, known):
            search = "best-subset"
        found.facts += [("Search", search), ("Alpha", model.alpha)]
        found.facts.append(("Largest correlation", round(self.max_correlation, 3)))
        if count := len(model._nuisance.units):
            found.facts.append(("Nuisance factors", f"{count:,}, as {model.nuisance_as}"))
        few = f"at most {plural(known, 'factor')} can" if known else "few factors"
        words = (
            f"Assumed: {few} matter, and the effects add up. A factor that was not selected "
            "was not detected; upper_limits says how large it may be. P(perm) allows for the "
            "selection. Standard errors and limits do not, so they can be too small."
        )
        space, units = model.factors.space, model._candidates
        if (np.abs(sample.points[:, units[~space.two_level[units]]]) == 1).all(axis=0).any():
            words += (
                " Runs at low and high cannot show an effect that is the same at both, such as a "
                "U shape; screen() can."
            )
        if known:
            words += " As that number is known, a factor can be selected with P(perm) above alpha."
        if bound := correlation_bound(sample.points.shape[1], n):
            words += f" No design of this size has all correlations below {show(round(bound, 3))}."
        if model.method == "best-subset" and deepest < min(m, n // 2) and not known:
            words += f" Every subset was tried up to {deepest} factors at a time."
        found.notes.append(words)
        if model._n_failed_rows:
            found.notes.append(
                f"Left out: {plural(model._n_failed_rows, 'failed run')} of the table. The answer "
                "holds where the simulator works."
            )
        if sample.left_out:
            found.warnings.append(
                f"{plural(sample.left_out, 'row')} of the table lay outside the bounds, split a "
                "group, or exceeded max_runs, and went unused. Widen the bounds, or use "
                "RandomScreening.from_formula."
            )

    @cached_property
    def ols(self) -> Any:
        """The statsmodels fit on the selected factors, coded so that `params` are twice its own.

        With several responses it is a dict of fits; until there are runs it is None.
        """
        from sbstats.stats.ols import fit_ols

        if self._sample is None:
            return None
        fits, random, groups = [], self._record.stochastic, self._sample.groups
        for name, (units, fit) in zip(self.responses, self._regressions(), strict=True):
            names = [self.factors.space.name(unit) for unit in units]
            x = pd.DataFrame(fit.x, columns=term_labels(names, polynomial_terms(len(names), 1)))
            covariance = Covariance.of(fit, 0, random=random, groups=groups)
            fits.append(fit_ols(pd.Series(fit.y[:, 0], name=name), x, covariance))
        return one_or_each(fits, self.responses)

    def _regressions(self) -> Iterator[tuple[np.ndarray, LeastSquares]]:
        """For each response, the selected units and the regression on them."""
        assert self._sample is not None
        for y, selection in zip(self._sample.y.T, self._selections, strict=True):
            units = self._model._candidates[selection.columns]
            yield units, LeastSquares.with_intercept(self._sample.points[:, units], y)

    @property
    def steps(self) -> pd.DataFrame:
        """The best subset found of each size, with its residual variance.

        ``accepted`` marks the sizes that the permutation tests support. With several responses
        the index has the response as its first level.
        """
        rows = []
        for at, selection in enumerate(self._selections):
            assert self._sample is not None
            y = self._sample.y[:, at]
            for size, step in enumerate(selection.steps):
                share = step.unexplained * (step.unexplained > EXACT)
                units = self._model._candidates[step.columns]
                names = [self.factors.space.name(unit) for unit in units]
                variance = share * y.var() * len(y) / (len(y) - size - 1)
                accepted = size <= len(selection.columns)
                rows.append((self.responses[at], size, variance, accepted, names))
                if not share:
                    break
        columns = ["response", "step", "residual variance", "accepted", "factors"]
        frame = pd.DataFrame(rows, columns=columns).set_index(["response", "step"])
        return frame if len(self.responses) > 1 else frame.droplevel("response")

    def plot_steps(self, response: str | None = None, ax: Axes | None = None) -> Axes:
        """Plot the residual variance by step; see `graphics.plot_steps`."""
        if self.steps.empty:
            raise InputError("plot_steps needs the results of a finished RandomScreening.")
        response, model = self._one_response(response), self._model
        name = f"nuisance as {model.nuisance_as}" if len(model._nuisance.units) else model.method
        return draw_steps(self._rows_for(response, self.steps), name, response, ax)

    def _pvalues(self) -> np.ndarray:
        return self._permutation_p

    def _columns(self, alpha: float) -> dict[str, np.ndarray]:
        columns = super()._columns(alpha)
        kept = {name: values for name, values in columns.items() if name not in ("t", "P>|t|")}
        return kept | {"P(perm)": self._permutation_p}

    def _verdict(self) -> str:
        words = super()._verdict()
        if self._sample is not None and self.important:
            shares = [
                round(100 * float(1 - fit.residuals.var() / fit.y.var()), 1) if len(units) else 0.0
                for units, fit in self._regressions()
            ]
            shown = show_by_response(shares, self.responses)
            words += f" The percentage of the variance explained is {shown}."
        return words
