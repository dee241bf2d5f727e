"""The results that every screening method returns."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sbstats.base import settings
from sbstats.base.by_response import labelled, one_or_each
from sbstats.base.findings import IMPORTANT, UNDECIDED, UNIMPORTANT, Findings
from sbstats.base.intervals import interval_frame
from sbstats.base.report import Report, Table
from sbstats.base.results import Results
from sbstats.base.sets import judge_sets
from sbstats.exceptions import name_some
from sbstats.graphics.effects import draw_effects
from sbstats.runs import RunRecord
from sbstats.runs.diagnostics.digits import too_coarse
from sbstats.stats.replications import t_pvalue, t_quantile
from sbstats.text import plural, show, show_by_response

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from sbstats.base.model import Model
    from sbstats.factors import Factors

_STATUS_NAMES = np.array(["undecided", "important", "unimportant"], dtype=object)


class ScreeningResults(Results):
    """Which factors matter, how much, and how sure that is.

    An effect is the change in the response as a factor goes from ``low`` to ``high``, averaged
    over the other factors. With one response the statistics are Series by factor; with several
    they are DataFrames with a column per response. A statistic that the method cannot support
    is NaN. The members of a group share the group's figures. An array has one verdict under its
    own name, and an effect for each of its values.

    See Also
    --------
    TotalEffectResults : Adds the total effects that `screen` measures.
    Results : The runs, the warnings and `save`.
    """

    def __init__(self, model: Model[Any], record: RunRecord, findings: Findings) -> None:
        coarse = too_coarse(record.steps, record.responses, findings.thresholds)
        super().__init__(model, record, [*coarse, *findings.warnings])
        self._findings = judge_sets(findings, self.factors.space)

    # Which factors matter

    @cached_property
    def _status(self) -> np.ndarray:
        """For each factor, the most serious status that any response gives it."""
        return self._per_factor(self._findings.status, UNIMPORTANT).max(axis=1)

    @cached_property
    def _order(self) -> np.ndarray:
        """The factors estimated singly, largest first. Responses are scaled to be comparable."""
        unknown = np.isnan(self._per_factor(self._findings.effects, np.nan)).all(axis=1)
        rows = np.flatnonzero(~unknown | (self._status == IMPORTANT))
        sizes = self._per_factor(self._sizes(), np.nan)[rows]
        return rows[_largest_first(self._comparable(sizes))]

    def _sizes(self) -> np.ndarray:
        """The size by which each unit is judged, for each response."""
        return np.abs(self._findings.effects)

    def _comparable(self, sizes: np.ndarray) -> np.ndarray:
        """Each row's largest size, relative to its response's threshold or largest size."""
        sizes, thresholds = np.nan_to_num(sizes), self._findings.thresholds
        scale = sizes.max(axis=0, initial=0)
        if thresholds is not None:
            scale = np.where(thresholds > 0, thresholds, scale)
        return (sizes / np.where(scale > 0, scale, 1)).max(axis=1)

    @property
    def important(self) -> list[str]:
        """The factors that matter for some response, largest first."""
        return self._named(self._order[self._status[self._order] == IMPORTANT])

    @property
    def unimportant(self) -> list[str]:
        """The factors that matter for no response."""
        return self._named(self._listed[self._status[self._listed] == UNIMPORTANT])

    @property
    def undecided(self) -> list[str]:
        """The factors that the runs leave open."""
        return self._named(self._listed[self._status[self._listed] == UNDECIDED])

    @property
    def important_for(self) -> dict[str, list[str]]:
        """For each response, the factors that matter for it, largest first."""
        status = self._per_factor(self._findings.status, UNIMPORTANT)[self._order]
        sizes = self._per_factor(self._sizes(), np.nan)[self._order]
        found = {}
        for at, response in enumerate(self.responses):
            rows = _largest_first(sizes[:, at])
            found[response] = self._named(self._order[rows[status[rows, at] == IMPORTANT]])
        return found

    @property
    def threshold(self) -> float | dict[str, float] | None:
        """The effect above which a factor matters; a dict if there are several responses."""
        thresholds = self._findings.thresholds
        return None if thresholds is None else one_or_each(thresholds.tolist(), self.responses)

    @property
    def reduced_factors(self) -> Factors:
        """The same factors, with the unimportant ones fixed at their nominal values."""
        return self.factors.fix(self.unimportant)

    # How much

    @property
    def params(self) -> pd.Series | pd.DataFrame:
        """The effects of the factors estimated singly, largest first."""
        return self._estimated(self._findings.effects, "effect")

    @property
    def bse(self) -> pd.Series | pd.DataFrame:
        """The standard errors of `params`; NaN for deterministic output."""
        return self._estimated(self._findings.standard_errors, "std err")

    @property
    def tvalues(self) -> pd.Series | pd.DataFrame:
        """`params` divided by `bse`."""
        return self._estimated(self._tvalues(), "t")

    @property
    def pvalues(self) -> pd.Series | pd.DataFrame:
        """Two-sided p-values for a zero effect, each on its own."""
        return self._estimated(self._pvalues(), "P>|t|")

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Intervals for `params`.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            As in statsmodels, column 0 is the lower end and column 1 the upper. With several
            responses the columns are (response, 0) and (response, 1).

        See Also
        --------
        upper_limits : A limit for every factor, also those that were dropped.
        """
        ends = self._interval(settings.probability("alpha", alpha))
        lower, upper = (self._per_factor(end, np.nan)[self._order] for end in ends)
        return interval_frame(lower, upper, self._names[self._order], self.responses)

    @property
    def upper_limits(self) -> pd.Series | pd.DataFrame:
        """For every factor, the most that its absolute effect can be, given the runs."""
        return self._labelled(self._per_factor(self._findings.limits, 0), "upper limit")

    @np.errstate(divide="ignore", invalid="ignore")
    def _tvalues(self) -> np.ndarray:
        return self._findings.effects / self._findings.standard_errors

    def _pvalues(self) -> np.ndarray:
        return t_pvalue(self._tvalues(), self._findings.df)

    def _interval(self, alpha: Any) -> tuple[np.ndarray, np.ndarray]:
        """The lower and upper end for each unit and response."""
        found = self._findings
        half_width = t_quantile(1 - alpha / 2, found.df) * found.standard_errors
        return found.effects - half_width, found.effects + half_width

    # Tables and summaries

    def _columns(self, alpha: float) -> dict[str, np.ndarray]:
        """The figures of the summary, for each unit and response."""
        found = self._findings
        columns = {"effect": found.effects}
        if not np.isnan(found.standard_errors).all():
            lower, upper = self._interval(alpha)
            columns["std err"] = found.standard_errors
            columns |= {"t": self._tvalues(), "P>|t|": self._pvalues()}
            columns |= {f"[{alpha / 2:g}": lower, f"{1 - alpha / 2:g}]": upper}
        return columns

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The summary's figures for every factor, those estimated singly first.

        Parameters
        ----------
        alpha : float
            One minus the confidence level of the intervals.

        Returns
        -------
        DataFrame
            Indexed by factor, or by response and factor if there are several responses.

        See Also
        --------
        summary : The same in words.
        """
        rest = np.setdiff1d(np.arange(len(self._names)), self._order, assume_unique=True)
        frames = self._frames(
            self._shown(np.concatenate([self._order, rest])), settings.probability("alpha", alpha)
        )
        if len(frames) == 1:
            return frames[self.responses[0]]
        return pd.concat(frames, names=["response"])

    def _shown(self, rows: np.ndarray) -> np.ndarray:
        """Those of the rows that a table shows: one for an array, if it has one label."""
        return rows if self._labels.is_unique else rows[np.isin(rows, self._listed)]

    def _frames(
        self, rows: np.ndarray, alpha: float, **more: np.ndarray
    ) -> dict[str, pd.DataFrame]:
        found = self._findings
        columns = {
            name: self._per_factor(values, np.nan)[rows]
            for name, values in (self._columns(alpha) | more).items()
        }
        columns["upper limit"] = self._per_factor(found.limits, 0)[rows]
        columns["status"] = _STATUS_NAMES[self._per_factor(found.status, UNIMPORTANT)[rows]]
        group = self.factors.space.columns.group
        if group is not None and (group != "").any():
            columns["group"] = np.repeat(group[rows, None], len(self.responses), axis=1)
        index = self._labels[rows].rename("factor")
        return {
            response: pd.DataFrame({name: values[:, at] for name, values in columns.items()}, index)
            for at, response in enumerate(self.responses)
        }

    def _report(self, alpha: float = 0.05) -> Report:
        found = self._findings
        counts = len(self.important), len(self.undecided)
        facts: list[tuple[str, Any]] = [("Response", ", ".join(self.responses))]
        if found.thresholds is not None:
            facts.append(("Threshold", show_by_response(found.thresholds, self.responses)))
        facts += [*found.facts, ("No. factors", len(self.factors))]
        facts += [("Important", counts[0]), ("Undecided", counts[1])]
        blocks: list[Table | str] = [Table(self._important_table(alpha))] if counts[0] else []
        return Report(f"{found.method} Results", facts, [*blocks, self._verdict(), *found.notes])

    def _important_table(self, alpha: float, **more: np.ndarray) -> pd.DataFrame:
        space = self.factors.space
        rows = self._order[self._status[self._order] == IMPORTANT]
        rows = self._shown(rows[space.leaders[space.unit_of[rows]] == rows])  # A group only once.
        units = np.array([space.name(unit) for unit in space.unit_of[rows]], dtype=object)
        in_group = units != self._names[rows]
        labels = pd.Index(np.where(in_group, units + " (group)", self._labels[rows]), name="factor")
        frames = self._frames(rows, alpha, **more)
        for frame in frames.values():
            frame.index = labels
            if np.isnan(self._findings.standard_errors).all():
                for at, side in enumerate(("low", "high")):
                    bounds = space.typed(getattr(space.columns, side))[rows]
                    frame.insert(at, side, np.where(in_group, np.nan, bounds))
        table = pd.concat(frames, names=["response"]).swaplevel()
        table = table.iloc[np.argsort(np.tile(np.arange(len(rows)), len(frames)), kind="stable")]
        table = table[table["status"] == "important"]
        table = table.drop(columns=["upper limit", "status", "group"], errors="ignore")
        if "P>|t|" in table:
            table["P>|t|"] = table["P>|t|"].round(3).map("{:.3f}".format, na_action="ignore")
            table["t"] = table["t"].round(2)
        return table if len(frames) > 1 else table.droplevel("response")

    def _verdict(self) -> str:
        total, important = len(self.factors), len(self.important)
        verb = "is" if important == 1 else "are"
        words = f"Found: {important:,} of {plural(total, 'factor')} {verb} important."
        if undecided := self.undecided:
            words += f" Undecided: {name_some(undecided, 3)}."
        return words + self._the_rest(important, total)

    def _the_rest(self, important: int, total: int) -> str:
        """What the runs say of the factors that are not important."""
        words = " An effect is the change in the response from low to high." * bool(important)
        found = self._findings
        rest = np.where(found.status == IMPORTANT, 0, found.limits).max(axis=0, initial=0)
        if important < total and np.isfinite(rest).all():
            limit = show_by_response(rest, self.responses) if rest.any() else show(0)
            words += f" The upper limit on {'any other' if important else 'any'} effect is {limit}."
        return words

    def plot_effects(
        self, response: str | None = None, ax: Axes | None = None, *, top: int = 25
    ) -> Axes:
        """Plot the largest effects against the threshold; see `graphics.plot_effects`."""
        response, top = self._one_response(response), settings.integer("top", top)
        frame = self._rows_for(response, self.summary_frame())
        return draw_effects(frame, self._threshold_for(response), response, top, ax)

    def _threshold_for(self, response: str) -> float | None:
        threshold = self.threshold
        return threshold[response] if isinstance(threshold, dict) else threshold

    def __repr__(self) -> str:
        return super().__repr__().replace(": ", f": {len(self.important):,} important, ", 1)

    # From units to labelled factors

    @property
    def _names(self) -> pd.Index:
        return self.factors.space.columns.names

    @property
    def _labels(self) -> pd.Index:
        """The name of each row in a table."""
        return self._names

    @cached_property
    def _listed(self) -> np.ndarray:
        """A row for each of the user's factors. That of an array is of its first varying value."""
        space = self.factors.space
        if not space.arrays:
            return np.arange(len(self._names))
        varies = pd.Series(space.unit_of >= 0)
        return varies.groupby(space.columns.owners, sort=False).idxmax().to_numpy()

    def _named(self, rows: np.ndarray) -> list[str]:
        """The user's names for some rows."""
        return self.factors.space.columns.owners[rows].unique().tolist()

    def _per_factor(self, values: np.ndarray, constant: float) -> np.ndarray:
        """Spread the units' rows over the factors. A constant factor gets `constant`."""
        last = np.full((1, values.shape[1]), constant, dtype=values.dtype)
        return np.concatenate([values, last])[self.factors.space.unit_of]

    def _estimated(self, values: np.ndarray, name: str) -> pd.Series | pd.DataFrame:
        """Label the units' values for the factors estimated singly."""
        return self._labelled(self._per_factor(values, np.nan), name, self._order)

    def _labelled(self, values: np.ndarray, name: str, rows: Any = slice(None)) -> Any:
        return labelled(values[rows], self._names[rows], self.responses, name)


def _largest_first(sizes: np.ndarray) -> np.ndarray:
    """The falling order, in which sizes that differ by floating-point noise keep their places."""
    mantissa, exponent = np.frexp(sizes)
    return np.argsort(-np.ldexp(mantissa.astype(np.float32).astype(float), exponent), kind="stable")
