"""A study that an earlier release finished stays finished, with the same list.

Each release ended with runs that test the dropped factors together, so a log shows that it was
finished and which factors were dropped. Today's fit gives the figures and the risk. It overrules a
verdict only where its interval excludes it, as it may under another threshold.
"""

from __future__ import annotations

from copy import copy

import numpy as np

from sbstats.base import IMPORTANT, UNIMPORTANT
from sbstats.base.totals import NONLINEAR_SHARE, TotalFindings
from sbstats.exceptions import name_some
from sbstats.runs import Study
from sbstats.screening.adaptive.design import first_point
from sbstats.screening.adaptive.findings import conclude
from sbstats.screening.adaptive.judgement import Judgement
from sbstats.screening.adaptive.settings import SearchSettings
from sbstats.screening.adaptive.verdicts import Verdicts
from sbstats.surrogate.basis import Array, Mask

UNTESTED = (
    "Curved effects and pure interactions are untested: these runs measure only the change from "
    "low to high, so such a factor may be among the unimportant ones. To test them, pass "
    "confirm=True."
)
_SAME = 1e-3  # In coded units. A spreadsheet may have rounded the values.
_IDLE, _PAIRS = 0.25, 4  # Release 0.2 fixed effects below so many thresholds in so many pairs.
_DOUBTFUL, _PROBABLE = 0.2, 0.5  # Risks that get a warning, and that reopen the study.


def finished_earlier(
    study: Study, verdicts: Verdicts, settings: SearchSettings
) -> TotalFindings | None:
    """The findings, if an earlier release finished on these runs and its answer still stands."""
    if study.spare_runs() or None in verdicts.judgements:
        return None
    if any(each.blur.max() > 1 for each in verdicts.judged):
        return None
    basis, space = verdicts.evidence.basis, study.space
    sizes = np.max([np.median(each.sizes, axis=0) for each in verdicts.judged], axis=0)
    sizes = sizes[basis.input_of]
    fixed = _fixed_by_second_release(study, sizes < _IDLE, bool(settings.interactions))
    if fixed is not None:
        # A constraint can keep a unit from its nominal value, and a switch is there by chance.
        shown = ~space.tied & ~(fixed & (space.n_values > 0))
        # Close calls were left free too. On a straight line, both releases call them alike.
        straight = np.all([_is_straight(each) for each in verdicts.judged], axis=0)[basis.input_of]
        kept = np.where(shown & (fixed | ~straight), ~fixed, sizes > 1)
    elif ends_first_release(study, settings.batch_size):
        kept = sizes > 1
    else:
        return None
    upheld = _upheld(verdicts, basis.by_input(kept) > 0)
    if fixed is not None:  # Its random point shows that the bounds are the same: a gap is chance.
        upheld.gaps, upheld.untested = {}, np.zeros(basis.size, dtype=bool)
    # Runs at the bounds leave each factor a small chance of a curve, and those chances add up.
    doubt = max(each.risk.max() for each in upheld.judged) if fixed is None else upheld.risk
    if doubt > _PROBABLE or (upheld.untested & (upheld.status != IMPORTANT).T).any():
        return None
    found = conclude(study, upheld, 0, stopped=False)
    note = "These runs were finished by an earlier release, whose verdicts stand."
    close = (upheld.status == IMPORTANT).any(axis=1)[basis.input_of] != (sizes > 1)
    if names := space.members(np.flatnonzero(close)):
        note += f" Today's estimate is just across the threshold for {name_some(names)}."
    found.notes.append(note)
    if fixed is None:
        found.warnings.append(UNTESTED)
    if upheld.risk > _DOUBTFUL:
        found.warnings.append(
            f"An earlier release finished this study, and today's fit gives a chance of "
            f"{upheld.risk:.0%} that some verdict is a clear mistake. To go on, pass confirm=True."
        )
    return found


def may_be_first_release(study: Study) -> bool:
    """Whether no later release went on. A simulator that gets the runs as ``runs`` tests them."""
    points = study.points([*study.used, *study.spare_runs()])
    later = [random_point(study), first_point(study.space, study.seed, 0)]
    went_on = any(_is_at(points, point).any() for point in later)
    return (study.first_is_log or not study.simulates) and not went_on


def _recorded(study: Study) -> Array:
    runs = [*study.good_runs(), *study.spare_runs()]
    return study.points(sorted(runs, key=lambda run: abs(run.number)))


def _is_at(points: Array, point: Array) -> Mask:
    return np.abs(points - point).max(axis=1, initial=0) < _SAME


def random_point(study: Study) -> Array:
    """The point with which release 0.2 began, and which is run with bifurcation's first batch."""
    return study.space.draw(1, np.random.default_rng([study.seed, 11]))[0]


def _fixed_by_second_release(study: Study, idle: Mask, mirror: bool) -> Mask | None:
    """The units that 0.2 put at their nominal values, each time just after a random run."""
    points = _recorded(study)
    points = points[np.cumsum(_is_at(points, random_point(study))) > 0]
    free, fixed = points[: -1 - mirror], points[1 + mirror :]
    held, moved = np.abs(fixed - study.space.nominal) < _SAME, np.abs(fixed - free) > _SAME
    pairs = moved.any(axis=1) & (held | ~(moved | (idle & ~study.space.tied))).all(axis=1)
    return held[pairs][-_PAIRS:].all(axis=0) if pairs.sum() >= _PAIRS else None


def ends_first_release(study: Study, batch_size: int | None) -> bool:
    """Whether 0.1 moved each unit alone, or each dropped one in three quarters of a batch."""
    if not may_be_first_release(study):
        return False
    space, points = study.space, _recorded(study)
    moved = (np.abs(points - space.centre) > _SAME)[:, ~space.uncentred]
    if not moved.size or (np.abs(points[:, ~space.uncentred])[moved] < 1 - _SAME).mean() > 0.25:
        return False
    sums = np.cumsum(np.vstack([0 * moved[0], moved]), axis=0)
    for size in {4, 8, max(batch_size or 0, 8)}:
        counts = sums[size:] - sums[:-size]
        if (((counts == 0) | (4 * counts == 3 * size)).all(axis=1) & counts.any(axis=1)).any():
            return True
    return bool(moved[moved.sum(axis=1) == 1].any(axis=0).all())


def _is_straight(judgement: Judgement) -> Mask:
    return judgement.totals.linear > (1 - NONLINEAR_SHARE**2) * judgement.totals.draws.mean(axis=0)


def _upheld(verdicts: Verdicts, kept: Mask) -> Verdicts:
    """The verdicts that keep these inputs, as far as the 95% intervals allow, and their risks."""
    upheld = copy(verdicts)
    upheld.judged = [copy(each) for each in verdicts.judged]
    upheld.judgements = list(upheld.judged)
    chances = np.column_stack([(each.sizes > 1).mean(axis=0) for each in upheld.judged])
    likeliest = (chances > 0.5) | (chances == chances.max(axis=1, keepdims=True))
    found = np.where(kept[:, None], likeliest & (chances > 0.025), chances > 0.975)
    for each, own in zip(upheld.judged, found.T, strict=True):
        low, high = each.band
        other = np.where(own, each.sizes < low, each.sizes > high).mean(axis=0)
        each.found, each.risk = own, np.where(own == each.found, each.risk, other)
    upheld.status = np.where(found, IMPORTANT, UNIMPORTANT)
    return upheld
