"""The base of every model class."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, Generic, Self, TypeVar

import pandas as pd
from numpy.typing import ArrayLike

from sbstats.arguments import checked
from sbstats.base import settings
from sbstats.base.configurable import Configurable
from sbstats.base.docstrings import common_parameters
from sbstats.exceptions import InputError
from sbstats.factors import Factors, FactorsLike
from sbstats.runs import Method, RunRecord, Study
from sbstats.runs.caller_warnings import warn_caller
from sbstats.runs.followup_seeds import FollowUp, stream_after
from sbstats.runs.runner import RunOptions, run_study
from sbstats.runs.sources.failure_values import as_failure_values
from sbstats.runs.sources.observed import Observed
from sbstats.runs.sources.source import Source, SourceLike, WithObserved
from sbstats.spreadsheets.reading import FilePath

if TYPE_CHECKING:
    from sbstats.base.results import Results

R = TypeVar("R", bound="Results")


@common_parameters
class Model(Configurable, ABC, Generic[R]):
    """A method, with its source of runs, its factors and its settings.

    A subclass checks its settings in ``__init__``, and gives `_method` and `_results`. A setting
    that is assigned later, as in ``model.seed = 1``, is checked in the same way and takes effect
    at the next fit.

    Parameters
    ----------
    %(source)s
    factors : Factors, optional
        Or anything that `Factors` accepts. A table needs none: its columns give them, or those
        columns whose names are listed here.
    observed : Series or path, optional
        Data for a curve, by time. They add the response ``rmse``, the curve's root mean square
        error at those times. Of several curves, `response` names the one that was observed.
    %(common)s
    """

    transform: str | None = None
    _takes_curves = False
    """Whether the method can analyse a response that is a curve."""
    _takes_gaps = False
    """Whether the method can use a run that lacks some of its responses, which it gets as NaN."""
    _handles: tuple[str, ...] = ()
    """The kinds of factor, among `factors.space.KINDS`, that the method does not refuse."""
    _reuses_random_runs = True
    """Whether a follow-up of random output may use the runs of the fit that it follows."""
    _follow_up: FollowUp | None = None
    _observed: Observed | None = None
    _failure_values: tuple[float, ...] = ()
    """The codes that were declared to the fit which this model made, or which it follows."""

    def __init__(
        self,
        source: SourceLike,
        factors: FactorsLike | None = None,
        *,
        response: str | Sequence[str] | None = None,
        observed: pd.Series | FilePath | Observed | None = None,
        stochastic: bool | None = None,
        vectorized: bool = False,
        transform: str | None = None,
        seed: int = 0,
    ) -> None:
        if callable(factors) or isinstance(source, Factors):
            raise InputError("The source comes first and the factors second. Swap the arguments.")
        if isinstance(source, WithObserved):
            observed, source = source.observed, source.source
        self.source: SourceLike | None = source
        self.vectorized = vectorized
        self.transform = settings.choice("transform", transform, (None, "log"))
        self.seed = settings.integer("seed", seed, least=0)
        checked = Source(
            source,
            factors,
            response=response,
            observed=observed,
            stochastic=stochastic,
            vectorized=vectorized,
            transform=transform,
            takes_curves=self._takes_curves,
            takes_gaps=self._takes_gaps,
            seed=self.seed,
        )
        self.factors, self._observed = checked.factors, checked.reading.observed
        self.factors.space.refuse(type(self).__name__, self._handles)
        self._source: Source | None = checked
        self._responses = checked.responses  # The simulator's first run may still correct them.
        self._stochastic = checked.stochastic
        self._earlier: RunRecord | None = None

    @checked
    def fit(
        self,
        *,
        max_runs: int | None = None,
        n_jobs: int = 1,
        executor: Any = None,
        log: FilePath | None = None,
        runs: pd.DataFrame | FilePath | None = None,
        progress: bool | None = None,
        retries: int = 0,
        on_failure: str = "raise",
        failure_values: ArrayLike | None = None,
    ) -> R:
        """Make the runs that the method needs, and analyse them.

        Parameters
        ----------
        max_runs : int, optional
            The most runs that the answer may use, counting those from a table or log. If the
            method needs more, the results have ``converged == False`` and say what is known.
        n_jobs : int
            The number of runs to make at once; -1 for one per core.
        executor : concurrent.futures.Executor or dask.distributed.Client, optional
            Makes the runs in place of `n_jobs`.
        log : path, optional
            A CSV file to which each run is added as it finishes. Runs found in it are not made
            again, so the same call resumes a study.
        runs : DataFrame or path, optional
            Earlier runs to reuse, such as ``error.runs`` or ``results.runs``. Those that the study
            uses are copied to its log.
        progress : bool, optional
            Show a progress bar. By default it appears in a terminal or notebook after two seconds.
        retries : int
            How many more times to try a run that fails.
        on_failure : {"raise", "skip"}
            What follows a run that still fails. ``"skip"`` records it in ``failed_runs`` and goes
            on with another run in its place, if the method can do without it. Failed runs count
            against `max_runs`.
        failure_values : list of float, optional
            Codes such as -9999 that stand for a failure, in new runs and in recorded ones. They
            count as NaN would. A model from ``from_results`` keeps those of its results.

        Returns
        -------
        Results
            The model itself is unchanged.

        Raises
        ------
        SimulationError
            If a run fails. Its ``runs`` are the finished ones.

        See Also
        --------
        sbstats.Results : What the results of every model have.
        """
        if self._source is None:
            raise InputError("This model was pickled without its simulator. Make a new model.")
        if n_jobs == -1:
            import loky

            n_jobs = loky.cpu_count()
        earlier = [] if runs is None else [runs]
        method, follow_up = self._method, self._follow_up
        steps = method if follow_up is None else partial(follow_up.run, method)
        if self._earlier is not None and (follow_up is None or follow_up.reuses_runs):
            earlier.append(self._earlier.table())
        options = RunOptions(
            max_runs=None if max_runs is None else settings.integer("max_runs", max_runs),
            n_jobs=settings.integer("n_jobs", n_jobs),
            executor=executor,
            log=log,
            earlier=earlier,
            progress=progress,
            batch_size=getattr(self, "batch_size", None),
            retries=settings.integer("retries", retries, least=0),
            skip_failures=settings.choice("on_failure", on_failure, ("raise", "skip")) == "skip",
        )
        codes = (*self._failure_values, *as_failure_values(failure_values))
        results = self._results(*run_study(steps, self._source.with_codes(codes), options))
        vars(results._model)["_failure_values"] = codes
        for warning in results.warnings:
            warn_caller(warning)
        return results

    @abstractmethod
    def _method(self, study: Study) -> Method[Any]:
        """The method as a generator of batches, which returns its findings."""

    @abstractmethod
    def _results(self, findings: Any, record: RunRecord) -> R:
        """The results object for those findings."""

    @classmethod
    def _following(cls, results: Results, source: SourceLike | None, **own: Any) -> Self:
        """A model with the source, factors, responses and seed of a fit, that reuses its runs.

        `own` are the subclass's settings, and may override the inherited ones. For random output,
        the simulator gets seeds that the fit did not use.
        """
        if not hasattr(results, "_record"):
            raise InputError(
                f"from_results needs the results of a fit, not a {type(results).__name__}. "
                "Call .fit() first."
            )
        model = results._model
        source = model.source if source is None else source
        if source is None:
            raise InputError("These results were pickled without their simulator. Pass source=.")
        inherited = {
            "response": results.responses,
            "stochastic": results._record.stochastic,
            "vectorized": model.vectorized and source is model.source,
            "transform": model.transform,
            "seed": model.seed,
        }
        if model._observed is not None:
            source = WithObserved(source, model._observed)
        following = cls(source, results.factors, **{**inherited, **own})
        following._earlier, following._failure_values = results._record, model._failure_values
        if following._stochastic:
            earlier = model.seed if model._follow_up is None else model._follow_up.stream
            following._avoid_seeds_of(results._record, earlier)
        return following

    def _avoid_seeds_of(self, earlier: RunRecord, stream: int) -> None:
        """Take seeds that differ from those of the study that had these runs and this stream."""
        own = stream_after(stream, f"{type(self).__name__}:{self.seed}")
        self._follow_up = FollowUp(earlier, own, self._reuses_random_runs)

    def _construct(self, given: dict[str, Any]) -> None:
        # Their file need not be read again, and may have changed. A table is asked again, since
        # another response leaves it other factors.
        if "factors" in given and not (self._source and self._source.from_table):
            given["factors"] = self.factors
        super()._construct(given)

    def _without_source(self) -> Self:
        """A copy that can be pickled whatever the simulator is."""
        bare = copy.copy(self)
        bare._forget_arguments()
        bare.source = bare._source = None
        return bare
