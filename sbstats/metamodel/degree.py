"""Add terms of a higher degree to a quadratic that does not fit, by the error of left-out runs."""

from __future__ import annotations

from collections import Counter
from functools import partial
from itertools import combinations, islice, product

import numpy as np
from scipy import special

from sbstats.designs.arrays import sobol_sequence
from sbstats.designs.grid import Array
from sbstats.metamodel.basis import TermBasis
from sbstats.metamodel.regression import TermFit
from sbstats.stats import sparse
from sbstats.stats.least_squares import LeastSquares
from sbstats.stats.polynomials import OrthonormalFamily, Product, Products

GOOD_FIT = 0.05
"""A model whose `relative_error` is below this misses a quarter of a percent of the variance, and
gets no more terms or runs. Its Sobol' indices are then usually within 0.01."""

POOR_FIT = 0.25
"""Above this error, as a share of the response's standard deviation, a fit is called poor."""

_SPARE_RUNS = 8  # Beyond 1.5 runs a term of the quadratic: cross-validation must leave some out.
_RUNS_PER_TERM = 1.5  # With fewer, a polynomial passes near every run and swings between them.
CLEAR_GAIN = 0.8  # More terms must leave at most this share of the squared left-out errors.
_NOISE_LEVEL = 1e-4  # Of the F test of more terms in noise; strict, as they are the best of many.
_MOST_INTERACTING = 4  # Factors in a product that is tried on its own. It brings 15 other terms.
_MOST_INTERACTIONS = 1200  # For each number of factors. There are 1,140 triples of 20 factors.
_PROBES = 256  # The points at which the model's standard deviation is found, to about 1%.
_BESIDE = 0.15  # A run this near to low, centre or high shows little of the curve between them.
_GRID = 129  # The values of a continuous factor on which its polynomials are made orthogonal.


def relative_error(basis: TermBasis, fit: TermFit) -> Array:
    """Each response's error, as a share of its standard deviation over the region.

    The runs would overstate that deviation, since an optimal design keeps to the corners.
    """
    points = basis.own.quantiles(basis.own.correlate(sobol_sequence(len(basis.units), _PROBES)))
    fitted = (basis(points) @ fit.coefficients).var(axis=0)
    return np.sqrt(fit.variance / (fitted + fit.variance + fit.rounding**2 + 1e-300))


def unchecked_factors(basis: TermBasis, points: Array) -> list[str]:
    """The factors that were run at too few values to show misfit between those values.

    A polynomial of degree d passes through any d + 1 values, and through d + 2 symmetric ones if
    the response is even or odd. Every left-out run is then predicted well, whatever lies between.
    """
    if basis.formula is not None:
        return []
    names, powers = [], basis.polynomial.powers.max(axis=0)
    for unit, possible in enumerate(basis.grid(_GRID).levels):
        values, main = np.unique(points[:, unit].round(3)), [-1, basis.own.centre[unit], 1]
        few = np.abs(values[:, None] - main).min(axis=1).max() < _BESIDE
        if powers[unit] > 2:
            few = len(values) <= powers[unit] + 2
        if few and len(values) < len(possible) and unit not in basis.levels:
            names.append(basis.names[unit])
    return names


def has_room(basis: TermBasis, points: Array) -> bool:
    """Whether there are enough different points to try more terms than those of the basis."""
    return len(np.unique(points, axis=0)) > len(basis.labels) and (
        len(points) >= _RUNS_PER_TERM * len(basis.labels) + _SPARE_RUNS
    )


def choose(
    basis: TermBasis, points: Array, quadratic: TermFit, max_degree: int
) -> tuple[TermBasis, Array | None]:
    """The basis to use, and its left-out errors if that is not the quadratic.

    Those errors come from cross-validation of the whole choice, so the choice does not flatter
    them. All responses get the same terms.
    """
    y, poor = quadratic.y, relative_error(basis, quadratic) > GOOD_FIT
    if not poor.any():
        return basis, None
    families = [
        OrthonormalFamily(values, unordered=unit in basis.levels)
        for unit, values in enumerate(basis.grid(_GRID).levels)
    ]
    products = Products(families, points)
    start: list[Product] = [tuple(Counter(term).items()) for term in basis.terms]
    interactions = _interactions(products, max_degree)
    search = partial(
        _best_terms, start=start, interactions=interactions, poor=poor, max_degree=max_degree
    )
    terms = search(products, y)
    if len(terms) <= len(start) or terms[: len(start)] != start:
        return basis, None
    if quadratic.random and not _beats_noise(quadratic, LeastSquares(products(terms), y)):
        return basis, None
    errors = sparse.cross_validate(products, y, search)
    before = np.nanmean(quadratic.left_out_errors**2, axis=0)
    ratios = np.square(errors[:, poor]).mean(axis=0) / before[poor]
    if not ratios.min() <= CLEAR_GAIN or not ratios.mean() < 1:
        return basis, None
    powers = [tuple(j for j, degree in term for _ in range(degree)) for term in terms]
    return basis.with_terms(powers), errors


def _beats_noise(quadratic: TermFit, larger: LeastSquares) -> bool:
    """The F test of the added terms. In a few noisy runs, left-out errors often fall by luck."""
    added = quadratic.df_resid - larger.df_resid
    gain = (quadratic.scale * quadratic.df_resid - larger.scale * larger.df_resid) / added
    statistic = np.maximum(gain, 0) / (larger.scale + quadratic.rounding**2 + 1e-300)
    return bool(special.fdtrc(added, larger.df_resid, statistic).min() < _NOISE_LEVEL)


def _best_terms(
    products: Products,
    y: Array,
    *,
    start: list[Product],
    interactions: dict[Product, float],
    poor: np.ndarray,
    max_degree: int,
) -> list[Product]:
    """The quadratic and the further terms, up to the degree whose left-out errors are least.

    A sparse search among orthonormal polynomials proposes the terms. Each brings all the terms
    that divide it, so that the model is the same when it is written in plain powers.
    """
    y, most = y[:, poor], int(len(y) / _RUNS_PER_TERM)
    y = (y - y.mean(axis=0)) / np.maximum(y.std(axis=0), 1e-300)
    start = sparse.independent(products, start)
    lines = [term for term in start if products.degree(term) <= 1]
    refine = partial(
        sparse.refine, products, most_terms=most, n_forced=len(lines), degree=max_degree
    )
    sizes: Counter[Product] = Counter()
    for response in y.T:
        terms, fit = refine(response, lines)
        # The search moves a step at a time, and no step leads to a term such as a b c on its own.
        if fit.residuals.std() > GOOD_FIT:
            costs = {term: cost for term, cost in interactions.items() if term not in terms}
            if added := sparse.forward(products, fit, costs, most - len(terms)):
                terms, fit = refine(response, terms + added)
        sizes.update(dict(zip(terms, np.square(fit.coefficients[:, 0]).round(12), strict=True)))
    ranked = [term for term, _ in sizes.most_common() if products.degree(term) > 2]

    best, least = start, _left_out_error(products, start, y)
    for degree in sorted({products.degree(term) for term in ranked}):
        terms = list(start)
        for term in (term for term in ranked if products.degree(term) <= degree):
            more = [part for part in _divisors(products, term) if part not in terms]
            if len(terms) + len(more) <= most:
                terms += more
        terms = start + sorted(terms[len(start) :], key=lambda t: (products.degree(t), t))
        terms = _with_divisors_only(products, sparse.independent(products, terms))
        if (error := _left_out_error(products, terms, y)) < least:
            best, least = terms, error
    return best


def _interactions(products: Products, max_degree: int) -> dict[Product, float]:
    """The cost of each product of a few factors, up to the degree at which they become too many."""
    families, found = products.families, list[Product]()
    for size in range(2, _MOST_INTERACTING + 1):
        fitting: list[Product] = []
        for degree in range(1, max_degree - size + 2):
            every = (
                tuple(zip(factors, degrees, strict=True))
                for factors in combinations(range(len(families)), size)
                for degrees in product(*(families[factor].up_to(degree) for factor in factors))
            )
            terms = list(islice(every, _MOST_INTERACTIONS + 1))
            if len(terms) > _MOST_INTERACTIONS:
                break
            fitting = terms
        found += [term for term in fitting if 2 < products.degree(term) <= max_degree]
    return {term: sparse.term_cost(products, term, len(families)) for term in found}


def _divisors(products: Products, term: Product) -> list[Product]:
    """The term and all that divide it. A factor with levels comes with all of its contrasts."""
    families = [products.families[factor] for factor, _ in term]
    highest = [f.size if f.unordered else d for f, (_, d) in zip(families, term, strict=True)]
    return [
        tuple((factor, d) for (factor, _), d in zip(term, degrees, strict=True) if d)
        for degrees in product(*(range(top + 1) for top in highest))
    ]


def _with_divisors_only(products: Products, terms: list[Product]) -> list[Product]:
    """The terms without those that have lost a divisor, as the runs could not determine it."""
    have = set(terms)
    return [t for t in terms if products.degree(t) <= 2 or have.issuperset(_divisors(products, t))]


def _left_out_error(products: Products, terms: list[Product], y: Array) -> float:
    """The mean square; infinite if some run alone determines a coefficient."""
    errors = LeastSquares(products(terms), y).left_out_errors
    return float(np.nan_to_num(np.square(errors).mean(), nan=np.inf))
