"""Error rates and run counts of bifurcation on noisy output, beside the papers'.

    python benchmarks/error_rates.py [study ...] [--scale 0.2]

Brackets hold Monte Carlo standard errors. The tests run the same studies with fewer repeats.
"""

import itertools
import time
import warnings

import numpy as np
import pandas as pd
from _report import mean_se, print_table, print_target, run_studies

import sbstats as sb

# Bettonvil and Kleijnen, Tables 3 and 4, from 1,000 repeats each. By (sigma known, delta, alpha):
# how often factors 1, 86 and 241 were found, the false finds, and the runs.
TABLES_3_AND_4 = {
    (True, 10, 0.05): (0.974, 0.988, 0.972, 0.000, 22.9),
    (True, 10, 0.005): (0.996, 1.000, 0.996, 0.000, 23.0),
    (True, 10, 0.0005): (1.000, 1.000, 1.000, 0.000, 23.2),
    (True, 8, 0.05): (0.974, 0.988, 0.972, 0.003, 23.1),
    (True, 8, 0.005): (0.996, 1.000, 0.996, 0.031, 24.3),
    (True, 8, 0.0005): (1.000, 1.000, 1.000, 0.204, 27.0),
    (True, 6, 0.05): (0.974, 0.988, 0.972, 0.412, 28.1),
    (True, 6, 0.005): (0.996, 1.000, 0.996, 2.590, 40.9),
    (True, 6, 0.0005): (1.000, 1.000, 1.000, 7.745, 59.9),
    (False, 10, 0.05): (0.987, 0.995, 0.984, 0.602, 32.3),
    (False, 10, 0.005): (0.999, 1.000, 0.998, 1.037, 34.0),
    (False, 10, 0.0005): (1.000, 1.000, 1.000, 1.528, 35.8),
    (False, 8, 0.05): (0.987, 0.995, 0.982, 1.149, 34.3),
    (False, 8, 0.005): (0.999, 1.000, 0.998, 2.194, 37.8),
    (False, 8, 0.0005): (1.000, 1.000, 1.000, 3.504, 41.4),
    (False, 6, 0.05): (0.992, 0.994, 0.983, 3.063, 40.3),
}
# Cheng's Table 2 shows single realisations; these are means of 400 repeats of an independent
# implementation, by threshold: bifurcation, and the basic method.
CHENG_RUNS = {100: (52, 74), 150: (52, 84), 200: (42, 72)}
CHENG_PRINTED = {100: (48, 68), 150: (35, 86), 200: (25, 64)}
# Likewise for Controlled, by the places of the four important factors among 200.
CONTROLLED_RUNS = {(1, 2, 3, 4): 78, (1, 51, 101, 151): 273}

NOISES = {
    "normal": lambda rng, n: rng.normal(size=n),
    "uniform": lambda rng, n: rng.uniform(-np.sqrt(3), np.sqrt(3), n),
    "exponential": lambda rng, n: rng.exponential(size=n) - 1,
    "Laplace": lambda rng, n: rng.laplace(scale=np.sqrt(0.5), size=n),
}


def only(size, places, effect):
    effects = np.zeros(size)
    effects[np.array(places) - 1] = effect
    return effects


def linear(effects, sd=1.0, noise="normal"):
    """A vectorised linear model with independent noise, whatever seeds a test would share."""
    rng = np.random.default_rng(0)
    return lambda x: x.to_numpy() @ effects / 2 + sd * NOISES[noise](rng, len(x))


def awkward(effects):
    """A model with interactions, unequal variances, and noise that common seeds partly cancel."""
    rng = np.random.default_rng(0)

    def simulate(x, seed):
        x = x.to_numpy()
        shared = np.array([np.random.default_rng(one).normal() for one in seed])
        curved = 3 * x[:, 0] * x[:, -1] + 2 * x[:, 1] * x[:, 40] + 4 * x[:, 5] ** 2
        spread = 2 + x[:, : x.shape[1] // 2].mean(axis=1) + 0.5 * x[:, 40]
        return x @ effects / 2 + curved + spread * (shared + rng.normal(size=len(x)))

    return simulate


def repeat(simulate, size, repeats, **settings):
    """Fit `repeats` times, told that every sign is +."""
    factors = sb.Factors.coded(size, "+")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sb.AssumptionWarning)
        return [
            sb.SequentialBifurcation(
                simulate, factors, vectorized=True, seed=seed, **settings
            ).fit()
            for seed in range(repeats)
        ]


def tally(fits, places):
    """A row per fit: whether each true factor was found, the false finds, and the runs."""
    names = [f"x{place}" for place in places]
    rows = []
    for fit in fits:
        found = set(fit.important)
        rows.append([*(name in found for name in names), len(found - set(names)), fit.nobs])
    return np.array(rows, dtype=float)


def paper_setting(test, delta, repeats, noise="normal", interactions=False):
    simulate = linear(only(256, (1, 86, 241), delta), noise=noise)
    return repeat(simulate, 256, repeats, test=test, interactions=interactions)


def table_column(key, repeats):
    """Our tally for a column of Table 3 or 4, and its distance from print in standard errors."""
    known, delta, alpha = key
    test = sb.SumOfSquares(delta, 1.0 if known else None, alpha)
    ours = tally(paper_setting(test, delta, repeats), (1, 86, 241))
    printed = np.array(TABLES_3_AND_4[key])
    variance = ours.var(axis=0, ddof=1)
    # A rare event that we never saw still has a variance: pool the two samples' rates.
    pooled = (ours.mean(axis=0) * repeats + printed * 1000) / (repeats + 1000)
    variance[:3] = pooled[:3] * (1 - pooled[:3])
    variance[3] = max(variance[3], pooled[3])
    rounding = np.array([0.001] * 4 + [0.1]) ** 2 / 12
    return ours, (ours.mean(axis=0) - printed) / np.sqrt(
        variance * (1 / repeats + 0.001) + rounding
    )


def cheng(threshold, method, repeats):
    effects = sb.datasets.load_cheng().effects.to_numpy()
    test = sb.IndifferenceZone(threshold, 25, method=method)
    return repeat(linear(effects, 30), 24, repeats, test=test, interactions=False, split="half")


def controlled_runs(places, repeats):
    test = sb.Controlled(2, 4, power=0.95, power_per="step")
    simulate = linear(only(200, places, 5))
    fits = repeat(simulate, 200, repeats, test=test, interactions=False, split="half")
    return [fit.nobs for fit in fits]


def controlled_rate(model, effect, repeats, **settings):
    """The fits of a model with one effect, that of factor 41 among 64."""
    return repeat(model(only(64, [41], effect)), 64, repeats, test=sb.Controlled(2, 4, **settings))


def joint_and_separate(combination, repeats, noise=(5, 5)):
    """The runs of one search for both responses, and of a search for each."""
    data = sb.datasets.load_shi_kleijnen(combination)
    test = sb.Controlled({"y1": 4, "y2": 8}, {"y1": 8, "y2": 16})
    effects, rng = data.effects.to_numpy(), np.random.default_rng(0)

    def simulate(x):
        y = x.to_numpy() @ effects / 2 + noise * rng.normal(size=(len(x), 2))
        return {"y1": y[:, 0], "y2": y[:, 1]}

    def runs(response):
        settings = {"test": test, "response": response, "vectorized": True}
        return sb.SequentialBifurcation(simulate, data.factors, **settings).fit().nobs

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sb.AssumptionWarning)
        return np.array([[runs(None), runs("y1"), runs("y2")] for _ in range(repeats)])


def coverage(fits, effects):
    """The share of the reported factors whose 95% interval holds the truth, with its error."""
    truth = pd.Series(effects, fits[0].factors.names)
    counts = []
    for fit in fits:
        ends = fit.conf_int().loc[fit.important]
        counts.append([truth[ends.index].between(ends[0], ends[1]).sum(), len(ends)])
    covered, reported = np.array(counts).T
    share = covered.sum() / reported.sum()
    return share, np.sqrt(np.square(covered - share * reported).sum()) / reported.sum()


def coverage_cases(repeats):
    """For each test, fits in which effects lie near the threshold, and the true effects."""
    three = only(256, (1, 86, 241), 6)
    for name, test in {
        "SumOfSquares(6, 1)": sb.SumOfSquares(6, 1),
        "SumOfSquares(6, 1, 0.0005)": sb.SumOfSquares(6, 1, 0.0005),
        "SumOfSquares(6)": sb.SumOfSquares(6),
        "Bechhofer(6, 1)": sb.Bechhofer(6, 1),
    }.items():
        yield name, paper_setting(test, 6, repeats), three
    effects = sb.datasets.load_cheng().effects.to_numpy()
    for threshold in CHENG_RUNS:
        yield (
            f"IndifferenceZone({threshold}, 25)",
            cheng(threshold, "bifurcation", repeats),
            effects,
        )
    near = only(64, (3, 20, 41, 60), (2.5, 3, 3.5, 4))
    yield "Controlled(2, 4)", repeat(linear(near, 2), 64, repeats, test=sb.Controlled(2, 4)), near


def study_tables(scale):
    repeats, rows, worst, slowest = int(1000 * scale), [], 0, 0
    for key, printed in TABLES_3_AND_4.items():
        start = time.process_time()
        ours, distance = table_column(key, repeats)
        seconds = (time.process_time() - start) * 1000 / repeats
        worst, slowest = max(worst, np.abs(distance).max()), max(slowest, seconds)
        row = {"sigma": "known" if key[0] else "unknown", "delta": key[1], "alpha": f"{key[2]:g}"}
        for at, name in enumerate(["x1", "x86", "x241", "false finds", "runs"]):
            digits = 1 if name == "runs" else 3
            row[name] = f"{printed[at]:.{digits}f} / {mean_se(ours[:, at], digits)}"
        rows.append({**row, "largest z": f"{np.abs(distance).max():.1f}", "s": f"{seconds:.0f}"})
    print_table(f"Bettonvil and Kleijnen, Tables 3 and 4: paper / ours, {repeats} repeats", rows)
    print_target(f"all 80 entries within 3.4 standard errors (largest {worst:.1f})", worst < 3.4)
    print_target(f"1,000 repeats of a column in under 60 s (slowest {slowest:.0f})", slowest < 60)


def study_bechhofer(scale):
    rows = []
    for mirror in (False, True):
        fits = paper_setting(sb.Bechhofer(6, 1), 6, int(1000 * scale), interactions=mirror)
        ours = tally(fits, (1, 86, 241))
        holds = [(fit.upper_limits[["x1", "x86", "x241"]] >= 6).mean() for fit in fits]
        rows.append(
            {
                "mirror": mirror,
                "least found": mean_se(ours[:, ours[:, :3].mean(axis=0).argmin()]),
                "limit holds": mean_se(holds),
                "false finds": mean_se(ours[:, 3]),
                "runs": mean_se(ours[:, 4], 1),
            }
        )
    print_table("Bechhofer(6, 1). Reference without mirrors: 0.96, 0.09 false, 23.8 runs", rows)


def study_cheng(scale):
    rows, met = [], True
    for threshold, references in CHENG_RUNS.items():
        row = {"threshold": threshold}
        for at, method in enumerate(["bifurcation", "basic"]):
            runs = [fit.nobs for fit in cheng(threshold, method, int(1000 * scale))]
            row[method] = f"{CHENG_PRINTED[threshold][at]} / {references[at]} / {mean_se(runs, 1)}"
            met &= abs(np.mean(runs) / references[at] - 1) <= 0.1
        rows.append(row)
    print_table("Cheng's example, runs: his one realisation / reference mean / ours", rows)
    print_target("within 10% of the reference means", met)


def study_controlled(scale):
    rows, met = [], True
    for places, reference in CONTROLLED_RUNS.items():
        runs = controlled_runs(places, int(1000 * scale))
        rows.append({"important": places, "reference": reference, "ours": mean_se(runs, 1)})
        met &= abs(np.mean(runs) / reference - 1) <= 0.1
    print_table("Controlled(2, 4, power=0.95, power_per='step'), 200 factors: runs", rows)
    print_target("within 10% of the reference means", met)
    rows, repeats, met = [], int(1000 * scale), True
    models = {"noise 5": lambda effects: linear(effects, 5), "awkward": awkward}
    for name, power_per in [("noise 5", "factor"), ("awkward", "factor"), ("noise 5", "step")]:
        low, high = (
            tally(controlled_rate(models[name], effect, repeats, power_per=power_per), [41])
            for effect in (2, 4)
        )
        rows.append(
            {
                "model": name,
                "power_per": power_per,
                "reported at 2": mean_se(low[:, 0]),
                "found at 4": mean_se(high[:, 0]),
                "runs at 4": mean_se(high[:, 2], 0),
            }
        )
        met &= power_per == "step" or (low[:, 0].mean() <= 0.05 and high[:, 0].mean() >= 0.9)
    print_table("Controlled(2, 4), one effect among 64. Awkward: see awkward()", rows)
    print_target(
        "per factor, at most 0.05 at the lower threshold and at least 0.9 at the upper", met
    )


def study_responses(scale):
    rows, met = [], True
    for noise, combination in itertools.product([(5, 5), (1, 1)], (1, 5)):
        joint, first, second = joint_and_separate(combination, int(300 * scale), noise).T
        separate = first + second
        ratio = joint.mean() / separate.mean()
        error = np.std(joint - ratio * separate, ddof=1) / np.sqrt(len(joint)) / separate.mean()
        met &= ratio <= 0.75 or noise != (5, 5)
        rows.append(
            {
                "noise": noise,
                "combination": combination,
                "one search": mean_se(joint, 0),
                "y1 alone": mean_se(first, 0),
                "y2 alone": mean_se(second, 0),
                "ratio": f"{ratio:.3f} ({error:.3f})",
            }
        )
    print_table("Shi and Kleijnen's Table 1, runs (their case study: 233 / 355 = 0.656)", rows)
    print_target("with the paper's noise, one search takes at most 75% of the runs of two", met)


def study_coverage(scale):
    cases = {name: coverage(*case) for name, *case in coverage_cases(int(500 * scale))}
    rows = [{"test": name, "coverage": f"{c:.3f} ({e:.3f})"} for name, (c, e) in cases.items()]
    print_table("Coverage of 95% intervals among the factors reported as important", rows)
    print_target("at least 0.90 for every test", min(c for c, _ in cases.values()) >= 0.9)


def study_robustness(scale):
    tests = {
        "SumOfSquares(8, 1)": sb.SumOfSquares(8, 1),
        "SumOfSquares(8)": sb.SumOfSquares(8),
        "Bechhofer(8, 1)": sb.Bechhofer(8, 1),
        "IndifferenceZone(4, 1)": sb.IndifferenceZone(4, 1),
        "Controlled(4, 8)": sb.Controlled(4, 8),
    }
    rng = np.random.default_rng(1)
    wrong = only(256, (1, 86, 241), 8)
    others = rng.choice(np.flatnonzero(wrong == 0), 49, replace=False)
    wrong[others] = np.r_[rng.uniform(0, 3.85, 29), -rng.uniform(0, 3.85, 20)]
    repeats, rows = int(500 * scale), []
    for name, test in tests.items():
        row = {"test": name}
        for noise in NOISES:
            found = tally(paper_setting(test, 8, repeats, noise), (1, 86, 241))
            row[noise] = mean_se(found[:, :3].mean(axis=1))
        fits = repeat(linear(wrong), 256, repeats, test=test, interactions=False, check_signs=True)
        row["wrong signs"] = mean_se(tally(fits, (1, 86, 241))[:, :3].mean(axis=1))
        row["warned"] = mean_se([bool(fit.warnings) for fit in fits])
        rows.append(row)
    print_table(
        "Robustness: share of three effects of 8 sigma found. Wrong signs: 29 other effects are "
        "up to 3.85 and 20 down to -3.85, and the sign check is on",
        rows,
    )


if __name__ == "__main__":
    run_studies(globals(), scalable=True)
