"""Total effects: what a method knows of them, and the results that report them."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from sbstats.base import settings
from sbstats.base.findings import IMPORTANT, Findings
from sbstats.base.report import Report
from sbstats.base.screening import ScreeningResults
from sbstats.exceptions import InputError, name_some
from sbstats.graphics.totals import draw_effect_curves, draw_shapes, draw_total_effects
from sbstats.text import plural, show

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from sbstats.surrogate.model import Surrogate

SCORES = np.linspace(-3, 3, 13)
"""The normal scores at which the quantiles of a total effect are kept."""

# An effect is called linear while its nonlinear part is below this share of it, which is under a
# tenth of its variance.
NONLINEAR_SHARE = 0.3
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


class TotalEffectResults(ScreeningResults):
    """`ScreeningResults` with the total effects that `screen` and `AdaptiveScreening` measure.

    For a factor that acts linearly, the *total effect* is the change from low to high. Any other
    factor gets the total effect of a linear one with the same total Sobol' index. The members of
    a ``report_as`` set share the set's total effect. These statistics are NaN after a method that
    does not measure them.

    See Also
    --------
    ScreeningResults : The attributes that every screening has.
    """

    @cached_property
    def _totals(self) -> TotalEffects:
        found = self._findings
        return (
            found.totals
            if isinstance(found, TotalFindings)
            else TotalEffects.blank(*found.status.shape)
        )

    @property
    def _has_totals(self) -> bool:
        return isinstance(self._findings, TotalFindings)

    def _sizes(self) -> np.ndarray:
        return self._totals.quantile(0.5) if self._has_totals else super()._sizes()

    @property
    def total_effects(self) -> pd.Series | pd.DataFrame:
        """Every factor's total effect. Its interval is in `summary_frame`."""
        return self._labelled(self._per_factor(self._totals.quantile(0.5), 0), "total effect")

    @property
    def total_indices(self) -> pd.Series | pd.DataFrame:
        """Every factor's total Sobol' index: the share of the variance in which it has a part."""
        return self._labelled(self._per_factor(self._totals.index(0.5), 0), "total index")

    @property
    def probabilities(self) -> pd.Series | pd.DataFrame:
        """For every factor, the probability that its total effect exceeds the threshold.

        It is NaN before the first runs.
        """
        return self._labelled(self._per_factor(self._totals.probabilities, 0), _PROBABILITY)

    @property
    def ranking(self) -> list[str]:
        """Every factor, by total effect, largest first and the important ones ahead.

        With several responses a factor's largest effect counts, relative to that response's
        threshold or, if there is none, to its largest effect.
        """
        sizes = self._comparable(self._per_factor(self._sizes(), -1))
        order = np.argsort(-sizes, kind="stable")
        return [*self.important, *self._names[order[self._status[order] != IMPORTANT]]]

    @property
    def fixing_error(self) -> float | pd.Series:
        """The root mean square change in the response when all unimportant factors are fixed.

        They are fixed at their nominal values. A total effect, like the threshold, is 3.46 times
        the root mean square change that fixing its factor would cause.
        """
        errors = pd.Series(self._totals.fixing_error, self.responses, name="fixing error")
        return errors if len(errors) > 1 else float(errors.iloc[0])

    @property
    def risk(self) -> float:
        """The probability that some decision is a clear mistake; NaN if the method cannot say.

        A clear mistake is to miss an effect above the ``band``, or to report one below it.
        """
        return self._totals.risk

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
        units = {name: unit_of[self._names.get_loc(name)] for name in self.important}
        columns = {name: curves[unit] for name, unit in units.items() if unit in curves}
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
        frame = pd.DataFrame(values, index, self.responses)
        return frame if len(self.responses) > 1 else frame.iloc[:, 0].rename("effect")

    # Tables and summaries

    def _columns(self, alpha: float) -> dict[str, np.ndarray]:
        columns = super()._columns(alpha)
        if not self._has_totals:
            return columns
        totals, ends = (
            self._totals,
            {f"[{alpha / 2:g}": alpha / 2, f"{1 - alpha / 2:g}]": 1 - alpha / 2},
        )
        columns = {name: values for name, values in columns.items() if name not in ("t", "P>|t|")}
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

    def _important_table(self, alpha: float) -> pd.DataFrame:
        table = super()._important_table(alpha)
        if not self._has_totals:
            return table
        lower, upper = f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"
        space = self.factors.space
        many = space.members(np.flatnonzero(space.unordered & (space.n_values > 2)))
        by_level = table.index.get_level_values("factor").isin(many)
        errors = table.get("std err", table["effect"] * np.nan)
        shown = {
            "total effect": table["total effect"],
            lower: table[f"total {lower}"],
            upper: table[f"total {upper}"],
            "share": table["total index"].map("{:.1%}".format, na_action="ignore"),
            "shape": _shapes(table).mask(by_level, "levels"),
            "low to high": _to_error(table["effect"], errors).mask(by_level),
            "std err": errors.mask(by_level),
        }
        return pd.DataFrame(shown).apply(_three_digits).dropna(axis=1, how="all")

    def _report(self, alpha: float = 0.05) -> Report:
        report = super()._report(alpha)
        levels = pd.DataFrame(self.level_effects).iloc[:, 0]
        lines = [
            f"{name}: {_levels_in_words(levels[name])}"
            for name in self.important
            if name in levels.index
        ]
        if lines:
            lead = f"The mean {self.responses[0]} at each level, less the overall mean. "
            report.blocks.insert(2, lead + "; ".join(lines[:_LEVELS_SHOWN]) + ".")
        space = self.factors.space
        if self._has_totals and (space.set_of >= 0)[space.unit_of[self._status == IMPORTANT]].any():
            report.blocks.insert(2, "The members of a report_as set show the set's total effect.")
        return report

    def _verdict(self) -> str:
        if not self._has_totals:
            return super()._verdict()
        total, important = len(self._names), len(self.important)
        words = f"Found: {important:,} of {plural(total, 'factor')} "
        words += "is important." if important == 1 else "are important."
        if undecided := self.undecided:
            words += f" Undecided: {name_some(undecided, 3)}."
        errors = self._totals.fixing_error
        if self.unimportant and np.isfinite(errors).all():
            rest = f"the other {total - important:,}" if important else "them all"
            rest = "the undecided and unimportant" if undecided else rest
            changes = [
                f"{name} by {show(float(f'{error:.2g}'))}"
                for name, error in zip(self.responses[:3], errors, strict=False)
            ]
            words += f" Fixing {rest} changes {' and '.join(changes)} (root mean square)."
        return words

    # Plots

    def plot_effects(
        self, response: str | None = None, ax: Axes | None = None, *, top: int = 25
    ) -> Axes:
        """Plot the largest effects against the threshold; see `graphics.plot_effects`."""
        if not self._has_totals:
            return super().plot_effects(response, ax, top=top)
        response, top = self._one_response(response), settings.integer("top", top)
        frame = self._rows_for(response, self.summary_frame())
        return draw_total_effects(frame, self._threshold_for(response), response, top, ax)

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


def _shapes(table: pd.DataFrame) -> pd.Series:
    share = table["nonlinear part"] / table["total effect"]
    return (share > NONLINEAR_SHARE).map({True: "nonlinear", False: "linear"}).where(share.notna())


def _levels_in_words(effects: pd.Series) -> str:
    largest = effects[effects.abs().rank(ascending=False, method="first") <= _LEVELS_SHOWN]
    words = ", ".join(f"{level} {effect:+.2g}" for level, effect in largest.items())
    return words + " and others" * (len(largest) < len(effects))


def _to_error(values: pd.Series, errors: pd.Series) -> pd.Series:
    """The values, with 0 for those that are nothing beside their errors."""
    return values.mask(values.abs() < errors / 1000, 0)


def _three_digits(column: pd.Series) -> pd.Series:
    return column.map(lambda v: float(f"{v:.3g}")) if column.dtype.kind == "f" else column
