"""The one place that turns the surrogate and the checks into verdicts, and says how sure they are.

An input is important if the median of its total effect exceeds the threshold. A *clear mistake* is
to drop an effect above the band or to report one below it, and its posterior probability is the
input's *risk*. A study is finished when the risks add up to less than a target, and no check bars
an input from being dropped.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from threadpoolctl import threadpool_limits

from sbstats.base import IMPORTANT, UNDECIDED, UNIMPORTANT
from sbstats.screening.adaptive import tuning
from sbstats.screening.adaptive.checks import coverage
from sbstats.screening.adaptive.judgement import FEWEST_RUNS, Evidence, Judgement
from sbstats.screening.adaptive.settings import Criterion
from sbstats.surrogate.basis import Array, Mask


class Verdicts:
    """The judgement of every response, and the checks that bar an input from being dropped.

    Attributes
    ----------
    judgements : list of Judgement or None
        None for a response that too few runs have.
    gaps : dict
        For each unit with a part of its range that no run has, some values there.
    failing : ndarray of bool
        The units with a level at which every run failed.
    correlated, confounded : ndarray of bool
        The units that the given runs move together although the factors do not say so, and those
        that the runs cannot tell apart.
    """

    def __init__(self, evidence: Evidence, criteria: Sequence[Criterion]) -> None:
        self.evidence, self.criteria = evidence, criteria
        # Runs that were all given may answer with more risk, since the first new one costs most.
        self.target = tuning.TARGET * (2 if evidence.given.all() else 1)
        basis, space, points = evidence.basis, evidence.basis.space, evidence.points
        fewest = 2 if evidence.is_complete else FEWEST_RUNS
        # One thread is as fast for these sizes, and gives the same digits on any number of cores.
        with threadpool_limits(1, "blas"):
            self.judgements = [
                Judgement(evidence, y, criterion) if (~np.isnan(y[:, 0])).sum() >= fewest else None
                for y, criterion in zip(evidence.responses, criteria, strict=True)
            ]
        self.judged = [judgement for judgement in self.judgements if judgement]
        self.gaps: dict[int, Array] = {}
        self.failing, self.correlated, self.confounded = np.zeros((3, space.size), dtype=bool)
        if not self.judged:
            return
        tried = np.vstack([points, evidence.failed])
        self.gaps = coverage.gaps(basis, tried, bool(evidence.given.any()))
        if len(evidence.failed):
            unrun = np.isin(
                np.arange(space.size), [*coverage.gaps(basis, points).keys() - self.gaps]
            )
            self.failing = unrun & (space.n_values > 0)
        if evidence.given.sum() >= FEWEST_RUNS:
            pairs = coverage.correlated(basis, points[evidence.given])
            self.correlated = pairs[:, ~space.correlated].any(axis=1) | (
                pairs.any(axis=1) & ~space.correlated
            )
        # The search's own runs tell them apart like any others, also if the units outnumber them.
        suspects = self.correlated & ((~evidence.given).sum() < tuning.RUNS_APART)
        if (suspects := suspects | space.correlated).any():
            self.confounded = coverage.confounded(basis, points, suspects)
        if self.is_sure:
            self.sharpen()

    def sharpen(self) -> None:
        """Give the judgements the exactness that an answer needs."""
        with threadpool_limits(1, "blas"):
            for judgement in self.judged:
                judgement.sharpen()

    @cached_property
    def untested(self) -> Mask:
        """The inputs that need more runs before they can be dropped, whatever the fit says."""
        units = self.confounded.copy()
        units[list(self.gaps)] = True
        return self.evidence.basis.by_input(units) > 0

    def barred(self, judgement: Judgement) -> Mask:
        """The inputs that are neither important for a response, nor may be dropped yet."""
        return (self.untested | judgement.is_rare | judgement.is_early) & ~judgement.found

    @property
    def is_sure(self) -> bool:
        """Whether every verdict that runs can bring can be given."""
        # The search for a limit that is out of reach is given up, and its verdicts stay open.
        given_up = len(self.evidence.points) >= tuning.LIMIT_SEARCH or self.evidence.is_complete
        sought = [each for each in self.judged if not (each.is_out_of_reach and given_up)]
        is_barred = any(self.barred(judgement).any() for judgement in sought)
        risk = sum(judgement.risk.sum() for judgement in self.judged)
        return bool(self.judged) and not is_barred and round(risk, 9) <= self.target

    @property
    def is_finished(self) -> bool:
        """Whether the indices are also as sharp as was asked."""
        if self.evidence.basis.has_levels[list(self.gaps)].any():  # Each level gets an effect.
            return False
        return self.is_sure and all(judgement.blur.max() <= 1 for judgement in self.judged)

    @cached_property
    def status(self) -> np.ndarray:
        """The verdicts, by input and response. The riskiest are left open, to keep the target."""
        basis = self.evidence.basis
        failing = basis.by_input(self.failing) > 0
        risk = np.ones((basis.size, len(self.judgements)))
        found = np.zeros(risk.shape, dtype=bool)
        for at, judgement in enumerate(self.judgements):
            if judgement:
                found[:, at] = judgement.found
                is_open = self.barred(judgement) | (failing & ~judgement.found)
                risk[:, at] = np.where(is_open, 1, judgement.risk)
        order = np.argsort(risk, axis=None, kind="stable")
        decided = np.zeros(risk.size, dtype=bool)
        decided[order] = np.cumsum(risk.ravel()[order]).round(9) <= self.target
        decided = decided.reshape(risk.shape) | (found & (risk < tuning.TARGET / 2))
        return np.where(decided, np.where(found, IMPORTANT, UNIMPORTANT), UNDECIDED)

    @property
    def risk(self) -> float:
        """The probability that some verdict which is given is a clear mistake."""
        expected = sum(
            judgement.risk @ (status != UNDECIDED)
            for judgement, status in zip(self.judgements, self.status.T, strict=True)
            if judgement
        )
        return float(-np.expm1(-expected))
