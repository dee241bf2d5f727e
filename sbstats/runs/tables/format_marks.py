"""The mark that ends each row of a log: its format version, and the factors it was made for."""

from __future__ import annotations

import hashlib

from sbstats.factors import Space

FORMAT_VERSION = 1
MARK_COLUMN = "sbstats_log"


def mark_of(space: Space) -> str:
    """The format version and a digest of the factors' names and bounds, in any order."""
    columns = space.columns
    entries = []
    for row, name in enumerate(columns.names.tolist()):
        numbers = (f"{side[row] + 0.0:.9g}" for side in (columns.low, columns.high))
        entries.append("\t".join([name, *sorted(map(str, columns.labels.get(row, numbers)))]))
    digest = hashlib.sha256("\n".join(sorted(entries)).encode()).hexdigest()
    return f"v{FORMAT_VERSION}-{digest[:8]}"
