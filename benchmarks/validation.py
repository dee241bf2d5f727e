"""Error rates, power and run counts of the validations, beside Shi and Kleijnen's.

    python benchmarks/validation.py [study ...] [--scale 0.2]

Brackets hold Monte Carlo standard errors. The tests run the same studies with fewer repeats.
"""

import itertools
import warnings

import numpy as np
import pandas as pd
from _report import mean_se, print_table, print_target, run_studies
from scipy import stats

import sbstats as sb

ALPHA, SIGMA, REPLICATIONS = 0.05, 5.0, 10
IMPORTANT = ["x1", "x2", "x99", "x100"]
# The paper's thresholds for y1, y2 and y3, as coded coefficients.
DELTA_0, DELTA_1 = np.array([2.0, 4.0, 6.0]), np.array([4.0, 8.0, 12.0])
# Table 1: the runs of tests 1, 2 and 3 for each block of four combinations.
TABLE_1_RUNS = [(350, 40, 20), (350, 40, 40), (350, 60, 20), (350, 60, 40), (350, 60, 60)]
PRINTED_POWER = {("2", 1): 0.994, ("4, 10 factors", 0.05): 1}
PRINTED_POWER |= {("4, 20 factors", 0.005): 0.731, ("4, 40 factors", 0.001): 0.341}


class PaperModel:
    """A row of Table 1, vectorised, with independent noise and any second-order coefficients."""

    def __init__(self, combination, second_order=None, scale=1.0, seed=0):
        data = sb.datasets.load_shi_kleijnen(combination)
        self.factors, self.effects = data.factors, data.effects
        self.responses = list(self.effects)
        self.second_order = np.zeros((100, 100)) if second_order is None else second_order
        self.scale, self.rng = scale, np.random.default_rng([combination, seed])

    def mean(self, x):
        bend = ((x @ self.second_order) * x).sum(axis=1, keepdims=True)
        return x @ self.effects.to_numpy() / 2 + bend * self.scale

    def __call__(self, x):
        mean = self.mean(x.to_numpy())
        return pd.DataFrame(self.rng.normal(mean, SIGMA), columns=self.responses)

    def fit(self, method, delta, **settings):
        threshold = dict(zip(self.responses, 2 * delta, strict=False))
        settings |= {"stochastic": True, "vectorized": True}
        return method(self, self.factors, IMPORTANT, threshold, **settings).fit()


def extremes_rejections(model, repeats, **settings):
    fits = (model.fit(sb.ExtremesValidation, DELTA_0, **settings) for _ in range(repeats))
    return pd.DataFrame([res.rejections for res in fits])


def table_1_runs(combination):
    model = PaperModel(combination)
    return (
        model.fit(sb.MetamodelValidation, DELTA_1).nobs,
        model.fit(sb.ExtremesValidation, DELTA_0, heredity=False, share_runs=False).nobs,
        model.fit(sb.ExtremesValidation, DELTA_0, heredity=False).nobs,
    )


def heredity_case(case, c, n_factors=None, seed=0):
    """Combination 17 with the second-order coefficients of section 3.4.3."""
    matrix = np.zeros((100, 100))
    if case == 4:
        matrix[2 : 2 + n_factors, 2 : 2 + n_factors] = np.triu(np.full((n_factors, n_factors), c))
    else:
        matrix[9, 9], matrix[19, 19] = c, -c * (case == 3)
    return PaperModel(17, matrix, DELTA_0 if case == 4 else DELTA_1, seed)


def exact_heredity_power(model):
    """From the noncentral t distribution: the responses' noises are independent."""
    tops = np.where(np.signbit(model.effects.to_numpy().T), -1.0, 1.0)
    tops[:, [0, 1, 98, 99]] = 0
    curvatures = np.diag(model.mean(tops) + model.mean(-tops)) / 2
    shift = np.minimum(np.abs(curvatures) / (SIGMA * np.sqrt(1.5 / REPLICATIONS)), 20)
    critical = stats.f.isf(ALPHA / len(tops), 1, REPLICATIONS - 1)
    return 1 - stats.ncf.cdf(critical, 1, REPLICATIONS - 1, shift**2 + 1e-12).prod()


def near(values, expected):
    """Whether a rate is within 3.5 Monte Carlo standard errors of what is expected."""
    error = np.sqrt(expected * (1 - expected) / len(values))
    return abs(np.mean(values) - expected) <= 3.5 * error + 1e-3


def study_runs(scale):
    found = [table_1_runs(combination) for combination in range(1, 21)]
    rows = [
        {"combinations": f"{at + 1}-{at + 4}", "paper": paper, "sbstats": set(found[at : at + 4])}
        for at, paper in zip(range(0, 20, 4), TABLE_1_RUNS, strict=True)
    ]
    print_table("Table 1: runs of tests 1, 2 and 3, without the centre", rows)
    print_target("Table 1's run counts", all({r["paper"]} == r["sbstats"] for r in rows))


def study_first_order(scale):
    rows, met, heredity = [], True, []
    for small, paper in enumerate([0, 0, ALPHA, 1]):
        models = [PaperModel(4 * block + small + 1) for block in range(5)]
        row = {"coefficient": small, "paper": paper}
        for name, share in (("test 2", False), ("test 3", True)):
            parts = [extremes_rejections(m, int(200 * scale), share_runs=share) for m in models]
            found = pd.concat(parts)
            row[name] = mean_se(found["first-order"])
            met &= near(found["first-order"], paper)
            heredity += found["heredity"].tolist()
        test_1 = [
            model.fit(sb.MetamodelValidation, DELTA_1, seed=seed).rejections["metamodel"]
            for model, seed in itertools.product(models, range(int(20 * scale)))
        ]
        rows.append(row | {"signs": mean_se(found["signs"]), "test 1": mean_se(test_1)})
    print_table("Figure 1: rejections, by the unimportant factors' coded coefficient", rows)
    print_target("tests 2 and 3 reject 0, 0, alpha and 1 of the time", met)
    text = f"heredity holds, and is rejected {mean_se(heredity, 4)} of the time"
    print_target(text, near(heredity, ALPHA))


def study_power(scale):
    cases = [
        (str(case), case, c, None) for case in (2, 3) for c in (0, 0.01, 0.1, 0.25, 0.5, 1, 25, 100)
    ]
    cases += [
        (f"4, {n} factors", 4, c, n)
        for n in (10, 20, 40, 80)
        for c in (0.0001, 0.0005, 0.001, 0.005, 0.01, 0.05)
    ]
    rows, met = [], True
    for seed, (name, case, c, n_factors) in enumerate(cases):
        model = heredity_case(case, c, n_factors, seed)
        found = extremes_rejections(model, int(300 * scale))["heredity"]
        exact = exact_heredity_power(model)
        met &= near(found, exact)
        row = {"case": name, "c": c, "sbstats": mean_se(found), "exact": f"{exact:.3f}"}
        rows.append(row | {"paper": PRINTED_POWER.get((name, c))})
    print_table("Figure 2: the power of the heredity test", rows)
    print_target("the power is that of the noncentral t distribution", met)


def boundary_rejections(name, repeats):
    """Rejections where the claim is only just true, with noise that is partly common."""
    factors, rng = sb.Factors.coded(6, "+"), np.random.default_rng(len(name))
    method, slopes, settings = {
        "predictions": (sb.MetamodelValidation, [3, 2, 0, 0, 0, 0], {"tolerance": 0}),
        "predictions, at the tolerance": (
            sb.MetamodelValidation,
            [3, 2, 0, 0, 0, 0],
            {"tolerance": 0.5},
        ),
        "predictions, own seeds": (
            sb.MetamodelValidation,
            [3, 2, 0, 0, 0, 0],
            {"tolerance": 0, "validation_replications": 20},
        ),
        "signs": (sb.MetamodelValidation, [0] * 6, {"threshold": 2}),
        "factorial": (
            sb.FactorialValidation,
            [1, 1, 1, 0, 0, 0],
            {"threshold": 2, "suspects": ["x3", "x4"]},
        ),
        "normality": (sb.NormalityCheck, [0] * 6, {}),
    }[name]

    def simulate(x, seed):
        streams = np.unique(seed, return_inverse=True)[1]
        noise = rng.normal(size=len(x))[streams] + rng.normal(size=len(x)) * (2 + x["x1"])
        bias = settings.get("tolerance", 0) * (x["x6"] != 0)  # At the new points only.
        return x.to_numpy() @ slopes + (bias + noise).to_numpy()

    return [
        method(simulate, factors, ["x1", "x2"], vectorized=True, seed=seed, **settings)
        .fit()
        .rejected
        for seed in range(repeats)
    ]


BOUNDARY_CASES = [
    "predictions",
    "predictions, at the tolerance",
    "predictions, own seeds",
    "signs",
    "factorial",
    "normality",
]


def study_levels(scale):
    found = {name: boundary_rejections(name, int(1000 * scale)) for name in BOUNDARY_CASES}
    rows = [{"test": name, "rejected": mean_se(values)} for name, values in found.items()]
    print_table("Levels where the claim is only just true, with unequal variances", rows)
    met = all(np.mean(values) <= ALPHA or near(values, ALPHA) for values in found.values())
    print_target("no level is above alpha", met)


def study_simulations(scale):
    """Deterministic simulations, after a screening and with one important factor withheld."""
    loaders = [sb.datasets.load_carbon_cycle, sb.datasets.load_water_network]
    rows = []
    for load in loaders:
        try:
            data = load()
        except sb.MissingExtraError as error:
            print(f"Skipped: {error}")
            continue
        with warnings.catch_warnings(action="ignore", category=sb.AssumptionWarning):
            res = sb.SequentialBifurcation(data.simulate, data.factors, data.threshold).fit()
        for claim, withheld in (("as screened", []), ("largest withheld", res.important[:1])):
            important = [name for name in res.important if name not in withheld]
            row = {"model": data.name, "claim": claim}
            row["right"] = set(important) == set(data.important)
            fits = {
                "metamodel": sb.MetamodelValidation.from_results(res, important=important),
                "extremes": sb.ExtremesValidation.from_results(res, important=important),
                "factorial": sb.FactorialValidation.from_results(
                    res, important=important, suspects=withheld
                ),
            }
            for name, model in fits.items():
                check = model.fit()
                causes = [cause for cause, rejected in check.rejections.items() if rejected]
                row[name] = f"{', '.join(causes) or 'none'}; {check.nobs} runs"
                if name == "metamodel":
                    worst = check.summary_frame()["error"].abs().max() / data.threshold
                    row["error/threshold"] = round(worst, 2)
            rows.append(row)
    print_table("What is rejected on simulations", rows)


if __name__ == "__main__":
    run_studies(globals(), scalable=True)
