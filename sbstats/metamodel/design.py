"""Where to make the runs of a secondary model."""

from __future__ import annotations

import math
from collections import Counter
from functools import cached_property
from typing import Any, Literal

import numpy as np

from sbstats.designs.arrays import central_composite, latin_hypercube, sobol_sequence
from sbstats.designs.grid import Array
from sbstats.designs.optimal import DesignProblem, estimable, optimal_design, top_up
from sbstats.designs.optimal_minimax import minimax
from sbstats.exceptions import InputError, name_some
from sbstats.factors import Space
from sbstats.metamodel.basis import TermBasis
from sbstats.stats.polynomials import HIGHEST_DEGREE

Design = Literal["d-optimal", "a-optimal", "minimax", "ccd"]

CHECKS = 4
"""The interior runs in the default design for deterministic output."""

_FINE = 21  # levels of the grid on which a design with few factors is polished
_FEW_FACTORS = 6
_CANDIDATES = 1000  # of each kind, for the place of a run that failed
_CENTRE_RUNS = 4
_SPREAD_FROM = 2  # times the usual size. A smaller design has too few runs to spare for more terms.


class SecondaryDesign:
    """The design for a basis: afresh, or to complete the runs made already.

    Parameters
    ----------
    basis : TermBasis
        The terms.
    model : SecondaryModel
        It gives the settings.
    noisy : bool
        Whether a point is worth running twice.

    Attributes
    ----------
    n_runs : int
        The size of the design that is chosen for the basis.
    n_spread : int
        The further runs that `n_runs` of the model asks for. They are spread over the region, so
        that they can determine terms of a higher degree.
    may_rise : bool
        Whether the degree may rise above 2.
    """

    def __init__(self, basis: TermBasis, model: Any, *, noisy: bool) -> None:
        design, n_runs, max_degree = model.design, model.n_runs, model.max_degree
        self.basis, self.design, self.weight, self.seed = basis, design, model.weight, model.seed
        self.noisy, self.sized = noisy, n_runs is not None
        p, k = len(basis.labels), len(basis.units)
        if n_runs is not None and n_runs < p:
            raise InputError(f"n_runs is {n_runs}, but the model has {p} terms. Give at least {p}.")
        self.grid = basis.grid(3 if basis.formula is None else 11)
        self.finer = basis.grid(_FINE) if k <= _FEW_FACTORS else None
        self.checks = np.empty((0, k))
        usual, self.n_spread = p + max(math.ceil(p / 5), 6), 0
        self.max_degree = max_degree or HIGHEST_DEGREE
        self.may_rise = basis.formula is None and self.max_degree > 2
        asked_for = max_degree is not None or (design == "d-optimal" and not noisy)
        if self.may_rise and asked_for and n_runs is not None and n_runs >= _SPREAD_FROM * usual:
            self.n_spread, self.sized, n_runs = n_runs - usual, False, None
        self.n_runs = n_runs or usual
        if noisy or design == "ccd":
            return
        if n_runs is None:
            self.checks = self._interior_points()
            self.n_runs = min(self.n_runs, self.grid.size + len(self.checks))
        # Polishing would put a run right beside each point that it may not repeat.
        if basis.formula is not None or self.n_runs - len(self.checks) > self.grid.size:
            self.finer = None
        for n_levels in range(5, 2 * self.n_runs, 2):
            if self.grid.size < self.n_runs - len(self.checks):
                self.grid = basis.grid(n_levels)

    def check(self) -> None:
        """Refuse terms that the design cannot tell apart, before any run is made."""
        self._problem(self.checks)
        if self.design == "ccd" and not estimable(self.basis(self.fresh)):
            raise InputError(
                "A central composite design cannot tell the formula's terms apart. Use "
                "design='d-optimal'."
            )

    def fit_budget(self, most: float) -> None:
        """Shrink a design of the default size to the budget, if that leaves a run to spare."""
        p = len(self.basis.labels)
        if not (self.sized or self.n_spread) and p < most < self.n_runs:
            self.sized, self.n_runs, self.checks = True, int(most), self.checks[: int(most) - p]

    def _interior_points(self) -> Array:
        """Runs between the levels of an optimal design, which alone would hide the misfit there."""
        points = latin_hypercube(len(self.basis.units), CHECKS, seed=self.seed).round(2)
        points = np.unique(self.basis.own.snap(points), axis=0)
        return points[is_interior(self.basis, points)]

    def _problem(self, fixed: Array) -> DesignProblem:
        return DesignProblem(self.basis, self.grid, fixed=fixed, distinct=not self.noisy)

    def _weights(self, points: Array) -> Array:
        assert self.weight is not None
        values = np.asarray(self.weight(self.basis.natural(points)), dtype=float)
        if values.shape != (len(points),) or not (np.isfinite(values) & (values >= 0)).all():
            raise InputError(
                "weight must take a DataFrame of points, and return a finite number that is not "
                "negative for each row."
            )
        return values

    def _optimal(self, problem: DesignProblem, n_runs: int, start: Array | None = None) -> Array:
        k = len(self.basis.units)
        starts, kicks = int(np.clip(2400 / max(1, n_runs * k), 1, 30)), 0
        if self.basis.formula is not None:
            starts = min(starts, 8)  # patsy takes milliseconds for each evaluation.
        elif _FEW_FACTORS < k <= 2 * _FEW_FACTORS:
            kicks = 30
        points = optimal_design(
            problem,
            n_runs,
            criterion="A" if self.design == "a-optimal" else "D",
            finer=self.finer,
            starts=starts,
            kicks=kicks,
            start=start,
            seed=self.seed,
        )
        if self.design != "minimax" or not n_runs:
            return points
        coarse = k > 5 and self.weight is None and self.basis.formula is None
        region = self.basis.grid({1: 21, 2: 11, 3: 7}.get(k, 3 if coarse else 5))
        weight = self._weights if self.weight else None
        return minimax(problem, points, region, weight=weight, seed=self.seed)

    @cached_property
    def fresh(self) -> Array:
        """The design when no run can be reused."""
        basis = self.basis
        if self.design == "ccd":
            return central_composite(
                len(basis.units),
                n_center=_CENTRE_RUNS if self.noisy else 1,
                two_level=basis.own.two_level,
                centre=basis.own.centre,
            )
        points = self._optimal(self._problem(self.checks), self.n_runs - len(self.checks))
        return np.vstack([points, self.checks])

    def complete(self, made: Array) -> Array:
        """The new runs that make those already made about as informative as `fresh`."""
        if not len(made):
            return self.fresh
        if self.design == "ccd":
            have = Counter(map(tuple, made.round(6)))
            new = []
            for point in map(tuple, self.fresh.round(6)):
                have[point] -= 1
                new.append(have[point] < 0)
            return self.fresh[new]
        checks = self.checks[is_interior(self.basis, made).sum() :]
        problem = self._problem(np.vstack([made, checks]))
        fresh = DesignProblem(self.basis, self.grid).log_det(self.fresh)
        # With n_runs given, the count decides, as long as every coefficient is determined.
        enough = -math.inf if self.sized else fresh + problem.n_terms * math.log(0.9)
        candidates = self.fresh[: len(self.fresh) - len(self.checks)]
        start = top_up(problem, candidates, self.n_runs - len(problem.fixed), enough)
        return np.vstack([self._optimal(problem, len(start), start), checks])

    def spread(self, taken: Array, count: int) -> Array:
        """The next points of one sequence that fills the region, but for those `taken` already.

        Continuous factors have Chebyshev's density, which is higher near the bounds. That keeps a
        least-squares polynomial of high degree from swinging there.
        """
        own, count = self.basis.own, max(count, 0)
        u = sobol_sequence(own.size, 2 * (len(taken) + count), seed=self.seed)
        even = own.unordered | own.two_level
        steps = np.floor(u * own.n_values) / np.maximum(own.n_values - 1, 1)
        points = own.snap(np.where(even, 2 * steps - 1, -np.cos(np.pi * u).round(3))) + 0.0
        have, new = Counter(map(_rounded, taken)), []
        for at, point in enumerate(map(_rounded, points)):
            if not have[point]:
                new.append(at)
            have[point] = max(have[point] - 1, 0) if self.noisy else 1
        return points[new[:count]]

    def replacements(self, good: Array, failed: Array, count: int, attempt: int) -> Array:
        """The most informative runs among those that lie nearer to a good run than a failed one."""
        from scipy.spatial.distance import cdist

        rng, k = np.random.default_rng([self.seed, 3, attempt]), len(self.basis.units)
        targets = rng.uniform(-1, 1, (_CANDIDATES, k))
        starts = failed[rng.integers(len(failed), size=_CANDIDATES)]
        between = starts + rng.random((_CANDIDATES, 1)) * (targets - starts)
        candidates = np.vstack([self.grid.sample(_CANDIDATES, rng), between.round(2)])
        candidates = np.unique(self.basis.own.snap(candidates) + 0.0, axis=0)
        from_failure, problem = cdist(candidates, failed).min(axis=1), self._problem(good)
        if len(good):
            safe = candidates[cdist(candidates, good).min(axis=1) < from_failure]
            new = top_up(problem, safe, count, -math.inf) if len(safe) else safe
            if len(new) and estimable(self.basis(np.vstack([good, new]))):
                return new
        untried = candidates[from_failure > 0]
        return top_up(problem, untried, count, -math.inf) if len(untried) else untried


def check_levels(design: Design, space: Space, units: np.ndarray) -> None:
    """Refuse a composite design if one of these units has more than two levels."""
    many = units[(space.unordered & (space.n_values > 2))[units]]
    if design == "ccd" and len(many):
        raise InputError(
            f"A central composite design cannot run all the levels of "
            f"{name_some(space.members(many))}. Use design='d-optimal'."
        )


def _rounded(point: Array) -> bytes:
    """What identifies a point after it has been written to a table and read back."""
    return (point.round(4) + 0.0).tobytes()


def is_interior(basis: TermBasis, points: Array) -> np.ndarray:
    """Whether most of a point's factors, of those that can be, are off their three main levels."""
    main = (np.abs(points) > 0.995) | (np.abs(points - basis.own.centre) < 0.005)
    free = np.array([len(values) > 3 for values in basis.grid(_FINE).levels], dtype=bool)
    free &= ~basis.own.unordered
    return np.asarray((~main[:, free]).sum(axis=1) > 0.7 * free.sum())
