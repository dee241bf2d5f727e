"""The size of the experts' subgroups, and the most runs that a check of the experts takes."""

from __future__ import annotations

from collections import Counter

from sbstats.base import settings
from sbstats.exceptions import InputError
from sbstats.screening.group.plans import (
    branch_lengths,
    design_runs,
    lengthened,
    most_splits,
    split_evenly,
    sum_of_largest,
)

MAX_SUBGROUP = 10
"""The published method puts at most ten unknown factors in a subgroup."""


def check_subgroup(group_size: int) -> int:
    """Return the size of the experts' subgroups, or say what it must be."""
    if settings.integer("group_size", group_size) > MAX_SUBGROUP:
        raise InputError(
            f"group_size is {group_size}. Give at most {MAX_SUBGROUP}; for many unknown factors, "
            "SequentialBifurcation takes fewer runs."
        )
    return int(group_size)


def expert_runs(
    n_dismissed: int,
    missed: int,
    n_unknown: int,
    found: int,
    *,
    group_size: int,
    transfer: bool,
    mirror: bool,
) -> int:
    """The most points in sequences I to IV: Theorem 1, less the runs that the sequences share."""
    total = 4 if n_dismissed else 2
    if n_dismissed and missed:
        splits = most_splits(n_dismissed, missed)
        total += 2 + 2 * splits if mirror else splits
    if n_unknown:
        n_groups = -(-n_unknown // group_size)
        total += design_runs(n_groups) * 2 if mirror else design_runs(n_groups) - 1
        levels: Counter[int] = Counter()
        for size, count in split_evenly(n_unknown, n_groups).items():
            # Each subgroup adds its upper end to the cumulative design, unless it is the only one.
            branches = branch_lengths(size)
            if size > 1 and n_groups > 1:
                branches = lengthened(branches)
            levels += Counter({length: count * times for length, times in branches.items()})
        total += 0 if transfer else sum_of_largest(levels, found) * (1 + mirror)
    return total
