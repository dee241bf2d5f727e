"""Outputs that need care: constant or wide ones, gaps, and failures that pass for results."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sbstats.exceptions import AssumptionWarning, InputError, name_some
from sbstats.runs.curves import CLOCK, Curve, is_finite, values_of
from sbstats.runs.record import Run
from sbstats.runs.sources.failure_values import suspected_codes
from sbstats.runs.sources.return_values import LAST_ROW
from sbstats.text import shorten

# Over three decades, the largest values hide every effect among the smallest.
_WIDE_RATIO = 1e3
# A response that is linear and happens to come near zero also has a wide ratio, but its median is
# about half of its maximum. On a log scale the median would be at 3% of it or less.
_MEDIAN_SHARE = 0.1
# Fewer runs say little about the shape of a distribution.
_FEWEST_RUNS = 6
_LONGEST_LIST = 500
# A planned end is reached by many runs, if only to within the solver's last step.
_SHARE_AT_END, _LAST_STEP = 0.2, 1e-3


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
                "response. If that value is a code for failure, give it as failure_values. No run "
                "is lost. This one too is in error.runs, and in the log if there is one."
            )


def review(
    runs: Sequence[Run], responses: Sequence[str], transform: str | None, may_be_constant: bool
) -> tuple[list[Warning], list[str]]:
    """The warnings and the notes that the raw responses of finished runs call for.

    A constant response gets only a note if `may_be_constant`: the method expects that, or other
    recorded runs show that the inputs reach the model.
    """
    constant, wide, gaps = [], [], []
    warnings, notes = _stopped_early(runs, responses), list[str]()
    for name in responses:
        having = [run for run in runs if is_finite(run.outputs[name])]
        if len(having) < len(runs):
            gaps.append(f"{name!r} is undefined in {len(runs) - len(having):,}")
        if len({run.packed for run in having}) < 2:
            continue
        y = np.array([values_of(run.outputs[name]) for run in having]).reshape(len(having), -1)
        if (y == y[0]).all():
            constant.append((name, having[0].outputs[name]))
        elif codes := suspected_codes(y):
            warnings.append(_undeclared(name, codes, y))
        elif transform is None and _spans_decades(y):
            wide.append((name, y.min(), y.max()))
    if gaps:
        warnings.append(
            AssumptionWarning(
                f"The response {shorten(', and '.join(gaps), _LONGEST_LIST)} of {len(runs):,} "
                "runs. Such a run counts for the other responses, and each answer holds only where "
                "its response is defined."
            )
        )
    if constant:
        names, first = name_some(dict(constant)), constant[0][1]
        value = "" if len(constant) > 1 or isinstance(first, Curve) else f" ({first:.6g})"
        same = f"The response {names} was the same{value} in all {len(runs):,} runs."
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


def _undeclared(name: str, codes: list[float], y: np.ndarray) -> Warning:
    found = np.isin(y, codes)
    shown = ", ".join(f"{code:.8g}" for code in codes)
    return AssumptionWarning(
        f"The response {name!r} is exactly {shown} in {found.any(axis=1).sum():,} of {len(y):,} "
        f"runs, far from its other values ({y[~found].min():.3g} to {y[~found].max():.3g}). If "
        "that is a code for failure, this answer is wrong: fit again with "
        f"failure_values=[{shown}] and on_failure='skip'."
    )


def _stopped_early(runs: Sequence[Run], responses: Sequence[str]) -> list[Warning]:
    """A warning if most runs were meant to end at one time, and some ended before it."""
    names = dict.fromkeys(name for run in runs for name in run.outputs)
    clocks = [name for name in names if name not in responses and CLOCK.fullmatch(name)]
    clock = LAST_ROW if LAST_ROW in names else next(iter(clocks), "")
    ends = {run.number: t for run in runs if isinstance(t := run.outputs.get(clock), float)}
    last = max(filter(np.isfinite, ends.values()), default=0)
    early = sorted(number for number, t in ends.items() if t < last - _LAST_STEP * abs(last))
    if not early or len(ends) - len(early) < max(2, _SHARE_AT_END * len(ends)):
        return []
    return [
        AssumptionWarning(
            f"{len(early):,} of {len(ends):,} runs stopped early: run {early[0]} ends at "
            f"{ends[early[0]]:g}, and the others at {last:g} (see the column {clock!r} of the "
            "runs). If the solver gave up, their last row is no result and this answer is wrong. "
            "Make the simulator fail in that case, write 'failed' for their responses in the "
            "table or log, and fit again with on_failure='skip'."
        )
    ]


def _spans_decades(y: np.ndarray) -> bool:
    """Whether the runs differ by decades. A curve is judged by its mean, not along its length."""
    if len(y) < _FEWEST_RUNS or y.min() <= 0:
        return False
    size = (y / y.max()).mean(axis=1)
    return bool(
        size.max() / _WIDE_RATIO >= size.min() and np.median(size) <= _MEDIAN_SHARE * size.max()
    )
