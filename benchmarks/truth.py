"""Find the total effects of the published models by brute force, and keep them in truth/.

    python benchmarks/truth.py --models "solar,sewer" [--points 1000]

Each factor is drawn again at random points of the whole cube, and `error` is the standard error.
The points double in stages, and a factor that is far below the threshold leaves early. Pairs with a
failed run are left out. The clock is random, so its total effects are only bracketed: from below by
the averaged change, and from above by 1.25 times the mean absolute one.

The kept files took 128 points for the EPANET demands, 640 for the pipe sizes and 1,600 for
glycolysis. The others were made with the same points for all factors: 4,000 for the two kinase
models and peroxidase, and a few hundred for the rest.
"""

import inspect

import _cases as cases
import numpy as np
import pandas as pd
from _report import print_table, run_studies

REPLICATIONS, STAGES = 10, 6


def bracket(function, size, points):
    rng, rows = np.random.default_rng(0), []
    for one in np.eye(size, dtype=bool):
        changes = []
        for base in rng.uniform(-1, 1, (points, size)):
            seeds = rng.integers(2**31, size=(2, REPLICATIONS))
            low, high = (
                np.mean([function(np.where(one, end, base), seed) for seed in own])
                for end, own in zip((-1, 1), seeds, strict=True)
            )
            changes.append(high - low)
        mean = np.mean(changes)
        rows.append({"total": abs(mean), "mean": mean, "at most": 1.25 * np.abs(changes).mean()})
    return pd.DataFrame(rows)


def total_effects(function, size, threshold, points):
    """Jansen's estimate, over the moves that were drawn, which makes it exact for a line."""

    def run(x):
        try:
            return np.atleast_1d(function(x))
        except RuntimeError:
            return np.full(1, np.nan)

    base, other = np.random.default_rng(0).uniform(-1, 1, (2, points, size))
    y = np.array([*map(run, base)])
    threshold = threshold or np.sqrt(12 * 0.01 * np.nanvar(y, axis=0).mean())
    squares, moved, start = np.full((points, size), np.nan), np.eye(size, dtype=bool), 0
    for end in points // 2 ** np.arange(STAGES)[::-1]:
        for at in range(start, end):
            changes = [run(x) - y[at] for x in np.where(moved, other[at], base[at])]
            squares[at, moved.argmax(axis=1)] = np.mean(np.square(changes), axis=1)
        moves = np.where(np.isnan(squares), np.nan, (other - base) ** 2 / 4)
        total = np.sqrt(np.nansum(squares, axis=0) / np.nansum(moves, axis=0))
        moved, start = moved[total @ moved.T > threshold * np.sqrt(end / points) / 2], end
    spread = np.sqrt(np.nansum((squares - total**2 * moves) ** 2, axis=0))
    error = spread / np.nansum(moves, axis=0) / np.maximum(2 * total, 1e-300)
    return pd.DataFrame({"total": total, "error": error, "threshold": threshold})


def study_truth(models, points):
    for name in models.split(",") if models else cases.PUBLISHED:
        make, threshold = cases.PUBLISHED[name]
        function, size = make()
        if "seed" in inspect.signature(function).parameters:
            truth = bracket(function, size, points // REPLICATIONS)
        else:
            truth = total_effects(function, size, threshold, points)
        truth.to_csv(cases.truth_file(name), index=False, float_format="%.4g")
        print_table(name, truth.nlargest(15, "total"))


if __name__ == "__main__":
    run_studies(globals(), models=(None, "names, with commas"), points=(1000, "the base points"))
