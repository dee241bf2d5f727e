"""The rows of earlier tables that a log already holds, since a study copies those that it uses."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from sbstats.runs.curves import values_of
from sbstats.runs.tables.rows import Place, RecordedRows
from sbstats.runs.tables.table import ROUNDING_LIMIT, RunTable


def copied_rows(
    tables: Sequence[RunTable], rows: RecordedRows, responses: Sequence[str]
) -> set[Place]:
    """The rows of the other tables that have a copy in the first, which is the log.

    A copy has the same seed, responses and point, but may have another run number. Each stands
    for one row, so that a table's own replications stay apart.
    """
    in_log: defaultdict[object, list[np.ndarray]] = defaultdict(list)
    copied = set()
    for place in sorted([*rows.places(False), *rows.places(True)]) if len(tables) > 1 else ():
        table, run = tables[place[0]], rows.run(place, b"")
        outputs = [values_of(run.outputs[name]) for name in responses if name in run.outputs]
        alike = in_log[run.seed, *(f"{y:.12g}" for y in np.hstack([[], *outputs]))]
        point = table.space.coded(table.values[place[1]])
        if place[0] == 0:
            alike.append(point)
            continue
        for at, logged in enumerate(alike):
            if np.abs(point - logged).max() <= ROUNDING_LIMIT:
                copied.add(place)
                del alike[at]
                break
    return copied
