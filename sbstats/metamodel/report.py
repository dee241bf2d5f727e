"""What the summary of a secondary model says."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sbstats.base import Report, Table
from sbstats.base.by_response import stacked
from sbstats.designs.optimal import d_efficiency
from sbstats.exceptions import name_some
from sbstats.metamodel import tables
from sbstats.metamodel.degree import GOOD_FIT, POOR_FIT, relative_error, unchecked_factors
from sbstats.metamodel.experiment import TrainingRuns
from sbstats.metamodel.surface import FittedSurface
from sbstats.surrogate.accuracy import unseen_error
from sbstats.text import plural, show, show_by_response

_LEAST_EXPLAINED = 0.5  # below this, what a noisy model leaves out could outweigh what it holds
_DESIGNS = {
    "d-optimal": "D-optimal",
    "a-optimal": "A-optimal",
    "minimax": "minimax",
    "ccd": "central composite",
}
_MORE = "More runs may help: raise max_runs or n_runs."
_LEVELS = (
    "The coefficient of a level is its departure from the mean of all levels. The last level has "
    "no row: its departure is minus the sum of the others."
)
_LOGARITHM = (
    "The model is of the log, and so are predict, optimum and the Sobol' indices. Calling the "
    "results like a simulator gives the response itself."
)


def head(model: Any, runs: TrainingRuns, responses: list[str]) -> Report:
    """The title and the facts that are known before the runs are made."""
    basis, design = runs.basis, _DESIGNS[model.design] + ", then space-filling" * runs.spread
    degree, members = (basis.degree or 2, set(basis.own.columns.owners)) if basis else (2, set())
    kind = "formula" if model.formula else f"degree {degree}" if degree > 2 else "quadratic"
    facts: list[tuple[str, Any]] = [
        ("Response", ", ".join(responses)),
        ("Model", kind),
        ("Design", "as given" if runs.as_given else design),
        ("No. factors", f"{len(members):,} of {len(model.factors):,}"),
        ("No. terms", len(basis.labels) if basis else None),
    ]
    return Report("Secondary Model Results", facts)


def unused(runs: TrainingRuns, waiting: bool) -> list[str]:
    """A paragraph on the recorded runs that could not be used, if there are any."""
    words = (
        f"Not reused: {plural(runs.n_invalid, 'run')} in which the factors outside the model were "
        "not held or drawn as they are here."
    )
    if waiting and not len(runs.drawn):
        words += " If your table draws those factors at random, others='random' fits it as it is."
    return [words] * bool(runs.n_invalid)


@dataclass(frozen=True)
class Account:
    """The words for a finished fit: from the settings of `model`, its runs and its surface."""

    model: Any
    runs: TrainingRuns
    surface: FittedSurface

    @property
    def _unchecked(self) -> list[str]:
        return unchecked_factors(self.surface.basis, self.surface.points)

    def _on_surrogates(self) -> str:
        if not (used := [*self.surface.surrogates]):
            return ""
        names = [self.surface.responses[at] for at in used]
        errors = np.sqrt(np.mean(self.surface.errors[1][:, used] ** 2, axis=0))
        return (
            f"For {name_some(names)}, the Sobol' indices, the left-out R-squared, predict and "
            "optimum come from a Gaussian process, which misses left-out runs by about "
            f"{show_by_response(errors, names)}. The other figures are the polynomial's."
        )

    def _more_runs(self) -> str:
        model = self.model
        if self.runs.as_given:
            return "A higher degree needs more runs, spread over the region."
        if model.design == "ccd":
            return "A higher degree needs more runs: use the default design, and fit(max_runs=300)."
        if model.n_runs is not None or self.runs.noisy:
            return (
                "A higher degree needs runs all over the region: give max_degree=12, and an "
                "n_runs of at least ten times the number of a quadratic's terms."
            )
        return "A higher degree needs more runs: let the model add them, as with fit(max_runs=300)."

    def _poor_fit(self, names: list[str]) -> str:
        runs, model = self.runs, self.model
        words = (
            f"The model fits {name_some(names)} poorly: its error is over {POOR_FIT:.0%} of the "
            "response's standard deviation, so its predictions and Sobol' indices are rough."
        )
        if runs.max_degree > 2 and (model.max_degree or not runs.noisy):
            words += f" No degree up to {runs.max_degree} fits these runs. {_MORE}"
        elif model.formula is None and model.max_degree != 2:
            words += f" {self._more_runs()}"
        words += " Otherwise narrow the bounds, or try scale='log', transform='log' or a formula."
        return words if runs.noisy else f"{words} If the output is random, pass stochastic=True."

    def _understated(self, names: list[str]) -> str:
        words = (
            f"The screening measured a much larger total index for {name_some(names)} than the "
            "model gives. The runs or the terms have probably missed an effect, so trust the "
            "screening's total_indices, and not the model's indices or predictions."
        )
        model = self.model
        if model.formula is not None or model.max_degree == 2:
            return f"{words} Allow more terms."
        if self.runs.spread:
            return f"{words} {_MORE}"
        return f"{words} {self._more_runs()}"

    def weak_indices(self) -> str:
        """Why the Sobol' indices of a noisy fit may not be the simulator's, if there is a sign.

        Without runs all over the region, nothing says whether what the model leaves is noise.
        """
        fit, runs = self.surface.fit, self.runs
        if not runs.noisy or self.surface.surrogates or (runs.spread and runs.max_degree > 2):
            return ""
        in_region = 1 - relative_error(self.surface.basis, fit) ** 2
        is_weak = np.fmin(in_region, fit.explained(fit.left_out_errors)) < _LEAST_EXPLAINED
        names = np.array(self.surface.responses)[is_weak & (fit.variance > 0)]
        if not len(names):
            return ""
        words = (
            f"The model explains under {_LEAST_EXPLAINED:.0%} of the variance of "
            f"{name_some(names.tolist())}. If the rest is not all noise, the simulator's Sobol' "
            "indices may be far outside the intervals of the model's."
        )
        can_rise = self.model.formula is None and (runs.max_degree == 2 or not runs.as_given)
        return f"{words} {self._more_runs()}" if can_rise else words

    def doubts(self) -> list[str]:
        """What speaks against a finished fit."""
        fit, runs, found = self.surface.fit, self.runs, []
        poor = (fit.lack_of_fit() if runs.noisy else fit.misfit()) > POOR_FIT
        for at, surrogate in self.surface.surrogates.items():
            poor[at] = unseen_error(surrogate) - surrogate.noise > POOR_FIT**2
        if poor.any():
            found.append(self._poor_fit(np.array(self.surface.responses)[poor].tolist()))
        elif len(self.surface.surrogates) == len(poor):
            pass  # The other doubts are about the polynomial.
        elif names := runs.understated():
            found.append(self._understated(names))
        elif runs.left_out is not None and (names := self._unchecked):
            found.append(
                f"The runs have too few values of {name_some(names)} to check a polynomial of this "
                "degree between them, so the model's error may be far larger than it seems. "
                + self._more_runs()
            )
        if fit.groups is not None and np.isnan(self.surface.covariances[0].root).any():
            found.append(
                "So many runs share a seed that their noise cannot be measured, and there are no "
                "standard errors or intervals. Give each run its own seed, or repeat the runs with "
                "other seeds."
            )
        return [*found, *self.runs.screening_warnings]

    def describe(self, content: Report, alpha: float, warned: bool) -> None:
        """Add the tables and the paragraphs to the `head` of a summary."""
        surface, facts = self.surface, content.facts
        facts += [
            ("Runs in the fit", len(surface.points)),
            ("Of these, reused", self.runs.n_reused),
        ]
        if ("Model", "quadratic") in facts:
            facts.append(("D-efficiency", round(d_efficiency(surface.fit.x), 3)))
        content.blocks.append(Table(tables.quality(surface, surface.responses)))
        if not np.isnan(surface.indices[1, 0]).all():
            content.blocks.append(self._indices(alpha))
        content.blocks.append(self._coefficients(alpha))
        notes = [self._on_surrogates(), self._found(warned)]
        notes += [_LEVELS] * bool(self.model.formula is None and surface.basis.levels)
        notes += [_LOGARITHM] * (self.model.transform is not None)
        content.blocks += filter(None, [*notes, self._assumed(), self.weak_indices()])

    def _indices(self, alpha: float) -> Table:
        """The Sobol' indices. A group is listed once."""
        own = self.surface.basis.own
        names = dict(zip(own.columns.names[own.leaders], own.names, strict=True))
        found = tables.indices(self.surface, self.surface.basis.members, self.surface.responses)
        total, kinds = found["total"], "Total"
        table = pd.DataFrame(total.values, total.labels, total.responses)
        if len(total.responses) == 1:
            columns, kinds = tables.index_columns(found, alpha, False), "First-order and total"
            table = stacked(columns, total.labels, total.responses).round(9)
            table = table.sort_values("total", ascending=False, kind="stable")
            table = table.rename(columns=lambda name: name.replace("first order ", "first "))
        table = table[table.index.isin(names)].rename(index=names).round(3)
        return Table(table, f"{kinds} Sobol' indices: shares of the model's variance")

    def _coefficients(self, alpha: float) -> Table:
        """The terms, those that move a response most first."""
        surface, fit = self.surface, self.surface.fit
        found = tables.coefficients(surface, surface.basis.labels, surface.responses)
        table = pd.DataFrame(found.values, found.labels, found.responses, copy=True)
        if len(found.responses) == 1:
            table = found.frame(alpha)
            table["P>|t|"] = table["P>|t|"].map("{:.3f}".format, na_action="ignore")
            table["t"] = table["t"].round(2)
        largest = np.abs(fit.coefficients) * np.abs(fit.x).max(axis=0)[:, None]
        table.iloc[:, : largest.shape[1]] = np.where(largest > fit.rounding, fit.coefficients, 0)
        ranges = np.ptp(fit.x, axis=0)
        sizes = np.abs(fit.coefficients) * ranges[:, None] / (np.ptp(fit.y, axis=0) + 1e-300)
        order = np.argsort(-np.where(ranges > 0, sizes.max(axis=1), np.inf).round(8), kind="stable")
        caption = "Coefficients of the factors coded -1 (low) to +1 (high), largest first"
        if self.model.formula is not None:
            caption = "Coefficients of the formula's terms in natural units, most influential first"
        return Table(table.iloc[order], caption)

    def _found(self, warned: bool) -> str:
        fit = self.surface.fit
        if not fit.df_resid:
            return (
                "There are as many terms as runs, so the error is unknown. Raise n_runs to see it."
            )
        if np.isnan(fit.variance).any():
            return (
                "Every run gave the same value of a response, so the size of its noise is unknown."
            )
        if not fit.variance.any():
            return "Found: the model reproduces every run exactly."
        errors = show_by_response(np.sqrt(fit.variance), self.surface.responses)
        fitted = "polynomial" if self.surface.surrogates else "model"
        words = f"Found: a run differs from the {fitted} by about {errors}."
        if self.runs.left_out is not None:
            words += " Terms of a higher degree were added, as they predict left-out runs better."
        if self.runs.noisy:
            return " ".join(
                [words, *{c.method: None for c in self.surface.covariances if c.method}]
            )
        share = relative_error(self.surface.basis, fit).max()
        words += (
            " The output was taken to be deterministic, so the error is misfit: the coefficients "
            "have no standard errors, and the intervals of predict are a guide."
        )
        if not (self._unchecked or warned or self.surface.surrogates):
            words += (
                f" The simulator's own Sobol' indices may differ by about {max(share, 0.001):.1g}."
            )
        model, runs = self.model, self.runs
        can_rise = model.formula is None and model.max_degree != 2 and runs.max_degree == 2
        if share > GOOD_FIT and can_rise and not warned:
            words += f" {self._more_runs()}"
        return words

    def _assumed(self) -> str:
        space, basis, drawn = self.surface.basis.space, self.surface.basis, self.runs.drawn
        held = np.setdiff1d(np.arange(space.size), [*basis.units, *drawn])
        parts = ["the terms hold throughout the bounds"]
        if self.runs.noisy:
            shared = self.runs.groups is not None
            which = "runs with different seeds are" if shared else "the noise is"
            parts.append(f"{which} independent and normal, with one variance")
        words = f"Assumed: {'; '.join(parts)}."
        if self.runs.left_out is None and (unchecked := self._unchecked):
            some = name_some(unchecked, 3)
            words += f" No run checks the terms between low, centre and high of {some}."
        if len(self.surface.failed):
            words += " The Sobol' indices include the model's guess at the places where runs fail."
        if basis.own.partners:
            words += " The indices allow for the factors' correlations, so they can exceed 1."
        if len(drawn):
            count = plural(len(space.members(drawn)), "nuisance factor")
            words += f" The model is of the average over {count}."
        if fixed := space.members(self.surface.fixed):
            words += f" Fixed as given: {name_some(fixed, 3)}."
        if len(central := np.setdiff1d(held, self.surface.fixed)):
            nominal = (basis.rest != space.centre) | ~np.isnan(space.given_nominal)
            nominal |= space.unordered & (space.n_values > 2)
            if names := space.members(central[nominal[central]]):
                values = space.decode(basis.rest).astype(object).iloc[0]
                listed = [f"{name}={show(values[name])}" for name in names[:3]]
                listed += ["..."] * (len(names) > len(listed))
                count = plural(len(names), "factor")
                words += f" Held at a nominal value: {count} ({', '.join(listed)})."
            if len(central := central[~nominal[central]]):
                words += f" Held at the centre: {plural(len(space.members(central)), 'factor')}"
                two = space.two_level[central].any()
                words += " (at high, if there are only two levels)." if two else "."
        screening = self.runs.screening
        if screening is not None and (
            open_ := [name for name in screening.undecided if name not in basis.members]
        ):
            words += f" Screening left {name_some(open_, 3)} undecided."
        return words
