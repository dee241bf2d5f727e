"""Model formulas, read by patsy."""

from __future__ import annotations

import ast
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from sbstats.exceptions import InputError, name_some


@contextmanager
def reading(formula: Any) -> Iterator[Any]:
    """Give the patsy module, and turn its errors into ours."""
    import patsy

    if not isinstance(formula, str):
        raise InputError(f"formula is {formula!r}. Give text such as 'y ~ a + b + a:b'.")
    try:
        with np.errstate(all="ignore"):
            yield patsy
    except (patsy.PatsyError, SyntaxError) as error:
        cause = str(getattr(error, "message", error)).rstrip(".")
        raise InputError(
            f"The formula {formula!r} cannot be used: {cause}. It may use the factors, numpy as "
            "np, and patsy's functions; write an unusual name as Q('a b')."
        ) from error


def environment(patsy: Any) -> Any:
    """What a formula can see. The caller's variables are not in it, so that results pickle."""
    return patsy.EvalEnvironment([{"np": np}])


def split(formula: str) -> tuple[list[str], set[str]]:
    """The responses that a formula names, and every name on its right-hand side."""
    with reading(formula) as patsy:
        parsed = patsy.ModelDesc.from_formula(formula)
        left, right = (
            [ast.parse(factor.code, mode="eval").body for term in side for factor in term.factors]
            for side in (parsed.lhs_termlist, parsed.rhs_termlist)
        )
    responses = [name for node in left if (name := _name(node))]
    if len(responses) < len(left):
        raise InputError(
            f"The left side of {formula!r} must name responses. To transform one, do so in the "
            "simulator or the table."
        )
    return responses, {name for node in right for part in ast.walk(node) if (name := _name(part))}


def _name(node: ast.AST) -> str | None:
    match node:
        case ast.Name(id=name) | ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(str(name))]):
            return name
    return None


def candidates(
    formula: str, data: pd.DataFrame, leave_out: Callable[[str], bool]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The responses, and a column for each term but the intercept.

    ``y ~ .`` takes all other columns, except those for whose names `leave_out` is true.
    """
    if data.empty:
        raise InputError("data must be a DataFrame with a row for each run.")
    with reading(formula) as patsy:
        left, tilde, right = formula.partition("~")
        if not (tilde and left.strip()):
            raise InputError(f"The formula {formula!r} names no response. Write 'y ~ ...'.")
        if right.strip() != "." and "." in map(str.strip, re.split(r"[-+*:]", right)):
            raise InputError(
                f"In {formula!r}, the dot must stand alone. Name the terms, or drop the columns "
                "that you do not want from the table."
            )
        if right.strip() == ".":
            taken = split(left)[1]
            data = data.rename(columns=str)
            right = " + ".join(
                f"Q({name!r})" for name in data if name not in taken and not leave_out(name)
            )
            if not right:
                raise InputError("The table has no column for '.' to stand for. Add the factors.")
        # Patsy would make a level of a missing label.
        labels = data.filter(split(f"~ {right}")[1]).select_dtypes(exclude="number")
        if gaps := sorted(labels.columns[labels.isna().any()]):
            raise InputError(f"{name_some(gaps)} is missing in some rows. Drop or fill those rows.")
        y, x = patsy.dmatrices(
            f"{left} ~ {right}",
            data,
            environment(patsy),
            patsy.NAAction(NA_types=[]),
            return_type="dataframe",
        )
    if "Intercept" not in x or x.shape[1] < 2:
        raise InputError(f"The formula {formula!r} needs its intercept, and at least one term.")
    plain = {f"Q({name!r})": name for name in data}
    y, x = (part.rename(columns=plain) for part in (y, x.drop(columns="Intercept")))
    if gaps := [name for part in (y, x) for name in part if not np.isfinite(part[name]).all()]:
        raise InputError(f"{name_some(gaps)} is not finite in every row. Drop or fill those rows.")
    return y, x
