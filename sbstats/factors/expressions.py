"""Formulas of factors, as Python's syntax trees. Nothing is ever run as code."""

from __future__ import annotations

import ast
import difflib
import re
from collections.abc import Iterator
from typing import TypeAlias

import pandas as pd

LinearSum: TypeAlias = dict[int | None, float]
"""A coefficient by factor's row, and the constant under None."""

USE_A_FUNCTION = (
    "As text, a constraint may only add factors and multiply them by numbers. Give any other "
    "constraint as a function, such as constraints=[lambda x: x['a'] * x['b'] < 1]"
)

_TOKEN = re.compile(
    r"(?P<quoted>`[^`]*`|\"[^\"]*\"|'[^']*')|(?P<number>([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?)"
    r"|(?P<sign>[<>=!]=|\*\*|[<>+\-*/^()\[\],;]|(and|or|not|in)\b)|[\w.]+|.",
    re.DOTALL,
)
_SPELLINGS = {"\u2264": "<=", "\u2265": ">=", "\u2212": "-", "=": "==", "&": "and", "|": "or"}
_LONGEST_NAME = 300  # Without backquotes; it keeps the search for a name short.


def tokens(text: str, names: pd.Index) -> Iterator[tuple[str, int]]:
    """Python's spelling of each token, and where it starts.

    Names may hold spaces and signs, so the factor in row 3 becomes ``_3``. Any other word becomes
    a string. This function and the others here raise a ValueError that says what is wrong.
    """
    end = 0
    while (start := len(text) - len(text[end:].lstrip())) < len(text):
        token = _TOKEN.match(text, start)
        assert token is not None
        word, end = token[0], token.end()
        stops = range((end if token["number"] else start) + 1, len(text) + 1)[:_LONGEST_NAME]
        stops_of_names = [
            stop
            for stop in (() if token["quoted"] else stops)
            if text[start:stop] in names and not re.fullmatch(r"\w\w", text[stop - 1 : stop + 1])
        ]
        if stops_of_names:
            *shorter, end = stops_of_names
            if any(text[stop:end].lstrip()[:1] in tuple("+-*/<>") for stop in shorter):
                raise ValueError(
                    f"{text[start:end]!r} is the name of a factor and also a formula. Put "
                    f"backquotes around each name, as in `{text[start:end]}`"
                )
            yield f"_{row_named(text[start:end], names)}", start
        elif token["quoted"]:
            yield f"_{row_named(word[1:-1], names)}" if word[0] == "`" else repr(word[1:-1]), start
        elif token["number"]:
            yield repr(float(word)).replace("inf", "1e999"), start
        else:
            yield word if token["sign"] else _SPELLINGS.get(word, repr(word)), start


def tree(words: list[str]) -> ast.expr:
    """The syntax tree of some `tokens`, in which ``2 a`` and ``2(a + b)`` are products."""
    source = [
        f"*{word}" if re.match(r"[\d)]", before) and word[0] in "_('" else word
        for before, word in zip(["", *words], words, strict=False)
    ]
    try:
        return ast.parse(" ".join(source), mode="eval").body
    except (SyntaxError, RecursionError, MemoryError) as error:
        if not isinstance(error, SyntaxError) or "too many" in error.msg:
            raise ValueError("It has too many brackets or terms") from None
        if words.count("(") > words.count(")"):
            raise ValueError("A bracket is not closed") from None
        if re.match(r"[<>=!+\-*/]", words[-1]):
            raise ValueError("A factor or a number is missing at the end") from None
        return ast.Constant(None)


def row_named(name: str, names: pd.Index) -> int:
    """The row of a factor."""
    if name not in names and f"{name}[0]" in names:
        raise ValueError(f"{name!r} is an array. Name its elements, as in {name}[0]")
    if name not in names:
        close = difflib.get_close_matches(name, names[:10_000].tolist(), n=1)
        hint = f"Did you mean {close[0]!r}? If not, check" if close else "Check"
        raise ValueError(f"No factor is named {name!r}. {hint} the spelling")
    return int(names.get_loc(name))  # type: ignore[arg-type]


def linear(node: ast.expr, names: pd.Index) -> LinearSum:
    """The coefficients of a sum of factors."""
    terms = []
    while isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
        terms.append((node.right, 1 if isinstance(node.op, ast.Add) else -1))
        node = node.left  # A loop, since a long sum would pass the limit on recursion.
    total = _product(node, names)
    for term, sign in reversed(terms):
        total = add(total, linear(term, names), sign)
    return total


def _product(node: ast.expr, names: pd.Index) -> LinearSum:
    match node:
        case ast.Name(row):
            return {int(row[1:]): 1.0}
        case ast.Constant(str(name)):
            return {row_named(name, names): 1.0}
        case ast.Constant(float(number)):
            return {None: number}
        case ast.UnaryOp(ast.UAdd() | ast.USub() as sign, inner):
            return add({}, linear(inner, names), 1 if isinstance(sign, ast.UAdd) else -1)
        case ast.BinOp(left, ast.Mult() | ast.Div() as operator, right):
            first, second = linear(left, names), linear(right, names)
            if isinstance(operator, ast.Mult) and set(first) == {None}:
                return add({}, second, first[None])
            if set(second) == {None}:
                if isinstance(operator, ast.Div) and second[None] == 0:
                    raise ValueError("It divides by zero")
                return add({}, first, second[None] ** (1 if isinstance(operator, ast.Mult) else -1))
    raise ValueError(USE_A_FUNCTION)


def add(first: LinearSum, second: LinearSum, times: float) -> LinearSum:
    """One sum plus a multiple of another."""
    return first | {key: first.get(key, 0.0) + times * value for key, value in second.items()}
