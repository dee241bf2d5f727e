"""The decision on each factor for one response of a random design, and what speaks against it."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from sbstats.base import IMPORTANT, UNDECIDED, UNIMPORTANT, Findings
from sbstats.designs.supersaturated import random_design_runs
from sbstats.exceptions import name_some
from sbstats.screening.random.curvature import Shape, shapes_in
from sbstats.screening.random.effects import column_effects
from sbstats.screening.random.known_size import select_known, tries_every_subset
from sbstats.screening.random.selection import select
from sbstats.stats.replications import t_quantile
from sbstats.text import plural, show

if TYPE_CHECKING:
    from sbstats.screening.random.model import RandomScreening
    from sbstats.screening.random.results import RegressionSample

_LARGE_SHARE = 0.05
"""Curves and pairs of the important factors change no decision. Below this share of the variance,
they hardly change the ranking either, and get a note in place of a warning."""

_SAFE_MULTIPLE = 2
"""With this many times Fedorov's runs, a second subset that fits as well is all but impossible."""

_SHAPES_NAMED = 3

_ROUNDING_OF_ZERO = 1e-13
"""What a calculation with numbers of an everyday size can return in place of zero."""


class ResponseAnalysis:
    """The regression of one response. `decide` fills in its column of the findings.

    `at` is that column, `on` the words that name the response in a message if there are several,
    and `random` whether the output is random.
    """

    def __init__(
        self,
        model: RandomScreening,
        sample: RegressionSample,
        found: Findings,
        at: int,
        on: str,
        random: bool,
    ) -> None:
        self.model, self.sample, self.found = model, sample, found
        self.at, self.on, self.random = at, on, random
        self.space, self.units, self.y = model.factors.space, model._candidates, sample.y[:, at]
        self.threshold = None if found.thresholds is None else float(found.thresholds[at])
        x = sample.points[:, self.units]
        if model.n_important is None:
            self.selection = select(x, self.y, method=model.method, **self._options())
        else:
            self.selection = select_known(
                x, self.y, model.n_important, method=model.method, **self._options()
            )
        self.chosen = self.units[self.selection.columns]
        self.fit = column_effects(
            x, self.y, self.selection.columns, self.threshold, random=random, groups=sample.groups
        )
        self.exact = not self.fit.residuals.any()

    def _options(self) -> dict[str, Any]:
        model = self.model
        options = {"alpha": model.alpha, "max_size": model.max_size}
        seed = np.random.default_rng([model.seed, 1])
        return {**options, "permutations": model.permutations, "seed": seed}

    def decide(self) -> None:
        """Record the estimates, decide on each factor, and take back what the runs put in doubt."""
        found, at, fit, columns = self.found, self.at, self.fit, self.selection.columns
        half_widths = t_quantile(1 - self.model.alpha / 2, np.maximum(fit.df, 1)) * fit.errors
        limits = np.abs(fit.effects) + half_widths
        found.limits[self.units, at] = np.where(np.isnan(limits), np.inf, limits)
        found.effects[self.chosen, at] = fit.effects[columns]
        if fit.covariance.variance:
            found.standard_errors[self.chosen, at] = fit.errors[columns]
        found.df[self.chosen, at] = fit.df[columns]
        small = np.finfo(float).max if self.threshold is None else self.threshold
        found.status[:, at] = np.where(found.limits[:, at] <= small, UNIMPORTANT, UNDECIDED)
        large = np.abs(fit.effects[columns]) > (self.threshold or 0)
        found.status[self.chosen[large], at] = IMPORTANT

        self._check_seeds(self.chosen[large & (half_widths >= np.abs(fit.effects))[columns]])
        self._check_ties()
        self._check_misfit()
        self._check_search()
        self._check_known_size(explained=self._check_nuisance())
        self._check_shapes()

    def _reopen(self, units: Any) -> None:
        """Leave those of the units undecided that are not important, with no upper limit."""
        units = np.asarray(units, dtype=int)
        units = units[self.found.status[units, self.at] != IMPORTANT]
        self.found.status[units, self.at], self.found.limits[units, self.at] = UNDECIDED, np.inf

    def _check_seeds(self, unsure: np.ndarray) -> None:
        """The permutations take the runs to be independent, which those with one seed are not."""
        if self.sample.groups is None:
            return
        self.found.status[unsure, self.at] = UNDECIDED
        if np.isnan(self.fit.covariance.root).any():
            self.found.warnings.append(
                f"So many runs share one seed that the noise{self.on} cannot be measured. There "
                "are no standard errors, and no factor is cleared. Repeat the runs with other "
                "seeds, or pass stochastic=False to study the output for this seed alone."
            )
        elif self.fit.covariance.method not in self.found.notes:
            self.found.notes.append(str(self.fit.covariance.method))

    def _check_ties(self) -> None:
        """Without a threshold, a rare event that selects nothing must not clear everything."""
        if self.random and self.threshold is None and not np.ptp(self.y):
            self._reopen(self.units)
        elif self.sample.groups is None and self.fit.covariance.method and np.ptp(self.y):
            self.found.notes.append(
                f"The output{self.on} moves in steps, so runs can agree by luck. The standard "
                "errors and limits allow for steps that no run showed."
            )

    def _check_misfit(self) -> None:
        """Output that is not random should be fitted exactly."""
        if 0 < np.abs(self.y).max() < _ROUNDING_OF_ZERO:
            self.found.notes.append(
                f"Caution: every output{self.on} is below {_ROUNDING_OF_ZERO:g} in size. Unless "
                "its units are that small, it is zero at all these runs, and the effects are "
                "rounding error. Use screen(), which also looks between the bounds."
            )
        if self.exact or self.random or len(self.model._noise):
            return
        if not len(self.chosen):
            self._reopen(self.units)
            self.found.notes.append(
                f"No factor stands out{self.on}, yet the response varies and was not taken to be "
                "random. Too many factors may matter for this few runs: raise n_runs, or use "
                "screen(). If the variation is noise, pass stochastic=True."
            )
        elif len(self.y) <= len(self.units):
            self.found.notes.append(
                f"Caution: the output is not random, yet the fit{self.on} is not exact. If many "
                "more factors matter, a wrong set can fit this few runs well. Confirm the answer "
                "with FactorialValidation, or raise n_runs."
            )

    def _check_search(self) -> None:
        varies = np.ptp(self.sample.points[:, self.units], axis=0) > 0
        if aliased := self.space.members(self.units[np.isnan(self.fit.effects) & varies]):
            self.found.warnings.append(
                f"These runs cannot tell {name_some(aliased, 3)} from the factors selected"
                f"{self.on}, whose effects may belong to them. Add runs."
            )
        if self.selection.full:
            count = len(self.chosen)
            self.found.warnings.append(
                f"The search{self.on} stopped at its limit of {plural(count, 'factor')}, so more "
                f"may matter. Raise {'max_size' if self.model.max_size == count else 'n_runs'}."
            )

    def _check_nuisance(self) -> bool:
        """Say whether some nuisance factors account for much of the noise."""
        noise = self.model._noise
        if self.exact or not len(noise):
            return False
        wider = select(self.sample.points, self.y, **self._options()).columns
        if noisy := [self.space.name(unit) for unit in wider if unit in noise]:
            self.found.notes.append(
                f"Much of the noise{self.on} comes from the nuisance factors "
                f"{name_some(noisy, 3)}. To measure them at no cost, analyse results.runs with "
                "nuisance_as='candidates'."
            )
        return bool(noisy)

    def _check_known_size(self, explained: bool) -> None:
        """Compare what was selected with the number that was given as known."""
        size, found, selection = self.model.n_important, self.found, self.selection
        if size is None:
            return
        surplus = self.units[list(selection.surplus)]
        if len(surplus := surplus[found.status[surplus, self.at] == IMPORTANT]):
            found.status[surplus, self.at] = UNDECIDED
            found.warnings.append(
                f"n_important is {size}, but {name_some(self.space.members(surplus), 3)} also "
                f"stood out{self.on}, and stayed undecided. If the number is not certain, raise "
                "it or give n_runs in its place."
            )
        m, count = len(self.units), len(self.chosen)
        if count >= size or self.exact:
            few_runs = len(self.y) < _SAFE_MULTIPLE * random_design_runs(m, count or 1)
            if few_runs and not tries_every_subset(m, count):
                found.warnings.append(
                    f"There are too many subsets of {count} factors to try them all, and another "
                    f"may fit these few runs as well{self.on}. Confirm the answer with "
                    "FactorialValidation, or give a larger n_runs in place of n_important."
                )
            return
        if explained:
            return
        # The missing factors are among the others, and only a threshold can clear any of those.
        others = np.setdiff1d(self.units, self.chosen)
        if self.threshold is None:
            found.status[others, self.at] = UNDECIDED
        if (found.status[others, self.at] == UNDECIDED).any():
            rivals = [self.space.name(unit) for unit in self.units[list(selection.rivals)]]
            words = f"n_important is {size}, but the runs single out {count}{self.on}."
            if rivals:
                words += f" The best guesses for the rest are {name_some(rivals, 3)}."
            if not tries_every_subset(m, size):
                words += " There were too many subsets to try them all."
            found.warnings.append(
                f"{words} The design is sized for a linear model without noise. Give a larger "
                "n_runs in place of n_important, or use screen()."
            )

    def _check_shapes(self) -> None:
        """A straight line misses a U-shaped effect, and a pair with no main effects."""
        shapes = shapes_in(self.fit.residuals, self.sample.points, self.units)
        if not shapes:
            return
        status = self.found.status[:, self.at]
        missed = [
            unit
            for unit in sorted({unit for shape in shapes for unit in shape.units})
            if status[unit] != IMPORTANT and self._may_matter(unit, shapes)
        ]
        self._reopen(missed)
        share = min(sum(shape.variance for shape in shapes) / self.y.var(), 1)
        largest = shapes[0].variance
        named = [shape for shape in shapes if set(shape.units) & set(missed)]
        named += [s for s in shapes if s not in named and s.variance >= _LARGE_SHARE * largest]
        parts = [shape.describe(self.space) for shape in named[:_SHAPES_NAMED]]
        parts += [f"{len(named) - _SHAPES_NAMED} more"] * (len(named) > _SHAPES_NAMED)
        listed = ", and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))
        words = (
            f"The residuals{self.on} hold {listed}, with {show(round(100 * share, 1))}% of the "
            "variance. RandomScreening fits straight lines only."
        )
        if missed:
            words += f" Left undecided for that reason: {name_some(self.space.members(missed), 3)}."
        words += " Use screen(), which finds such effects, or name the terms in from_formula."
        (self.found.warnings if missed or share > _LARGE_SHARE else self.found.notes).append(words)

    def _may_matter(self, unit: int, shapes: list[Shape]) -> bool:
        """Whether a unit's straight line and its other shapes could pass the threshold together."""
        effects = [shape.effect for shape in shapes if unit in shape.units]
        return math.hypot(self.found.limits[unit, self.at], *effects) > (self.threshold or 0)
