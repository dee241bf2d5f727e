"""Replicated runs, and the t test that the validations apply to them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from sbstats.runs import Batch, Method, RunFailed, RunsUnavailable, Study
from sbstats.stats.discrete_outputs import Jumps
from sbstats.stats.replications import standard_error, t_quantile, t_tail
from sbstats.stats.rounding import rounding_error, zero_within

Block: TypeAlias = tuple[np.ndarray, range]
"""Points, and the replications in which each is to be run."""

_STEPS = 4  # Each gains about a digit.

MOST_REPLACEMENTS = 30
"""The rounds in which failed runs are replaced. If three quarters of all runs fail, one in 5,000
is still missing after these."""

_NEEDS_EVERY_RUN = (
    "This validation needs every point of its design, so it cannot skip that run. "
    "MetamodelValidation can: it puts another point in the place of one that fails."
)


def replicate(study: Study, *blocks: Block) -> Method[list[np.ndarray]]:
    """Run each block's points in each of its replications, in one batch with common seeds.

    Returns an array for each block, by replication, point and response. The arrays are NaN if
    the runs cannot be had.
    """
    try:
        return (yield from run_blocks(study, blocks))
    except RunsUnavailable:
        return [not_run(study, block) for block in blocks]
    except RunFailed as failure:
        raise RunFailed(failure.args[0], _NEEDS_EVERY_RUN) from None


def run_blocks(
    study: Study, blocks: Sequence[Block], may_fail: bool = False
) -> Method[list[np.ndarray]]:
    """As `replicate`, but the caller catches `RunsUnavailable`. A skipped run is NaN."""
    points = np.vstack([np.tile(block, (len(numbers), 1)) for block, numbers in blocks])
    replications = [np.repeat(numbers, len(block)) for block, numbers in blocks]
    y = np.empty((0, len(study.responses)))
    if len(points):
        y = yield Batch(points, np.concatenate(replications), common_seeds=True, may_fail=may_fail)
    parts = np.split(y, np.cumsum([len(numbers) for numbers in replications])[:-1])
    return [
        part.reshape(len(numbers), len(block), y.shape[1])
        for part, (block, numbers) in zip(parts, blocks, strict=True)
    ]


def not_run(study: Study, block: Block) -> np.ndarray:
    """NaN for each of a block's runs."""
    points, numbers = block
    return np.full((len(numbers), len(points), len(study.responses)), np.nan)


def rounding_in(*outputs: np.ndarray) -> np.ndarray:
    """For each response, the size below which a contrast of these runs is floating-point error."""
    return np.max([rounding_error(y, fitted=True) for y in outputs], axis=0)


def jumps_in(*outputs: np.ndarray) -> Jumps:
    """The steps in which each response moves, from arrays by replication, point and response."""
    return Jumps.of(outputs, rounding_in(*outputs), [np.diff(y, axis=1) for y in outputs])


@dataclass(frozen=True)
class Estimate:
    """Means over replications. The last axis of each array is the response."""

    mean: np.ndarray
    error: np.ndarray
    """NaN for deterministic output, and zero where common random numbers cancel all the noise."""
    df: int
    """The degrees of freedom of the errors."""
    rounding: np.ndarray
    """Differences this small mean nothing."""

    @classmethod
    def of(cls, samples: np.ndarray, rounding: np.ndarray, jump: ArrayLike = 0.0) -> Estimate:
        """From a value for each replication, along the first axis (equations 5, 6 and 18)."""
        mean = zero_within(samples.mean(axis=0), rounding)
        return cls(mean, standard_error(samples, rounding, jump), len(samples) - 1, rounding)

    def minus(self, other: Estimate) -> Estimate:
        """The difference from an independent estimate (the denominator of equation 7)."""
        error = np.hypot(self.error, other.error)
        return Estimate(self.mean - other.mean, error, min(self.df, other.df), self.rounding)

    @property
    def exact(self) -> np.ndarray:
        """Whether each mean is free of noise."""
        return ~(self.error > 0)

    def critical(self, level: ArrayLike) -> np.ndarray:
        """The value that Student's t exceeds with probability `level`; NaN without noise."""
        return np.where(self.exact, np.nan, -t_quantile(level, max(self.df, 1)))

    def interval(self, alpha: float) -> tuple[np.ndarray, np.ndarray]:
        """The ends of each mean's own confidence interval; NaN for deterministic output."""
        half_width = t_quantile(1 - alpha / 2, max(self.df, 1)) * self.error
        return self.mean - half_width, self.mean + half_width

    def exceeds(self, size: np.ndarray, limit: ArrayLike, level: ArrayLike) -> Excess:
        """Test whether each `size`, which is the mean but for its sign, is above `limit`.

        `level` is the one-sided level of a single comparison. A mean that is free of noise is
        compared with its limit directly.
        """
        limit = np.broadcast_to(limit, size.shape)
        t = (size - limit) / np.where(self.exact, np.nan, self.error)
        critical = self.critical(level)
        rejected = np.where(self.exact, size > limit + self.rounding, t > critical)
        return Excess(self, size, limit, t, critical, rejected)

    def outside(self, limit: np.ndarray, level: float) -> Excess:
        """Test whether each mean is further from zero than `limit`, on either side.

        A true value at one limit can also stray beyond the other. So the critical value c solves
        P(T > c) + P(T > c + 2 limit / error) = level, which runs from the two-sided quantile at
        a limit of zero to the one-sided quantile at a wide one.
        """
        gap = 2 * limit / np.where(self.exact, np.nan, self.error)
        near_side = np.full(gap.shape, level)
        for _ in range(_STEPS):
            far_side = t_tail(self.critical(near_side) + gap, max(self.df, 1))
            near_side = level * near_side / (near_side + far_side)
        return self.exceeds(np.abs(self.mean), limit, near_side)


@dataclass(frozen=True)
class Excess:
    """The outcome of `Estimate.exceeds`, in arrays of the estimate's shape."""

    estimate: Estimate
    size: np.ndarray
    limit: np.ndarray
    t: np.ndarray
    critical: np.ndarray
    rejected: np.ndarray

    def columns(self) -> dict[str, np.ndarray]:
        """The figures that follow the estimate in a table."""
        return {
            "std err": self.estimate.error,
            "limit": self.limit,
            "t": self.t,
            "critical": self.critical,
            "rejected": self.rejected,
        }
