"""The first-order and total Sobol' indices of a secondary model.

A model that is linear in its coefficients c has the variance c'Vc, where V is the covariance of its
terms. Each factor's part of that variance is such a quadratic form too.

Correlated factors follow their joint distribution, and each is redrawn from its marginal. The
first-order index is then that of the factor's partial dependence, and either index can exceed 1.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from sbstats.designs.arrays import sobol_sequence
from sbstats.designs.grid import Array
from sbstats.designs.polynomial import factor_functions
from sbstats.metamodel.basis import TermBasis
from sbstats.metamodel.regression import TermFit
from sbstats.stats.polynomials import uniform_quadrature

_NODES = 4096  # Equal steps of probability for a discrete factor: exact if its values are uniform.
_SAMPLE = 2**13  # Quasi-random points. A sampled index is then usually within 0.002.


def sobol_indices(basis: TermBasis, fit: TermFit, noisy: bool) -> Array:
    """The indices by kind (first-order, total), estimate or standard error, unit and response.

    If the fit is `noisy`, each variance is corrected for what the noise adds to it, and the
    standard errors are by the delta method. A response with no variance left has NaN indices.
    """
    correlated = basis.own.correlated.any()
    forms = (_sampled_forms if correlated or basis.formula else _polynomial_forms)(basis)
    whole, c = next(forms), fit.coefficients
    # The mean would only add rounding error, and no form depends on it.
    c = np.where((np.ptp(fit.x, axis=0) > 0)[:, None], c, 0)
    covariances = [fit.covariance(at) for at in range(c.shape[1]) if noisy]
    roots = [np.nan_to_num(covariance.root) for covariance in covariances]

    def variance_in(form: Array) -> Array:
        noise = [np.einsum("pr,pr->", form @ root, root) for root in roots] or 0
        return np.einsum("pr,pr->r", form @ c, c) - noise

    variance = variance_in(whole)
    variance = np.where(variance > fit.rounding**2, variance, np.nan)
    found = np.full((2, 2, len(basis.units), c.shape[1]), np.nan)
    for at, form in enumerate(forms):
        (unit, kind), shares = divmod(at, 2), variance_in(form) / variance
        found[kind, 0, unit] = np.clip(shares, 0, None if correlated else 1).round(14)
        for response, covariance in enumerate(covariances):
            slope = (form - shares[response] * whole) @ covariance.root / variance[response]
            # The second term keeps the error of an index near 0 from vanishing with its slope.
            bend = 2 * np.square(covariance.root.T @ slope).sum()
            found[kind, 1, unit, response] = np.sqrt(
                4 * np.square(c[:, response] @ slope).sum() + bend
            )
    found[0, 0] = np.minimum(found[0, 0], found[1, 0])
    return found


def _polynomial_forms(basis: TermBasis) -> Iterator[Array]:
    """V, then each unit's first-order and total form. The moments of a product are products."""
    own, polynomial = basis.own, basis.polynomial
    means, squares = [], []
    for unit, (powers, n) in enumerate(zip(polynomial.powers.T, own.n_values, strict=True)):
        u, weights = uniform_quadrature()
        if 0 < n <= _NODES:
            count = _NODES // n * n
            u, weights = (np.arange(count) + 0.5) / count, np.full(count, 1 / count)
        x = own.quantiles(np.tile(u[:, None], own.size))[:, unit]
        functions = factor_functions(x, powers.max(), polynomial.n_levels[unit])
        mean, square = functions @ weights, (functions * weights) @ functions.T
        scale = square[0, 0]  # It is 1 but for rounding, and must be exactly that.
        means.append(mean[powers] / scale)
        squares.append(square[np.ix_(powers, powers)] / scale)
    overall = np.prod(means, axis=0)
    yield np.prod(squares, axis=0) - np.outer(overall, overall)
    for unit, (mean, square) in enumerate(zip(means, squares, strict=True)):
        has_it = polynomial.powers[:, unit] > 0
        varying = (square - np.outer(mean, mean)) * np.outer(has_it, has_it)
        rest = np.delete(means, unit, axis=0).prod(axis=0)
        yield varying * np.outer(rest, rest)
        yield varying * np.delete(squares, unit, axis=0).prod(axis=0)


def _sampled_forms(basis: TermBasis) -> Iterator[Array]:
    """The same for any terms, by the estimators of Saltelli (first-order) and Jansen (total)."""
    k, own = len(basis.units), basis.own
    draws = np.hsplit(sobol_sequence((3 if own.partners else 2) * k, _SAMPLE), [k, 2 * k])
    a, b, *c = (own.quantiles(own.correlate(u)) for u in draws if u.size)
    at_a, at_b = basis(a), basis(b)
    centred = at_b - at_b.mean(axis=0)
    yield centred.T @ centred / _SAMPLE
    for is_redrawn in np.eye(k, dtype=bool):
        change = basis(np.where(is_redrawn, b, a)) - at_a
        # The other factors must be independent of the redrawn one, which those of b may not be.
        other = basis(np.where(is_redrawn, b, c[0])) if c else at_b
        first_order = (other - other.mean(axis=0)).T @ change / _SAMPLE
        yield (first_order + first_order.T) / 2
        yield change.T @ change / (2 * _SAMPLE)
