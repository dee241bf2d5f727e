"""What every summary says about the way in which the factors were varied."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sbstats.exceptions import name_some
from sbstats.factors import Space
from sbstats.factors.cell_checks import probability_within
from sbstats.text import plural

_MEMBERS_SHOWN = 6
_SMALLEST_CUT = 1e-6


def factor_notes(space: Space, max_rows: int | None) -> list[str]:
    """Paragraphs that name the factors which were never varied, or not varied on their own."""
    most, notes = max_rows or len(space.unit_of), []
    columns = space.columns
    if len(constants := columns.owners.difference(columns.owners[space.unit_of >= 0], sort=False)):
        one = len(constants) == 1
        notes.append(
            f"Never varied: {name_some(constants, most)}. {'It has' if one else 'Each has'} one "
            f"value only, so the runs say nothing about {'its effect' if one else 'their effects'}."
        )
    if len(groups := np.flatnonzero(space.counts > 1)):
        names = [space.name(unit) for unit in groups.tolist()]
        notes.append(
            f"Moved together: {_listed(space, names, groups[:, None], most)}. Only the joint "
            "effect of a group is measured, and the effects of its members can cancel. To vary "
            "them independently, use the column report_as in place of group."
        )
    if mixtures := space.mixture_names:
        units = [np.flatnonzero(space.mixture_of == at) for at in range(len(mixtures))[:most]]
        notes.append(
            f"Shares that add up to 1 in every run: {_listed(space, mixtures, units, most)}."
        )
    if arrays := [f"{name!r} ({plural(len(r), 'value')})" for name, r in space.arrays.items()]:
        notes.append(f"Arrays, each judged as one factor: {_first(arrays, most, ', ')}.")
    if sets := {name: at for at, name in enumerate(space.set_names) if name not in space.arrays}:
        units = [np.flatnonzero(space.set_of == at) for at in list(sets.values())[:most]]
        notes.append(
            f"Sets, which a screening keeps or drops whole: {_listed(space, [*sets], units, most)}."
        )
    if constraints := columns.constraints:
        notes.append(f"Every run meets the constraints: {name_some(constraints, most)}.")
    if space.partners:
        linked = [name_some(space.members(units), most) for units in space.partners]
        notes.append(
            f"Correlated: {_first(linked, most, '; ')}. Each is judged by what changes when it "
            "alone is drawn again and its partners keep their values, so partners cannot hide each "
            "other. Their effects may partly cancel when they move together, as they usually do, "
            "and so their shares of the variance can add up to more than 100%."
        )
    if columns.applies_when is not None:
        pairs = dict(zip(columns.owners, columns.applies_when, strict=True))
        texts = [f"{name!r} when {text}" for name, text in pairs.items() if text]
        notes.append(
            f"Applies only in some runs: {_first(texts, most, '; ')}. Elsewhere such a factor has "
            "its nominal value and no effect, and its share of the variance counts those runs too."
        )
    if cut := tails_cut(space, most):
        notes.append(
            f"{cut} To keep more of it, give wider bounds or, where you gave none, a smaller tail, "
            f"as in Factors(factors, tail={columns.tail / 25:.2g})."
        )
    return notes


def tails_cut(space: Space, most: int) -> str:
    """Words on the distributions that their bounds cut short, if there are any."""
    columns = space.columns
    ends = np.array([columns.low, columns.high])
    lost = 1 - probability_within(columns.distributions, ends, columns.integer)
    if not len(lost := lost[lost > _SMALLEST_CUT]):
        return ""
    return (
        f"Tails cut off: the bounds of {name_some(columns.owners[lost.index].unique(), most)} "
        f"leave out up to {100 * lost.max():.2g}% of the distribution. Effects and indices "
        "hold within the bounds, and can differ much from those of the whole distribution."
    )


def _first(texts: list[str], most: int, between: str, count: int | None = None) -> str:
    rest = (count or len(texts)) - len(texts[:most])
    return between.join(texts[:most]) + (f" and {plural(rest, 'other')}" if rest else "")


def _listed(
    space: Space, labels: Sequence[str], units: Sequence[np.ndarray] | np.ndarray, most: int
) -> str:
    """Labels with their members, as in ``'mix' ('coal', 'gas')``."""
    members = most if most >= len(space.unit_of) else _MEMBERS_SHOWN
    shown = [
        f"{label!r} ({name_some(space.members(own), members)})"
        for label, own in zip(labels[:most], units, strict=False)
    ]
    return _first(shown, most, ", ", len(labels))
