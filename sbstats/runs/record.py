"""Runs in memory: their compact form, their seeds, and the table that users see."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from sbstats.factors import Space
from sbstats.runs.curves import Output, headers_of, index_of, same_entries, values_of
from sbstats.runs.tables.parsing import ERROR_COLUMN, FAILED_RUNS

_SEED_MASK = 2**31 - 1

Key: TypeAlias = tuple[bytes, int, bool]
"""A packed point, its replication number, and whether its seed is the common one."""
Region: TypeAlias = Mapping[int, str]
"""A part of the space in which runs fail: for each unit that bounds it, a word such as "high"."""


def pack(point: np.ndarray) -> bytes:
    """A point as bytes: a bit per unit for a corner, so that a million factors fit in memory."""
    high = point == 1
    if np.count_nonzero(high) + np.count_nonzero(point == -1) == len(point):
        return b"c" + np.packbits(high).tobytes()
    return b"f" + (point + 0.0).astype(np.float64).tobytes()  # Adding 0.0 turns -0.0 into 0.0.


def unpack(packed: bytes, size: int) -> np.ndarray:
    """Undo `pack`."""
    if packed.startswith(b"c"):
        bits = np.unpackbits(np.frombuffer(packed, np.uint8, offset=1), count=size)
        return bits.view(np.int8) * np.int8(2) - np.int8(1)
    return np.frombuffer(packed[1:], np.float64)


def seeds(study_seed: int, packed: bytes | None, replications: Iterable[int]) -> list[int]:
    """The seeds of a point's replications, or of the common streams if `packed` is None.

    Run logs are matched by these seeds, so this function is part of the log format.
    """
    if packed is not None and packed.startswith(b"f"):
        # The last digits of a computed point can differ between machines.
        packed = np.round(np.frombuffer(packed[1:], np.float64) * 2**20).astype("<i4").tobytes()
    digest = hashlib.blake2b(f"{study_seed}:".encode() + (packed or b""), digest_size=4).digest()
    first = int.from_bytes(digest, "big")
    return [_scramble((first + replication) & _SEED_MASK) for replication in replications]


def _scramble(value: int) -> int:
    """A one-to-one map on 31 bits, so that replications get distinct, unrelated seeds."""
    for multiplier in (0x5851F42D, 0x2545F491):
        value = ((value ^ (value >> 15)) * multiplier) & _SEED_MASK
    return value ^ (value >> 16)


@dataclass(eq=False, slots=True)
class Run:
    """One run: planned, finished, or failed with an `error`.

    It is `listed` if a table has a row for it to be filled in.
    """

    packed: bytes
    seed: int | None
    number: int = 0
    outputs: dict[str, Output] = field(default_factory=dict)
    listed: bool = False
    error: str | None = None

    def __setstate__(self, state: tuple[None, dict[str, Any]]) -> None:
        # Slots have no class-level defaults, and an older pickle has no error.
        for name, value in {"error": None, **state[1]}.items():
            setattr(self, name, value)


@dataclass(frozen=True)
class RunRecord:
    """What a study ran, and how it ended.

    Attributes
    ----------
    runs, wanted : sequence of Run
        The runs that the answer uses, and those that the method needs next.
    status : {"finished", "waiting", "budget"}
        ``"waiting"`` if the table lacks the wanted runs; ``"budget"`` if ``max_runs`` ran out.
    warnings : sequence of Warning
        What the runner noticed.
    failed : sequence of Run
        The runs that failed and were skipped.
    failure_regions : sequence of Region
        Where runs fail, as far as that is known.
    notes : sequence of str
        What the summary should say about the runs.
    steps : dict or None
        The value of the last digit of each response that was recorded with few digits.
    n_empty : int
        The rows of a table that are still to be filled in.
    """

    space: Space
    responses: tuple[str, ...]
    stochastic: bool
    runs: Sequence[Run]
    wanted: Sequence[Run] = ()
    n_rounds: int = 0
    status: Literal["finished", "waiting", "budget"] = "finished"
    warnings: Sequence[Warning] = ()
    failed: Sequence[Run] = ()
    failure_regions: Sequence[Region] = ()
    notes: Sequence[str] = ()
    curves: Mapping[str, pd.Index] | None = None
    steps: Mapping[str, float] | None = None
    n_empty: int = 0

    @property
    def curve_index(self) -> Mapping[str, pd.Index]:
        """The index of each response that is a curve."""
        return self.curves or MappingProxyType({})

    def table(self, wanted: bool = False) -> pd.DataFrame:
        """The used or wanted runs: ``run``, ``seed`` if any, the factors, the responses.

        The table of used runs carries the failed ones in its ``attrs``, so that a fit which is
        given it does not make them again.
        """
        runs = self.wanted if wanted else self.runs
        table = pd.concat([*self._inputs(runs), *self._outputs(runs)], axis=1)
        if self.failed and not wanted:
            failed = self.failed_table().astype(object)
            failed = failed.where(failed.notna(), None)
            table.attrs[FAILED_RUNS] = json.dumps(failed.to_dict("list"), default=str)
        return table

    def failed_table(self) -> pd.DataFrame:
        """The failed runs: ``run``, ``seed`` if any, the factors, and ``sbstats_error``."""
        errors = pd.Series([run.error for run in self.failed], name=ERROR_COLUMN, dtype=object)
        return pd.concat([*self._inputs(self.failed), errors], axis=1)

    def _inputs(self, runs: Sequence[Run]) -> list[pd.DataFrame]:
        space = self.space
        values = np.empty((len(runs), len(space.unit_of)))
        for row, run in zip(values, runs, strict=True):
            row[:] = space.values(unpack(run.packed, space.size))
        front: dict[str, object] = {"run": np.array([run.number for run in runs], dtype=np.int64)}
        run_seeds = [run.seed for run in runs]
        if any(seed is not None for seed in run_seeds):
            front["seed"] = pd.Series(run_seeds, dtype="Int64" if None in run_seeds else np.int64)
        return [pd.DataFrame(front), space.frame(values)]

    def _outputs(self, runs: Sequence[Run]) -> list[pd.DataFrame]:
        """A column for each number, and then one for each entry of a curve."""
        returned = (name for run in runs for name in run.outputs)
        names = dict.fromkeys([*self.responses, *self.curve_index, *returned])
        numbers, curves = {}, []
        for name in names:
            index = self.curve_index.get(name)
            values = np.full((len(runs), 1 if index is None else len(index)), np.nan)
            for row, run in zip(values, runs, strict=True):
                if name in run.outputs and same_entries(index_of(run.outputs[name]), index):
                    row[:] = values_of(run.outputs[name])
            if index is None:
                numbers[name] = values[:, 0]
            else:
                curves.append(pd.DataFrame(values, columns=headers_of(name, index), copy=False))
        return [pd.DataFrame(numbers, index=range(len(runs))), *curves]
