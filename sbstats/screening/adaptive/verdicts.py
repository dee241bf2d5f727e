"""The one place that turns the surrogate and the checks into verdicts, and says how sure they are.

An input is important if the median of its total effect exceeds the threshold. A *clear mistake* is
to drop an effect above the band or to report one below it, and its posterior probability is the
input's *risk*. A study is finished when the risks add up to less than a target, and no check bars
an input from being dropped.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from threadpoolctl import threadpool_limits

from sbstats.base import IMPORTANT, UNDECIDED, UNIMPORTANT
from sbstats.screening.adaptive import tuning
from sbstats.screening.adaptive.checks import coverage
from sbstats.screening.adaptive.checks.steps import Steps
from sbstats.screening.adaptive.settings import NARROW_BAND, WIDE_BAND, Criterion
from sbstats.surrogate import tuning as surrogate_tuning
from sbstats.surrogate.accuracy import unseen_error
from sbstats.surrogate.basis import Array, Basis, Index, Mask
from sbstats.surrogate.events import Event
from sbstats.surrogate.indices import sharpened
from sbstats.surrogate.model import Surrogate, standardise
from sbstats.surrogate.totals import TotalVariances, total_variances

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
    """What the runs say of one response.

    Attributes
    ----------
    rows : ndarray of int
        The runs that the surrogate was fitted to.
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
        self.criterion, basis = criterion, evidence.basis
        self.rows = _at_most(np.flatnonzero(~np.isnan(y).any(axis=1)), evidence.given)
        points, self.y = evidence.points[self.rows], y[self.rows]
        seeds = None if evidence.seeds is None else evidence.seeds[self.rows]
        if seeds is not None and len(np.unique(seeds)) == len(seeds):
            seeds = None
        spread = standardise(self.y)[1]
        cut = np.full(basis.size, criterion.share or 1.0)
        if criterion.threshold is not None and spread:
            cut = np.clip(criterion.threshold / spread, 1e-100, 1e100) ** 2 * basis.variance
        self.steps, resolution = Steps(basis, points, seeds), float(np.median(cut))
        if criterion.limit:  # An indicator's index is about the root of the response's.
            resolution = resolution**2 / 2
        # Random counts tie by chance, which group testing would take for proof.
        is_count = evidence.random and len(np.unique(self.y, axis=0)) < len(points) / 2
        self.surrogate = Surrogate.fit(
            basis,
            points,
            self.y,
            resolution,
            random=evidence.random,
            complete=evidence.is_complete,
            seeds=seeds,
            evidence=None if is_count else self.steps.evidence,
        )
        fit, self._cut, self.is_sharp = self.surrogate, cut, False
        self._totals = total_variances(fit, resolution)
        self.event = criterion.limit and Event(fit, criterion.limit, self._totals, resolution)
        self.spread = 1.0 if self.event else fit.spread
        unseen = unseen_error(fit)
        self.error = max(unseen - fit.noise, 0)
        # A poor fit to few runs may be a fit to chance. Noise that a seed explains is no part of it.
        by_seed = fit.shares @ [process.noise[1:2].sum() for process in fit.processes]
        self.is_early = unseen - by_seed > (len(points) / tuning.RUNS_IF_UNEXPLAINED) ** 2
        self.is_early &= unseen > 0 and not evidence.is_complete and len(points) < tuning.RUNS_IF_UNEXPLAINED
        if seeds is not None and fit.noise > tuning.QUIET * resolution:
            self.is_early |= len(np.unique(seeds)) < tuning.RARER_VALUES
        self.is_rare = coverage.is_rare(self.y) and not evidence.is_complete
        self.is_out_of_reach = bool(self.event and self.event.is_out_of_reach)
        if self.event:  # The fit alone is no proof that the limit can be passed.
            past = np.sum(self.event.limit.margin(self.y) > 0)
            few = min(past, len(self.y) - past) < FEWEST_RUNS and not evidence.is_complete
            self.is_rare |= self.is_out_of_reach or bool(few)
        if evidence.is_complete:
            self.error = 0
        self._judge(self._totals)

    def sharpen(self) -> None:
        """Judge again from drawn functions, which take longer and are averaged more exactly."""
        if not (self.is_sharp or self.event):
            self.is_sharp = True
            self._judge(sharpened(self.surrogate, self._totals, self.found))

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
        """Let the steps overrule the surrogate in a share of the draws that grows with its error.

        They may always show an effect that it missed. They are too weak to confirm each effect
        of a smooth response, so that is asked of them only where the surrogate is poor.
        """
        fit, draws = self.surrogate, totals.draws.copy()
        shares = np.clip([self.error + tuning.DISTRUST, self.error - tuning.TRUSTED], 0, 0.4)
        raised, lowered = np.round(shares * len(draws) * bool(self.steps._posteriors)).astype(int)
        direct = self.steps.total_variances(fit, raised)
        draws[:raised] = draws[:raised].clip(direct / tuning.MARGIN)
        direct = self.steps.total_variances(fit, lowered, fit.basis.size**tuning.BOOST)
        draws[:lowered] = draws[:lowered].clip(max=direct * tuning.MARGIN**2)
        doubt = np.abs(draws - totals.draws).sum(axis=0) / max(raised, 1)
        return replace(totals, draws=draws, open_other=totals.open_other + tuning.ADD * doubt)

    def _usual_band(self) -> tuple[float, float]:
        """The narrow band, if the response is so plain that it costs few more runs."""
        linear = self.totals.linear.sum()
        other = np.median(self.totals.draws, axis=0).clip(self.totals.linear).sum() - linear
        noise = self.surrogate.shares @ [process.noise[0] for process in self.surrogate.processes]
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


def _at_most(rows: Index, given: Mask) -> Index:
    """As many runs as a fit can take, the search's own first."""
    return np.sort(rows[np.argsort(given[rows], kind="stable")[: surrogate_tuning.MOST_RUNS]])


class Verdicts:
    """The judgement of every response, and the checks that bar an input from being dropped.

    Attributes
    ----------
    judgements : list of Judgement or None
        None for a response that too few runs have.
    gaps : dict
        For each unit with a part of its range that no run has, some values there.
    failing : ndarray of bool
        The units with a level at which every run failed.
    correlated, confounded : ndarray of bool
        The units that the given runs move together although the factors do not say so, and those
        that the runs cannot tell apart.
    """

    def __init__(self, evidence: Evidence, criteria: Sequence[Criterion]) -> None:
        self.evidence, self.criteria = evidence, criteria
        basis, space, points = evidence.basis, evidence.basis.space, evidence.points
        fewest = 2 if evidence.is_complete else FEWEST_RUNS
        # One thread is as fast for these sizes, and gives the same digits on any number of cores.
        with threadpool_limits(1, "blas"):
            self.judgements = [
                Judgement(evidence, y, criterion) if (~np.isnan(y[:, 0])).sum() >= fewest else None
                for y, criterion in zip(evidence.responses, criteria, strict=True)
            ]
        self.judged = [judgement for judgement in self.judgements if judgement]
        self.gaps: dict[int, Array] = {}
        self.failing, self.correlated, self.confounded = np.zeros((3, space.size), dtype=bool)
        if not self.judged:
            return
        self.gaps = coverage.gaps(basis, np.vstack([points, evidence.failed]), evidence.given.any())
        if len(evidence.failed):
            unrun = np.isin(
                np.arange(space.size), [*coverage.gaps(basis, points).keys() - self.gaps]
            )
            self.failing = unrun & (space.n_values > 0)
        if evidence.given.sum() >= FEWEST_RUNS:
            pairs = coverage.correlated(basis, points[evidence.given])
            self.correlated = pairs[:, ~space.correlated].any(axis=1) | (
                pairs.any(axis=1) & ~space.correlated
            )
        # The search's own runs tell them apart like any others, also if the units outnumber them.
        suspects = self.correlated & ((~evidence.given).sum() < tuning.RUNS_APART)
        if (suspects := suspects | space.correlated).any():
            self.confounded = coverage.confounded(basis, points, suspects)
        if self.is_sure:
            self.sharpen()

    def sharpen(self) -> None:
        """Give the judgements the exactness that an answer needs."""
        with threadpool_limits(1, "blas"):
            for judgement in self.judged:
                judgement.sharpen()

    @cached_property
    def untested(self) -> Mask:
        """The inputs that need more runs before they can be dropped, whatever the fit says."""
        units = self.confounded.copy()
        units[list(self.gaps)] = True
        return self.evidence.basis.by_input(units) > 0

    def barred(self, judgement: Judgement) -> Mask:
        """The inputs that are neither important for a response, nor may be dropped yet."""
        return (self.untested | judgement.is_rare | judgement.is_early) & ~judgement.found

    @property
    def is_sure(self) -> bool:
        """Whether every verdict that runs can bring can be given."""
        # The search for a limit that is out of reach is given up, and its verdicts stay open.
        given_up = len(self.evidence.points) >= tuning.LIMIT_SEARCH or self.evidence.is_complete
        sought = [each for each in self.judged if not (each.is_out_of_reach and given_up)]
        is_barred = any(self.barred(judgement).any() for judgement in sought)
        risk = sum(judgement.risk.sum() for judgement in self.judged)
        return bool(self.judged) and not is_barred and risk < tuning.TARGET

    @property
    def is_finished(self) -> bool:
        """Whether the indices are also as sharp as was asked."""
        if self.evidence.basis.has_levels[list(self.gaps)].any():  # Each level gets an effect.
            return False
        return self.is_sure and all(judgement.blur.max() <= 1 for judgement in self.judged)

    @cached_property
    def status(self) -> np.ndarray:
        """The verdicts, by input and response. The riskiest are left open, to keep the target."""
        basis = self.evidence.basis
        failing = basis.by_input(self.failing) > 0
        risk = np.ones((basis.size, len(self.judgements)))
        found = np.zeros(risk.shape, dtype=bool)
        for at, judgement in enumerate(self.judgements):
            if judgement:
                found[:, at] = judgement.found
                is_open = self.barred(judgement) | (failing & ~judgement.found)
                risk[:, at] = np.where(is_open, 1, judgement.risk)
        order = np.argsort(risk, axis=None, kind="stable")
        decided = np.zeros(risk.size, dtype=bool)
        decided[order] = np.cumsum(risk.ravel()[order]) < tuning.TARGET
        decided = decided.reshape(risk.shape) | (found & (risk < tuning.TARGET / 2))
        return np.where(decided, np.where(found, IMPORTANT, UNIMPORTANT), UNDECIDED)

    @property
    def risk(self) -> float:
        """The probability that some verdict which is given is a clear mistake."""
        expected = sum(
            judgement.risk @ (status != UNDECIDED)
            for judgement, status in zip(self.judgements, self.status.T, strict=True)
            if judgement
        )
        return float(-np.expm1(-expected))
