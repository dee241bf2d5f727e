"""The points that the constraints and mixtures allow, and random moves among them."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd
import scipy

from sbstats.exceptions import name_some
from sbstats.factors.coding import Coding
from sbstats.factors.constraints.binding import binding_inequalities, binding_mixtures
from sbstats.factors.constraints.blocks import Block
from sbstats.factors.constraints.inequalities import constraint_error, holds, names_used
from sbstats.factors.distributions.copula import Copula
from sbstats.factors.distributions.marginals import UnitDistributions
from sbstats.factors.picklable import Kept

_TRACED_POINTS = 50  # At which a constraint function shows the factors that it reads.
_TRIES = 50_000  # For one point. Constraints that need a fiftieth of this are refused at once.
_PROBES = 9  # Even steps in from a bound, to find the outermost stretch that is allowed.
_HALVINGS = 12  # They place a function's limit to within 0.003% of the range.
_ROUNDS = 2000  # Of drawing correlated units again until they meet the inequalities.
_RETRIES = 50  # For a value that falls in a gap between two allowed stretches.


class Region:
    """The feasible points of some factors.

    Attributes
    ----------
    blocks : list of Block
        The sets of units that linear constraints and mixtures tie together.
    functions : dict
        For each constraint function, a mask of the units that it reads.
    tied : ndarray of bool
        Whether each unit is in a block or is read by a function.
    """

    def __init__(self, coding: Coding, marginals: UnitDistributions, copula: Copula) -> None:
        self.coding, self.marginals, self.copula = coding, marginals, copula
        inequalities, mixtures = binding_inequalities(coding), binding_mixtures(coding)
        ties = [coding.unit_of[list(rows)] for rows in (*(i.rows for i in inequalities), *mixtures)]
        self.blocks = [
            Block(
                coding,
                units,
                [inequalities[at] for at in members if at < len(inequalities)],
                [mixtures[at - len(inequalities)] for at in members if at >= len(inequalities)],
            )
            for units, members in _connected(ties)
        ]
        self.functions: dict[Kept, np.ndarray] = {}
        self._block_of = np.full(coding.size, -1)
        for at, block in enumerate(self.blocks):
            self._block_of[block.units] = at
            if not block.start():
                raise constraint_error(
                    f"No run can meet {self.describe(block.units)} within the bounds. Check the "
                    "direction of each inequality, or widen the bounds."
                )
        correlated = np.concatenate([[], *copula.partners])
        self._coupled = [block for block in self.blocks if np.isin(block.units, correlated).any()]
        if functions := [each for each in coding.columns.constraints if isinstance(each, Kept)]:
            drawn = self._propose(_TRACED_POINTS, np.random.default_rng(0))
            points: list[Any] = [coding.series(point).to_dict() for point in drawn]
            for function in functions:
                used = names_used(function, points)
                read = self.functions[function] = np.full(coding.size, used is None)
                read[coding.units(sorted(used or ()))] = True
        self.tied = np.any([self._block_of >= 0, *self.functions.values()], axis=0)

    def _blocks_on(self, units: np.ndarray) -> list[Block]:
        return [self.blocks[at] for at in np.unique(self._block_of[units]) if at >= 0]

    def _place(self, unit: int) -> tuple[Block | None, int]:
        """A unit's block, if it has one, and its column there."""
        if self._block_of[unit] < 0:
            return None, unit
        block = self.blocks[self._block_of[unit]]
        return block, int(np.searchsorted(block.units, unit))

    def describe(self, units: np.ndarray) -> str:
        """The constraints and mixtures on some units, for a message."""
        texts = [each.text for block in self._blocks_on(units) for each in block.inequalities]
        texts += [repr(f) for f, read in self.functions.items() if read[units].any()]
        labels = self.coding.columns.mixture
        mixed = [] if labels is None else labels[self.coding.leaders[units]]
        parts = {"constraint": dict.fromkeys(texts), "mixture": dict.fromkeys(filter(None, mixed))}
        return " and ".join(
            f"the {kind}{'s' * (len(names) > 1)} {name_some(names)}"
            for kind, names in parts.items()
            if names
        )

    def broken_by(self, point: np.ndarray) -> str:
        """`describe` for the ties around those that a point breaks."""
        broken = [block.units for block in self.blocks if not block.feasible(point[block.units])]
        for function, read in self.functions.items():
            if not self.passes(point, [function]):
                broken.append(np.flatnonzero(read))
        return self.describe(broken[0]) if broken else "a constraint"

    def passes(self, point: np.ndarray, functions: Collection[Kept]) -> bool:
        """Whether one point meets these constraint functions."""
        return all(holds(f, self.coding.series(point)) for f in functions)

    def feasible(self, points: np.ndarray) -> np.ndarray:
        """Whether each row meets every constraint and mixture."""
        allowed = np.ones(len(points), dtype=bool)
        for block in self.blocks:
            allowed &= block.feasible(points[:, block.units])
        for row in np.flatnonzero(allowed) if self.functions else ():
            allowed[row] = self.passes(points[row], self.functions)
        return allowed

    def clusters(self) -> list[tuple[np.ndarray, list[Kept]]]:
        """The sets of tied units that do not depend on each other, each with its functions."""
        functions, ties = list(self.functions), list(map(np.flatnonzero, self.functions.values()))
        ties += [block.units for block in self.blocks] + self.copula.partners
        return [
            (units, [functions[at] for at in members if at < len(functions)])
            for units, members in _connected(ties)
        ]

    def _propose(
        self, n: int, rng: np.random.Generator, units: np.ndarray | None = None
    ) -> np.ndarray:
        """Draws that meet all but the functions; for `units` alone, if they are given."""
        units = np.arange(self.coding.size) if units is None else units
        points = np.zeros((n, self.coding.size))
        blocks = self._blocks_on(units)
        coupled, left = [block for block in blocks if block in self._coupled], np.arange(n)
        for _ in range(_ROUNDS):
            u = np.zeros((len(left), self.coding.size))
            u[:, units] = rng.random((len(left), len(units)))
            u = self.copula.correlate(u)[:, units]
            points[np.ix_(left, units)] = self.marginals.quantiles(u, units)
            broken = [left[~block.feasible(points[np.ix_(left, block.units)])] for block in coupled]
            if not len(left := np.unique(np.concatenate([left[:0], *broken]))):
                break
        else:
            raise constraint_error(
                f"With their correlations, the factors hardly ever meet {self.describe(units)}. "
                "Check the signs of the correlations, and give none to the shares of a mixture."
            )
        for block in blocks:
            if block not in coupled:
                points[:, block.units] = block.draw(n, rng)
        return self.coding.snap(points)

    def draw(self, n: int, rng: np.random.Generator, tries: int = _TRIES) -> np.ndarray:
        """Feasible points from the joint distribution, in `tries` attempts each on average."""
        points = self._propose(n, rng)
        if not self.functions:
            return points
        for units, functions in self.clusters():
            if functions:
                self._reject(points, units, functions, rng, tries)
        # In case a function reads a factor that it hid when it was traced, or only constants.
        self._reject(points, np.arange(self.coding.size), self.functions, rng, tries)
        return points

    def allows(self, unit: int, coded: float, point: np.ndarray, tries: int) -> bool:
        """Whether a unit can take a value, as those tied to it vary from a feasible `point`."""
        units, functions = next(cluster for cluster in self.clusters() if unit in cluster[0])
        rng, points, tried = np.random.default_rng(0), point[None].copy(), 0
        while tried < tries:
            points[:, unit] = coded
            fits = np.ones(len(points), dtype=bool)
            for block in self.blocks:
                fits &= block.feasible(points[:, block.units])
            if any(self.passes(each, functions) for each in points[fits]):
                return True
            tried += len(points)
            points = np.tile(point, (min(8 * len(points), 1024), 1))
            points[:, units] = self._propose(len(points), rng, units)[:, units]
        return False

    def _reject(
        self,
        points: np.ndarray,
        units: np.ndarray,
        functions: Collection[Kept],
        rng: np.random.Generator,
        tries: int,
    ) -> None:
        """Draw some units again, in place, until every point meets the functions."""
        spare: list[np.ndarray] = []
        left = tries * len(points)
        for point in points:
            while not self.passes(point, functions):
                if (left := left - 1) < 0:
                    raise constraint_error(
                        f"There is no room, or almost none, under "
                        f"{self.describe(units) or 'the constraints'}: fewer than 1 in {tries:,} "
                        "random points within the bounds is allowed. Check the constraints, narrow "
                        "the bounds to the part that they allow, or write linear ones as text."
                    )
                spare = spare or list(self._propose(64, rng, units)[:, units])
                point[units] = spare.pop()

    def redraw(
        self, point: np.ndarray, units: np.ndarray, u: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """See `Space.redraw`."""
        new, tied = point.copy(), self.tied[units]
        new[units[~tied]] = self.marginals.quantiles(u[~tied], units[~tied])
        for unit, share in zip(units[tied].tolist(), u[tied].tolist(), strict=True):
            new = self._move(new, unit, share, rng, self._functions_on(unit))
        if not self.passes(new, self.functions):  # One of them reads a factor that it hid.
            new = point
            for unit, share in zip(units.tolist(), u.tolist(), strict=True):
                new = self._move(new, unit, share, rng, self.functions)
        return new

    def redraw_each(
        self, points: np.ndarray, units: np.ndarray, u: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """`redraw` for each row, with a row of `u`. Only what a function reads goes row by row."""
        new, by_row = points.copy(), np.zeros(len(points), dtype=bool)
        for unit, shares in zip(units.tolist(), u.T, strict=True):
            block, own = self._place(unit)
            if self._functions_on(unit):
                by_row[:] = True
            elif block is None:
                new[:, [unit]] = self.marginals.quantiles(shares[:, None], np.array([unit]))
            else:
                new[:, block.units] = block.redrawn(new[:, block.units], own, shares, rng, _RETRIES)
        if self.functions and not by_row.any():
            by_row = ~self.feasible(new)  # A function may read a factor that it hid.
        for row in np.flatnonzero(by_row):
            new[row] = self.redraw(points[row], units, u[row], rng)
        return new

    def _functions_on(self, unit: int) -> list[Kept]:
        at = self._block_of[unit]
        changed = [unit] if at < 0 else self.blocks[at].units
        return [function for function, read in self.functions.items() if read[changed].any()]

    def room(self, point: np.ndarray, unit: int) -> tuple[float, float]:
        """The lowest and the highest coded value to which a unit can move from a point."""
        return self._line(point, unit, self._functions_on(unit))[1]

    def _line(
        self, point: np.ndarray, unit: int, functions: Collection[Kept]
    ) -> tuple[Callable[[float], np.ndarray | None], tuple[float, float]]:
        """A function that moves a unit, or gives None where that is not allowed; and its ends."""
        block, own = self._place(unit)
        first, last = -1.0, 1.0
        if block is not None:
            first, last = (float(end[0]) for end in block.room(point[None, block.units], own))

        def moved(coded: float) -> np.ndarray | None:
            new = point.copy()
            new[unit] = coded
            if block is not None:
                new[block.units] = block.moved(point[None, block.units], own, np.array([coded]))[0]
                if not block.feasible(new[block.units]):
                    return None
            return new if self.passes(new, functions) else None

        if functions or (block is not None and not block.straight[own]):
            first, last = (self._outermost(moved, unit, end, point[unit]) for end in (first, last))
        return moved, (first, last)

    def _outermost(
        self, moved: Callable[[float], np.ndarray | None], unit: int, end: float, here: float
    ) -> float:
        """The allowed value nearest to `end`, on the way from there to the allowed value `here`."""
        n = self.coding.n_values[unit]
        listed = self.coding.unordered[unit] and self.coding.counts[unit] == 1

        def runnable(coded: float) -> float:
            return float(self.coding.snap_unit(coded, unit)) if n else coded

        refused, allowed = end, here
        probes = np.linspace(end, here, 2 * n if listed or 0 < n < 32 else _PROBES).tolist()
        for coded in dict.fromkeys([end, *map(runnable, probes[1:])]):
            if moved(coded) is not None:
                allowed = coded
                break
            refused = coded
        for _ in range(_HALVINGS):
            middle = runnable((refused + allowed) / 2)
            if middle in (refused, allowed):
                break
            refused, allowed = (middle, allowed) if moved(middle) is None else (refused, middle)
        return allowed

    def _move(
        self,
        point: np.ndarray,
        unit: int,
        u: float,
        rng: np.random.Generator,
        functions: Collection[Kept],
    ) -> np.ndarray:
        moved, ends = self._line(point, unit, functions)
        block, own = self._place(unit)
        law = block or self.marginals
        for _ in range(_RETRIES):
            new = moved(float(law.between(np.array([u]), own, *np.array(ends)[:, None])[0]))
            if new is not None:
                return new
            u = rng.random()
        return point


def _connected(ties: Sequence[np.ndarray]) -> list[tuple[np.ndarray, list[int]]]:
    """Join the ties that share a unit. Gives the units and the ties of each connected set."""
    ties = [units[units >= 0] for units in ties]
    if not any(map(len, ties)):
        return []
    owners = np.repeat(np.arange(len(ties)), list(map(len, ties)))
    units = np.concatenate(ties)
    size = len(ties) + int(units.max()) + 1
    links = np.ones(len(units)), (owners, len(ties) + units)
    graph = scipy.sparse.coo_array(links, shape=(size, size))
    labels = scipy.sparse.csgraph.connected_components(graph, directed=False)[1][owners]
    return [
        (np.unique(units[labels == label]), np.unique(owners[labels == label]).tolist())
        for label in pd.unique(labels)
    ]
