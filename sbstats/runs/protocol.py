"""What a method and the runner say to each other.

A method is a generator. It yields a `Batch`, is sent an array with a row per run and a column per
response, and returns its findings. It never calls a simulator, opens a file or prints.
"""

from __future__ import annotations

from collections.abc import Generator
from dataclasses import dataclass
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
    """

    points: np.ndarray
    replications: ArrayLike = 0
    common_seeds: bool = False


class RunsUnavailable(Exception):
    """Thrown into a method when the table lacks its batch or the budget cannot pay for it.

    The method catches it and returns what it knows so far.
    """


Method: TypeAlias = Generator[Batch, np.ndarray, T]
