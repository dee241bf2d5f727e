"""What the surrogate of a screening says of the factors, at no new run."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sbstats.arguments import NAMES, check
from sbstats.base import settings
from sbstats.base.by_response import labelled, number_or_series
from sbstats.base.findings import IMPORTANT, UNIMPORTANT
from sbstats.base.prediction import Prediction, as_frame, coded_points
from sbstats.base.predictive import PredictiveResults
from sbstats.base.screening import ScreeningResults
from sbstats.exceptions import AssumptionWarning, InputError
from sbstats.graphics.dependence import draw_interaction, draw_main_effects
from sbstats.runs.caller_warnings import warn_caller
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

_SLIGHT = 0.01  # Of a total variance. A curve with less looks straight in a plot.
_USUAL_PRECISION = 0.05
_POOR = 0.1  # Of the variance, beyond the noise, that the surrogate misses in left-out runs.
_LEVELS = (np.arange(200) + 0.5) / 200
_PAIRS_SHOWN = 5
_SHAPES = np.array(["", "curved", "interacts", "curved, interacts"])


class SurrogateResults(PredictiveResults, ScreeningResults):
    """The part of `TotalEffectResults` that is computed from the surrogates on demand."""

    _totals: TotalEffects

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
            warn_caller(AssumptionWarning(self._accuracy(response)))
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
        poor = " That is poor, so indices and predictions are rough. precision= makes more runs."
        return words + poor * (advise and self._is_poor(response))

    @property
    def rsquared_loo(self) -> float | pd.Series:
        """The share of the variance that the surrogate explains in runs that are left out of it."""
        shares = [1 - unseen_error(self._surrogate(name)) for name in self.responses]
        return number_or_series(pd.Series(shares, self.responses))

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

    def _part(self, kind: str, alpha: float = 0.05) -> np.ndarray:
        """The median and the two ends of a part of each total index, by unit and response."""
        for name in self.responses:
            self._surrogate(name, warn=True)
        totals = np.array([*map(self._totals.index, levels := [0.5, alpha / 2, 1 - alpha / 2])])
        found = np.where(totals == 0, 0.0, np.nan)
        for at, parts in self._decompositions.items():
            shares, of_unit = getattr(parts, kind), parts.basis.input_of
            found[..., at] = totals[..., at] * np.quantile(shares[1:], levels, axis=0)[:, of_unit]
            for one in parts.inputs:
                found[:, of_unit == one, at] = self._times_total(at, one, shares[:, one], levels)
        if kind == "alone":  # A constrained factor never moves on its own.
            return np.where(self.factors.space.tied[:, None], np.nan, np.minimum(found, totals))
        return np.where(self.factors.space.correlated[:, None], found, totals)

    def _times_total(
        self, at: int, one: int, shares: np.ndarray, levels: list[float]
    ) -> np.ndarray:
        """A column with the median and the ends of the product of `shares` and a total index.

        Every draw adds its doubt to a variance, and so none is 0. The ends therefore also cover
        the draws when they are centred on the fitted share, which comes first.
        """
        total = self._totals.index_of(self._decompositions[at].basis.leaders[one], at, _LEVELS)
        both = shares[1:], (shares[1:] + shares[0] - shares[1:].mean()).clip(0, 1)
        ends = np.array([np.quantile(np.outer(total, each), levels) for each in both])
        return np.array([[ends[0, 0]], [ends[:, 1].min()], [ends[:, 2].max()]])

    def _by_factor(self, values: np.ndarray, name: str) -> pd.Series | pd.DataFrame:
        """Label a figure of each unit that the values of an array share."""
        values, names = self._per_factor(values, 0)[self._listed], pd.Index(self.factors.names)
        return labelled(values, names, self.responses, name)

    @property
    def first_order_indices(self) -> pd.Series | pd.DataFrame:
        """Every factor's first-order Sobol' index: the share of the variance that it causes alone.

        It is NaN for a factor that a constraint ties to others, and for an event.
        """
        return self._by_factor(self._part("alone")[0], "first-order index")

    @property
    def unique_indices(self) -> pd.Series | pd.DataFrame:
        """The total index when each factor is drawn again given the others: what it adds to them.

        It differs from `total_indices` only for correlated factors. It cannot clear a factor: two
        near copies both have a unique index near 0.
        """
        return self._by_factor(self._part("unique")[0], "unique index")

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
                ends = self._times_total(at, pair[1], shares, levels)[:, 0]
                rows += [(self.responses[at], *names, *ends, shown)] * (not space.tied[units].any())
        keys = ["response", "factor", "with"]
        types = {"second order": float, "lower": float, "upper": float, "shown": bool}
        frame = pd.DataFrame(rows, columns=[*keys, *types]).astype(types).set_index(keys)
        frame = frame.sort_values("second order", ascending=False, kind="stable")
        return frame if len(self.responses) > 1 else frame.droplevel(0)

    def _index_columns(self, alpha: float) -> tuple[list[str], dict[str, np.ndarray]]:
        kinds: dict[str, Any] = {"first order": self._part("alone", alpha)}
        kinds["total"] = map(self._totals.index, (0.5, alpha / 2, 1 - alpha / 2))
        if self.factors.space.partners:
            kinds["unique"] = self._part("unique", alpha)
        return self.factors.names, {
            kind + end: self._per_factor(values, 0)[self._listed]
            for kind, each in kinds.items()
            for end, values in zip(("", " lower", " upper"), each, strict=True)
        }

    def _count_plotted(self, response: str) -> int:
        return min(max(len(self.important_for[response]), 1), MOST_MEASURED)

    def runs_for_precision(self, precision: float) -> int:
        """About how many more runs `screen` would make with this `precision`.

        To make them, call it again with `precision`, and the same ``log`` or ``runs=res.runs``.
        """
        precision = settings.probability("precision", precision)
        if np.isnan(self._totals.index(0.5)).all():
            self._surrogate(self.responses[0])
        # A surrogate's error falls a little faster than the runs grow, and noise as their root.
        growth = (self._half_width() / precision) ** (2 if self._record.stochastic else 0.75) - 1
        return round(self.nobs * max(growth, 0.2)) if growth > 0 else 0  # A round adds a fifth.

    def _half_width(self) -> float:
        """That of the widest 95% interval of an important factor's total index."""
        widths = (self._totals.index(0.975) - self._totals.index(0.025)) / 2
        return float(np.nanmax(widths[self._findings.status == IMPORTANT], initial=0))

    # Words

    def _nonlinear(self) -> np.ndarray:
        """The share of each total variance that is not a straight line."""
        return (self._totals.nonlinear / np.maximum(self._totals.quantile(0.5), 1e-300)) ** 2

    def _shapes(self) -> np.ndarray:
        """A word or two on how each unit acts on each response."""
        nonlinear, least = self._nonlinear(), NONLINEAR_SHARE**2
        shapes = np.where(nonlinear > least, "nonlinear", "linear").astype(object)
        if (nonlinear[self._findings.status == IMPORTANT] > _SLIGHT).any():
            for at, parts in self._decompositions.items():
                curved, paired = parts.alone - parts.linear, 1 - parts.alone
                kind = is_shown(curved, least) + 2 * is_shown(paired, least)
                words = np.select(
                    [
                        kind > 0,
                        np.median(curved + paired, axis=0) > least,
                        is_shown(curved, _SLIGHT),
                    ],
                    [_SHAPES[kind], "unclear", "slightly curved"],
                    "linear",
                )
                known = np.isin(parts.basis.input_of, parts.inputs)
                shapes[known, at] = words[parts.basis.input_of[known]]
        space = self.factors.space
        shapes[space.unordered & (space.n_values > 2)] = "levels"
        shapes[np.isnan(nonlinear)] = None
        return shapes

    def _how_they_act(self) -> list[str]:
        """Paragraphs on who interacts, and on how far the figures can be trusted."""
        fits, important = self._totals.surrogates or {}, self._findings.status == IMPORTANT
        notes = [self._accuracy(name) for name in fits if self._is_poor(name)][:3]
        asked = getattr(self._model, "precision", None)
        precision = asked or _USUAL_PRECISION
        if fits and (asked or self.converged) and (width := self._half_width()) > 1.2 * precision:
            notes.append(
                f"The shares have intervals of up to {100 * width:.0f} percentage points to each "
                f"side. It takes about {self.runs_for_precision(precision):,} more runs to reach "
                f"precision={precision:g}."
            )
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
        names = (
            self.important_for[response] if factors is None else check("factors", factors, NAMES)
        )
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
