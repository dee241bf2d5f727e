"""The variance of each equation's error: simulation noise, and what the linear model leaves out."""

from __future__ import annotations

import numpy as np

from sbstats.screening.adaptive.contrasts import Mask
from sbstats.screening.adaptive.gaussian import Solution
from sbstats.screening.adaptive.prior import Array

# No equation is trusted beyond a thousandth of the threshold.
_FLOOR = 1e-6
# The prior expects each component to be less than this share of a contrast's variance. On a
# random model the first can be all of it.
_SHARES = (0.01, 0.02, 0.05)
# The degrees of freedom that the prior is worth. A search stops soonest when it underrates the
# noise, so the prior holds the noise of a random model up more firmly.
_FREEDOM, _FREEDOM_IF_RANDOM = 1.0, 3.5
# This share of an equation's uncertainty counts as error, since the posterior is approximate.
_SLACK = 0.05


class Noise:
    """Three components of variance, with coefficients learned by marginal likelihood.

    The first is the same for every equation. The second stands for third-order terms, and grows
    with the products of the squared effects that the equation varies together. The third stands
    for the second-order terms in a lone run.
    """

    def __init__(self, *, stochastic: bool) -> None:
        self.stochastic = stochastic
        self.coefficients = np.full(3, np.nan)
        self.variances: Array = np.empty(0)

    def predict(
        self, squares: Array, z: Array, curved: Mask, mean: Array, variance: Array
    ) -> Array:
        """Return the variances, given the squared design and the expected squared effects."""
        sizes = mean**2 + variance
        total = squares @ sizes
        products = np.maximum(total**2 - squares @ sizes**2, 0)
        self._largest = total.max() + _FLOOR
        self._shapes = np.array([np.ones(len(z)), products / self._largest, curved * total])
        constant = np.mean(z**2) * (1 if self.stochastic else _SHARES[0]) + _FLOOR
        self._typical = np.array([constant, *_SHARES[1:]])
        unset = np.isnan(self.coefficients)
        self.coefficients[unset] = 0.1 * self._typical[unset]
        self.variances = self.coefficients @ self._shapes + _FLOOR + _SLACK * (squares @ variance)
        return self.variances

    def share_off_centre(self, corner: float, *, lone: bool) -> float:
        """Return the error variance of a direct measurement, as a share of the squared effect.

        ``corner`` is the sum of the squared effects of the factors that cannot be centred.
        """
        if not len(self.variances):
            return 0.0
        return float(
            2 * self.coefficients[1] * corner / self._largest + lone * self.coefficients[2]
        )

    def learn(self, solution: Solution) -> None:
        """Take one step of MacKay's fixed-point iteration.

        Each coefficient has a prior that vanishes at zero, so an error that the runs cannot rule
        out is assumed to be there.
        """
        seen = self.coefficients * (self._shapes @ solution.weights**2)
        freedom = self.coefficients * (self._shapes @ solution.row_precision)
        prior = np.array([_FREEDOM_IF_RANDOM if self.stochastic else _FREEDOM, _FREEDOM, _FREEDOM])
        ratio = (seen + prior) / (
            freedom + 2 * prior * self.coefficients / (self.coefficients + self._typical)
        )
        self.coefficients = np.maximum(self.coefficients * np.clip(ratio, 0.5, 1.5), 1e-20)
