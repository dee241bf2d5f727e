"""The space in which the methods work: coded units, their distributions and their ties."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sbstats.exceptions import FactorError, name_some
from sbstats.factors.coding import Coding
from sbstats.factors.columns import Columns, column_error
from sbstats.factors.conditions import Conditions
from sbstats.factors.constraints.nominal_point import check_room, feasible_nominal
from sbstats.factors.constraints.region import Region
from sbstats.factors.distributions.copula import Copula
from sbstats.factors.distributions.marginals import UnitDistributions

KINDS = ("levels", "constraints", "mixture", "correlation", "conditions")
"""The kinds of factor that a method must say that it handles. See `Space.refuse`."""

_TRIES = 200  # For a correlated value that meets the constraints.


class Space(Coding):
    """Coded factors, with the points that may be run and the way to draw them.

    Every array has an entry for each unit. See `Coding` for units, points and values.
    """

    def __init__(self, columns: Columns) -> None:
        super().__init__(columns)
        self._check_groups()
        self._check_conditions()
        _ = self.partners
        if columns.constraints or columns.mixture is not None:
            check_room(self._region)
            # Found now, so that pickled results have them even without a constraint function.
            _ = self.tied, self.nominal

    def _check_groups(self) -> None:
        """A group has one coded value, which limits what its members can be."""
        columns = self.columns
        if columns.group is None or not self.size:
            return
        grouped = (self.unit_of >= 0) & (self.counts[self.unit_of] > 1)
        many = [row for row, labels in columns.labels.items() if len(labels) > 2]
        for column, rows in (("levels", many), ("distribution", columns.distributions)):
            for row in (row for row in rows if grouped[row]):
                what = "more than two levels" if column == "levels" else "a distribution"
                raise column_error(
                    column,
                    f"{columns.names[row]!r} has {what}, so it cannot move together with the "
                    f"group {columns.group[row]!r}. To vary the factors independently and judge "
                    "them as one, put the label in the column report_as instead.",
                )
        _ = self.set_of, self.given_nominal

    def _check_conditions(self) -> None:
        """Factors that move together, or limit each other, must come to rest together."""
        texts = self.columns.applies_when
        if texts is None:
            return
        _ = self._conditions
        for units in [*np.flatnonzero(self.counts > 1), *(b.units for b in self._region.blocks)]:
            if len(set(texts[np.isin(self.unit_of, units)])) > 1:
                raise column_error(
                    "applies_when",
                    f"{name_some(self.members(units))} share a group, a mixture or an inequality, "
                    "so they need the same applies_when. Or give the constraint as a function.",
                )

    def __getstate__(self) -> dict[str, Any]:
        rebuilt = ("_region", "_marginals", "_copula", "_conditions")
        return {k: v for k, v in self.__dict__.items() if k not in rebuilt}

    @cached_property
    def _copula(self) -> Copula:
        return Copula(self)

    @cached_property
    def _conditions(self) -> Conditions:
        return Conditions(self.columns)

    @cached_property
    def _marginals(self) -> UnitDistributions:
        return UnitDistributions(self)

    @cached_property
    def _region(self) -> Region:
        return Region(self, self._marginals, self._copula)

    @property
    def partners(self) -> list[np.ndarray]:
        """The sets of units that are correlated with each other, directly or through others."""
        return self._copula.partners

    @cached_property
    def correlated(self) -> np.ndarray:
        """Whether each unit is correlated with another."""
        return np.isin(np.arange(self.size), np.concatenate([[], *self.partners]))

    @cached_property
    def conditional(self) -> np.ndarray:
        """Whether each unit applies only under a condition."""
        texts = self.columns.applies_when
        return np.zeros(self.size, dtype=bool) if texts is None else texts[self.leaders] != ""

    @cached_property
    def tied(self) -> np.ndarray:
        """Whether a constraint or a mixture limits the values that each unit can take."""
        if not self.columns.constraints and self.columns.mixture is None:
            return np.zeros(self.size, dtype=bool)
        return self._region.tied

    @cached_property
    def shaped(self) -> np.ndarray:
        """Whether each unit was given a distribution."""
        rows = np.arange(len(self.unit_of))
        return self._any_member(np.isin(rows, list(self.columns.distributions)))

    @cached_property
    def mixture_of(self) -> np.ndarray:
        """The number of each unit's mixture; -1 if it has none, or is a whole mixture itself."""
        labels = self.columns.mixture
        if labels is None:
            return np.full(self.size, -1)
        own = np.where(self.counts == 1, labels[self.leaders], "")
        return pd.factorize(np.where(own == "", None, own))[0]  # type: ignore[call-overload]

    @property
    def mixture_names(self) -> list[str]:
        """The label of each mixture in `mixture_of`."""
        labels, mixed = self.columns.mixture, self.leaders[self.mixture_of >= 0]
        return [] if labels is None else list(dict.fromkeys(labels[mixed]))

    @cached_property
    def _sets(self) -> tuple[np.ndarray, list[str]]:
        labels, own = self.columns.report_as, np.full(self.size, None)
        if labels is not None:
            named = np.flatnonzero((labels != "") & (self.unit_of >= 0))
            own[self.unit_of[named]] = labels[named]
            for row in named[own[self.unit_of[named]] != labels[named]][:1]:
                raise column_error(
                    "report_as",
                    f"The factors of group {self.name(self.unit_of[row])!r} move together, and "
                    "have different labels in report_as. Give them the same label.",
                )
            own[~pd.Series(own).duplicated(keep=False).to_numpy()] = None
        numbers, names = pd.factorize(own)
        return numbers, names.tolist()

    @property
    def set_of(self) -> np.ndarray:
        """The number of each unit's ``report_as`` set, or -1. A set has two units or more."""
        return self._sets[0]

    @property
    def set_names(self) -> list[str]:
        """The label of each ``report_as`` set."""
        return self._sets[1]

    @cached_property
    def nominal(self) -> np.ndarray:
        """The feasible point at which factors are held or fixed.

        A unit with no nominal value is at its centre, or at the median of its distribution. Where
        those break a constraint or a mixture, it is in the middle of what is allowed.
        """
        if not self.tied.any():
            return self._resting
        given = ~np.isnan(self.given_nominal) | self.conditional
        return feasible_nominal(self._region, self._resting, given)

    @cached_property
    def _resting(self) -> np.ndarray:
        """The nominal point before constraint functions, which see it where a unit is at rest."""
        given = ~np.isnan(self.given_nominal)
        point = np.where(given, self.given_nominal, self.centre)
        if (shaped := self.shaped & ~given).any():
            median = self.quantiles(np.full(self.size, 0.5))
            point = np.where(shaped & (np.abs(median - point) > 1e-9), median, point)
        if not self.conditional.any():
            return point
        linear = tuple(each for each in self.columns.constraints if isinstance(each, str))
        return Space(replace(self.columns, constraints=linear, applies_when=None)).nominal

    def applies(self, values: np.ndarray) -> np.ndarray:
        """Whether each of the factors' values applies, given the others in its row."""
        if self.columns.applies_when is None:
            return np.ones(values.shape, dtype=bool)
        return self._conditions.applies(values)

    def applied(self, points: np.ndarray) -> np.ndarray:
        """The points with each unit that does not apply at its nominal value."""
        if self.columns.applies_when is None:
            return points
        applies = self.applies(self.latent_values(points))[..., self.leaders]
        return np.where(applies, points, self._resting)

    def values(self, points: np.ndarray) -> np.ndarray:
        """The natural values of points, with the nominal value where a factor does not apply."""
        return self.latent_values(self.applied(points))

    def correlate(self, u: np.ndarray) -> np.ndarray:
        """Independent probabilities for `quantiles`, given the correlations of the units."""
        return self._copula.correlate(u) if self.partners else u

    def quantiles(self, u: np.ndarray) -> np.ndarray:
        """The runnable points at probabilities `u` of each unit's own distribution.

        Constraints and correlations play no part. `u` counts from ``low``, a column for each unit.
        """
        return self.snap(self._marginals.quantiles(np.asarray(u, float), np.arange(self.size)))

    def ranks(self, points: np.ndarray) -> np.ndarray:
        """The inverse of `quantiles`. A discrete value gets the middle of its probabilities."""
        return self._marginals.bracket(np.asarray(points), np.arange(self.size)).mean(axis=0)

    def feasible(self, points: np.ndarray) -> np.ndarray:
        """Whether each point meets every constraint and mixture."""
        points = np.asarray(points)
        if not self.tied.any():
            return np.ones(points.shape[:-1], dtype=bool)
        return self._region.feasible(points.reshape(-1, self.size)).reshape(points.shape[:-1])

    def require_feasible(self, points: Any) -> None:
        """The last guard before runs are made: raise an error if one of them is not allowed."""
        if not self.tied.any():
            return
        points = self.snap(np.asarray(points))
        for point in points[~self.feasible(points)][:1]:
            raise FactorError(
                f"The method asked for a run that breaks {self._region.broken_by(point)}, so the "
                "run was not made. A constraint function must give the same answer each time, and "
                "should read all its factors at every call. If yours does, this is a fault in "
                "the method."
            )

    def draw(self, n: int, rng: np.random.Generator) -> np.ndarray:
        """`n` feasible points from the joint distribution."""
        if not self.tied.any():
            return self.quantiles(self.correlate(rng.random((n, self.size))))
        return self._region.draw(n, rng)

    def redraw(self, point: np.ndarray, units: Any, u: Any, rng: np.random.Generator) -> np.ndarray:
        """A feasible point, with each of `units` in turn moved within what the others allow.

        Unit ``units[i]`` goes to the quantile ``u[i]`` of its distribution given the others; 0 and
        1 are the ends of its range there. No other unit changes, except that the other shares of a
        mixture give way in proportion (Cox's direction). Correlations play no part; without them,
        moves with uniform `u` keep the joint distribution. `rng` is used only where a value falls
        in a gap that a constraint forbids.
        """
        units, new = np.asarray(units, dtype=int).reshape(-1), np.array(point, dtype=float)
        u = np.broadcast_to(np.asarray(u, dtype=float), units.shape)
        if self.tied.any():
            new = self._region.redraw(new, units, u, rng)
        else:
            new[units] = self._marginals.quantiles(u, units)
        return self._snapped(new, units)

    def redraw_each(self, points: np.ndarray, units: Any, rng: np.random.Generator) -> np.ndarray:
        """`redraw` for each row of points, at random quantiles."""
        units, new = np.asarray(units, dtype=int).reshape(-1), np.array(points, dtype=float)
        u = rng.random((len(new), len(units)))
        if self.tied.any():
            new = self._region.redraw_each(new, units, u, rng)
        else:
            new[:, units] = self._marginals.quantiles(u, units)
        return self._snapped(new, units)

    def redraw_given_others(
        self, points: np.ndarray, units: Any, rng: np.random.Generator
    ) -> np.ndarray:
        """`redraw_each`, but a correlated unit is drawn given the values of its partners."""
        units = np.asarray(units, dtype=int).reshape(-1)
        new = self.redraw_each(points, units[~self.correlated[units]], rng)
        units, known = units[self.correlated[units]], np.flatnonzero(self.correlated)
        bracket = np.zeros((2, *new.shape))
        bracket[..., known] = self._marginals.bracket(new[:, known], known)
        left = np.arange(len(new))
        for _ in range(_TRIES if len(units) else 0):
            moved, u = new[left], self._copula.given_others(bracket[:, left], units, rng)
            moved[:, units] = self._marginals.quantiles(u, units)
            fits = self.feasible(moved := self._snapped(moved, units))
            new[left[fits]], left = moved[fits], left[~fits]
            if not len(left):
                break
        return new

    def _snapped(self, points: np.ndarray, units: np.ndarray) -> np.ndarray:
        if self.n_values[units].any():
            points[..., units] = self.snap(points)[..., units]
        return points

    def room(self, point: np.ndarray, unit: int) -> tuple[float, float]:
        """The lowest and highest coded values to which `redraw` can move a unit from a point."""
        return self._region.room(point.astype(float), unit) if self.tied[unit] else (-1.0, 1.0)

    def mend(self, point: np.ndarray) -> np.ndarray:
        """A point read from a table, with its rounded shares made to add up to 1 again."""
        if (self.mixture_of < 0).all():
            return point
        point = point.astype(float)
        for block in self._region.blocks:
            point[block.units] = block.mended(point[None, block.units])[0]
        return point

    def refuse(
        self,
        method: str,
        handles: Collection[str] = (),
        units: Any = None,
        instead: str = "screen() or AdaptiveScreening",
    ) -> None:
        """Raise an error if the factors are of a kind that a method cannot handle.

        Parameters
        ----------
        method, instead : str
            For the message: the method's name, and what to use in its place.
        handles : collection of str
            The `KINDS` that it handles.
        units : array_like of int, optional
            The units that it varies, if it holds the others at `nominal`.
        """
        mixed, has_levels = self.mixture_of >= 0, self.unordered & (self.n_values > 2)
        constrained = self.tied & bool(self.columns.constraints)
        kinds = {
            "levels": (has_levels, "takes no factor with more than two levels"),
            "mixture": (mixed, "cannot keep the shares of a mixture adding up to 1"),
            "constraints": (constrained, "cannot keep its runs within constraints"),
            "correlation": (self.correlated, "takes the factors to be independent"),
            "conditions": (self.conditional, "takes no factor that applies only in some runs"),
        }
        for kind, (flags, limit) in kinds.items():
            found = np.flatnonzero(flags)
            found = found if units is None else np.intersect1d(found, units)
            if kind not in handles and len(found):
                raise FactorError(
                    f"{method} {limit}, so it cannot vary {name_some(self.members(found))}. Use "
                    f"{instead}, which handle every kind of factor."
                )
