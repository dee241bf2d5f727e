"""Posterior draws of each input's total Sobol' variance, and of the response's variance.

The total variance of input j is half the mean square change when j alone is drawn again (Jansen
1999). It has three pieces: the square of the slope, which is drawn from its exact posterior; the
other terms of the posterior mean, averaged over random points; and the posterior variance of those
terms, which is scaled by a draw of their prior variance.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sbstats.surrogate import kernel, tuning
from sbstats.surrogate.basis import Array, Basis, Index
from sbstats.surrogate.kernel import INTERACTIVE, PAIRED
from sbstats.surrogate.model import Surrogate
from sbstats.surrogate.process import Process

_NEGLIGIBLE = 3e-3  # Of the resolution. Smaller interactions are not worth averaging.
_MOST_AVERAGED = 40  # Inputs, beside the joint ones.
_DRAWN_TOGETHER = 128  # Points; their covariance costs their cube.
_FOR_VARIANCE = 48  # The points for a posterior variance, which varies less than the mean.


@dataclass(frozen=True)
class TotalVariances:
    """What a surrogate knows of the inputs, in units of its ``spread**2``.

    Attributes
    ----------
    draws : ndarray
        Each input's total variance, with a row per draw.
    variance : ndarray
        Draws of the variance of the response without its noise.
    linear : ndarray
        The mean of the part of each total variance that is due to slopes.
    open_linear, open_other : ndarray
        For each input, the posterior variance of its slopes, and of its other terms.
    """

    draws: Array
    variance: Array
    linear: Array
    open_linear: Array
    open_other: Array


class Redraws:
    """Random points, and their terms when one input is drawn again."""

    def __init__(self, basis: Basis, rng: np.random.Generator) -> None:
        self.basis, self._rng, space = basis, rng, basis.space
        self.points = space.draw(tuning.POINTS, rng)
        # Each level gets its exact share of the points, since a rare one may hold the variance.
        ranks = np.outer(np.arange(tuning.POINTS) + 0.5, np.ones(space.size)) / tuning.POINTS
        few = (space.n_values > 0) & ~space.tied & ~space.correlated
        self.points[:, few] = rng.permuted(space.quantiles(ranks)[:, few], axis=0)

    def of(self, one: int, kept: Index) -> tuple[Index, Array, float]:
        """The places among `kept` of the slots that change, their new terms, and a scale.

        The scale is 1 unless constraints shorten the moves. It then gives a linear factor the
        variance that it has among the allowed points.
        """
        basis, space, units = self.basis, self.basis.space, self.basis.units(one)
        moved = space.redraw_each(self.points, units, self._rng)
        changed, scale = units, 1.0
        if space.tied.any() or space.conditional.any():
            changed = np.flatnonzero((space.applied(moved) != space.applied(self.points)).any(0))
        if space.tied[units].any() and not basis.has_levels[units].any():
            square = np.mean((moved - self.points)[:, units] ** 2) / 8
            scale = basis.variance[one] / max(square, 1e-12)
        places = np.flatnonzero(np.isin(basis.unit_of[kept], changed))
        return places, basis.terms(moved, kept[places]), scale


def total_variances(surrogate: Surrogate, resolution: float) -> TotalVariances:
    """Add up the processes of a surrogate. Effects below the `resolution` get less care."""
    basis, rng = surrogate.basis, np.random.default_rng(0)
    count = int(np.clip(1e6 // len(basis.slots), tuning.DRAWS // 6, tuning.DRAWS))
    sums = [np.zeros((count, basis.size)), np.zeros(count), *np.zeros((3, basis.size))]
    redraws = Redraws(basis, rng)
    for share, process in zip(surrogate.shares, surrogate.processes, strict=True):
        own = _of_process(process, redraws, count, resolution / share, rng)
        sums = [total + share * part for total, part in zip(sums, vars(own).values(), strict=True)]
    return TotalVariances(*sums)


def _draw_levels(posterior: Array, count: int, rng: np.random.Generator) -> Index:
    """Stratified draws from each row of probabilities, with a row per draw."""
    edges = np.cumsum(posterior, axis=1)
    edges = np.floor(count * edges / edges[:, -1:] + rng.random((len(edges), 1)))
    times = np.diff(edges, axis=1, prepend=0).astype(np.intp)
    levels = np.repeat(np.tile(np.arange(edges.shape[1]), len(edges)), times.ravel())
    return rng.permuted(levels.reshape(-1, count), axis=1).T


def _of_process(
    process: Process, redraws: Redraws, count: int, resolution: float, rng: np.random.Generator
) -> TotalVariances:
    basis, parts = process.basis, process.parts
    drawn = (parts.levels[_draw_levels(posterior, count, rng)] for posterior in parts.posterior)
    level = next(drawn)
    shrink = level / (level + parts.error[0])
    slopes = shrink * parts.estimates
    slopes += np.sqrt(shrink * parts.error[0]) * rng.standard_normal(shrink.shape)

    # A joint input's slopes are not independent, so they are averaged with its other terms.
    apart = ~basis.joint[basis.input_of[basis.unit_of]]
    counted = parts.share * np.where(np.arange(kernel.PARTS)[:, None] == 0, ~apart, 1)
    v = parts.variances * counted
    prior = basis.total(v.sum(axis=0)) + 1e-300
    levels = level * counted[0] + sum(d * c for d, c in zip(drawn, counted[1:], strict=True))
    ratio = basis.total(levels) / prior
    known = process.coefficients**2
    fitted = basis.total(known[:, 1:].sum(axis=1) + known[:, 0] * ~apart)
    unfitted = parts.error / (parts.error + parts.variances)
    unfitted[INTERACTIVE] = 1
    unknown = basis.total((v * unfitted).sum(axis=0))

    interactive = basis.total(v[INTERACTIVE].sum(axis=0))
    largest = np.argsort(-interactive, kind="stable")[:_MOST_AVERAGED]
    averaged = basis.joint.copy()
    averaged[largest] |= interactive[largest] > _NEGLIGIBLE * resolution
    average, averaging = AtPoints(process, redraws), np.zeros(basis.size)
    for one in np.intersect1d(
        np.flatnonzero(averaged), basis.input_of[basis.unit_of[process.kept]]
    ):
        squares, variance = average.change(one)
        averaging[one] = squares.std() / np.sqrt(len(squares))
        fitted[one] = squares.mean() + fitted[one] * (not basis.joint[one])
        unknown[one] = variance * (1 if basis.joint[one] else prior[one])

    # The runs fix the size of the fitted terms as well as they fix one of their df directions.
    df = basis.total((parts.df * v).sum(axis=0)) / prior
    size = np.maximum(fitted, 0)
    error = np.sqrt(unknown / (1 + df) * size / (size + unknown + 1e-300))
    # Terms that the runs hardly fix shrink to nothing in a draw whose prior variance is small.
    fixed = size / (size + unknown + 1e-300)
    kept = (ratio / (1 + fixed * (ratio - 1) + 1e-300)).clip(0, 1) ** 2
    other = (np.sqrt(size) + error * rng.standard_normal(ratio.shape)) ** 2
    linear = basis.total(slopes**2 * apart * parts.share[0])
    rough = basis.total(parts.rough)
    other += averaging * rng.standard_normal(ratio.shape) + rough
    other = other * kept + unknown * ratio
    draws = np.maximum(linear + other + np.minimum(fitted, 0), 0)
    joint_linear = np.minimum(basis.total(known[:, 0] * ~apart), size)
    return TotalVariances(
        draws,
        average.variance(count, rng),
        linear.mean(axis=0) + joint_linear,
        basis.total(slopes.var(axis=0) * apart),
        unknown * ratio.mean(axis=0) + rough,
    )


class AtPoints:
    """A process at the random points."""

    def __init__(self, process: Process, redraws: Redraws) -> None:
        self.process, self.redraws = process, redraws
        self.terms = process.basis.terms(redraws.points, process.kept)
        self.s = kernel.cross(self.terms, process.terms, process.paired)
        self.paired = process.interactions(self.s)
        self.own = np.tensordot(process.paired, self.terms[:, :PAIRED] ** 2)

    def change(self, one: int) -> tuple[Array, float]:
        """Half the square change of the posterior mean at each point, and its mean variance.

        Unless the input is joint, the first leaves out the additive terms, whose squares are known
        exactly, and the second is a share of the prior variance and leaves out the slope.
        """
        process, basis = self.process, self.process.basis
        # A few points would miss the one level of which little is known.
        few = slice(None if basis.has_levels[basis.units(one)].any() else _FOR_VARIANCE)
        places, new, scale = self.redraws.of(one, process.kept)
        old, runs, paired = self.terms[places], process.terms[places], process.paired[places]
        step, joint = new - old, process.basis.joint[one]
        change = process.interactions(self.s + kernel.cross(step, runs, paired)) - self.paired
        additive = np.tensordot(process.coefficients[process.kept[places]], step)
        squares = (change @ process.weights + additive) ** 2 - additive**2 * (not joint)

        variances = process.additive[places].copy()
        variances[:, 0] *= joint
        a, b, step = old[:, :PAIRED, few], new[:, :PAIRED, few], step[:, :, few]
        s = self.own[few] + np.tensordot(
            np.stack([0 * a, b * b - a * a, a * b - a * a]), paired, _AXES
        )
        prior = np.sum([1, 1, -2] @ process.interactions(s) + np.tensordot(variances, step**2))
        explained = (change[few] + kernel.cross(step, runs, variances)) @ process.root.T
        left = max(prior - np.sum(explained**2), 0)
        if joint:
            return scale * squares / 2, scale * left / len(explained) / 2
        return squares / 2, left / max(prior, 1e-300)

    def variance(self, count: int, rng: np.random.Generator) -> Array:
        """Draws of the response's variance."""
        process, space = self.process, self.process.basis.space
        additive = process.additive_mean(self.redraws.points, self.terms)
        fitted = np.var(mean := additive + self.paired @ process.weights)
        dependent = space.tied | space.correlated | space.conditional | process.basis.has_levels
        # The additive part is a control variate: only its dependent terms need to be averaged.
        own = dependent[process.basis.unit_of[process.kept]]
        averaged = np.var(np.tensordot(process.coefficients[process.kept[own]], self.terms[own]))
        known = averaged + np.sum(np.delete(process.coefficients, process.kept[own], axis=0) ** 2)
        fitted *= known / max(np.var(additive), 1e-300)
        # A few points in the tails can hold most of what is unknown, so they are drawn together.
        some = slice(_DRAWN_TOGETHER)
        sizes, axes = np.linalg.eigh(process.posterior_covariance(self.redraws.points[some]))
        drawn = (
            mean[some] + rng.standard_normal((count, len(sizes))) * sizes.clip(0) ** 0.5 @ axes.T
        )
        inexact = (2 * averaged + 4 * np.var(mean - additive)) / max(mean.var(), 1e-300)
        averaging = rng.standard_normal(count) * np.sqrt(inexact / len(mean))
        return fitted * np.exp(averaging) * drawn.var(axis=1) / max(mean[some].var(), 1e-300)


_AXES = (1, 2), (0, 1)
