"""Bifurcation with a fixed number of replications and a t test (Shi and Kleijnen, section 2)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from sbstats.base import IMPORTANT, UNDECIDED, UNIMPORTANT, settings
from sbstats.base.settings import PerResponse
from sbstats.bifurcation.cumulative import CumulativeDesign
from sbstats.bifurcation.group import Group
from sbstats.bifurcation.rules.base import GroupTest, TreeTest
from sbstats.bifurcation.rules.paired import PairedTest
from sbstats.stats.replications import t_quantile

_MOST_HIDDEN = 2
"""The test promises no power. So a group is called unimportant only if its runs rule out an
effect of this many thresholds, which is the usual distance between those of `Controlled`."""


@dataclass(frozen=True)
class TTest(GroupTest):
    r"""Run each level a fixed number of times, and split the groups that a t test finds large.

    Let :math:`\bar D` and :math:`S` be the mean and standard deviation of a group's sum over
    :math:`m` replications. The group is kept if

    .. math:: \frac{\bar D - \text{threshold}}{S / \sqrt m} > t_{m-1}(1 - \alpha).

    The cost of a split is known beforehand, but the power is not. A group that is not kept is
    unimportant if :math:`\bar D` is at most the threshold and the same test rules out twice the
    threshold. Otherwise its factors are undecided.

    Parameters
    ----------
    threshold : float or dict, optional
        The effect above which a factor matters. A dict gives one per response. Without it, the
        search lowers the upper limits on the effects as far as the noise or ``max_runs`` allows.
    replications : int
        The runs at each level.
    alpha : float
        The most probability that an effect at or below the threshold is reported. Several
        responses share it equally.
    common_random_numbers : bool
        Give all points the same seed within a replication.

    See Also
    --------
    Controlled : Chooses the replications, so that the power holds as well.
    SequentialBifurcation : The model that takes this test.

    References
    ----------
    W. Shi and J. P. C. Kleijnen, *Testing the assumptions of sequential bifurcation for factor
    screening*, CentER Discussion Paper 2017-006, section 2.

    Examples
    --------
    >>> import numpy as np
    >>> import sbstats as sb
    >>> def simulate(x, seed):
    ...     noise = np.random.default_rng(seed).normal()
    ...     return 4 * x["x3"] + noise * (2 + x["x9"] / 4)
    >>> test = sb.TTest(threshold=2)
    >>> sb.SequentialBifurcation(simulate, sb.Factors.coded(32, "+"), test=test).fit().important
    ['x3']
    """

    threshold: PerResponse | None = None
    replications: int = 5
    alpha: float = 0.05
    _: KW_ONLY
    common_random_numbers: bool = True

    def __post_init__(self) -> None:
        self._check_by_response(*["threshold"] * (self.threshold is not None))
        settings.integer("replications", self.replications, least=2)
        settings.probability("alpha", self.alpha, below=0.5)
        settings.flag("common_random_numbers", self.common_random_numbers)

    def _has_threshold(self) -> bool:
        return self.threshold is not None

    def _start(self, design: CumulativeDesign, responses: Sequence[str]) -> TreeTest:
        thresholds = settings.by_response("threshold", self.threshold or 0.0, responses)
        return _FixedSample(design, thresholds, self)


class _FixedSample(PairedTest):
    name = "t test"
    noise = "replications are independent and about normal"

    def __init__(self, design: CumulativeDesign, thresholds: np.ndarray, test: TTest) -> None:
        super().__init__(design, thresholds, test.alpha)
        self.first_replications = self.new_replications = test.replications
        self._critical = t_quantile(1 - self.alpha, test.replications - 1)
        self._level = test.alpha
        self.facts = [("Replications", test.replications), ("Alpha", test.alpha)]

    def decisions(self, group: Group) -> np.ndarray:
        half_width = self._critical * self.standard_errors([group])[0][0]
        sums, thresholds = group.sums - self.design.rounding, self.thresholds
        is_small = (sums <= thresholds) & (sums + half_width <= _MOST_HIDDEN * thresholds)
        decisions = np.where(is_small | (thresholds == 0), UNIMPORTANT, UNDECIDED)
        return np.where(sums - half_width > thresholds, IMPORTANT, decisions).astype(np.int8)

    def warnings(self, leaves: Sequence[Group], responses: Sequence[str]) -> list[str]:
        jumps = self.design.jumps
        # Beside a response that is random, one that is not is no surprise.
        unseen = [] if jumps.varies.any() else jumps.never_varied(responses)
        return super().warnings(leaves, responses) + unseen

    def basis(self) -> str:
        return (
            f"{self.noise}. Then an effect at the threshold is reported at most "
            f"{self._level * 100:.3g}% of the time. An effect a little above it can be missed"
        )
