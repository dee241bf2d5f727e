"""Two searches for the columns that fit a response best, for each number of columns.

Both take many responses at once, because a permutation test repeats the search for every
permutation. The columns of `x` have length 1 or less, and whatever is already in the model,
the intercept included, has been projected out of `x` and `y`.
"""

from __future__ import annotations

from math import comb
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sbstats.stats.least_squares import Array

Indices = NDArray[np.intp]

MOST_SUBSETS = 1_000_000
"""How many subsets one exhaustive search may visit."""

EXACT = 1e-12
"""A fit is exact if it leaves less than this share of the sum of squares."""

_DEPENDENT = 1e-9  # a column with no more squared length than this left adds nothing
_CELLS = 500_000  # the size of the largest working array


class Path(NamedTuple):
    """What a search found."""

    rss: Array
    """The residual sum of squares with 1, 2, ... columns (rows) for each response (columns)."""
    subsets: list[list[int]]
    """The columns behind each of those, for the first response."""


class Moves:
    """The least-squares fit of each response on its own subset, and the fits one move away."""

    def __init__(self, x: Array, y: Array, subsets: Indices) -> None:
        chosen = x.T[subsets]
        inverse = np.linalg.inv(chosen @ chosen.swapaxes(1, 2) + 1e-14 * np.eye(subsets.shape[1]))
        dual = inverse @ chosen
        coefficients = np.einsum("bkn,nb->bk", dual, y)
        residuals = y.T - np.einsum("bk,bkn->bn", coefficients, chosen)
        self.rss = np.einsum("bn,bn->b", residuals, residuals)
        self._overlap = residuals @ x

        shape = (*subsets.shape, x.shape[1])
        weights, products = ((a.reshape(-1, len(x)) @ x).reshape(shape) for a in (dual, chosen))
        self._left = np.einsum("nm,nm->m", x, x) - np.einsum("bkm,bkm->bm", weights, products)
        # Dropping column i frees the one direction that only it spans: x and y along that.
        length = np.sqrt(np.abs(np.diagonal(inverse, axis1=1, axis2=2)))
        self._x_along, self._y_along = weights / length[..., None], coefficients / length

    def added(self) -> Array:
        """The residual sum of squares if column j joins: shape (responses, j)."""
        return self.rss[:, None] - _gain(self._overlap, self._left)

    def dropped(self) -> Array:
        """The same if member i leaves: shape (responses, i)."""
        return self.rss[:, None] + self._y_along**2

    def swapped(self) -> Array:
        """The same if column j replaces member i: shape (responses, i, j)."""
        overlap = self._overlap[:, None] + self._y_along[..., None] * self._x_along
        return self.dropped()[..., None] - _gain(overlap, self._left[:, None] + self._x_along**2)


def _gain(overlap: Array, left: Array) -> Array:
    """What a column takes off the sum of squares; -1 for one that is spanned already."""
    return np.divide(overlap**2, left, out=np.full(left.shape, -1.0), where=left > _DEPENDENT)


def swap(x: Array, y: Array, subsets: Indices) -> tuple[Array, Indices]:
    """Make the best swap of a member for an outsider, in place, until none improves the fit.

    Returns the residual sums of squares, and the column that each response would add next.
    """
    rss, following = np.empty(len(subsets)), np.empty(len(subsets), dtype=np.intp)
    rounding = 1e-13 * np.einsum("nb,nb->b", y, y)
    active = np.arange(len(subsets))
    previous = np.full(len(subsets), np.inf)
    while len(active):
        moves = Moves(x, y[:, active], subsets[active])
        rss[active], following[active] = moves.rss, moves.added().argmin(axis=1)
        if not subsets.shape[1]:
            break
        swapped = moves.swapped().reshape(len(active), -1)
        better = swapped.min(axis=1) < moves.rss * (1 - 1e-7) - rounding[active]
        better &= moves.rss < previous[active]
        previous[active] = moves.rss
        member, outsider = np.divmod(swapped.argmin(axis=1)[better], x.shape[1])
        active = active[better]
        subsets[active, member] = outsider
    return rss, following


def stepwise(x: Array, y: Array, depth: int) -> Path:
    """Add the best column, swap while that helps, and repeat up to `depth` columns."""
    width = max(1, _CELLS // (depth * max(x.shape)))
    if y.shape[1] > width:
        parts = [stepwise(x, y[:, b : b + width], depth) for b in range(0, y.shape[1], width)]
        return Path(np.hstack([part.rss for part in parts]), parts[0].subsets)
    path = Path(np.empty((depth, y.shape[1])), [])
    subsets = np.empty((y.shape[1], 0), dtype=np.intp)
    _, following = swap(x, y, subsets)
    for size in range(depth):
        subsets = np.column_stack([subsets, following])
        path.rss[size], following = swap(x, y, subsets)
        path.subsets.append(subsets[0].tolist())
    return path


def best_subsets(x: Array, y: Array, depth: int, exact: list[list[int]] | None = None) -> Path:
    """Try every subset of up to `depth` columns: Fedorov's equation 2.

    The subsets form a tree, in which a child has one more column than its parent, and costs one
    Gram-Schmidt step. The subsets that fit the first response exactly are added to `exact`.
    """
    path = Path(np.full((depth, y.shape[1]), np.inf), [[] for _ in range(depth)])
    width = max(1, _CELLS // 4 // max(y.shape[1], depth * len(x)))

    def descend(subsets: Indices, bases: Array, rss: Array) -> None:
        size = subsets.shape[1]
        parents, columns = np.nonzero(np.arange(x.shape[1]) > subsets.max(1, initial=-1)[:, None])
        for start in range(0, len(parents), width):
            parent, column = parents[start : start + width], columns[start : start + width]
            basis, new = bases[parent], x.T[column]
            new -= np.einsum("sk,skn->sn", np.einsum("skn,sn->sk", basis, new), basis)
            left = np.einsum("sn,sn->s", new, new)
            new /= np.sqrt(np.where(left > _DEPENDENT, left, np.inf))[:, None]
            fits = rss[parent] - (new @ y) ** 2
            fits[left <= _DEPENDENT] = np.inf
            children = np.column_stack([subsets[parent], column])
            if exact is not None:
                exact.extend(children[fits[:, 0] <= EXACT].tolist())
            least = fits.min(axis=0)
            if least[0] < path.rss[size, 0]:
                path.subsets[size] = children[fits[:, 0].argmin()].tolist()
            np.minimum(path.rss[size], least, out=path.rss[size])
            if size + 1 < depth:
                descend(children, np.concatenate([basis, new[:, None]], axis=1), fits)

    descend(np.empty((1, 0), np.intp), np.empty((1, 0, len(x))), (y**2).sum(axis=0)[None])
    return path


def exhaustive_depth(n_columns: int, most: int = MOST_SUBSETS) -> int:
    """The largest size up to which `best_subsets` can try them all."""
    total = 0
    for size in range(1, n_columns + 1):
        total += comb(n_columns, size)
        if total > most:
            return size - 1
    return n_columns
