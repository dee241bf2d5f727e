"""The posterior of one response's effects, by expectation propagation (EP)."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from sbstats.screening.adaptive.contrasts import Contrasts, Mask
from sbstats.screening.adaptive.gaussian import solve
from sbstats.screening.adaptive.noise import Noise
from sbstats.screening.adaptive.prior import Array, Marginals, ScaleMixture

# A clear mistake is to report an effect below the first multiple of the threshold, or to miss
# one above the second.
CLEARLY_BELOW, CLEARLY_ABOVE = 0.8, 1.25

_UNSEEN, _EXACT = 1e60, 1e-24
_TOLERANCE = 0.02
# A posterior is inconsistent if its mean squared misfit, in standard errors, reaches this.
_MISFIT = 4
# Damping. A site's log variance takes a share of its full step within the first bounds, and
# moves by an amount within the second. Its mean takes a fixed share.
_STEPS, _MOVES, _MEAN_STEP = (0.05, 0.3), (-0.4, 0.25), 0.8
# An update takes as many sweeps as this many multiplications pay for, within the two bounds.
_WORK, _FEWEST_SWEEPS, _MOST_SWEEPS = 2e9, 8, 40


class Posterior:
    """What the equations say about the effects on one response, in units of the threshold.

    EP stands a normal *site* in for each effect's prior, so that the regression has a closed
    form. Leaving one site out gives a normal *cavity* estimate of that effect from the runs
    alone. The site is then moved until it gives the moments that the true prior does.

    Attributes
    ----------
    mean, variance : ndarray
        The posterior moments of the effects.
    probability : ndarray
        The probability that each absolute effect exceeds the threshold.
    risk : ndarray
        The probability that judging each effect by `probability` is a clear mistake.
    consistent : bool
        Whether the posterior reproduces the equations that it was fitted to.
    """

    def __init__(
        self, contrasts: Contrasts, response: int, threshold: float, signs: NDArray[np.integer]
    ) -> None:
        self.contrasts, self.response, self.threshold = contrasts, response, threshold
        self._signs = signs
        self._reset()
        self._summarise()

    def _reset(self) -> None:
        # The last entry of the cavities and sites is the intercept of the lone runs.
        size = len(self._signs) + 1
        self.prior = ScaleMixture(self._signs)
        self.noise = Noise(stochastic=self.contrasts.stochastic)
        self._cavity_mean, self._cavity_variance = np.zeros(size), np.full(size, _UNSEEN)
        self._site_mean, self._site_variance = np.zeros(size), np.full(size, np.nan)
        self.mean, self.variance = np.zeros(size - 1), np.zeros(size - 1)
        self.consistent = True

    def update(self, effort: int = 1) -> None:
        """Condition on the equations as they now stand, starting from the last posterior."""
        if not self._fit(effort) < _MISFIT:
            self._reset()
            self._fit(3 * effort)
        self._summarise()

    def lower_threshold(self, ratio: float) -> None:
        """Divide the threshold by ``ratio``, and keep what has been learned."""
        self.threshold /= ratio
        self.prior.magnify(ratio)
        self.noise.coefficients[0] *= ratio**2
        for means in (self.mean, self._site_mean, self._cavity_mean):
            means *= ratio
        for variances in (self.variance, self._site_variance, self._cavity_variance):
            variances *= ratio**2
        self.update()

    def reported(self) -> Marginals:
        """Return the posteriors in the response's units.

        A direct measurement is exact where it was made. That is off centre if some factors have
        no centre or there are no mirrors, so it gets its share of the error seen elsewhere.
        """
        contrasts = self.contrasts
        corner = np.sum(self.mean[contrasts.space.uncentred] ** 2)
        error = self.noise.share_off_centre(corner, lone=not contrasts.mirrors) * self.mean**2
        rounding = (
            1e-9 * (1 + np.abs(self.mean)) + contrasts.rounding[self.response] / self.threshold
        )
        variance = np.where(contrasts.known, error + rounding**2, self._cavity_variance[:-1])
        marginals = self.prior.condition(self._cavity_mean[:-1], variance, wary=True)
        # The prior has nothing to add to a measurement.
        marginals.centre[:, contrasts.known] = self._cavity_mean[:-1][contrasts.known]
        marginals.spread[:, contrasts.known] = variance[contrasts.known]
        return marginals.times(self.threshold)

    def _summarise(self) -> None:
        self.marginals = self.prior.condition(
            self._cavity_mean[:-1], self._cavity_variance[:-1], wary=True
        )
        self.mean, self.variance = self.marginals.moments()
        self.probability = self.marginals.exceeds(1.0)
        reported = self.probability > 0.5
        beyond = self.marginals.exceeds(np.where(reported, CLEARLY_BELOW, CLEARLY_ABOVE))
        self.risk = np.where(reported, 1 - beyond, beyond)

    def _fit(self, effort: int) -> float:
        """Run EP, and return the mean squared misfit of the equations, in standard errors."""
        contrasts = self.contrasts
        known = np.append(contrasts.known, False)
        measured = contrasts.measured[contrasts.known, self.response] / self.threshold
        self._cavity_mean[known], self._cavity_variance[known] = measured, _EXACT
        z = contrasts.z[:, self.response] / self.threshold
        self.prior.cover(np.abs(np.append(z, measured)).max(initial=0))
        x = np.column_stack([contrasts.x, contrasts.lone])
        free = ~known & x.any(axis=0)
        if not free.any():
            for _ in range(_MOST_SWEEPS if known.any() else 0):
                self._tilt(1.0)
            self.consistent = True
            return 0.0
        misfit = self._propagate(x[:, free], z, z - x[:, known] @ measured, free, effort)
        self.consistent = misfit < _MISFIT
        return misfit

    def _propagate(self, x: Array, z: Array, target: Array, free: Mask, effort: int) -> float:
        """Sweep over the sites of the effects that are not known, all at once."""
        x, squares, curved = np.asfortranarray(x), self.contrasts.x**2, self.contrasts.curved
        vague = 100 * (np.abs(z).max() + 1) ** 2
        site_mean, site_variance = self._site_mean[free], self._site_variance[free]
        new = np.isnan(site_variance)
        site_variance[new] = (np.mean(target**2) + 1) / np.mean((x**2).sum(axis=1))
        if free[-1] and new[-1]:
            site_variance[-1] = vague
        step, last_move = np.full(len(site_mean), _STEPS[1]), np.zeros(len(site_mean))
        sweeps = int(np.clip(_WORK / (x.size * min(x.shape)), _FEWEST_SWEEPS, _MOST_SWEEPS))
        for sweep in range(effort * sweeps):
            noise = self.noise.predict(squares, z, curved, self.mean, self.variance)
            solution = solve(x, target - x @ site_mean, site_variance, noise)
            self.noise.learn(solution)
            pull, precision = solution.weights @ x, solution.column_precision
            cavity_variance = np.maximum(1 / precision - site_variance, 1e-6 * site_variance)
            cavity_mean = site_mean + pull / precision
            self._cavity_mean[free], self._cavity_variance[free] = cavity_mean, cavity_variance
            mean, variance = (moment[free] for moment in self._tilt(vague))

            normal_mean = site_mean + site_variance * pull
            normal_variance = 1 / (1 / site_variance + 1 / cavity_variance)
            # A posterior wider than its cavity would need a negative site variance.
            matched = np.minimum(variance, 0.95 * cavity_variance)
            move = np.log(matched * cavity_variance / (cavity_variance - matched) / site_variance)
            # Sites that move together overshoot, so each slows down when it turns round.
            step = np.clip(step * np.where(move * last_move < 0, 0.5, 1.2), *_STEPS)
            last_move = move
            site_variance = site_variance * np.exp(np.clip(step * move, *_MOVES))
            gap = mean - normal_mean
            aim = normal_mean + _MEAN_STEP * np.minimum(1, normal_variance / variance) * gap
            site_mean = aim + site_variance * (aim - cavity_mean) / cavity_variance
            if (
                sweep >= 4
                and gap @ gap < _TOLERANCE**2 * (variance.sum() + 1e-6)
                and np.abs(np.log(matched / normal_variance)).mean() < 2 * _TOLERANCE
            ):
                break
        self._site_mean[free], self._site_variance[free] = site_mean, site_variance
        return float(np.mean((target - x @ mean) ** 2 / (noise + x**2 @ variance)))

    def _tilt(self, vague: float) -> tuple[Array, Array]:
        """Combine the cavities with the true prior, and let the prior learn from the result."""
        estimate, variance = self._cavity_mean, self._cavity_variance
        marginals = self.prior.condition(estimate[:-1], variance[:-1])
        self.prior.learn(marginals)
        self.mean, self.variance = marginals.moments()
        shrink = vague / (vague + variance[-1])
        return (
            np.append(self.mean, shrink * estimate[-1]),
            np.append(self.variance, shrink * variance[-1]),
        )
