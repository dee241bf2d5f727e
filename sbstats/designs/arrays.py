"""The designs as plain arrays, coded -1 to +1, with a row per run and a column per factor.

The methods of sbstats use these. `sbstats.designs` has the same designs as labelled tables.
"""

from __future__ import annotations

from inspect import signature
from typing import Any, Literal

import numpy as np
import scipy
from numpy.typing import ArrayLike, NDArray

from sbstats.designs._checks import check_cells, check_count
from sbstats.designs.hadamard import hadamard, next_order
from sbstats.designs.regular import n_basic, regular_fraction
from sbstats.exceptions import InputError
from sbstats.factors import Space

Points = NDArray[np.float64]


def factorial_runs(n_factors: int, resolution: int = 3, *, regular: bool = False) -> int:
    """The number of rows that `fractional_factorial` has, without building it."""
    n_factors = check_count(n_factors, "The number of factors")
    if resolution not in (3, 4, 5):
        raise InputError(f"resolution must be 3, 4 or 5, not {resolution!r}.")
    if regular or resolution == 5:
        return 1 << n_basic(n_factors, resolution)
    return next_order(n_factors + 1) if resolution == 3 else 2 * next_order(n_factors)


def fractional_factorial(n_factors: int, resolution: int = 3, *, regular: bool = False) -> Points:
    """A two-level design of at least the given resolution.

    Unless it is regular, its first run has every factor at -1, and the second half of a design of
    resolution IV mirrors the first.
    """
    n_factors = check_count(n_factors, "The number of factors")
    check_cells(n_factors + 1, n_factors)
    n_runs = factorial_runs(n_factors, resolution, regular=regular)
    check_cells(n_runs, n_factors)
    if regular or resolution == 5:
        return regular_fraction(n_factors, resolution)
    if resolution == 3:
        return -hadamard(n_runs)[:, 1 : n_factors + 1].astype(float)
    half = hadamard(n_runs // 2)[:, :n_factors].astype(float)
    return np.vstack([-half, half])


def central_composite(
    n_factors: int,
    *,
    kind: Literal["faced", "inscribed"] = "faced",
    n_center: int = 1,
    two_level: ArrayLike = False,
    centre: ArrayLike | None = None,
) -> Points:
    """A cube of resolution V, then the axial points, then `n_center` centre points.

    A factor marked in `two_level` stays at +-1 and has no axial points. Off its own axis a factor
    is at `centre`: by default 0, or +1 for a two-level factor. Only centre points are repeated.
    """
    if kind not in ("faced", "inscribed"):
        raise InputError(
            f"kind must be 'faced' or 'inscribed', not {kind!r}. Both stay inside the bounds."
        )
    n_center = check_count(n_center, "n_center", least=0)
    cube = fractional_factorial(n_factors, resolution=5)
    check_cells(len(cube) + 2 * n_factors + n_center, n_factors)
    two_level = np.broadcast_to(np.asarray(two_level, dtype=bool), n_factors)
    middle = np.broadcast_to(two_level if centre is None else centre, n_factors).astype(float)
    if two_level.all():
        return cube
    if kind == "inscribed":
        cube[:, ~two_level] /= len(cube) ** 0.25
    axes = np.repeat(np.flatnonzero(~two_level), 2)
    if kind == "faced" and len(axes) == 2:
        axes = axes[:0]  # with one quantitative factor the axial points are corners
    axial = np.tile(middle, (len(axes), 1))
    axial[np.arange(len(axes)), axes] = np.resize([-1.0, 1.0], len(axes))
    return np.vstack([cube, axial, np.tile(middle, (n_center, 1))])


def latin_hypercube(
    n_factors: int, n_runs: int, *, levels: ArrayLike = 0, seed: int | np.random.Generator = 0
) -> Points:
    """A Latin hypercube: each factor has one run in each of `n_runs` equal strata.

    A factor with ``levels >= 2`` takes only that many equally spaced values, in equal shares.
    """
    n_factors = check_count(n_factors, "The number of factors")
    n_runs = check_count(n_runs, "n_runs")
    check_cells(n_runs, n_factors)
    uniform = _engine(scipy.stats.qmc.LatinHypercube, n_factors, seed).random(n_runs)
    counts = np.broadcast_to(np.asarray(levels, dtype=float), n_factors)
    discrete = counts >= 2
    steps = counts[discrete] - 1
    uniform[:, discrete] = np.minimum(np.floor(uniform[:, discrete] * (steps + 1)), steps) / steps
    return 2 * uniform - 1


def sobol_sequence(n_factors: int, n_runs: int, *, seed: int = 0) -> Points:
    """The start of a scrambled Sobol' sequence, from 0 to 1. A longer one has the same start."""
    engine = _engine(scipy.stats.qmc.Sobol, n_factors, seed)
    return engine.random_base2(max(n_runs - 1, 1).bit_length())[:n_runs]


def stratified_draws(space: Space, n_runs: int, seed: int | np.random.Generator = 0) -> Points:
    """A Latin hypercube in the units' joint distribution. Tied units get plain feasible draws."""
    rng = _generator(seed)
    evenly = (space.two_level | ~space.columns.log[space.leaders]) & ~space.shaped
    points = latin_hypercube(space.size, n_runs, levels=space.n_values * evenly, seed=rng)
    if space.shaped.any():
        points = np.where(space.shaped, space.quantiles((points + 1) / 2), points)
    if space.partners:
        # Iman and Conover (1982): the strata stay, and take the order of correlated draws.
        order = space.correlate(rng.random(points.shape)).argsort(axis=0).argsort(axis=0)
        ordered = np.take_along_axis(np.sort(points, axis=0), order, axis=0)
        points = np.where(space.correlated, ordered, points)
    if space.tied.any():
        draws, drawn = space.draw(n_runs, rng), space.tied.copy()
        for units in space.partners:
            drawn[units] = drawn[units].any()
        points = np.where(drawn, draws, points)
        # A constraint function may read a factor that is not known to be tied.
        points = np.where(space.feasible(points)[:, None], points, draws)
    return points


def _engine(kind: type, n_factors: int, seed: int | np.random.Generator) -> Any:
    keyword = "rng" if "rng" in signature(kind).parameters else "seed"  # SciPy < 1.15
    return kind(n_factors, **{keyword: _generator(seed)})


def _generator(seed: int | np.random.Generator) -> np.random.Generator:
    if isinstance(seed, np.random.Generator):
        return seed
    return np.random.default_rng(check_count(seed, "seed", least=0))
