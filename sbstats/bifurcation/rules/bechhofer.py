"""A test built on Bechhofer's constant for selecting the best normal populations."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import optimize, special

from sbstats.base import settings
from sbstats.base.settings import PerResponse
from sbstats.bifurcation.cumulative import CumulativeDesign
from sbstats.bifurcation.group import Group
from sbstats.bifurcation.rules.base import GroupTest, KnownSigmaTest, TreeTest, keep_if
from sbstats.exceptions import InputError


@dataclass(frozen=True)
class Bechhofer(GroupTest):
    r"""Find effects of at least `delta` standard deviations, with upper limits on all effects.

    A group's upper limit is the lowest run above it on its path, less the highest run below it,
    plus :math:`d\sigma`. The group is dropped when that is under :math:`\delta\sigma`. With
    :math:`n = \lceil\log_2 N\rceil + 2` and :math:`t = \lfloor n/2 \rfloor`, :math:`d` solves

    .. math:: t \int \Phi(y + d)^{n-t} (1 - \Phi(y))^{t-1} \phi(y)\,dy = 1 - \alpha.

    Parameters
    ----------
    delta : float or dict, optional
        The smallest effect to find, as a multiple of `sigma`. A dict gives one per response.
        Without it, the search lowers the upper limits on the effects, and stops at the model's
        ``threshold``, at ``max_runs``, or when only noise is left.
    sigma : float or dict
        The standard deviation of one run.
    alpha : float
        The chance that a factor's upper limit is below its effect.

    See Also
    --------
    SumOfSquares : Also takes one run per level, and can do without sigma.
    Controlled : For effects that are not much larger than the noise.
    SequentialBifurcation : The model that takes this test.

    References
    ----------
    B. Bettonvil and J. P. C. Kleijnen, *Identifying the important factors in simulation models
    with many factors*, section 3.1, which names the test but does not spell it out.

    Examples
    --------
    >>> import numpy as np
    >>> import sbstats as sb
    >>> def simulate(x, seed):
    ...     return 4 * x["x7"] + np.random.default_rng(seed).normal()
    >>> test = sb.Bechhofer(delta=6, sigma=1)
    >>> sb.SequentialBifurcation(simulate, sb.Factors.coded(64, "+"), test=test).fit().important
    ['x7']
    """

    delta: PerResponse | None = None
    sigma: PerResponse | None = None
    alpha: float = 0.05

    def __post_init__(self) -> None:
        if self.sigma is None:
            raise InputError(
                "Bechhofer needs sigma, the standard deviation of one run. If it is unknown, use "
                "SumOfSquares(delta) or TTest()."
            )
        self._check_by_response(*["delta"] * (self.delta is not None), "sigma", positive=True)
        settings.probability("alpha", self.alpha, below=0.5)

    def _has_threshold(self) -> bool:
        return self.delta is not None

    def _start(self, design: CumulativeDesign, responses: Sequence[str]) -> TreeTest:
        return _PathLimit(design, responses, self.delta, self.sigma, self.alpha)


@cache
def bechhofer_constant(n: int, alpha: float) -> float:
    """The gap in means at which the best n // 2 of n unit normals are picked with 1 - alpha."""
    t = n // 2
    y, width = np.linspace(-10, 10, 2001, retstep=True)
    weights = t * special.ndtr(-y) ** (t - 1) * np.exp(-(y**2) / 2) * width / math.sqrt(2 * math.pi)
    return optimize.brentq(lambda d: weights @ special.ndtr(y + d) ** (n - t) - 1 + alpha, 0, 20)


class _PathLimit(KnownSigmaTest):
    name = "Bechhofer"

    def _limit(self, group: Group) -> np.ndarray:
        z, above = self.path_values(group)
        allowance = bechhofer_constant(group.depth + 2, self.alpha) * self.sigma_z
        return z[above].min(axis=0) - z[~above].max(axis=0) + allowance

    def decisions(self, group: Group) -> np.ndarray:
        return keep_if(self._limit(group) >= self.thresholds)

    def limits(self, leaf: Group, standard_errors: np.ndarray, df: np.ndarray) -> np.ndarray:
        return self._limit(leaf)

    def basis(self) -> str:
        return (
            f"{self.noise}. Then each upper limit holds, and an effect at the threshold is found, "
            f"with probability {1 - self.alpha:.4g}"
        )
