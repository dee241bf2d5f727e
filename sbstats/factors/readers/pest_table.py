"""PEST's table of parameters as factors: which are on a log scale, fixed or tied."""

from __future__ import annotations

import numpy as np

from sbstats.factors.readers.draft import Draft
from sbstats.factors.readers.headers import ColumnChoice
from sbstats.spreadsheets import cells

_OF_CALIBRATION = ("parchglim", "pargp", "dercom", "partied", "extra")


def apply_transformations(draft: Draft, chosen: ColumnChoice, has_command: bool) -> None:
    """Follow ``partrans``. If the case `has_command`, that sets the tied parameters itself."""
    at = {cells.fold(cell): place for place, cell in enumerate(draft.header.cells)}
    if not {"partrans", "parval1"} <= at.keys() or "scale" in chosen:
        return
    draft.take("scale", at["partrans"])
    if "nominal" not in chosen:
        draft.take("nominal", at["parval1"])
    draft.used |= {at[column] for column in _OF_CALIBRATION if column in at}
    for column, neutral in (("scale", 1), ("offset", 0)):
        if column in at:
            draft.used.add(at[column])
            rows = np.array(
                [cells.number(c) not in (neutral, None) for c in draft.cells_at(at[column])]
            )
            if rows.any():
                draft.warnings.append(
                    f"The {column} of {draft.names(rows)} is not applied: the simulator gets the "
                    "parameter itself. To have it applied, screen the case's control file."
                )
    kinds = np.array([cells.fold(cell) for cell in draft.data["scale"]])
    for row in np.flatnonzero(~np.isin(kinds, ["none", "log", "fixed", "tied"]))[:1]:
        draft.table().refuse(row, "scale", "give none, log, fixed or tied.")
    draft.data["scale"] = np.where(kinds == "log", "log", "linear").astype(object)
    if (fixed := kinds == "fixed").any() and "nominal" in draft.data:
        draft.hold(fixed)
        draft.notes.append(f"Constant, because they are fixed: {draft.names(fixed)}.")
    if (tied := kinds == "tied").any() and has_command:
        draft.notes.append(f"Left out, because they follow their parents: {draft.names(tied)}.")
        draft.rows = np.array(draft.rows)[~tied].tolist()
        draft.data = {column: values[~tied] for column, values in draft.data.items()}
    elif tied.any():
        parents = draft.cells_at(at.get("partied", len(at)))
        _move_with_parents(draft, np.flatnonzero(tied), parents)


def _move_with_parents(draft: Draft, tied: np.ndarray, parents: np.ndarray) -> None:
    """Put tied parameters in their parent's group, with bounds that keep the ratio to it."""
    data = draft.data
    row_of = {cells.fold(name): row for row, name in enumerate(data["name"])}
    for row in map(int, tied):
        parent = row_of.get(cells.fold(parents[row]), row)
        cells_of = [data[column][parent] for column in ("nominal", "low", "high")]
        numbers = [cells.number(c, draft.decimal or ".") for c in (data["nominal"][row], *cells_of)]
        own, start, low, high = np.array(numbers, dtype=float)
        if parent in tied or not start or None in numbers:
            draft.warnings.append(
                f"{cells.text(data['name'][row])!r} is tied, but was varied on its own. In the "
                "column partied, name a parent that is not tied and whose parval1 is not 0."
            )
            continue
        data["low"][row], data["high"][row] = own * (low / start), own * (high / start)
        data["scale"][row] = data["scale"][parent] if own else "linear"
        draft.column("group")[[row, parent]] = cells.text(data["name"][parent])
    draft.notes.append(f"Tied parameters move with their parents: {draft.names(tied)}.")
