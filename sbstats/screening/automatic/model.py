"""The `screen` function, and the model that chooses its method."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sbstats.base import settings
from sbstats.base.settings import PerResponse
from sbstats.base.totals import TotalEffectResults, TotalFindings
from sbstats.bifurcation.results import BifurcationResults
from sbstats.bifurcation.search import Search
from sbstats.factors import FactorsLike
from sbstats.runs import Method, RunRecord, Study
from sbstats.runs.sources.source import SourceLike
from sbstats.screening.adaptive.model import TotalEffectModel
from sbstats.screening.adaptive.results import AdaptiveResults
from sbstats.screening.adaptive.search import adaptive_search, is_foreign
from sbstats.screening.automatic import signed
from sbstats.screening.automatic.randomness import RandomOutputError, Repeats, watch_repeats
from sbstats.spreadsheets.reading import FilePath
from sbstats.text import plural


def screen(
    source: SourceLike,
    factors: FactorsLike,
    threshold: PerResponse | None = None,
    *,
    share: PerResponse | None = None,
    band: tuple[float, float] | None = None,
    interactions: bool | None = None,
    confirm: bool = False,
    batch_size: int = 8,
    response: str | Sequence[str] | None = None,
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
) -> TotalEffectResults:
    """Find the factors that matter, whatever the signs and the shapes of their effects.

    Each factor is judged by its *total effect*: the typical change in the response when that factor
    alone is drawn again. For a factor that acts linearly, it is the change from low to high.

    With a threshold, every sign and deterministic output, the search starts with
    `SequentialBifurcation`. `AdaptiveScreening` then tests that answer, and corrects it if a sign
    is wrong or an effect is curved. In every other case `AdaptiveScreening` does all the work. The
    summary says what was chosen and why.

    Parameters
    ----------
    source : callable, Command, DataFrame or path
        ``simulate(x)`` or ``simulate(x, seed)``, a program, or a table of the runs made so far.
    factors : Factors
        Or anything that `Factors` accepts. Signs are optional.
    threshold : float or dict, optional
        The total effect above which a factor matters, in the response's units; a dict gives one
        per response.
    share : float or dict, optional
        In place of `threshold`: the total Sobol' index above which a factor matters. With neither
        it is 0.01, unless ``fit(max_runs=...)`` gives a budget. The factors are then ranked as well
        as that budget allows.
    band : (float, float), optional
        The multiples of the threshold between which either verdict is acceptable. A wider band
        takes fewer runs. By default it is (0.8, 1.25) if the response is nearly linear and not very
        noisy, and (0.5, 1.5) otherwise.
    interactions : bool, optional
        True pairs every run with its mirror, and False none. By default, mirror runs are made only
        where they pay. Interactions are found in every case.
    confirm : bool
        Ask for runs that test the answer, even if a table of Monte Carlo runs or of runs at the
        bounds gives one by itself.
    batch_size : int
        The runs that adaptive screening asks for at a time. Set it to the number of workers.
    response : str or list of str, optional
        The responses to study. By default, those that the thresholds or signs name, or else all.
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
    max_runs, n_jobs, executor, log, runs, progress, retries, on_failure : optional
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
        band=band,
        interactions=interactions,
        confirm=confirm,
        batch_size=batch_size,
        response=response,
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
    )


class AutomaticScreening(TotalEffectModel[TotalEffectResults]):
    """The model that `screen` fits, with the settings described there."""

    def _method(self, study: Study) -> Method[Search | TotalFindings]:
        foreign = is_foreign(study)
        as_given = foreign and not (study.simulates or self.confirm)
        if as_given and not self._against_bifurcation(study):
            finished = yield from signed.replay_finished(study, self._settings)
            if finished is not None:
                return finished
        if not self._may_be_random:
            return (yield from self._choose(study))
        thresholds = settings.by_response("threshold", self.threshold or 0.0, study.responses)
        if not (foreign and Repeats(study, thresholds, spare=True).differ):
            try:
                return (yield from watch_repeats(study, self._choose(study), thresholds))
            except RandomOutputError:
                pass
        study.treat_as_stochastic()
        why = "a repeated run gave another result, so the output is random although it has no seed"
        return (yield from self._adapt(study, why))

    def _choose(self, study: Study) -> Method[Search | TotalFindings]:
        if why := self._against_bifurcation(study):
            return self._adapt(study, why)
        return signed.bifurcate_and_check(study, self._settings)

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
        if space.tied.any() or space.set_names or (space.unordered & (space.n_values > 2)).any():
            return "bifurcation cannot handle constraints, mixtures, sets or many levels"
        if not space.size or not signed.began_by_bifurcation(study, self._settings):
            return "it can use the recorded runs"
        return None

    def _adapt(self, study: Study, why: str) -> Method[TotalFindings]:
        found = yield from adaptive_search(study, self._settings)
        found.notes.append(
            f"Chosen: adaptive screening, because {why}.{signed.on_signs(study, found)}"
        )
        return found

    def _results(self, findings: Search | TotalFindings, record: RunRecord) -> TotalEffectResults:
        if isinstance(findings, Search):
            return BifurcationResults(self, record, findings)
        return AdaptiveResults(self, record, findings)
