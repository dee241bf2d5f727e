"""What the flags say about the responses."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from typing import Any

from sbstats.exceptions import InputError, name_some
from sbstats.runs.sources.source import SourceLike, WithObserved
from sbstats.spreadsheets import cells


def fit_options(args: argparse.Namespace) -> dict[str, Any]:
    """The arguments for ``fit``."""
    return {"failure_values": args.failure_values} if args.failure_values else {}


def with_observed(source: SourceLike, args: argparse.Namespace) -> SourceLike:
    """The source with the data of ``--observed``, in a form that every method takes."""
    return source if args.observed is None else WithObserved(source, args.observed)


def thresholds(flag: str, given: Sequence[str] | None) -> Any:
    """One threshold, or ``RESPONSE=T`` for each response. A percentage stays text."""
    found: dict[str, float | str | None] = {}
    for entry in given or ():
        name, _, text = entry.rpartition("=")
        try:
            is_share = text.endswith("%")
            found[name] = text if is_share else cells.number(text, None if "," in text else ".")
        except cells.AmbiguousNumberError as error:
            raise InputError(f"{flag}: {error}.") from None
    values = {name: value for name, value in found.items() if value is not None}
    if len(values) < len(given or ()) or ("" in values and len(values) > 1):
        raise InputError(
            f"{flag} is {name_some(given or ())}. Give one number, or {flag} RESPONSE=NUMBER once "
            "for each response."
        )
    return values.get("", values or None)
