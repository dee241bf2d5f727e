"""The terms of a secondary model, as functions of its coded factors."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sbstats.designs.optimal import Array, Grid
from sbstats.designs.polynomial import model_matrix, polynomial_terms, term_labels
from sbstats.exceptions import InputError, name_some
from sbstats.factors import Space
from sbstats.metamodel import formulas


class Basis:
    """A quadratic in the coded factors, or a formula in their natural units.

    Its points have a column for each of `units`. The other units are as in `rest`.
    """

    def __init__(self, space: Space, units: Any, rest: Array, formula: str | None) -> None:
        self.space, self.units, self.rest, self.formula = space, np.sort(units), rest, formula
        self.names = [space.name(unit) for unit in self.units]
        self.members = space.members(self.units)
        self.two_level = space.two_level[self.units]
        if formula is None:
            self._terms = polynomial_terms(self.two_level)
            self.labels = term_labels(self.names, self._terms)
        else:
            constants = sorted(formulas.split(formula)[1] & set(space.members([-1])))
            self._constants = {name: space.decode(rest)[name].iloc[0] for name in constants}
            self.labels = list(self._recipe.column_names)

    def whole(self, points: Array) -> Array:
        """The points with a column for every unit of the space."""
        full = np.tile(self.rest, (len(points), 1))
        full[:, self.units] = points
        return full

    def snap(self, points: Array) -> Array:
        """The nearest points that can be run."""
        return self.space.snap(self.whole(points))[:, self.units]

    def grid(self, n_levels: int) -> Grid:
        """Equally spaced levels of each factor, as far as it has them."""
        line = np.linspace(-1, 1, n_levels).round(12)
        return Grid(list(self.snap(np.tile(line[:, None], len(self.units))).T))

    def _columns(self, points: Array) -> dict[str, Any]:
        """The model's factors in natural units, a block of rows at a time to spare memory."""
        space = self.space
        rows = np.flatnonzero(np.isin(space.unit_of, self.units))
        size = max(1, 2_000_000 // len(space.unit_of))
        blocks = [points[at : at + size] for at in range(0, max(len(points), 1), size)]
        values = np.vstack([space.values(self.whole(block))[:, rows] for block in blocks])
        labels = space.columns.labels
        return {
            name: pd.Categorical.from_codes(column.astype(int), labels[row])
            if row in labels
            else column
            for name, row, column in zip(self.members, rows.tolist(), values.T, strict=True)
        }

    def natural(self, points: Array) -> pd.DataFrame:
        """The model's factors in natural units."""
        return pd.DataFrame({name: np.asarray(v) for name, v in self._columns(points).items()})

    def __call__(self, points: Array) -> Array:
        """The terms at coded points within the bounds: a row for each."""
        if self.formula is None:
            return model_matrix(points, self._terms)
        return self._evaluate(self._columns(points))

    def read(self, frame: pd.DataFrame) -> tuple[Array, Array]:
        """The coded points and the terms of a table in natural units, within bounds or not."""
        columns = self.space.columns
        leaders = columns.names[self.space.leaders[self.units]].tolist()
        if missing := [name for name in leaders if name not in frame]:
            raise InputError(f"There is no value for {name_some(missing)}. The model needs each.")
        if not frame.columns.is_unique:
            raise InputError("Two columns have the same name. Remove one.")
        full = self.space.decode(np.tile(self.rest, (len(frame), 1)))
        for name in leaders:
            full[name] = frame[name].to_numpy()
        points = self.space.encode(full)[:, self.units]
        if self.formula is None:
            return points, self(points)
        natural = self._columns(points)
        for name in self.members:
            if name in frame and columns.names.get_loc(name) not in columns.labels:
                natural[name] = pd.to_numeric(frame[name], errors="coerce").to_numpy(float)
        return points, self._evaluate(natural)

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
        return {key: value for key, value in self.__dict__.items() if key != "_recipe"}
