"""From the leaves of a bifurcation tree to what is known about each factor."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sbstats.base import IMPORTANT, UNDECIDED, UNIMPORTANT, Findings
from sbstats.bifurcation.group import Group
from sbstats.bifurcation.rules.base import NEGLIGIBLE_SHARE, TreeTest
from sbstats.bifurcation.tree import Tree
from sbstats.runs import Study
from sbstats.stats.replications import t_quantile
from sbstats.stats.rounding import zero_within
from sbstats.text import show

_FALSE_ALARM = 0.001
"""The chance, over a whole search with right signs, that noise makes some sum look negative."""

_NEGATIVE_GROUPS_NAMED = 3


def read_tree(study: Study, test: TreeTest, tree: Tree, found: Findings) -> bool:
    """Fill in the findings for the tree's units; return whether some sum is clearly negative."""
    leaves = [leaf for leaf in tree.leaves() if not np.isnan(leaf.sums).any()]
    if not leaves:
        return False
    for leaf in leaves:
        leaf.sums = test.sums(leaf)  # Its neighbours may have added replications at its ends.
    sums = zero_within([leaf.sums for leaf in leaves], test.design.rounding)
    status = np.array([leaf.decisions for leaf in leaves])
    single = np.array([[leaf.size == 1] for leaf in leaves])
    standard_errors, df = test.standard_errors(leaves)
    standard_errors = zero_within(standard_errors, test.design.rounding)
    limits = np.array([test.limits(*row) for row in zip(leaves, standard_errors, df, strict=True)])
    limits = np.where(np.isnan(limits), np.inf, np.where(limits > test.design.rounding, limits, 0))

    negligible = test.negligible()
    if (test.seeks_limits or not test.noisy) and found.thresholds is None:
        # With no threshold, a factor is known to be among the largest once it tops every group.
        open_limit = np.where((status == IMPORTANT) & ~single, limits, 0).max(axis=0)
        status[(status == IMPORTANT) & (sums <= open_limit)] = UNDECIDED
        negligible = negligible + NEGLIGIBLE_SHARE * open_limit
    status[(status == IMPORTANT) & ~single] = UNDECIDED
    noise = t_quantile(1 - _FALSE_ALARM / sums.size, df) * standard_errors
    negative = sums < -(negligible + np.nan_to_num(noise, nan=np.inf))
    status[negative] = UNDECIDED
    limits[negative] = np.inf
    if not test.noisy:
        limits = np.where(single, np.abs(sums), limits)

    raising = study.space.signs(study.responses[0])
    for at, leaf in enumerate(leaves):
        units = tree.units(leaf)
        found.status[units], found.limits[units] = status[at], limits[at]
        if leaf.size == 1:
            found.effects[units] = sums[at] * leaf.direction * raising[units] + 0.0
            if test.noisy:
                found.standard_errors[units], found.df[units] = standard_errors[at], df[at]
    found.warnings += test.warnings(leaves, study.responses)
    if negative.any():
        found.warnings.append(
            _negative_sums(study, tree, leaves, np.where(negative, sums, 0), test)
        )
    return bool(negative.any())


def reopen_dropped_groups(tree: Tree, found: Findings) -> None:
    """Withdraw what was concluded from sums, and keep what was measured singly."""
    for leaf in tree.leaves():
        if leaf.size > 1:
            units = tree.units(leaf)
            status = found.status[units]
            found.status[units] = np.where(status == UNIMPORTANT, UNDECIDED, status)
            found.limits[units] = np.inf


def _negative_sums(
    study: Study, tree: Tree, leaves: Sequence[Group], sums: np.ndarray, test: TreeTest
) -> str:
    places = np.argwhere(sums < 0)[np.argsort(sums[sums < 0], kind="stable")]
    named = []
    for at, response in places[:_NEGATIVE_GROUPS_NAMED]:
        first, last = map(study.space.name, tree.units(leaves[at])[[0, -1]])
        size = leaves[at].size
        group = repr(first) if size == 1 else f"the {size:,} factors from {first!r} to {last!r}"
        on = f" on {study.responses[response]!r}" if len(study.responses) > 1 else ""
        named.append(f"{group} ({show(sums[at, response])}{on})")
    more = len(places) - len(named)
    other_cause = "the model is strongly curved" if test.design.mirror else "factors interact"
    return (
        f"The summed effect is negative, against the given signs, for {', '.join(named)}"
        f"{f' and {more:,} more' if more else ''}. A sign is wrong or {other_cause}, so these "
        "factors are undecided and others may be missed. Correct the signs"
        f"{'' if test.design.mirror else ', set interactions=True'} or use screen(), which "
        "can do without them."
    )
