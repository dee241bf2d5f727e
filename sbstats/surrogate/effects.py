"""The response against one factor, averaged over the others."""

from __future__ import annotations

import numpy as np

from sbstats.surrogate import kernel
from sbstats.surrogate.basis import Array
from sbstats.surrogate.model import Surrogate
from sbstats.surrogate.totals import AtPoints, Redraws

_FOR_VARIANCE = 32  # Points; the covariance of their mean costs their square.


class MainEffects:
    """The main effects of a surrogate, in the response's units."""

    def __init__(self, surrogate: Surrogate) -> None:
        self.surrogate = surrogate
        self._redraws = Redraws(surrogate.basis, np.random.default_rng(1))
        self._at = [AtPoints(process, self._redraws) for process in surrogate.processes]

    def contrasts(self, unit: int, values: Array, weights: Array) -> tuple[Array, Array]:
        """Weighted sums of the mean responses at some coded values, and their standard errors.

        `weights` has a row per sum, which adds up to 0, and a column per value. The results have a
        row per sum and a column per entry.
        """
        fit = self.surrogate
        each = np.array([_contrasts(at, unit, values, weights) for at in self._at])
        means, variances = each.reshape(-1, 2, len(weights)).transpose(1, 2, 0)
        return fit.spread * means @ fit.loadings, fit.spread * np.sqrt(variances @ fit.loadings**2)

    def low_to_high(self, unit: int) -> tuple[Array, Array]:
        """The change of each entry from a unit's low value to its high one, and its standard error.

        A constrained unit cannot go there alone. It gets the slope along the moves that it can
        make, scaled to its whole range.
        """
        fit, space = self.surrogate, self.surrogate.basis.space
        if not space.tied[unit]:
            change, error = self.contrasts(unit, np.array([-1.0, 1]), np.array([[-1.0, 1]]))
            return change[0], error[0]
        before = self._redraws.points
        after = space.redraw_each(before, [unit], np.random.default_rng(2))
        step = (after - before)[:, unit] / 2
        changes, size = fit.mean(after) - fit.mean(before), max(step @ step, 1e-12)
        slope = step @ changes / size
        scatter = step**2 @ ((changes - np.outer(step, slope)) / (fit.spread or 1)) ** 2 / size**2
        unknown = fit.unexplained / np.mean(step**2) / max(len(p.points) for p in fit.processes)
        return slope, fit.spread * np.sqrt(scatter + 2 * unknown)


def _contrasts(at: AtPoints, unit: int, values: Array, weights: Array) -> tuple[Array, Array]:
    process, basis, few = at.process, at.process.basis, slice(_FOR_VARIANCE)
    slots = np.flatnonzero(basis.unit_of == unit)
    points = np.repeat(basis.space.nominal[None], len(values), axis=0)
    points[:, unit] = values
    terms = basis.terms(points, slots, applied=False)
    sums = terms @ weights.T
    mean = np.tensordot(process.coefficients[slots], sums)
    places = np.flatnonzero(np.isin(process.kept, slots))
    if not len(places):
        return mean, process.parts.variances[:3, slots].sum(axis=0) @ sums[:, 0] ** 2

    new, old = terms[np.isin(slots, process.kept)], at.terms[places]
    runs, paired, additive = process.terms[places], process.paired[places], process.additive[places]
    # S is a sum over the slots, so the unit's own part can be swapped for that of each value.
    others = at.s - kernel.cross(old, runs, paired)
    own = kernel.cross(new, runs, paired)
    fitted = np.array([process.interactions(others + row) @ process.weights for row in own])
    with_runs = np.array([process.interactions(others[few] + row).mean(axis=0) for row in own])
    with_runs += kernel.cross(new, runs, additive)
    among = kernel.gram(at.terms[:, :, few], process.paired) - kernel.gram(old[:, :, few], paired)
    prior = process.interactions(among + kernel.gram(new, paired)[:, :, None, None]).mean((2, 3))
    prior += kernel.gram(new, additive)
    explained = ((weights @ with_runs @ process.root.T) ** 2).sum(axis=1)
    variance = np.maximum(((weights @ prior) * weights).sum(axis=1) - explained, 0)
    by_point = weights @ fitted
    averaging = by_point.var(axis=1) / by_point.shape[1]
    return mean + by_point.mean(axis=1), process.inflation * variance + averaging
