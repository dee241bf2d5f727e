"""Group testing on the steps between runs, which needs no shape, sign or smoothness.

A *step* is a pair of runs that differ in only some factors. Each moved factor adds a variance to
the step's change: its size, or less where it happens to be flat, by a law that is learned. So a
step that changes nothing speaks for all its factors, and a large change needs one large factor.
Belief propagation gives each factor's likelihood of each size, as it does in noisy group testing.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import minimum_spanning_tree

from sbstats.screening.adaptive import tuning
from sbstats.surrogate.basis import Array, Basis
from sbstats.surrogate.prior import SizePrior, lowered

_DROPS = np.array([0, 1, 2, 4, 0])  # The levels by which a move falls short. The last is flat.
_LAW = np.array([0.6, 0.15, 0.1, 0.05, 0.1])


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
    """

    def __init__(self, basis: Basis, points: Array, seeds: Array | None = None) -> None:
        self.basis, coarse = basis, points.astype(np.float32)
        counts = np.zeros((len(points),) * 2)
        for row in range(1, len(points)):
            counts[row, :row] = np.count_nonzero(coarse[:row] != coarse[row], axis=1) + 1
        # Two unrelated runs agree only in factors with few values.
        unrelated = np.sum(1 - 1 / np.where(basis.space.n_values, basis.space.n_values, np.inf))
        counts[counts > max(0.75 * unrelated, 1) + 1] = 0
        self.start, self.end = minimum_spanning_tree(counts).nonzero()
        self.moved = coarse[self.start] != coarse[self.end]
        squares = (points[self.start] - points[self.end]) ** 2 / 4
        squares = np.where(basis.has_levels, self.moved, squares) / basis.unit_variance
        self.length = np.maximum(squares.sum(axis=1) / self.moved.sum(axis=1).clip(1), 1e-9)
        self.length[~self.moved.any(axis=1)] = 2
        self.new_seed = np.zeros(len(self.start), dtype=bool)
        if seeds is not None:
            self.new_seed = seeds[self.start] != seeds[self.end]

    def evidence(self, z: Array, levels: Array, most_noise: float) -> Array:
        """Each slot's likelihood of each level of size, given a standardised response."""
        basis = self.basis
        if not len(self.start):
            return np.ones((len(basis.slots), len(levels)))
        squares = (z[self.start] - z[self.end]) ** 2 / self.length
        logs = self._propagate(squares, levels[::2], most_noise)
        # Every other level is enough for the steps, and those between are interpolated.
        places = np.arange(len(levels))
        logs = logs @ [np.interp(places, places[::2], row) for row in np.eye(logs.shape[1])]
        # A large change shows that one of a unit's levels is large, and not that each is.
        bounds = np.maximum.accumulate(logs[:, ::-1], axis=1)[:, ::-1]
        logs = np.where(basis.has_levels[:, None], bounds, logs)[basis.unit_of]
        return np.exp((logs - logs.max(axis=1, keepdims=True)).clip(-40))

    def _propagate(self, squares: Array, levels: Array, most_noise: float) -> Array:
        """The log likelihoods by unit and level. Noise and the seed count as two more factors."""
        size, count = self.moved.shape[1], len(levels)
        step, unit = np.nonzero(np.column_stack([self.moved, self.length > 0, self.new_seed]))
        ones, edges = np.ones(len(step), np.float32), np.arange(len(step))
        by_step = sparse.csr_array((ones, (step, edges)))
        by_unit = sparse.csr_array((ones, (unit, edges)), shape=(size + 2, len(step)))
        prior, law, reached = SizePrior(levels, size), _LAW, lowered(count, _DROPS)
        up_to = np.triu(np.ones((count, count), np.float32))
        messages, logs = np.zeros((len(step), count), np.float32), np.zeros((size + 2, count))
        for _ in range(tuning.STEP_ITERATIONS):
            beliefs = logs + np.log(prior.weights)
            beliefs[size:] = logs[size:] - 50 * (levels > most_noise)
            beliefs = _normalised(beliefs.astype(np.float32)[unit] - messages)
            given_size = np.einsum("d,sdl->sl", law, reached).astype(np.float32)
            own = beliefs @ given_size
            # Given the level of a step's largest contribution, the smaller ones add their mean.
            expected = by_step @ own
            variance = np.cumsum(expected * levels, axis=1) + (1 - expected).clip(0) * levels
            student = -0.5 * np.log(variance) - 2.5 * np.log1p(squares[:, None] / variance / 4)
            likelihood = _normalised(student).astype(np.float32)[step]
            below = np.log(own @ up_to + 1e-30)
            others_below = np.exp((by_step @ below)[step] - below)
            others_at = np.diff(others_below, axis=1, prepend=np.float32(0)).clip(0)
            of_own = others_below * likelihood + (others_at * likelihood) @ (1 - up_to) + 1e-30
            of_size = of_own @ given_size.T
            total = np.einsum("el,el->e", of_size, beliefs)[:, None]
            messages += (np.log(of_size / total) - messages) / 2
            logs = by_unit @ messages

            prior.learn(_normalised(logs[:size].astype(float)))
            visible = (beliefs * (levels > 1e-3) / total * (unit < size)[:, None]).T @ of_own
            counts = law * np.einsum("sl,sdl->d", visible, reached) + tuning.ACTIVITY_PRIOR * _LAW
            law = counts / counts.sum()
        return logs[:size].astype(float)


def _normalised(logs: np.ndarray) -> np.ndarray:
    weights = np.exp((logs - logs.max(axis=1, keepdims=True)).clip(-60))
    return weights / weights.sum(axis=1, keepdims=True)
