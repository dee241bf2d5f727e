"""The least-squares fit of a secondary model, and the uncertainty of what it predicts."""

from __future__ import annotations

import numpy as np
from scipy import special

from sbstats.designs.grid import Array
from sbstats.stats.covariance import Covariance, Groups
from sbstats.stats.least_squares import LeastSquares
from sbstats.stats.rounding import rounding_error

_EXACT = 1e-9  # Residuals below this share of a response's range are rounding error.
_LACK_OF_FIT_LEVEL = 0.001  # Unequal variances inflate the F test, so it must be very clear.


class TermFit(LeastSquares):
    """A regression of every response on the same terms.

    Parameters
    ----------
    x, y : ndarray
        The terms and the responses, a row for each run.
    interior : ndarray of bool
        For deterministic output, the runs between the design's main levels.
    random, groups
        As for `Covariance.of`.
    left_out : ndarray, optional
        The errors of left-out runs, if those runs also had no part in choosing the terms.

    Attributes
    ----------
    variance, df : ndarray
        For each response, the variance of a run about the surface, with its degrees of freedom.
        It is the residual variance or, for deterministic output, what the left-out runs show if
        that is more.
    """

    random = False
    groups: Groups | None = None

    def __init__(
        self,
        x: Array,
        y: Array,
        interior: np.ndarray,
        *,
        random: bool = False,
        groups: Groups | None = None,
        left_out: Array | None = None,
    ) -> None:
        super().__init__(x, y)
        self.random, self.groups = random, groups
        self.rounding = _EXACT * np.ptp(y, axis=0) + rounding_error(y, fitted=True)
        self.take_as_exact((np.abs(self.residuals) <= self.rounding).all(axis=0))
        own = [self._least_squares_covariance(at) for at in range(y.shape[1])]
        self.variance = np.array([covariance.variance for covariance in own])
        self.df = np.array([float(covariance.df) for covariance in own])
        checks = (self.residuals * self.left_out_errors)[interior]
        checks = checks[np.isfinite(checks[:, 0])]
        if left_out is not None:
            self.left_out_errors = np.where(self.residuals.any(axis=0), left_out, 0)
            checks = checks if random else self.left_out_errors**2
        if len(checks):
            self.variance = np.maximum(self.variance, checks.mean(axis=0))
            self.df = np.minimum(self.df, len(checks))

    def _least_squares_covariance(self, at: int) -> Covariance:
        return Covariance.of(self, at, random=self.random, groups=self.groups)

    def covariance(self, at: int) -> Covariance:
        """The covariance of one response's coefficients, at the `variance` of a run."""
        own, variance = self._least_squares_covariance(at), float(self.variance[at])
        root = own.root if self.groups is not None else self.root * np.sqrt(variance)
        return Covariance(root, float(self.df[at]), variance, own.method)

    def _share(self, variance: Array) -> Array:
        return np.sqrt(variance / (self.y.var(axis=0) + self.rounding**2 + 1e-300))

    def misfit(self) -> Array:
        """For each response, the root of `variance` as a share of its standard deviation."""
        return self._share(self.variance)

    def lack_of_fit(self) -> Array:
        """The same share for what replicated runs show to be misfit and not noise; else 0."""
        point = np.unique(self.x, axis=0, return_inverse=True)[1].ravel()
        counts = np.bincount(point)
        df_misfit, df_noise = len(counts) - self.x.shape[1], len(point) - len(counts)
        if min(df_misfit, df_noise) < 1:
            return np.zeros(self.y.shape[1])
        means = np.column_stack([np.bincount(point, e) / counts for e in self.residuals.T])
        squares, noise = counts @ means**2, np.square(self.residuals - means[point]).sum(axis=0)
        noise = noise / df_noise + self.variance - self.scale + self.rounding**2 + 1e-300
        clear = special.fdtrc(df_misfit, df_noise, squares / df_misfit / noise) < _LACK_OF_FIT_LEVEL
        return np.where(
            clear, self._share(np.maximum(squares - df_misfit * noise, 0) / len(point)), 0
        )

    def explained(self, errors: Array) -> Array:
        """One minus the errors' share of each response's sum of squares about its mean."""
        total = len(self.y) * self.y.var(axis=0)
        return 1 - (errors**2).sum(axis=0) / np.where(total > self.rounding**2, total, np.nan)
