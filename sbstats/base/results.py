"""The base of every results class."""

from __future__ import annotations

import copy
import inspect
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

from sbstats.base import settings
from sbstats.base.aliases import also_named
from sbstats.base.factor_notes import factor_notes
from sbstats.base.report import Report
from sbstats.base.saving import Saveable
from sbstats.exceptions import AssumptionWarning, InputError, name_some
from sbstats.runs import RunRecord
from sbstats.text import plural

if TYPE_CHECKING:
    from sbstats.base.model import Model
    from sbstats.base.summary import Summary

_WARNINGS_SHOWN = 4


@also_named(doubts="warnings", attributes=False)
class Results(Saveable, ABC):
    """What a fit found, and the runs behind it. Results pickle without their simulator.

    Attributes
    ----------
    model : Model
        The model that was fitted.
    factors : Factors
        Its factors.
    responses : list of str
        The responses studied.
    warnings : list of Warning
        What speaks against the answer. ``fit`` issues each, and the summary repeats them.

    See Also
    --------
    ScreeningResults, ValidationResults, SecondaryResults : Its kinds.
    load : Reads results that were saved.
    """

    def __init__(self, model: Model[Any], record: RunRecord, warnings: Sequence[str] = ()) -> None:
        self.model = model
        self._model = copy.copy(model)
        self.factors = model.factors
        self.responses = list(record.responses)
        self.warnings: list[Warning] = [*record.warnings, *map(AssumptionWarning, warnings)]
        self._record = record

    @cached_property
    def _model(self) -> Any:
        """The model as it was at the fit. The user may since have assigned to `model`."""
        return self.model

    @property
    def nobs(self) -> int:
        """The number of simulation runs that the answer uses, without those that failed."""
        return len(self._record.runs)

    @property
    def n_rounds(self) -> int:
        """The number of batches in which those runs came."""
        return self._record.n_rounds

    @property
    def converged(self) -> bool:
        """Whether the method finished. If not, `next_runs` lists what it needs."""
        return self.status == "finished"

    @property
    def status(self) -> Literal["finished", "waiting", "budget"]:
        """Why the method stopped: it finished, the table lacks runs, or ``max_runs`` ran out."""
        return self._record.status

    @cached_property
    def runs(self) -> pd.DataFrame:
        """The runs used: ``run``, ``seed`` if they have seeds, the factors and the responses."""
        return self._record.table()

    @cached_property
    def next_runs(self) -> pd.DataFrame:
        """The runs needed next, with empty response columns. It has no rows once converged."""
        return self._record.table(wanted=True)

    @property
    def failed_runs(self) -> pd.DataFrame:
        """The runs that failed and were skipped, with each error in ``sbstats_error``."""
        return self._record.failed_table()

    @property
    def failure_factors(self) -> list[str]:
        """The factors that go with failure. There are none if the failures are scattered."""
        regions = self._record.failure_regions
        return self.factors.space.members([unit for region in regions for unit in region])

    @abstractmethod
    def summary_frame(self) -> pd.DataFrame:
        """The summary's figures as a DataFrame."""

    @abstractmethod
    def _report(self) -> Report:
        """The summary's content. One that shows intervals takes ``alpha`` as an argument.

        `summary` adds the state of the runs and the warnings.
        """

    def summary(self, alpha: float = 0.05, *, max_rows: int | None = 20) -> Summary:
        """Say what was found, what was assumed and what speaks against that.

        Parameters
        ----------
        alpha : float
            One minus the confidence level of the intervals, if the summary has any.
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
        alpha = settings.probability("alpha", alpha)
        level = {"alpha": alpha} if "alpha" in inspect.signature(self._report).parameters else {}
        return self._summarise(self._report(**level), max_rows)

    def _summarise(self, report: Report, max_rows: int | None) -> Summary:
        from sbstats.base.summary import Summary

        if max_rows is not None:
            settings.integer("max_rows", max_rows)
        report.facts += [("No. runs", self.nobs), ("No. rounds", self.n_rounds)]
        if self._record.failed:
            report.facts.append(("No. failed runs", len(self._record.failed)))
        report.blocks += self._record.notes
        report.blocks += factor_notes(self.factors.space, max_rows)
        wanted = plural(len(self._record.wanted), "run")
        if self.status == "waiting":
            report.blocks.append(
                f"Not finished: make the {wanted} in next_runs, add to the table, and fit again."
            )
        elif self.status == "budget":
            report.blocks.append(
                "Not finished: the next step does not fit in max_runs. Raise it to go on; "
                "a log or fit(runs=results.runs) keeps the runs made."
            )
        report.blocks += [f"Warning: {warning}" for warning in self.warnings[:_WARNINGS_SHOWN]]
        if len(self.warnings) > _WARNINGS_SHOWN:
            report.blocks.append(f"All {len(self.warnings)} warnings are in results.warnings.")
        return Summary(report, max_rows)

    def _one_response(self, response: str | None) -> str:
        """The response to plot: the one named, or else the first."""
        if response is None:
            return self.responses[0]
        if not isinstance(response, str) or response not in self.responses:
            raise InputError(
                f"There is no response {response!r}. Choose from {name_some(self.responses)}."
            )
        return response

    def _plotted(self, response: str) -> str:
        return response if self._model.transform is None else f"log {response}"

    def _rows_for(self, response: str, frame: pd.DataFrame) -> pd.DataFrame:
        """One response's part of a table that is indexed by response if there are several."""
        return frame.loc[response] if len(self.responses) > 1 else frame

    def __repr__(self) -> str:
        state = "" if self.converged else ", not finished"
        return f"<{type(self).__name__}: {plural(self.nobs, 'run')}{state}; see .summary()>"

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def __getstate__(self) -> dict[str, Any]:
        state = {**self.__dict__, "model": self._model._without_source()}
        rebuilt = ("_model", "runs", "next_runs", "_decompositions")
        return {key: value for key, value in state.items() if key not in rebuilt}
