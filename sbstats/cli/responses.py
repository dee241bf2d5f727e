"""The thresholds that the flags give."""

from __future__ import annotations

from collections.abc import Sequence

from sbstats.base.settings import PerResponse
from sbstats.exceptions import InputError, name_some
from sbstats.spreadsheets import cells


def thresholds(flag: str, given: Sequence[str] | None) -> PerResponse | None:
    """One number, or ``RESPONSE=T`` for each response."""
    found = {}
    for entry in given or ():
        name, _, text = entry.rpartition("=")
        if text.endswith("%"):
            raise InputError(
                f"{flag} is in the response's units, so it cannot be {text}. For a share of the "
                f"variance, give --share {text}. For a relative change, use --transform log."
            )
        try:
            found[name] = cells.number(text, None if "," in text else ".")
        except cells.AmbiguousNumberError as error:
            raise InputError(f"{flag}: {error}.") from None
    values = {name: value for name, value in found.items() if value is not None}
    if len(values) < len(given or ()) or ("" in values and len(values) > 1):
        raise InputError(
            f"{flag} is {name_some(given or ())}. Give one number, or {flag} RESPONSE=NUMBER once "
            "for each response."
        )
    return values.get("", values or None)
