"""What the runs say of one response: the posterior of each input's total effect."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sbstats.screening.adaptive import tuning
from sbstats.screening.adaptive.checks import coverage
from sbstats.screening.adaptive.checks.steps import Steps
from sbstats.screening.adaptive.settings import NARROW_BAND, WIDE_BAND, Criterion
from sbstats.surrogate import tuning as surrogate_tuning
from sbstats.surrogate.accuracy import unseen_error
from sbstats.surrogate.basis import Array, Basis, Mask
from sbstats.surrogate.events import Event
from sbstats.surrogate.indices import sharpened
from sbstats.surrogate.model import Surrogate, standardise
from sbstats.surrogate.totals import TotalVariances, total_variances

_MOST_HEDGED = 0.4  # Of the draws, so that the median stays the surrogate's.
FEWEST_RUNS = 8


@dataclass(frozen=True)
class Evidence:
    """The runs of a study, in an order that does not depend on when they were made.

    Attributes
    ----------
    points, failed : ndarray
        The good runs and the failed ones.
    responses : list of ndarray
        For each response, a row per good run and a column per entry. A row may be NaN.
    seeds : ndarray or None
        The good runs' seeds, if the output is random and they have them.
    given : ndarray of bool
        Which good runs came before the search's own.
    random : bool
        Whether the output is random, or is not known to be deterministic.
    """

    basis: Basis
    points: Array
    failed: Array
    responses: list[Array]
    seeds: Array | None
    given: Mask
    random: bool

    @cached_property
    def is_complete(self) -> bool:
        """Whether the factors have few values, and every combination was run."""
        counts = self.basis.space.n_values
        run = len(np.unique(np.vstack([self.points, self.failed]).round(6), axis=0))
        return bool(counts.all()) and np.log(counts).sum() <= np.log(run + 0.5)


class Judgement:
    """The surrogate of one response, with what the checks add to its posterior.

    Attributes
    ----------
    rows : ndarray of int
        The runs that the surrogate was fitted to.
    error, distrust : float
        The share of the variance, beyond noise, that it misses on runs that it has not seen; and
        how far that exceeds what is trusted, and the noise that would hide it from a step.
    is_early, is_rare : bool
        Whether the runs are too few for so poor a fit, and whether too few differ from the rest.
    event : Event or None
        The event, if there is a limit.
    judged, spread : TotalVariances, float
        The `totals` of the response, or those of the event's indicator, and their unit.
    cut : ndarray
        For each input, the total variance that just matters, in that unit.
    sizes : ndarray
        Draws of each input's total effect, in thresholds.
    found : ndarray of bool
        Which inputs are more likely than not to matter.
    risk : ndarray
        The probability that this is a clear mistake.
    """

    def __init__(self, evidence: Evidence, y: Array, criterion: Criterion) -> None:
        self.criterion, basis, partial = criterion, evidence.basis, not evidence.is_complete
        rows = np.flatnonzero(~np.isnan(y).any(axis=1))
        own_first = np.argsort(evidence.given[rows], kind="stable")
        self.rows = np.sort(rows[own_first[: surrogate_tuning.MOST_RUNS]])
        # A value that is read from a log and coded again may differ in its last bit.
        points, self.y, count = evidence.points[self.rows].round(9), y[self.rows], len(self.rows)
        seeds = None if evidence.seeds is None else evidence.seeds[self.rows]
        n_seeds = count if seeds is None else len(np.unique(seeds))
        seeds = seeds if n_seeds < count else None
        self._cut, spread = np.full(basis.size, criterion.share or 1.0), standardise(self.y)[1]
        if criterion.threshold is not None and spread:
            self._cut = np.clip(criterion.threshold / spread, 1e-100, 1e100) ** 2 * basis.variance
        self.steps, resolution = Steps(basis, points, seeds), float(np.median(self._cut))
        if criterion.limit:  # An indicator's index is about the root of the response's.
            resolution = resolution**2 / 2
        # Random counts tie by chance, which group testing would take for proof.
        is_count = evidence.random and len(np.unique(self.y, axis=0)) < count / 2
        self.surrogate = fit = Surrogate.fit(
            basis,
            points,
            self.y,
            resolution,
            random=evidence.random,
            complete=evidence.is_complete,
            seeds=seeds,
            evidence=None if is_count else self.steps.evidence,
        )
        self._totals, self._is_sharp = total_variances(fit, resolution), False
        self.event = criterion.limit and Event(fit, criterion.limit, self._totals, resolution)
        self.spread = 1.0 if self.event else fit.spread

        unseen = unseen_error(fit) * partial
        self.error = max(unseen - fit.noise, 0)
        # Noise hides an effect from a step, which could then only repeat its prior.
        self._visible = max(self.error - fit.own_noise * evidence.random, 0)
        self.distrust = float(np.clip(self.error - tuning.TRUSTED - fit.own_noise, 0, 0.5))
        # A poor fit to few runs may be a fit to chance. What the seeds explain does not count,
        # if there are enough of them, and all counts less if even the whole variance is too small.
        by_seed = fit.shares @ [process.noise[1:2].sum() for process in fit.processes]
        missed = min(unseen - by_seed, 1) / max(min(resolution, 1e100), 1) ** 2
        self.is_early = missed > (count / tuning.RUNS_IF_UNEXPLAINED) ** 4
        if seeds is not None and fit.noise > tuning.QUIET * resolution:
            self.is_early |= n_seeds < tuning.RARER_VALUES
        self.is_rare = coverage.is_rare(self.y) and partial
        self.is_out_of_reach = bool(self.event and self.event.is_out_of_reach)
        if self.event:  # The fit alone is no proof that the limit can be passed.
            past = int(np.sum(self.event.limit.margin(self.y) > 0))
            few = min(past, count - past) < FEWEST_RUNS and partial
            self.is_rare |= self.is_out_of_reach or few
        self._judge(self._totals)

    def sharpen(self) -> None:
        """Judge again from drawn functions, which take longer and are averaged more exactly."""
        if not (self._is_sharp or self.event):
            self._is_sharp = True
            # Drawn functions take the prior variances as known, so they cannot show that one is 0.
            sure = self.found & (self.risk < tuning.TARGET)
            self._judge(sharpened(self.surrogate, self._totals, sure))

    def _judge(self, totals: TotalVariances) -> None:
        self.totals = self._hedged(totals)
        totals = self.judged = self.event.totals if self.event else self.totals
        # The variance from which a share's threshold comes is itself unsure.
        scale = np.ones_like(totals.variance) if self.criterion.share is None else totals.variance
        scale = np.maximum(scale, 1e-300)
        self.cut = self._cut * np.median(scale)
        self.sizes = np.sqrt(totals.draws / self.cut)
        self.found: Mask = np.median(self.sizes, axis=0) > 1
        band = self.criterion.band or (WIDE_BAND if self.event else self._usual_band())
        self.band = low, high = band
        sizes = np.sqrt(totals.draws / self._cut / scale[:, None])
        self.risk: Array = np.where(self.found, sizes < low, sizes > high).mean(axis=0)

    def _hedged(self, totals: TotalVariances) -> TotalVariances:
        """Widen the surrogate's posterior by its own error, since it takes its model to be true.

        Each effect gets the standard error of a mean of such errors. And in a share of the draws
        as large as the error, the steps may show an effect that the surrogate missed. They are too
        weak to confirm every effect of a smooth response, so that is asked only if the fit is poor.
        """
        fit, steps, rng = self.surrogate, self.steps, np.random.default_rng(1)
        relative = np.sqrt(self.error / len(self.rows) / (np.median(totals.draws, axis=0) + 1e-300))
        relative = np.minimum(relative * (1 + 3 * self.distrust), tuning.MOST_WIDENING)
        widened = totals.draws * (1 + relative * rng.standard_normal(totals.draws.shape)) ** 2
        # A find by chance grows unlikely as the runs grow, however poor the fit stays.
        by_chance = min(tuning.RUNS_IF_UNEXPLAINED / len(self.rows), 1) ** 4
        shares = np.clip([self._visible, self.distrust * by_chance], 0, _MOST_HEDGED)
        raised, lowered = np.round(shares * len(widened) * bool(steps.posteriors)).astype(int)
        least = steps.total_variances(fit, raised) / tuning.MARGIN
        # An input that the surrogate has singled out is more likely to be large than any other.
        most = steps.total_variances(fit, lowered, fit.basis.size**0.5) * tuning.MARGIN**2
        draws = widened.copy()
        draws[:raised] = np.maximum(draws[:raised], least)
        draws[:lowered] = np.minimum(draws[:lowered], most)
        doubt = np.abs(draws - widened).sum(axis=0) / max(raised, 1)
        return replace(totals, draws=draws, open_other=totals.open_other + doubt)

    def _usual_band(self) -> tuple[float, float]:
        """The narrow band, if the response is so plain that it costs few more runs."""
        linear = self.totals.linear.sum()
        other = np.median(self.totals.draws, axis=0).clip(self.totals.linear).sum() - linear
        noise = self.surrogate.own_noise
        plain = other < tuning.NEARLY_LINEAR * linear and noise < tuning.QUIET * np.median(self.cut)
        return NARROW_BAND if plain else WIDE_BAND

    @property
    def blur(self) -> Array:
        """For each important input, the half-width of its index over the one that is asked for."""
        # Until the fit knows where the limit lies, it credits idle inputs with what others do.
        least = self.found * (self.event.error / tuning.EVENT_ERROR if self.event else 0.0)
        if self.criterion.precision is None:
            return least
        indices = self.judged.draws / np.maximum(self.judged.variance[:, None], 1e-300)
        lower, upper = np.quantile(indices, [0.025, 0.975], axis=0)
        return np.maximum(self.found * (upper - lower) / 2 / self.criterion.precision, least)
