"""The quality of secondary models and their designs, and the intervals of both regressions.

    python benchmarks/secondary.py [study ...] [--scale 0.2]

Brackets hold Monte Carlo standard errors. Times are CPU seconds.
"""

import time
import warnings
from itertools import combinations_with_replacement

import numpy as np
import pandas as pd
from _report import mean_se, print_table, print_target, run_studies
from scipy import stats

import sbstats as sb
from sbstats.designs.optimal import d_efficiency
from sbstats.designs.polynomial import model_matrix, polynomial_terms

ALPHA = 0.05


def common_seed_runs(rng, seeds=10):
    """A replicated 3 by 3 design, in which each seed shifts the intercept and a slope."""
    grid = [(a, b) for a in (-1, 0, 1) for b in (-1, 0, 1)]
    runs = pd.DataFrame(grid * seeds, columns=["x1", "x2"], dtype=float)
    runs["seed"] = np.repeat(np.arange(seeds), len(grid))
    shift, tilt = rng.normal(size=(2, seeds))[:, runs["seed"]]
    noise = shift + 0.5 * tilt * runs["x1"] + 0.2 * rng.normal(size=len(runs))
    return runs.assign(y=10 + 3 * runs["x1"] + 2 * runs["x2"] + noise)


def study_common_seeds(scale):
    factors, found = sb.Factors.coded(2), []
    for at in range(int(600 * scale)):
        runs = common_seed_runs(np.random.default_rng([17, at]))
        secondary = sb.SecondaryModel(runs, factors).fit()
        random = sb.RandomScreening(runs, factors, permutations=19).fit()
        plain = sb.SecondaryModel(runs.drop(columns="seed"), factors).fit()
        found.append(
            {
                (name, term): ends.loc[term, 0] <= true <= ends.loc[term, 1]
                for name, fit in (("secondary", secondary), ("random", random), ("plain", plain))
                for ends in [fit.ols.conf_int()]
                for term, true in (("Intercept", 10), ("x1", 3), ("x2", 2))
            }
        )
        for name, fit in (("secondary", secondary), ("random", random), ("plain", plain)):
            terms = fit.ols.model.exog[-1:]
            lower, upper = fit.ols.get_prediction(terms).conf_int()[0]
            true = terms[0] @ [
                {"Intercept": 10, "x1": 3, "x2": 2}.get(t, 0) for t in fit.ols.params.index
            ]
            found[-1][name, "a fitted value"] = lower <= true <= upper
    hits = pd.DataFrame(found)
    rows = [
        {"fit": name} | {term: mean_se(hits[key, term]) for key, term in hits if key == name}
        for name in ("secondary", "random", "plain")
    ]
    print_table("Coverage of the 95% intervals of ols when runs share 10 seeds", rows)
    ours = [key for key in hits if key[0] != "plain"]
    print_target("every interval covers at least 0.92", (hits[ours].mean() >= 0.92).all())


def study_ties(scale):
    """A rare 0/1 event, which one factor makes 0.2 more likely."""
    factors, found = sb.Factors.coded(4), []
    plan = sb.SecondaryModel(pd.DataFrame(), factors, ["x1"], n_runs=12, stochastic=True)
    plan, points = plan.fit().next_runs[factors.names], sb.designs.plackett_burman(factors)
    for at in range(int(400 * scale)):
        rng = np.random.default_rng([19, at])
        first, second = (
            runs.assign(y=1.0 * (rng.random(len(runs)) < 0.12 + 0.1 * runs["x1"]))
            for runs in (pd.concat([points] * 2, ignore_index=True), plan)
        )
        random = sb.RandomScreening(first, factors, 0.1, stochastic=True).fit()
        ends = sb.SecondaryModel(second, factors, ["x1"], stochastic=True).fit().conf_int()
        found.append(
            {
                "random screening clears the factor": "x1" in random.unimportant,
                "its upper limit is too low": random.upper_limits["x1"] < 0.2,
                "a secondary model's interval misses": not ends.loc["x1", 0]
                < 0.1
                < ends.loc["x1", 1],
            }
        )
    rates = pd.DataFrame(found)
    print_table("A rare 0/1 output", [{"event": e, "rate": mean_se(rates[e])} for e in rates])
    print_target("each at most 0.05", (rates.mean() <= ALPHA).all())


def study_optimal(scale):
    rows, rng = {}, np.random.default_rng(0)
    for k, design, random in [
        *((k, d, False) for k in (3, 6, 10) for d in ("d-optimal", "minimax", "ccd")),
        (10, "d-optimal", True),
        *((20, d, False) for d in ("d-optimal", "ccd")),
    ]:
        factors, start = sb.Factors.coded(k), time.process_time()
        model = sb.SecondaryModel(pd.DataFrame(), factors, design=design, stochastic=random)
        runs = model.fit().next_runs[factors.names]
        seconds = time.process_time() - start
        x = model_matrix(runs, polynomial_terms(k))
        probes = model_matrix(rng.integers(-1, 2, (20_000, k)), polynomial_terms(k))
        worst = ((probes @ np.linalg.inv(x.T @ x)) * probes).sum(axis=1).max()
        rows[k, design, random] = {
            **{"factors": k, "design": design, "random output": random, "runs": len(x)},
            "D-efficiency": round(d_efficiency(x), 3),
            "worst variance": round(worst, 2),
            "seconds": round(seconds, 1),
        }
    print_table("Designs for a quadratic", list(rows.values()))
    ours = [rows[10, "d-optimal", random] for random in (False, True)]
    peer = rows[10, "ccd", False]["D-efficiency"]
    print_target(
        "10 factors: at most 80 runs, more efficient than the composite design, under 10 s",
        all(
            row["runs"] <= 80 and row["D-efficiency"] > peer and row["seconds"] < 10 for row in ours
        ),
    )


def trace(points):
    """The sum of the variances of a quadratic's coefficients; infinite for a singular design."""
    x = model_matrix(points, polynomial_terms(np.shape(points)[1]))
    values = np.linalg.eigvalsh(x.T @ x)
    return (1 / values).sum() if values[0] > 1e-9 else np.inf


def study_a_optimal(scale):
    rows = []
    for k, n, levels in [(1, 4, 21), (1, 5, 11), (1, 8, 5), (2, 6, 3), (2, 9, 3), (2, 10, 3)]:
        line, factors = np.linspace(-1, 1, levels), sb.Factors.coded(k)
        grid = np.stack(np.meshgrid(*[line] * k), -1).reshape(-1, k)
        rows.append({"factors": k, "runs": n, "levels searched": levels})
        rows[-1]["brute force"] = min(map(trace, combinations_with_replacement(grid, n)))
        for design in ("a-optimal", "d-optimal"):
            model = sb.SecondaryModel(
                pd.DataFrame(), factors, design=design, n_runs=n, stochastic=True
            )
            rows[-1][design] = trace(model.fit().next_runs[factors.names].to_numpy())
    table = pd.DataFrame(rows)
    print_table("The trace of the inverse information matrix", table.round(4))
    print_target(
        "no worse than brute force", (table["a-optimal"] <= table["brute force"] + 1e-9).all()
    )


def borehole(x):
    """The flow of water through a borehole, a usual test of approximations."""
    ratio = np.log(x["r"] / x["rw"])
    drag = 1 + 2 * x["L"] * x["Tu"] / (ratio * x["rw"] ** 2 * x["Kw"]) + x["Tu"] / x["Tl"]
    return 2 * np.pi * x["Tu"] * (x["Hu"] - x["Hl"]) / (ratio * drag)


BOREHOLE = {
    **{"rw": (0.05, 0.15), "r": (100, 50_000), "Tu": (63_070, 115_600), "Hu": (990, 1110)},
    **{"Tl": (63.1, 116), "Hl": (700, 820), "L": (1120, 1680), "Kw": (9855, 12_045)},
}
DETERMINISTIC = {
    "borehole": (borehole, BOREHOLE),
    "sum of exponentials": (lambda x: np.exp(x).sum(axis=1), sb.Factors.coded(4)),
    "queue": (lambda x: 1 / (x["mu"] - x["lam"]), {"lam": (0.3, 0.7), "mu": (1, 1.5)}),
}


def study_coverage(scale):
    rows = []
    for name, (simulate, factors) in DETERMINISTIC.items():
        ours, peer = [], []
        for seed in range(max(int(20 * scale), 2)):
            x = sb.designs.latin_hypercube(factors, n_runs=500, seed=1000 + seed)
            res = sb.SecondaryModel(simulate, factors, vectorized=True, seed=seed).fit()
            # The peer has as many runs, none of them interior, and the usual interval.
            plain = sb.SecondaryModel(
                simulate, factors, n_runs=res.nobs, stochastic=True, vectorized=True, seed=seed
            ).fit()
            for fit, hits in ((res, ours), (plain, peer)):
                ends = fit.predict(x, interval=True)
                hits.append(simulate(x).between(ends["obs_ci_lower"], ends["obs_ci_upper"]).mean())
        rows.append({"model": name, "runs": res.nobs, "ours": mean_se(ours)})
        rows[-1]["plain D-optimal"] = mean_se(peer)
    print_table("Deterministic output: coverage of the 95% interval for a run", rows)


def ishigami(x):
    return np.sin(x["x1"]) * (1 + 0.1 * x["x3"] ** 4) + 7 * np.sin(x["x2"]) ** 2


def ishigami_indices():
    """The first-order and the total indices, from the analytic variances."""
    first, second = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8
    pair = 0.01 * np.pi**8 * 8 / 225
    return np.array([[first, second, 0], [first + pair, second, pair]]) / (first + second + pair)


ISHIGAMI = dict.fromkeys(["x1", "x2", "x3"], (-np.pi, np.pi))


def brute_force_indices(simulate, bounds, names):
    """By SciPy, from 65,536 base points. The other factors are at their centres."""
    centres = {name: np.mean(ends) for name, ends in bounds.items()}
    laws = [stats.uniform(bounds[name][0], np.ptp(bounds[name])) for name in names]

    def function(x):
        return simulate(centres | dict(zip(names, x, strict=True)))

    a, b = np.hsplit(stats.qmc.Sobol(2 * len(names), scramble=False).random(2**16), 2)
    a, b = (np.array([law.ppf(u) for law, u in zip(laws, part.T, strict=True)]) for part in (a, b))
    mixed = [function(np.where(np.arange(len(a))[:, None] == j, b, a)) for j in range(len(a))]
    outputs = {"f_A": function(a)[None], "f_B": function(b)[None], "f_AB": np.array(mixed)[:, None]}
    found = stats.sobol_indices(func=outputs, n=2**16)
    return np.array([found.first_order, found.total_order])


def study_indices(scale):
    unit = {f"x{j}": (0, 1) for j in range(1, 6)}
    cases = [
        ("Ishigami", ishigami, ISHIGAMI, list(ISHIGAMI), 300),
        ("borehole", borehole, BOREHOLE, ["rw", "Hu", "Hl", "L", "Kw"], 100),
        ("Friedman", friedman, unit, list(unit), 300),
        ("G function", g_function, unit, list(unit)[:4], 300),
        ("a step", lambda x: (x["x1"] + x["x2"] > 1.2) + 0.5 * x["x3"], unit, list(unit)[:3], 300),
    ]
    rows, worst = [], {}
    for name, simulate, bounds, names, budget in cases:
        true = (
            ishigami_indices()
            if name == "Ishigami"
            else brute_force_indices(simulate, bounds, names)
        )
        calls = {
            "default": {},
            "surrogate=False": {"surrogate": False},
            "surrogate=True": {"surrogate": True},
            f"max_runs={budget}": {"max_runs": budget},
            f"n_runs={budget}": {"n_runs": budget},
        }
        for call, options in calls.items():
            max_runs, found = options.pop("max_runs", None), []
            for seed in range(max(int((20 if name in ("Ishigami", "borehole") else 5) * scale), 2)):
                model = sb.SecondaryModel(
                    simulate, bounds, names, vectorized=True, seed=seed, **options
                )
                res = model.fit(max_runs=max_runs)
                error = np.abs([res.first_order_indices[names], res.total_indices[names]] - true)
                used = bool(res.surface.surrogates)
                found.append((res.nobs, res.degree, used, error.max(), bool(res.warnings)))
            runs, degrees, used, errors, warned = np.transpose(found)
            rows.append({"function": name, "call": call, "runs": mean_se(runs, 0)})
            rows[-1] |= {"degree": np.median(degrees), "surrogate": used.mean()}
            rows[-1] |= {"largest error": mean_se(errors), "worst seed": errors.max().round(3)}
            rows[-1]["warns"], worst[name, call] = warned.mean(), errors.max()
    print_table("The largest error among the first-order and total Sobol' indices", rows)
    print_target(
        "by default, within 0.05 on Ishigami's function", worst["Ishigami", "default"] <= 0.05
    )
    print_target(
        "within 0.02 on Ishigami's function in 300 runs, and on the borehole in 100",
        all(
            error <= 0.02
            for (name, call), error in worst.items()
            if name in ("Ishigami", "borehole") and "runs" in call
        ),
    )


def friedman(x):
    curves = 10 * np.sin(np.pi * x["x1"] * x["x2"]) + 20 * (x["x3"] - 0.5) ** 2
    return curves + 10 * x["x4"] + 5 * x["x5"]


def g_function(x):
    """Sobol's G function, which has a kink in every factor."""
    weights = {"x1": 0, "x2": 1, "x3": 4.5, "x4": 9}
    return np.prod([(abs(4 * x[name] - 2) + a) / (1 + a) for name, a in weights.items()], axis=0)


def g_indices():
    """Those of `g_function`, whose factors alone have the variances 1 / (3 (1 + a)^2)."""
    own = 1 / (3 * (1 + np.array([0, 1, 4.5, 9])) ** 2)
    return np.array([own, own / (1 + own) * np.prod(1 + own)]) / (np.prod(1 + own) - 1)


def study_noisy_indices(scale):
    """Y = x1 + x2 / 2 + x1 x2 has the variances 1/3, 1/12 and 1/9; x3 has no effect."""
    factors, found = sb.Factors.coded(3), []
    true = np.array([[12, 3, 0], [16, 7, 0]]) / 19
    plan = sb.SecondaryModel(pd.DataFrame(), factors, n_runs=60, stochastic=True).fit().next_runs
    x = plan[factors.names]
    for at in range(int(400 * scale)):
        noise = 0.5 * np.random.default_rng([23, at]).normal(size=len(x))
        runs = x.assign(y=x["x1"] + x["x2"] / 2 + x["x1"] * x["x2"] + noise)
        res = sb.SecondaryModel(runs, factors, stochastic=True).fit()
        frame, hits = res.indices_frame().loc[factors.names], {"degree stays 2": res.degree == 2}
        for kind, values in zip(("first order", "total"), true, strict=True):
            inside = (frame[f"{kind} lower"] <= values) & (values <= frame[f"{kind} upper"])
            hits |= {f"{kind}, {name}": hit for name, hit in inside.items()}
        found.append(hits | {"no warning": not res.warnings})
    hits = pd.DataFrame(found)
    rows = [{"event": name, "rate": mean_se(hits[name])} for name in hits]
    print_table("A noisy quadratic in 60 runs: coverage of the indices' 95% intervals", rows)


def study_false_degree(scale):
    """A quadratic should stay one, however noisy it is."""
    factors, rows = sb.Factors.coded(2), []
    for n in (20, 60):
        rose = []
        for at in range(int(300 * scale)):
            x = sb.designs.latin_hypercube(factors, n_runs=n, seed=at)
            noise = np.random.default_rng([29, at]).normal(size=n)
            runs = x.assign(y=x["x1"] ** 2 - x["x1"] * x["x2"] + noise)
            rose.append(sb.SecondaryModel(runs, factors).fit().degree > 2)
        rows.append({"runs": n, "the degree rises": mean_se(rose)})
    print_table("A table of a noisy quadratic", rows)


def rates(repeats):
    """Coverage and false rejections for a noisy quadratic, on two designs used again and again."""
    factors = sb.Factors.coded(2)
    plans = [
        sb.SecondaryModel(pd.DataFrame(), factors, n_runs=n, stochastic=True).fit().next_runs
        for n in (12, 20)
    ]
    x = sb.designs.latin_hypercube(factors, n_runs=8)

    def observe(points, sd, rng):
        mean = points["x1"] ** 2 - points["x1"] * points["x2"]
        return points[factors.names].assign(y=mean + sd * rng.normal(size=len(points)))

    rows = []
    for at in range(repeats):
        rng = np.random.default_rng([11, at])
        first, same, other = (
            sb.SecondaryModel(
                observe(plans[plan], sd, rng), factors, stochastic=True, n_runs=6
            ).fit()
            for plan, sd in ((0, 1), (0, 2), (1, 2))
        )
        ends, run = first.predict(x[:1], interval=True).iloc[0], observe(x, 1, rng)
        rows.append(
            {
                "interval misses a run": not ends.obs_ci_lower < run.y[0] < ends.obs_ci_upper,
                "test": first.test(run).rejected,
                "test, sigma = 1": first.test(observe(x, 2**0.5, rng), sigma=1).rejected,
                "compare, same design": first.compare(same).rejected,
                "compare, other design": first.compare(other).rejected,
            }
        )
    return pd.DataFrame(rows)


def study_agreement(scale):
    found = rates(int(1000 * scale))
    rows = [{"event": name, "rate": mean_se(found[name])} for name in found]
    print_table("A noisy quadratic, where each rate should be 0.05", rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", sb.AssumptionWarning)
    run_studies(globals(), scalable=True)
