"""D- and A-optimal designs by Fedorov's exchange algorithm, for a model linear in its terms."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from sbstats.designs.grid import Array, Grid
from sbstats.exceptions import InputError

Terms = Callable[[Array], Array]
"""Takes coded points, a row each, and returns the model's terms at them, a column each."""

_TIE = 1e-7  # gains closer than this are equal, so rounding does not choose the design
_RIDGE = 1e-6  # lets the search leave a singular start
_NEARLY_SINGULAR = 1e-3  # an exchange that shrinks det M this much is never a gain
_MOST_SWEEPS = 60
_KICKED = 3
_CELLS = 2_000_000


def swap_variances(old: Array, new: Array, inverse: Array) -> tuple[float, Array, Array, Array]:
    """d(old), d(new), d(old, new), and the factor by which each exchange changes det M."""
    solved = new @ inverse
    d_old, d_new, d_both = old @ inverse @ old, np.einsum("cp,cp->c", solved, new), solved @ old
    return float(d_old), d_new, d_both, (1 + d_new) * (1 - d_old) + d_both**2


def variance_falls(
    old: Array, new: Array, inverse: Array, watched: Array
) -> tuple[Array, NDArray[np.bool_]]:
    """How much each exchange (rows) lowers the variance at each watched row of terms (columns).

    Also whether each exchange leaves the design far enough from singular for that to hold.
    """
    d_old, d_new, d_both, ratio = swap_variances(old, new, inverse)
    with_new, with_old = new @ inverse @ watched.T, watched @ (inverse @ old)
    fall = with_new * ((1 - d_old) * with_new + 2 * d_both[:, None] * with_old)
    fall -= (1 + d_new[:, None]) * with_old**2
    return fall / np.maximum(ratio, _NEARLY_SINGULAR)[:, None], ratio > _NEARLY_SINGULAR


class DesignCriterion:
    """What an exchange tries to improve: det M, unless a subclass says otherwise."""

    def start(self, inverse: Array) -> None:
        """Take note of the inverse of the information matrix."""

    def gains(self, old: Array, new: Array, inverse: Array) -> Array:
        """The factor of improvement if a run's terms go from `old` to each row of `new`."""
        return swap_variances(old, new, inverse)[3]

    def accept(self, move: int) -> None:
        """Take note that this one of the last moves was made."""


class _Trace(DesignCriterion):
    """The sum of the variances of the coefficients that are the rows of `watched`."""

    def __init__(self, watched: Array) -> None:
        self.watched = watched

    def start(self, inverse: Array) -> None:
        self.trace = float(np.einsum("zp,zp->", self.watched @ inverse, self.watched))

    def gains(self, old: Array, new: Array, inverse: Array) -> Array:
        fall, possible = variance_falls(old, new, inverse, self.watched)
        self.tried = self.trace - fall.sum(axis=1)
        return np.divide(
            self.trace, self.tried, out=np.zeros(len(new)), where=possible & (self.tried > 0)
        )

    def accept(self, move: int) -> None:
        self.trace = float(self.tried[move])


class DesignProblem:
    """A model's `terms`, the `grid` for new runs, and the `fixed` runs that are made already.

    With `distinct` no point is run twice, since a deterministic simulator would repeat itself.
    """

    def __init__(
        self, terms: Terms, grid: Grid, *, fixed: Array | None = None, distinct: bool = False
    ) -> None:
        self.grid, self.distinct = grid, distinct
        self.fixed = np.empty((0, len(grid.levels))) if fixed is None else fixed + 0.0
        # Terms in natural units can differ by many decades, so work with orthonormal ones.
        sample = terms(grid.sample(2000, np.random.default_rng(0)))
        self.n_terms = sample.shape[1]
        if not estimable(sample):
            raise InputError(
                f"The factors' levels cannot tell the model's {self.n_terms} terms apart. Remove "
                "a term that repeats others, such as the square of a two-level factor."
            )
        self._terms = terms
        self.whiten = np.linalg.inv(np.linalg.qr(sample / math.sqrt(len(sample)), mode="r"))

    def terms(self, points: Array) -> Array:
        """The orthonormal terms at points of any shape whose last axis is the factor."""
        flat = self._terms(points.reshape(-1, points.shape[-1])) @ self.whiten
        return flat.reshape(*points.shape[:-1], self.n_terms)

    def inverse(self, points: Array) -> Array:
        """The inverse of the information matrix of the fixed runs and these."""
        rows = self.terms(np.vstack([self.fixed, points]))
        return np.asarray(np.linalg.inv(rows.T @ rows + _RIDGE * np.eye(self.n_terms)), float)

    def log_det(self, points: Array) -> float:
        """The log of the determinant of that matrix, up to a constant of the model."""
        return -float(np.linalg.slogdet(self.inverse(points))[1])

    def log_trace(self, points: Array) -> float:
        """The log of the sum of the variances of the coefficients of the model's own terms."""
        return math.log(np.einsum("zp,zp->", self.whiten @ self.inverse(points), self.whiten))

    def allows(self, points: Array) -> bool:
        """Whether these new runs keep to the rule on repeats."""
        new = {point.tobytes() for point in points} - {point.tobytes() for point in self.fixed}
        return not self.distinct or len(new) == len(points)

    def random_start(
        self, n_runs: int, rng: np.random.Generator, grid: Grid | None = None
    ) -> Array:
        """Random runs: fewer than asked for if they must be distinct and the grid runs out."""
        grid = grid or self.grid
        if not self.distinct:
            return grid.sample(n_runs, rng)
        enough = 4 * (n_runs + len(self.fixed))
        small = grid.size <= enough
        pool = rng.permutation(grid.everywhere()) if small else grid.sample(enough, rng)
        taken = {point.tobytes() for point in self.fixed}
        free = {point.tobytes(): at for at, point in enumerate(pool)}
        return pool[[at for key, at in free.items() if key not in taken][:n_runs]]

    def exchange(
        self, points: Array, criterion: DesignCriterion, grid: Grid | None = None
    ) -> Array:
        """Give each run in turn its best move, until a sweep over the runs moves none."""
        points, grid = points.copy(), grid or self.grid
        if not len(points):
            return points
        taken = Counter(point.tobytes() for point in np.vstack([self.fixed, points]))
        block = max(1, _CELLS // (grid.moves(points[:1]).shape[1] * self.n_terms))
        for _ in range(_MOST_SWEEPS):
            before, rows, inverse = points.copy(), self.terms(points), self.inverse(points)
            criterion.start(inverse)
            for run in range(len(points)):
                if run % block == 0:
                    moves = grid.moves(points[run : run + block])
                    moved_rows = self.terms(moves)
                places, new = moves[run % block], moved_rows[run % block]
                move = self._best(criterion.gains(rows[run], new, inverse), places, taken)
                if move is None:
                    continue
                criterion.accept(move)
                for row, sign in ((new[move], 1), (rows[run], -1)):
                    solved = inverse @ row
                    inverse -= np.outer(solved, solved / (sign + row @ solved))
                taken[points[run].tobytes()] -= 1
                points[run] = places[move]
                taken[points[run].tobytes()] += 1
            if (points == before).all():
                break
        return points

    def _best(self, gains: Array, places: Array, taken: Counter[bytes]) -> int | None:
        while (best := gains.max()) > 1 + 100 * _TIE:
            move = int(np.argmax(gains >= best * (1 - _TIE)))
            if not (self.distinct and taken[places[move].tobytes()]):
                return move
            gains[move] = 0
        return None


def optimal_design(
    problem: DesignProblem,
    n_runs: int,
    *,
    criterion: Literal["D", "A"] = "D",
    finer: Grid | None = None,
    starts: int = 10,
    kicks: int = 0,
    start: Array | None = None,
    seed: int = 0,
) -> Array:
    """New runs that are best with the fixed ones, for the information matrix M of them all.

    The criterion ``"D"`` maximises det M, and ``"A"`` minimises the trace of its inverse.

    It is the best of several exchanges from random starts and from `start`, each improved at the
    end on the `finer` grid. Each of the `kicks` redraws a few runs of the best, and tries again.

    Examples
    --------
    >>> quadratic = DesignProblem(lambda x: x ** [0, 1, 2], Grid([np.linspace(-1, 1, 21)]))
    >>> optimal_design(quadratic, 6).ravel()
    array([-1., -1.,  0.,  0.,  1.,  1.])
    >>> optimal_design(quadratic, 4, criterion="A").ravel()
    array([-1.,  0.,  0.,  1.])
    """

    def improve(points: Array, grid: Grid | None = None) -> Array:
        # The trace of a singular design says little, and the determinant leads away from one.
        if criterion == "D" or not estimable(problem.terms(np.vstack([problem.fixed, points]))):
            points = problem.exchange(points, DesignCriterion(), grid)
        if criterion == "A":
            points = problem.exchange(points, _Trace(problem.whiten), grid)
        return points

    def merit(points: Array) -> float:
        return problem.log_det(points) if criterion == "D" else -problem.log_trace(points)

    rng = np.random.default_rng(seed)
    best, best_value = problem.fixed[:0], -math.inf
    beginnings = [problem.random_start(n_runs, rng) for _ in range(starts)]
    for at, points in enumerate(beginnings if start is None else [start, *beginnings[1:]]):
        # The best design on the coarse grid need not lie near the best on the fine one.
        if finer is None or at % 2 == 0:
            points = improve(points)
        if finer is not None:
            points = improve(points, finer)
        if (value := merit(points)) > best_value + 1e-6:
            best, best_value = points, value
    for _ in range(kicks if len(best) == n_runs > _KICKED else 0):
        points = best.copy()
        points[rng.choice(n_runs, _KICKED, replace=False)] = problem.grid.sample(_KICKED, rng)
        points = improve(points)
        if (value := merit(points)) > best_value + 1e-6 and problem.allows(points):
            best, best_value = points, value
    return best[np.lexsort(best.T[::-1])]


def top_up(problem: DesignProblem, candidates: Array, least: int, log_det: float) -> Array:
    """Add the most informative candidates to the fixed runs, one by one, until they suffice.

    They suffice when at least `least` are added, every coefficient is determined, and
    `DesignProblem.log_det` has reached `log_det`.
    """
    rows, chosen = problem.terms(candidates), list[int]()
    inverse, reached = problem.inverse(candidates[:0]), problem.log_det(candidates[:0])
    made = {point.tobytes() for point in problem.fixed} if problem.distinct else set()
    free = np.array([(point + 0.0).tobytes() not in made for point in candidates], dtype=bool)
    while free.any():
        variances = np.einsum("cp,cp->c", rows @ inverse, rows) * free
        best = int(np.argmax(variances >= variances.max() * (1 - _TIE)))
        if len(chosen) >= least and reached >= log_det and variances[best] < 0.01 / _RIDGE:
            break
        solved = inverse @ rows[best]
        inverse -= np.outer(solved, solved / (1 + variances[best]))
        reached += math.log1p(variances[best])
        free[best] = False
        chosen.append(best)
    return candidates[chosen]


def estimable(matrix: Array) -> bool:
    """Whether runs with this model matrix determine every coefficient."""
    if len(matrix) < matrix.shape[1]:
        return False
    lengths = np.linalg.norm(matrix, axis=0)
    return bool(lengths.all() and np.linalg.svd(matrix / lengths, compute_uv=False)[-1] > 1e-10)


def d_efficiency(matrix: Array) -> float:
    """det(X'X / n) to the power 1 / p: the information per run. An orthogonal +-1 design has 1."""
    if not estimable(matrix):
        return 0.0
    diagonal = np.abs(np.diag(np.linalg.qr(matrix, mode="r")))
    return float(np.exp(2 * np.log(diagonal).mean()) / len(matrix))
