"""Fractions that add up to 1 (Bettonvil and Kleijnen, section 6).

The paper screens the fractions as if they were free, and then runs the feasible combinations with
the largest and the smallest response. Here every run must be feasible, so the shares stay out of
the tree. Each is moved while the others give way, and the slopes pick those two combinations.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sbstats.base import IMPORTANT, UNDECIDED, UNIMPORTANT, Findings
from sbstats.exceptions import name_some
from sbstats.factors import Space
from sbstats.runs import Batch, Method, Study
from sbstats.stats.rounding import rounding_error, zero_within

_DIGITS = 13
"""Coded shares are rounded to these digits, so that one blend found in two ways is run once."""


@dataclass(frozen=True)
class MixtureRange:
    """The feasible blends of one mixture that gave the smallest and the largest response."""

    name: str
    shares: list[str]
    outputs: np.ndarray
    """The smallest and the largest value (rows) of each response (columns)."""
    blends: np.ndarray
    """The shares at each of those, along the last axis."""
    difference: np.ndarray
    matters: np.ndarray
    """For each response, whether the two differ by more than the threshold."""


def screen_mixtures(
    study: Study, thresholds: np.ndarray, both_ends: bool, found: Findings
) -> Method[list[MixtureRange]]:
    """Fill in the findings for the shares, in two batches, with all other factors at nominal.

    With `both_ends` each share is run at both ends of its feasible range. Otherwise it is run at
    the end further from nominal, and its effect is taken to be linear.
    """
    space = study.space
    mixed = np.flatnonzero(space.mixture_of >= 0)
    rng = np.random.default_rng([study.seed, 2])
    ends = np.array([[space.redraw(space.nominal, [j], [u], rng) for u in (0, 1)] for j in mixed])
    pairs, own = ends.copy(), np.arange(len(mixed))
    if not both_ends:
        nearer = np.abs(ends[own, :, mixed] - space.nominal[mixed, None]).argmin(axis=1)
        pairs[own, nearer] = space.nominal
    y = yield Batch(pairs.reshape(-1, space.size).round(_DIGITS), common_seeds=True)
    y = y.reshape(len(mixed), 2, -1)
    rounding = rounding_error(y, space.size, fitted=True)
    width, moved = (np.diff(points[own, :, mixed], axis=1) for points in (ends, pairs))
    effects = zero_within((y[:, 1] - y[:, 0]) * width / np.where(moved, moved, 1), rounding)
    found.effects[mixed], found.limits[mixed] = effects, np.abs(effects)
    is_large = np.abs(effects) > thresholds + rounding
    found.status[mixed] = np.where(is_large, IMPORTANT, UNDECIDED)

    members = [space.mixture_of[mixed] == number for number in range(len(space.mixture_names))]
    extremes = np.array([_extreme_blends(space, mixed[at], pairs[at], y[at]) for at in members])
    w = yield Batch(extremes.reshape(-1, space.size).round(_DIGITS), common_seeds=True)
    w = w.reshape(len(members), -1, w.shape[1])

    ranges = []
    for number, at in enumerate(members):
        units, rows = mixed[at], space.leaders[mixed[at]]
        points = np.vstack([extremes[number], *pairs[at]])
        outputs = np.vstack([w[number], *y[at]])
        best = np.array([outputs.argmin(axis=0), outputs.argmax(axis=0)])
        difference = zero_within(np.ptp(outputs, axis=0), rounding)
        matters = difference > thresholds + rounding
        # The shares of a mixture that matters only as a whole cannot all be fixed.
        rest = np.where(matters & ~is_large[at].any(axis=0), UNDECIDED, UNIMPORTANT)
        found.status[units] = np.where(is_large[at] & matters, IMPORTANT, rest)
        ranges.append(
            MixtureRange(
                space.mixture_names[number],
                space.members(units),
                np.take_along_axis(outputs, best, axis=0),
                space.values(points)[:, rows][best].round(_DIGITS),
                difference,
                matters,
            )
        )
    found.notes.append(_note(ranges))
    return ranges


def _extreme_blends(
    space: Space, units: np.ndarray, pairs: np.ndarray, y: np.ndarray
) -> np.ndarray:
    """For each response, the points at which a plane through the runs is lowest and highest."""
    rows, nominal = space.leaders[units], space.values(space.nominal)
    shares, y = space.values(np.concatenate(pairs))[:, rows], np.concatenate(y)
    # The shares have a fixed sum, so they hold the intercept. It moves all slopes alike.
    slopes = np.linalg.lstsq(shares, y - y.mean(axis=0), rcond=None)[0]
    least, most = np.sort([space.columns.low[rows], space.columns.high[rows]], axis=0)
    blends = []
    for slope in slopes.T:
        # Equal slopes keep their order, whatever rounding did to them.
        rising = np.argsort((slope / (np.abs(slope).max() or 1)).round(6), kind="stable")
        for turn in (rising, rising[::-1]):
            # Each share in turn takes as much as it can of what is left above the lower bounds.
            room = (most - least)[turn]
            left = nominal[rows].sum() - least.sum() - (np.cumsum(room) - room)
            values = nominal.copy()
            values[rows[turn]] = least[turn] + np.clip(left, 0, room)
            blends.append(
                np.where(np.isin(np.arange(space.size), units), space.points(values), space.nominal)
            )
    return np.array(blends)


def _note(ranges: list[MixtureRange]) -> str:
    words = (
        "Mixtures: a share's effect is the change over its feasible range, while the other shares "
        "give way in proportion and all other factors are at their nominal values."
    )
    for matters, verdict in ((True, "more"), (False, "no more")):
        if names := [found.name for found in ranges if found.matters.any() == matters]:
            words += (
                f" The most different blends of {name_some(names, 3)} differ by {verdict} than "
                "the threshold."
            )
    return f"{words} See results.mixtures."
