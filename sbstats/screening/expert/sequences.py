"""Sequences I to IV, which check the experts' three categories of factors."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from sbstats.base import IMPORTANT, UNDECIDED, UNIMPORTANT, Findings
from sbstats.bifurcation.cumulative import CumulativeDesign
from sbstats.bifurcation.group import Group
from sbstats.bifurcation.rules.base import TreeTest, keep_if
from sbstats.bifurcation.tree import bifurcate
from sbstats.runs import Method, RunsUnavailable
from sbstats.screening.group.sums import GroupExperiment, Sum
from sbstats.stats.discrete_outputs import UNSEEN_JUMPS


@dataclass
class Check:
    """What the sequences showed."""

    findings: Findings
    beliefs: np.ndarray
    """For each unit, `IMPORTANT`, `UNDECIDED` for unknown, or `UNIMPORTANT`."""
    trusted: np.ndarray
    """For each unit and response, whether its status is an opinion and not a measurement."""
    deltas: list[Sum] = field(default_factory=list)
    """The differences of equations 1 to 3."""
    scenarios: np.ndarray | None = None
    """The scenario of each response, once sequences I and II are run."""
    subgroups: list[tuple[Sum, bool]] = field(default_factory=list)
    """The subgroups of sequence IV, and whether each is active."""
    runs: dict[str, int] = field(default_factory=dict)
    """The new runs of each sequence that was reached."""


class Sequences:
    """One check of the experts. A factor is *on* at the side that raises the response."""

    def __init__(self, experiment: GroupExperiment, beliefs: np.ndarray) -> None:
        self.experiment, self.found = experiment, experiment.found
        self.check = Check(self.found, beliefs, np.zeros(self.found.status.shape, dtype=bool))
        self.unknown = np.flatnonzero(beliefs == UNDECIDED)
        self.dismissed = np.flatnonzero(beliefs == UNIMPORTANT)

    def run(self, group_size: int, transfer: bool) -> Method[Check]:
        """Run the sequences that the scenario calls for."""
        with suppress(RunsUnavailable):
            background = yield from self._first_and_second()
            self._count("I and II")
            scenarios = self.check.scenarios
            assert scenarios is not None
            if (scenarios == 4).any():
                return self.check
            self._trust(np.flatnonzero(self.check.beliefs == IMPORTANT), IMPORTANT)
            if (scenarios == 3).any():
                sets = self.experiment.input_groups(self.dismissed)
                yield from self._bifurcate("III", sets, background)
            if len(self.unknown) and (scenarios != 2).any():
                yield from self._fourth(group_size, transfer)
        return self.check

    def _first_and_second(self) -> Method[np.ndarray]:
        """Tables 1 and 2. Returns the corner at which the dismissed factors matter most."""
        experiment, signs = self.experiment, self.experiment.signs
        flip = np.where(self.check.beliefs == UNIMPORTANT, -1, 1)
        points = np.vstack([[on, -on, on * flip, -on * flip] for on in signs.T])
        y = yield from experiment.run(points)
        # Each response reads its own four runs. They coincide for responses whose signs agree.
        own = np.arange(signs.shape[1])
        y1, y2, y3, y4 = (y[:, 4 * own + run, own] for run in range(4))
        whole = Sum(np.arange(len(signs)), y1 - y2)
        others_on, others_off = Sum(self.dismissed, y1 - y3), Sum(self.dismissed, y4 - y2)
        self.check.deltas = [whole, others_on, Sum(self.dismissed, y2 - y4)]

        moves = experiment.large(whole)
        missed = experiment.large(others_on) | experiment.large(others_off)
        self.check.scenarios = np.where(missed, np.where(moves, 3, 4), np.where(moves, 1, 2))
        off_larger = np.abs(others_off.mean) > np.abs(others_on.mean) + experiment.rounding
        larger = Sum(self.dismissed, np.where(off_larger, others_off.values, others_on.values))
        if not (self.check.scenarios == 4).any():
            experiment.record(whole)
            self._pass_if_small(whole, self.unknown)
            if len(self.dismissed):
                experiment.record(larger)
                self._pass_if_small(larger, self.dismissed)
                if not experiment.mirror:
                    experiment.check_adds_up(others_on, [others_off])
        at = int(np.argmax(np.where(missed, np.abs(larger.mean), 0)))
        return signs[:, at] * (-1 if off_larger[at] else 1)

    def _fourth(self, group_size: int, transfer: bool) -> Method[None]:
        """Table 3: a resolution III design on subgroups of the unknown factors."""
        experiment = self.experiment
        subgroups = [
            subgroup
            for units in experiment.input_groups(self.unknown)
            for subgroup in np.array_split(units, -(-len(units) // group_size))
        ]
        background = experiment.raising * np.where(self.check.beliefs == UNIMPORTANT, 1, -1)
        (sums,) = yield from experiment.orthogonal([subgroups], self._holding(background))
        self._count("IV")
        active = []
        for total in sums:
            self._settle(total)
            is_active = _is_active(experiment, total)
            self.check.subgroups.append((total, bool(is_active.any())))
            if is_active.any() and len(total.units) > 1:
                active.append(total)
                if transfer:
                    self._trust(total.units, IMPORTANT, is_active)
        if active and not transfer:
            roots = yield from self._bifurcate("IV", [s.units for s in active], background)
            for before, after in zip(active, roots, strict=True):
                experiment.check_adds_up(before, [after])

    def _bifurcate(
        self, sequence: str, sets: Sequence[np.ndarray], background: np.ndarray
    ) -> Method[list[Sum]]:
        """Search the sets side by side, in one cumulative design. Returns the sum of each."""
        experiment = self.experiment
        design = CumulativeDesign(
            experiment.signs,
            experiment.mirror,
            units=np.concatenate(sets),
            background=self._holding(background),
        )
        test = _Large(design, experiment, [len(units) for units in sets])
        tree = yield from bifurcate(experiment.study, test)
        self._count(sequence)
        for leaf in tree.leaves():
            if not np.isnan(leaf.sums).any():
                self._settle(test.total(leaf))
        if not tree.finished:
            raise RunsUnavailable
        return [test.total(root) for root in tree.roots]

    def _holding(self, corner: np.ndarray) -> np.ndarray:
        """Where the other factors stay: the paper's corner or, with mirror runs, nominal."""
        return self.experiment.study.space.nominal if self.experiment.mirror else corner

    def _settle(self, total: Sum) -> None:
        """Record a sum from sequence III or IV, which replaces any earlier trust in its units."""
        status, trusted = self.found.status, self.check.trusted
        status[total.units] = np.where(trusted[total.units], UNDECIDED, status[total.units])
        trusted[total.units] = False
        self.experiment.record(total)
        self._pass_if_small(total, total.units)

    def _pass_if_small(self, total: Sum, units: np.ndarray) -> None:
        """A noisy estimate below the threshold passes, though its upper limit may be above.

        It does not if the response moves in steps that too few replications could miss.
        """
        experiment = self.experiment
        below = np.abs(total.mean) <= experiment.thresholds
        unseen = UNSEEN_JUMPS * experiment.jumps.size / experiment.replications
        below &= unseen <= experiment.thresholds
        self._trust(units, UNIMPORTANT, below & ~experiment.negative(total))

    def _trust(self, units: np.ndarray, status: int, responses: np.ndarray | bool = True) -> None:
        """Give the units a status for the responses on which the runs leave them open."""
        still_open = (self.found.status[units] == UNDECIDED) & responses
        self.check.trusted[units] |= still_open
        self.found.status[units] = np.where(still_open, status, self.found.status[units])

    def _count(self, sequence: str) -> None:
        runs, used = self.check.runs, len(self.experiment.study.used)
        runs[sequence] = runs.get(sequence, 0) + used - sum(runs.values())


def _is_active(experiment: GroupExperiment, total: Sum) -> np.ndarray:
    return experiment.large(total) | experiment.negative(total)


class _Large(TreeTest):
    """Split a group if its sum is large in the paper's sense, from a fixed number of runs."""

    name = "Large"

    def __init__(
        self, design: CumulativeDesign, experiment: GroupExperiment, sizes: Sequence[int]
    ) -> None:
        super().__init__(design, experiment.thresholds)
        self.first_replications = self.new_replications = experiment.replications
        self._experiment, self._sizes = experiment, sizes

    def roots(self) -> list[Group]:
        signs = self._experiment.signs[self.design.order]
        stops = np.cumsum(self._sizes).tolist()
        return [
            Group.root(stop - size, stop, signs[stop - 1] * signs[stop - 1, 0])
            for size, stop in zip(self._sizes, stops, strict=True)
        ]

    def total(self, group: Group) -> Sum:
        rise = self.design.z[group.stop] - self.design.z[group.start]
        return Sum(self.design.order[group.start : group.stop], group.direction * rise)

    def decisions(self, group: Group) -> np.ndarray:
        return keep_if(_is_active(self._experiment, self.total(group)))

    def basis(self) -> str:
        return "a large sum is significantly above the threshold"
