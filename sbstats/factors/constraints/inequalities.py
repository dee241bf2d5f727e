"""Constraints as users give them: linear inequalities as text, and functions of a point."""

from __future__ import annotations

import difflib
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NoReturn, TypeAlias

import numpy as np
import pandas as pd

from sbstats.exceptions import FactorError
from sbstats.factors.picklable import Kept

ConstraintLike: TypeAlias = str | Callable[[pd.Series], bool]

_Sum: TypeAlias = dict[int | None, float]
"""A linear expression: a coefficient by factor's row, and the constant under None."""

_NUMBER = re.compile(r"([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_QUOTED = re.compile(r"`([^`]*)`|\"([^\"]*)\"|'([^']*)'")
_OPERATOR = re.compile(r"<=|>=|==|!=|\*\*|[<>=+\-*/^();\u2264\u2265\u2212]")
_WORD = re.compile(r"[\w.]+|.", re.DOTALL)
_SPELLINGS = {"\u2264": "<=", "\u2265": ">=", "\u2212": "-"}
_LONGEST_NAME = 300  # Without backquotes; it keeps the search for a name short.
_DEEPEST = 50  # Levels of brackets; far below Python's limit on recursion.
_USE_A_FUNCTION = (
    "As text, a constraint may only add factors and multiply them by numbers. Give any other "
    "constraint as a function, such as constraints=[lambda x: x['a'] * x['b'] < 1]"
)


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
    error = FactorError(message)
    error.column = "constraint"
    return error


def parse(text: str, names: pd.Index) -> list[Inequality]:
    """The inequalities in a text, in which ``;`` parts one constraint from the next."""
    return _Parser(text, names).inequalities()


class _Parser:
    """A recursive descent through sums, products and brackets. Nothing is evaluated as code."""

    def __init__(self, text: str, names: pd.Index) -> None:
        self.text, self.names = text, names
        self.tokens: list[str | _Sum] = []
        self.starts: list[int] = []
        self.at = 0
        position = 0
        while position < len(text):
            if text[position].isspace():
                position += 1
                continue
            self.starts.append(position)
            token, position = self._token(position)
            self.tokens.append(token)
        self.tokens.append(";")
        self.starts.append(len(text))

    def _fail(self, problem: str) -> NoReturn:
        raise constraint_error(f"The constraint {self.text!r} cannot be read. {problem}.")

    def _token(self, start: int) -> tuple[str | _Sum, int]:
        text = self.text
        if quoted := _QUOTED.match(text, start):
            return self._factor(quoted[0][1:-1]), quoted.end()
        number = _NUMBER.match(text, start)
        ends = [
            end
            for end in range((number.end() if number else start) + 1, len(text) + 1)[:_LONGEST_NAME]
            if text[start:end] in self.names and not re.fullmatch(r"\w\w", text[end - 1 : end + 1])
        ]
        if ends:
            name = text[start : ends[-1]]
            if any(text[end : ends[-1]].lstrip()[:1] in tuple("+-*/<>") for end in ends[:-1]):
                self._fail(
                    f"{name!r} is the name of a factor and also a formula. Put backquotes around "
                    f"each name, as in `{name}`"
                )
            return self._factor(name), ends[-1]
        if number:
            return {None: float(number[0])}, number.end()
        if operator := _OPERATOR.match(text, start):
            return _SPELLINGS.get(operator[0], operator[0]), operator.end()
        word = _WORD.findall(text, start)[0]
        if word == ",":
            self._fail("Write decimals with a point, and put ; between two constraints")
        if word in ("and", "&"):
            return ";", start + len(word)
        if text[start + len(word) :].lstrip().startswith("(") or word in ("or", "|"):
            self._fail(_USE_A_FUNCTION)
        return self._factor(word), start + len(word)

    def _factor(self, name: str) -> _Sum:
        if name not in self.names:
            close = difflib.get_close_matches(name, self.names[:10_000].tolist(), n=1)
            hint = f"Did you mean {close[0]!r}? If not, check" if close else "Check"
            self._fail(f"No factor is named {name!r}. {hint} the spelling")
        return {int(self.names.get_loc(name)): 1.0}  # type: ignore[arg-type]

    def _take(self, *operators: str) -> str | None:
        token = self.tokens[self.at]
        if isinstance(token, str) and token in operators:
            self.at += 1
            return token
        return None

    def inequalities(self) -> list[Inequality]:
        found = []
        while self.at < len(self.tokens):
            if not self._take(";"):
                found += self._chain()
        return found

    def _chain(self) -> list[Inequality]:
        start, sides, relations = self.starts[self.at], [self._sum(0)], []
        while relation := self._take("<", "<=", ">", ">="):
            relations.append(relation)
            sides.append(self._sum(0))
        if self._take("=", "==", "!="):
            self._fail(
                "Use <, <=, > or >=. Shares that add up to 1 go in the mixture column, and factors "
                "that always move together go in the group column"
            )
        if not relations or self.tokens[self.at] != ";":
            self._fail("Write an inequality, such as 'a < b' or '2*a + b <= 10'")
        text, found = self.text[start : self.starts[self.at]].strip(), []
        for left, relation, right in zip(sides, relations, sides[1:], strict=False):
            terms = _add(left, right, -1) if "<" in relation else _add(right, left, -1)
            if not all(map(math.isfinite, terms.values())):
                self._fail("Its numbers are too large")
            weights = {row: weight for row, weight in terms.items() if row is not None and weight}
            if not weights:
                self._fail("It limits no factor. Put backquotes around a name that is a number")
            rows, limit = tuple(weights), -terms.get(None, 0.0)
            found.append(Inequality(text, rows, (*weights.values(),), limit, "=" not in relation))
        return found

    def _sum(self, depth: int) -> _Sum:
        total = self._product(depth)
        while sign := self._take("+", "-"):
            total = _add(total, self._product(depth), 1 if sign == "+" else -1)
        return total

    def _product(self, depth: int) -> _Sum:
        product = self._term(depth)
        while True:
            following = self.tokens[self.at]
            if self._take("**", "^"):
                self._fail(_USE_A_FUNCTION)
            # As in "2 a" or "2(a + b)"; but "1 000" is not 1 times 0.
            implied = set(product) == {None} and (
                following == "(" or (isinstance(following, dict) and None not in following)
            )
            operator = "*" if implied else self._take("*", "/")
            if operator is None:
                return product
            other = self._term(depth)
            if operator == "*" and set(product) == {None}:
                product, other = other, product
            if set(other) != {None}:
                self._fail(_USE_A_FUNCTION)
            if operator == "/" and other[None] == 0:
                self._fail("It divides by zero")
            product = _add({}, product, other[None] if operator == "*" else 1 / other[None])

    def _term(self, depth: int) -> _Sum:
        if depth > _DEEPEST:
            self._fail("It has too many brackets or signs")
        if sign := self._take("+", "-"):
            return _add({}, self._term(depth + 1), 1 if sign == "+" else -1)
        if self._take("("):
            inside = self._sum(depth + 1)
            if not self._take(")"):
                self._fail("A bracket is not closed")
            return inside
        token = self.tokens[self.at]
        if isinstance(token, str):
            place = "at the end" if token == ";" else f"before {token!r}"
            self._fail(f"A factor or a number is missing {place}")
        self.at += 1
        return token


def _add(first: _Sum, second: _Sum, times: float) -> _Sum:
    return first | {key: first.get(key, 0.0) + times * value for key, value in second.items()}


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
