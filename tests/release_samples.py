"""The studies whose pickles and logs are kept in formats/release-0.1.0, and how they were written.

With a checkout of the release first on the path, ``python release_samples.py FOLDER`` writes them.
The kept ones were written with NumPy 1.26, pandas 2.2 and SciPy 1.12, the oldest supported.
"""

import dataclasses
import inspect
import json
import numbers
import pickle
import sys
import warnings
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import sbstats as sb

FOLDER = Path(__file__).parent / "formats" / "release-0.1.0"
IMPORTANT = ["rate", "servers", "f3"]


def factors(signs=True, size=10):
    rows = [
        {"name": "rate", "low": 1, "high": 100, "sign": "+", "scale": "log"},
        {"name": "servers", "low": 1, "high": 7, "sign": "-", "type": "integer"},
        {"name": "rule", "low": "FIFO", "high": "LIFO", "sign": "+"},
        {"name": "fixed", "low": 3, "high": 3},
        {"name": "coal", "low": 0.2, "high": 0.6, "sign": "+", "group": "mix"},
        {"name": "gas", "low": 0.8, "high": 0.4, "sign": "+", "group": "mix"},
        *({"name": f"f{i}", "low": 0, "high": 1, "sign": "+"} for i in range(size)),
    ]
    frame = pd.DataFrame(rows)
    frame["belief"] = np.where(frame["name"].isin(IMPORTANT[:2]), "important", "unimportant")
    return sb.Factors(frame if signs else frame.drop(columns="sign"))


def exact(x):
    """The effects are 12 for rate, -9 for servers, 6 for f3 and 0.1 for f5."""
    return 6 * np.log10(x["rate"]) - 1.5 * x["servers"] + 6 * x["f3"] + 0.1 * x["f5"]


def noisy(x, seed):
    return exact(x) + np.random.default_rng([seed, int(1000 * x["f7"])]).normal(0, 0.1)


def two(x):
    return {"wait": exact(x), "cost": 8 * x["f1"] + 0.5 * x["f1"] * x["f3"]}


def wrong_sign(x):
    return exact(x) - 7 * x["f8"]


def unsigned():
    return factors(signs=False, size=60)


# Each takes the simulator and the arguments of fit.
LOGGED = {
    "screen": (exact, lambda f, **fit: sb.screen(f, unsigned(), 2, **fit)),
    "screen-unfinished": (exact, lambda f, **fit: sb.screen(f, unsigned(), 2, max_runs=16, **fit)),
    "screen-seeded": (noisy, lambda f, **fit: sb.screen(f, unsigned(), 2, **fit)),
    "screen-seeded-unfinished": (
        noisy,
        lambda f, **fit: sb.screen(f, unsigned(), 2, max_runs=16, **fit),
    ),
    "screen-signs": (exact, lambda f, **fit: sb.screen(f, factors(), 2, **fit)),
    "random": (exact, lambda f, **fit: sb.RandomScreening(f, factors(), 2, n_runs=16).fit(**fit)),
    "random-seeded": (
        noisy,
        lambda f, **fit: sb.RandomScreening(
            f, factors(), 2, n_runs=20, nuisance={"f9": stats.norm(0.5, 0.2)}
        ).fit(**fit),
    ),
    "secondary": (exact, lambda f, **fit: sb.SecondaryModel(f, factors(), IMPORTANT).fit(**fit)),
    "secondary-seeded": (
        noisy,
        lambda f, **fit: sb.SecondaryModel(f, factors(), IMPORTANT, others="random").fit(**fit),
    ),
    "metamodel-validation": (
        exact,
        lambda f, **fit: sb.MetamodelValidation(f, factors(), IMPORTANT, 2).fit(**fit),
    ),
    "metamodel-validation-seeded": (
        noisy,
        lambda f, **fit: sb.MetamodelValidation(f, factors(), IMPORTANT, 2, replications=2).fit(
            **fit
        ),
    ),
}


def bifurcation(source=exact, threshold=2, **settings):
    return sb.SequentialBifurcation(source, factors(), threshold, **settings)


def after_use(results):
    """The same results, holding what they have cached."""
    values(results)
    results.summary()
    return results


UNLOGGED = {
    "adaptive-two-responses": lambda: sb.AdaptiveScreening(two, unsigned(), 2).fit(),
    "adaptive-no-threshold": lambda: sb.AdaptiveScreening(exact, unsigned()).fit(max_runs=40),
    "screen-wrong-sign": lambda: sb.screen(wrong_sign, factors(), 2),
    "bifurcation": lambda: bifurcation(two, check_signs=True).fit(),
    "bifurcation-unfinished": lambda: bifurcation().fit(max_runs=4),
    "bifurcation-after-use": lambda: after_use(bifurcation(wrong_sign).fit()),
    "controlled": lambda: bifurcation(noisy, None, test=sb.Controlled(2, 4, n0=3)).fit(),
    "bechhofer": lambda: bifurcation(noisy, None, test=sb.Bechhofer(4, 0.1)).fit(),
    "sum-of-squares": lambda: bifurcation(noisy, None, test=sb.SumOfSquares(8)).fit(),
    "indifference-zone": lambda: bifurcation(noisy, None, test=sb.IndifferenceZone(3, 1)).fit(),
    "two-stage": lambda: sb.GroupScreening(exact, factors(), 2).fit(),
    "multi-stage": lambda: sb.GroupScreening(
        noisy, factors(), 2, method="multi-stage", replications=2
    ).fit(),
    "expert": lambda: sb.ExpertScreening(exact, factors(), 2).fit(),
    "expert-seeded": lambda: sb.ExpertScreening(noisy, factors(), 2, replications=2).fit(),
    "secondary-screened": lambda: sb.SecondaryModel(exact, factors(), threshold=2).fit(),
    "secondary-formula": lambda: after_use(
        sb.SecondaryModel(two, factors(), formula="f1 * f3 + np.log(rate) + servers").fit()
    ),
    "extremes": lambda: sb.ExtremesValidation.from_results(bifurcation().fit()).fit(),
    "extremes-seeded": lambda: sb.ExtremesValidation(
        noisy, factors(), IMPORTANT[:2], 2, replications=2
    ).fit(),
    "factorial": lambda: sb.FactorialValidation(
        noisy, factors(), IMPORTANT, 2, suspects=["f5"], replications=2
    ).fit(),
    "normality": lambda: sb.NormalityCheck(noisy, factors(), replications=12).fit(),
    "comparison": lambda: sb.compare(
        exact, factors(), 2, methods=["bifurcation", "adaptive"], truth=IMPORTANT
    ),
}


def plain(value):
    """A value as JSON can hold it."""
    if value is None or isinstance(value, str | bool):
        return value
    if isinstance(value, np.bool_):
        return bool(value)
    if isinstance(value, numbers.Real):
        return float(f"{value:.10g}")
    if isinstance(value, pd.DataFrame):
        return {"index": plain(value.index), **{str(k): plain(v.array) for k, v in value.items()}}
    if isinstance(value, pd.Series):
        return {"index": plain(value.index), "values": plain(value.array)}
    if isinstance(value, Mapping):
        return {str(key): plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple | np.ndarray | pd.Index | pd.api.extensions.ExtensionArray):
        return [plain(entry) for entry in value]
    if isinstance(value, Warning):
        return str(value)
    if isinstance(value, sb.Factors):
        return value.names
    if dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value) if field.name[0] != "_"]
        return {name: plain(getattr(value, name)) for name in names}
    if isinstance(value, sb.Results):
        return {"nobs": value.nobs}
    if hasattr(value, "params"):  # A regression of statsmodels.
        return {"params": plain(value.params)}
    return type(value).__name__


def value_of(results, name):
    """An attribute, or what a method gives without arguments."""
    value = getattr(results, name)
    value = value() if inspect.ismethod(value) else value
    if name in ("runs", "next_runs"):  # Their sums say as much, in far less room.
        value = value.select_dtypes("number").sum()
        return {name: plain(total) for name, total in value.items() if name[0] != "f"}
    return plain(value)


def values(results):
    """Every public value of some results."""
    found = {}
    for name in dir(results):
        if name[0] != "_" and not name.startswith("plot"):
            try:
                member = getattr(results, name)
                if name in ("conf_int", "summary_frame") or not inspect.ismethod(member):
                    found[name] = value_of(results, name)
            except sb.InputError:
                pass
    return found


def entry_of(results):
    """What values.json holds of some results."""
    plots = [member for member in dir(results) if member.startswith("plot")]
    return {"class": type(results).__name__, "values": values(results), "plots": plots}


def write(folder):
    warnings.simplefilter("ignore", sb.SbstatsWarning)
    fits = {name: fit(f, log=folder / f"{name}.csv") for name, (f, fit) in LOGGED.items()}
    fits |= {name: fit() for name, fit in UNLOGGED.items()}
    lines = []
    for name, results in fits.items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(results))
        lines.append(f"{json.dumps(name)}: {json.dumps(entry_of(results), separators=(',', ':'))}")
    (folder / "values.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    write(Path(sys.argv[1]))
