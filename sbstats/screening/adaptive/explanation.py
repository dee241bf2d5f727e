"""What a search says in words: what its runs rule out, and what speaks against its answer."""

from __future__ import annotations

import numpy as np

from sbstats.base import IMPORTANT, UNDECIDED, UNIMPORTANT
from sbstats.base.totals import TotalFindings
from sbstats.exceptions import name_some
from sbstats.runs import Study
from sbstats.screening.adaptive.checks import coverage
from sbstats.screening.adaptive.judgement import FEWEST_RUNS
from sbstats.screening.adaptive.verdicts import Verdicts
from sbstats.surrogate.basis import Mask
from sbstats.surrogate.model import standardise
from sbstats.text import plural, show

MEANING = (
    "For a factor that acts linearly, the total effect is the change from low to high. Otherwise "
    "it is the change that a straight line in that factor would need to add as much variance."
)
_HEAVY_TAILS = 8  # The kurtosis above which a variance rests on a few runs.
_MANY, _COSTLY = 10, 0.25


def explain(found: TotalFindings, study: Study, verdicts: Verdicts, *, stopped: bool) -> None:
    """Add the notes and the warnings to the findings."""
    status = found.status.max(axis=1)
    if (status == UNIMPORTANT).any():
        found.notes.append(_ruled_out(found, verdicts, status == UNIMPORTANT))
    if (status == IMPORTANT).any() and not found.totals.events:
        found.notes.append(MEANING)
    falling = (study.space.columns.low > study.space.columns.high)[study.space.leaders]
    if (falling := falling & (status == IMPORTANT)).any():
        found.notes.append(
            f"The low bound of {_names(study, falling)} is the larger number, so the change from "
            "low to high is that of a decrease."
        )
    if (fitted := max(len(each.rows) for each in verdicts.judged)) < len(verdicts.evidence.points):
        found.notes.append(f"The surrogate was fitted to {fitted:,} of the runs.")
    if stopped:
        found.notes.append(f"The study needs about {found.totals.runs_to_go:,} more runs.")
    warnings = [_dependent_columns(study, verdicts), _gaps(study, verdicts)]
    # A study that waits for the runs of its next round has nothing to be warned of yet.
    if not stopped or study.remaining < 1:
        warnings += [
            _undecided(study, verdicts, (status == UNDECIDED) & ~verdicts.failing, stopped),
            _failing_levels(study, verdicts),
            _taken_for_noise(study, verdicts),
            _heavy_tails(study, verdicts),
            _flat_parts(study, verdicts),
            _many_matter(verdicts),
            _costly_fixing(found, study),
        ]
    found.warnings += filter(None, warnings)


def _rough(value: float) -> str:
    return show(float(f"{value:.2g}"))


def _names(study: Study, units: Mask) -> str:
    return name_some(study.space.members(np.flatnonzero(units)))


def _ruled_out(found: TotalFindings, verdicts: Verdicts, dropped: Mask) -> str:
    bands, evidence = np.array([each.band for each in verdicts.judged]), verdicts.evidence
    (low, high), risk = (bands[:, 0].min(), bands[:, 1].max()), found.totals.risk
    size = f"{high:g} times the threshold"
    if found.thresholds is not None and len(found.thresholds) == 1:
        size = f"{_rough(high * found.thresholds[0])} ({size})"
    # A factor that acts in a share q of the space escapes n values with probability (1 - q)^n.
    corner = 1 - 0.05 ** (1 / np.median(coverage.distinct(evidence.points)))
    if evidence.basis.space.n_values.all():
        corner = 1 - 0.05 ** (1 / len(evidence.points))
    limit = (
        f", but not a factor that acts only in a corner smaller than about {max(corner, 0.01):.0%}"
    )
    return (
        f"The runs rule out a total effect above {size} among the unimportant factors"
        f"{'' if evidence.is_complete else limit + ' of the space'}. The chance of a clear "
        f"mistake, which is to miss such an effect or to report one below {low:g} times the "
        f"threshold, is {'below 1%' if risk < 0.01 else f'about {risk:.0%}'}."
    )


def _undecided(study: Study, verdicts: Verdicts, is_open: Mask, stopped: bool) -> str | None:
    if any(judgement.is_out_of_reach for judgement in verdicts.judged):
        return None  # That has its own warning.
    if not is_open.any():
        blurred = any(judgement.blur.max() > 1 for judgement in verdicts.judged)
        return "The runs ended before the figures had the precision aimed at." if blurred else None
    remedy = "Allow more runs" if stopped else "Raise the threshold, or widen the band"
    if any(judgement.is_rare and not judgement.event for judgement in verdicts.judged):
        remedy = (
            "Too few runs differ from the response's usual value to show what a rare event depends "
            "on. Return the number behind the event and pass above= or below=, or allow more runs"
        )
    elif any(judgement.is_early for judgement in verdicts.judged):
        remedy = "The runs are too few to trust a fit that leaves so much unexplained. " + remedy
    if study.stochastic:
        remedy += ", or lessen the noise with a longer simulation"
    return (
        f"The runs ended with {plural(int(is_open.sum()), 'factor')} undecided: "
        f"{_names(study, is_open)}. Keep them with the important ones. {remedy}."
    )


def _gaps(study: Study, verdicts: Verdicts) -> str | None:
    if not verdicts.gaps or not verdicts.evidence.given.all():
        return None
    units = np.isin(np.arange(study.space.size), list(verdicts.gaps))
    return (
        f"No run covers a part of the range of {_names(study, units)}, so the figures say nothing "
        "of that part, and none of these is dropped. Add runs there, or narrow the bounds."
    )


def _dependent_columns(study: Study, verdicts: Verdicts) -> str | None:
    """A warning if the given runs are no sample of the factors as they are described."""
    given, words = verdicts.evidence.points[verdicts.evidence.given], []
    if verdicts.correlated.any():
        words.append(f"In the given runs, {_names(study, verdicts.correlated)} are correlated.")
    if verdicts.confounded.any() and len(given):
        names = _names(study, verdicts.confounded)
        words.append(f"The runs cannot tell {names} apart, so none of them is dropped.")
    if (
        len(given) >= FEWEST_RUNS
        and (uneven := coverage.uneven(verdicts.evidence.basis, given)).any()
    ):
        words.append(
            f"The given runs crowd into a part of the range of {_names(study, uneven)}, as in a "
            "sample that was filtered to its best runs."
        )
    if not words:
        return None
    return (
        f"{' '.join(words)} The figures are for the factors as you described them, and may rest on "
        "extrapolation. If the runs show how the inputs really vary, use Factors.from_sample."
    )


def _failing_levels(study: Study, verdicts: Verdicts) -> str | None:
    if not verdicts.failing.any():
        return None
    space, places = study.space, []
    unrun = coverage.gaps(verdicts.evidence.basis, verdicts.evidence.points)
    for unit in np.flatnonzero(verdicts.failing).tolist():
        for value in unrun[unit]:
            inputs = space.series(np.where(np.arange(space.size) == unit, value, space.nominal))
            places.append(f"{space.name(unit)} = {inputs.iloc[space.leaders[unit]]}")
    return (
        f"Every run failed with {name_some(places)}, so the effect of that value is unknown and "
        "the factor cannot be cleared. Mend the simulator, or leave the value out."
    )


def _taken_for_noise(study: Study, verdicts: Verdicts) -> str | None:
    """A warning if no repeat shows that what the fit took for noise is noise."""
    names = [
        name
        for name, each, status in zip(
            study.responses, verdicts.judgements, verdicts.status.T, strict=True
        )
        if each and not each.event and (status == UNIMPORTANT).any()
        if each.surrogate.noise > np.median(each.cut)
    ]
    if study.stochastic or not (names and verdicts.evidence.random):
        return None
    return (
        f"The fit takes a part of {name_some(names)} for noise, but no run was repeated to show "
        "that it is. That part is large enough to hide an important factor with a rough effect. If "
        "the output is random, pass stochastic=True; if not, pass confirm=True to test the rest."
    )


def _heavy_tails(study: Study, verdicts: Verdicts) -> str | None:
    names = [
        name
        for name, each in zip(study.responses, verdicts.judgements, strict=True)
        if each and not each.event
        if np.mean(np.mean(standardise(each.y)[2] ** 2, axis=1) ** 2) > _HEAVY_TAILS
    ]
    if not names:
        return None
    return (
        f"A few extreme runs make most of the variance of {name_some(names)}, so its effects and "
        "shares are less sure than stated. If the response is positive and its relative changes "
        'matter, pass transform="log".'
    )


def _flat_parts(study: Study, verdicts: Verdicts) -> str | None:
    """Name the important factors that changed nothing in many of the steps that moved them."""
    if study.stochastic:  # Two random counts can be equal anywhere.
        return None
    space, uneven = study.space, np.zeros(study.space.size, dtype=bool)
    for each in verdicts.judged:
        steps, z = each.steps, standardise(each.y)[2]
        flat = np.abs(z[steps.start] - z[steps.end]).max(axis=1) < 1e-6
        often = steps.moved[flat].sum(axis=0) >= np.maximum(2, steps.moved.sum(axis=0) / 10)
        uneven |= often & each.found[verdicts.evidence.basis.input_of]
    # A set may have idle members, and a group that holds an integer acts in stairs.
    uneven[space.unit_of[space.whole & (space.unit_of >= 0)]] = uneven[space.set_of >= 0] = False
    if not uneven.any():
        return None
    return (
        f"The response has cliffs, bottlenecks or flat parts: {_names(study, uneven)} acted in "
        "some runs and not in others. In such a model, a factor that acts more rarely still can be "
        "missed. If rare cases matter, screen again with the bounds narrowed to them."
    )


def _many_matter(verdicts: Verdicts) -> str | None:
    important = (verdicts.status == IMPORTANT).any(axis=1)
    if important.sum() < _MANY or important.mean() <= 0.5:
        return None
    return (
        f"The effects are not sparse: {important.sum():,} of {len(important):,} factors matter, so "
        "screening saves few runs. Raise the threshold, or the share, to find only the largest."
    )


def _costly_fixing(found: TotalFindings, study: Study) -> str | None:
    """A warning if factors that are each too small to matter do matter together."""
    totals = found.totals
    shares = np.nan_to_num((totals.fixing_error / np.where(totals.spreads, totals.spreads, 1)) ** 2)
    if shares.max() <= _COSTLY or not (found.status == IMPORTANT).any():
        return None
    at, dropped = int(shares.argmax()), np.flatnonzero(found.status.max(axis=1) == UNIMPORTANT)
    largest = dropped[np.argsort(-totals.quantile(0.5)[dropped, at], kind="stable")[:3]]
    return (
        f"No unimportant factor matters alone, but together they move {study.responses[at]} by "
        f"{_rough(totals.fixing_error[at])} (root mean square), which is much of its variation. "
        f"The largest are {name_some([study.space.name(unit) for unit in largest])}. Keep some of "
        "them before you fix the rest."
    )
