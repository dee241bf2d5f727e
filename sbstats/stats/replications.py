"""Standard errors of means over replications, and Student's t distribution."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from sbstats.stats.discrete_outputs import UNSEEN_JUMPS, mostly_tied
from sbstats.stats.rounding import zero_within

DEFAULT_REPLICATIONS = 10
"""The runs at each point of a fixed design, as in Shi and Kleijnen's case study (section 3.1)."""

_NORMAL_DF = 1e10
"""SciPy's t routines need finite degrees of freedom. With this many, t is normal."""


def standard_error(
    samples: np.ndarray, rounding: ArrayLike = 0.0, jump: ArrayLike = 0.0
) -> np.ndarray:
    """The standard error of the mean over the first axis; NaN for a single replication.

    Taking it from a contrast's value in each replication allows common random numbers, and
    variances that differ between points.

    The response is on the last axis. An error below its `rounding` is zero. Where most replications
    tie, the error allows for steps of size `jump` that they happened not to show; see `Jumps`.
    """
    count = len(samples)
    if count < 2:
        return np.full(samples.shape[1:], np.nan)
    variance = samples.var(axis=0, ddof=1)
    if np.any(jump):
        unseen = UNSEEN_JUMPS * np.square(jump) / (count - 1)
        variance = variance + unseen * mostly_tied(samples, rounding)
    return zero_within(np.sqrt(variance / count), rounding)


def t_quantile(level: Any, df: Any) -> Any:
    """Student's quantile, which is the normal one for infinite degrees of freedom."""
    return special.stdtrit(np.minimum(df, _NORMAL_DF), level)


def t_tail(t: Any, df: Any) -> Any:
    """The probability that Student's variable exceeds `t`."""
    return special.stdtr(np.minimum(df, _NORMAL_DF), np.negative(t))


def t_pvalue(t: Any, df: Any) -> Any:
    """The two-sided p-value of a t statistic."""
    return 2 * t_tail(np.abs(t), df)
