"""Total effects: what a method knows of them, and the results that report them."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from sbstats.base import settings
from sbstats.base.by_response import labelled, number_or_series
from sbstats.base.findings import IMPORTANT, Findings
from sbstats.base.report import Report
from sbstats.base.understanding import NONLINEAR_SHARE, SurrogateResults
from sbstats.exceptions import InputError
from sbstats.graphics.totals import draw_effect_curves, draw_shapes
from sbstats.text import show

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from sbstats.surrogate.model import Surrogate

SCORES = np.linspace(-3, 3, 13)
"""The normal scores at which the quantiles of a total effect are kept."""

_LEVELS_SHOWN = 5  # Factors, and levels of each: more would not fit in a few lines.
_PROBABILITY = "P(important)"


@dataclass
class TotalEffects:
    """Each array has a row per unit and a column per response, unless it says otherwise.

    Attributes
    ----------
    quantiles : ndarray
        The quantiles of each total effect, with a first axis for the `SCORES`.
    nonlinear : ndarray
        The part of it that is not a straight line. The squares of the two parts add up.
    probabilities : ndarray
        The probability that the unit matters.
    index_quantiles : ndarray
        The quantiles of each total Sobol' index, laid out like `quantiles`.
    spreads, fixing_error : ndarray
        For each response, its standard deviation without noise, and the root mean square change
        when the unimportant factors are fixed.
    curves : dict
        For each response that is a curve, each estimated unit's effect along it.
    levels : dict
        For each estimated unit with many levels, their effects, with a column per response.
    risk : float
        The probability of a clear mistake.
    runs_to_go : int
        An estimate of the runs that the study still needs.
    surrogates : dict or None
        The surrogate of each response that has enough runs.
    events : dict or None
        For each response with a limit, draws of the probability that it is passed. The totals of
        such a response are those of the event's indicator.
    """

    quantiles: np.ndarray
    nonlinear: np.ndarray
    probabilities: np.ndarray
    index_quantiles: np.ndarray
    spreads: np.ndarray
    fixing_error: np.ndarray
    curves: dict[str, dict[int, np.ndarray]] = field(default_factory=dict)
    levels: dict[int, np.ndarray] = field(default_factory=dict)
    risk: float = np.nan
    runs_to_go: int = 0
    surrogates: dict[str, Surrogate] | None = None
    events: dict[str, np.ndarray] | None = None

    @classmethod
    def blank(cls, units: int, responses: int) -> TotalEffects:
        """Total effects of which nothing is known."""
        quantiles, indices = np.full((2, len(SCORES), units, responses), np.nan)
        nonlinear, probabilities = np.full((2, units, responses), np.nan)
        spreads, fixing_error = np.full((2, responses), np.nan)
        return cls(quantiles, nonlinear, probabilities, indices, spreads, fixing_error)

    def quantile(self, level: float) -> np.ndarray:
        """A quantile of each total effect."""
        return _interpolated(self.quantiles, level)

    def index(self, level: float) -> np.ndarray:
        """A quantile of each total Sobol' index."""
        return _interpolated(self.index_quantiles, level)

    def index_of(self, unit: int, response: int, levels: np.ndarray) -> np.ndarray:
        """Many quantiles of one total Sobol' index."""
        return np.interp(special.ndtri(levels), SCORES, self.index_quantiles[:, unit, response])


def _interpolated(quantiles: np.ndarray, level: float) -> np.ndarray:
    """A quantile between those that are kept, on the scale of the normal scores."""
    place = (special.ndtri(level) - SCORES[0]) / (SCORES[1] - SCORES[0])
    below = int(np.clip(place, 0, len(SCORES) - 2))
    lower, upper = quantiles[below : below + 2]
    return np.maximum(lower + (place - below) * (upper - lower), 0)


@dataclass
class TotalFindings(Findings):
    """`Findings` whose decisions and limits are about total effects."""

    totals: TotalEffects = field(kw_only=True)


class TotalEffectResults(SurrogateResults):
    """`ScreeningResults` with the total effects that `screen` and `AdaptiveScreening` measure.

    For a factor that acts linearly, the *total effect* is the change from low to high. Otherwise it
    is the change that a straight line in the same factor would need to give the same total Sobol'
    index. For unordered levels it is the root mean square difference between two of them. The
    members of a ``report_as`` set share the set's total effect, and an array has one row. These
    statistics are NaN after a method that does not measure them.

    See Also
    --------
    ScreeningResults : The attributes that every screening has.
    """

    @cached_property
    def _totals(self) -> TotalEffects:  # type: ignore[override]
        blank = TotalEffects.blank(*self._findings.status.shape)
        return getattr(self._findings, "totals", blank)

    @property
    def _has_totals(self) -> bool:
        return isinstance(self._findings, TotalFindings)

    def _sizes(self) -> np.ndarray:
        return self._totals.quantile(0.5) if self._has_totals else super()._sizes()

    @property
    def total_effects(self) -> pd.Series | pd.DataFrame:
        """Every factor's total effect. Its interval is in `summary_frame`."""
        return self._by_factor(self._totals.quantile(0.5), "total effect")

    @property
    def total_indices(self) -> pd.Series | pd.DataFrame:
        """Every factor's total Sobol' index: the share of the variance in which it has a part."""
        return self._by_factor(self._totals.index(0.5), "total index")

    @property
    def probabilities(self) -> pd.Series | pd.DataFrame:
        """For every factor, the probability that its total effect exceeds the threshold.

        It is NaN before the first runs.
        """
        return self._by_factor(self._totals.probabilities, _PROBABILITY)

    @property
    def ranking(self) -> list[str]:
        """Every factor, by total effect, largest first and the important ones ahead.

        With several responses a factor's largest effect counts, relative to that response's
        threshold or, if there is none, to its largest effect.
        """
        sizes = self._comparable(self._per_factor(self._sizes(), -1))
        order = np.argsort(-sizes, kind="stable")
        return list(dict.fromkeys([*self.important, *self._named(order)]))

    @property
    def fixing_error(self) -> float | pd.Series:
        """The root mean square change in the response when all unimportant factors are fixed.

        They are fixed at their nominal values. Multiply it by 3.46 before you compare it with the
        threshold: that gives the total effect of one uniform, linear factor that would cause it.
        """
        errors = self._totals.fixing_error
        return number_or_series(pd.Series(errors, self.responses, name="fixing error"))

    @property
    def risk(self) -> float:
        """The probability that some decision is a clear mistake; NaN if the method cannot say.

        A clear mistake is to miss an effect above the ``band``, or to report one below it.
        """
        return self._totals.risk

    @property
    def event_probability(self) -> float | pd.Series:
        """The probability that the response passes its limit; NaN if it has none."""
        return number_or_series(self._event_quantiles([0.5])[0].rename("event probability"))

    def event_conf_int(self, alpha: float = 0.05) -> pd.Series | pd.DataFrame:
        """The interval of `event_probability`, with a row per response if there are several.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        See Also
        --------
        event_probability : The estimate.
        """
        alpha = settings.probability("alpha", alpha)
        ends = self._event_quantiles([alpha / 2, 1 - alpha / 2])
        return ends if len(ends) > 1 else ends.iloc[0]

    def _event_quantiles(self, levels: list[float]) -> pd.DataFrame:
        events = self._totals.events or {}
        rows = [np.quantile(events.get(name, np.nan), levels) for name in self.responses]
        return pd.DataFrame(rows, self.responses)

    @property
    def runs_to_go(self) -> int:
        """A rough estimate of the runs that the study still needs; 0 if it is finished."""
        return 0 if self.converged else max(self._totals.runs_to_go, len(self._record.wanted))

    @property
    def effect_curves(self) -> pd.DataFrame:
        """For a curve, each important factor's change from low to high at each entry.

        There is a row per entry and a column per factor. With several curves, the index has the
        response as well. It is empty if no response is a curve.
        """
        frames = {name: self._curves_of(name) for name in self._totals.curves}
        if len(frames) > 1:
            return pd.concat(frames, names=["response"])
        return next(iter(frames.values()), pd.DataFrame())

    def _curves_of(self, response: str) -> pd.DataFrame:
        curves, unit_of = self._totals.curves[response], self.factors.space.unit_of
        rows = self._order[self._status[self._order] == IMPORTANT]
        columns = {self._names[row]: curves[unit_of[row]] for row in rows if unit_of[row] in curves}
        return pd.DataFrame(columns, (self._record.curves or {})[response])

    @property
    def level_effects(self) -> pd.Series | pd.DataFrame:
        """For factors with three levels or more, each level's mean response less the overall mean.

        It is indexed by factor and level. For a curve it is a root mean square over the entries.
        """
        space, levels = self.factors.space, self._totals.levels
        index = pd.MultiIndex.from_tuples(
            [
                (space.name(unit), label)
                for unit in levels
                for label in space.columns.labels[space.leaders[unit]]
            ],
            names=["factor", "level"],
        )
        values = np.vstack([np.empty((0, len(self.responses))), *levels.values()])
        return labelled(values, index, self.responses, "effect")

    # Tables and summaries

    @property
    def _labels(self) -> pd.Index:
        return self.factors.space.columns.owners if self._has_totals else self._names

    def _columns(self, alpha: float) -> dict[str, np.ndarray]:
        columns = super()._columns(alpha)
        if not self._has_totals:
            return columns
        totals = self._totals
        ends = {f"[{alpha / 2:g}": alpha / 2, f"{1 - alpha / 2:g}]": 1 - alpha / 2}
        # The values of an array have a change from low to high each, and the array has none.
        in_array = (self._labels != self._names)[self.factors.space.leaders, None]
        columns = {
            name: np.where(in_array, np.nan, values)
            for name, values in columns.items()
            if name not in ("t", "P>|t|")
        }
        for name, short, statistic in [
            ("total effect", "total", totals.quantile),
            ("total index", "index", totals.index),
        ]:
            columns[name] = statistic(0.5)
            columns |= {f"{short} {end}": statistic(level) for end, level in ends.items()}
        columns["nonlinear part"] = np.minimum(totals.nonlinear, columns["total effect"])
        if self._findings.thresholds is not None:
            columns[_PROBABILITY] = totals.probabilities
        return columns

    def _important_table(self, alpha: float, **more: np.ndarray) -> pd.DataFrame:
        if not self._has_totals:
            return super()._important_table(alpha)
        table = super()._important_table(alpha, shape=self._shapes())
        lower, upper = f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"
        effects, by_level = table["effect"], table["shape"] == "levels"
        errors = table.get("std err", effects * np.nan)
        shown = {
            "total effect": table["total effect"],
            lower: table[f"total {lower}"],
            upper: table[f"total {upper}"],
            "share": table["total index"].map("{:.1%}".format, na_action="ignore"),
            "shape": table["shape"],
            "low to high": effects.mask(effects.abs() < errors / 1000, 0).mask(by_level),
            "std err": errors.mask(by_level),
        }
        return pd.DataFrame(shown).apply(_three_digits).dropna(axis=1, how="all")

    def _report(self, alpha: float = 0.05) -> Report:
        report = super()._report(alpha)
        report.blocks[2:2] = self._how_they_act()
        levels = pd.DataFrame(self.level_effects).iloc[:, 0]
        named = [name for name in self.important if name in levels.index]
        lines = [f"{name}: {_levels_in_words(levels[name])}" for name in named]
        if lines:
            lead = f"The mean {self.responses[0]} at each level, less the overall mean. "
            end = ". Such a factor's total effect is the typical difference between two levels."
            report.blocks.insert(2, lead + "; ".join(lines[:_LEVELS_SHOWN]) + end)
        space = self.factors.space
        single = (self._status == IMPORTANT) & (self._labels == self._names)
        if self._has_totals and (space.set_of[space.unit_of[single]] >= 0).any():
            report.blocks.insert(2, "The members of a report_as set show the set's total effect.")
        return report

    def _the_rest(self, important: int, total: int) -> str:
        if not self._has_totals:
            return super()._the_rest(important, total)
        errors, events = self._totals.fixing_error, self._totals.events or {}
        if not (self.unimportant and np.isfinite(errors).all()):
            return ""
        rest = f"the other {total - important:,}" if important else "them all"
        changes = [
            f"whether {name} passes its limit in {error**2:.2%} of cases"
            if name in events
            else f"{name} by {show(float(f'{error:.2g}'))}"
            for name, error in zip(self.responses[:3], errors, strict=False)
        ]
        words = f" Fixing {'the undecided and unimportant' if self.undecided else rest} changes "
        words += " and ".join(changes) + " (root mean square)" * (len(events) < len(errors)) + "."
        if len(errors) == 1 and errors[0] and not events:
            like = show(float(f"{12**0.5 * errors[0]:.2g}"))
            words += f" That is as much as one factor with a total effect of {like}."
        return words

    # Plots

    def plot_shapes(self, response: str | None = None, ax: Axes | None = None) -> Axes:
        """Plot each effect's nonlinear part against its size; see `graphics.plot_shapes`."""
        if not self._has_totals:
            raise InputError("This method does not measure the shapes of effects. Use screen().")
        response = self._one_response(response)
        frame = self._rows_for(response, self.summary_frame())
        return draw_shapes(frame, self._threshold_for(response), NONLINEAR_SHARE, response, ax)

    def plot_effect_curves(
        self, response: str | None = None, ax: Axes | None = None, *, top: int = 8
    ) -> Axes:
        """Plot the important factors' effects along a curve; see `graphics.plot_effect_curves`."""
        curves = self._totals.curves
        response = self._one_response(next(iter(curves), None) if response is None else response)
        if response not in curves:
            raise InputError(f"The response {response!r} is not a curve. Use plot_effects().")
        frame = self._curves_of(response).iloc[:, : settings.integer("top", top)]
        return draw_effect_curves(frame, response, ax)


def _levels_in_words(effects: pd.Series) -> str:
    largest = effects[effects.abs().rank(ascending=False, method="first") <= _LEVELS_SHOWN]
    words = ", ".join(f"{level} {effect:+.2g}" for level, effect in largest.items())
    return words + " and others" * (len(largest) < len(effects))


def _three_digits(column: pd.Series) -> pd.Series:
    return column.map(lambda v: float(f"{v:.3g}")) if column.dtype.kind == "f" else column
