"""Whole functions that are drawn from a surrogate's posterior.

A draw is a function from the prior, plus the posterior mean of what that function leaves of the
runs (Matheron's rule). If g1, g2, ... are independent sums of terms, each with the covariance S,
then the product of m of them has the covariance S^m, which gives the prior of the interactions.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy

from sbstats.surrogate import kernel
from sbstats.surrogate.basis import Array, Index
from sbstats.surrogate.model import Surrogate
from sbstats.surrogate.process import Process

DRAWS = 100
_PRODUCTS = 2  # Of each order in a draw. Their sum is nearer to normal than one is.
_PARTNERS = 24  # The slots whose interactions are followed. The others' are averaged out.
_STRATA = 512


class Draws:
    """The posterior mean and `DRAWS` draws of the response, as functions of some of the units.

    These `units` are those of the given inputs, and then those that interact most. The response is
    averaged over the others. The draws' distances from the mean are multiplied by `widening`.
    """

    def __init__(self, surrogate: Surrogate, inputs: Index, widening: float = 1) -> None:
        self.surrogate, basis = surrogate, surrogate.basis
        self._rng = np.random.default_rng(3)
        paired = np.zeros(len(basis.slots))
        for share, process in zip(surrogate.shares, surrogate.processes, strict=True):
            paired[process.kept] += share * process.polynomial.sum() * process.paired.sum(axis=1)
        partners = np.argsort(-paired, kind="stable")[:_PARTNERS]
        units = np.concatenate([*map(basis.units, inputs), basis.unit_of[partners]])
        self.units = np.array(list(dict.fromkeys(units.tolist())), dtype=np.intp)
        own = np.flatnonzero(np.isin(basis.unit_of, self.units))
        self.slots = np.concatenate([partners, np.setdiff1d(own, partners)])
        self._each = [
            _ProcessDraws(each, self.slots, widening, self._rng) for each in surrogate.processes
        ]

    def independent(self, count: int, *, joint: bool = False) -> tuple[Array, Array]:
        """Two sets of quasi-random points. Only if `joint` do their units have correlations."""
        space, size = self.surrogate.basis.space, 2 * len(self.units)
        table = space.quantiles(np.outer(np.arange(_STRATA) + 0.5, np.ones(space.size)) / _STRATA)
        if space.tied.any():
            table = np.where(space.tied, np.sort(space.draw(_STRATA, self._rng), axis=0), table)
        u = (scipy.stats.qmc.Sobol(size, scramble=False).random(count) + self._rng.random(size)) % 1
        for half in (u[:, 0::2], u[:, 1::2]) if joint else ():
            whole = self._rng.random((count, space.size))
            whole[:, self.units] = half
            half[:] = space.correlate(whole)[:, self.units]
        points = table[(u * _STRATA).astype(int).clip(max=_STRATA - 1), np.repeat(self.units, 2)]
        # The table's strata would give one of many levels too much weight.
        units = np.repeat(self.units, 2)
        levels = np.maximum(space.n_values[units], 2)
        exact = (self.surrogate.basis.has_levels & ~space.tied)[units]
        points = np.where(exact, np.floor(u * levels) / (levels - 1) * 2 - 1, points)
        return points[:, 0::2], points[:, 1::2]

    def terms(self, points: Array) -> Array:
        """Those of the `slots`, at points with a column for each of the `units`."""
        whole = np.zeros((len(points), self.surrogate.basis.space.size))
        whole[:, self.units] = points
        return self.surrogate.basis.terms(whole, self.slots)

    def __call__(self, points: Array) -> Array:
        """The values at such points, by process, point and draw. The first draw is the mean."""
        terms = self.terms(points)
        return np.array([each(terms) for each in self._each])


class _ProcessDraws:
    def __init__(
        self, process: Process, slots: Index, widening: float, rng: np.random.Generator
    ) -> None:
        def normal(variances: Array) -> Array:
            sizes = np.sqrt(process.inflation * variances)[..., None] * (np.arange(DRAWS + 1) > 0)
            return widening * sizes * rng.standard_normal(sizes.shape)

        is_kept = np.isin(slots, process.kept)[:, None]
        places = np.searchsorted(process.kept, slots).clip(max=len(process.kept) - 1)
        additive, paired = process.additive[places] * is_kept, process.paired[places] * is_kept
        paired[_PARTNERS:] = 0
        self._process = own = replace(process, additive=additive, paired=paired)
        self._runs = runs = process.basis.terms(process.points, slots)
        shape = len(kernel.POWERS) + 1, _PRODUCTS, *paired[:_PARTNERS].shape, DRAWS + 1
        self._sums = (rng.standard_normal(shape) * np.sqrt(paired[:_PARTNERS, :, None])).astype("f")
        self._orders = normal(np.repeat(process.polynomial[:, None], _PRODUCTS, axis=1) / _PRODUCTS)
        self._constant, self._additive = normal(np.array(kernel.CONSTANT)), normal(additive)

        # At the runs, the other slots and the noise have the covariance that these slots leave.
        factor = np.linalg.inv(process.root)
        sizes, axes = np.linalg.eigh(factor @ factor.T - own.covariance(runs, runs))
        prior = self._prior(runs) + axes @ normal(sizes.clip(0))
        self._weights = process.weights[:, None] - process.root.T @ (process.root @ prior)
        self._constant += kernel.CONSTANT * self._weights.sum(axis=0)
        self._additive += additive[:, :, None] * (runs @ self._weights)
        self._additive += (process.coefficients[slots] * ~is_kept)[:, :, None]

    def _prior(self, terms: Array) -> Array:
        paired = terms[:_PARTNERS, : kernel.PAIRED].reshape(-1, terms.shape[2]).T.astype("f")
        product, *others = paired @ self._sums.reshape(*self._sums.shape[:2], -1, DRAWS + 1)
        values = self._constant + np.tensordot(terms, self._additive, ((0, 1), (0, 1)))
        for other, sizes in zip(others, self._orders.astype("f"), strict=True):
            product *= other
            values += np.einsum("rpd,rd->pd", product, sizes)
        return values

    def __call__(self, terms: Array) -> Array:
        some = slice(_PARTNERS)
        s = kernel.cross(terms[some], self._runs[some], self._process.paired[some])
        return self._prior(terms) + self._process.interactions(s) @ self._weights
