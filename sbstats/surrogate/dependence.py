"""The response against one factor or two, averaged over the others: its partial dependence."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sbstats.exceptions import InputError, name_some
from sbstats.factors import Space
from sbstats.surrogate.accuracy import widening
from sbstats.surrogate.basis import Array
from sbstats.surrogate.draws import DRAWS, Draws
from sbstats.surrogate.model import Surrogate

_AVERAGED = 128  # Points of the other factors.
_ALONG, _ACROSS, _TIED = 41, 3, 9  # The values of the first factor, the second, and a tied one.
_MOST_LEVELS = 12


@dataclass(frozen=True)
class Sweep:
    """Some values of a factor, from low to high: `coded`, and as the simulator gets them."""

    name: str
    coded: Array
    values: list[object]
    is_log: bool
    is_discrete: bool

    @classmethod
    def of(cls, space: Space, name: str, coded: Array) -> Sweep:
        """Take the nearest values that can be run, or all if the factor has few."""
        unit, *others = space.units(name)
        if others:
            name = f"{name}, all values from low (0) to high (1)"
            return cls(name, coded, ((coded + 1) / 2).tolist(), is_log=False, is_discrete=False)
        points, count = np.tile(space.nominal, (len(coded), 1)), space.n_values[unit]
        discrete = space.unordered[unit] or 0 < count <= min(len(coded), _MOST_LEVELS)
        if discrete:
            points, coded = np.tile(space.nominal, (count, 1)), np.linspace(-1, 1, count)
        points[:, unit] = coded
        points, names = space.snap(points), space.columns.names
        row = names.get_loc(name) if name in names else space.leaders[unit]
        values = space.typed(space.latent_values(points))[:, row].tolist()
        name = names[row] + f" (with its group {space.name(unit)})" * int(space.counts[unit] > 1)
        return cls(name, points[:, unit], values, bool(space.columns.log[row]), bool(discrete))


@dataclass(frozen=True)
class Dependence:
    """The mean response and its standard error, by value of `across`, if any, and of `along`."""

    along: Sweep
    across: Sweep | None
    mean: Array
    error: Array


def dependence(fit: Surrogate, groups: list[list[str]]) -> list[Dependence]:
    """The dependence on each list of one name or two. For a curve, it is that of its mean."""
    space, rng = fit.basis.space, np.random.default_rng(5)
    named = space.units([name for names in groups for name in names])
    dependent = np.flatnonzero(space.tied | space.correlated)
    inputs = np.unique(fit.basis.input_of[[*named, *np.flatnonzero(space.tied)]])
    draws = Draws(fit, inputs, widening(fit))
    others = space.draw(_AVERAGED, rng)
    free = ~np.isin(draws.units, dependent)
    others[:, draws.units[free]] = draws.independent(_AVERAGED)[0][:, free]

    def average(points: Array) -> Array:
        values = draws(points[:, draws.units]).reshape(len(fit.processes), len(points), DRAWS + 1)
        values = fit.loadings.mean(axis=1) @ values.mean(axis=1)
        return np.array([fit.centre.mean() + fit.spread * values[0], fit.spread * values[1:].std()])

    def moved(points: Array, name: str, value: float) -> Array:
        return np.where(np.isin(np.arange(space.size), space.units(name)), value, points)

    found = []
    for first, *second in groups:
        units = space.units([first, *second])
        if second and (space.tied[units].any() or len(units) == len(space.units(first))):
            raise InputError(
                f"{name_some([first, *second])} cannot take their values independently of each "
                "other and the rest. Choose two other factors, or use plot_main_effects()."
            )
        coded = np.linspace(-1, 1, _ALONG)
        along, across = Sweep.of(space, first, coded), None
        if space.tied[units].any():
            # It goes through the quantiles of what the constraints allow at each point.
            levels = np.linspace(0, 1, _TIED)
            rows = [
                [np.array([space.redraw(p, units, u, rng) for p in others[:32]]) for u in levels]
            ]
            along = Sweep.of(space, first, np.array(rows[0])[:, :, units].mean(axis=(1, 2)))
        else:
            starts = [others]
            if second:
                across = Sweep.of(space, second[0], np.linspace(-1, 1, _ACROSS))
                starts = [moved(others, second[0], value) for value in across.coded]
            rows = [[moved(start, first, value) for value in along.coded] for start in starts]
        mean, error = np.array([[*map(average, row)] for row in rows]).transpose(2, 0, 1)
        found.append(Dependence(along, across, mean, error))
    return found
