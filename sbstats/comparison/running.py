"""`compare`: fit each method, as often as asked, and keep the score."""

from __future__ import annotations

import copy
import os
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sbstats.arguments import checked
from sbstats.base import ScreeningResults, settings
from sbstats.base.settings import PerResponse
from sbstats.bifurcation import SequentialBifurcation
from sbstats.comparison.methods import STAND_IN, Compared, ScreeningProblem, model_of
from sbstats.comparison.results import ComparisonResults, overlap
from sbstats.comparison.truth import Truth
from sbstats.exceptions import AssumptionWarning, InputError
from sbstats.factors import FactorsLike
from sbstats.metamodel import SecondaryModel
from sbstats.screening.group.plans import check_prior
from sbstats.screening.group.replicated import ReplicatedModel
from sbstats.spreadsheets.reading import FilePath
from sbstats.validation.base import Validation


@checked
def compare(
    source: Any,
    *more: Any,
    factors: FactorsLike | None = None,
    threshold: PerResponse | str | None = None,
    share: PerResponse | str | None = None,
    methods: Any = None,
    models: Any = None,
    truth: Any = None,
    repeats: int = 1,
    prior: float | None = None,
    interactions: bool | None = None,
    replications: int | None = None,
    response: str | Sequence[str] | None = None,
    stochastic: bool | None = None,
    vectorized: bool = False,
    transform: str | None = None,
    seed: int | None = None,
    max_runs: int | None = None,
    n_jobs: int = 1,
    executor: Any = None,
    log: FilePath | None = None,
    progress: bool | None = None,
    retries: int = 0,
    on_failure: str = "raise",
    failure_values: ArrayLike | None = None,
) -> ComparisonResults:
    """Set screening methods side by side: their runs, rounds, finds and agreement.

    ``compare(source, factors, threshold)`` runs bifurcation and every classic method on a problem.
    ``compare(results, ...)`` takes results or models that you have made, as several arguments,
    a list, or a dict by label.

    Parameters
    ----------
    source : callable, Command, DataFrame, path, Dataset, results, model, list or dict
        The source of runs. A `datasets.Dataset` brings its factors, threshold and truth.
    *more
        After a source: `factors`, `threshold` and `methods`. Otherwise, more results or models.
    factors : Factors, optional
        Or anything that `Factors` accepts.
    threshold : float, str or dict, optional
        The absolute effect above which a factor matters; a dict gives one per response. Text such
        as ``"5%"`` is a `share`.
    share : float, str or dict, optional
        In place of `threshold`: the share of the variance above which a factor matters, as in
        `screen`. Adaptive screening runs first, and the other methods get the threshold that this
        share comes to. With neither, it is 0.01 if `methods` has ``"adaptive"`` or ``"automatic"``.
    methods, models : list or dict, optional
        Two names for one argument. Each entry is a model, its results, a model class, a test
        such as ``SumOfSquares(8)``, a function of the source and factors that makes a model, or
        a name: ``"bifurcation, mirror runs"``, ``"bifurcation"``, a method of `GroupScreening`,
        ``"expert"``, ``"adaptive"``, ``"random"``, or ``"automatic"`` for `screen`. A model keeps
        its own source and settings. By default, bifurcation and the classic methods, with
        ``"expert"`` if the factors have beliefs and ``"adaptive"`` if they lack signs or
        there is a `share`.
    truth : list of str, Series, dict, array, DataFrame or Dataset, optional
        The important factors, or the true effects. It adds power and false finds. For a curved
        model give total effects, since a change from low to high misses a U-shaped effect.
    repeats : int
        Fit each method with this many seeds, and give means with standard errors.
    prior, interactions, replications, response, stochastic, vectorized, transform
        For each model that `compare` makes and that takes them; see `GroupScreening`.
    seed : int, optional
        The seed of the first repeat, from which the others follow. By default each model's own.
    max_runs, n_jobs, executor, progress, retries, on_failure, failure_values
        For each fit; see `SequentialBifurcation.fit`.
    log : path, optional
        A CSV file of finished runs, from which the same call resumes. A method that could
        mistake the others' runs for its own gets a file beside it.

    Returns
    -------
    ComparisonResults
        The fits' warnings about their assumptions are not issued: the summary has them.

    Raises
    ------
    SimulationError
        If a run fails. Its ``results`` are the fits that had finished, by label.

    See Also
    --------
    planning.run_counts : The runs that each method will take, before any is made.
    screen : Chooses one method for you.

    Examples
    --------
    >>> import sbstats as sb
    >>> def simulate(x):
    ...     return x["x68"] + 3 * x["x113"] + 2 * x["x120"]
    >>> factors = sb.Factors.coded(128, sign="+")
    >>> both = sb.compare(simulate, factors, 1, methods=["bifurcation", "one-at-a-time"])
    >>> both.summary_frame()[["runs", "rounds", "found", "agreement"]]
                   runs  rounds  found  agreement
    method
    bifurcation      16       8      3        1.0
    one-at-a-time   129       1      3        1.0
    """
    if methods is not None and models is not None:
        raise InputError("methods and models are two names for one argument. Give only one.")
    repeats = settings.integer("repeats", repeats)
    if replications is not None and settings.integer("replications", replications) > 1:
        stochastic = True if stochastic is None else stochastic
    shared = {
        "prior": check_prior(prior),
        "interactions": None
        if interactions is None
        else settings.flag("interactions", interactions),
        "replications": replications,
        "response": response,
        "stochastic": stochastic,
        "vectorized": vectorized,
        "transform": transform,
        "seed": None if seed is None else settings.integer("seed", seed, least=0),
    }
    shared = {name: value for name, value in shared.items() if value is not None}
    listed = models if methods is None else methods
    problem = ScreeningProblem(source, factors, threshold, listed, shared, share)
    problem.take(more)
    by_label = problem.by_label()
    _check_methods(by_label, repeats)
    factors = next(iter(by_label.values())).factors
    truth = problem.dataset if truth is None else truth
    cut = _shared_threshold(by_label) if problem.threshold is None else problem.threshold
    leader = next((label for label, method in by_label.items() if problem.by_share(method)), None)
    if not (problem.awaits_threshold or (cut is None and truth is not None)):
        leader = None
    known = None if truth is None else Truth(truth, factors, STAND_IN if leader else cut)

    options = {
        "max_runs": max_runs,
        "n_jobs": n_jobs,
        "executor": executor,
        "progress": progress,
        "retries": retries,
        "on_failure": on_failure,
        "failure_values": failure_values,
    }
    first: dict[str, ScreeningResults] = {}
    rows: list[dict[str, Any]] = []

    def fit(label: str, repeat: int) -> ScreeningResults:
        path = _log_for(label, by_label, repeat, log)
        return _fit(by_label[label], seed, repeat, options | {"log": path})

    if leader is not None:
        with _keeping(first, leader):
            first[leader] = fit(leader, 0)
            cut = problem.settle(leader, first[leader])
        by_label = problem.by_label()
        known = None if truth is None else Truth(truth, factors, cut)
    for repeat in range(repeats):
        fits = {} if repeat else first
        for label in by_label:
            with _keeping(first, label):
                # A method that was fitted ahead of its turn goes back to its place.
                fits[label] = fits.pop(label) if label in fits else fit(label, repeat)
        rows += _score(fits, repeat, known)
    important = None if known is None else known.important(next(iter(first.values())).responses)
    notes = problem.notes + ([] if known is None else known.notes(first.values()))
    return ComparisonResults(first, pd.DataFrame(rows), important, cut, notes)


@contextmanager
def _keeping(finished: dict[str, ScreeningResults], label: str) -> Iterator[None]:
    """Let an error from one method carry the fits that had finished."""
    try:
        yield
    except (Exception, KeyboardInterrupt) as error:
        error.results = finished  # type: ignore[union-attr]
        error.add_note(f"This was {label!r}. The finished fits are in error.results.")
        raise


def _check_methods(by_label: Mapping[str, Compared], repeats: int) -> None:
    for label, method in by_label.items():
        model = model_of(method)
        if isinstance(model, Validation | SecondaryModel):
            raise InputError(f"A {type(model).__name__} does not screen factors. Leave it out.")
        if any(getattr(model, limit, None) is not None for limit in ("above", "below")):
            raise InputError(
                f"A comparison judges effects on a response, and {label!r} judges the chance of "
                "passing a limit. Leave out above= and below=."
            )
        if repeats > 1 and (model._source is None or model._source.simulator is None):
            raise InputError(
                f"repeats needs new runs, and {label!r} has no simulator: it was made from a "
                "table or pickled. Give a function as the source, or leave out repeats."
            )


def _shared_threshold(by_label: Mapping[str, Compared]) -> PerResponse | None:
    given = [getattr(model_of(method), "threshold", None) for method in by_label.values()]
    given = [threshold for threshold in given if threshold is not None]
    return given[0] if given and given.count(given[0]) == len(given) else None


def _fit(
    method: Compared, seed: int | None, repeat: int, options: Mapping[str, Any]
) -> ScreeningResults:
    if isinstance(method, ScreeningResults) and not repeat:
        return method
    model = copy.copy(model_of(method))
    seed = model.seed if seed is None else seed
    if repeat:
        seed = int(np.random.default_rng([seed, repeat]).integers(2**31))
    if seed != model.seed:
        model.seed = seed
    if model._source is not None and model._source.seed != seed:
        # A user's class whose constructor takes no seed was not built again.
        model._source = copy.copy(model._source)
        model._source.seed = seed
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AssumptionWarning)
        return model.fit(**options)


def _log_for(
    label: str, by_label: Mapping[str, Compared], repeat: int, log: FilePath | None
) -> FilePath | None:
    """The common log, if the model takes from it only the very runs that it would have made."""
    model = model_of(by_label[label])
    source = model._source
    if source is None or source.simulator is None:
        return None
    if not isinstance(log, str | os.PathLike):
        return log
    simulators = [s for e in by_label.values() if callable(s := model_of(e).source)]
    asks_by_point = isinstance(model, SequentialBifurcation | ReplicatedModel)
    if asks_by_point and model.source == simulators[0] and (source.seeded or not source.stochastic):
        return log
    path, words = Path(log), re.findall(r"\w+", label) + [str(repeat + 1)] * bool(repeat)
    return path.with_name(f"{path.stem}-{'-'.join(words)}{path.suffix}")


def _score(
    fits: Mapping[str, ScreeningResults], repeat: int, truth: Truth | None
) -> list[dict[str, Any]]:
    reference = set(next(iter(fits.values())).important)
    rows = []
    for label, fit in fits.items():
        found = set(fit.important)
        row = {
            "method": label,
            "repeat": repeat + 1,
            "seed": fit.model.seed,
            "runs": fit.nobs,
            "rounds": fit.n_rounds,
            "found": len(found),
            "undecided": len(fit.undecided),
            "agreement": overlap(found, reference),
        }
        if truth is not None:
            real = truth.important(fit.responses)
            row["power"] = len(found & real) / len(real) if real else np.nan
            row["false_finds"] = len(found - real)
        rows.append(row | {"converged": fit.converged, "warned": bool(fit.warnings)})
    return rows
