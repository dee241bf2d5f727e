"""Constraints as users give them: linear inequalities as text, and functions of a point."""

from __future__ import annotations

import ast
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from sbstats.exceptions import FactorError
from sbstats.factors import expressions
from sbstats.factors.columns import column_error
from sbstats.factors.picklable import Kept

ConstraintLike: TypeAlias = str | Callable[[pd.Series], bool]


@dataclass(frozen=True)
class Inequality:
    """The sum of `weights` times the factors in `rows` is below `limit`, or at most `limit`."""

    text: str
    rows: tuple[int, ...]
    weights: tuple[float, ...]
    limit: float
    strict: bool


def constraint_error(message: str) -> FactorError:
    """An error that is due to the constraints."""
    return column_error("constraint", message)


def parse(text: str, names: pd.Index) -> list[Inequality]:
    """The inequalities in a text, in which ``;`` parts one constraint from the next."""
    found: list[Inequality] = []
    part: list[tuple[str, int]] = []
    try:
        for word, start in [*expressions.tokens(text, names), (";", len(text))]:
            if word not in (";", "and"):
                part.append((word, start))
            elif part:
                node = expressions.tree([each for each, _ in part])
                found += _chain(node, text[part[0][1] : start].strip(), names)
                part = []
    except (ValueError, RecursionError, OverflowError) as error:
        raise constraint_error(f"The constraint {text!r} cannot be read. {error}.") from None
    return found


def _chain(node: ast.expr, text: str, names: pd.Index) -> list[Inequality]:
    """The inequalities of a comparison such as ``0 < a <= b``."""
    if isinstance(node, ast.Tuple):
        raise ValueError("Write decimals with a point, and put ; between two constraints")
    if isinstance(node, ast.BoolOp):
        raise ValueError(expressions.USE_A_FUNCTION)
    if not isinstance(node, ast.Compare):
        raise ValueError("Write an inequality, such as 'a < b' or '2*a + b <= 10'")
    sides, found = [expressions.linear(s, names) for s in (node.left, *node.comparators)], []
    for left, relation, right in zip(sides, node.ops, sides[1:], strict=False):
        if isinstance(relation, ast.Gt | ast.GtE):
            left, right = right, left
        elif not isinstance(relation, ast.Lt | ast.LtE):
            raise ValueError(
                "Use <, <=, > or >=. Shares that add up to 1 go in the mixture column, and factors "
                "that always move together go in the group column"
            )
        terms = expressions.add(left, right, -1)
        if not all(map(math.isfinite, terms.values())):
            raise ValueError("Its numbers are too large")
        weights = {row: weight for row, weight in terms.items() if row is not None and weight}
        if not weights:
            raise ValueError("It limits no factor. Put backquotes around a name that is a number")
        limit, strict = -terms.get(None, 0.0), isinstance(relation, ast.Lt | ast.Gt)
        found.append(Inequality(text, tuple(weights), tuple(weights.values()), limit, strict))
    return found


def holds(function: Kept, x: Any) -> bool:
    """Whether a point meets a constraint function."""
    call = function.value
    try:
        answer = call(x)
    except Exception as error:
        raise constraint_error(
            f"The constraint {function!r} raised {type(error).__name__}: {error}. It gets a "
            "Series with a value for each factor, anywhere within the bounds, and must return "
            "True or False."
        ) from error
    if not isinstance(answer, bool | np.bool_):
        raise constraint_error(
            f"The constraint {function!r} returned {answer!r}. It must return True where a run is "
            "allowed and False elsewhere, as in lambda x: x['a'] * x['b'] < 1."
        )
    return bool(answer)


def names_used(function: Kept, points: list[dict[str, Any]]) -> set[str] | None:
    """The factors that a function reads; None unless it takes each of them by its name.

    These are the names that it asks for at the points, and those written in its code, which
    covers a branch that none of the points takes.
    """
    used: set[str] = set()
    for point in points:
        spy = _Spy(point, used)
        try:
            holds(function, spy)
        except FactorError:
            return None
        if "" in used:
            return None
    written = [getattr(function.value, "__code__", None)]
    while written:
        part = written.pop()
        if hasattr(part, "co_consts"):
            written += [*part.co_consts, *part.co_names]  # type: ignore[union-attr]
        elif isinstance(part, tuple | frozenset):
            written += part
        elif isinstance(part, str) and part in points[0]:
            used.add(part)
    return used or None


class _Spy:
    """Stands in for a point and notes the names asked for. Any other use is noted as ""."""

    def __init__(self, point: dict[str, Any], used: set[str]) -> None:
        self.__point, self.__used = point, used

    def __getitem__(self, name: Any) -> Any:
        if isinstance(name, list):
            return pd.Series({each: self[each] for each in name})
        self.__used.add(name if isinstance(name, str) and name in self.__point else "")
        return self.__point[name]

    def __getattr__(self, name: str) -> Any:
        return self["" if hasattr(pd.Series, name) else name]
