"""What the results of the validations share: the verdict, the estimates and the tables."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sbstats.base import Report, Results, Table, settings
from sbstats.base.by_response import labelled, one_or_each, stacked
from sbstats.base.intervals import interval_frame
from sbstats.base.regression import Regression
from sbstats.exceptions import InputError
from sbstats.runs import RunRecord
from sbstats.stats.discrete_outputs import Jumps
from sbstats.text import plural, show_by_response
from sbstats.validation.replicates import Estimate

if TYPE_CHECKING:
    from sbstats.base.summary import Summary
    from sbstats.validation.base import Validation


class ValidationResults(Results):
    """Which assumptions the runs reject.

    With several responses, a table has the response as the first level of its index, and a
    regression is a dict by response. Tables have no rows until the runs are in.

    See Also
    --------
    MetamodelValidationResults, FactorialValidationResults, ExtremesValidationResults
    """

    model: Validation[Any]
    _title: str
    _jump: np.ndarray | None = None

    def __init__(
        self, model: Validation[Any], record: RunRecord, jumps: Jumps | None = None
    ) -> None:
        super().__init__(model, record, jumps.warnings(record.responses) if jumps else ())
        self._jump = jumps.size if jumps else None
        self._thresholds = model._limit("threshold", self.responses)

    @property
    def rejected(self) -> bool | None:
        """Whether any assumption is rejected; None until the runs are in, or if none was tested."""
        return any(self.rejections.values()) if self.rejections else None

    @property
    def passed(self) -> bool:
        """Whether some assumption was tested, and none was rejected."""
        return self.rejected is False

    @property
    def rejections(self) -> dict[str, bool]:
        """For each assumption that could be tested, whether it is rejected."""
        outcomes = self._outcomes() if self.converged else {}
        return {name: bool(rejected.any()) for name, rejected in outcomes.items() if rejected.size}

    @property
    def params(self) -> pd.Series | pd.DataFrame:
        """The estimates that the tests rest on, with a column per response if there are several."""
        labels, estimate = self._estimates()
        return self._by_response(labels, estimate.mean, "estimate")

    @property
    def bse(self) -> pd.Series | pd.DataFrame:
        """The standard errors of `params`, from the replications; NaN for deterministic output."""
        labels, estimate = self._estimates()
        return self._by_response(labels, estimate.error, "std err")

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Intervals for `params`, each on its own.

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
        rejections : The outcome of each test.
        """
        labels, estimate = self._estimates()
        lower, upper = estimate.interval(settings.probability("alpha", alpha))
        return self._once_run(interval_frame(lower, upper, labels, self.responses))

    def _by_response(self, labels: pd.Index, values: np.ndarray, name: str) -> Any:
        return self._once_run(labelled(values, labels, self.responses, name))

    def _once_run(self, table: Any) -> Any:
        return table if self.converged else table.iloc[:0]

    def _estimate(self, samples: np.ndarray, rounding: np.ndarray) -> Estimate:
        """The mean over the replications, with an allowance for ties."""
        return Estimate.of(samples, rounding, 0.0 if self._jump is None else self._jump)

    @abstractmethod
    def _estimates(self) -> tuple[pd.Index, Estimate]:
        """The labels of `params`, and their estimates with a row for each label."""

    @abstractmethod
    def _outcomes(self) -> dict[str, np.ndarray]:
        """For each assumption, whether each of its comparisons rejects it."""

    @abstractmethod
    def _facts(self) -> list[tuple[str, Any]]:
        """The settings that the head of the summary shows."""

    @abstractmethod
    def _blocks(self, alpha: float) -> list[Table | str]:
        """The body of the summary, once the runs are in."""

    def summary(self, alpha: float | None = None, *, max_rows: int | None = 20) -> Summary:
        """Say what was rejected, what the test cannot see and what to do next.

        Parameters
        ----------
        alpha : float, optional
            One minus the confidence level of the intervals; by default the model's ``alpha``.
            The verdicts keep the model's level.
        max_rows : int or None
            The most rows to show of each table; None for all.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Print it, or call ``as_text``, ``as_html`` or ``as_latex``.

        See Also
        --------
        summary_frame : The figures as a DataFrame.
        """
        level = None if alpha is None else settings.probability("alpha", alpha)
        return self._summarise(self._report(level), max_rows)

    def _intervals(self, alpha: float) -> list[Table]:
        """A table of `params` with their intervals, if there is noise."""
        labels, estimate = self._estimates()
        if estimate.exact.all():
            return []
        lower, upper = estimate.interval(alpha)
        ends = {f"[{alpha / 2:g}": lower, f"{1 - alpha / 2:g}]": upper}
        table = self._table(labels, {"estimate": estimate.mean} | ends)
        return [Table(table, "Confidence intervals, each on its own")]

    def _report(self, alpha: float | None = None) -> Report:
        facts: list[tuple[str, Any]] = [("Response", ", ".join(self.responses))]
        is_empty = self.converged and self.rejected is None
        facts.append(("Rejected", "not tested" if is_empty else self.rejected))
        if self._model.threshold is not None:
            facts.append(("Threshold", show_by_response(self._thresholds, self.responses)))
        facts += self._facts()
        if self._record.stochastic:
            facts += [("Replications", self._model.replications), ("Alpha", self._model.alpha)]
        if not self.converged:
            return Report(self._title, facts, ["No verdict until the runs are in."])
        return Report(self._title, facts, self._blocks(alpha or self._model.alpha))

    def _undecided_note(self) -> list[str]:
        count = self._model._n_undecided
        note = f"The screening left {plural(count, 'factor')} undecided, here taken as unimportant."
        return [note] if count else []

    def _table(self, index: pd.Index, columns: Mapping[str, np.ndarray]) -> pd.DataFrame:
        """A table from arrays that have a row for each label and a column for each response."""
        return self._once_run(stacked(columns, index, self.responses))

    def _largest_first(self, table: pd.DataFrame) -> pd.DataFrame:
        """Sort a table by the size of its effects, relative to the thresholds."""
        scale = np.where(self._thresholds > 0, self._thresholds, 1)
        sizes = table["effect"].abs().to_numpy() / np.repeat(scale, len(table) // len(scale))
        return table.iloc[np.argsort(-sizes.astype(np.float32), kind="stable")]

    def _effects_table(self, effects: pd.DataFrame, faulty: pd.Series) -> Table:
        """Sorted effects for a summary: faults first, and no factor's lesser, small effects."""
        caption = "Effects, as the change in the response from low to high"
        if len(self.responses) > 1:
            thresholds = pd.Series(self._thresholds, self.responses)
            limits = thresholds[effects.index.get_level_values("response")].to_numpy()
            is_small = effects["effect"].abs() <= limits
            is_lesser = effects.index.get_level_values("factor").duplicated()
            hidden = is_small & is_lesser & ~faulty
            effects, faulty = effects[~hidden], faulty[~hidden]
            caption += "; some below the threshold are left out" * bool(hidden.any())
        return Table(effects.iloc[np.argsort(~faulty.to_numpy(), kind="stable")], caption)

    def _on(self, flags: np.ndarray) -> str:
        """Words that name the flagged responses, if there are several responses."""
        names = [name for name, flag in zip(self.responses, flags, strict=True) if flag]
        return f" for {', '.join(names)}" if len(self.responses) > 1 else ""

    def _require_runs(self, what: str) -> None:
        if not self.converged:
            raise InputError(f"There is no {what} yet. Make the runs in next_runs, and fit again.")

    def _regress_means(self, exog: pd.DataFrame, *blocks: np.ndarray) -> Any:
        """The fit of the only response, or a dict of the fits by response."""
        from sbstats.validation.regression import regress_means  # statsmodels is slow to load.

        self._require_runs("regression")
        jumps = np.zeros(len(self.responses)) if self._jump is None else self._jump
        fits = [
            regress_means(exog, [y[..., at] for y in blocks], response, jumps[at])
            for at, response in enumerate(self.responses)
        ]
        return one_or_each(fits, self.responses)

    def __repr__(self) -> str:
        words = "nothing tested" if self.rejected is None else verdict(self.rejected)
        return super().__repr__().replace(": ", f": {words}, " if self.converged else ": ", 1)


class RegressionValidationResults(Regression, ValidationResults):
    """The results of a validation that fits a regression, ``ols``, to the means at its points."""

    def _by_run(self, name: str) -> pd.Series | pd.DataFrame:
        values = np.asarray(super()._by_run(name))
        return self._by_response(pd.RangeIndex(1, len(values) + 1, name="point"), values, name)


def verdict(rejected: bool | np.bool_) -> str:
    """The word for a test's outcome."""
    return "rejected" if rejected else "not rejected"


def sign_labels(signs: np.ndarray) -> np.ndarray:
    """Signs as ``+`` and ``-``, and None where unknown."""
    return np.array([None, "+", "-"], dtype=object)[signs.astype(int)]
