"""The covariance of least-squares coefficients, when runs may share seeds or outputs may tie."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sbstats.stats.discrete_outputs import UNSEEN_JUMPS, Jumps, mostly_tied
from sbstats.stats.least_squares import FULL_LEVERAGE, Array, LeastSquares
from sbstats.stats.rounding import rounding_error

Groups = NDArray[np.intp]


@dataclass(frozen=True)
class Covariance:
    """How far the coefficients of one response may be from the truth."""

    root: Array
    """The covariance is ``root @ root.T``. It is NaN if the runs cannot tell."""
    df: float
    """The degrees of freedom of a standard error."""
    variance: float
    """The variance of one run about the fit."""
    method: str | None = None
    """How it was found, in words; None for the usual formula of least squares."""

    @classmethod
    def of(cls, fit: LeastSquares, at: int, *, random: bool, groups: Groups | None) -> Covariance:
        """The covariance for the response in column `at`.

        If the output is `random`, ties may be luck. `groups` come from `seed_groups`.
        """
        unseen = unseen_variance(fit, at) if random else 0.0
        variance, df = float(fit.scale[at] + unseen), max(fit.df_resid, 1)
        if groups is None:
            method = "Standard errors allow for rare values that no run showed." if unseen else None
            return cls(fit.root * np.sqrt(variance), df, variance, method)
        return cls(
            np.hstack([_jackknife(fit, at, groups), fit.root * np.sqrt(unseen)]),
            min(df, max(int(groups.max()), 1)),
            variance,
            "Standard errors come from leaving out each seed in turn, so they allow for common "
            "random numbers.",
        )

    def errors(self, terms: Array | None = None) -> Array:
        """The standard error of each coefficient, or of the fitted value at each row of terms."""
        return np.linalg.norm(self.root if terms is None else terms @ self.root, axis=1)


def seed_groups(seeds: Array) -> Groups | None:
    """A number from 0 for each run, the same for runs with one seed; None if no two share one.

    A run whose seed is NaN shares it with none.
    """
    groups = np.unique(seeds, return_inverse=True, equal_nan=False)[1]
    return groups if len(groups) and groups.max() + 1 < len(groups) else None


def unseen_variance(fit: LeastSquares, at: int) -> float:
    """What to add to the residual variance of random output, for jumps that no run showed.

    It is NaN for a constant other than 0 or 1, since nothing then shows the size of a jump.
    """
    y = fit.y[:, [at]]
    rounding = rounding_error(y, fitted=True)
    if np.ptp(y) <= rounding[0]:
        jump = 1.0 if y[0, 0] in (0, 1) else np.nan
    elif (np.abs(fit.residuals[:, at]) <= rounding).all():
        jump = float(((y >= 0) & (y % 1 == 0)).all())  # A count can fit exactly by luck.
    elif mostly_tied(y, rounding)[0]:
        jump = Jumps.of([y[:, None]], rounding).size[0]
    else:
        return 0.0
    return float(UNSEEN_JUMPS * jump**2 / max(fit.df_resid, 1))


def _jackknife(fit: LeastSquares, at: int, groups: Groups) -> Array:
    """A root of the covariance, from the change in the coefficients as each group is left out.

    If every group has the same points, this is the covariance of the mean of the groups' own fits.
    """
    count = int(groups.max()) + 1
    changes = np.full((len(fit.root), count), np.nan)
    for group in range(count):
        rows = groups == group
        left, lengths, right = np.linalg.svd(fit.orthonormal[rows], full_matrices=False)
        if lengths[0] ** 2 >= FULL_LEVERAGE:
            break
        along = fit.residuals[rows, at] @ left
        changes[:, group] = (along * lengths / (1 - lengths**2)) @ right
    return fit.root @ changes * np.sqrt((count - 1) / count)
