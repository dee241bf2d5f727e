"""Checking the constraints and mixtures, and finding those that limit any point."""

from __future__ import annotations

from typing import NoReturn

import numpy as np
import pandas as pd

from sbstats.exceptions import name_some
from sbstats.factors.coding import Coding
from sbstats.factors.columns import column_error
from sbstats.factors.constraints import inequalities
from sbstats.factors.constraints.blocks import (
    SUM_TOLERANCE,
    extremes_of,
    numbers_of,
    on_the_right_side,
)
from sbstats.factors.constraints.inequalities import Inequality


def binding_inequalities(coding: Coding) -> list[Inequality]:
    """The inequalities that some point within the bounds breaks."""
    columns, found = coding.columns, []
    texts = [text for text in columns.constraints if isinstance(text, str)]
    ends = extremes_of(coding) if texts else np.empty((2, 0))
    for each in (each for text in texts for each in inequalities.parse(text, columns.names)):
        rows, weights = np.array(each.rows), np.array(each.weights)
        for row in each.rows:
            if any(isinstance(label, str) for label in columns.labels.get(row, ())):
                raise inequalities.constraint_error(
                    f"The constraint {each.text!r} uses {columns.names[row]!r}, whose levels are "
                    "not numbers. Give it as a function of a point that returns True or False."
                )
        terms = np.sort(ends[:, rows] * weights, axis=0)
        if not columns.log[rows].any() and not columns.labels.keys() & set(each.rows):
            # The members of a group move as one, so their terms may offset each other.
            units = np.unique(coding.unit_of[rows], return_inverse=True)[1]
            sides = [np.bincount(units, s[rows] * weights) for s in (columns.low, columns.high)]
            terms = np.sort(sides, axis=0)
        size = np.abs(terms).sum(axis=1) + abs(each.limit)
        ever, always = on_the_right_side(
            each.limit - terms.sum(axis=1), size, np.array(each.strict)
        )
        if not ever:
            raise inequalities.constraint_error(
                f"No run can meet the constraint {each.text!r} within the bounds. Check the "
                "direction of the inequality, or widen the bounds."
            )
        if not always:
            found.append(each)
    return found


def binding_mixtures(coding: Coding) -> list[np.ndarray]:
    """The rows of each mixture, but for those that add up to 1 however their groups move."""
    labels = coding.columns.mixture
    if labels is None:
        return []
    named = np.flatnonzero(labels != "")
    members = pd.Series(named).groupby(labels[named], sort=False)
    mixtures = {str(label): rows.to_numpy() for label, rows in members}
    return [rows for label, rows in mixtures.items() if _binds(coding, label, rows)]


def _binds(coding: Coding, label: str, rows: np.ndarray) -> bool:
    columns = coding.columns

    def refuse(problem: str) -> NoReturn:
        raise column_error("mixture", f"The shares of the mixture {label!r} {problem}.")

    def refuse_any(flags: np.ndarray, problem: str) -> None:
        if flags.any():
            refuse(f"{problem}. Change that for {name_some(columns.names[rows[flags]])}")

    low, high = (numbers_of(coding, side)[rows] for side in (columns.low, columns.high))
    least, most = np.sort([low, high], axis=0)
    varies = coding.unit_of[rows] >= 0
    refuse_any(coding.whole[rows], "must be continuous numbers")
    refuse_any(columns.log[rows] & varies, "must be on a linear scale")
    refuse_any(np.isin(rows, list(columns.distributions)), "cannot have a distribution each")
    refuse_any((least < 0) | (most > 1), "add up to 1, so their bounds must be from 0 to 1")
    changes = np.bincount(np.unique(coding.unit_of[rows], return_inverse=True)[1], high - low)
    if max(np.abs(changes).max(), abs(low.sum() - 1)) <= SUM_TOLERANCE / len(rows):
        return False
    if varies.any():
        refuse_any(
            varies & (coding.counts[coding.unit_of[rows]] > 1),
            "can be in a group only if their lows add up to 1 and their highs do too",
        )
    if varies.sum() == 1:
        refuse(
            f"cannot change, as {columns.names[rows[varies][0]]!r} is the only one that varies. "
            "Give the same label to every share, and a range to at least two"
        )
    if not least.sum() + SUM_TOLERANCE < 1 < most.sum() - SUM_TOLERANCE:
        refuse(
            f"have no room to add up to 1: their smallest values add up to {least.sum():g}, and "
            f"their largest to {most.sum():g}. The first sum must be below 1 and the second above 1"
        )
    return True
