"""Checks on the size of a design, made before any memory is spent on it."""

from __future__ import annotations

from numbers import Integral

from sbstats.exceptions import InputError

MAX_CELLS = 50_000_000
"""The most runs times factors in one design: 400 MB of floats."""


def check_count(value: object, name: str, least: int = 1) -> int:
    """Return `value` as an int, or say that it must be a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def check_cells(n_runs: int, n_factors: int) -> None:
    """Refuse a design that is too large to hold."""
    if n_runs * n_factors > MAX_CELLS:
        raise InputError(
            f"A design of {n_runs:,} runs for {n_factors:,} factors has more than the limit of "
            f"{MAX_CELLS:,} cells. Screen the factors first with sbstats.screen, which needs far "
            "fewer runs, and make a design for those that matter."
        )
