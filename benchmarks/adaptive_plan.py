"""The runs of adaptive screening, beside what `planning` estimates for them.

    python benchmarks/adaptive_plan.py [study ...] [--scale 2]

`fit` prints the coefficients that `sbstats.planning` holds. `check` tries them on other sizes and
seeds. Brackets hold Monte Carlo standard errors.
"""

import warnings

import numpy as np
from _report import mean_se, print_table, print_target, run_studies
from scipy import optimize

import sbstats as sb
from sbstats.planning import adaptive_terms

FITTED = [(n, k) for n in (10, 50, 300) for k in (3, 8) if 2 * k <= n]
FITTED += [(100, 20), (1000, 8)]
HELD_OUT = [(20, 2), (100, 12), (500, 5), (1000, 15)]


def model(n, k, shape, rng):
    """K of n factors have total effects of 2 to 4. The others together have one of about 0.3.

    In a curved model the k act in turn as a line, a square, and a pair that matters only together.
    """
    places, sizes = rng.choice(n, k, replace=False), rng.uniform(2, 4, k) * rng.choice([-1, 1], k)
    small = rng.normal(size=n) * 0.3 / np.sqrt(n)
    kinds = (np.arange(k) + 1) % 4 if shape == "curved" else np.zeros(k)
    if k and kinds[-1] == 2:  # Half a pair.
        kinds[-1] = 1

    def simulate(x):
        rest, x = x.to_numpy() @ small / 2, x.to_numpy()[:, places]
        # Each term is scaled to a variance of 1/12, which is a total effect of 1.
        terms = [x / 2, x**2 * np.sqrt(45 / 48), x * np.roll(x, -1, axis=1) * np.sqrt(9 / 12)]
        return rest + np.select([kinds == 0, kinds == 1, kinds == 2], terms) @ sizes

    return simulate


def runs(n, k, shape, seeds):
    """The runs that `screen` takes without signs, at a threshold of 1."""
    factors = sb.Factors.coded(n)
    with warnings.catch_warnings(action="ignore", category=sb.AssumptionWarning):
        return [
            sb.screen(
                model(n, k, shape, np.random.default_rng([seed, n, k])),
                factors,
                1,
                vectorized=True,
                seed=seed,
                progress=False,
            ).nobs
            for seed in seeds
        ]


def study_fit(scale):
    for shape in ("linear", "curved"):
        counts = np.array([runs(n, k, shape, range(max(round(2 * scale), 2))) for n, k in FITTED])
        means, terms = counts.mean(axis=1), np.array([adaptive_terms(n, k) for n, k in FITTED])
        # Least squares of the relative errors.
        coefficients = optimize.nnls(terms / means[:, None], np.ones(len(means)))[0]
        rows = [
            {"factors": n, "important": k, "runs": mean_se(own, 0), "fit": round(fitted)}
            for (n, k), own, fitted in zip(FITTED, counts, terms @ coefficients, strict=True)
        ]
        print_table(f"{shape}: the coefficients are {coefficients.round(1).tolist()}", rows)
        ratios = counts / (terms @ coefficients)[:, None]
        print(f"19 of 20 studies take at most {np.quantile(ratios, 0.95):.2f} times the fit")


def study_check(scale):
    rows, ratios, within = [], [], []
    for n, k in HELD_OUT:
        plan = sb.planning.run_counts(n, k=k)
        for shape, label in (("linear", "adaptive"), ("curved", "adaptive, curved")):
            counts = np.array(runs(n, k, shape, range(100, 100 + max(round(2 * scale), 2))))
            most, mean = plan.loc[label, ["worst_case", "expected"]]
            row = {"factors": n, "important": k, "model": shape, "runs": mean_se(counts, 0)}
            rows.append(row | {"expected": round(mean), "worst_case": int(most)})
            ratios.append(counts.mean() / mean)
            within.extend(counts <= most)
    print_table("Sizes and seeds that had no part in the fit", rows)
    print(f"Studies within worst_case: {mean_se(within, 2)}")
    met = max(ratios) <= 1.5 and min(ratios) >= 1 / 1.5
    print_target("each mean is within a factor of 1.5 of the estimate", met)


if __name__ == "__main__":
    run_studies(globals(), scalable=True)
