"""The order of the search, from beliefs about the effects (Bettonvil and Kleijnen, section 2.4)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from sbstats.base.settings import PerResponse
from sbstats.exceptions import FactorError, refusal
from sbstats.factors import Space

Order: TypeAlias = Literal["given", "belief"] | Mapping[str, float] | Sequence[float] | pd.Series

UNUSED_BELIEFS = (
    "The factors have beliefs, which this search did not use. "
    'SequentialBifurcation(..., order="belief") takes fewer runs if they are right.'
)

_CHOICES = 'Give "given", "belief", or a guess of each effect as a dict by factor or a list.'


def has_beliefs(space: Space) -> bool:
    """Whether the ``belief`` column says something about a factor that varies."""
    words, guesses = _column(space)
    return bool((((words != "") | ~np.isnan(guesses)) & (space.unit_of >= 0)).any())


def belief_words(space: Space, threshold: PerResponse) -> np.ndarray:
    """Each factor's belief as a word. A guess is ``important`` if it exceeds some threshold."""
    words, guesses = _column(space)
    least = min(threshold.values()) if isinstance(threshold, Mapping) else threshold
    judged = np.where(np.abs(guesses) > least, "important", "unimportant")
    return np.where(np.isnan(guesses), words, judged)


def _believed_sizes(space: Space, guesses: np.ndarray | None = None) -> np.ndarray:
    """The effect believed of each unit: infinite if ``important``, and NaN if unknown.

    A group has the sum over its members. `guesses`, by factor, take the place of the column.
    """
    if guesses is None:
        words, guesses = _column(space)
        guesses = np.select([words == "important", words == "unimportant"], [np.inf, 0], guesses)
    varies = space.unit_of >= 0
    units, sizes = space.unit_of[varies], np.abs(guesses[varies])
    total = np.bincount(units, np.where(np.isnan(sizes), 0, sizes), space.size)
    has_unknown = np.bincount(units, np.isnan(sizes), space.size) > 0
    return np.where(has_unknown & (total == 0), np.nan, total)


def search_order(space: Space, order: Order) -> np.ndarray:
    """The units in the order of the search: as given, or with the largest believed effects last.

    That puts the important factors side by side, and in the smaller part of each split.
    """
    if isinstance(order, str) and order == "given":
        return np.arange(space.size)
    if isinstance(order, str) and order == "belief":
        if not has_beliefs(space):
            raise FactorError(
                'order="belief" needs beliefs about the factors that vary. Add a belief column '
                "with important, unknown or unimportant, or with a guess of each effect."
            )
        sizes = _believed_sizes(space)
    else:
        sizes = _believed_sizes(space, _guesses(space, order))
    # An unknown factor comes after those that are dismissed, and before those that are named.
    return np.argsort(np.where(np.isnan(sizes), np.finfo(float).tiny, sizes), kind="stable")


def _column(space: Space) -> tuple[np.ndarray, np.ndarray]:
    """The words and the numbers in the ``belief`` column, by factor."""
    columns, count = space.columns, len(space.unit_of)
    words = np.full(count, "") if columns.belief is None else columns.belief
    return words, np.full(count, np.nan) if columns.guess is None else columns.guess


def _guesses(space: Space, order: Any) -> np.ndarray:
    """The guesses that the argument gives, by factor; NaN for a factor that it leaves out."""
    names = space.columns.names
    if isinstance(order, str) or not isinstance(order, Mapping | Sequence | pd.Series | np.ndarray):
        raise refusal("order", f"is {order!r}. {_CHOICES}")
    by_name = isinstance(order, Mapping | pd.Series)
    try:
        values = np.fromiter(dict(order).values() if by_name else order, dtype=float)
    except (TypeError, ValueError):
        raise refusal("order", f"holds something that is not a number. {_CHOICES}") from None
    if by_name:
        space.units(dict(order))  # This names any factor that is misspelt.
        guesses = np.full(len(names), np.nan)
        for name, value in zip(dict(order), values, strict=True):
            row = names.get_loc(name) if name in names else space.leaders[space.units(name)]
            guesses[row] = value
        return guesses
    if values.shape != (len(names),):
        raise refusal(
            "order", f"has {values.size:,} guesses for {len(names):,} factors. {_CHOICES}"
        )
    return values
