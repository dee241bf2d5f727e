"""The verdicts as findings: estimates, intervals and limits in the response's units."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import special
from threadpoolctl import threadpool_limits

from sbstats.base import IMPORTANT, UNIMPORTANT, Findings
from sbstats.base.totals import SCORES, TotalEffects, TotalFindings
from sbstats.runs import Study
from sbstats.screening.adaptive.explanation import explain
from sbstats.screening.adaptive.judgement import Judgement
from sbstats.screening.adaptive.limit_notes import explain_limits
from sbstats.screening.adaptive.settings import Criterion
from sbstats.screening.adaptive.verdicts import Verdicts
from sbstats.surrogate.basis import Array, Mask
from sbstats.surrogate.effects import MainEffects

_ALSO_ESTIMATED = 30  # Inputs that are not important, and still get a change from low to high.
_FEWEST_PAIRS = 4


def blank_findings(study: Study, criteria: Sequence[Criterion]) -> TotalFindings:
    """Findings before any run. A threshold that comes from a share is filled in later."""
    shape = study.space.size, len(study.responses)
    fields = vars(Findings.blank("Adaptive Screening", *shape))
    found = TotalFindings(**fields, totals=TotalEffects.blank(*shape))
    found.sets_judged = True
    if criteria[0].threshold is not None:
        found.thresholds = np.array([criterion.threshold for criterion in criteria])
    if shares := {criterion.share for criterion in criteria if criterion.share}:
        share = f"{100 * shares.pop():g}% of variance" if len(shares) == 1 else "varies"
        found.facts.append(("Important above", share))
    found.facts.append(("Output", "random" if study.stochastic else "deterministic"))
    return found


def conclude(study: Study, verdicts: Verdicts, runs_to_go: int, *, stopped: bool) -> TotalFindings:
    """Say what the search knows. It was `stopped` if it could not have the runs that it wanted."""
    found = blank_findings(study, verdicts.criteria)
    found.totals.runs_to_go = runs_to_go
    if not verdicts.judged:
        return found
    verdicts.sharpen()
    basis = verdicts.evidence.basis
    found.status[:] = verdicts.status[basis.input_of]
    if found.thresholds is None:
        found.thresholds = np.full(len(study.responses), np.nan)
    sizes = np.max([np.quantile(each.sizes, 0.1, axis=0) for each in verdicts.judged], axis=0)
    estimated = (verdicts.status == IMPORTANT).any(axis=1)
    others = np.argsort(-np.where(estimated, 0, sizes), kind="stable")[:_ALSO_ESTIMATED]
    estimated[others] |= sizes[others] > 0.1
    dropped = (verdicts.status == UNIMPORTANT).all(axis=1)[basis.input_of]
    with threadpool_limits(1, "blas"):
        for at, judgement in enumerate(verdicts.judgements):
            if judgement:
                if not judgement.is_out_of_reach:
                    _record_totals(found, at, judgement, verdicts)
                _record_effects(found, study, at, judgement, estimated[basis.input_of])
                found.totals.fixing_error[at] = _fixing_error(judgement, dropped, study.stochastic)
    fits = zip(study.responses, verdicts.judgements, strict=True)
    found.totals.surrogates = {name: each.surrogate for name, each in fits if each}
    found.totals.risk = verdicts.risk
    explain_limits(found, study, verdicts)
    explain(found, study, verdicts, stopped=stopped)
    return found


def chance_above(quantiles: Array, sizes: Array) -> Array:
    """The probability that each total effect exceeds its size, read off its quantiles."""
    scores = [
        np.interp(size, column, SCORES, left=-np.inf, right=np.inf) if column[-1] > size else np.inf
        for size, column in zip(sizes, quantiles.T, strict=True)
    ]
    return special.ndtr(-np.array(scores))


def _record_totals(found: TotalFindings, at: int, judgement: Judgement, verdicts: Verdicts) -> None:
    fit, draws, totals = judgement.surrogate, judgement.judged, found.totals
    basis, of_unit = fit.basis, fit.basis.input_of
    thresholds = judgement.spread * np.sqrt(judgement.cut / basis.variance)
    quantiles = np.quantile(judgement.sizes, special.ndtr(SCORES), axis=0)
    totals.quantiles[:, :, at] = (quantiles * thresholds)[:, of_unit]
    totals.probabilities[:, at] = chance_above(quantiles, np.ones(basis.size))[of_unit]
    linear = np.minimum(draws.linear / np.maximum(draws.draws.mean(axis=0), 1e-300), 1)
    totals.nonlinear[:, at] = (
        np.sqrt(1 - linear) * totals.quantiles[len(SCORES) // 2, basis.leaders, at]
    )[of_unit]
    variance = np.maximum(draws.variance, 1e-300)
    indices = np.quantile(draws.draws / variance[:, None], special.ndtr(SCORES), axis=0)
    # Only inputs that depend on each other can have more than the whole variance.
    free = not (basis.space.correlated | basis.space.tied).any()
    totals.index_quantiles[:, :, at] = indices.clip(0, 1 if free else None)[:, of_unit]
    totals.spreads[at] = judgement.spread * np.sqrt(np.median(variance))
    if judgement.criterion.share is not None and found.thresholds is not None:
        found.thresholds[at] = judgement.spread * np.sqrt(12 * judgement.cut[0])

    # A small effect may be credited to the wrong input, so the dropped ones share one limit.
    dropped = verdicts.status[:, at] == UNIMPORTANT
    common = np.quantile(judgement.sizes[:, dropped].max(axis=1, initial=0), 0.975)
    limits = np.where(dropped, np.maximum(common, quantiles[-3]), quantiles[-1]) * thresholds
    limits[
        verdicts.barred(judgement) | (basis.by_input(verdicts.failing) > 0) & ~judgement.found
    ] = np.inf
    found.limits[:, at] = limits[of_unit]


def _record_effects(
    found: TotalFindings, study: Study, at: int, judgement: Judgement, estimated: Mask
) -> None:
    """Keep the changes from low to high, and the effects of levels."""
    name, space, fit = study.responses[at], study.space, judgement.surrogate
    if not fit.processes:
        return
    effects, is_curve = MainEffects(fit), name in study.curve_index

    def size(values: Array) -> Array:
        """Each row's only entry, or the root mean square of a curve."""
        squares = np.mean((values / fit.spread) ** 2, axis=-1)
        return fit.spread * np.sqrt(squares) if is_curve else values[..., 0]

    for unit in np.flatnonzero(estimated | fit.basis.has_levels).tolist():
        change, error = effects.low_to_high(unit)
        found.effects[unit, at], found.standard_errors[unit, at] = size(change), size(error)
        if is_curve:
            found.totals.curves.setdefault(name, {})[unit] = change
        if fit.basis.has_levels[unit]:
            count = space.n_values[unit]
            levels = effects.contrasts(unit, np.linspace(-1, 1, count), np.eye(count) - 1 / count)
            blank = np.full((count, len(study.responses)), np.nan)
            found.totals.levels.setdefault(unit, blank)[:, at] = size(levels[0])


def _fixing_error(judgement: Judgement, dropped: Mask, is_random: bool) -> float:
    """The root mean square change when the dropped units are put at their nominal values.

    The surrogate gives the shift that off-centre nominal values cause. The variance of the dropped
    units comes from steps that move nothing else, if they cover them often enough.
    """
    fit, steps, space = judgement.surrogate, judgement.steps, judgement.surrogate.basis.space
    if not (dropped.any() and fit.spread):
        return 0.0
    if judgement.event:
        return judgement.event.fixing_error(dropped)
    clean = ~steps.moved[:, ~dropped].any(axis=1)
    cover = steps.moved[clean][:, dropped].mean(axis=1)
    if cover.sum() >= _FEWEST_PAIRS and not is_random:
        changes = (judgement.y[steps.start[clean]] - judgement.y[steps.end[clean]]) / fit.spread
        variance = np.mean(changes**2, axis=1).sum() / (cover @ steps.length[clean])
    else:
        variance = np.median(judgement.totals.draws[:, dropped[fit.basis.leaders]].sum(axis=1))
    points = space.draw(200, np.random.default_rng(0))
    fixed = np.where(dropped, space.nominal, points)
    fixed = np.where(space.feasible(fixed)[:, None] | ~space.tied, fixed, points)
    changes = (fit.mean(fixed) - fit.mean(points)) / fit.spread
    shift = np.mean(changes.mean(axis=0) ** 2) - changes.var(axis=0).mean() / len(points)
    return fit.spread * np.sqrt(variance + max(shift, 0) * bool(variance))
