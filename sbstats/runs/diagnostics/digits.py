"""Noticing recorded responses that were saved with too few digits."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from decimal import Decimal

import numpy as np

# Spreadsheets and C's %g keep six digits when they shorten a number.
_SHORT_DIGITS = 6
# Round numbers that differ by more steps than this may well be exact, as counts and prices are.
_MOST_STEPS = 100
# Python writes a small e and no trailing zero, and then gives every digit.
_SHORTENED = re.compile(r"[+-]?\d([.,]\d*)?E[+-]?\d+|[+-]?\d[.,]\d*0e[+-]?\d+")


def step_of(written: Sequence[object], values: np.ndarray) -> float:
    """The value of the last digit of a column that seems to be rounded; otherwise 0."""
    texts = (cell.strip() for cell in written if isinstance(cell, str))
    short = [Decimal(text.replace(",", ".")) for text in texts if _SHORTENED.fullmatch(text)]
    if short := [number for number in short if number]:
        size = max(number.adjusted() for number in short)
        places = (int(n.as_tuple().exponent) for n in short if n.adjusted() == size)
        return 10.0 ** min(places)
    values = values[np.isfinite(values)]
    if len(values) < 2 or (largest := np.abs(values).max()) < 10**_SHORT_DIGITS:
        return 0.0
    step = 10.0 ** (np.floor(np.log10(largest)) + 1 - _SHORT_DIGITS)
    is_round = (np.abs(values / step - np.round(values / step)) < 1e-9).all()
    return float(step) if is_round and np.ptp(values) <= _MOST_STEPS * step else 0.0


def too_coarse(
    steps: Mapping[str, float] | None, responses: Sequence[str], thresholds: np.ndarray | None
) -> list[str]:
    """A warning for each response whose rounding can move an effect by half the threshold."""
    if not steps or thresholds is None:
        return []
    return [
        f"The recorded values of {name!r} have too few digits: they are rounded to steps of "
        f"{steps[name]:.3g}, which is coarse beside the threshold of {threshold:.3g}. Effects may "
        "be hidden or invented. A spreadsheet may have shortened them when it saved the file. "
        "Use a copy with every digit, or make the runs again."
        for name, threshold in zip(responses, thresholds.tolist(), strict=True)
        if 0 < threshold < 2 * steps.get(name, 0)
    ]
