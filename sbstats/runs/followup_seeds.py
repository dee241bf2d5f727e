"""Seeds for a study that follows another, so that it does not repeat the other's luck."""

from __future__ import annotations

import hashlib
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from sbstats.exceptions import AssumptionWarning
from sbstats.runs.curves import values_of
from sbstats.runs.protocol import Batch, Method, relay
from sbstats.runs.record import Run, RunRecord, seeds, unpack
from sbstats.runs.study import Study

T = TypeVar("T")

_SAME_OUTPUT = 1e-3
"""A table may keep only a few digits of a response, so this relative difference is none."""


def stream_after(earlier: int, name: str) -> int:
    """The stream of seeds for a study of this name that follows one with the `earlier` stream.

    Run logs are matched by their seeds, so this function is part of the log format.
    """
    return int.from_bytes(hashlib.blake2b(f"{earlier}:{name}".encode(), digest_size=8).digest())


@dataclass(frozen=True)
class FollowUp:
    """How a study of random output stays independent of the one that it follows.

    Attributes
    ----------
    earlier : RunRecord
        The runs of that study.
    stream : int
        The stream from which this study's seeds come.
    reuses_runs : bool
        Whether the earlier runs may be used again. A test of the earlier answer must not use them.
    """

    earlier: RunRecord
    stream: int
    reuses_runs: bool

    def run(self, method: Callable[[Study], Method[T]], study: Study) -> Method[T]:
        """Run a method on seeds of its own, unless its log was begun on the earlier seeds."""
        study.stream = self.stream
        started = False

        def serve(batch: Batch) -> Method[np.ndarray]:
            nonlocal started
            if not started:
                started = True
                self._choose_seeds(study, batch)
            return (yield batch)

        return (yield from relay(method(study), serve))

    def _choose_seeds(self, study: Study, batch: Batch) -> None:
        spare = study.spare_runs()
        copies = self._copies(spare, study) if spare else set()
        if len(copies) < len(spare) and _begun_on_earlier_seeds(study, batch, copies):
            study.stream = study.seed
            study.warnings[AssumptionWarning] = AssumptionWarning(
                "The recorded runs of this study probably have the same seeds as the screening, as "
                "in earlier versions of sbstats. They were used, but they repeat the screening's "
                "luck, so they can confirm a false find. For an independent test, fit again with "
                "a new log."
            )
        elif not self.reuses_runs:
            study.set_aside(copies)

    def _copies(self, recorded: list[Run], study: Study) -> set[Run]:
        """The recorded runs that are runs of the earlier study."""

        def place(run: Run) -> bytes:
            return (np.round(unpack(run.packed, study.space.size).astype(float), 2) + 0.0).tobytes()

        earlier = defaultdict(list)
        for run in self.earlier.runs:
            earlier[place(run)].append(run)
        return {run for run in recorded if any(_same(run, old) for old in earlier[place(run)])}


def _same(recorded: Run, earlier: Run) -> bool:
    """Whether a row of a table is this run, given that it is at the same point."""
    if recorded.seed is not None and earlier.seed is not None:
        return recorded.seed == earlier.seed
    return abs(recorded.number) in (0, earlier.number) and all(
        np.allclose(values_of(recorded.outputs[name]), values_of(value), _SAME_OUTPUT, atol=0)
        for name, value in earlier.outputs.items()
        if name in recorded.outputs
    )


def _begun_on_earlier_seeds(study: Study, batch: Batch, copies: set[Run]) -> bool:
    """Whether the tables hold the start of the batch with the seeds of the study's own `seed`.

    Another study in the same log can share a few corners with the batch, but not its start.
    """
    own, study.stream = study.stream, study.seed
    plan = study.plan(batch)
    study.stream = own
    found = [
        key in plan.places
        and run.seed == seeds(study.seed, None if key[2] else key[0], [key[1]])[0]
        for key, run in plan.runs.items()
        if run not in copies
    ]
    return 2 * sum(found[: sum(found)]) > sum(found)
