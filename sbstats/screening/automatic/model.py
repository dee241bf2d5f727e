"""The `screen` function, and the model that chooses its method."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sbstats.base import settings
from sbstats.base.settings import PerResponse
from sbstats.base.totals import TotalEffectResults, TotalFindings
from sbstats.bifurcation.results import BifurcationResults
from sbstats.bifurcation.search import Search
from sbstats.factors import FactorsLike
from sbstats.runs import Method, RunRecord, Study
from sbstats.runs.sources.source import SourceLike
from sbstats.screening.adaptive.checks.repeats import RandomOutputError, Repeats, watch_repeats
from sbstats.screening.adaptive.earlier import ends_first_release
from sbstats.screening.adaptive.model import TotalEffectModel
from sbstats.screening.adaptive.results import AdaptiveResults
from sbstats.screening.adaptive.search import adaptive_search
from sbstats.screening.automatic import signed
from sbstats.spreadsheets.reading import FilePath
from sbstats.text import plural

_RANDOM = "a repeated run gave another result, so the output is random although it has no seed"


def screen(
    source: SourceLike,
    factors: FactorsLike | None = None,
    threshold: PerResponse | str | None = None,
    *,
    share: PerResponse | str | None = None,
    above: PerResponse | None = None,
    below: PerResponse | None = None,
    band: tuple[float, float] | None = None,
    precision: float | None = None,
    interactions: bool | None = None,
    confirm: bool = False,
    batch_size: int | None = None,
    max_rounds: int | None = None,
    response: str | Sequence[str] | None = None,
    observed: pd.Series | FilePath | None = None,
    stochastic: bool | None = None,
    vectorized: bool = False,
    transform: str | None = None,
    seed: int = 0,
    max_runs: int | None = None,
    n_jobs: int = 1,
    executor: Any = None,
    log: FilePath | None = None,
    runs: pd.DataFrame | FilePath | None = None,
    progress: bool | None = None,
    retries: int = 0,
    on_failure: str = "raise",
    failure_values: ArrayLike | None = None,
) -> TotalEffectResults:
    """Find the factors that matter, whatever the signs and the shapes of their effects.

    Each factor is judged by its *total effect*. For a factor that acts linearly, that is the change
    from low to high. Any other gets that of a linear factor with the same total Sobol' index.

    `AdaptiveScreening` does the work. With a threshold, every sign, deterministic output and no
    limit on job slots or rounds, `SequentialBifurcation` goes first, and its answer is then tested.

    Parameters
    ----------
    source : callable, Command, DataFrame or path
        ``simulate(x)`` or ``simulate(x, seed)``, a program, or a table of the runs made so far.
        Recorded runs are used whatever design they came from.
    factors : Factors, optional
        Or anything that `Factors` accepts. A table of runs can give them from its own columns.
    threshold : float, str or dict, optional
        The total effect above which a factor matters, in the response's units; a dict gives one
        per response. Text such as ``"5%"`` is a `share`.
    share : float, str or dict, optional
        In place of `threshold`: the total Sobol' index above which a factor matters, such as 0.05
        or ``"5%"``. With neither, it is 1%.
    above, below : float or dict, optional
        Judge the factors by the event that the response passes this limit, in its own units; a
        dict gives one per response. A `share` is then of the variance of the event's indicator.
    band : (float, float), optional
        The multiples of the threshold between which either verdict is acceptable. A wider band
        takes fewer runs. By default it is (0.8, 1.25) if the response is nearly linear and not very
        noisy, and (0.5, 1.5) otherwise.
    precision : float, optional
        Go on until the 95% interval of each important factor's total index has at most this
        half-width, such as 0.05.
    interactions : bool, optional
        True pairs every run with its mirror. Interactions are found without that, in fewer runs.
    confirm : bool
        Ask for a round of runs that tests the answer, even if a table gives one by itself.
    batch_size : int, optional
        The most runs to ask for at a time: your job slots. A round fills them while more runs are
        of use. By default the method takes a few large rounds.
    max_rounds : int, optional
        The most waits. With ``max_rounds=1`` and ``max_runs``, all runs are chosen at once.
    response : str or list of str, optional
        The responses to study. By default, those that the thresholds or signs name, or else all.
    observed : Series or path, optional
        Data for a curve. The factors are judged by ``rmse``, the curve's misfit to these data.
    stochastic : bool, optional
        Whether the output is random. By default it is if there is a seed; if there is none, a
        run is repeated to find out, or a few runs if the output is a count.
    vectorized : bool
        Call the function with a DataFrame of runs.
    transform : {None, "log"}
        With ``"log"``, analyse the natural log of each response. Effects and thresholds are then
        on that scale, where 0.1 is a change of about 10%. The runs keep the raw values.
    seed : int
        Fixes the design and the simulator's seeds.
    max_runs, n_jobs, executor, log, runs, progress, retries, on_failure, failure_values : optional
        How the runs get done, as in `SequentialBifurcation.fit`.

    Returns
    -------
    BifurcationResults or AdaptiveResults
        Both are `TotalEffectResults`, with ``important``, ``total_effects`` and ``summary()``.

    See Also
    --------
    AdaptiveScreening : The method that needs no signs.
    SecondaryModel : Fits a small model of the important factors.
    Factors.around : Makes bounds from default values.

    Examples
    --------
    One effect is linear, one is U-shaped, and two factors act only together:

    >>> import sbstats as sb
    >>> def simulate(x):
    ...     return 3 * x["x7"] + 4 * x["x8"] ** 2 + 5 * x["x20"] * x["x90"]
    >>> res = sb.screen(simulate, sb.Factors.coded(100))
    >>> sorted(res.important)
    ['x20', 'x7', 'x8', 'x90']
    """
    model = AutomaticScreening(
        source,
        factors,
        threshold,
        share=share,
        above=above,
        below=below,
        band=band,
        precision=precision,
        interactions=interactions,
        confirm=confirm,
        batch_size=batch_size,
        max_rounds=max_rounds,
        response=response,
        observed=observed,
        stochastic=stochastic,
        vectorized=vectorized,
        transform=transform,
        seed=seed,
    )
    return model.fit(
        max_runs=max_runs,
        n_jobs=n_jobs,
        executor=executor,
        log=log,
        runs=runs,
        progress=progress,
        retries=retries,
        on_failure=on_failure,
        failure_values=failure_values,
    )


class AutomaticScreening(TotalEffectModel[TotalEffectResults]):
    """The model that `screen` fits, with the settings described there."""

    def _method(self, study: Study) -> Method[Search | TotalFindings]:
        if why := self._against_bifurcation(study):
            return (yield from self._adapt(study, why))
        if finished := (yield from signed.finished_by_first_release(study, self._settings)):
            return finished
        if ends_first_release(study, self.batch_size):
            return (yield from self._adapt(study, "it can use the recorded runs"))
        method = signed.bifurcate_and_check(study, self._settings)
        if not self._may_be_random:
            return (yield from method)
        thresholds = settings.by_response("threshold", self.threshold, study.responses)
        if not Repeats(study, thresholds, spare=True).differ:
            with suppress(RandomOutputError):
                return (yield from watch_repeats(study, method, thresholds))
        study.treat_as_stochastic()
        return (yield from self._adapt(study, _RANDOM))

    def _against_bifurcation(self, study: Study) -> str | None:
        """The reason not to start with bifurcation, if there is one."""
        space = study.space
        if unknown := space.members(np.flatnonzero((signed.given_signs(study) == 0).any(axis=1))):
            return f"the sign is unknown for {plural(len(unknown), 'factor')}"
        if study.stochastic:
            return "the output is random, and it pools the runs where bifurcation would repeat them"
        if self.threshold is None:
            return "there is no threshold, and bifurcation needs one"
        if study.curve_index:
            return "a response is a curve"
        if self.batch_size or self.max_rounds or self.precision:
            return "bifurcation cannot keep to batch_size, max_rounds or precision"
        dependent = space.tied | space.correlated | space.conditional
        if dependent.any() or space.set_names or (space.unordered & (space.n_values > 2)).any():
            return "bifurcation cannot handle dependent factors, sets or many levels"
        if not space.size or not signed.began_by_bifurcation(study, self._settings):
            return "it can use the recorded runs"
        return None

    def _adapt(self, study: Study, why: str) -> Method[TotalFindings]:
        unknown = self._may_be_random and not study.stochastic
        found = yield from adaptive_search(study, self._settings, unknown)
        if unknown and study.stochastic:
            why = _RANDOM
        # Someone who gave no sign has no use for the reason.
        if why == _RANDOM or signed.given_signs(study).any():
            signs = signed.on_signs(study, found)
            found.notes.append(f"Chosen: adaptive screening, because {why}.{signs}")
        return found

    def _results(self, findings: Search | TotalFindings, record: RunRecord) -> TotalEffectResults:
        if isinstance(findings, Search):
            return BifurcationResults(self, record, findings)
        return AdaptiveResults(self, record, findings)
