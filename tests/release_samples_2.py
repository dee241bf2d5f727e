"""The studies whose saved results and logs are in formats/release-0.2.0, and how they were written.

With a checkout of the release first on the path, ``python release_samples_2.py FOLDER`` writes
them. The kept ones were written with NumPy 1.26, pandas 2.2 and SciPy 1.12, the oldest supported.
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import release_samples as first
from release_samples import IMPORTANT, after_use, bifurcation, exact, factors, noisy, two
from scipy import stats

import sbstats as sb

FOLDER = first.FOLDER.with_name("release-0.2.0")


def unsigned():
    return factors(signs=False, size=24)


def kinds(*special, **options):
    """Twelve plain factors, after some of a special kind."""
    plain = [{"name": f"f{i}", "low": 0, "high": 1} for i in range(12)]
    return sb.Factors(pd.DataFrame([*special, *plain]), **options)


def curved(x):
    """One effect is linear, one is U-shaped, and two factors act only together."""
    return 6 * x["f3"] + 24 * (x["f9"] - 0.5) ** 2 + 30 * (x["f1"] - 0.5) * (x["f4"] - 0.5)


def failing(x):
    if x["f2"] > 0.8 and x["f6"] > 0.8:
        raise ArithmeticError("The solver diverged.")
    return exact(x)


def curve(x):
    days = pd.Index([0, 1, 2, 5], name="day")
    return pd.Series(6 * x["f3"] + 2 * x["f1"] * days.to_numpy(), days)


def with_levels(x):
    return {"clay": 0, "loam": 5, "sand": 1}[x["soil"]] + 6 * x["f3"]


def with_a(x):
    return 8 * x["a"] + 6 * x["f3"]


def wavy(x):
    return np.sin(5 * x["f1"]) + x["f3"] ** 3 * x["f1"]


def a_and_b(**columns):
    return [{"name": name, "low": 0, "high": 1, **columns} for name in "ab"]


def soils():
    return kinds({"name": "soil", "levels": "clay|loam|sand"})


def distributed():
    return kinds({"name": "a", "distribution": "norm(1, 0.3)"})


def screen(make_factors, threshold=2, **settings):
    return lambda f, **fit: sb.screen(f, make_factors(), threshold, **(settings | fit))


# Each takes the simulator and the arguments of fit. A budget has stopped the unfinished ones.
LOGGED = {
    "screen": (exact, screen(unsigned)),
    "screen-unfinished": (exact, screen(unsigned, max_runs=16)),
    "screen-curved": (curved, screen(kinds)),
    "screen-curved-unfinished": (curved, screen(kinds, max_runs=32)),
    "screen-seeded": (noisy, screen(unsigned)),
    "screen-seeded-unfinished": (noisy, screen(unsigned, max_runs=16)),
    "screen-signs": (exact, screen(lambda: factors(size=24))),
    "screen-signs-unfinished": (exact, screen(lambda: factors(size=24), max_runs=8)),
    "screen-wrong-sign": (first.wrong_sign, screen(factors)),
    "screen-share": (exact, screen(unsigned, None, share=0.05)),
    "screen-share-unfinished": (exact, screen(unsigned, None, share=0.05, max_runs=16)),
    "screen-default": (exact, screen(unsigned, None)),
    "screen-failures": (failing, screen(unsigned, on_failure="skip")),
    "screen-failures-unfinished": (failing, screen(unsigned, on_failure="skip", max_runs=24)),
    "screen-two-responses": (two, screen(unsigned, batch_size=16)),
    "screen-curve": (curve, screen(kinds)),
    "screen-levels": (with_levels, screen(soils)),
    "screen-distribution": (with_a, screen(distributed)),
    "screen-constraint": (with_a, screen(lambda: kinds(*a_and_b(), constraints=["a + b < 1.5"]))),
    "screen-mixture": (
        with_a,
        screen(lambda: kinds(*a_and_b(mixture="m"), a_and_b(mixture="m")[0] | {"name": "c"})),
    ),
    "screen-set": (with_a, screen(lambda: kinds(*a_and_b(report_as="pair")))),
    **{name: study for name, study in first.LOGGED.items() if "screen" not in name},
    "secondary-degree": (
        wavy,
        lambda f, **fit: sb.SecondaryModel(f, kinds(), ["f1", "f3"], n_runs=60).fit(**fit),
    ),
}


def monte_carlo():
    names = kinds().names
    table = pd.DataFrame(stats.uniform.rvs(size=(80, 12), random_state=0), columns=names).round(3)
    return table.assign(y=6 * table["f3"] + 4 * table["f1"])


_AS_IN_THE_FIRST = [
    name for name in first.UNLOGGED if not name.startswith(("adaptive", "screen", "comparison"))
]
UNLOGGED = {
    "adaptive-ranking": lambda: sb.AdaptiveScreening(exact, unsigned()).fit(max_runs=24),
    "adaptive-after-use": lambda: after_use(sb.AdaptiveScreening(exact, factors(False), 2).fit()),
    "screen-table": lambda: sb.screen(monte_carlo(), kinds(), 2),
    "screen-log-scale": lambda: sb.screen(lambda x: np.exp(x["f3"]), kinds(), 0.3, transform="log"),
    **{name: first.UNLOGGED[name] for name in _AS_IN_THE_FIRST},
    "t-test": lambda: bifurcation(noisy, None, test=sb.TTest(2)).fit(),
    "secondary-levels": lambda: sb.SecondaryModel(with_levels, soils(), ["soil", "f3"]).fit(),
    "secondary-distribution": lambda: after_use(
        sb.SecondaryModel(with_a, distributed(), ["a", "f3"]).fit()
    ),
    "secondary-after-screen": lambda: sb.SecondaryModel.from_results(
        sb.screen(exact, factors(), 2)
    ).fit(),
    "extremes-after-screen": lambda: sb.ExtremesValidation.from_results(
        sb.screen(curved, kinds(), 2)
    ).fit(),
    "comparison": lambda: sb.compare(
        exact, factors(), 2, methods=["bifurcation", "adaptive"], truth=IMPORTANT
    ),
}


def write(folder):
    warnings.simplefilter("ignore", sb.SbstatsWarning)
    fits = {name: fit(f, log=folder / f"{name}.csv") for name, (f, fit) in LOGGED.items()}
    fits |= {name: fit() for name, fit in UNLOGGED.items()}
    for name, results in fits.items():
        results.save(folder / f"{name}.pickle")
    for lock in folder.glob("*.lock"):
        lock.unlink()
    lines = [
        f"{json.dumps(name)}: {json.dumps(first.entry_of(results), separators=(',', ':'))}"
        for name, results in fits.items()
    ]
    (folder / "values.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    write(Path(sys.argv[1]))
