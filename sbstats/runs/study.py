"""The state of one fit: which runs are known, which are used, and what the budget allows."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from sbstats.exceptions import AssumptionWarning
from sbstats.factors import Space
from sbstats.runs.curves import entries_of, values_of
from sbstats.runs.diagnostics import output_checks
from sbstats.runs.protocol import Batch
from sbstats.runs.record import Key, Region, Run, pack, seeds, unpack
from sbstats.runs.sampling import points_of
from sbstats.runs.tables.growth import unrun_ranges
from sbstats.runs.tables.rows import Place, RecordedRows
from sbstats.runs.tables.table import RunTable


@dataclass
class Plan:
    """A batch, matched against what is known."""

    keys: list[Key]
    runs: dict[Key, Run]
    places: dict[Key, Place]
    missing: list[Key]


class Study:
    """What a method may know about the fit that it is part of.

    Attributes
    ----------
    space : Space
        The coded factors.
    responses : tuple of str
        The responses, in the order of the columns of the arrays that the method is sent.
    entries : list of slice
        The columns of each response: one for a number, and one per entry for a curve.
    curve_index : dict of pandas.Index
        The index of each response that is a curve.
    stochastic : bool
        Whether the output is taken to be random.
    seed : int
        The seed for the method's own random choices.
    stream : int
        The seed from which the simulator's seeds come. It is `seed`, except in a follow-up study.
    seeded : bool
        Whether runs get seeds.
    used : dict
        Has a key for each run that counts against ``max_runs``, good or failed.
    simulates : bool
        Whether there is a simulator. Without one, the user makes each missing run.
    failure_regions : list of Region or None
        Where runs fail; None unless `locate_failures` has settled that.
    probes : set of Run
        The runs that `locate_failures` chose, which say nothing on how often runs fail.
    earlier_rounds : int
        Set by a method that adopts recorded runs, to the number of waits that they took.
    may_be_constant : bool
        Set by a method for which a constant response is no sign of a mistake.
    """

    def __init__(
        self,
        space: Space,
        responses: tuple[str, ...],
        *,
        stochastic: bool,
        seed: int,
        seeded: bool = False,
        max_runs: int | None = None,
        tables: Sequence[RunTable] = (),
        first_is_log: bool = False,
        any_seed: bool = False,
        skips_failures: bool = False,
        transform: str | None = None,
        curve_index: Mapping[str, pd.Index] | None = None,
    ) -> None:
        self.space = space
        self.stochastic = stochastic
        self.seed = self.stream = seed
        self.simulates = not any_seed  # Only a person who makes the runs may choose their seeds.
        self.skips_failures, self.transform = skips_failures, transform
        self.may_be_constant = False
        self.under_way: dict[Run, Key] = {}
        self.earlier_rounds = 0
        self.finished: dict[Key, Run] = {}
        self.warnings: dict[type[Warning], Warning] = {}
        self.seeded = seeded
        self._max_runs = math.inf if max_runs is None else max_runs
        self._tables, self.first_is_log = tables, first_is_log
        self._run_in: dict[Place, Run] = {}
        self._numbers_given: set[int] = set()
        self._last_number = max(
            (int(np.nanmax(table.numbers, initial=len(table))) for table in tables), default=0
        )
        self.restart(responses, curve_index)

    def restart(
        self, responses: tuple[str, ...], curve_index: Mapping[str, pd.Index] | None = None
    ) -> None:
        """Begin again with these responses, remembering the runs simulated so far."""
        self.responses, self.curve_index = responses, dict(curve_index or {})
        self.entries = entries_of(responses, self.curve_index)
        self.used: dict[Run, None] = {}
        self.failure_regions: list[Region] | None = None
        self.probes: set[Run] = set()
        self._answers = dict(self.finished)
        self.rows = RecordedRows(self._tables, responses, self.curve_index, self.skips_failures)
        self._copied = self.rows.copied_to_log() if self.first_is_log else set()
        self._taken = set(self._copied)

    @property
    def outstanding(self) -> list[Run]:
        """The runs that were asked for and have not ended. They count against ``max_runs``."""
        return list(self.under_way)

    @property
    def remaining(self) -> float:
        """The runs left in ``max_runs``; infinite if there is no budget."""
        return max(0, self._max_runs - len(self.used) - len(self.under_way))

    def end_budget(self) -> None:
        """Let no more runs be asked for, so that the next batch ends the study as a budget does."""
        self._max_runs = 0

    def listed(self) -> tuple[np.ndarray, np.ndarray]:
        """The run numbers, or NaN, and the points of the source table's rows that are unfilled."""
        numbers, points = [], []
        for table in self._tables[:1] if not self.simulates else ():
            y = table.output.responses(self.responses, self.curve_index)
            errors = np.char.add(table.failures(self.responses), table.output.errors)
            for row in np.flatnonzero(np.isnan(y).all(axis=1) & (errors == "")).tolist():
                if (point := table.point(row)) is not None:
                    numbers.append(table.numbers[row])
                    points.append(point)
        return np.array(numbers), np.array(points, float).reshape(len(points), self.space.size)

    def cost(self, batch: Batch) -> int:
        """The number of runs that the batch would add to those used."""
        return self.price(self.plan(batch))

    def on_record(self, batch: Batch) -> np.ndarray:
        """Whether each run of the batch is known already, from a table, a log or memory."""
        plan = self.plan(batch)
        missing = set(plan.missing)
        return np.array([key not in missing for key in plan.keys], dtype=bool)

    def on_path(self, batch: Batch, spare: int | None = None) -> bool:
        """Whether the recorded runs belong to the design of which this batch is the next part.

        They do if they hold the whole batch, or if the batch holds as many as there are. A method
        then carries on as it did when they were made. Otherwise it should `adopt` them. `spare`
        is their number, if the method can use only some of the `spare_runs`.
        """
        plan = self.plan(batch)
        missing = set(plan.missing)
        held = sum(key not in missing and plan.runs[key].error is None for key in plan.keys)
        return not missing or held >= (self.spare if spare is None else spare)

    @property
    def spare(self) -> int:
        """The number of good recorded runs that `adopt` would add."""
        return int(min(len(self.spare_runs()), self.remaining))

    def adopt(self) -> tuple[np.ndarray, ...]:
        """Use every recorded run that the budget allows; return the `history`."""
        self._use_within_budget([*self.spare_runs(), *self.spare_runs(failed=True)])
        return self.history()

    def spare_runs(self, failed: bool = False) -> list[Run]:
        """The good, or failed, recorded runs within the bounds that the study has not used."""
        runs = []
        for place in self.unused(failed):
            if place not in self._run_in:
                point = self._tables[place[0]].point(place[1])
                if point is None:
                    continue
                self._recorded(place, pack(point))
            runs.append(self._run_in[place])
        # The order of a table's rows must not matter.
        return sorted(runs, key=lambda run: (abs(run.number), run.packed, run.seed or 0))

    def use(self, runs: Sequence[Run]) -> list[Run]:
        """Use these spare runs as far as the budget allows, so that no batch is given them."""
        self._use_within_budget(runs)
        self.set_aside(set(self.used))
        return [run for run in runs if run in self.used]

    def set_aside(self, runs: set[Run]) -> None:
        """Give these spare runs to no batch."""
        self._taken.update(place for place, run in self._run_in.items() if run in runs)

    def good_runs(self) -> list[Run]:
        """The runs used so far that did not fail."""
        return [run for run in self.used if run.error is None]

    def failed_runs(self) -> list[Run]:
        """The runs that failed and were skipped."""
        return [run for run in self.used if run.error is not None]

    def history(self, seeds: bool = False) -> tuple[np.ndarray, ...]:
        """The points and responses of the good runs so far; if asked, their seeds or NaN too."""
        runs = self.good_runs()
        known = self.points(runs), self.outputs(runs)
        return (*known, np.array([run.seed for run in runs], dtype=float)) if seeds else known

    def failed_points(self) -> np.ndarray:
        """The points of the runs that failed and were skipped."""
        return self.points(self.failed_runs())

    def points(self, runs: Sequence[Run]) -> np.ndarray:
        """The coded points of runs, a row each."""
        return points_of(runs, self.space.size)

    def check_coverage(self, points: np.ndarray, units: np.ndarray) -> None:
        """Warn if runs that the method did not choose miss a part of some unit's range."""
        if warning := unrun_ranges(self.space, points, units):
            self.warnings[type(warning)] = warning

    def treat_as_stochastic(self) -> None:
        """Take the output to be random from here on, so that repeated runs may differ."""
        self.stochastic = True
        self.warnings.pop(AssumptionWarning, None)

    # The rest serves the runner.

    def outputs(self, runs: Sequence[Run]) -> np.ndarray:
        """The responses of runs on the scale of the analysis, a row each; NaN if failed or late."""
        y = np.full((len(runs), self.entries[-1].stop), np.nan)
        for row, run in zip(y, runs, strict=True):
            if run.error is None and run not in self.under_way:
                for name, part in zip(self.responses, self.entries, strict=True):
                    row[part] = values_of(run.outputs[name])
        if self.transform is None:
            return y
        for at in np.flatnonzero((y <= 0).any(axis=1)).tolist():
            output_checks.require_positive(runs[at], self.responses)
        return np.log(y)

    def plan(self, batch: Batch) -> Plan:
        """Find the batch's runs among those known. This uses none of them."""
        points = self.space.snap(np.asarray(batch.points))
        replications = np.broadcast_to(np.asarray(batch.replications), len(points)).tolist()
        common = self.seeded and (batch.common_seeds or not self.stochastic)
        keys = [(pack(p), int(r), common) for p, r in zip(points, replications, strict=True)]
        plan = Plan(keys, {}, {}, [])
        claimed: set[Place] = set()
        under_way = {(key, run.seed): run for run, key in self.under_way.items()}
        for key in dict.fromkeys(keys):
            run = self._answers.get(key)
            if run is None:
                packed, replication, _ = key
                run = Run(packed, None)
                if self.seeded:
                    run.seed = seeds(self.stream, None if common else packed, [replication])[0]
                if (key, run.seed) in under_way:
                    run = under_way[key, run.seed]
                elif (place := self._find(run, claimed, done=True)) is None:
                    plan.missing.append(key)
                else:
                    plan.places[key] = place
                    run = self._recorded(place, packed)
            plan.runs[key] = run
        return plan

    def price(self, plan: Plan) -> int:
        """The number of runs that a plan would add to those used."""
        return sum(run not in self.used and run not in self.under_way for run in plan.runs.values())

    def take_known(self, plan: Plan) -> None:
        """Use the runs of a plan that need no simulation."""
        missing = set(plan.missing)
        for key, run in plan.runs.items():
            if key not in missing and run not in self.under_way:
                self._answers[key] = run
                self._use(run)
        self._taken.update(plan.places.values())
        if not self.stochastic and not all(map(self.rows.is_repeatable, plan.places.values())):
            self.warnings[AssumptionWarning] = AssumptionWarning(
                "Some recorded runs have the same inputs and different responses, yet the output "
                "was taken to be deterministic. Remove the wrong rows, or use a method for random "
                "output, such as screen() with stochastic=True."
            )

    def number_missing(self, plan: Plan) -> list[Run]:
        """Number the runs that a plan lacks. One that a table lists unfinished keeps its number."""
        claimed: set[Place] = set()
        runs = [plan.runs[key] for key in plan.missing]
        for run in runs:
            place = self._find(run, claimed, done=False)
            run.listed = place is not None
            self._number(run, np.nan if place is None else self._tables[place[0]].numbers[place[1]])
        return runs

    def expect(self, key: Key, run: Run) -> None:
        """Note a numbered run that this process, or an earlier one, has given to a worker."""
        self.under_way[run] = key
        self._numbers_given.add(run.number)
        self._last_number = max(self._last_number, run.number)

    def finish(self, key: Key, run: Run) -> None:
        """Keep a run that has just been simulated, or has failed for good."""
        del self.under_way[run]
        self.finished[key] = self._answers[key] = run
        self.used[run] = None

    def put_in_order(self, runs: Sequence[Run]) -> None:
        """List a batch's new runs as the method asked for them, and not as they arrived."""
        for run in runs:
            if run in self.used:
                self.used[run] = self.used.pop(run)

    def forget(self, key: Key) -> None:
        """Undo `finish`."""
        self.used.pop(self.finished.pop(key), None)
        del self._answers[key]

    def unused(self, failed: bool = False) -> list[Place]:
        """The good, or failed, rows of the tables that the study has not used."""
        places = [place for place in self.rows.places(failed) if place not in self._copied]
        return [place for place in places if self._run_in.get(place) not in self.used]

    def borrowed(self, first_table: int) -> list[Run]:
        """The used runs that came from the tables from this one on."""
        return [
            run
            for (table, _), run in self._run_in.items()
            if table >= first_table and run in self.used
        ]

    def everything(self) -> list[Run]:
        """Every finished or skipped run that is known, used or not."""
        spare = [*self.spare_runs(), *self.spare_runs(failed=True)]
        runs = dict.fromkeys([*self.used, *self.finished.values(), *spare])
        for run in runs:
            self._number(run)
        return list(runs)

    def _find(self, run: Run, claimed: set[Place], done: bool) -> Place | None:
        """Claim the row that answers a run: one with its seed, else one whose seed is free."""
        if not self._tables:
            return None
        values = self.space.values(unpack(run.packed, self.space.size))
        seed_in = self.rows.seeds_at(values, done)
        free = [place for place in seed_in if place not in self._taken and place not in claimed]
        if run.seed is not None:
            exact = [place for place in free if seed_in[place] == run.seed]
            if not self.simulates and free and not exact:
                # A seed of the user's own will do; one meant for another replication will not.
                replications = range(2 * len(seed_in) + 100)
                starts = product({self.seed, self.stream}, (None, run.packed))
                ours = {seed for start in starts for seed in seeds(*start, replications)}
                free = [place for place in free if seed_in[place] not in ours]
            else:
                free = exact or [place for place in free if np.isnan(seed_in[place])]
        claimed.update(free[:1])
        return free[0] if free else None

    def _recorded(self, place: Place, packed: bytes) -> Run:
        """The run in a row. Its number stays negative until it is used."""
        if place not in self._run_in:
            self._run_in[place] = self.rows.run(place, packed)
        return self._run_in[place]

    def _use_within_budget(self, runs: Sequence[Run]) -> None:
        for run in runs:
            if self.remaining >= 1:
                self._use(run)

    def _use(self, run: Run) -> None:
        self._number(run)
        self.used[run] = None

    def _number(self, run: Run, listed: float = np.nan) -> None:
        """Give a run the number that its table lists, if that is free, or else the next one."""
        if run.number <= 0:
            run.number = int(listed) if listed > 0 else -run.number
            if run.number == 0 or run.number in self._numbers_given:
                run.number = self._last_number = self._last_number + 1
            self._numbers_given.add(run.number)
