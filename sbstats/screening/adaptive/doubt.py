"""What is open about a response, and which step would settle the most of it.

A step tells of a doubtful input if the other inputs in it add little unknown variance. So each step
takes the inputs with the most risk for their unknown variance, as many as give the most information
together. Idle inputs then move by the hundred, and rough large ones stand still.
"""

from __future__ import annotations

import numpy as np

from sbstats.screening.adaptive import tuning
from sbstats.screening.adaptive.judgement import Judgement
from sbstats.screening.adaptive.verdicts import Verdicts
from sbstats.surrogate.basis import Array, Index


class Doubt:
    """One response's open questions, in units of the variance that just matters.

    Attributes
    ----------
    risk : ndarray
        Each input's risk, less what the runs planned so far should remove.
    stake : ndarray
        The variance that the input has if its verdict is wrong.
    unknown, linear : ndarray
        The posterior variance of its effect, and the share of that which is in its slope.
    surprise : ndarray
        Each run's weight as the start of a step.
    ends, unsolved : ndarray
        The runs of each recorded step, and its weight as one to retrace.
    retraced : float
        The share of the steps that do so.
    """

    def __init__(self, verdicts: Verdicts, judgement: Judgement) -> None:
        fit, totals, cut = judgement.surrogate, judgement.totals, judgement.cut
        basis, high = fit.basis, judgement.band[1] ** 2
        if judgement.event:  # The indicator's total variance grows as the root of the response's.
            slope = judgement.judged.draws.mean(axis=0) / (np.sqrt(totals.draws).mean(0) + 1e-300)
            cut, high = (cut / (slope + 1e-300)).clip(1e-6, 1) ** 2, high**2
        # Draws are too few for the risk of one idle input in thousands, so the levels give it.
        chance, mass = np.full((2, 2, basis.size), 1e-12)
        for share, process in zip(fit.shares, fit.processes, strict=True):
            parts = process.parts
            levels = share * parts.levels / cut[basis.input_of[basis.unit_of], None]
            tail = parts.posterior * (levels > high) * parts.share[:, :, None]
            for total, values in [(chance, tail.sum(axis=2)), (mass, (tail * levels).sum(axis=2))]:
                total += basis.total(np.array([values[0], values[1:].sum(axis=0)]))
        small = ~judgement.found & (np.median(judgement.sizes, axis=0) < 0.3)
        self.risk = np.where(small, chance.sum(axis=0) / 2, 0).clip(judgement.risk) + 1e-9
        self.risk += verdicts.barred(judgement) / max(verdicts.barred(judgement).sum(), 2)
        self.risk += judgement.is_early * judgement.found / max(judgement.found.sum(), 2)
        self.risk += (judgement.blur > 1) * judgement.blur**2 * tuning.TARGET
        self.stake = np.where(judgement.found, 1, mass.sum(axis=0) / chance.sum(axis=0))
        slope = np.maximum(totals.open_linear / cut, small * mass[0] / 2)
        self.unknown = slope + totals.open_other / cut + 1e-9
        # What a poor fit leaves unexplained may belong to any input.
        spare = judgement.distrust
        self.unknown += spare / cut / basis.size
        self.stake += spare / cut / 10 * ~judgement.found
        self.risk += 4 * spare * min(self.risk.sum(), 1) / basis.size
        self.linear = np.where(small, chance[0] / chance.sum(axis=0), slope / self.unknown)
        self.floor = tuning.FLOOR + fit.own_noise / np.median(cut)
        self.curved = float(np.sum(self.unknown - slope) / self.unknown.sum())
        # Steps from a run that the fit did not expect show which inputs made it so.
        squares = np.zeros(len(verdicts.evidence.points))
        for share, process in zip(fit.shares, fit.processes, strict=True):
            squares[judgement.rows] += share * process.residuals**2
        errors = np.sqrt(squares)
        self.surprise = tuning.SURPRISE * errors + errors.mean() + 1e-300
        if judgement.event:  # Steps that start near the limit show what carries a run across it.
            distance = np.abs(judgement.event.limit.margin(judgement.y[:, 0]))
            self.surprise[judgement.rows[distance > np.quantile(distance, 1 / 3)]] /= 10
        steps, y = judgement.steps, judgement.y
        self.ends = judgement.rows[np.array([steps.start, steps.end])]
        changes = np.mean(((y[steps.start] - y[steps.end]) / (fit.spread or 1)) ** 2, axis=1)
        self.unsolved = np.log1p(changes / np.median(cut)) * steps.unsolved()
        self.retraced = min(tuning.RETRACED * spare, 0.7) * self.unsolved.any()
        self.near = judgement.event.near if judgement.event else None

    def information(self, inputs: Index, total: Array) -> Array:
        """What a step, in which the unknown variances add up to `total`, tells of each input."""
        unknown, stake = self.unknown[inputs], self.stake[inputs]
        ratio = stake / (self.floor + (total - unknown).clip(0) + np.minimum(unknown, stake) / 2)
        # A slope shifts the step's mean. Any other effect only widens it, which tells less.
        return (np.log1p(ratio) - (1 - self.linear[inputs]) * ratio / (1 + ratio)) / 2

    def group(self, rng: np.random.Generator) -> Index:
        """The inputs of a step. Their order is partly random, so that steps tell them apart."""
        weight = self.risk**tuning.RISK_POWER
        order = np.argsort(np.log(self.unknown / weight) - rng.gumbel(size=len(weight)))
        sizes = np.unique(np.geomspace(1, len(order), 16).round().astype(int))
        totals = np.cumsum(self.unknown[order])
        gains = np.array(
            [
                weight[order[:size]] @ -np.expm1(-self.information(order[:size], totals[size - 1]))
                for size in sizes
            ]
        )
        return order[: sizes[gains >= (1 - tuning.LOSS) * gains.max()][-1]]

    def discount(self, inputs: Index) -> None:
        """Lower the risks by what a planned run should tell."""
        information = self.information(inputs, self.unknown[inputs].sum())
        self.risk[inputs] *= np.exp(-np.minimum(information, 0.5))
