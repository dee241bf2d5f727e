"""Steps that several methods share: independent runs, and replacing those that fail."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

import numpy as np

from sbstats.runs.protocol import Batch, Method, RunsUnavailable
from sbstats.runs.record import Run, unpack
from sbstats.runs.tables.table import RunTable

T = TypeVar("T")

# If half of all runs fail, one place in a thousand is still empty after this many replacements.
_MOST_ROUNDS = 10


def independent_runs(points: np.ndarray, after: Iterable[np.ndarray] = ()) -> Batch:
    """A batch in which each repeat of a point, here or among `after`, is a run of its own."""
    seen = Counter((point + 0.0).tobytes() for point in after)
    replications = []
    for point in points + 0.0:
        replications.append(seen[point.tobytes()])
        seen[point.tobytes()] += 1
    return Batch(points, replications)


def replacing_failures(
    batch: Batch, replace: Callable[[np.ndarray, int], np.ndarray]
) -> Method[tuple[np.ndarray, np.ndarray]]:
    """Make a batch, with other runs in the place of any that fail; return the good ones.

    `replace` takes the points that failed and the round, from 1 on, and gives as many new points.
    If the budget or the table ends after the first round, the good runs so far are returned.
    """
    asked = points = batch.points
    y = yield Batch(points, batch.replications, batch.common_seeds, may_fail=True)
    for attempt in range(1, _MOST_ROUNDS + 1):
        failed = np.isnan(y).all(axis=1)
        if not failed.any():
            break
        new = independent_runs(replace(points[failed], attempt), after=asked)
        try:
            more = yield Batch(new.points, new.replications, may_fail=True)
        except RunsUnavailable:
            break
        asked = np.vstack([asked, new.points])
        points, y = np.vstack([points[~failed], new.points]), np.vstack([y[~failed], more])
    good = ~np.isnan(y).all(axis=1)
    return points[good], y[good]


def points_of(runs: Sequence[Run], size: int) -> np.ndarray:
    """The coded points of runs, a row each."""
    return np.array([unpack(run.packed, size) for run in runs], float).reshape(len(runs), size)


def until_unavailable(method: Method[T]) -> Method[T | None]:
    """Run another method within this one. It gives None if its runs cannot be had."""
    try:
        batch = next(method)
        while True:
            batch = method.send((yield batch))
    except StopIteration as stop:
        return stop.value
    except RunsUnavailable:
        return None


def is_numbered(table: RunTable | None) -> bool:
    """Whether there is a table with the ``run`` column that `next_runs` gives it."""
    return table is not None and bool(np.isfinite(table.numbers).any())
