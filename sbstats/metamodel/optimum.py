"""The least or greatest value of a secondary model within the bounds."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy

from sbstats.designs.grid import Array, Grid, climb
from sbstats.exceptions import ExtrapolationWarning
from sbstats.metamodel.basis import TermBasis
from sbstats.metamodel.surface import FittedSurface
from sbstats.runs.caller_warnings import warn_caller

_SAMPLE, _CLIMBERS, _POLISHED = 2000, 60, 5
_STEP = 1e-6


@dataclass(frozen=True, eq=False)
class Optimum:
    """Where a secondary model is best.

    Attributes
    ----------
    x : Series
        Every factor in natural units, ready for the simulator. Nuisance factors are at their
        nominal values.
    value : float
        The response predicted there.
    interval : tuple of float
        The interval for one run there. The point was chosen for its prediction, so the value
        tends to flatter it: confirm it with a run.
    at_bounds : list of str
        The model's factors that are at a bound, beyond which the response may be better still.

    See Also
    --------
    sbstats.SecondaryResults.optimum : Finds one.
    """

    x: pd.Series
    value: float
    interval: tuple[float, float]
    at_bounds: list[str]


def find_optimum(surface: FittedSurface, sign: int, at: int, alpha: float) -> Optimum:
    """The point where response number `at`, times `sign`, is greatest."""
    basis, space = surface.basis, surface.basis.space
    point = highest_point(basis, lambda points: sign * surface.mean(points)[:, at])[None]
    frame = surface.predict(point).summary_frame(alpha)
    value, *_, lower, upper = frame.to_numpy().reshape(len(surface.responses), -1)[at].tolist()
    x = space.series(basis.whole(point)[0])
    ordered = ~(basis.own.two_level | basis.own.unordered)
    bound = basis.units[(np.abs(point[0]) > 1 - 1e-9) & ordered]
    to_failed, to_good = (
        np.linalg.norm(points - point, axis=1).min(initial=np.inf)
        for points in (surface.failed, surface.points)
    )
    if to_failed < to_good:
        words = (
            "The nearest run to this optimum failed, so the simulator may not work there. "
            "Confirm it with a run, or narrow the bounds to where the simulator works."
        )
        warn_caller(ExtrapolationWarning(words))
    return Optimum(x, value, (lower, upper), space.members(bound))


def highest_point(basis: TermBasis, function: Callable[[Array], Array]) -> Array:
    """Climb a grid from many starts, since a quadratic can have many peaks; then leave the grid."""
    grid = basis.grid(21)
    sample = np.unique(grid.sample(_SAMPLE, np.random.default_rng(0)), axis=0)
    heights = function(sample)
    middle, scale = heights.mean(), np.ptp(heights) or 1.0

    def height(points: Array) -> Array:
        return (function(points) - middle) / scale

    peaks, heights = climb(height, grid, sample[np.argsort(-heights, kind="stable")[:_CLIMBERS]])
    peaks = np.unique(peaks, axis=0)
    best = peaks[np.argsort(-height(peaks), kind="stable")[:_POLISHED]]
    polished = np.array([_polish(basis, height, peak) for peak in best])
    return polished[height(polished).argmax()]


def _polish(basis: TermBasis, height: Callable[[Array], Array], point: Array) -> Array:
    """In turn, solve for the continuous factors and step the integer ones."""
    space, leaders = basis.own, basis.own.leaders
    smooth = ~space.whole[leaders] & ~basis.own.two_level
    for _ in range(100):
        point = _slide(height, point, smooth) if smooth.any() else point
        values = np.tile(space.values(point), (41, 1))
        steps = 2.0 ** np.arange(20)
        values[:, leaders] += np.concatenate([[0], steps, -steps])[:, None]
        ends = np.sort([space.columns.low, space.columns.high], axis=0)
        near = basis.own.snap(space.points(values.clip(*ends)))
        places = list(np.where(smooth, point, near).T)
        for unit in basis.levels:
            places[unit] = basis.grid(3).levels[unit]
        stepped = climb(height, Grid(places), point[None])[0][0]
        if height(stepped[None])[0] <= height(point[None])[0] + 1e-12:
            break
        point = stepped
    return point


def _slide(height: Callable[[Array], Array], point: Array, free: np.ndarray) -> Array:
    axes = np.eye(len(point))[free]

    def loss(z: Array) -> tuple[float, Array]:
        here = np.where(free, z @ axes, point)
        up, down = (np.clip(here + side * _STEP * axes, -1, 1) for side in (1, -1))
        values = -height(np.vstack([here, up, down]))
        return values[0], np.subtract(*np.split(values[1:], 2)) / (up - down).sum(axis=1)

    bounds, options = [(-1, 1)] * len(axes), {"ftol": 1e-15, "gtol": 1e-10}
    found = scipy.optimize.minimize(loss, point[free], jac=True, bounds=bounds, options=options)
    return np.where(free, found.x @ axes, point)
