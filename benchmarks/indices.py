"""The accuracy of the indices, pairs and predictions of `screen`, beside SALib's Sobol' method.

    python benchmarks/indices.py [precision] [coverage] [pairs] [--seeds 20] [--only Ishigami,G]

The functions are hidden among 40 factors, and NF-kB has its own 64. The true indices come from
SALib with a large sample. For NF-kB that takes two minutes, so they are kept in truth/.
"""

import warnings
from functools import cache

import _cases as cases
import _functions
import _published
import numpy as np
import pandas as pd
from _report import mean_se, print_table, print_target, run_studies
from SALib.analyze import sobol as analyze
from SALib.sample import sobol as sample

import sbstats as sb

AMONG, PRECISION = 40, 0.05
MEASURED = 12  # Factors of NF-kB. Each of the others has under 0.5% of the variance, and gets 0.
ROUNDING = 0.002  # An interval of a variance cannot hold 0, and the truth has an error too.


def additive(x):
    """Curved effects of several shapes, none of which interact."""
    a, b, c, d, e = x.T
    return np.sin(3 * a) + 2 * b**2 + np.exp(c) + 2 * np.abs(d) + e


FUNCTIONS = {
    "Ishigami": (_functions.ishigami, 3),
    "borehole": (_functions.borehole, 8),
    "G": (_functions.sobol_g, 8),
    "Welch": (_functions.welch, 20),
    "additive": (additive, 5),
}
WITH_INDICES = "Ishigami", "borehole", "G", "NF-kB"
# Welch's term 5 (x4 - x20)^2 has the product 10 x4 x20, of variance 0.69; x1 and x12 have 0.27.
LARGEST_PAIR = {"Ishigami": [0, 2], "Welch": [3, 19], "additive": []}


def model(name, seed=None):
    """A function of many points, its number of factors, and the places of those that act."""
    if name == "NF-kB":
        function, size = _published.nfkb()
        return lambda x: np.array([*map(function, x)]), size, np.arange(size)
    function, size = FUNCTIONS[name]
    if seed is None:
        return function, size, np.arange(size)
    places = np.random.default_rng([7, seed]).choice(AMONG, size, replace=False)
    return lambda x: function(x[:, places]), AMONG, places


def salib(function, size, n, seed, groups=None):
    """The first-order and the total indices, from n (size + 2) runs."""
    problem = {"num_vars": size, "names": [*map(str, range(size))], "bounds": [[-1, 1]] * size}
    problem["groups"] = groups
    y = function(sample.sample(problem, n, calc_second_order=False, seed=seed))
    found = analyze.analyze(problem, y, calc_second_order=False, num_resamples=2, seed=seed)
    return np.array([found["S1"], found["ST"]])


@cache
def true_indices(name):
    function, size, _ = model(name)
    if name != "NF-kB":
        return salib(function, size, 2**16, 1)
    if not (path := cases.truth_file("NF-kB indices")).exists():
        # The largest factors take the first, and most even, coordinates of the Sobol' sequence.
        order = np.argsort(-pd.read_csv(cases.truth_file(name))["total"].to_numpy())
        groups = [str(min(at, MEASURED)) for at in range(size)]
        found = salib(lambda x: function(x[:, order.argsort()]), size, 2**12, 1, groups)
        frame = pd.DataFrame(found.T[:MEASURED], order[:MEASURED], ["first order", "total"])
        frame.reindex(range(size), fill_value=0).to_csv(path, index=False, float_format="%.4f")
    return pd.read_csv(path).to_numpy().T


def truth(name, seed):
    _, size, places = model(name, seed)
    indices = np.zeros((2, size))
    indices[:, places] = true_indices(name)
    return indices


@cache
def screened(name, seed, precision=None):
    function, size, _ = model(name, seed)
    return sb.screen(
        lambda x: function(x.to_numpy()),
        sb.Factors.coded(size),
        precision=precision,
        vectorized=True,
        seed=seed,
    )


def indices(results, end=""):
    frame = results.indices_frame().loc[results.factors.names]
    return frame[[f"first order{end}", f"total{end}"]].to_numpy().T


def salib_runs(name, seeds, most):
    """The fewest runs at which SALib is as accurate in 90% of studies, up to about `most`."""
    n, size = 32, model(name, 0)[1]
    while n * (size + 2) < most:
        misses = 0
        for seed in range(seeds):
            found = salib(*model(name, seed)[:2], n, seed + 2)
            misses += np.abs(found - truth(name, seed)).max() > PRECISION
            if misses > 0.1 * seeds:
                break
        else:
            return n * (size + 2), ""
        n *= 2
    return n * (size + 2), "at least "


def chosen(names, only):
    return [name for name in names if only is None or name in only.split(",")]


def study_precision(seeds, only):
    rows = []
    for name in chosen(WITH_INDICES, only):
        fits = [screened(name, seed, PRECISION) for seed in range(seeds)]
        errors = np.array([np.abs(indices(f) - truth(name, s)).max(1) for s, f in enumerate(fits)])
        runs, within = np.mean([fit.nobs for fit in fits]), errors.max(axis=1) <= PRECISION
        plain = [screened(name, seed) for seed in range(seeds)]
        rival, bound = salib_runs(name, seeds, (20 if name == "NF-kB" else 500) * runs)
        rows.append(
            {
                "model": name,
                "runs": round(runs),
                "foretold": round(
                    np.mean([f.nobs + f.runs_for_precision(PRECISION) for f in plain])
                ),
                "finished": np.mean([fit.converged for fit in fits]),
                "worst first-order error": mean_se(errors[:, 0]),
                "worst total error": mean_se(errors[:, 1]),
                "within 0.05": within.mean(),
                "SALib's runs": f"{bound}{rival:,}",
            }
        )
        print_target(f"{name}: every index is within 0.05 in 90% of studies", within.mean() >= 0.9)
        print_target(f"{name}: at most a twentieth of SALib's runs", 20 * runs <= rival)
    print_table("With precision=0.05", rows)


def study_coverage(seeds, only):
    rows = []
    for name in chosen(WITH_INDICES, only):
        for precision in (None, PRECISION):
            covered = []
            for seed in range(seeds):
                fit, true = screened(name, seed, precision), truth(name, seed)
                lower, upper = indices(fit, " lower"), indices(fit, " upper")
                inside = (lower - ROUNDING <= true) & (true <= upper + ROUNDING)
                function, size, _ = model(name, seed)
                x = np.random.default_rng([8, seed]).uniform(-1, 1, (200, size))
                ends = fit.get_prediction(pd.DataFrame(x, columns=fit.factors.names)).conf_int(True)
                between = pd.Series(function(x)).between(ends.iloc[:, 0], ends.iloc[:, 1])
                covered.append([*inside[:, true[1] > 0.01].mean(axis=1), between.mean()])
            kinds = dict(
                zip(("first order", "total", "predictions"), np.transpose(covered), strict=True)
            )
            row = {"model": name, "precision": precision}
            rows.append(row | {kind: mean_se(values, 2) for kind, values in kinds.items()})
            least = min(values.mean() for values in kinds.values())
            print_target(f"{name}, precision={precision}: 95% intervals cover 88%", least >= 0.88)
    print_table("Coverage of predictions, and of the indices of factors with a share over 1%", rows)


def study_pairs(seeds, only):
    rows = []
    for name in chosen(LARGEST_PAIR, only):
        right, claimed = [], []
        for seed in range(seeds):
            fit, places = screened(name, seed), model(name, seed)[2]
            pairs = fit.interactions_frame()
            true = {fit.factors.names[at] for at in places[LARGEST_PAIR[name]]}
            claimed.append(pairs["shown"].sum())
            right.append(set(pairs.index[0]) == true if true else not claimed[-1])
        rows.append({"model": name, "right": np.mean(right), "pairs claimed": np.mean(claimed)})
        if true:
            print_target(f"{name}: the largest pair is right in 95%", np.mean(right) >= 0.95)
        else:
            print_target("No pair is claimed on an additive model", all(right))
    print_table("Pairs, after a default study", rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", sb.exceptions.AssumptionWarning)
    run_studies(globals(), seeds=(20, "studies of each model"), only=(None, "some models"))
