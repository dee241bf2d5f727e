"""The terms of a first- or second-order polynomial in factors coded from -1 to +1."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sbstats.exceptions import InputError

Term = tuple[int, ...]


def polynomial_terms(two_level: int | ArrayLike, order: Literal[1, 2] = 2) -> list[Term]:
    """List a polynomial's terms: the constant, the factors, their products, their squares.

    Parameters
    ----------
    two_level : array_like of bool, or int
        For each factor, whether it has no value between its bounds. The square of such a factor
        is the constant, and is left out. An int stands for that many continuous factors.
    order : {1, 2}
        The order of the polynomial.

    Returns
    -------
    list of tuple
        Each term as the positions of the factors that it multiplies.

    Examples
    --------
    >>> polynomial_terms([False, True])
    [(), (0,), (1,), (0, 1), (0, 0)]
    """
    if order not in (1, 2):
        raise InputError(f"order must be 1 or 2, not {order!r}.")
    if isinstance(two_level, int | np.integer):
        two_level = np.zeros(two_level, dtype=bool)
    flags = np.asarray(two_level, dtype=bool)
    positions = range(len(flags))
    terms: list[Term] = [(), *((j,) for j in positions)]
    if order == 2:
        terms += combinations(positions, 2)
        terms += [(j, j) for j in positions if not flags[j]]
    return terms


def model_matrix(points: ArrayLike, terms: Sequence[Term]) -> NDArray[np.float64]:
    """Evaluate the terms at coded points: a row for each point and a column for each term.

    Examples
    --------
    >>> model_matrix([[0.5, -1.0]], polynomial_terms(2))
    array([[ 1.  ,  0.5 , -1.  , -0.5 ,  0.25,  1.  ]])
    """
    points = np.asarray(points, dtype=float)
    padded = np.column_stack([points, np.ones(len(points))])
    first = [term[0] if term else -1 for term in terms]
    second = [term[1] if len(term) > 1 else -1 for term in terms]
    return padded[:, first] * padded[:, second]


def term_labels(names: Sequence[str], terms: Sequence[Term]) -> list[str]:
    """Name the terms. Where a label is taken, as by a factor called ``a:b``, primes are added.

    Examples
    --------
    >>> term_labels(["a", "b"], polynomial_terms(2))
    ['Intercept', 'a', 'b', 'a:b', 'a^2', 'b^2']
    """
    taken = set(names)
    labels = []
    for term in terms:
        if len(term) == 1:
            labels.append(names[term[0]])
            continue
        if not term:
            label = "Intercept"
        elif term[0] == term[1]:
            label = f"{names[term[0]]}^2"
        else:
            label = f"{names[term[0]]}:{names[term[1]]}"
        while label in taken:
            label += "'"
        taken.add(label)
        labels.append(label)
    return labels
