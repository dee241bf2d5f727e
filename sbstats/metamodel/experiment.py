"""Getting the runs of a secondary model: which recorded ones are valid, and which to add."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from sbstats.base import ScreeningResults
from sbstats.designs.grid import Array
from sbstats.designs.nuisance import Nuisance
from sbstats.designs.optimal import estimable
from sbstats.designs.supersaturated import supersaturated
from sbstats.exceptions import InputError
from sbstats.metamodel import degree
from sbstats.metamodel.basis import TermBasis
from sbstats.metamodel.design import SecondaryDesign, is_interior
from sbstats.metamodel.regression import TermFit
from sbstats.metamodel.sensitivity import sobol_indices
from sbstats.runs import Batch, Method, RunRecord, RunsUnavailable, Study, sampling
from sbstats.runs.record import Run
from sbstats.runs.tables.table import ROUNDING_LIMIT, RunTable
from sbstats.stats.covariance import Groups, seed_groups

_MOST_ROUNDS = 12  # Of replacing failed runs. Each round keeps further from the failures.
_MOST_IN_VAIN = 3  # Rounds in a row without a good run. At 20% failures, chance gives under 1%.
_GROWTH = 0.4  # The share of runs added at a time, so at most that share is more than was needed.
_FEWEST_ADDED = 16  # Fewer would hardly allow another degree.
_SURE_FIT = degree.GOOD_FIT / 5  # Four interior runs can understate the error a few times over.
_UNASKED, _MOST_UNASKED = 40, 200  # Runs that mend a poor fit unasked: per factor, and in all.
_ROOM = 2  # Times the model's index, which is only that of a polynomial with other factors held.
_LEAST_GAP = 0.05  # A fit that draws no warning can miss about this share of the variance.
_MOST_RUNS = 2000  # Beyond this, more runs hardly help a polynomial that does not fit.


@dataclass
class TrainingRuns:
    """The runs to fit. Until they are all made, `points` and `y` are None."""

    basis: TermBasis | None = None
    points: Array | None = None
    y: Array | None = None
    drawn: Array = field(default_factory=lambda: np.empty(0))
    """The units that were drawn at random."""
    n_reused: int = 0
    n_invalid: int = 0
    as_given: bool = False
    """Whether the runs are a table from another design."""
    noisy: bool = False
    groups: Groups | None = None
    """Which runs share a seed; see `seed_groups`."""
    left_out: Array | None = None
    """The errors of left-out runs, if terms of a higher degree were chosen."""
    spread: bool = False
    """Whether runs were spread over the region, beyond the design for the quadratic."""
    max_degree: int = 2
    """The highest degree that the runs were enough to try."""
    screening: ScreeningResults | None = None
    screening_warnings: Sequence[str] = ()
    """What speaks against a screening that was a part of this fit."""
    least_indices: Array | None = None
    """What the screening showed each unit's total index to be at least."""

    def understated(self) -> list[str]:
        """The factors that the screening showed to matter far more than they do in the fit."""
        if self.least_indices is None or self.basis is None:
            return []
        indices = sobol_indices(self.basis, self.fit(), self.noisy)
        # A flat model has NaN indices. Without noise, that means that no factor has an effect.
        total, error = indices[1] if self.noisy else np.nan_to_num(indices[1])
        found = np.any(self.least_indices > _ROOM * (total + 2 * error) + _LEAST_GAP, axis=1)
        return [self.basis.names[unit] for unit in np.flatnonzero(found)]

    def fit(self) -> TermFit:
        """The fit to these runs."""
        assert self.basis is not None and self.points is not None and self.y is not None
        interior = is_interior(self.basis, self.points) & (not self.noisy)
        interior &= 2 * interior.sum() < len(interior)  # Else the residuals speak for them.
        x, y, groups = self.basis(self.points), self.y, self.groups
        return TermFit(x, y, interior, random=self.noisy, groups=groups, left_out=self.left_out)


@dataclass
class SecondaryExperiment:
    """The runs of one fit.

    Attributes
    ----------
    drawn : ndarray
        The units to draw at random. The others outside the model are held.
    earlier : RunRecord or None
        The runs of the fit that this one follows.
    earlier_is_random : bool
        Whether those runs drew the units as this fit does.
    mends : bool
        Whether a simulator gets more runs for a poor fit even without a budget.
    """

    study: Study
    design: SecondaryDesign
    nuisance: Nuisance
    drawn: np.ndarray
    earlier: RunRecord | None
    earlier_is_random: bool
    mends: bool

    def __post_init__(self) -> None:
        self.runs: dict[Run, None] = {}  # Those in the fit, in the order in which they came.
        self.asked = np.empty((0, self.study.space.size))  # Their points, and the failed ones.
        self.n_new = 0

    def run(self, table: RunTable | None, least_indices: Array | None) -> Method[TrainingRuns]:
        """Reuse what is valid and ask for the rest. `table` is the source, if that is a table.

        The design rests on the earlier fit alone for as long as the other recorded runs belong to
        it. That keeps it the same while a table or a log fills up.
        """
        study, design = self.study, self.design
        outcome = TrainingRuns(design.basis, drawn=self.drawn, noisy=design.noisy)
        outcome.spread, outcome.least_indices = design.n_spread > 0, least_indices
        inherited, foreign, outcome.n_invalid = self._valid_runs(table)
        self._reuse(inherited)
        design.fit_budget(study.remaining + len(self.runs))
        may_grow = self._may_grow()

        batch = None
        size = design.n_runs + design.n_spread
        if len(foreign) <= size or table is None or design.design == "ccd" or may_grow:
            batch = self._first_batch()
            if not self._on_path(batch, foreign):
                batch = None
        if batch is None and table is not None and self._suffice([*self.runs, *foreign]):
            outcome.as_given = True
            outcome.noisy |= not sampling.is_numbered(table)  # Nothing says that it is not.
            self._add(study.use(foreign))
        elif batch is None:
            self._reuse(foreign)
            batch = self._first_batch()
        try:
            if batch is not None:
                yield from self._make(batch, replace=True)
                if may_grow:
                    yield from self._grow(outcome, foreign)
        except RunsUnavailable:
            outcome.basis, outcome.points, outcome.y = design.basis, None, None
            return outcome
        self._reuse(foreign)
        outcome.n_reused = len(self.runs) - self.n_new
        self._choose_terms(outcome)
        if outcome.as_given:
            assert outcome.points is not None
            study.check_coverage(outcome.points, np.asarray(design.basis.units))
        return outcome

    def _may_grow(self) -> bool:
        """Whether runs may be added until the model fits, since no size is set."""
        design = self.design
        size_is_free = not (design.sized or design.n_spread or design.design == "ccd")
        is_allowed = math.isfinite(self.study.remaining) or (self.mends and self.study.simulates)
        return design.may_rise and not design.noisy and size_is_free and is_allowed

    def _on_path(self, batch: Batch, foreign: list[Run]) -> bool:
        """Whether the recorded runs that are not used yet belong to this batch, or come after."""
        known = self.study.on_record(batch)
        return bool(known.all() or known.sum() >= sum(run not in self.runs for run in foreign))

    def _make(self, batch: Batch, replace: bool) -> Method[None]:
        """Make the runs. With `replace`, make others for those that fail."""
        study, units, failed = self.study, self.design.basis.units, self.asked[:0]
        last_success = 0
        for attempt in range(1, _MOST_ROUNDS + 1):
            if not len(batch.points) or (self.runs and attempt > last_success + _MOST_IN_VAIN):
                break
            known = study.on_record(batch) & study.simulates
            yield Batch(batch.points, batch.replications, may_fail=True)
            plan = study.plan(batch)
            runs = [plan.runs[key] for key in plan.keys]
            lost = np.array([run.error is not None for run in runs])
            self._add([run for run in runs if run.error is None])
            # A run is known too if this fit made it, and began again on seeing its responses.
            simulated = set(study.finished.values())
            known &= [run not in simulated for run in runs]
            self.n_new += int((~known & ~lost).sum())
            self.asked = np.vstack([self.asked, batch.points[lost]])
            failed = np.vstack([failed, batch.points[lost]])
            last_success = last_success if lost.all() else attempt
            count = int(min(lost.sum(), study.remaining))
            if not (replace and lost.any()) or (not count and self._determined()):
                break
            new = self.design.replacements(
                self._own_points(), failed[:, units], count or 1, attempt
            )
            batch = self._batch(new)
        if len(failed) and not self._determined():
            raise InputError(
                f"{len(failed):,} runs failed, and the others do not determine every term of the "
                "model. Narrow the bounds to where the simulator works, or leave out a level at "
                "which it always fails."
            )

    def _grow(self, outcome: TrainingRuns, foreign: list[Run]) -> Method[None]:
        """Add runs all over the region, until some polynomial fits or the budget ends."""
        most, enough = _MOST_RUNS, _SURE_FIT
        if math.isinf(self.study.remaining):
            most = self.design.n_runs + min(_UNASKED * len(self.design.basis.units), _MOST_UNASKED)
            enough = degree.POOR_FIT
        while not self._fits(outcome, degree.GOOD_FIT if outcome.spread else enough):
            wanted = max(math.ceil(_GROWTH * len(self.runs)), _FEWEST_ADDED)
            count = int(min(wanted, self.study.remaining, max(most - len(self.runs), 0)))
            batch = self._batch(self.design.spread(self.asked[:, self.design.basis.units], count))
            before = len(self.runs)
            if len(batch.points) and not self._on_path(batch, foreign):
                self._reuse(foreign)
            if len(self.runs) == before:
                yield from self._make(batch, replace=False)
            if len(self.runs) == before:
                return
            outcome.spread = True

    def _fits(self, outcome: TrainingRuns, enough: float) -> bool:
        """Whether the model fits the runs so far, and agrees with the screening."""
        self._choose_terms(outcome)
        assert outcome.basis is not None
        error = degree.relative_error(outcome.basis, outcome.fit()).max()
        return not (error > enough or outcome.understated())

    def _choose_terms(self, outcome: TrainingRuns) -> None:
        """Put the runs so far in the outcome, with the terms that suit them."""
        design, runs = self.design, list(self.runs)
        if outcome.y is not None and len(outcome.y) == len(runs):
            return
        points = self._own_points()
        order = np.lexsort(points.round(4).T[::-1])  # Stable, so two fits pair their replicates.
        outcome.points, outcome.y = points[order], self.study.outputs(runs)[order]
        if self.study.stochastic:
            outcome.groups = seed_groups(np.array([run.seed for run in runs], float)[order])
        outcome.basis, outcome.left_out = design.basis, None
        if design.may_rise and degree.has_room(design.basis, outcome.points):
            outcome.max_degree = design.max_degree
            outcome.basis, outcome.left_out = degree.choose(
                design.basis, outcome.points, outcome.fit(), design.max_degree
            )

    def _add(self, runs: list[Run]) -> None:
        new = [run for run in dict.fromkeys(runs) if run not in self.runs]
        self.runs.update(dict.fromkeys(new))
        self.asked = np.vstack([self.asked, self._points(new)])

    def _own_points(self) -> Array:
        return self._points(list(self.runs))[:, self.design.basis.units]

    def _determined(self) -> bool:
        return bool(self.runs) and estimable(self.design.basis(self._own_points()))

    def _points(self, runs: list[Run]) -> Array:
        return sampling.points_of(runs, self.study.space.size)

    def _mark(self, run: Run) -> tuple[bytes, int | None]:
        """What identifies a run after it has been written to a table and read back."""
        return (self._points([run]).round(6) + 0.0).tobytes(), run.seed

    def _valid_runs(self, table: RunTable | None) -> tuple[list[Run], list[Run], int]:
        """The valid runs of the earlier fit, the other valid runs, and the number not valid."""
        basis, size = self.design.basis, self.study.space.size
        held = np.setdiff1d(np.arange(size), [*basis.units, *self.drawn])
        before = {self._mark(run) for run in self.earlier.runs} if self.earlier else set()
        runs = [*self.study.good_runs(), *self.study.spare_runs()]
        if table is not None and self.earlier is not None and not self.study.used:
            runs = self._each_once(runs, self.earlier)
            if not (self.earlier.n_rounds or sampling.is_numbered(table)):
                before = set()  # That fit chose none of the runs, so they count as any table's.
        inherited, foreign, invalid = [], [], 0
        for run in runs:
            is_earlier = self._mark(run) in before
            moved = (np.abs(self._points([run])[0] - basis.rest)[held] > ROUNDING_LIMIT).any()
            if moved or (len(self.drawn) and is_earlier and not self.earlier_is_random):
                invalid += 1
            elif is_earlier:
                inherited.append(run)
            # Whoever fits a table vouches for its nuisance values; a log may hold any design.
            elif table is not None or not len(self.drawn):
                foreign.append(run)
        return inherited, foreign, invalid

    def _each_once(self, runs: list[Run], earlier: RunRecord) -> list[Run]:
        """Drop the second copy of a run that is both in the source table and in the earlier fit.

        Runs without seeds can be equal and yet be true replicates, so the copies are counted.
        """

        def key(run: Run) -> tuple[object, ...]:
            return self._mark(run), *map(run.outputs.get, self.study.responses)

        before, found = Counter(map(key, earlier.runs)), Counter(map(key, runs))
        wanted = Counter({k: max(before[k], count - before[k]) for k, count in found.items()})
        kept = []
        for run in runs:
            wanted[key(run)] -= 1
            if wanted[key(run)] >= 0:
                kept.append(run)
        return kept

    def _independent(self, runs: list[Run]) -> list[Run]:
        """Drop runs that share their noise with an earlier one, or that only repeat it."""
        first: dict[object, Run] = {}
        for run in runs:
            key: object = run if run.seed is None else run.seed
            if not self.study.stochastic:
                key = self._mark(run)[0], self.study.outputs([run]).tobytes()
            first.setdefault(key, run)
        return list(first.values())

    def _reuse(self, runs: list[Run]) -> None:
        """Use those of the runs that add something to the ones in the fit."""
        new = [run for run in self._independent([*self.runs, *runs]) if run not in self.runs]
        self._add(self.study.use(new))

    def _suffice(self, runs: list[Run]) -> bool:
        design, basis = self.design, self.design.basis
        runs = runs[: int(min(len(runs), self.study.remaining + len(self.study.used)))]
        fewest = design.n_runs + design.n_spread if design.sized or design.n_spread else 1
        return len(runs) >= fewest and estimable(basis(self._points(runs)[:, basis.units]))

    def _first_batch(self) -> Batch:
        design, made = self.design, self._own_points()
        size = design.n_runs + design.n_spread
        if design.n_spread and len(made) >= size and self._determined():
            return self._batch(made[:0])
        points = design.complete(made)
        if design.n_spread:
            taken = np.vstack([made, points])
            points = np.vstack([points, design.spread(taken, size - len(taken))])
        return self._batch(points)

    def _batch(self, own_points: Array) -> Batch:
        """Runs at these points of the model's factors, with the others held or drawn."""
        points = self.design.basis.whole(own_points)
        if len(self.drawn) and len(points):
            again = [len(self.asked)] if len(self.asked) > len(self.runs) else []  # After failures.
            rng = np.random.default_rng([self.study.seed, 2, *again])
            draws, n = points.copy(), len(points)
            draws[:, self.drawn] = supersaturated(len(self.drawn), max(n, 2), seed=rng)[:n]
            points[:, self.drawn] = self.nuisance.redraw(draws, rng, self.drawn)[:, self.drawn]
        return sampling.independent_runs(points, after=self.asked)
