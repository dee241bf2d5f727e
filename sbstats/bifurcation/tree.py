"""The one bifurcation tree. A `TreeTest` decides its groups; the tree gets the runs they need."""

from __future__ import annotations

import math
from bisect import bisect_left
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from sbstats.base import IMPORTANT, UNDECIDED, UNIMPORTANT
from sbstats.bifurcation.cumulative import Wanted
from sbstats.bifurcation.group import Group, Split, halvings
from sbstats.bifurcation.rules import upper_limits
from sbstats.bifurcation.rules.base import TreeTest
from sbstats.runs import Method, RunsUnavailable, Study


@dataclass
class Tree:
    """The state of a search."""

    roots: list[Group]
    order: np.ndarray
    finished: bool = False
    history: list[tuple[int, np.ndarray]] = field(default_factory=list)
    """After each round, the runs and the largest `TreeTest.bound` of any group of several."""

    def leaves(self) -> list[Group]:
        """The groups that were not split, from left to right."""
        return [group for root in self.roots for _, group in root.walk() if not group.children]

    def units(self, group: Group) -> np.ndarray:
        """The units in a group."""
        return self.order[group.start : group.stop]


def bifurcate(
    study: Study, test: TreeTest, split: Split = "power-of-two", stop_if_negative: bool = False
) -> Method[Tree]:
    """Split, replicate and drop groups until each is decided or the runs give out."""
    design = test.design
    tree = Tree(test.roots(), design.order)
    waiting = list(tree.roots)
    for root in waiting:
        root.wanted = dict.fromkeys((root.start, root.stop), test.first_replications)
    closed_limit = np.zeros(design.n_responses)
    with suppress(RunsUnavailable):
        while waiting:
            chosen = _affordable(waiting, test, study.remaining)
            yield from design.observe(_merged(chosen))
            fresh = [part for group in chosen for part in _parts(group)]
            for group in fresh:
                _decide(group, test, split)
                if group.size > 1 and not group.wanted:
                    closed_limit = np.maximum(closed_limit, test.bound(group))
            served = set(chosen)
            waiting = [group for group in waiting if group not in served]
            waiting += [group for group in fresh if group.wanted]
            bounds = [closed_limit, *(_bound(g, test) for g in waiting if g.size > 1)]
            tree.history.append((len(study.used), np.max(bounds, axis=0)))
            if stop_if_negative and any((g.sums < -test.negligible()).any() for g in fresh):
                return tree
        tree.finished = True
    return tree


def _bound(group: Group, test: TreeTest) -> np.ndarray:
    """The test's bound on a group; NaN for a root that has no runs yet."""
    return group.sums if np.isnan(group.sums).any() else test.bound(group)


def _parts(group: Group) -> tuple[Group, ...]:
    """What there is to test once a group has its runs: its two halves, or itself again."""
    group.wanted = {}
    return (group,) if group.cut is None else group.divide(*group.cut)


def _decide(group: Group, test: TreeTest, split: Split) -> None:
    """Test a group, and note the runs that it needs next."""
    group.sums = test.sums(group)
    decisions = upper_limits.decisions(test, group) if test.seeks_limits else test.decisions(group)
    # A response that was dropped higher up is not worth more replications.
    decisions[(decisions == UNDECIDED) & (group.decisions == UNIMPORTANT)] = UNIMPORTANT
    group.decisions = decisions
    if group.size > 1 and decisions.max() == IMPORTANT:
        group.wanted = test.for_split(group, group.plan_cut(split, test.design.rows))
    elif (decisions == UNDECIDED).any():
        group.wanted = test.more(group)


def _merged(groups: list[Group]) -> Wanted:
    wanted: dict[int, int] = {}
    for group in groups:
        for level, count in group.wanted.items():
            wanted[level] = max(count, wanted.get(level, 0))
    return wanted


def _affordable(waiting: list[Group], test: TreeTest, budget: float) -> list[Group]:
    """The groups to serve in this round: all or, under a budget, the largest.

    Serving one group at a time, always the largest, gives the sharpest limit for the runs spent,
    but leaves workers idle. So a group joins the round if it is sure to get its turn that way.
    """
    if test.depth_first:
        return [min(waiting, key=lambda group: group.start)]
    if math.isinf(budget):
        return waiting
    sizes = np.nan_to_num(np.array([_bound(group, test) for group in waiting]), nan=np.inf)
    sizes = np.maximum(sizes, 0) / test.scales()
    ranking = np.argsort(-sizes.max(axis=1), kind="stable")
    ranked, sizes = [waiting[at] for at in ranking], sizes[ranking]
    factors = np.array([group.size for group in ranked])
    depths = np.array([halvings(len(group.rows)) for group in ranked])

    def fits(count: int) -> bool:
        runs = test.design.runs_for(_merged(ranked[:count]))
        smallest = sizes[count - 1].max()
        if 0 < smallest < math.inf:
            # At each depth, at most sum / smallest parts of a larger group are larger too.
            parts = np.floor(sizes[: count - 1] / smallest).sum(axis=1)
            parts = np.minimum(parts, factors[: count - 1])  # An unmeasured sum is infinite.
            splits = np.minimum(factors[: count - 1] - 1, parts * depths[: count - 1])
            per_split = test.new_replications * (1 + test.design.mirror)
            runs += np.maximum(splits - 1, 0).sum() * per_split
        return runs <= budget

    count = bisect_left(range(1, len(ranked) + 1), True, key=lambda count: not fits(count))
    return ranked[: max(count, 1)]
