"""The covariance of the response: additive terms, and products of terms for the interactions.

Each factor j has five *parts* with variances v[c, j]. Three are additive: its slope, its parabola
and its waves. Two take part in interactions: its slope, and its curved terms. With k[c, j] the
covariance that a part's terms give for a variance of 1,

    K = constant + sum of v k over the additive parts + V H(S),

where V is the sum of v over the interactive parts, and S is the sum of v k / V over them. H is a
polynomial, whose m-th power gives the interactions of m factors. It is scaled so that each v is
that part's contribution to its factor's total Sobol' variance.
"""

from __future__ import annotations

import numpy as np

from sbstats.surrogate import tuning
from sbstats.surrogate.basis import TERMS, Array

PARTS = 5
ADDITIVE, INTERACTIVE = slice(0, 3), slice(3, 5)
PAIRED = 5
"""The terms of a slot that take part in interactions."""

CONSTANT = 4.0
"""The prior variance of the mean of a standardised response."""

POWERS = np.arange(2, 5)


def spectra() -> tuple[Array, Array]:
    """How the variance of each additive part, and of each interactive one, falls on the terms."""
    decay = np.arange(1.0, TERMS + 1) ** -tuning.ROUGHNESS
    term = np.arange(TERMS)
    shares = decay * [term == 0, term == 1, term > 1, term == 0, (term > 0) & (term < PAIRED)]
    shares /= shares.sum(axis=1, keepdims=True)
    return shares[ADDITIVE], shares[INTERACTIVE, :PAIRED]


def coefficients(order: float) -> Array:
    """Those of H, for the `POWERS` of S. They are the start of the series of exp(order S)."""
    series = order**POWERS / np.cumprod(POWERS)
    return series / (series @ POWERS)


def horner(s: Array, coefficients: Array) -> Array:
    """The polynomial with these coefficients for the powers 1, 2, ... of `s`."""
    value = coefficients[-1] * s
    for coefficient in coefficients[-2::-1]:
        value += coefficient
        value *= s
    return value


def gram(terms: Array, variances: Array) -> Array:
    """The covariance among points of a sum of terms, given a variance for each slot and term."""
    scaled = terms[:, : variances.shape[1]] * np.sqrt(variances)[:, :, None]
    scaled = scaled.reshape(-1, terms.shape[2])
    return scaled.T @ scaled


def cross(left: Array, right: Array, variances: Array) -> Array:
    """`gram` between two sets of points."""
    scaled = left[:, : variances.shape[1]] * variances[:, :, None]
    right = right[:, : variances.shape[1]]
    return scaled.reshape(-1, left.shape[2]).T @ right.reshape(-1, right.shape[2])
