"""The ``applies_when`` column: factors that have a meaning only at some values of others."""

from __future__ import annotations

import ast
import graphlib
from dataclasses import replace
from typing import Any

import numpy as np

from sbstats.exceptions import name_some
from sbstats.factors import expressions
from sbstats.factors.cell_checks import find_label
from sbstats.factors.coding import Coding
from sbstats.factors.columns import Columns, column_error
from sbstats.factors.constraints.blocks import numbers_of

_RELATIONS: dict[type, Any] = {
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
_TRIALS = 10_000
_EXAMPLES = "Write a condition such as roof == 'tiled', depth > 2 or soil in ('clay', 'loam')"


class Conditions:
    """Says where each factor applies. A comparison with a factor that does not apply is false."""

    def __init__(self, columns: Columns) -> None:
        assert columns.applies_when is not None
        self._columns, self._texts = columns, columns.applies_when
        self._trees, reads = {}, {}
        for row in np.flatnonzero(self._texts != "").tolist():
            try:
                words = [word for word, _ in expressions.tokens(self._texts[row], columns.names)]
                self._trees[row] = expressions.tree(words)
            except ValueError as error:
                raise self._error(row, f"cannot be read. {error}") from None
            reads[row] = _rows_in(self._trees[row])
        try:
            order = list(graphlib.TopologicalSorter(reads).static_order())
        except graphlib.CycleError as error:
            circle = name_some(columns.names[error.args[1][1:]])
            problem = f"goes round in a circle through {circle}. Let it name other factors"
            raise self._error(error.args[1][0], problem) from None
        self._rows = np.array(order)
        self._place = {row: at for at, row in enumerate(order)}
        self._coding = Coding(replace(columns.take(self._rows), signs={}))
        trials = np.random.default_rng(0).uniform(-1, 1, (_TRIALS, self._coding.size))
        ever = self._among(self._coding.values(trials)).sum(axis=0) > 0
        # Where a factor that switches others is held constant, they may well never apply.
        if all((columns.low != columns.high)[parents].all() for parents in reads.values()):
            for row in (row for row in order if not ever[self._place[row]]):
                raise self._error(row, "never holds within the bounds, or almost never. Correct it")

    def _error(self, row: int, problem: str) -> Exception:
        about = f"The condition {self._texts[row]!r} of {self._columns.names[row]!r}"
        return column_error("applies_when", f"{about} {problem}.")

    def applies(self, values: np.ndarray) -> np.ndarray:
        """Whether each of the factors' values applies."""
        found = np.ones(values.shape, dtype=bool)
        found[..., self._rows] = self._among(values[..., self._rows])
        return found

    def _among(self, values: np.ndarray) -> np.ndarray:
        """`applies` for the factors that have a condition or are named in one."""
        known = np.isfinite(values)
        values, applies = np.where(known, values, 0), np.ones(values.shape, dtype=bool)
        for row, at in self._place.items():
            try:
                if row in self._trees:
                    applies[..., at] = self._holds(self._trees[row], values, applies & known)
            except ValueError as error:
                why = _EXAMPLES if str(error) == expressions.USE_A_FUNCTION else error
                raise self._error(row, f"cannot be read. {why}") from None
        return applies

    def _holds(self, node: ast.expr, values: np.ndarray, known: np.ndarray) -> Any:
        match node:
            case ast.BoolOp(operator, parts):
                join = np.all if isinstance(operator, ast.And) else np.any
                return join([self._holds(part, values, known) for part in parts], axis=0)
            case ast.UnaryOp(ast.Not(), inner):
                holds = ~self._holds(inner, values, known)
            case ast.Name():
                holds = self._compare(node, ast.Eq(), ast.Constant(1.0), values)
            case ast.Compare(left, relations, rest):
                chain = zip([left, *rest], relations, rest, strict=False)
                holds = np.all([self._compare(*link, values) for link in chain], axis=0)
            case _:
                raise ValueError(_EXAMPLES)
        return holds & known[..., [self._place[row] for row in _rows_in(node)]].all(axis=-1)

    def _compare(self, left: ast.expr, how: ast.cmpop, right: ast.expr, values: np.ndarray) -> Any:
        columns = self._columns
        if isinstance(how, ast.Eq | ast.NotEq) and isinstance(right, ast.Name):
            left, right = right, left
        if isinstance(how, ast.In | ast.NotIn):
            listed = getattr(right, "elts", [right])
            found = np.any([self._compare(left, ast.Eq(), each, values) for each in listed], axis=0)
            return found == isinstance(how, ast.In)
        relation = _RELATIONS[type(how)]
        row = int(left.id[1:]) if isinstance(left, ast.Name) else -1
        labels = columns.labels.get(row)
        if labels and isinstance(right, ast.Constant) and isinstance(how, ast.Eq | ast.NotEq):
            level = find_label(labels, right.value)
            if np.isnan(level) and columns.low[row] != columns.high[row]:
                raise ValueError(f"{right.value!r} is not a level. Give {name_some(labels, 12)}")
            return relation(values[..., self._place[row]], level)
        first, second = (expressions.linear(side, columns.names) for side in (left, right))
        terms = expressions.add(first, second, -1)
        total, numbers = terms.pop(None, 0.0), numbers_of(self._coding, values)
        for each, weight in terms.items():
            if each not in self._place or str in map(type, columns.labels.get(each or 0, ())):
                raise ValueError(_EXAMPLES)
            total = total + weight * numbers[..., self._place[each]]
        return relation(total, np.zeros(values.shape[:-1]))


def _rows_in(node: ast.expr) -> list[int]:
    return [int(each.id[1:]) for each in ast.walk(node) if isinstance(each, ast.Name)]
