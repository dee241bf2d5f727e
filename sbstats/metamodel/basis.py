"""The terms of a secondary model, as functions of its coded factors."""

from __future__ import annotations

import copy
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sbstats.designs.grid import Array, Grid
from sbstats.designs.polynomial import Levels, Polynomial, Term, polynomial_terms, term_labels
from sbstats.exceptions import InputError
from sbstats.factors import Space
from sbstats.stats import formulas


class TermBasis:
    """A polynomial in the coded factors, at first a quadratic, or a formula in their natural units.

    Points have a column for each of `units`, which make up the space `own`. The other units of
    `space` are as in `rest`.

    Attributes
    ----------
    labels : list of str
        The name of each term.
    terms : list of tuple
        The terms of the polynomial, if there is no formula.
    """

    def __init__(self, space: Space, units: Any, rest: Array, formula: str | None) -> None:
        self.space, self.units, self.rest, self.formula = space, np.sort(units), rest, formula
        self.names = [space.name(unit) for unit in self.units]
        self.members = space.members(self.units)
        self.own = Space(space.columns.take(np.flatnonzero(np.isin(space.unit_of, self.units))))
        if formula is None:
            self._set_terms(polynomial_terms(self.own.two_level, levels=self.levels))
        else:
            constants = sorted(formulas.split(formula)[1] & set(space.members([-1])))
            self._constants = {name: space.decode(rest)[name].iloc[0] for name in constants}
            self.labels = list(self._recipe.column_names)

    @cached_property
    def levels(self) -> Levels:
        """The names of the levels of each factor that has more than two, by its position."""
        many = np.flatnonzero(self.own.unordered & (self.own.n_values > 2))
        return {unit: self.own.level_names(unit) for unit in many.tolist()}

    def whole(self, points: Array) -> Array:
        """The points with a column for every unit of the space."""
        full = np.tile(self.rest, (len(points), 1))
        full[:, self.units] = points
        return full

    def grid(self, n_levels: int) -> Grid:
        """Equally spaced values of each factor, as far as it has them, or all of its levels."""
        line = np.linspace(-1, 1, n_levels).round(12)
        values = list(self.own.snap(np.tile(line[:, None], len(self.units))).T)
        for unit, names in self.levels.items():
            every = np.linspace(-1, 1, len(names))
            values[unit] = self.own.snap(np.tile(every[:, None], len(self.units)))[:, unit]
        return Grid(values)

    def _columns(self, points: Array) -> dict[str, Any]:
        """The model's factors in natural units, as patsy takes them."""
        labels = self.own.columns.labels
        values = zip(self.members, self.own.values(points).T, strict=True)
        return {
            name: pd.Categorical.from_codes(v.astype(int), labels[row]) if row in labels else v
            for row, (name, v) in enumerate(values)
        }

    def natural(self, points: Array) -> pd.DataFrame:
        """The model's factors in natural units."""
        return pd.DataFrame({name: np.asarray(v) for name, v in self._columns(points).items()})

    def _set_terms(self, terms: list[Term]) -> None:
        self.terms, self.labels = terms, term_labels(self.names, terms, self.levels)
        vars(self).pop("polynomial", None)

    def with_terms(self, terms: list[Term]) -> TermBasis:
        """Another polynomial in the same factors."""
        other = copy.copy(self)
        other._set_terms(terms)
        return other

    @cached_property
    def polynomial(self) -> Polynomial:
        """The terms, if there is no formula."""
        return Polynomial(self.terms, len(self.units), self.levels)

    @property
    def degree(self) -> int | None:
        """The highest degree of a term, in which a contrast counts as 1; None for a formula."""
        if self.formula is not None:
            return None
        powers = self.polynomial.powers
        return int(np.where(self.polynomial.n_levels, powers > 0, powers).sum(axis=1).max())

    def __call__(self, points: Array, given: pd.DataFrame | None = None) -> Array:
        """The terms at coded points: a row for each.

        A formula takes its numbers from the user's table, if that is `given`, since coding is
        meant for values within the bounds.
        """
        if self.formula is None:
            return self.polynomial(points)
        natural = self._columns(points)
        for row, name in enumerate(self.members):
            if given is not None and name in given and row not in self.own.columns.labels:
                natural[name] = pd.to_numeric(given[name], errors="coerce").to_numpy(float)
        return self._evaluate(natural)

    @cached_property
    def _recipe(self) -> Any:
        """Patsy's description of the terms. Transforms such as ``center`` learn from the grid."""
        levels = self.grid(21).levels
        points = np.column_stack([values[np.arange(42) * len(values) // 42] for values in levels])
        with formulas.reading(self.formula) as patsy:
            right = patsy.ModelDesc([], patsy.ModelDesc.from_formula(self.formula).rhs_termlist)
            frame = self._constants | self._columns(points)
            keep = patsy.NAAction(NA_types=[])
            return patsy.dmatrix(right, frame, formulas.environment(patsy), keep).design_info

    def _evaluate(self, natural: dict[str, Any]) -> Array:
        with formulas.reading(self.formula) as patsy:
            keep = patsy.NAAction(NA_types=[])
            built = patsy.build_design_matrices([self._recipe], self._constants | natural, keep)
        terms = np.asarray(built[0])
        for row, column in np.argwhere(~np.isfinite(terms))[:1]:
            where = ", ".join(f"{name}={values[row]}" for name, values in natural.items())
            raise InputError(
                f"The term {self.labels[column]} is not finite at {where}. "
                "Change the formula, or keep away from that point."
            )
        return terms

    def __getstate__(self) -> dict[str, Any]:
        worked_out = ("_recipe", "levels", "polynomial")
        return {key: value for key, value in self.__dict__.items() if key not in worked_out}
