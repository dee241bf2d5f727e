"""How each input's total Sobol' variance divides: what it does alone, and what with each other one.

Each is a share of the input's total variance, so that no part can exceed the total. The shares are
measured on `Draws`, and have a row per draw, of which the first is for the posterior mean.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from itertools import combinations

import numpy as np

from sbstats.surrogate import kernel
from sbstats.surrogate.accuracy import widening
from sbstats.surrogate.basis import Array, Index, Mask
from sbstats.surrogate.draws import DRAWS, Draws
from sbstats.surrogate.model import Surrogate
from sbstats.surrogate.totals import TotalVariances

MOST_MEASURED = 20  # Inputs of a response. Each takes about a tenth of a second.
_POINTS = 2048
_MOST_PAIRED = 12  # Inputs, which make 66 pairs.
_MOST_TERMS = 24  # Of an input in a pair. Only a set or many levels have more.
_DOUBT = np.geomspace(0.1, 10, DRAWS)
AVERAGING = 0.01  # The relative error of a variance that is averaged over the points.
_TINY = 1e-300


class Decomposition:
    """The parts of the total variances of some `inputs`, which come largest first."""

    def __init__(self, surrogate: Surrogate, inputs: Index) -> None:
        self.basis, self.inputs = surrogate.basis, inputs
        self._draws = Draws(surrogate, inputs, widening(surrogate))
        self.owners = self.basis.input_of[self._draws.units]
        self._a, self._b = self._draws.independent(_POINTS)
        self._at_a, self._at_b = self._values(self._a), self._values(self._b)
        # An input that is not measured divides as its prior variance does, give or take much.
        each = [self.basis.total(p.parts.variances * p.parts.share) for p in surrogate.processes]
        parts = np.tensordot(surrogate.shares, each, 1)
        prior = np.sum(parts[kernel.ADDITIVE], axis=0) / (np.sum(parts, axis=0) + _TINY)
        self.alone: Array = np.clip(1 - np.outer(np.r_[1, _DOUBT], 1 - prior), 0, 1)
        self._totals, self.linear = np.zeros((2, *self.alone.shape))
        self._terms = self._draws.terms(np.vstack([self._a, self._b]))
        for one in inputs:
            self._measure(one)

    def _values(self, points: Array) -> Array:
        """The draws at some points, scaled so that squares add up over the processes."""
        return self._draws(points) * np.sqrt(self._draws.surrogate.shares)[:, None, None]

    def _own_terms(self, one: int) -> Array:
        """An input's lowest terms as columns that are orthonormal at the points."""
        terms = self._terms[self.basis.input_of[self.basis.unit_of[self._draws.slots]] == one]
        terms = terms.swapaxes(0, 1).reshape(-1, terms.shape[2])
        terms = terms[terms.any(axis=1)][:_MOST_TERMS].T
        columns, sizes, _ = np.linalg.svd(terms - terms.mean(axis=0), full_matrices=False)
        return columns[:, sizes > 1e-6 * sizes[0]] * np.sqrt(len(terms))

    def _changes(self, one: int, a: Array, b: Array, at_a: Array, at_b: Array) -> tuple[Array, ...]:
        """The changes as an input makes one move at two settings of the others, and its total.

        That is half the mean square change (Jansen 1999).
        """
        moves = self.owners == one
        here = self._values(np.where(moves, b, a)) - at_a
        there = at_b - self._values(np.where(moves, a, b))
        return here, there, (_inner(here, here) + _inner(there, there)) / 4 + _TINY

    def _measure(self, one: int) -> None:
        """Find an input's total variance, and the shares that are of the first order, and linear.

        Half the mean product of the two changes is of the first order (Owen 2013). Keeping only
        what the input's own terms explain of them takes most of the averaging error out of it.
        """
        here, there, total = self._changes(one, self._a, self._b, self._at_a, self._at_b)

        def along(columns: Array) -> Array:
            axes = np.linalg.qr(columns)[0].T
            return np.sum((axes @ here) * (axes @ there), axis=(0, 1)).clip(0) / _POINTS / 2

        first = (_inner(here, there) / 2).clip(0)
        paired = total - first
        if not self.basis.joint[one]:
            at_a, at_b = np.split(self._own_terms(one), 2)
            first = along(at_b - at_a)
        self._totals[:, one], self.alone[:, one] = total, first / (first + paired + _TINY)
        linear = along((self._b - self._a)[:, self.owners == one]) / total
        self.linear[:, one] = linear.clip(0, self.alone[:, one])

    @cached_property
    def variances(self) -> tuple[Array, Array]:
        """The inputs' total variances, and the response's, under the joint distribution."""
        totals, a, b, at_a, at_b = self._totals.copy(), self._a, self._b, self._at_a, self._at_b
        if correlated := bool(self.basis.space.partners):
            a, b = self._draws.independent(_POINTS, joint=True)
            at_a, at_b = self._values(a), self._values(b)
        for one in self.inputs:
            if correlated:
                totals[:, one] = self._changes(one, a, b, at_a, at_b)[2]
            # The mean square move is known, so the slope's part need not bear its averaging error.
            both = np.array([a, b])[..., self.owners == one]
            ratio = 2 * both.var(axis=(0, 1)).sum() / np.sum(np.diff(both, axis=0) ** 2) * _POINTS
            totals[:, one] *= 1 + self.linear[:, one] * (ratio - 1)
        return totals, np.concatenate([at_a, at_b], axis=1).var(axis=1).sum(axis=0)

    @cached_property
    def pairs(self) -> dict[tuple[int, int], Array]:
        """Each pair's share of the total variance of its second input, which is the smaller.

        The variance of a pair is the sum of the squared coefficients of the products of their
        orthonormal terms. Each square is a product of two independent estimates, and so unbiased.
        """
        interacting = np.median(self._totals * (1 - self.alone), axis=0)[self.inputs]
        chosen = self.inputs[np.sort(np.argsort(-interacting, kind="stable")[:_MOST_PAIRED])]
        own = {one: self._own_terms(one) for one in chosen.tolist()}
        # Taking out the main effects leaves less for the averaging to get wrong.
        main = np.column_stack([np.ones(2 * _POINTS), *own.values()])
        values = np.concatenate([self._at_a, self._at_b], axis=1)
        values -= main @ np.linalg.solve(main.T @ main + np.eye(main.shape[1]), main.T @ values)
        pairs = {}
        for first, second in combinations(own, 2):
            products = (own[first][:, :, None] * own[second][:, None]).reshape(2, _POINTS, -1)
            halves = map(np.matmul, products.swapaxes(1, 2), np.split(values, 2, axis=1))
            variance = np.prod([*halves], axis=0).sum(axis=(0, 1)) / _POINTS**2
            share = (variance / self._totals[:, second]).clip(0, 1 - self.alone[:, second])
            pairs[first, second] = share
        return pairs

    @cached_property
    def unique(self) -> Array:
        """The share that is left when an input is drawn given the others (Kucherenko et al. 2012).

        An input that is not measured is taken to act linearly.
        """
        space, units, rng = self.basis.space, self._draws.units, np.random.default_rng(4)
        points, shares = space.draw(2 * _POINTS, rng), np.ones_like(self.alone)
        before = self._values(points[:, units])
        for one in np.unique(self.basis.input_of[space.correlated]):
            squares, errors = [], np.zeros(DRAWS + 1)
            for redraw in (space.redraw_given_others, space.redraw_each):
                moved = redraw(points, self.basis.units(one), rng)
                change = (moved - points)[:, self.basis.units(one)].T[:, :, None]
                if one in self.inputs:
                    change = self._values(moved[:, units]) - before
                squares.append(_inner(change, change))
                each = np.sum(change[..., 0] ** 2, axis=0) + _TINY
                errors += rng.normal(0, np.std(each / each.mean()) / len(each) ** 0.5, DRAWS + 1)
            shares[:, one] = squares[0] / (squares[1] + _TINY) * np.exp(errors)
        return shares


def sharpened(surrogate: Surrogate, totals: TotalVariances, found: Mask) -> TotalVariances:
    """The totals, with those of the largest inputs `found`, and the variance, from drawn functions.

    These take longer, but are averaged far more exactly, and their errors cancel in an index.
    """
    inputs = np.argsort(-np.median(totals.draws, axis=0), kind="stable")[:MOST_MEASURED]
    if not (surrogate.processes and found[inputs].any()) or surrogate.basis.space.tied.any():
        return totals
    parts = Decomposition(surrogate, inputs := inputs[found[inputs]])
    rows, (own, variance) = 1 + np.arange(len(totals.variance)) % DRAWS, parts.variances
    error = np.random.default_rng(6).normal(1, AVERAGING, (len(rows), len(inputs)))
    draws, linear = totals.draws.copy(), totals.linear.copy()
    draws[:, inputs] = own[rows][:, inputs] * error
    linear[inputs] = draws[:, inputs].mean(axis=0) * parts.linear[0, inputs]
    averaged_out = np.delete(draws, parts.owners, axis=1).sum(axis=1)
    return replace(totals, draws=draws, variance=variance[rows] + averaged_out, linear=linear)


def is_shown(shares: Array, least: float) -> np.ndarray:
    """Whether the runs show a part above `least`, and not only leave room for one.

    A draw holds the fitted part and what is still unknown. The first must be the larger, and
    nearly all draws must agree.
    """
    fitted, low = shares[0], np.quantile(shares[1:], 0.05, axis=0)
    return (fitted > np.maximum(least, np.mean(shares[1:], axis=0) / 2)) & (low > least / 2)


def _inner(left: Array, right: Array) -> Array:
    """The mean product over the points, added up over the processes."""
    return np.einsum("cpd,cpd->d", left, right) / left.shape[1]
