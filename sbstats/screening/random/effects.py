"""The least-squares effect of every column, beside the columns that were selected."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sbstats.screening.random.subsets import EXACT
from sbstats.stats.covariance import Covariance, Groups
from sbstats.stats.least_squares import Array, LeastSquares
from sbstats.stats.rounding import rounding_error

_HARMLESS = 0.01  # Residuals below this share of the threshold hide no effect that matters.
_SPANNED = 1e-8  # A column with less of its sum of squares left is one with the selected ones.


@dataclass(frozen=True)
class ColumnEffects:
    """Each column's change from low to high. One that the selected columns span has NaN."""

    effects: Array
    errors: Array
    """After an exact fit that cannot be luck, these and the effects of the other columns are 0."""
    df: Array
    residuals: Array
    """Of the regression on the selected columns."""
    covariance: Covariance
    """Of that regression's intercept and coefficients."""


def column_effects(
    x: Array,
    y: Array,
    chosen: list[int],
    threshold: float | None,
    *,
    random: bool,
    groups: Groups | None,
) -> ColumnEffects:
    """Fit the chosen columns, and add each other column to them in turn.

    `random` and `groups` are as for `Covariance.of`.
    """
    n = len(y)
    fit = LeastSquares.with_intercept(x[:, chosen], y)
    left, rounding = np.abs(fit.residuals).max(), rounding_error(y[:, None], fitted=True)[0]
    # Beside a huge effect, one above the threshold can be a negligible share of the variance.
    negligible = np.square(fit.residuals).sum() <= EXACT * n * y.var() or np.ptp(y) <= rounding
    if negligible and (not threshold or left < _HARMLESS * threshold):
        fit.take_as_exact(np.array([True]))
    covariance = Covariance.of(fit, 0, random=random, groups=groups)

    residuals, apart = fit.residuals[:, 0], x - fit.orthonormal @ (fit.orthonormal.T @ x)
    lengths = (apart**2).sum(axis=0)
    lengths[lengths <= _SPANNED * n * np.maximum(x.var(axis=0), 1e-12)] = np.nan
    slopes, df = residuals @ apart / lengths, np.full(x.shape[1], fit.df_resid - 1.0)
    squares = covariance.variance * fit.df_resid - slopes**2 * lengths
    variances = np.maximum(squares, 0) / np.maximum(df, 1) / lengths
    if groups is not None:
        count = int(groups.max()) + 1
        by_seed = np.zeros((count, x.shape[1]))
        np.add.at(by_seed, groups, apart * (residuals[:, None] - apart * slopes) / lengths)
        between = np.square(by_seed).sum(axis=0) * count / max(count - 1, 1)
        variances, df = np.maximum(variances, between), np.minimum(df, covariance.df)
    errors = np.sqrt(variances)
    if np.isnan(covariance.root).any():
        errors[:] = np.nan
    slopes[chosen], errors[chosen] = fit.coefficients[1:, 0], covariance.errors()[1:]
    df[chosen] = covariance.df
    return ColumnEffects(2 * slopes, 2 * errors, df, residuals, covariance)
