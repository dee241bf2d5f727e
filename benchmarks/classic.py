"""Bifurcation beside the classic methods, and the check of expert opinion.

    python benchmarks/classic.py [study ...] [--scale 0.2]

Brackets hold Monte Carlo standard errors.
"""

import warnings

import numpy as np
from _report import mean_se, print_table, print_target, run_studies

import sbstats as sb

CLASSIC = ["two-stage", "multi-stage", "multiple-grouping", "jacoby-harrison"]
# Bettonvil and Kleijnen, Table 1 for k = 0..8, and Table 2 for these p, both for 1,024 factors.
TABLE_1 = {
    "bifurcation": [2, 12, 21, 29, 37, 44, 51, 58, 65],
    "two-stage": [2, 68, 96, 116, 136, 152, 168, 180, 192],
    "multi-stage": [2, 20, 35, 49, 62, 74, 85, 96, 107],
    "multiple-grouping": [2, 12, 33, 53, 73, 80, 89, 100, 113],
    "jacoby-harrison": [3, 21, 39, 55, 71, 85, 99, 113, 127],
}
SHARES = [0.0001, 0.001, 0.01, 0.1]
TABLE_2 = {
    "bifurcation": [3.0, 11.4, 70.5, 374.2],
    "two-stage": [21.9, 64.3, 198.2, 521.1],
    "multiple-grouping": [10.3, 26.4, 130.3, 521.1],
}


def linear(effects, noise=0.0):
    """A vectorized linear model whose noise is independent between points."""

    def exact(x):
        return x.to_numpy() @ effects / 2

    def noisy(x, seed):
        points = np.packbits(x.to_numpy() > 0, axis=1).tolist()
        draws = [np.random.default_rng([s, *p]).normal() for s, p in zip(seed, points, strict=True)]
        return exact(x) + noise * np.array(draws)

    return noisy if noise else exact


def compare_linear(effects, **settings):
    factors = sb.Factors.coded(len(effects), "+")
    return sb.compare(linear(effects), factors, 0.5, truth=effects, vectorized=True, **settings)


def study_tables(scale):
    worst = sb.planning.worst_case_runs(1024, range(9))
    rows = [
        {"method": method, "from": origin, **dict(enumerate(counts))}
        for method, printed in TABLE_1.items()
        for origin, counts in (("paper", printed), ("planning", worst.loc[method]))
    ]
    print_table("Table 1: the most runs for k of 1,024 factors", rows)
    mean = sb.planning.expected_runs(1024, SHARES).round(1)
    same = [worst.loc[m].tolist() == TABLE_1[m] for m in ("bifurcation", "jacoby-harrison")]
    same.append(worst.loc["multi-stage formula"].tolist() == TABLE_1["multi-stage"])
    same.append(worst.loc["two-stage", :4].tolist() == TABLE_1["two-stage"][:5])
    same.append(mean.loc["bifurcation"].tolist() == TABLE_2["bifurcation"])
    print_target("planning gives the printed rows that follow from a formula", all(same))


def study_counts(scale):
    rng, methods, rows, agree = np.random.default_rng(0), ["bifurcation", *CLASSIC], [], True
    for at, p in enumerate(SHARES):
        planned = sb.planning.expected_runs(1024, p)[p]
        tables = [
            compare_linear(1.0 * (rng.random(1024) < p), methods=methods, prior=p).summary_frame()
            for _ in range(max(round(scale * (300, 150, 60, 15)[at]), 10))
        ]
        for method in methods:
            runs = np.array([table.loc[method, "runs"] for table in tables])
            agree &= abs(runs.mean() - planned[method]) <= 3.5 * runs.std(ddof=1) / len(runs) ** 0.5
            row = {"p": p, "method": method, "repeats": len(runs), "measured": mean_se(runs, 1)}
            printed = TABLE_2[method][at] if method in TABLE_2 else ""
            rows.append(row | {"planning": round(planned[method], 1), "paper": printed})
    print_table("Table 2: mean runs for 1,024 factors, each important with probability p", rows)
    print_target("the measured means are within 3.5 standard errors of planning", agree)


def study_spread(scale):
    comparison = compare_linear(1.0 * (np.arange(1024) % 128 == 0), prior=8 / 1024)
    print(comparison.summary())
    table, planned = comparison.summary_frame(), sb.planning.worst_case_runs(1024, 8)[8]
    met = (table["power"] == 1) & (table["runs"] <= planned[table.index])
    print_target("every method finds 8 of 1,024 factors within its worst case", met.all())


def study_water(scale):
    water = sb.datasets.load_water_network("demand")
    for interactions in (None, True):
        comparison = sb.compare(water, interactions=interactions)
        print(comparison.summary())
    power = comparison.summary_frame()["power"]
    print_target("with mirror runs every method finds all 7 demands", (power == 1).all())


def study_errors(scale):
    """x5 is exactly at the threshold, where calling it either way is at its most likely."""
    repeats, effects, rows = round(1000 * scale), np.zeros(32), []
    effects[[4, 20]] = 1, 3
    factors = sb.Factors.coded(32, "+")
    for method in [*CLASSIC, "one-at-a-time"]:
        size = 8 if method in CLASSIC[:3] else None
        settings = {"method": method, "group_size": size, "vectorized": True}
        fits = [
            sb.GroupScreening(linear(effects, 0.5), factors, 1, seed=seed, **settings).fit()
            for seed in range(repeats)
        ]
        rates = {
            "x5 important": [("x5" in fit.important) for fit in fits],
            "x5 unimportant": [("x5" in fit.unimportant) for fit in fits],
            "x21 found": [("x21" in fit.important) for fit in fits],
            "x21 covered": [np.prod(fit.conf_int().loc["x21"] - 3) < 0 for fit in fits],
            "other finds": [len(set(fit.important) - {"x5", "x21"}) for fit in fits],
            "warned": [bool(fit.warnings) for fit in fits],
        }
        row = {"method": method, "runs": mean_se([fit.nobs for fit in fits], 0)}
        rows.append(row | {name: mean_se(values) for name, values in rates.items()})
    print_table(f"Effects 1 and 3 among 32 factors, threshold 1, noise 0.5; {repeats} fits", rows)
    worst = max(
        float(row[f"x5 {s}"].split()[0]) for row in rows for s in ("important", "unimportant")
    )
    most = 0.05 + 3 * np.sqrt(0.05 * 0.95 / repeats)
    print_target("neither error is significantly above alpha = 0.05", worst <= most)


def study_expert(scale):
    beliefs = np.repeat(["important", "unknown", "unimportant"], [10, 3, 11])
    factors, rows = sb.Factors.coded(24, "+").to_frame().assign(belief=beliefs), []
    for place in range(13, 24):
        effects = 1.0 * ((np.arange(24) < 10) | (np.arange(24) == place))
        source, name = linear(effects), f"x{place + 1}"
        fits = sb.compare(source, factors, 0.5, ["expert", "bifurcation"], vectorized=True).results
        runs = fits["expert"].sequence_runs
        row = {"missed": name, "found": fits["expert"].missed == [name]}
        row |= {"I to III": runs.sum() - runs["IV"], "I to IV": runs.sum()}
        rows.append(row | {"bifurcation of all 24": fits["bifurcation"].nobs})
    print_table("Runs to find one missed factor, with 10, 3 and 11 in the categories", rows)
    met = all(row["found"] and row["I to III"] <= 9 for row in rows)
    print_target("sequences I to III find it in at most 9 runs, wherever it sits", met)


def study_composite(scale):
    import pyDOE3

    rows = [
        {
            "factors": n,
            "sbstats": len(sb.designs.central_composite(n)),
            "pyDOE3": len(pyDOE3.ccdesign(n, center=(1, 0))),
            "target": most,
        }
        for n, most in ((4, 25), (10, 150), (15, 290))
    ]
    print_table("Points in a central composite design with one centre point", rows)
    print_target("no design is larger", all(r["sbstats"] <= r["target"] for r in rows))


if __name__ == "__main__":
    warnings.simplefilter("ignore", sb.AssumptionWarning)
    run_studies(globals(), scalable=True)
