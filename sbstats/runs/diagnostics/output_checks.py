"""Outputs that need care: those that are constant, span decades, or have no logarithm."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sbstats.exceptions import AssumptionWarning, InputError, name_some
from sbstats.runs.curves import Curve, values_of
from sbstats.runs.record import Run

# Over three decades, the largest values hide every effect among the smallest.
_WIDE_RATIO = 1e3
# A response that is linear and happens to come near zero also has a wide ratio, but its median is
# about half of its maximum. On a log scale the median would be at 3% of it or less.
_MEDIAN_SHARE = 0.1
# Fewer runs say little about the shape of a distribution.
_FEWEST_RUNS = 6


def require_positive(run: Run, responses: Sequence[str]) -> None:
    """Refuse a finished run whose responses have no logarithm."""
    for name in responses:
        output = run.outputs[name]
        if (least := np.min(values_of(output))) <= 0:
            where = ""
            if isinstance(output, Curve):
                where = f" at {output.index[[np.argmin(output.values)]].tolist()[0]}"
            raise InputError(
                f"transform='log' needs responses above zero, and run {abs(run.number)} gave "
                f"{least:g} for {name!r}{where}. Leave out transform, or add a constant to the "
                "response. No run is lost: this one too is in error.runs, and in the log if there "
                "is one."
            )


def review(
    runs: Sequence[Run], responses: Sequence[str], transform: str | None, may_be_constant: bool
) -> tuple[list[Warning], list[str]]:
    """The warnings and the notes that the raw responses of finished runs call for.

    A constant response gets only a note if `may_be_constant`: the method expects that, or other
    recorded runs show that the inputs reach the model.
    """
    constant, wide = [], []
    if len({run.packed for run in runs}) > 1:
        for name in responses:
            y = np.array([values_of(run.outputs[name]) for run in runs]).reshape(len(runs), -1)
            if (y == y[0]).all():
                constant.append(name)
            elif transform is None and _spans_decades(y):
                wide.append((name, y.min(), y.max()))
    warnings, notes = list[Warning](), []
    if constant:
        first = runs[0].outputs[constant[0]]
        value = "" if len(constant) > 1 or isinstance(first, Curve) else f" ({first:.6g})"
        same = f"The response {name_some(constant)} was the same{value} in all {len(runs):,} runs."
        if len(constant) < len(responses) or may_be_constant:
            notes.append(same)
        else:
            warnings.append(
                AssumptionWarning(
                    f"{same} A constant output suggests that the inputs may not reach the model. "
                    "Check that it reads the factors' values and returns the new result. If the "
                    "response is a rare event, no run has shown it yet."
                )
            )
    if transform is not None:
        notes.append(
            "The effects and thresholds are those of the natural log of the response. An effect "
            "of 0.1 is a change of about 10%, and one of 0.69 is a doubling."
        )
    for name, least, most in wide[:1]:
        notes.append(
            f"The response {name!r} spans {np.log10(most) - np.log10(least):.0f} orders of "
            f"magnitude, from {least:.3g} to {most:.3g}, so its largest values decide the answer. "
            "If relative changes matter, pass transform='log'. That often needs fewer runs."
        )
    return warnings, notes


def _spans_decades(y: np.ndarray) -> bool:
    """Whether the runs differ by decades. A curve is judged by its mean, not along its length."""
    if len(y) < _FEWEST_RUNS or y.min() <= 0:
        return False
    size = y.mean(axis=1)
    return bool(
        size.max() / _WIDE_RATIO >= size.min() and np.median(size) <= _MEDIAN_SHARE * size.max()
    )
