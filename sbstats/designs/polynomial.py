"""The terms of a polynomial in factors coded from -1 to +1, some of which may have levels."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

Term = tuple[int, ...]
"""The sorted positions of the factors that a term multiplies. A position that occurs d times
stands for the factor's power d or, if it has many levels, for the contrast of its level d."""

Levels = Mapping[int, Sequence[Any]]
"""For each factor with more than two unordered levels, by position, the names of those."""


def polynomial_terms(
    two_level: int | ArrayLike, order: Literal[1, 2] = 2, levels: Levels | None = None
) -> list[Term]:
    """List a polynomial's terms: the constant, the factors, their products, their squares.

    `two_level` flags the factors with no value between their bounds, or is a number of continuous
    factors. A two-level factor has no square, since that is the constant. A factor with n `levels`
    has n - 1 contrasts in place of its linear term, and no square.

    Examples
    --------
    >>> polynomial_terms([False, True])
    [(), (0,), (1,), (0, 1), (0, 0)]
    """
    if isinstance(two_level, int | np.integer):
        two_level = np.zeros(two_level, dtype=bool)
    flags, levels = np.asarray(two_level, dtype=bool), levels or {}
    own = [
        [(j,) * d for d in range(1, len(levels[j]) if j in levels else 2)]
        for j in range(len(flags))
    ]
    terms: list[Term] = [(), *(term for parts in own for term in parts)]
    if order == 2:
        terms += [a + b for left, right in combinations(own, 2) for a in left for b in right]
        terms += [(j, j) for j in range(len(flags)) if not flags[j] and j not in levels]
    return terms


def factor_functions(x: ArrayLike, highest: int, n_levels: int = 0) -> NDArray[np.float64]:
    """The constant and one factor's powers up to `highest`, a row each; or else its contrasts.

    The contrast of a level is 1 there and -1 at the last level, so the coefficient is that level's
    departure from the mean of all levels. This is patsy's ``Sum`` coding.
    """
    x = np.asarray(x, dtype=float)
    values = np.ones((highest + 1, len(x)))
    level = np.rint((x + 1) / 2 * (n_levels - 1)) if n_levels else x
    for d in range(1, highest + 1):
        values[d] = (
            1.0 * (level == d - 1) - (level == n_levels - 1) if n_levels else values[d - 1] * x
        )
    return values


class Polynomial:
    """Evaluates terms at coded points: a row for each point and a column for each term.

    Attributes
    ----------
    powers : ndarray of int
        How often each factor (columns) occurs in each term (rows).
    n_levels : list of int
        The number of levels of each factor that has contrasts; 0 for the others.
    """

    def __init__(self, terms: Sequence[Term], n_factors: int, levels: Levels | None = None) -> None:
        counts = [np.bincount(np.array(term, dtype=int), minlength=n_factors) for term in terms]
        self.powers = np.array(counts, dtype=int).reshape(len(terms), n_factors)
        self.n_levels = [len((levels or {}).get(j, ())) for j in range(n_factors)]
        self._highest = self.powers.max(axis=0, initial=0)
        # The functions of all factors are stacked, and row 0 is a constant that pads short terms.
        rows = np.cumsum([0, *(self._highest + 1)])[:-1] + self.powers
        width = int((self.powers > 0).sum(axis=1).max(initial=1))
        self._rows = np.sort(np.where(self.powers > 0, rows, 0), axis=1)[:, -width:]

    def __call__(self, points: ArrayLike) -> NDArray[np.float64]:
        """The model matrix."""
        columns = zip(np.asarray(points, dtype=float).T, self._highest, self.n_levels, strict=True)
        functions = np.vstack([factor_functions(*column) for column in columns])
        matrix = functions[self._rows[:, 0]]
        for rows in self._rows.T[1:]:
            matrix *= functions[rows]
        return matrix.T


def model_matrix(points: ArrayLike, terms: Sequence[Term]) -> NDArray[np.float64]:
    """Evaluate the terms at coded points: a row for each point and a column for each term.

    Examples
    --------
    >>> model_matrix([[0.5, -1.0]], polynomial_terms(2))
    array([[ 1.  ,  0.5 , -1.  , -0.5 ,  0.25,  1.  ]])
    """
    points = np.asarray(points, dtype=float)
    if not points.shape[1]:
        return np.ones((len(points), len(terms)))
    return Polynomial(terms, points.shape[1])(points)


def term_labels(
    names: Sequence[str], terms: Sequence[Term], levels: Levels | None = None
) -> list[str]:
    """Name the terms. Where a label is taken, as by a factor called ``a:b``, primes are added.

    Examples
    --------
    >>> term_labels(["a", "b"], polynomial_terms(2))
    ['Intercept', 'a', 'b', 'a:b', 'a^2', 'b^2']
    >>> term_labels(["a", "soil"], [(0, 0, 0, 1, 1)], {1: ["clay", "loam", "sand"]})
    ['a^3:soil[loam]']
    """
    many = levels or {}

    def part(j: int, d: int) -> str:
        if j in many:
            return f"{names[j]}[{many[j][d - 1]}]"
        return names[j] if d == 1 else f"{names[j]}^{d}"

    taken = set(names)
    labels = []
    for term in terms:
        label = ":".join(part(j, d) for j, d in Counter(term).items()) or "Intercept"
        if len(term) != 1 or term[0] in many:
            while label in taken:
                label += "'"
        taken.add(label)
        labels.append(label)
    return labels
