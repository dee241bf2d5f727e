"""Bayesian linear regression with a normal prior, in whichever dimension is the smaller."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dtrmm
from scipy.linalg.lapack import dpotrf, dtrtri

from sbstats.screening.adaptive.prior import Array


class Solution(NamedTuple):
    """With ``K = X diag(prior) X' + diag(noise)``, the covariance of the residuals ``r``."""

    weights: Array  # inv(K) r
    row_precision: Array  # the diagonal of inv(K)
    column_precision: Array  # the diagonal of X' inv(K) X


def solve(x: Array, residuals: Array, prior: Array, noise: Array) -> Solution:
    """Solve one regression, given the variances of the coefficients and of the errors."""
    rows, columns = x.shape
    scaled = x * np.sqrt(prior)
    # Errors this far below the signal are rounding; the floor keeps K positive definite.
    noise = noise + 1e-12 * np.einsum("ij,ij->i", scaled, scaled)
    if rows <= columns:
        inverse = _inverse_root(scaled @ scaled.T, noise)
        whitened = dtrmm(1.0, inverse, x, lower=1)
        return Solution(inverse.T @ (inverse @ residuals), _norms(inverse), _norms(whitened))
    scaled /= np.sqrt(noise)[:, None]
    inverse = _inverse_root(scaled.T @ scaled, np.ones(columns))
    hat = inverse @ scaled.T
    white = residuals / np.sqrt(noise)
    return Solution(
        (white - hat.T @ (hat @ white)) / np.sqrt(noise),
        np.maximum(1 - _norms(hat), 1e-14) / noise,
        np.maximum(1 - _norms(inverse), 1e-14) / prior,
    )


def _inverse_root(matrix: Array, diagonal: Array) -> Array:
    """Invert the lower Cholesky factor of ``matrix + diag(diagonal)``."""
    np.fill_diagonal(matrix, matrix.diagonal() * (1 + 1e-13) + diagonal)
    factor, failed = dpotrf(matrix, lower=1, clean=1)
    if failed:
        return _inverse_root(matrix, 1e-9 * matrix.diagonal())
    return dtrtri(factor, lower=1)[0]


def _norms(matrix: Array) -> Array:
    return np.einsum("ij,ij->j", matrix, matrix)
