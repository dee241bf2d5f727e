"""What drives a response past a limit: the list and the probability, against brute force.

    python benchmarks/events.py lists [--seeds 20] [--case "solar below"]
    python benchmarks/events.py truth    # Makes truth/solar-event.csv again, in about a minute.

A list is right if it has every factor whose index is above the band and none that is below it. A
factor that is left undecided counts as kept, so it is a mistake if its index is below the band.
"""

import warnings
from functools import cache

import _functions
import _published
import numpy as np
import pandas as pd
from _cases import TRUTH, WIDE
from _report import mean_se, print_table, print_target, run_studies

import sbstats as sb

SHARE, MOST_RUNS, AMONG, PROBABILITY = 0.01, 300, 40, 0.03


def brute_force(margin, size, pool, count, nearest):
    """The event's probability and indices, given those of `count` random points that are in it.

    An index is the chance that a point leaves the event when the factor is drawn again, over 1 - p.
    Beyond the `nearest` to the limit, the points are thinned and weighted.
    """
    rng, rows = np.random.default_rng(1), []
    pool, p = pool[np.argsort(margin(pool))], len(pool) / count
    weights = np.maximum(np.arange(len(pool)) / nearest, 1)
    for one in np.eye(size, dtype=bool):
        chosen = rng.random(len(pool)) * weights < 1
        moved = np.where(one, rng.uniform(-1, 1, (chosen.sum(), size)), pool[chosen])
        left = weights[chosen] * (margin(moved) <= 0) / weights[chosen].sum() / (1 - p)
        rows.append({"index": left.sum(), "error": np.sqrt(left @ left), "probability": p})
    return pd.DataFrame(rows)


@cache
def borehole_truth(sign):
    points = np.random.default_rng(0).uniform(-1, 1, (1_000_000, 8))
    y = sign * _functions.borehole(points)
    limit = np.quantile(y, 1 - PROBABILITY)
    margin = lambda x: sign * _functions.borehole(x) - limit  # noqa: E731
    truth = brute_force(margin, 8, points[y > limit], len(points), len(points))
    return truth.assign(limit=sign * limit)


def borehole(side, seed):
    places = np.random.default_rng([7, seed]).choice(AMONG, 8, replace=False)
    truth = borehole_truth(1 if side == "above" else -1).set_axis(places)
    truth = truth.reindex(range(AMONG)).fillna({"index": 0, "error": 0}).ffill().bfill()
    return lambda x: _functions.borehole(x[:, places]), truth


def solar_model():
    function, size = _published.solar()
    return lambda x: np.array([*map(function, x)]), size


def solar(side, seed):
    return solar_model()[0], pd.read_csv(TRUTH / "solar-event.csv")


CASES = {"borehole above": borehole, "borehole below": borehole, "solar below": solar}


def study_truth():
    """A quadratic only spares the runs that lie five of its errors or more from the event."""
    (function, size), rng = solar_model(), np.random.default_rng(0)
    pilot, points = np.split(rng.uniform(-1, 1, (41_200, size)), [1200])

    def terms(x):
        x, (i, j) = np.column_stack([np.ones(len(x)), x]), np.triu_indices(size + 1)
        return x[:, i] * x[:, j]

    coefficients, (squares,), rank, _ = np.linalg.lstsq(terms(pilot), function(pilot), rcond=None)
    guess = terms(points) @ coefficients
    limit = np.quantile(guess, PROBABILITY).round()
    near = points[guess < limit + 5 * np.sqrt(squares * len(pilot)) / (len(pilot) - rank)]
    pool = near[function(near) < limit]
    truth = brute_force(lambda x: limit - function(x), size, pool, len(points), 120)
    truth.assign(limit=limit).to_csv(TRUTH / "solar-event.csv", index=False, float_format="%.4g")
    print_table("solar below", truth)


def one_study(name, seed):
    side = name.split()[1]
    function, truth = CASES[name](side, seed)
    with warnings.catch_warnings(action="ignore"):
        res = sb.screen(
            lambda x: function(x.to_numpy()),
            sb.Factors.coded(len(truth)),
            **{side: truth["limit"].iloc[0]},
            vectorized=True,
            max_runs=MOST_RUNS,
            seed=seed,
            progress=False,
        )
    index, p = truth["index"].to_numpy(), truth["probability"].iloc[0]
    kept = ~np.isin(res.factors.names, res.unimportant)
    low, high = SHARE * np.square(WIDE)
    frame = res.summary_frame().loc[res.factors.names]
    slack = 2 * truth["error"].to_numpy()
    covered = (frame["index [0.025"] <= index + slack) & (index - slack <= frame["index 0.975]"])
    lower, upper = res.event_conf_int()
    return {
        "right": not np.where(kept, index < low, index > high).any(),
        "missed": np.sum(~kept & (index > high)),
        "undecided": len(res.undecided),
        "within 1.5": abs(np.log(res.event_probability / p)) < np.log(1.5),
        "p covered": lower <= p <= upper,
        "indices covered": covered[index > SHARE].mean(),
        "runs": res.nobs,
        "rounds": res.n_rounds,
    }


def study_lists(seeds, case):
    for name in [case] if case else CASES:
        rows = pd.DataFrame([one_study(name, seed) for seed in range(seeds)])
        print_table(name, [{column: mean_se(rows[column], 2) for column in rows}])
        print_target(f"the list is right in 90% within {MOST_RUNS} runs", rows.right.mean() >= 0.9)
        print_target("the probability is within a factor of 1.5", rows["within 1.5"].all())


if __name__ == "__main__":
    run_studies(globals(), seeds=(20, "studies of each case"), case=(None, "one case"))
