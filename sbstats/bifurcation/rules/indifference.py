"""Cheng's test, with a pooled variance and an indifference zone."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Literal

import numpy as np
from scipy import special

from sbstats.base import IMPORTANT, UNDECIDED, UNIMPORTANT, settings
from sbstats.base.settings import PerResponse
from sbstats.bifurcation.cumulative import CumulativeDesign
from sbstats.bifurcation.group import Group
from sbstats.bifurcation.rules.base import GroupTest, TreeTest, keep_if, tie_warnings
from sbstats.stats.discrete_outputs import UNSEEN_JUMPS
from sbstats.text import show_by_response


@dataclass(frozen=True)
class IndifferenceZone(GroupTest):
    r"""Split groups on single runs, and replicate only to decide single factors.

    A group is dropped when its sum plus :math:`z_\alpha` standard errors is under `threshold`.
    A single factor is replicated until that interval lies above `threshold` (important) or below
    ``threshold + width`` (unimportant). The variance is pooled over all levels.

    Parameters
    ----------
    threshold : float or dict
        The effect above which a factor matters (the paper's B). A dict gives one per response.
    width : float or dict
        How far above `threshold` an effect may be and still be called unimportant (a).
    alpha : float
        The nominal level of each comparison. The method controls no overall error rate.
    n0 : int
        The replications at the first levels.
    method : {"bifurcation", "basic"}
        ``"basic"`` is the paper's baseline, which runs every level and tests every factor.

    See Also
    --------
    Controlled : Holds its error rates, and allows variances that differ.
    SequentialBifurcation : The model that takes this test.

    References
    ----------
    R. C. H. Cheng, *Searching for important factors: sequential bifurcation under uncertainty*,
    section 3.1. The paper uses ``split="half"`` and ``interactions=False``.

    Examples
    --------
    >>> import numpy as np
    >>> import sbstats as sb
    >>> def simulate(x, seed):
    ...     return 150 * x["x20"] + np.random.default_rng(seed).normal(0, 30)
    >>> test = sb.IndifferenceZone(threshold=150, width=25)
    >>> sb.SequentialBifurcation(simulate, sb.Factors.coded(24, "+"), test=test).fit().important
    ['x20']
    """

    threshold: PerResponse
    width: PerResponse
    alpha: float = 0.05
    n0: int = 2
    _: KW_ONLY
    method: Literal["bifurcation", "basic"] = "bifurcation"

    def __post_init__(self) -> None:
        self._check_by_response("threshold")
        self._check_by_response("width", positive=True)
        settings.probability("alpha", self.alpha, below=0.5)
        settings.integer("n0", self.n0, least=2)
        settings.choice("method", self.method, ("bifurcation", "basic"))

    def _start(self, design: CumulativeDesign, responses: Sequence[str]) -> TreeTest:
        return _PooledVariance(self, design, responses)


class _PooledVariance(TreeTest):
    name = "Indifference zone"

    def __init__(
        self, test: IndifferenceZone, design: CumulativeDesign, responses: Sequence[str]
    ) -> None:
        thresholds = settings.by_response("threshold", test.threshold, responses)
        super().__init__(design, thresholds, test.alpha)
        self.first_replications = test.n0
        self._width = settings.by_response("width", test.width, responses)
        self.facts = [("Zone width", show_by_response(self._width, responses))]
        self._basic = test.method == "basic"
        self._z_alpha = special.ndtri(1 - self.alpha)
        self._pooled_after = -1

    def roots(self) -> list[Group]:
        roots = super().roots()
        if not self._basic:
            return roots
        return [
            Group.root(level, level + 1, root.direction)
            for root in roots
            for level in range(root.start, root.stop)
        ]

    def _pooled(self) -> tuple[np.ndarray, int]:
        """The variance of one Z, and its degrees of freedom."""
        if self._pooled_after != self.design.rounds:
            replicated = [z for z in self.design.z.values() if len(z) > 1]
            df = sum(len(z) - 1 for z in replicated)
            squares = np.sum([z.var(axis=0) * len(z) for z in replicated], axis=0)
            squares = np.maximum(squares, UNSEEN_JUMPS * self.design.jumps.size**2)  # Ties.
            self._variance, self._pooled_after = (squares / df, df), self.design.rounds
        return self._variance

    def _error(self, group: Group) -> np.ndarray:
        count = self.design.count
        return np.sqrt(self._pooled()[0] * (1 / count(group.start) + 1 / count(group.stop)))

    def decisions(self, group: Group) -> np.ndarray:
        half_width = self._z_alpha * self._error(group)
        threshold = self.thresholds + self.design.rounding
        if group.size > 1:
            return keep_if(group.sums + half_width > threshold)  # Equation 11.
        is_below = group.sums + half_width <= threshold + self._width  # Equation 12.
        decisions = np.where(is_below, UNIMPORTANT, UNDECIDED).astype(np.int8)
        decisions[group.sums - half_width > threshold] = IMPORTANT
        return decisions

    def more(self, group: Group) -> dict[int, int]:
        fewest = min(self.design.count(group.start), self.design.count(group.stop))
        return dict.fromkeys((group.start, group.stop), fewest + 1)

    def standard_errors(self, leaves: Sequence[Group]) -> tuple[np.ndarray, np.ndarray]:
        standard_errors = np.array([self._error(leaf) for leaf in leaves])
        return standard_errors, np.full(standard_errors.shape, float(self._pooled()[1]))

    def multiplicity(self, leaves: Sequence[Group]) -> np.ndarray:
        """A factor is looked at again after each run that is added at one of its ends."""
        count = self.design.count
        return np.array([count(leaf.start) + count(leaf.stop) - 1 for leaf in leaves], dtype=float)

    def pair_noise(self, leaves: Sequence[Group]) -> tuple[np.ndarray, np.ndarray]:
        variance, df = self._pooled()
        return 2 * variance * (1 + self.design.mirror), np.full(len(variance), df)

    def warnings(self, leaves: Sequence[Group], responses: Sequence[str]) -> list[str]:
        jumps = self.design.jumps
        is_coarse = (jumps.size > self.thresholds + self._width) & ~jumps.constant
        return jumps.warnings(responses) + tie_warnings(is_coarse, responses)

    def basis(self) -> str:
        return (
            "runs have independent normal noise with one variance. Each comparison has the "
            f"nominal level {self.alpha:.4g}, and effects in the zone may be called unimportant"
        )
