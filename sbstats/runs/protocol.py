"""What a method and the runner say to each other.

A method is a generator. It yields a `Batch`, is sent an array with a row per run and a column per
response, or per entry of a curve, and returns its findings. It never calls a simulator, opens a
file or prints.
"""

from __future__ import annotations

from collections.abc import Callable, Generator
from dataclasses import dataclass, replace
from typing import TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike

T = TypeVar("T")


@dataclass(frozen=True)
class Batch:
    """Runs that can be made at the same time.

    Attributes
    ----------
    points : ndarray
        A row of coded values per run, with a column per unit of the `Space`.
    replications : int or array of int
        The replication number of each run. A point that is asked for again with the same number
        is answered from memory.
    common_seeds : bool
        Whether all points share a seed within a replication (common random numbers).
    may_fail : bool
        Whether the method can do without any of these runs. Under ``on_failure="skip"`` a failed
        run then comes back as a row of NaN. Otherwise the runner throws `RunFailed`.
    may_be_late : bool
        Whether the method can go on before every run has ended. A late run comes back as a row of
        NaN, stays in ``study.outstanding``, and joins ``study.good_runs()`` when it ends. An empty
        batch without this flag waits for all of them.
    """

    points: np.ndarray
    replications: ArrayLike = 0
    common_seeds: bool = False
    may_fail: bool = False
    may_be_late: bool = False


class RunsUnavailable(Exception):
    """Thrown into a method when the table lacks its batch or the budget cannot pay for it.

    The method catches it and returns what it knows so far.
    """


class RunFailed(Exception):
    """Thrown into a method under ``on_failure="skip"`` when a run that it cannot do without fails.

    A method that has another way to the answer catches it and goes on. Otherwise the fit ends.
    Its argument is the run. A method may raise it again with a remedy as the second argument.
    """


Method: TypeAlias = Generator[Batch, np.ndarray, T]


def relay(method: Method[T], serve: Callable[[Batch], Method[np.ndarray]]) -> Method[T]:
    """Run a method, with `serve` standing between each of its batches and the runner."""
    try:
        batch = next(method)
        while True:
            try:
                y = yield from serve(batch)
            except (RunsUnavailable, RunFailed) as denied:
                batch = method.throw(denied)
            else:
                batch = method.send(y)
    except StopIteration as stop:
        return stop.value


def with_run(batch: Batch, point: np.ndarray, replication: int) -> Batch:
    """The batch with one more run at its end."""
    numbers = np.append(np.broadcast_to(batch.replications, len(batch.points)), replication)
    return replace(batch, points=np.vstack([batch.points, point]), replications=numbers)
