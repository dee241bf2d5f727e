"""Tied outputs: the size of the steps in which a count, a 0/1 output or a rare loss moves.

Replications that tie have a sample variance of zero. That is certainty only if the output is
continuous and common random numbers cancel its noise. If the output moves in steps, ties are
luck, and the size of a step says how much they can hide.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sbstats.exceptions import name_some

UNSEEN_JUMPS = 3
"""The rule of three: an event that n replications did not show can have a rate of 3 / n."""


@dataclass(frozen=True)
class Jumps:
    """What replicated runs show of the steps in each response."""

    size: np.ndarray
    """The size of a step; zero for a continuous response."""
    varies: np.ndarray
    """Whether the replications of some point differ."""
    constant: np.ndarray
    """Whether every run gave the same value, so that the size of a step is not known."""

    @classmethod
    def of(
        cls,
        outputs: Iterable[np.ndarray],
        rounding: np.ndarray,
        contrasts: Iterable[np.ndarray] = (),
    ) -> Jumps:
        """Read the steps from arrays that are indexed by replication, point and response.

        `contrasts` are differences between points. Under common random numbers they can show a
        rare event that is hidden in the continuous noise of the `outputs`.
        """
        outputs, contrasts = _replicated(outputs), _replicated(contrasts)
        size = np.zeros(len(rounding))
        varies, constant = np.zeros((2, len(rounding)), dtype=bool)
        for at, tolerance in enumerate(rounding if outputs else []):
            own = [y[..., at] for y in outputs]
            values = np.concatenate([y.ravel() for y in own])
            gaps = np.concatenate([np.diff(np.sort(y, axis=0), axis=0).ravel() for y in own])
            varies[at], constant[at] = (gaps > tolerance).any(), np.ptp(values) <= tolerance
            if varies[at]:
                rare = _rare_jump([*own, *(d[..., at] for d in contrasts)], tolerance)
                size[at] = max(_grid_step(gaps, tolerance), rare)
            elif np.isin(values, (0, 1)).all():
                size[at] = 1
        return cls(size, varies, constant)

    def warnings(self, responses: Sequence[str]) -> list[str]:
        """A warning if some response never moved, so that nothing limits its rare events."""
        if not self.constant.any():
            return []
        names = name_some(np.array(responses, dtype=object)[self.constant])
        return [
            f"Every run gave the same value of {names}. If the response counts rare events, the "
            "runs were too few to see one, and an important factor may be missed. Use more "
            "replications or longer runs."
        ]

    def never_varied(self, responses: Sequence[str]) -> list[str]:
        """A remark on the responses that the factors moved but replication did not."""
        fixed = ~self.varies & ~self.constant & (self.size == 0)
        if not fixed.any():
            return []
        names = name_some(np.array(responses, dtype=object)[fixed])
        return [
            f"Replication never changed {names}, so it was treated as not random. If it includes "
            "rare events, the runs were too few to see one, and an important factor may be "
            "missed. In that case use more replications or longer runs."
        ]


def mostly_tied(samples: np.ndarray, rounding: ArrayLike) -> np.ndarray:
    """Whether more than half of the replications, along the first axis, have one value."""
    tied = np.abs(samples - np.median(samples, axis=0)) <= rounding
    return 2 * tied.sum(axis=0) > len(samples)


def least_variance(mean: ArrayLike, jump: ArrayLike) -> np.ndarray:
    """The variance that a variable needs to reach a mean by steps of this size from zero.

    It is that of a Bernoulli variable, and at most its largest, at half a step.
    """
    mean = np.minimum(mean, np.divide(jump, 2))
    return mean * (jump - mean)


def _replicated(arrays: Iterable[np.ndarray]) -> list[np.ndarray]:
    return [y for y in arrays if len(y) > 1 and y.size and not np.isnan(y).any()]


def _grid_step(gaps: np.ndarray, tolerance: float) -> float:
    """The spacing of the values, if they are whole numbers apart or some of them tie."""
    steps = gaps[gaps > tolerance]
    whole = np.round(steps)
    if tolerance < 0.01 and (np.abs(steps - whole) <= tolerance).all():
        return float(np.gcd.reduce(whole.astype(np.int64)))
    return float(steps.min()) if len(steps) < len(gaps) else 0.0


def _rare_jump(samples: list[np.ndarray], tolerance: float) -> float:
    """The size of the departures from a usual value: their mean square over their mean."""
    # Continuous samples have no ties, and their medians would take most of a search's time.
    tied = [y for y in samples if (np.diff(np.sort(y, axis=0), axis=0) <= 2 * tolerance).any()]
    parts = [np.abs(y - np.median(y, axis=0))[:, mostly_tied(y, tolerance)].ravel() for y in tied]
    sizes = np.concatenate([[], *parts])
    sizes = sizes[sizes > tolerance]
    return float(np.average(sizes, weights=sizes)) if len(sizes) else 0.0
