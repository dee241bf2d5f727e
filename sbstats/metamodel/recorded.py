"""Using runs that were made before the method asked for them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import TypeVar

import numpy as np

from sbstats.designs.arrays import Points
from sbstats.runs import Batch, Method, RunsUnavailable, Study
from sbstats.runs.record import Run, unpack
from sbstats.runs.table import RunTable

T = TypeVar("T")


def independent_runs(points: Points, after: Iterable[Points] = ()) -> Batch:
    """A batch in which each repeat of a point, here or among `after`, is a run of its own."""
    seen = Counter((point + 0.0).tobytes() for point in after)
    replications = []
    for point in points + 0.0:
        replications.append(seen[point.tobytes()])
        seen[point.tobytes()] += 1
    return Batch(points, replications)


def points_of(runs: Sequence[Run], size: int) -> Points:
    """The coded points of runs, a row each."""
    return np.array([unpack(run.packed, size) for run in runs], float).reshape(len(runs), size)


def spare_runs(study: Study) -> list[Run]:
    """The recorded runs within the bounds that the study has not used."""
    return study._spare_runs()


def use(study: Study, runs: Sequence[Run]) -> list[Run]:
    """Use these recorded runs as far as the budget allows, so that no batch is given them."""
    for run in runs:
        if study.remaining >= 1:
            study._use(run)
    study._taken.update(place for place, run in study._run_in.items() if run in study.used)
    return [run for run in runs if run in study.used]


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


def keep_measured_values(table: RunTable) -> None:
    """Read a column as it stands if it takes values between the levels of a design.

    A table takes 0.5 for a rounded bound of 0.503. That is right for a design that has been
    through a spreadsheet, and would bias a regression on measurements.
    """
    columns = table.space.columns
    measured = ~table._at_level(table.values).all(axis=0)
    inside = (table._given - columns.low) * (table._given - columns.high) <= 0
    np.copyto(table.values, table._given, where=measured & inside)


def is_numbered(table: RunTable | None) -> bool:
    """Whether there is a table with the ``run`` column that `next_runs` gives it."""
    return table is not None and bool(np.isfinite(table.numbers).any())
