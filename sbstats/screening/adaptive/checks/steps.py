"""Group testing on the steps between runs, which needs no shape, sign or smoothness.

A *step* is a pair of runs that differ in only some factors. Each moved factor adds a variance to
the step's change: about its size if it acts everywhere, and otherwise nothing in most steps and
more in the rest. So a step that changes nothing speaks for all its factors, and a large change
needs one large factor.

A Gibbs sampler holds the large factors in a fixed number of *seats*, and draws each seat again from
all factors and sizes at once, as in the sum of single effects of Wang and others (2020). So factors
that the steps cannot tell apart share the blame.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree

from sbstats.screening.adaptive import tuning
from sbstats.surrogate.basis import Array, Basis
from sbstats.surrogate.model import Surrogate

# The variance is four times as large on each rung. For a factor that acts everywhere, in parts, or
# seldom: the chances that a move adds the variance so many rungs from its size, or none at all.
_RUNGS = np.array([2, 1, 0, -1, -2, -99])
_LAWS = np.array(
    [
        [0, 0.05, 0.7, 0.2, 0.04, 0.01],
        [0, 0.2, 0.15, 0.1, 0.1, 0.45],
        [0.05, 0.05, 0.02, 0.02, 0.02, 0.84],
    ]
)
_KINDS = np.array([0.6, 0.3, 0.1])
_LOWEST = 1 / 256  # Of the resolution. Smaller changes count as none.
_OUTLIERS = 1e-4  # The chance of a change that no factor explains.
_CROWDS = np.array([1 / 2, 1 / 4, 1 / 8, 1 / 16])  # Shares of the factors, moved at once.


class Steps:
    """The spanning forest of the runs in which the fewest factors move.

    Attributes
    ----------
    start, end : ndarray of int
        The runs of each step.
    moved : ndarray of bool
        For each step, the units that it moves.
    length : ndarray
        The mean square of their moves, in their own variances.
    new_seed : ndarray of bool
        Whether the runs differ in a seed that others share.
    posteriors : list
        For each response that `evidence` has seen: the sizes, and each unit's chance of each.
    """

    def __init__(self, basis: Basis, points: Array, seeds: Array | None = None) -> None:
        self.basis, coarse = basis, points.astype(np.float32)
        counts = np.zeros((len(points),) * 2)
        for row in range(1, len(points)):
            counts[row, :row] = np.count_nonzero(coarse[:row] != coarse[row], axis=1) + 1
        # Two unrelated runs agree only in factors with few values.
        agree = 1 / np.where(basis.space.n_values, basis.space.n_values, np.inf)
        unrelated = np.sum(1 - agree) - 3 * np.sqrt(agree @ (1 - agree))
        counts[counts > max(unrelated, 2)] = 0
        self.start, self.end = minimum_spanning_tree(counts).nonzero()
        self.moved = coarse[self.start] != coarse[self.end]
        squares = (points[self.start] - points[self.end]) ** 2 / 4
        squares = np.where(basis.has_levels, self.moved, squares) / basis.unit_variance
        self.length = np.maximum(squares.sum(axis=1) / self.moved.sum(axis=1).clip(1), 1e-9)
        self.length[~self.moved.any(axis=1)] = 2
        self.new_seed = np.zeros(len(self.start), dtype=bool)
        if seeds is not None:
            self.new_seed = seeds[self.start] != seeds[self.end]
        self.posteriors: list[tuple[Array, Array]] = []

    def evidence(self, z: Array, levels: Array, resolution: float, most_noise: float) -> Array:
        """Each slot's likelihood of each level of size, given a standardised response."""
        basis, size = self.basis, self.moved.shape[1]
        if not len(self.start):
            return np.ones((len(basis.slots), len(levels)))
        ladder = 4 ** np.arange(np.log2(_LOWEST * min(resolution, 1)) / 2, 3)
        sizes, chance = ladder[1:-2], tuning.FACTORS_PER_RUNG
        # The noise, the seed, and crowds of small factors are candidates like any factor.
        crowds = self.moved.mean(axis=1)[:, None] >= _CROWDS
        moved = np.column_stack([self.moved, self.length > 0, self.new_seed, crowds])
        prior = np.full((moved.shape[1], len(_KINDS), len(sizes)), chance) * _KINDS[:, None]
        prior[:size] /= size
        prior[size : size + 2] *= sizes <= max(most_noise, sizes[0])
        prior[size + 2 :, 1:] = 0
        squares = (z[self.start] - z[self.end]) ** 2 / self.length
        posterior = _sample(moved, squares, ladder, prior)[:size]
        self.posteriors.append((np.r_[0, sizes], posterior))
        logs = np.log(posterior / np.r_[1, np.full(len(sizes), chance / size)] + 1e-300)
        places = np.log(levels), np.log(ladder[:-2])
        logs = logs @ [np.interp(*places, row) for row in np.eye(logs.shape[1])]
        # A large change shows that one of a unit's levels is large, and not that each is.
        bounds = np.maximum.accumulate(logs[:, ::-1], axis=1)[:, ::-1]
        logs = np.where(basis.has_levels[:, None], bounds, logs)[basis.unit_of]
        return np.exp((logs - logs.max(axis=1, keepdims=True)).clip(-40))

    def unsolved(self) -> Array:
        """For each step, the bits that are missing to name the factor behind its change."""
        if not self.posteriors:
            return np.zeros(len(self.start))
        large = 1 - self.posteriors[0][1][:, :3].sum(axis=1)
        return (1 - (self.moved * large).max(axis=1)) * np.log2(self.moved.sum(axis=1).clip(1))

    def total_variances(self, fit: Surrogate, count: int, odds: float = 1) -> Array:
        """Draws of each input's total variance by the steps alone, with `odds` on being large."""
        rng, draws = np.random.default_rng(0), np.zeros((count, self.moved.shape[1]))
        for share, (sizes, posterior) in zip(fit.shares, self.posteriors, strict=False):
            edges = np.cumsum(posterior * np.where(sizes, odds, 1), axis=1)
            edges = edges[:, :-1] / edges[:, -1:]
            draws += share * sizes[(rng.random((*draws.shape, 1)) > edges).sum(axis=2)]
        return np.array([self.basis.by_input(row) for row in draws]).reshape(count, self.basis.size)


def _sample(moved: np.ndarray, squares: Array, ladder: Array, prior: Array) -> Array:
    """Each candidate's probability of being small, and then of each size.

    `prior` is the expected number of times that a candidate has each kind and size.
    """
    rng, count, sizes = np.random.default_rng(0), len(ladder), prior.shape[2]
    reached = np.eye(count)[np.maximum(np.arange(1, sizes + 1)[:, None] + _RUNGS, 0)]
    adds = np.einsum("kd,sdl->ksl", _LAWS, reached).reshape(-1, count)
    log_below = np.log(adds.cumsum(axis=1))
    log_prior = np.log(prior.reshape(len(prior), -1).T / tuning.SEATS + 1e-300).astype("f", "C")
    rows, total = moved.astype(np.float32), np.zeros((len(prior), 1 + sizes))

    stray = 1 / np.sqrt(squares[:, None] + ladder[0]) / count
    settled = tuning.SWEEPS // 2

    def conditional(seats: list[tuple[int, int]], outliers: float) -> tuple[Array, Array]:
        """The chances for one more seat, by candidate, and by state and candidate."""
        held, states = np.array(seats, dtype=np.intp).reshape(-1, 2).T
        # Given the rung of a step's largest contribution, the smaller ones add their mean.
        expected = rows[:, held] @ adds[states]
        variance = np.cumsum(expected * ladder, axis=1) + (1 - expected).clip(0) * ladder
        student = (1 + squares[:, None] / variance / 4) ** -2.5 / np.sqrt(variance)
        student += outliers * stray
        below = np.exp(rows[:, held] @ log_below[states])
        at = np.diff(below, axis=1, prepend=0) * student
        if_adds = below * student + at @ np.tri(count, k=-1)
        gains = np.log(if_adds @ adds.T / if_adds[:, :1]).astype(np.float32)
        logs = gains.T @ rows + log_prior
        logs[:, held] = -np.inf
        peak = max(float(logs.max()), 0)
        weights = np.exp((logs - peak).clip(-60))
        by_candidate = weights.sum(axis=0).astype(float)
        whole = by_candidate.sum() + np.exp(-peak)
        return by_candidate / whole, weights / np.float32(whole)

    for sweep in range(tuning.CHAINS * tuning.SWEEPS):
        if sweep % tuning.SWEEPS == 0:
            seats: dict[int, tuple[int, int]] = {}
        # At first a change may well go unexplained, or the first seats would be held for good.
        outliers = _OUTLIERS ** min(sweep % tuning.SWEEPS / settled, 1) ** 2
        small, by_state, vacant = np.ones(len(prior)), np.zeros_like(log_prior), None
        for seat in range(tuning.SEATS):
            if seats.pop(seat, None) or vacant is None:
                vacant = conditional(list(seats.values()), outliers)
            chances, states = vacant
            small *= (1 - chances).clip(1e-14)
            by_state += states
            if (drawn := int(np.searchsorted(chances.cumsum(), rng.random()))) < len(chances):
                edges = states[:, drawn].cumsum()
                seats[seat], vacant = (drawn, int(np.sum(edges < rng.random() * edges[-1]))), None
        if sweep % tuning.SWEEPS >= settled:
            large = by_state.T.reshape(prior.shape).sum(axis=1)
            large /= np.maximum(large.sum(axis=1) + small, 1)[:, None]
            total += np.column_stack([small, large])
    return total / total.sum(axis=1, keepdims=True)
