"""Noisy bifurcation with no delta, led by upper limits (Bettonvil and Kleijnen, section 7).

The group with the highest limit is split, for as long as that can lower it. The test supplies only
the sums, their standard errors and the limits. Its thresholds are the limit that is low enough, or
zero to go on until the noise or the budget ends the search.
"""

from __future__ import annotations

import numpy as np

from sbstats.base import IMPORTANT, UNDECIDED, UNIMPORTANT
from sbstats.bifurcation.group import Group
from sbstats.bifurcation.rules.base import TreeTest
from sbstats.stats.replications import t_quantile


def decisions(test: TreeTest, group: Group) -> np.ndarray:
    """Drop a group whose limit is low enough, and keep one that stands out from the noise."""
    (se,), (df,) = test.standard_errors([group])
    limit, thresholds = test.limits(group, se, df), test.thresholds + test.design.rounding
    if group.size == 1:
        # As with the limits, alpha is shared among the groups on the factor's path.
        keep = group.sums - t_quantile(1 - test.alpha / (group.depth + 1), df) * se > thresholds
    else:
        # A split removes only the sum from a limit, and leaves the allowance for noise.
        can_get_low_enough = limit - group.sums + se < thresholds
        is_not_noise = group.sums - t_quantile(1 - test.alpha, df) * se > test.design.rounding
        keep = (limit > thresholds) & (can_get_low_enough | is_not_noise)
    rest = np.where((limit <= thresholds) | (test.thresholds == 0), UNIMPORTANT, UNDECIDED)
    return np.where(keep, IMPORTANT, rest).astype(np.int8)


def basis(test: TreeTest) -> str:
    """What is promised and assumed."""
    words = f"{test.noise}. Then each upper limit holds with probability {1 - test.alpha:.4g}"
    if test.thresholds.all():
        return words
    return (
        f"{words}. With no threshold, a factor is important if it stands out from the noise "
        "and from every group that is not yet split. Judge the others by their upper limits"
    )
