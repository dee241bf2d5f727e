"""A Gaussian process that has been fitted to one standardised response."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import lapack

from sbstats.surrogate import kernel, tuning
from sbstats.surrogate.basis import Array, Basis, Index
from sbstats.surrogate.inference import Noise, Propagation
from sbstats.surrogate.kernel import ADDITIVE, INTERACTIVE, PAIRED
from sbstats.surrogate.prior import Hierarchy


@dataclass(frozen=True)
class Parts:
    """The posterior of each part's variance. See `Propagation` for the arrays.

    `share` is the share of a part's variance for which its slot has terms, and `estimates` are the
    cavities' estimates of the slopes. `rough` is each slot's total variance in the rough part.
    """

    levels: Array
    posterior: Array
    variances: Array
    error: Array
    df: Array
    share: Array
    estimates: Array
    rough: Array


@dataclass(frozen=True)
class Process:
    """The posterior of the response, given the runs and the matched variances.

    Attributes
    ----------
    kept : ndarray of int
        The largest slots, in order. The others act through their slopes alone.
    additive, paired : ndarray
        For the kept slots, the variance of each term in the additive part and in S.
    polynomial : ndarray
        The coefficients of V H.
    coefficients : ndarray
        The posterior mean of each additive term of every slot.
    weights, root : ndarray
        inv(K) z, and the inverse of the Cholesky factor of K.
    residuals, spreads : ndarray
        Each run's error when it is left out, and the variance that is expected of that.
    noise : ndarray
        The variances of the noise, the run's own first.
    misfit : float
        The variance that was added to each run for what the model cannot follow.
    """

    basis: Basis
    points: Array
    kept: Index
    additive: Array
    paired: Array
    polynomial: Array
    coefficients: Array
    weights: Array
    root: Array
    residuals: Array
    spreads: Array
    noise: Array
    misfit: float
    parts: Parts

    @classmethod
    def fit(
        cls,
        basis: Basis,
        points: Array,
        z: Array,
        levels: Array,
        resolution: float,
        evidence: Array,
        noise: Noise,
    ) -> Process:
        """Fit the runs. `evidence` is each slot's likelihood of each size, from other tests."""
        terms, prior = basis.terms(points), Hierarchy(levels, resolution, evidence)
        belief = evidence * prior.sizes.weights
        start = np.minimum(belief @ levels / belief.sum(axis=1), 0.3)
        fit = Propagation(terms, z, levels, prior, start / max(start.sum(), 1), noise).run()
        v, projections = fit.variances, terms @ fit.weights
        additive = v[ADDITIVE].T @ fit.additive
        share = np.vstack(
            [fit.additive @ basis.has_term.T, fit.interactive @ basis.has_term[:, :PAIRED].T]
        )
        kept = np.sort(np.argsort(-(v * share).sum(axis=0), kind="stable")[: tuning.KEPT])
        estimates = projections[:, 0] * (fit.error[0] + v[0])
        return cls(
            basis,
            points,
            kept,
            additive[kept],
            v[INTERACTIVE, kept].T @ fit.interactive / fit.amplitude,
            fit.amplitude * fit.coefficients,
            additive * projections,
            fit.weights,
            lapack.dtrtri(lapack.dpotrf(fit.covariance, lower=1)[0], lower=1)[0],
            fit.residuals,
            fit.spreads,
            fit.noise,
            float(fit.misfit + fit.rough),
            Parts(
                levels,
                fit.posterior,
                v,
                fit.error,
                fit.df,
                share,
                estimates,
                fit.rough * fit.rough_shares,
            ),
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "terms"}

    @cached_property
    def terms(self) -> Array:
        """The kept slots' terms at the runs."""
        return self.basis.terms(self.points, self.kept)

    @cached_property
    def inflation(self) -> float:
        """How much larger left-out errors are than fixed variances would have them, in variance."""
        return max(float(np.mean(self.residuals**2 * (self.root**2).sum(axis=0))), 1)

    def interactions(self, s: Array) -> Array:
        """V H(S)."""
        return kernel.horner(s, self.polynomial) * s

    def covariance(self, left: Array, right: Array) -> Array:
        """The prior covariance between two sets of points, given the kept slots' terms there."""
        paired = self.interactions(kernel.cross(left, right, self.paired))
        return kernel.CONSTANT + kernel.cross(left, right, self.additive) + paired

    def additive_mean(self, points: Array, terms: Array) -> Array:
        """The posterior mean of the additive part, given the kept slots' terms at the points."""
        rest = np.setdiff1d(self.basis.slots, self.kept, assume_unique=True)
        slopes = self.coefficients[rest, 0] @ self.basis.slopes(points, rest)
        return slopes + np.tensordot(self.coefficients[self.kept], terms)

    def mean(self, points: Array) -> Array:
        """The posterior mean."""
        terms = self.basis.terms(points, self.kept)
        paired = self.interactions(kernel.cross(terms, self.terms, self.paired)) + kernel.CONSTANT
        return self.additive_mean(points, terms) + paired @ self.weights

    def variance(self, points: Array) -> Array:
        """The posterior variance of the response without its noise."""
        terms = self.basis.terms(points, self.kept)
        s = np.tensordot(self.paired, terms[:, :PAIRED] ** 2)
        prior = kernel.CONSTANT + np.tensordot(self.additive, terms**2) + self.interactions(s)
        explained = ((self.covariance(terms, self.terms) @ self.root.T) ** 2).sum(axis=1)
        return self.inflation * (np.maximum(prior - explained, 0) + self.misfit)

    def posterior_covariance(self, points: Array) -> Array:
        """The posterior covariance among some points, of the response without its noise."""
        terms = self.basis.terms(points, self.kept)
        explained = self.covariance(terms, self.terms) @ self.root.T
        return self.inflation * (self.covariance(terms, terms) - explained @ explained.T)
