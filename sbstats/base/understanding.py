"""What the surrogate of a screening says of the factors, at no new run."""

from __future__ import annotations

import warnings
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sbstats.base import settings
from sbstats.base.by_response import labelled, stacked
from sbstats.base.findings import IMPORTANT, UNIMPORTANT
from sbstats.base.prediction import Prediction, as_frame, coded_points
from sbstats.base.screening import ScreeningResults
from sbstats.exceptions import AssumptionWarning, InputError
from sbstats.graphics.dependence import draw_interaction, draw_main_effects
from sbstats.graphics.metamodel import draw_indices
from sbstats.surrogate.accuracy import predict, unseen_error
from sbstats.surrogate.dependence import dependence
from sbstats.surrogate.indices import MOST_MEASURED, Decomposition, is_shown
from sbstats.text import show

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from sbstats.base.totals import TotalEffects
    from sbstats.surrogate.model import Surrogate

NONLINEAR_SHARE = 0.3
"""A part of a total effect is named above this share of it, about a tenth of its variance."""

_POOR = 0.1  # Of the variance, beyond the noise, that the surrogate misses in left-out runs.
_LEVELS = (np.arange(200) + 0.5) / 200
_PAIRS_SHOWN = 5
_SHAPES = np.array(["unclear", "curved", "interacts", "curved, interacts"])


class SurrogateResults(ScreeningResults):
    """The part of `TotalEffectResults` that is computed from the surrogates on demand."""

    if TYPE_CHECKING:

        @cached_property
        def _totals(self) -> TotalEffects: ...

    def _surrogate(self, response: str, *, warn: bool = False) -> Surrogate:
        fit = (self._totals.surrogates or {}).get(response)
        if fit is None:
            raise InputError(
                f"These results hold no surrogate of {response!r}: they have too few runs, come "
                "from bifurcation alone, or were saved by release 0.2 or earlier. Pass their runs "
                "to AdaptiveScreening(results.runs, results.factors).fit(), with your threshold "
                "and transform, and make any runs that it asks for."
            )
        if warn and self._is_poor(response):
            warnings.warn(self._accuracy(response), AssumptionWarning, stacklevel=4)
        return fit

    @cached_property
    def _unseen(self) -> dict[str, float]:
        return {name: unseen_error(fit) for name, fit in (self._totals.surrogates or {}).items()}

    def _is_poor(self, response: str) -> bool:
        return self._unseen[response] - self._surrogate(response).noise > _POOR

    def _accuracy(self, response: str, *, advise: bool = True) -> str:
        fit, unseen = self._surrogate(response), self._unseen[response]
        error, noise = (show(float(f"{fit.spread * v**0.5:.2g}")) for v in (unseen, fit.noise))
        words = (
            f"The surrogate misses left-out runs of {self._plotted(response)} by {error} "
            f"({unseen**0.5:.0%} of its standard deviation"
            f"{f'; the noise is {noise}' * self._record.stochastic})."
        )
        poor = (
            " That is poor, so predictions and pairs are rough. Pass precision= to make more runs."
        )
        return words + poor * (advise and self._is_poor(response))

    @property
    def rsquared_loo(self) -> float | pd.Series:
        """The share of the variance that the surrogate explains in runs that are left out of it."""
        shares = [1 - unseen_error(self._surrogate(name)) for name in self.responses]
        return pd.Series(shares, self.responses) if len(shares) > 1 else shares[0]

    # Indices

    @cached_property
    def _decompositions(self) -> dict[int, Decomposition]:
        """By the number of each response that varies, and that is not judged by an event."""
        found, totals = {}, self._totals
        for at, name in enumerate(self.responses):
            fit = (totals.surrogates or {}).get(name)
            if fit and fit.processes and name not in (totals.events or ()):
                sizes = totals.index(0.5)[fit.basis.leaders, at]
                count = np.sum(self._findings.status[fit.basis.leaders, at] != UNIMPORTANT)
                count = np.clip(max(count, np.sum(sizes > 0.003)), 2, MOST_MEASURED)
                found[at] = Decomposition(fit, np.argsort(-sizes, kind="stable")[:count])
        return found

    def _part(self, kind: str, levels: list[float]) -> np.ndarray:
        """Quantiles of a part of each total index, by level, unit and response."""
        for name in self.responses:
            self._surrogate(name, warn=True)
        totals = np.array([self._totals.index(level) for level in levels])
        found = np.where(totals == 0, 0.0, np.nan)
        for at, parts in self._decompositions.items():
            shares, of_unit = getattr(parts, kind)[1:], parts.basis.input_of
            found[..., at] = totals[..., at] * np.quantile(shares, levels, axis=0)[:, of_unit]
            for one in parts.inputs:
                found[:, of_unit == one, at] = self._times_total(at, one, shares[:, one], levels)
        if kind == "alone":  # A constrained factor never moves on its own.
            return np.where(self.factors.space.tied[:, None], np.nan, np.minimum(found, totals))
        return np.where(self.factors.space.correlated[:, None], found, totals)

    def _times_total(self, at: int, one: int, shares: np.ndarray, levels: Any) -> np.ndarray:
        """A column of quantiles of the product of drawn shares and an input's total index."""
        total = self._totals.index_of(self._decompositions[at].basis.leaders[one], at, _LEVELS)
        return np.quantile(np.outer(total, shares), levels)[:, None]

    def _by_factor(self, values: np.ndarray, name: str) -> pd.Series | pd.DataFrame:
        """Label a figure of each unit that the values of an array share."""
        values, names = self._per_factor(values, 0)[self._listed], pd.Index(self.factors.names)
        return labelled(values, names, self.responses, name)

    @property
    def first_order_indices(self) -> pd.Series | pd.DataFrame:
        """Every factor's first-order Sobol' index: the share of the variance that it causes alone.

        It is NaN for a factor that a constraint ties to others, and for an event.
        """
        return self._by_factor(self._part("alone", [0.5])[0], "first-order index")

    @property
    def unique_indices(self) -> pd.Series | pd.DataFrame:
        """The total index when each factor is drawn again given the others: what it adds to them.

        It differs from `total_indices` only for correlated factors. It cannot clear a factor: two
        near copies both have a unique index near 0.
        """
        return self._by_factor(self._part("unique", [0.5])[0], "unique index")

    @property
    def interaction_indices(self) -> pd.Series | pd.DataFrame:
        """Second-order Sobol' indices by pair, largest first, of the 12 most interacting factors.

        See `interactions_frame` for their intervals, and for the pairs that the runs show.
        """
        column = self._pairs(0.05, warn=True)["second order"]
        if len(self.responses) == 1:
            return column.rename("interaction index")
        frame = column.unstack(0).reindex(columns=self.responses).rename_axis(columns=None)
        return frame.iloc[np.argsort(-frame.max(axis=1).to_numpy(), kind="stable")]

    def interactions_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """`interaction_indices` with 1 - `alpha` intervals, and whether the runs show each pair."""
        return self._pairs(settings.probability("alpha", alpha), warn=True)

    def _pairs(self, alpha: float, warn: bool = False) -> pd.DataFrame:
        space, rows, levels = self.factors.space, [], [0.5, alpha / 2, 1 - alpha / 2]
        for name in self.responses if warn else ():
            self._surrogate(name, warn=True)
        for at, parts in self._decompositions.items():
            for pair, shares in parts.pairs.items():
                units = np.sort(parts.basis.leaders[[*pair]])
                names = [
                    space.name(unit) if (one := space.set_of[unit]) < 0 else space.set_names[one]
                    for unit in units
                ]
                shown = (self._findings.status[units, at] == IMPORTANT).all()
                shown = bool(shown and is_shown(shares, NONLINEAR_SHARE**2))
                ends = self._times_total(at, pair[1], shares[1:], levels)[:, 0]
                rows += [(self.responses[at], *names, *ends, shown)] * (not space.tied[units].any())
        keys = ["response", "factor", "with"]
        types = {"second order": float, "lower": float, "upper": float, "shown": bool}
        frame = pd.DataFrame(rows, columns=[*keys, *types]).astype(types).set_index(keys)
        frame = frame.sort_values("second order", ascending=False, kind="stable")
        return frame if len(self.responses) > 1 else frame.droplevel(0)

    def indices_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The first-order and total Sobol' indices, and unique ones if factors are correlated.

        Parameters
        ----------
        alpha : float
            One minus the probability of the intervals.

        Returns
        -------
        DataFrame
            Indexed by factor, largest total first; by response and factor if there are several.

        See Also
        --------
        plot_indices : The same as a plot.
        interactions_frame : The indices of pairs.
        """
        levels = [0.5, settings.probability("alpha", alpha) / 2, 1 - alpha / 2]
        kinds: dict[str, Any] = {"first order": self._part("alone", levels)}
        kinds["total"] = [self._totals.index(level) for level in levels]
        if self.factors.space.partners:
            kinds["unique"] = self._part("unique", levels)
        columns = {
            kind + end: self._per_factor(values, 0)[self._listed]
            for kind, each in kinds.items()
            for end, values in zip(("", " lower", " upper"), each, strict=True)
        }
        order = np.argsort(-columns["total"], axis=0, kind="stable")
        rows = (order + len(order) * np.arange(len(self.responses))).ravel(order="F")
        return stacked(columns, pd.Index(self.factors.names, name="factor"), self.responses).iloc[
            rows
        ]

    def runs_for_precision(self, precision: float) -> int:
        """About how many more runs `screen` would make with this `precision`."""
        precision, totals = settings.probability("precision", precision), self._totals
        widths = (totals.index(0.975) - totals.index(0.025)) / 2
        if np.isnan(widths).all():
            self._surrogate(self.responses[0])
        widest = np.nanmax(widths[self._findings.status == IMPORTANT], initial=0)
        # A surrogate's error falls about as fast as the runs grow, and that of noise as their root.
        power = 2 if self._record.stochastic else 1
        return round(self.nobs * max((widest / precision) ** power - 1, 0))

    # Words

    def _nonlinear(self) -> np.ndarray:
        """The share of each total variance that is not a straight line."""
        return (self._totals.nonlinear / np.maximum(self._totals.quantile(0.5), 1e-300)) ** 2

    def _shapes(self) -> np.ndarray:
        """A word or two on how each unit acts on each response."""
        nonlinear, least = self._nonlinear(), NONLINEAR_SHARE**2
        shapes = np.where(nonlinear > least, "nonlinear", "linear").astype(object)
        if ((shapes == "nonlinear") & (self._findings.status == IMPORTANT)).any():
            for at, parts in self._decompositions.items():
                alone, linear = parts.alone, parts.linear
                kind = is_shown(alone - linear, least) + 2 * is_shown(1 - alone, least)
                words = np.where(
                    kind | (1 - np.median(linear, axis=0) > least), _SHAPES[kind], "linear"
                )
                known = np.isin(parts.basis.input_of, parts.inputs)
                shapes[known, at] = words[parts.basis.input_of[known]]
        space = self.factors.space
        shapes[space.unordered & (space.n_values > 2)] = "levels"
        return np.where(np.isnan(nonlinear), None, shapes)

    def _how_they_act(self) -> list[str]:
        """Paragraphs on who interacts, and on how far the surrogates can be trusted."""
        fits, important = self._totals.surrogates or {}, self._findings.status == IMPORTANT
        notes = [self._accuracy(name) for name in fits if self._is_poor(name)][:3]
        if not (self._nonlinear()[important] > NONLINEAR_SHARE**2).any():
            return notes
        pairs = self._pairs(0.05).query("shown")["second order"]
        listed = [
            f"{first} with {second} ({share:.1%}{''.join(f' of {name}' for name in response)})"
            for (*response, first, second), share in pairs.iloc[:_PAIRS_SHOWN].items()
        ]
        words = "The runs show no pair that interacts." * bool(self._decompositions)
        if listed:
            more = f", and {len(pairs) - len(listed)} more" * (len(pairs) > len(listed))
            words = (
                f"Pairs that interact, with their shares of the variance: {', '.join(listed)}"
                f"{more}. An interaction counts in the share of each factor in it, so the shares "
                "can add up to more than 100%."
            )
        return [*filter(None, [words]), *notes]

    # Predictions

    def predict(self, x: Any, *, interval: bool = False, alpha: float = 0.05) -> Any:
        """Predict the responses from the surrogate.

        Parameters
        ----------
        x : DataFrame, Series or dict
            The factors, by name and in natural units. An unimportant factor that is left out has
            its nominal value.
        interval : bool
            Add intervals for the mean response and for one run, as `Prediction.summary_frame`.
        alpha : float
            One minus their probability.

        Returns
        -------
        Series or DataFrame
            A row for each point, and a column for each of several responses or each entry of a
            curve. With ``transform="log"``, the values are logs.

        Warns
        -----
        ExtrapolationWarning
            If a point lies outside the bounds or the constraints.
        AssumptionWarning
            If the surrogate predicts left-out runs poorly.

        See Also
        --------
        get_prediction : The same with standard errors.
        rsquared_loo : How well the surrogate predicts.
        """
        alpha, prediction = settings.probability("alpha", alpha), self.get_prediction(x)
        wanted = settings.flag("interval", interval)
        return prediction.summary_frame(alpha) if wanted else prediction.predicted_mean

    def get_prediction(self, x: Any) -> Prediction:
        """Predict the responses with their standard errors, at points as for `predict`."""
        fits, frame = [self._surrogate(name, warn=True) for name in self.responses], as_frame(x)
        dropped = np.flatnonzero((self._findings.status == UNIMPORTANT).all(axis=1))
        points = coded_points(self.factors.space, frame, dropped)
        parts = np.concatenate([predict(fit, points) for fit in fits], axis=2)
        entries = [(self._record.curves or {}).get(name, [""]) for name in self.responses]
        columns: Any = self.responses
        if self._record.curves:
            pairs = [(name, e) for name, own in zip(columns, entries, strict=True) for e in own]
            columns = pd.MultiIndex.from_tuples(pairs) if len(entries) > 1 else entries[0]
        tables = [pd.DataFrame(part, frame.index, columns) for part in parts]
        mean, se_mean, se_obs = (t if t.shape[1] > 1 else t.iloc[:, 0] for t in tables)
        return Prediction(mean, se_mean, se_obs, np.full(parts.shape[2], np.inf))

    # Plots

    def _dependence(self, response: str, groups: list[list[str]]) -> tuple[list[Any], str, str]:
        """The curves against each group of one or two names, their label and their footnote."""
        space, fit = self.factors.space, self._surrogate(response)
        for name in (name for names in groups for name in names):
            if not isinstance(name, str) or not len(space.units(name)):
                raise InputError(f"{name!r} is not the name of a factor that varies. Give one.")
        label = self._plotted(response) + ", mean of the curve" * (len(fit.centre) > 1)
        return dependence(fit, groups), label, self._accuracy(response)

    def plot_main_effects(
        self, response: str | None = None, *, factors: Any = None, top: int = 12
    ) -> Figure:
        """Plot the response against each important factor; see `graphics.plot_main_effects`."""
        response = self._one_response(response)
        self._surrogate(response)
        names = self.important_for[response] if factors is None else factors
        names = ([names] if isinstance(names, str) else list(names))[: settings.integer("top", top)]
        if not names:
            raise InputError(f"No factor is important for {response!r}. Name some with factors=.")
        return draw_main_effects(*self._dependence(response, [[name] for name in names]))

    def plot_interaction(
        self, a: str, b: str, response: str | None = None, ax: Axes | None = None
    ) -> Axes:
        """Plot the response against `a` at some values of `b`; see `graphics.plot_interaction`."""
        [curves], label, footnote = self._dependence(self._one_response(response), [[a, b]])
        return draw_interaction(curves, label, footnote, ax)

    def plot_indices(self, response: str | None = None, ax: Axes | None = None) -> Axes:
        """Plot the first-order and total Sobol' indices; see `graphics.plot_indices`."""
        response = self._one_response(response)
        frame = self._rows_for(response, self.indices_frame())
        shown = frame.iloc[: np.clip(len(self.important_for[response]), 1, MOST_MEASURED)]
        return draw_indices(shown, self._plotted(response), ax)
