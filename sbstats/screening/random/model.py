"""The `RandomScreening` model."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np
import pandas as pd

from sbstats.base import Model, ScreeningResults, settings
from sbstats.base.docstrings import common_parameters
from sbstats.base.settings import PerResponse
from sbstats.designs.arrays import Points
from sbstats.designs.nuisance import Nuisance, NuisanceLike
from sbstats.designs.supersaturated import random_design_runs, supersaturated
from sbstats.exceptions import InputError
from sbstats.factors import FactorsLike
from sbstats.factors.columns import is_reserved
from sbstats.runs import Method, RunRecord, RunsUnavailable, Study, sampling
from sbstats.runs.sources.source import SourceLike
from sbstats.runs.tables.parsing import ERROR_COLUMN
from sbstats.screening.random import subsets
from sbstats.screening.random.known_size import deciding_run
from sbstats.screening.random.results import RandomScreeningResults, RegressionSample
from sbstats.stats import formulas

_FEWEST_RUNS = 4
_MOST_DECIDING_RUNS = 8  # Each about halves the subsets that fit, and two are usual.


@common_parameters
class RandomScreening(Model[RandomScreeningResults]):
    """Find a few important factors from one batch of runs, which may be fewer than the factors.

    The design is random, with two levels and small correlations. A regression selects the
    factors, and a permutation test stops it. No signs are needed.

    Parameters
    ----------
    source : callable, Command, DataFrame or path
        ``simulate(x)`` or ``simulate(x, seed)``, a program, or a table of runs. A table that
        comes from another design is analysed as it stands.
    factors : Factors
        Or anything that `Factors` accepts.
    threshold : float or dict, optional
        The absolute effect above which a selected factor matters. Without it, all selected
        factors are important.
    n_runs : int, optional
        The size of the design. With neither this nor `n_important`, it is about
        ``2 s ln(m)`` for m factors, with s the smaller of 10 and the root of m.
    n_important : int, optional
        How many factors have an effect, s, if that is known. The s factors that fit best are then
        selected, and the design has ``s + log2(m - s + 1) - log2(delta)`` runs. That is enough
        for a linear model without noise, if there are at most five million subsets to try. Should
        two subsets fit exactly, one more run tells them apart.
    delta : float
        The chance of failure allowed in that formula.
    alpha : float
        The chance, for each response, of selecting anything when no factor has an effect.
    method : {"stepwise", "best-subset"}
        Add and swap factors, or try every subset while there are at most a million.
    max_size : int, optional
        The most factors to select. With more factors than runs, the default is under half the runs.
    permutations : int, optional
        The permutations in each test; by default ``10 / alpha - 1``.
    nuisance : list of str or dict, optional
        Factors that are known closely, and drawn at random. A dict gives each a frozen scipy
        distribution, which is cut off at the bounds. A factor that is given none is drawn from
        its own ``distribution``, or else from its two levels.
    nuisance_as : {"noise", "candidates"}
        Leave the nuisance factors out of the regression, or let them be selected too.
    %(common)s

    See Also
    --------
    screen : Chooses its runs in rounds, and finds curved effects and interactions too.
    GroupScreening : Needs few rounds too, if the signs of the effects are known.
    SecondaryModel : Models the important factors more closely.

    References
    ----------
    V. Fedorov, *Analysis and design of simulation experiments for the approximation of models*.

    Examples
    --------
    >>> import sbstats as sb
    >>> def simulate(x):
    ...     return 3 * x["x7"] - 2 * x["x21"] + x["x30"]
    >>> res = sb.RandomScreening(simulate, sb.Factors.coded(30), n_runs=16).fit()
    >>> res.params.round(6).to_dict()
    {'x7': 6.0, 'x21': -4.0, 'x30': 2.0}
    """

    n_important: int | None = None
    _n_failed_rows = 0
    """The failed runs that `from_formula` left out of its table."""

    def __init__(
        self,
        source: SourceLike,
        factors: FactorsLike,
        threshold: PerResponse | None = None,
        *,
        n_runs: int | None = None,
        n_important: int | None = None,
        delta: float = 0.03,
        alpha: float = 0.05,
        method: Literal["stepwise", "best-subset"] = "stepwise",
        max_size: int | None = None,
        permutations: int | None = None,
        nuisance: NuisanceLike | None = None,
        nuisance_as: Literal["noise", "candidates"] = "noise",
        response: str | Sequence[str] | None = None,
        stochastic: bool | None = None,
        vectorized: bool = False,
        transform: str | None = None,
        seed: int = 0,
    ) -> None:
        self.threshold = (
            None if threshold is None else settings.per_response("threshold", threshold)
        )
        self.alpha = settings.probability("alpha", alpha)
        self.method = settings.choice("method", method, ("stepwise", "best-subset"))
        self.max_size = None if max_size is None else settings.integer("max_size", max_size)
        self.permutations = math.ceil(10 / self.alpha) - 1
        if permutations is not None:
            fewest = math.ceil(1 / self.alpha) - 1  # With fewer, no p-value could reach alpha.
            self.permutations = settings.integer("permutations", permutations, least=fewest)
        self.nuisance_as = settings.choice("nuisance_as", nuisance_as, ("noise", "candidates"))
        super().__init__(
            source,
            factors,
            response=settings.responses_in(self.threshold) if response is None else response,
            stochastic=stochastic,
            vectorized=vectorized,
            transform=transform,
            seed=seed,
        )
        if self.threshold is not None:
            settings.by_response("threshold", self.threshold, self._responses)
        space = self.factors.space
        self._nuisance = Nuisance(space, nuisance)
        self._noise = self._nuisance.units if nuisance_as == "noise" else np.empty(0, dtype=int)
        self._candidates = np.setdiff1d(np.arange(space.size), self._noise)
        if not len(self._candidates):
            raise InputError(
                "No factor is left to screen: all are constant or noise. Give one a range, or "
                "pass nuisance_as='candidates'."
            )
        delta = settings.probability("delta", delta)
        self.n_runs = None if n_runs is None else settings.integer("n_runs", n_runs, least=4)
        if n_important is not None:
            self.n_important = settings.integer("n_important", n_important)
            if n_runs is not None:
                raise InputError("Give n_runs or n_important, not both: each sets the design.")
            self.n_runs = max(
                random_design_runs(len(self._candidates), n_important, delta), _FEWEST_RUNS
            )
        if method == "best-subset":
            self._check_feasible(n_important or self.max_size or 3)
        if self._source is not None and self._source.simulator is None:
            self._source.table.keep_measured_values()

    def _check_feasible(self, size: int) -> None:
        m = len(self._candidates)
        if subsets.exhaustive_depth(m) < min(size, m):
            raise InputError(
                f"Best-subset search for {size} of {m:,} factors would try more than "
                f"{subsets.MOST_SUBSETS:,} subsets for each permutation. Use method='stepwise'."
            )

    @classmethod
    def from_formula(cls, formula: str, data: pd.DataFrame, **options: Any) -> Self:
        """Select among the terms of a formula, in a table of runs or observations.

        Each column that the formula makes is a factor, which runs from its least value in the
        data to its greatest.

        Parameters
        ----------
        formula : str
            Such as ``"y ~ a + b + a:b + np.log(c)"``. ``"y ~ ."`` takes every other column,
            except those that a log adds: ``run``, ``seed`` and any that starts with ``sbstats_``.
        data : DataFrame
            A row per run.
        **options
            The settings of `RandomScreening`.

        Returns
        -------
        RandomScreening

        See Also
        --------
        screen : Finds curved effects and pairs in a table of random runs, with no formula.
        """
        failed = _failed_rows(data)
        y, x = formulas.candidates(formula, data[~failed] if failed.any() else data, is_reserved)
        table = pd.concat([x, y], axis=1)
        if "seed" in data and "seed" not in table:
            table["seed"] = data["seed"][~failed].array
        factors = pd.DataFrame({"name": x.columns, "low": x.min().array, "high": x.max().array})
        defaults: dict[str, Any] = {"response": list(y.columns), "stochastic": True}
        model = cls(table, factors, **(defaults | options))
        model._n_failed_rows = int(failed.sum())
        return model

    @classmethod
    def from_results(
        cls, results: ScreeningResults, source: SourceLike | None = None, **options: Any
    ) -> Self:
        """Screen again what a screening kept, with the factors that it dropped as nuisance.

        Parameters
        ----------
        results : ScreeningResults
            The results of any screening method.
        source : callable, Command, DataFrame or path, optional
            By default, the source of those results.
        **options
            The settings of `RandomScreening`.

        Returns
        -------
        RandomScreening

        See Also
        --------
        SecondaryModel.from_results : Models what a screening kept.
        """
        if isinstance(results, ScreeningResults) and (results.important or results.undecided):
            options.setdefault("nuisance", results.unimportant)
        return cls._following(results, source, **options)

    def _design(self, budget: float) -> Points:
        n = self.n_runs
        if n is None:
            m = len(self._candidates)
            usual = min(2 * min(math.sqrt(m), 10) * math.log(m), m + 8)
            n = int(min(4 * math.ceil(max(usual, 16) / 4), max(budget, _FEWEST_RUNS)))
        rng = np.random.default_rng(self.seed)
        return self._nuisance.redraw(supersaturated(self.factors.space.size, n, seed=rng), rng)

    def _replacements(self, failed: Points, attempt: int) -> Points:
        """Fresh random runs, as many as have failed."""
        rng = np.random.default_rng([self.seed, 3, attempt])
        return self._nuisance.redraw(rng.choice(np.array([-1.0, 1.0]), failed.shape), rng)

    def _method(self, study: Study) -> Method[RegressionSample | None]:
        source = self._source if self._earlier is None else None
        table = source.table if source is not None and source.simulator is None else None
        held = 0 if table is None else study.spare
        batch = None
        # A table is a part of this design, and not the whole of another, only if it says so.
        if not held or (held < self.n_runs if self.n_runs else sampling.is_numbered(table)):
            batch = sampling.independent_runs(self._design(study.remaining))
            if not self.n_runs and study.on_record(batch).sum() < held:
                batch = None
        if batch is not None:
            try:
                points, y = yield from sampling.replacing_failures(batch, self._replacements)
            except RunsUnavailable:
                return None
            if len(points) < _FEWEST_RUNS:
                return None
            if table is None:
                points, y = yield from self._break_ties(study, points, y)
                return RegressionSample.of(points, y, left_out=0)
        study.adopt()
        points, y, seeds = study.history(seeds=True)
        if len(points) < _FEWEST_RUNS:
            raise InputError(
                f"The table has {len(points)} usable runs, and a regression needs {_FEWEST_RUNS}. "
                "Add runs, or give n_runs to be told which to make."
            )
        if sampling.is_numbered(table) and not study.unused():
            points, y = yield from self._break_ties(study, points, y)
            seeds = study.history(seeds=True)[2]
        judged = np.asarray(self._candidates)
        judged = judged[np.ptp(points[:, judged], axis=0) > 0]  # The rest are left undecided.
        study.check_coverage(points[:, judged], judged)
        return RegressionSample.of(
            points, y, len(study.unused()), seeds if study.stochastic else None
        )

    def _break_ties(self, study: Study, points: Points, y: Points) -> Method[tuple[Points, Points]]:
        """Add runs while several subsets of the known size fit exactly, and the budget allows."""
        for _ in range(_MOST_DECIDING_RUNS if self.n_important and not len(self._noise) else 0):
            sample = RegressionSample.of(points, y, 0)  # The order of a table's rows is no matter.
            rng = np.random.default_rng([self.seed, 4, len(points)])
            run = deciding_run(sample.points, sample.y, self.n_important or 0, rng)
            if run is None or study.remaining < 1:
                break
            batch = sampling.independent_runs(self._nuisance.redraw(run[None], rng), after=points)
            try:
                more = yield replace(batch, may_fail=True)
            except RunsUnavailable:
                break
            if np.isnan(more).any():
                break
            points, y = np.vstack([points, batch.points]), np.vstack([y, more])
        return points, y

    def _results(
        self, findings: RegressionSample | None, record: RunRecord
    ) -> RandomScreeningResults:
        return RandomScreeningResults(self, record, findings)


def _failed_rows(data: Any) -> np.ndarray:
    """Which rows of a log are runs that failed."""
    if not isinstance(data, pd.DataFrame):
        raise InputError("data must be a DataFrame with a row for each run.")
    if ERROR_COLUMN not in data:
        return np.zeros(len(data), dtype=bool)
    return (data[ERROR_COLUMN].notna() & (data[ERROR_COLUMN] != "")).to_numpy(bool)
