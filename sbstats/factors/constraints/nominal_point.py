"""Choosing a feasible nominal point, and checking that every tied unit has room to move."""

from __future__ import annotations

import numpy as np

from sbstats.exceptions import name_some
from sbstats.factors.columns import column_error
from sbstats.factors.constraints.region import Region
from sbstats.factors.picklable import Kept

_POINTS = 16  # From which each unit tries to move.
_TRIES = 1000  # For each of them. Beyond this, drawing a point costs more than many a simulation.
_LEVEL_TRIES = 10 * _TRIES  # So that a level with as much room as the others is never refused.
_CANDIDATES = 64  # Feasible points, among which to look for a typical one.
_LEAST_ROOM = 0.01  # Of a unit's range. A table of runs takes smaller changes for rounding.


def check_room(region: Region) -> None:
    """Refuse constraints under which some unit can hardly change while the others stay."""
    coding, points = region.coding, region.draw(_POINTS, np.random.default_rng(0), _TRIES)
    stuck = []
    for unit in np.flatnonzero(region.tied).tolist():
        room = 0.0
        for point in points:
            first, last = region.room(point, unit)
            room += (last - first) / 2 / len(points)
            if room >= _LEAST_ROOM:
                break
        else:
            stuck.append(unit)
    if stuck:
        ties = region.describe(np.array(stuck))
        raise column_error(
            "constraint" if "the constraint" in ties else "mixture",
            f"There is almost no room under {ties}: {name_some(map(coding.name, stuck))} can move "
            f"by less than {_LEAST_ROOM:.0%} of the range from low to high while the other factors "
            "stay. Narrow the bounds to the part that is allowed, or let the simulation compute "
            "one of these factors from the others.",
        )
    for unit in np.flatnonzero(region.tied & coding.unordered & (coding.n_values > 2)).tolist():
        _check_levels(region, unit, points[0])


def _check_levels(region: Region, unit: int, feasible: np.ndarray) -> None:
    """Refuse a level that no run can have, since its factor could never be cleared."""
    coding = region.coding
    for label, coded in zip(
        coding.columns.labels[coding.leaders[unit]],
        np.linspace(-1, 1, coding.n_values[unit]).tolist(),
        strict=True,
    ):
        if not region.allows(unit, coded, feasible, _LEVEL_TRIES):
            raise column_error(
                "constraint",
                f"No run, or almost none, can have {coding.name(unit)!r} at its level {label!r} "
                f"under {region.describe(np.array([unit]))}. Remove that level, or leave it room.",
            )


def feasible_nominal(region: Region, point: np.ndarray, given: np.ndarray) -> np.ndarray:
    """The point, with the units whose nominal value is not `given` moved if they have to be."""
    point = point.copy()
    for block in region.blocks:
        own, fixed = point[block.units], given[block.units]
        own = block.mended(own[None], ~fixed)[0]
        middle = own if block.feasible(own) else block.middle(np.where(fixed, own, np.nan))
        point[block.units] = own if middle is None else middle
    for units, functions in region.clusters():
        if not _allowed(region, point, units, functions):
            point = _typical(region, point, units, functions, given)
    return point


def _allowed(region: Region, point: np.ndarray, units: np.ndarray, functions: list[Kept]) -> bool:
    blocks = [block for block in region.blocks if block.units[0] in units]
    return all(b.feasible(point[b.units]) for b in blocks) and region.passes(point, functions)


def _typical(
    region: Region, point: np.ndarray, units: np.ndarray, functions: list[Kept], given: np.ndarray
) -> np.ndarray:
    """The point with the free ones of `units` at a feasible draw near the middle of all draws."""
    free = units[~given[units]]
    if len(free):
        draws = region.draw(_CANDIDATES, np.random.default_rng(0))[:, free]
        middle = draws.mean(axis=0)
        for draw in [middle, *draws[np.argsort(((draws - middle) ** 2).sum(axis=1))]]:
            new = point.copy()
            new[free] = draw
            new = region.coding.snap(new)
            for block in region.blocks:
                new[block.units] = block.mended(new[None, block.units], ~given[block.units])[0]
            if _allowed(region, new, units, functions):
                return new
    raise column_error(
        "nominal",
        f"The nominal values of {name_some(region.coding.members(units[given[units]]))} do not "
        f"meet {region.describe(units)}. Change them, or leave one blank so that it is chosen to "
        "fit.",
    )
