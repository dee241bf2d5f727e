"""The sum-of-squares test (Bettonvil and Kleijnen, sections 3.1, 4 and 5.2)."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from sbstats.base import UNIMPORTANT, settings
from sbstats.base.settings import PerResponse
from sbstats.bifurcation.cumulative import CumulativeDesign
from sbstats.bifurcation.group import Group
from sbstats.bifurcation.rules.base import (
    GroupTest,
    KnownSigmaTest,
    TreeTest,
    keep_if,
    tie_warnings,
)
from sbstats.exceptions import InputError

_PLAINLY_ABOVE = 3
"""The standard errors above the threshold at which a group is kept, whatever its path."""

_TIED_SHARE = 0.25
"""The share of groups with a sum of exactly zero that warns. Rounded output ties now and then."""


@dataclass(frozen=True)
class SumOfSquares(GroupTest):
    r"""Find effects of at least `delta` standard deviations, with one run per level.

    A group is dropped when the runs on its path cannot be fitted by a rising sequence with a step
    of :math:`\delta\sigma` across the group: when the least sum of squares has
    :math:`SS/\sigma^2 > \chi^2_{m+1}(1 - 2\alpha)`, with :math:`m = \lceil\log_2 N\rceil`. If
    :math:`\sigma` is unknown, it is dropped when no :math:`\sigma > 0` passes.

    Parameters
    ----------
    delta : float or dict, optional
        The smallest effect to find, as a multiple of `sigma`. A dict gives one per response.
        Without it, the search lowers the upper limits on the effects, and stops at the model's
        ``threshold``, at ``max_runs``, or when only noise is left. That needs `sigma`.
    sigma : float or dict, optional
        The standard deviation of one run. If it is unknown, `delta` must be at least
        :math:`\sqrt{2\chi^2_{m+1}(1 - 2\alpha)}`, and the results have ``sigma_intervals``.
    alpha : float
        The chance of missing an effect of that size.

    See Also
    --------
    Bechhofer : The same promise, with tighter upper limits, for a known sigma.
    Controlled : For effects that are not much larger than the noise.
    SequentialBifurcation : The model that takes this test.

    References
    ----------
    B. Bettonvil and J. P. C. Kleijnen, *Identifying the important factors in simulation models
    with many factors*, equations 17 to 20.

    Examples
    --------
    >>> import numpy as np
    >>> import sbstats as sb
    >>> def simulate(x, seed):
    ...     return 6 * x["x86"] + np.random.default_rng(seed).normal()
    >>> test = sb.SumOfSquares(delta=10, sigma=1)
    >>> sb.SequentialBifurcation(simulate, sb.Factors.coded(256, "+"), test=test).fit().important
    ['x86']
    """

    delta: PerResponse | None = None
    sigma: PerResponse | None = None
    alpha: float = 0.05

    def __post_init__(self) -> None:
        given = [name for name in ("delta", "sigma") if getattr(self, name) is not None]
        if not given:
            raise InputError(
                "SumOfSquares needs delta or sigma. If you know neither, use TTest(), which "
                "measures the noise by replication."
            )
        self._check_by_response(*given, positive=True)
        settings.probability("alpha", self.alpha, below=0.5)

    def _has_threshold(self) -> bool:
        return self.delta is not None

    def _start(self, design: CumulativeDesign, responses: Sequence[str]) -> TreeTest:
        if self.sigma is not None:
            return KnownVariance(design, responses, self.delta, self.sigma, self.alpha)
        delta = settings.by_response("delta", self.delta or 0.0, responses)
        return UnknownVariance(design, delta, self.alpha)


def _residuals(values: np.ndarray) -> np.ndarray:
    """What is left of a sequence after the nearest rising one is taken away."""
    return values - optimize.isotonic_regression(values).x


def _critical(group: Group, alpha: float) -> float:
    return float(special.chdtri(group.depth + 1, 2 * alpha))


class KnownVariance(KnownSigmaTest):
    """Equations 17 to 19."""

    name = "Sum of squares"

    def decisions(self, group: Group) -> np.ndarray:
        """Keep the group if a step of the threshold fits its path, or its sum is plainly more."""
        z, above = self.path_values(group)
        shifted = (z - np.outer(above, self.thresholds)) / self.sigma_z
        squares = np.array([np.square(_residuals(column)).sum() for column in shifted.T])
        # Noise elsewhere on the path can spoil the fit however large the step is.
        is_plain = group.sums > self.thresholds + _PLAINLY_ABOVE * math.sqrt(2) * self.sigma_z
        return keep_if((squares <= _critical(group, self.alpha)) | is_plain)

    def basis(self) -> str:
        """What is promised and assumed."""
        return (
            f"{self.noise}. Then an effect at the threshold is found with probability "
            f"{1 - self.alpha:.4g}; smaller ones may be listed"
        )


class UnknownVariance(TreeTest):
    """Section 4.

    With u = 1 / sigma, SS / sigma^2 is the squared distance from u * Z - delta * step to the cone
    of rising sequences. That is convex in u, so the values that pass form an interval.
    """

    name = "Sum of squares"

    def __init__(self, design: CumulativeDesign, delta: np.ndarray, alpha: float) -> None:
        super().__init__(design, np.zeros(len(delta)), alpha)
        self._delta = delta
        self.facts = [("Threshold", f"{', '.join(f'{each:g}' for each in delta)} sigma")]
        self._to_z = math.sqrt(1 + design.mirror)
        least = max(
            (math.sqrt(2 * _critical(root, self.alpha)) for root in self.roots()), default=0
        )
        if delta.min() < least:
            raise InputError(
                f"delta is {delta.min():g}, but with an unknown sigma, {design.size:,} factors and "
                f"alpha = {alpha:g} the smallest allowed is {math.ceil(least * 100) / 100:.2f} "
                "(Bettonvil and Kleijnen, equation 20). Raise delta or alpha, or give sigma."
            )

    def decisions(self, group: Group) -> np.ndarray:
        """Keep the group if some sigma lets a step of delta * sigma fit its path."""
        responses = range(self.design.n_responses)
        return keep_if([self._passing(group, response) is not None for response in responses])

    def _problem(
        self, group: Group, response: int
    ) -> tuple[Callable[[float], float], Callable[[float], float]]:
        """SS / sigma^2 less its critical value, and its slope, as functions of sum / sigma."""
        z, above = self.path_values(group)
        z = (z[:, response] - z[0, response]) * self._to_z / group.sums[response]
        step = above * self._delta[response] * self._to_z
        critical = _critical(group, self.alpha)
        return (
            lambda u: np.square(_residuals(u * z - step)).sum() - critical,
            lambda u: _residuals(u * z - step) @ z,
        )

    def _passing(self, group: Group, response: int) -> float | None:
        """A value of sum / sigma that passes, if there is one."""
        if group.sums[response] <= self.design.rounding[response]:
            return None  # Equation 20 ensures that no sigma passes.
        excess, slope = self._problem(group, response)
        best = float(self._delta[response])
        if excess(best) > 0:
            while slope(best) < 0 and excess(best) > 0:
                best *= 2
            if excess(best) > 0 and slope(0) < 0:
                best = optimize.brentq(slope, 0, best, xtol=1e-12, rtol=1e-6)
        return best if excess(best) <= 0 else None

    def sigma_interval(self, group: Group, response: int) -> tuple[float, float]:
        """The values of sigma for which the group passes."""
        inside = self._passing(group, response)
        if inside is None:
            return math.nan, math.nan
        excess, _ = self._problem(group, response)
        total = group.sums[response]
        largest = total / optimize.brentq(excess, 0, inside) if excess(0) > 0 else math.inf
        outside = inside
        while excess(outside) <= 0:
            outside *= 4
            if outside > 1e12:
                return 0.0, largest  # The path rises throughout, so it shows no noise.
        return total / optimize.brentq(excess, inside, outside), largest

    def standard_errors(self, leaves: Sequence[Group]) -> tuple[np.ndarray, np.ndarray]:
        """From the sums of the dropped groups, which are noise plus any small effects.

        Neighbouring sums share a run, so n of them are worth 2n / 3 degrees of freedom.
        """
        dropped = np.array([leaf.decisions == UNIMPORTANT for leaf in leaves])
        squares = np.square([leaf.sums for leaf in leaves]) * dropped
        count = np.where(dropped.any(axis=0), dropped.sum(axis=0), np.nan)
        standard_errors, df = np.sqrt(squares.sum(axis=0) / count), np.maximum(2 * count / 3, 1)
        return np.tile(standard_errors, (len(leaves), 1)), np.tile(df, (len(leaves), 1))

    def warnings(self, leaves: Sequence[Group], responses: Sequence[str]) -> list[str]:
        """Warn if runs tie, which normal noise never does, and which would pass for no noise."""
        sums, rounding = np.array([leaf.sums for leaf in leaves]), self.design.rounding
        tied = (np.abs(sums) <= rounding).mean(axis=0) >= _TIED_SHARE
        # Output that is free of noise ties too, but it never falls and need not be 0 or 1.
        is_binary = np.isin(np.abs(sums), (0, 0.5, 1)).all(axis=0)
        return tie_warnings(is_binary | (tied & (sums < -rounding).any(axis=0)), responses)

    def basis(self) -> str:
        """What is promised and assumed."""
        return (
            "runs have independent normal noise with one unknown sigma. Then an effect at the "
            f"threshold is found with probability {1 - self.alpha:.4g}; false finds are common, "
            "so read the intervals. The runs allow each find for the sigmas shown"
        )
