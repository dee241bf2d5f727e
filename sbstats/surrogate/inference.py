"""The posterior of the parts' variances, by expectation propagation (Minka 2001).

With the variances fixed, the runs z are normal with covariance K. A part with covariance k has
the score (a - t) / 2 and the Fisher information F / 2 for its variance v, where

    a = z' inv(K) k inv(K) z,    t = trace(inv(K) k),    F = trace((inv(K) k)^2).

The same figures would come from df = t^2 / F observations of the part, each with an error
variance r = df / t - v, and with the mean square q = a (r + v)^2 / df. That is the part's
*cavity*: what the runs say of it when its own prior is left out. It is exact for a slope. The
cavity and the prior give a posterior on the ladder, and v is then set to shrink the observations
as much as that posterior does. Doubt about v makes the fit follow the runs more closely than a
fixed v would. An *excess* variance in the direction of the part's fitted values stands for that,
so that thousands of parts cannot explain the runs by chance.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from sbstats.surrogate import kernel, tuning
from sbstats.surrogate.basis import Array, Index
from sbstats.surrogate.kernel import ADDITIVE, INTERACTIVE, PAIRED, PARTS, POWERS
from sbstats.surrogate.prior import Hierarchy

_START = np.array([0.5, 0.1, 0.05, 0.3, 0.1])  # Each part's share of the variance, at first.
_COSTLY_SWEEP = 4000  # Slots. With more, sweeps come less often.
_MOST_ROUGH = 16  # The slots on which the rough part depends.
_STEPS = 0.15, 0.8  # The share of its full step, in logarithms, that a variance may take.


@dataclass(frozen=True)
class Noise:
    """What is known of the runs' errors.

    They have a variance of at `most`, and may share `seeds`. The share `misfit` of the left-out
    error is added to them, so that no two close runs count as proof where the model may not hold.
    """

    most: float
    misfit: float
    seeds: Array | None = None


def log_likelihood(levels: Array, error: Array, square: Array, df: Array) -> Array:
    """That of each level of variance, on a new last axis, given a cavity."""
    total = error[..., None] + levels
    return -0.5 * df[..., None] * (np.log(total) + square[..., None] / total)


def _tempered(df: Array) -> Array:
    return 1 + (df - 1) / (1 + (df - 1) / tuning.MOST_DF) / tuning.TEMPERING


def _inverse_root(matrix: Array) -> Array:
    """The inverse of the lower Cholesky factor."""
    return lapack.dtrtri(lapack.dpotrf(matrix, lower=1)[0], lower=1, overwrite_c=1)[0]


class Propagation:
    """One fit to a standardised response.

    Attributes
    ----------
    variances, error, df : ndarray
        The v, r and df of each part (rows) and slot.
    posterior : ndarray
        The probability of each level, by part and slot.
    noise : ndarray
        The variance of the noise that is a run's own; and if runs share seeds, that of the noise
        which they share, which scales the effects, and which they share while those stand still.
    rough, rough_shares : float, ndarray
        The variance of what the terms cannot follow, such as a cliff, and each slot's share in it.
        Runs have the same rough part while the curved factors stand still.
    weights, covariance : ndarray
        inv(K) z, and K.
    residuals, spreads : ndarray
        Each run's error when it is left out, and the variance that is expected of that.
    """

    def __init__(
        self, terms: Array, z: Array, levels: Array, prior: Hierarchy, start: Array, noise: Noise
    ) -> None:
        self.terms, self.z, self.levels, self.prior = terms, z, levels, prior
        self.additive, self.interactive = kernel.spectra()
        shape = PARTS, len(terms)
        self.variances, self.order = np.outer(_START, start), tuning.ORDER
        self.error, self.df, self._excess = np.ones(shape), np.ones(shape), np.zeros(shape)
        self.posterior = np.zeros((*shape, len(levels)))
        self._step, self._last = np.full(shape, 0.5), np.zeros(shape)
        self._inverse_df = np.zeros((2, len(terms)))
        self._visits = np.zeros(len(terms))
        self._most_noise = noise.most
        self._same_seed = None if noise.seeds is None else noise.seeds[:, None] == noise.seeds
        self.noise = np.full(1 if noise.seeds is None else 4, min(noise.most, 0.2))
        self.misfit, self._misfit_share = noise.misfit / 2, noise.misfit
        self.rough, self.rough_shares = 0.05 * bool(noise.misfit), np.zeros(len(terms))
        self._local = np.ones(len(z))
        self._rng = np.random.default_rng(0)
        self._focus: Index = np.arange(len(terms))
        self._frozen = np.zeros((3, len(z), len(z)))
        self._directions = np.zeros((PARTS * len(terms), len(z)))
        self._in_focus = terms

    def run(self) -> Propagation:
        """Update all slots now and then, and the largest ones in between."""
        # From too small a start, every part would grow at once to make up for it.
        self._share_roughness()
        self._solve()
        self.variances *= 2 * max(self.z @ self.weights / len(self.z), 1)
        every = tuning.SWEEP_EVERY * (1 + len(self.terms) // _COSTLY_SWEEP)
        for left in range(tuning.ITERATIONS, -1, -1):
            sweep = left % every == 0 or left > tuning.ITERATIONS - 2
            slots = slice(None) if sweep else self._focus
            terms = self.terms if sweep else self._in_focus
            self._solve()
            directions = self._directions_of(terms)
            self._condition(slots, terms, directions, moves=left > 0)
            if left:
                self._learn_noise()
                if sweep:
                    self._learn_order()
                    self._learn_spread()
                    self._share_roughness()
                    directions = self._refocus(directions)
                self._directions = directions
        return self

    def _matrices(self, slots: Index, terms: Array) -> tuple[Array, Array]:
        """The additive covariance of some slots, and their part of V S."""
        v = self.variances[:, slots]
        return (
            kernel.gram(terms, v[ADDITIVE].T @ self.additive),
            kernel.gram(terms, v[INTERACTIVE].T @ self.interactive),
        )

    def _excess_of(self, slots: Index, directions: Array) -> Array:
        scaled = directions.reshape(-1, len(self.z))
        size = np.maximum(scaled @ self.weights, 1e-300)
        scaled = scaled * np.sqrt(self._excess[:, slots].T.ravel() / size)[:, None]
        return scaled.T @ scaled

    def _refocus(self, directions: Array) -> Array:
        """Choose the largest slots, and add up the covariance of the others once."""
        order = np.argsort(-(self.posterior @ self.levels).sum(axis=0), kind="stable")
        self._focus, rest = order[: tuning.FOCUS], order[tuning.FOCUS :]
        self._in_focus = self.terms[self._focus]
        if len(rest):
            self._frozen[:2] = self._matrices(rest, self.terms[rest])
            self._frozen[2] = self._excess_of(rest, directions[rest])
        return directions[self._focus]

    def _solve(self) -> None:
        """Build K, and the precision that allows for the excess."""
        excess = self._frozen[2]
        if self._excess.any():
            excess = excess + self._excess_of(self._focus, self._directions)
        additive, paired = self._matrices(self._focus, self._in_focus)
        self.amplitude = self.variances[INTERACTIVE].sum()
        self._s = (paired + self._frozen[1]) / self.amplitude
        self.coefficients = kernel.coefficients(self.order)
        self._slope = kernel.horner(self._s, self.coefficients * POWERS)  # H'(S)
        signal = kernel.horner(self._s, self.amplitude * self.coefficients) * self._s
        signal += additive + self._frozen[0]
        self._shared = []
        if self._same_seed is not None:
            scale = signal.diagonal() ** -0.5
            alike = signal * scale * scale[:, None]
            self._shared = [self._same_seed * each for each in (1.0, alike, ((alike**2) ** 2) ** 2)]
        covariance = signal + kernel.CONSTANT + self.rough * self._same_values
        for variance, shared in zip(self.noise[1:], self._shared, strict=True):
            covariance += variance * shared
        rounding = 1e-14 * (covariance.trace() + excess.trace())
        covariance.flat[:: len(self.z) + 1] += (
            self.noise[0] + self.misfit
        ) * self._local + rounding
        self.covariance = covariance
        self.weights = lapack.dposv(covariance, self.z, lower=1)[1]
        self._root = _inverse_root(covariance + excess)
        self._precision = self._root.T @ self._root
        self.spreads = 1 / self._precision.diagonal()
        self.residuals = self.weights * self.spreads

    def _times(self, paired: Array, vector: Array) -> Array:
        """K times a vector, for the two interactive parts of each slot."""
        product = paired.reshape(-1, len(vector)) @ (self._slope * vector[:, None])
        return self.interactive @ (product.reshape(paired.shape) * paired)

    def _directions_of(self, terms: Array) -> Array:
        """K inv(K) z, by slot, part and run."""
        additive = self.additive * (terms @ self.weights)[:, None] @ terms
        return np.hstack([additive, self._times(terms[:, :PAIRED], self.weights)])

    def _traces(self, slots: Index | slice, terms: Array) -> tuple[Array, Array]:
        """The t and df of each part."""
        n, paired = len(self.z), np.ascontiguousarray(terms[:, :PAIRED])
        white = (terms.reshape(-1, n) @ self._root.T).reshape(terms.shape)
        inner = white @ white.transpose(0, 2, 1)
        weighted = (paired.reshape(-1, n) @ (self._precision * self._slope)).reshape(paired.shape)
        traces = np.vstack(
            [
                self.additive @ inner.diagonal(axis1=1, axis2=2).T,
                self.interactive @ np.einsum("stn,stn->ts", weighted, paired),
            ]
        ).clip(1e-30)
        fisher = ((self.additive @ inner**2) * self.additive).sum(axis=2).T
        # Hutchinson's estimate of F, from one random vector, is averaged over the updates.
        probe = self._times(paired, self._rng.choice([-1.0, 1.0], n) @ self._root)
        probed = ((probe.reshape(-1, n) @ self._root.T) ** 2).sum(axis=1).reshape(-1, 2).T
        self._visits[slots] += 1
        change = probed / traces[INTERACTIVE] ** 2 - self._inverse_df[:, slots]
        self._inverse_df[:, slots] += change / np.minimum(self._visits[slots], 7)
        inverse_df = np.vstack([fisher / traces[ADDITIVE] ** 2, self._inverse_df[:, slots]])
        return traces, 1 / np.where(traces > 1e-30, inverse_df, 1).clip(1 / n, 1)

    def _condition(
        self, slots: Index | slice, terms: Array, directions: Array, *, moves: bool
    ) -> None:
        """Find the cavities and the posteriors, and move the variances towards their match."""
        v, excess = self.variances[:, slots], self._excess[:, slots]
        t, df = self._traces(slots, terms)
        # The part's own excess lies in one of its df directions, and is taken out of t.
        free = df - t * excess
        total = (free + np.sqrt(free**2 + 4 * t * (df - 1) * excess)) / (2 * t)
        # The floor steadies the updates. In the last cavities it would blur an exact slope.
        error = np.maximum(total - v, (1e-3 if moves else 1e-8) * (v + excess))
        square = np.maximum(directions @ self.weights, 0).T * (error + v) ** 2 / df
        logs = log_likelihood(self.levels, error, square, _tempered(df))
        logs -= logs.max(axis=2, keepdims=True)
        posterior = self.prior.update(slots, np.exp(logs.clip(-60)))
        self.error[:, slots], self.df[:, slots], self.posterior[:, slots] = error, df, posterior
        if not moves:
            return
        ratio = self.levels / error[..., None]
        left = 1 / (1 + ratio)  # The share of the observations that each level leaves unfitted
        weighted = posterior * left
        mean, fitted = weighted.sum(axis=2), np.einsum("csl,csl->cs", weighted, ratio)
        doubt = np.maximum(np.einsum("csl,csl->cs", weighted, left) - mean**2, 0)
        stiffness = np.maximum(1 - doubt * _tempered(df) * square / error / mean, 0.1)
        wanted = np.minimum(error / mean * (1 / stiffness - 1), 2 * (excess + v))
        self._excess[:, slots] += 0.7 * (wanted - excess)
        # Variances that move together overshoot, so each slows down when it turns round.
        move = np.log(error * fitted / mean / v)
        step = self._step[:, slots] * np.where(move * self._last[:, slots] < 0, 0.6, 1.15)
        self._step[:, slots], self._last[:, slots] = step.clip(*_STEPS), move
        self.variances[:, slots] = v * np.exp(np.clip(step.clip(*_STEPS) * move, -2, 1))

    def _learn_noise(self) -> None:
        """Treat each kind of noise as one more part, whose prior is flat in its logarithm."""
        self.misfit = np.sqrt(self.misfit * self._misfit_share * np.mean(self.residuals**2))
        for at, shared in enumerate([self._local, *self._shared]):
            self.noise[at] = self._learned(self.noise[at], shared, self._most_noise)
        if self.rough:
            self.rough = self._learned(self.rough, self._same_values, 1)

    def _learned(self, variance: float, shared: Array, most: float) -> float:
        """The next value of the variance of a part with a given covariance, or diagonal of one."""
        product = self._precision * shared if shared.ndim == 1 else self._precision @ shared
        t = product.trace()
        df = t**2 / np.sum(product * product.T)
        a = self.weights @ (self.weights * shared if shared.ndim == 1 else shared @ self.weights)
        error = np.maximum(df / t - variance, 1e-3 * df / t)
        levels = np.geomspace(self.levels[0] / 100, most, 40)
        logs = log_likelihood(levels, error, a * df / t**2, np.minimum(df, tuning.MOST_DF))
        return float(np.sqrt(variance * np.average(levels, weights=np.exp(logs - logs.max()))))

    def _learn_spread(self) -> None:
        """Let the noise grow or shrink with the response, as far as the left-out errors do."""
        fitted = self.z - self.residuals
        ranks = (np.argsort(np.argsort(fitted)) - (len(fitted) - 1) / 2) / len(fitted) * 12**0.5
        squares = self.residuals**2
        slope = ranks @ np.log(squares + 0.01 * squares.mean() + 1e-300) / (len(ranks) + 40)
        local = np.exp(slope * ranks)
        self._local = np.sqrt(self._local * local / local.mean())

    def _share_roughness(self) -> None:
        """Make runs as alike in their rough part as they are in the factors that curve most."""
        curved = self.variances[1:].sum(axis=0)
        rates, logs = tuning.DECORRELATION * curved / curved.sum(), np.zeros((len(self.z),) * 2)
        largest = np.argsort(-rates, kind="stable")[:_MOST_ROUGH]
        for rate, values in zip(rates[largest], self.terms[largest, 0], strict=True):
            logs -= rate * (values[:, None] != values)
        self._same_values = np.exp(logs)
        self.rough_shares[:] = 0
        self.rough_shares[largest] = -np.expm1(-rates[largest])

    def _learn_order(self) -> None:
        """Take a step of Fisher scoring in the logarithm of the order, whose prior is normal."""
        c = self.coefficients
        change = kernel.horner(self._s, self.amplitude * c * (POWERS - c @ POWERS**2)) * self._s
        product = self._precision @ change
        score = (self.weights @ change @ self.weights - product.trace()) / 2
        score -= np.log(self.order / tuning.ORDER)
        self.order *= np.exp(np.clip(score / (np.sum(product * product.T) / 2 + 1), -0.5, 0.5))
