"""Look for curved effects and pairs in what a linear regression leaves over.

A factor enters through one term: a curve of its own, its product with a term found already, or its
product with any other factor. The chance of a false find is divided among all those terms.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from sbstats.factors import Space
from sbstats.stats import sparse
from sbstats.stats.least_squares import Array, LeastSquares
from sbstats.stats.polynomials import OrthonormalFamily, Product, Products

_FEWEST_RUNS = 20
"""With fewer, not even a perfect product of two columns is rare enough to stand out."""

_FALSE_ALARMS = 0.01
"""The chance of finding anything in residuals that are only noise."""

# The parts of that chance. Most effects show in a curve, and each pair is scanned twice.
_CURVES, _WITH_FOUND, _PAIRS = 0.6, 0.25, 2 * 0.15
_PARENTS = 8  # The largest terms, whose products with every factor are tried.
_SHORTLIST = 300  # The candidates of each kind that go from a scan to the exact regression.
_PAIR_WORK = 5e9  # The most multiplications for which the pairs include squares.
_BLOCK = 256  # The rows of a scan that are held at once.
_ROUNDS = 20  # Each round is a scan. A search usually ends within five.
_LARGEST = 200  # In a tail probability, the sum over all smaller weights is taken to be normal.


class Shape(NamedTuple):
    """The curve of one unit, or the interaction of several, with the variance that it holds."""

    units: tuple[int, ...]
    variance: float

    @property
    def effect(self) -> float:
        """The change from low to high of a straight line that has the same variance."""
        return math.sqrt(12 * self.variance)

    def describe(self, space: Space) -> str:
        """For a message."""
        names = " and ".join(repr(space.name(unit)) for unit in self.units)
        return f"{'a curved effect' if len(self.units) == 1 else 'an interaction'} of {names}"


def shapes_in(residuals: Array, points: Array, units: np.ndarray) -> list[Shape]:
    """What the residuals hold beyond straight lines, largest first.

    The coded `points` have a column for every unit, and only `units` are looked at.
    """
    if len(residuals) < _FEWEST_RUNS or not residuals.any():
        return []
    x = points[:, units]
    products = Products([OrthonormalFamily(column) for column in x.T], x)
    terms, fit = _search(products, residuals)
    parts: dict[tuple[int, ...], Array] = {}
    for term, column in zip(terms, (fit.x * fit.coefficients.T).T, strict=True):
        if products.degree(term) > 1:
            key = tuple(int(units[factor]) for factor, _ in term)
            parts[key] = parts.get(key, 0) + column
    shapes = [Shape(key, float(min(part.var(), residuals.var()))) for key, part in parts.items()]
    return sorted(shapes, key=lambda shape: -shape.variance)


def _search(products: Products, y: Array) -> tuple[list[Product], LeastSquares]:
    """Admit factors and refine their terms in turn, until nothing new is found."""
    families, terms = products.families, list[Product]([()])
    curves: list[Product] = [((j, d + 1),) for j, f in enumerate(families) for d in range(f.size)]
    low = [term for term in curves if products.degree(term) <= 2]
    if len(low) ** 2 * len(y) > _PAIR_WORK:
        low = [term for term in low if products.degree(term) == 1]
    fit = sparse.regress(products, terms, y)
    for _ in range(_ROUNDS if curves else 0):
        if sparse.is_exact(fit):
            break
        parents, left = sparse.largest_terms(terms, fit, _PARENTS), fit.residuals[:, 0]
        levels = _scan(products, left, [()], curves, _CURVES)
        levels |= _scan(products, left, parents, low, _WITH_FOUND)
        added = _admitted(products, terms, fit, levels)
        added = added or _admitted(products, terms, fit, _scan(products, left, low, low, _PAIRS))
        if not added:
            break
        before = set(terms)
        terms, fit = sparse.refine(products, y, terms + added, most_terms=len(y) // 2)
        if set(terms) == before:
            break
    return terms, fit


def _scan(
    products: Products, residuals: Array, rows: list[Product], columns: list[Product], share: float
) -> dict[Product, float]:
    """The likeliest products of a row and a column, each with the log of the level of its test.

    A term's part of `share` falls with the square of its degree.
    """
    weights = (np.array([max(products.degree(t), 1) ** -2.0 for t in s]) for s in (rows, columns))
    by_row, by_column = (np.log(part / part.sum()) for part in weights)
    scaled = (products(columns).T * residuals / np.linalg.norm(residuals)).T.astype(np.float32)
    found = []
    for start in range(0, len(rows), _BLOCK):
        z = products(rows[start : start + _BLOCK]).T.astype(np.float32) @ scaled
        levels = by_row[start : start + _BLOCK, None] + by_column
        scores = z**2 / 2 + levels
        for at in _highest(scores.ravel(), _SHORTLIST):
            i, j = divmod(at, len(columns))
            term = tuple(sorted(rows[start + i] + columns[j]))
            if len(dict(term)) == len(term):
                found.append((scores[i, j], term, levels[i, j] + math.log(share * _FALSE_ALARMS)))
    return {term: level for _, term, level in sorted(found)[-_SHORTLIST:]}


def _admitted(
    products: Products, terms: list[Product], fit: LeastSquares, levels: dict[Product, float]
) -> list[Product]:
    """The candidates that forward selection adds, and that each pass their test beside the rest."""
    # A term costs the evidence at which a normal test has its level.
    costs = {t: special.ndtri_exp(v - math.log(2)) ** 2 / 2 for t, v in levels.items()}
    costs = {term: cost for term, cost in costs.items() if term not in terms}
    added = sparse.forward(products, fit, costs, 3 * len(fit.y) // 4 - len(terms))

    def passes(term: Product) -> bool:
        others = [other for other in terms + added if other != term]
        residuals = sparse.regress(products, others, fit.y[:, 0]).residuals[:, 0]
        weights = residuals * products([term[1:]])[:, 0]
        return log_pvalue(weights, products.function(*term[0])) <= levels[term]

    while (passed := list(filter(passes, added))) != added:
        added = passed
    return added


def _highest(values: Array, count: int) -> np.ndarray:
    if len(values) <= count:
        return np.arange(len(values))
    return np.sort(np.argpartition(-values, count)[:count])


def log_pvalue(weights: Array, values: Array) -> float:
    """The log of the two-sided chance of so large a ``weights @ values`` if the values are redrawn.

    This saddlepoint approximation holds far into the tail whatever the weights are. A t test does
    not: a few large residuals line up with one of thousands of columns far too often.
    """
    values = values - values.mean()
    if not (weights.any() and values.any()):
        return 0.0
    weights, values = weights / np.linalg.norm(weights), values / values.std()
    total = float(weights @ values)
    weights, total = np.sign(total) * weights, abs(total)
    if total < 1:
        return math.log(2 * special.ndtr(-total))
    large = weights[_highest(np.abs(weights), _LARGEST)]
    rest = max(1 - large @ large, 0.0)
    if len(values) > _LARGEST:
        parts = np.array_split(np.sort(values), _LARGEST)
        values, shares = np.array([(part.mean(), len(part) / len(weights)) for part in parts]).T
    else:
        shares = np.full(len(values), 1 / len(values))
    steps = np.outer(large, values)
    top = steps.max(axis=1)

    def exponent(t: float) -> float:
        """The cumulant generating function of the sum, minus t times what was observed."""
        cumulants = t * top + np.log(np.exp(t * (steps - top[:, None])) @ shares)
        return float(cumulants.sum() + rest * t * t / 2 - t * total)

    saddle = optimize.minimize_scalar(
        exponent, bounds=(0, 4 * total), method="bounded", options={"xatol": 0.01}
    )
    t, root = saddle.x, math.sqrt(max(-2 * saddle.fun, 0.25))
    bend = (exponent(t + 0.01) - 2 * saddle.fun + exponent(t - 0.01)) / 0.01**2
    # Barndorff-Nielsen's correction. It is held in where the sum nears the most that it can be.
    root += math.log(max(t * math.sqrt(max(bend, 0)) / root, 0.3)) / root
    return min(math.log(2) + float(special.log_ndtr(-root)), 0.0)
