"""The parameter tables of PEtab, a format for the models of systems biology."""

from __future__ import annotations

import math
import re
from typing import Any

import numpy as np

from sbstats.factors.readers.draft import Draft
from sbstats.factors.readers.headers import Header, words
from sbstats.spreadsheets import cells


def _position(header: Header, *wanted: str) -> int | None:
    found = (at for at, cell in enumerate(header.cells) if "".join(words(cell)) == "".join(wanted))
    return next(found, None)


def prefer_identifier(header: Header) -> None:
    """Name factors by ``parameterId``, which the model knows. ``parameterName`` is for plots."""
    at = _position(header, "parameter", "id")
    if at is not None and _position(header, "lower", "bound") is not None:
        named, exact = header.positions.get("name"), header.is_exact("name")
        # A header that format 1 took for the name, such as "Parameter Name", stays the name.
        if named is None or (named == _position(header, "parameter", "name") and not exact):
            header.positions["name"] = at
            header.rivals.pop("name", None)


def hold_unestimated(draft: Draft) -> None:
    """Give the columns of a PEtab table their meanings. Any other table stays as it is."""
    at = _position(draft.header, "estimate")
    if at is None or at in draft.used or _position(draft.header, "parameter", "id") is None:
        return
    _take_priors(draft)
    _take_estimate(draft, at)
    low, high, nominal = map(draft.numbers, ("low", "high", "nominal"))
    if (outside := (nominal < np.minimum(low, high)) | (nominal > np.maximum(low, high))).any():
        draft.data["nominal"][outside] = None
        draft.warnings.append(
            f"The nominal value of {draft.names(outside)} is outside its bounds, and was not used. "
            "Correct the value or the bounds."
        )


def _take_priors(draft: Draft) -> None:
    """Read the priors of PEtab 2, which the bounds truncate. An infinite bound is no bound."""
    named, at = (_position(draft.header, "prior", word) for word in ("distribution", "parameters"))
    if at is None or named is None or named != draft.header.positions.get("distribution"):
        return
    draft.used.add(at)
    ends, given = np.array([draft.numbers("low"), draft.numbers("high")]), draft.cells_at(at)
    for row in map(int, np.flatnonzero(draft.filled("distribution"))):
        family = re.sub(r"[ _-]", "", cells.fold(draft.data["distribution"][row]))
        parts = cells.text(given[row]).split(";")
        numbers: list[Any] = [cells.number(part, draft.decimal or ".") for part in parts]
        if (prior := None if None in numbers else _prior(family, numbers)) is None:
            draft.table().refuse(
                row,
                "distribution",
                f"{family!r} with the parameters {cells.text(given[row])!r} is not a prior of "
                "PEtab. Give one such as normal, with its numbers as in 5;0.5.",
            )
        draft.data["distribution"][row] = prior
        if prior in ("uniform", "loguniform"):
            ends[:, row] = np.fmax(ends[0, row], numbers[0]), np.fmin(ends[1, row], numbers[1])
            if not ends[0, row] < ends[1, row]:
                draft.table().refuse(row, "distribution", "it lies outside the bounds. Correct it.")
        if family.startswith("log") and not 0 >= ends[0, row] > -math.inf:
            draft.column("scale")[row] = "log"
        for side, end in zip(("low", "high"), ends[:, row].tolist(), strict=True):
            if not math.isnan(end):
                draft.column(side)[row] = end if math.isfinite(end) else None


def _prior(family: str, numbers: list[Any]) -> str | None:
    """A prior of PEtab 2 in SciPy's words."""
    match family, numbers:
        case "uniform" | "loguniform", [_, _]:
            return family
        case "normal" | "laplace" | "cauchy", [location, scale]:
            return f"{family}({location!r}, {scale!r})"
        case "lognormal", [mean, sd] if abs(mean) < 700:  # exp(710) overflows.
            return f"lognorm(s={sd!r}, scale={math.exp(mean)!r})"
        case "loglaplace", [location, scale] if abs(location) < 700 and scale > 0:
            return f"loglaplace(c={1 / scale!r}, scale={math.exp(location)!r})"
        case "gamma", [shape, scale]:
            return f"gamma(a={shape!r}, scale={scale!r})"
        case "exponential" | "rayleigh", [scale]:
            return f"{family}(scale={scale!r})"
        case "chisquare", [degrees]:
            return f"chi2(df={degrees!r})"
    return None


def _take_estimate(draft: Draft, at: int) -> None:
    """Make a constant, at its nominal value, of each parameter whose ``estimate`` is 0."""
    draft.take("estimate", at)
    flags = [cells.boolean(cell) for cell in draft.data["estimate"]]
    table = draft.table()
    held = np.zeros(len(flags), dtype=bool)
    for row, (flag, cell) in enumerate(zip(flags, draft.data.pop("estimate"), strict=True)):
        value = cells.number(cell) if flag is None else flag
        if value not in (0, 1):
            table.refuse(row, "estimate", f"{cells.text(cell)!r} is not 0 or 1. Give one of them.")
        held[row] = value == 0
    for row in np.flatnonzero(held & ~draft.filled("nominal"))[:1]:
        table.refuse(row, "estimate", "a parameter that is not estimated needs a nominalValue.")
    if held.any():
        draft.hold(held)
        draft.notes.append(f"Constant, because estimate is 0: {draft.names(held)}.")
