"""Choose the columns of a regression when their number is known: Fedorov's equation 2."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy import special

from sbstats.screening.random import subsets
from sbstats.screening.random.selection import (
    Method,
    PermutationTest,
    Selection,
    Step,
    select,
    standardise,
    surprise,
)
from sbstats.screening.random.subsets import EXACT, Array, Moves
from sbstats.stats.least_squares import LeastSquares

_MOST_SUBSETS = 5_000_000
"""This search is not repeated for each permutation, so it can afford a few seconds."""

_TRIAL_RUNS = 64
"""The random runs among which `deciding_run` looks. About half of them part any two fits."""

_RESTARTS = 200
"""The random subsets from which swaps start, where there are too many subsets to try them all."""


def select_known(
    x: Array,
    y: Array,
    size: int,
    *,
    method: Method = "stepwise",
    alpha: float = 0.05,
    max_size: int | None = None,
    permutations: int | None = None,
    seed: int | np.random.Generator = 0,
) -> Selection:
    """Select the `size` columns that fit `y` best, or fewer if those fit exactly.

    The design may be too small for any permutation test to pass, so none is needed. But a best
    subset always exists, so a member is selected only if the subset fits better than the best
    one would fit normal noise, and no other column could take its place. If the fit is not exact,
    `select` runs too: it can vouch for a member, and what else it finds is `surplus`.
    """
    rng = np.random.default_rng(seed)
    unit_x, unit_y = standardise(x), standardise(y[:, None])
    steps, exact = _best_of_each_size(unit_x, unit_y, min(size, max_size or size), rng)
    best, tested = steps[-1], Selection([], [], steps, False)
    if best.unexplained > EXACT:
        options = {"alpha": alpha, "max_size": max_size, "permutations": permutations}
        tested = select(x, y, method=method, seed=rng, **options)  # type: ignore[arg-type]
        steps = steps + tested.steps[len(steps) :]
    if not best.columns:
        return tested
    sure, rivals = _irreplaceable(unit_x, unit_y, steps[: len(best.columns) + 1], alpha)
    in_some = {column for columns in exact for column in columns}
    in_doubt = sorted(column for column in in_some if any(column not in other for other in exact))
    sure, rivals = [column for column in sure if column not in in_doubt], [*in_doubt, *rivals]
    pvalues = dict(zip(tested.columns, tested.pvalues, strict=True))
    test = PermutationTest(
        unit_x, unit_y, "stepwise", alpha, permutations or math.ceil(10 / alpha) - 1, rng
    )
    for column in sure:
        if column not in pvalues:
            pvalues[column] = test.more_than([c for c in best.columns if c != column], 1)[0]
    return replace(
        tested,
        columns=list(pvalues),
        pvalues=list(pvalues.values()),
        steps=steps,
        surplus=[c for c in pvalues if c not in best.columns] if len(pvalues) > size else [],
        rivals=[c for c in dict.fromkeys(rivals) if c not in pvalues],
    )


def tries_every_subset(n_columns: int, size: int) -> bool:
    """Whether `select_known` does."""
    return subsets.exhaustive_depth(n_columns, _MOST_SUBSETS) >= min(size, n_columns)


def deciding_run(x: Array, y: Array, size: int, rng: np.random.Generator) -> Array | None:
    """A run that tells apart the subsets which fit a response exactly; None if there is only one.

    Fedorov's number of runs is for effects of unrelated sizes. Equal effects give few different
    outputs, which a second subset fits too in a few percent of designs.
    """
    for response in y.T:
        exact = _best_of_each_size(standardise(x), standardise(response[:, None]), size, rng)[1]
        if len(exact) > 1:
            trials = rng.choice([-1.0, 1.0], (_TRIAL_RUNS, x.shape[1]))
            fits = [LeastSquares.with_intercept(x[:, columns], response) for columns in exact]
            predicted = [
                fit.coefficients[0, 0] + trials[:, columns] @ fit.coefficients[1:, 0]
                for fit, columns in zip(fits, exact, strict=True)
            ]
            gaps = np.diff(np.sort(predicted, axis=0), axis=0) > 1e-6 * np.ptp(response)
            return trials[gaps.sum(axis=0).argmax()]
    return None


def _best_of_each_size(
    x: Array, y: Array, size: int, rng: np.random.Generator
) -> tuple[list[Step], list[list[int]]]:
    """The best subsets of 0 to `size` columns, and all the smallest ones that fit exactly."""
    steps, exact = [Step([], float((y**2).sum()))], list[list[int]]()
    size = min(size, len(x) - 2, int(np.linalg.matrix_rank(x, tol=1e-4)))
    if size < 1 or steps[0].unexplained <= EXACT:
        return steps, exact
    path = subsets.stepwise(x, y, size)
    if path.rss.min() <= EXACT:  # No larger subset is needed.
        size = 1 + int(np.argmax(path.rss[:, 0] <= EXACT))
        exact.append(path.subsets[size - 1])
    if tries_every_subset(x.shape[1], size):
        path = subsets.best_subsets(x, y, size, exact)
    else:
        usable = np.flatnonzero(x.any(axis=0))
        for _ in range(_RESTARTS):
            columns = rng.choice(usable, (1, size), replace=False)
            rss = subsets.swap(x, y, columns)[0][0]
            exact += columns.tolist() * bool(rss <= EXACT)
            if rss < path.rss[size - 1, 0]:
                path.rss[size - 1], path.subsets[size - 1] = rss, columns[0].tolist()
    steps += map(Step, path.subsets[:size], path.rss[:size, 0].tolist())
    if not exact:
        return steps, exact
    fewest = min(map(len, exact))
    lean = set()
    for subset in (np.sort(subset) for subset in exact if len(subset) == fewest):
        lean.add(tuple(subset[Moves(x, y, subset[None]).dropped()[0] > EXACT].tolist()))
    fewest = min(map(len, lean))
    exact = [list(subset) for subset in sorted(lean) if len(subset) == fewest]
    return [*steps[:fewest], Step(exact[0], 0.0)], exact


def _irreplaceable(
    x: Array, y: Array, steps: list[Step], alpha: float
) -> tuple[list[int], list[int]]:
    """The members of the last subset that the runs single out, and the columns that compete.

    With normal noise and flat priors, the odds of two subsets of one size are the ratio of their
    residual sums of squares to the power of half the degrees of freedom.
    """
    columns = np.array(steps[-1].columns)
    left = np.array([[max(step.unexplained, EXACT)] for step in steps[1:]]).clip(max=1 - EXACT)
    if surprise(left, len(x) - 1, x.shape[1])[-1, 0] < -math.log(alpha):
        return [], []
    swapped = np.maximum(Moves(x, y, columns[None]).swapped()[0], EXACT)
    log_odds = (len(x) - len(columns) - 1) / 2 * np.log(left[-1] / swapped)
    log_odds[:, columns] = -np.inf
    with np.errstate(divide="ignore"):
        is_sure = special.logsumexp(log_odds, axis=1) <= special.logit(alpha)
    rivals = np.flatnonzero((log_odds[~is_sure] > special.logit(alpha)).any(axis=0))
    return columns[is_sure].tolist(), [*columns[~is_sure].tolist(), *rivals.tolist()]
