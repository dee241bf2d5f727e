"""Controlled sequential bifurcation: a sequential test with a stated size and power."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cache
from typing import Any, Literal

import numpy as np
from scipy import optimize, special

from sbstats.base import IMPORTANT, UNDECIDED, UNIMPORTANT, settings
from sbstats.base.settings import PerResponse
from sbstats.bifurcation.cumulative import CumulativeDesign
from sbstats.bifurcation.group import Group
from sbstats.bifurcation.rules.base import GroupTest, TreeTest
from sbstats.bifurcation.rules.paired import PairedTest
from sbstats.exceptions import InputError
from sbstats.stats.discrete_outputs import least_variance
from sbstats.text import show_by_response

_LARGER_FIRST_STAGES = (7, 10, 14, 20)

_WAIT_FOR_AN_EVENT = 60
"""The replications after which a response that has never varied is given up. By the rule of
three, they show an event that comes once in 20 runs."""


@dataclass(frozen=True)
class Controlled(GroupTest):
    r"""Replicate each group until its sum is shown to be small or large, at stated error rates.

    Let :math:`D_r` be the group's sum in replication :math:`r`, and :math:`S^2` the variance of
    the first `n0`. The group is replicated until

    .. math:: \Bigl|\sum_{i \le r} (D_i - r_0)\Bigr| \ge \max(a_0 S^2 - \lambda r, 0),

    and kept if the sum is positive. Here :math:`\lambda` is a quarter of the distance between the
    thresholds, and :math:`a_0` and :math:`r_0` give the test its size and power. Variances may
    differ between points.

    If the output moves in steps, as a count or a 0/1 output does, the first replications can tie
    by luck. Then :math:`S^2` comes from all the replications, and is at least the variance that
    such steps need to make an important effect. A group whose replications all tie is dropped only
    when they rule that effect out. If no replication differs from another, the first two points
    get up to 60 replications, so that a rare event can show.

    Parameters
    ----------
    unimportant : float or dict
        An effect this small is reported with probability at most `alpha`. A dict gives one per
        response.
    important : float or dict
        An effect this large is found with probability at least `power`.
    alpha, power : float
        Those probabilities. Several responses share `alpha` equally when a single factor is
        judged. Each has the full `power`, since no other response can drop its factors.
    n0 : int
        The replications at each new level. With ``power_per="factor"`` that is the least: where
        the groups tested earlier show large noise, a new level gets up to 20, because a better
        :math:`S^2` then saves more runs than it costs.
    power_per : {"factor", "step"}
        A factor is found only if every group above it is kept. ``"factor"`` shares
        ``1 - power`` among those steps. ``"step"`` is the published procedure: it gives
        ``1 - power`` to each step, takes one group at a time, and brings both ends of a group
        to the same number of replications before it looks.
    common_random_numbers : bool
        Give all points the same seed within a replication.

    See Also
    --------
    TTest : A fixed number of replications, with no promise of power.
    SequentialBifurcation : The model that takes this test.

    References
    ----------
    H. Wan, B. E. Ankenman and B. L. Nelson, *Improving the efficiency and efficacy of controlled
    sequential bifurcation for simulation factor screening*, as used by W. Shi and J. P. C.
    Kleijnen, *Testing the assumptions of sequential bifurcation for factor screening*.

    Examples
    --------
    >>> import numpy as np
    >>> import sbstats as sb
    >>> def simulate(x, seed):
    ...     noise = np.random.default_rng(seed).normal()
    ...     return 2.5 * x["x3"] + noise * (2 + x["x9"])
    >>> test = sb.Controlled(unimportant=2, important=4)
    >>> sb.SequentialBifurcation(simulate, sb.Factors.coded(32, "+"), test=test).fit().important
    ['x3']
    """

    unimportant: PerResponse
    important: PerResponse
    alpha: float = 0.05
    power: float = 0.9
    n0: int = 5
    power_per: Literal["factor", "step"] = "factor"
    _: KW_ONLY
    common_random_numbers: bool = True

    def __post_init__(self) -> None:
        self._check_by_response("unimportant", "important")
        settings.probability("alpha", self.alpha, below=0.5)
        settings.probability("power", self.power, above=0.5)
        settings.flag("common_random_numbers", self.common_random_numbers)
        settings.integer("n0", self.n0, least=2)
        settings.choice("power_per", self.power_per, ("factor", "step"))
        lower, upper = self._bounds(self._responses() or [""])
        if (lower >= upper).any():
            raise InputError(
                f"unimportant is {self.unimportant} and important is {self.important}. "
                "Make important the larger: the gap between them sets the number of runs."
            )

    def _bounds(self, responses: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
        return (
            settings.by_response("unimportant", self.unimportant, responses),
            settings.by_response("important", self.important, responses),
        )

    def _start(self, design: CumulativeDesign, responses: Sequence[str]) -> TreeTest:
        return _Sequential(self, design, responses)


def _symmetric_a0(both_errors: float, n0: Any) -> Any:
    """a0 for the thresholds 0 and 1, if the two error rates are equal and have this sum."""
    return (n0 - 1) * (both_errors ** (-2 / (n0 - 1)) - 1)


@cache
def constants(alpha: float, miss: float, n0: int) -> tuple[float, float]:
    """a0 and r0 for the thresholds 0 and 1, so that P(0) = alpha and P(1) = 1 - miss.

    P(D) = E[expit(2 a0 Q (D - r0) + 2 sqrt(a0 Q / 4) Z)] is the chance of keeping a group whose
    sum is D, where Q is chi-square(n0 - 1) / (n0 - 1) and Z is standard normal.
    """
    df = n0 - 1
    if math.isclose(alpha, miss):
        return _symmetric_a0(alpha + miss, n0), 0.5
    # Small error rates come from small Q, so Q is integrated on a log scale.
    ends = special.gammaincinv(df / 2, [1e-6 * min(alpha, miss), 1 - 1e-12]) * 2 / df
    q = np.geomspace(ends[0], ends[1], 400)[:, None]
    z = np.linspace(-8, 8, 201)
    log_weights = df / 2 * (np.log(q) - q) - z**2 / 2
    weights = np.exp(log_weights - special.logsumexp(log_weights))

    def wrong(a0: float, distance: float) -> float:
        """The log of the chance of the wrong decision on a sum at this distance from r0."""
        chance = (weights * special.expit(np.sqrt(a0 * q) * z - 2 * a0 * q * distance)).sum()
        return math.log(max(chance, 1e-300))

    def r0_for(a0: float) -> float:
        gap = math.log(alpha / miss)
        return optimize.brentq(lambda r0: wrong(a0, r0) - wrong(a0, 1 - r0) - gap, -1e4, 1e4)

    def excess(log_a0: float) -> float:
        return wrong(math.exp(log_a0), r0_for(math.exp(log_a0))) - math.log(alpha)

    strictest, loosest = (_symmetric_a0(2 * rate, n0) for rate in sorted([alpha, miss]))
    a0 = math.exp(optimize.brentq(excess, math.log(loosest), math.log(strictest), xtol=1e-8))
    return a0, r0_for(a0)


class _Sequential(PairedTest):
    name = "Controlled"

    def __init__(
        self, test: Controlled, design: CumulativeDesign, responses: Sequence[str]
    ) -> None:
        self._lower, self._upper = test._bounds(responses)
        super().__init__(design, self._lower, test.alpha)
        self.first_replications = self.new_replications = test.n0
        self._test = test
        self.facts = [("Upper threshold", show_by_response(self._upper, responses))]
        self._slope = (self._upper - self._lower) / 4
        self.depth_first = test.power_per == "step"
        self._had_turn: set[Group] = set()
        self._settled: dict[Group, np.ndarray] = {}
        self._first_stage: dict[tuple[int, int], int] = {}
        self._variances: dict[Group, np.ndarray] = {}

    def for_split(self, group: Group, level: int) -> dict[int, int]:
        """Choose the two parts' first stage, before their own runs are seen.

        It balances its own size against the length of the test of a group with no effect.
        """
        test = self._test
        if self.depth_first:
            return {level: test.n0}
        sizes = np.array([test.n0, *(size for size in _LARGER_FIRST_STAGES if size > test.n0)])
        noise = np.mean(list(self._variances.values()), axis=0) / (self._upper - self._lower)
        speed = (self._lower + self._upper) / 2 + self._slope
        a0 = _symmetric_a0(2 * min(test.alpha, self._miss(group)), sizes)
        size = int(sizes[np.argmin(np.hypot(sizes, a0 * np.max(noise / speed)))])
        self._first_stage[group.start, level] = self._first_stage[level, group.stop] = size
        return dict.fromkeys((group.start, level, group.stop), size)

    def _miss(self, group: Group) -> float:
        """The chance of dropping an important group that each step may take."""
        steps = group.depth + 1 if self._test.power_per == "factor" else 1
        return (1 - self._test.power) / steps

    def _state(self, group: Group) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
        """The running sum of D - r0, its distance from the boundary, S, and the count."""
        test, gap = self._test, self._upper - self._lower
        n0 = self._first_stage.get((group.start, group.stop), test.n0)
        # Only the decision on a single factor can make a false find.
        alpha = self.alpha if group.size == 1 else test.alpha
        a0, r0 = constants(alpha, self._miss(group), n0)
        d, jump = self.differences(group), self.design.jumps.size
        variance = self._variances[group] = d[:n0].var(axis=0, ddof=1)
        if jump.any():
            # A first stage can miss the rare steps that make up most of the variance. So all the
            # replications estimate it, with the constants of a first stage that they would fill.
            filled = max([n0, *(size for size in _LARGER_FIRST_STAGES if size <= len(d))])
            later = constants(alpha, self._miss(group), filled)
            a0, r0 = np.where(jump > 0, np.c_[list(later)], [[a0], [r0]])
            least = np.maximum(least_variance(self._upper, jump), d.var(axis=0, ddof=1))
            variance = np.where(jump > 0, least, variance)
        total = (d - (self._lower + r0 * gap)).sum(axis=0)
        room = a0 / gap * variance - self._slope * len(d) - np.abs(total)
        return total, room, np.sqrt(variance), len(d)

    def _ties_needed(self, group: Group) -> np.ndarray:
        """How many tied replications rule out an important effect; infinite if they do not tie.

        Steps of size h must come in a share q = effect / h of the replications, so n replications
        miss them all with probability (1 - q)^n. That may take half of the chance of a miss.
        """
        d, jump, rounding = self.differences(group), self.design.jumps.size, self.design.rounding
        tied = (jump > 0) & (np.ptp(d, axis=0) <= rounding) & (d[0] <= self._lower + rounding)
        needed = np.full(len(jump), np.inf)
        share = np.minimum((self._upper - np.maximum(d[0], 0))[tied] / jump[tied], 0.99)
        needed[tied] = np.ceil(math.log(self._miss(group) / 2) / np.log1p(-share))
        return needed

    def _waits_for_an_event(self, group: Group) -> np.ndarray:
        """Whether the group is a root whose few replications may have missed a rare event.

        That is so for a response with one value in all runs, and for output that is said to be
        random although no response has varied yet.
        """
        is_early = len(group.path) == 2 and len(self.differences(group)) < _WAIT_FOR_AN_EVENT
        jumps = self.design.jumps
        return (jumps.constant | ~jumps.varies.any()) & is_early

    def _top_up(self, group: Group) -> int:
        """The count to which the published procedure brings both ends before it looks, or 0."""
        counts = {self.design.count(group.start), self.design.count(group.stop)}
        must_wait = len(counts) > 1 or group not in self._had_turn
        return max(counts) if self.depth_first and must_wait else 0

    def decisions(self, group: Group) -> np.ndarray:
        if self._top_up(group):
            return np.full(len(self.thresholds), UNDECIDED, dtype=np.int8)
        total, room, _, count = self._state(group)
        decisions = np.where(room > 0, UNDECIDED, np.where(total > 0, IMPORTANT, UNIMPORTANT))
        decisions[count >= self._ties_needed(group)] = UNIMPORTANT
        is_found = (decisions == IMPORTANT) & (group.size == 1)  # No factor is left to miss.
        decisions[self._waits_for_an_event(group) & ~is_found] = UNDECIDED
        # A response's test ends at its first decision, even if another response needs more runs.
        earlier = self._settled.get(group, decisions)
        self._settled[group] = np.where(earlier == UNDECIDED, decisions, earlier)
        return self._settled[group].astype(np.int8)

    def more(self, group: Group) -> dict[int, int]:
        """As many replications as can be added with little chance of passing the boundary.

        That is the largest k with k * (drift + slope) + S * sqrt(k) under the room left.
        """
        if count := self._top_up(group):
            self._had_turn.add(group)
            return dict.fromkeys((group.start, group.stop), count)
        total, room, deviation, count = self._state(group)
        is_open = group.decisions == UNDECIDED
        speed = (np.abs(total) + deviation * math.sqrt(count)) / count + self._slope
        root = (np.sqrt(deviation**2 + 4 * speed * np.maximum(room, 0)) - deviation) / (2 * speed)
        steps = np.minimum(root**2, self._ties_needed(group) - count)
        steps[self._waits_for_an_event(group)] = min(count, _WAIT_FOR_AN_EVENT - count)
        extra = max(1, int(np.min(steps[is_open])))
        return dict.fromkeys((group.start, group.stop), count + extra)

    def multiplicity(self, leaves: Sequence[Group]) -> np.ndarray:
        """One: replication leaves little room for selection, so plain t intervals hold."""
        return np.ones(len(leaves))

    def basis(self) -> str:
        test = self._test
        scope = "is found" if test.power_per == "factor" else "passes each step"
        return (
            "replications are independent and normal. Then an effect at the threshold is reported "
            f"at most {test.alpha * 100:.3g}% of the time, and one at the upper threshold {scope} "
            f"at least {test.power * 100:.4g}% of the time"
        )
