"""The time and memory that sbstats itself takes.

    python benchmarks/own_cost.py [screen | table | runs | scale | log | imports ...]

`screen` and `table` measure adaptive screening in CPU seconds on one core, without the simulator's
time. `runs`, `scale` and `log` measure bifurcation. Each measurement of memory is the peak of a
process of its own.
"""

import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import _cases as cases
import numpy as np
from _process import alone, peak_megabytes
from _report import print_table, print_target, run_studies

import sbstats as sb


def sparse(size, important):
    """A simulator that takes next to no time."""
    places = np.random.default_rng(0).choice(size, important, replace=False)
    return lambda x: float(x.to_numpy()[places].sum())


def best_of(count, function):
    seconds = []
    for _ in range(count):
        start = time.perf_counter()
        function()
        seconds.append(time.perf_counter() - start)
    return min(seconds)


def readme_example(_seed, size):
    """The model of the README, with its total effects by arithmetic."""

    def simulate(x):
        together = 5 * (x["rate_420"] - 1) * (x["rate_901"] - 1)
        return 4 * x["rate_17"] + 2 * x["rate_420"] + together + 0.001 * x.sum()

    total, pair = np.full(size, 0.002), 12 * 25 / 9
    total[[17, 420, 901]] = np.sqrt([64, 16 + pair, pair])
    factors = sb.Factors({f"rate_{i}": (0, 2) for i in range(size)})
    return cases.Case(simulate, factors, np.sqrt((80 + pair) / 100), total, by_share=True)


def measure(model, make, size, table=0):
    import _studies  # Here, to keep SALib out of the memory of the other studies.

    case = make(0, size)
    runs = _studies.random_runs(case, table, 0) if table else None
    score = _studies.screen(case, _studies.Setup(model), 0, runs)
    row = {"model": model} | {name: score[name] for name in ("factors", "runs", "rounds", "right")}
    return row | {"s": round(score["seconds"], 1), "MB": round(peak_megabytes())}


MODELS = {
    "8 linear": cases.sparse,
    "Welch": partial(cases.hidden, "Welch"),
    "Morris": partial(cases.hidden, "Morris"),
}


def study_screen():
    example = alone(measure, "the README's example", readme_example, 1000)
    print_table("The README's example", [example])
    print_target("it takes under 5 s", example["s"] < 5)
    for size, seconds in ((1_000, 15), (10_000, 60)):
        rows = [alone(measure, model, make, size) for model, make in MODELS.items()]
        print_table(f"{size:,} factors", rows)
        met = all(row["s"] < seconds and row["MB"] < 1000 for row in rows)
        print_target(f"each takes under {seconds} s and 1 GB", met)


def study_table():
    row = alone(measure, "Morris", MODELS["Morris"], 50, 10_000)
    print_table("A table of 10,000 random runs", [row])
    print_target("it takes under a minute", row["s"] < 60)


def study_runs():
    from _morris import mu_star

    model = sb.SequentialBifurcation(sparse(1000, 8), sb.Factors.coded(1000, "+"), 1)

    def morris():
        return list(mu_star(lambda x: x[:, :8].sum(axis=1), 1000, [2]))

    runs = model.fit().nobs
    ours, theirs = best_of(20, lambda: model.fit().important), best_of(2, morris)
    rows = [
        {"method": name, "runs": n, "ms": f"{s * 1e3:.1f}", "ms a run": f"{s * 1e3 / n:.3f}"}
        for name, n, s in [("bifurcation", runs, ours), ("SALib Morris, r = 2", 2002, theirs)]
    ]
    print_table("1,000 factors, 8 important", rows)
    print_target("at most 0.3 ms a run", ours / runs <= 3e-4)


def screen_many(size):
    start = time.perf_counter()
    res = sb.SequentialBifurcation(sparse(size, 20), sb.Factors.coded(size, "+"), 1).fit()
    assert len(res.important) == 20 and str(res.summary())
    return res.nobs, time.perf_counter() - start, peak_megabytes()


def study_scale():
    rows = []
    for size in (10**4, 10**5, 10**6):
        runs, seconds, megabytes = alone(screen_many, size)
        row = {"factors": size, "runs": runs, "s": seconds, "MB": megabytes}
        rows.append(row | {"ns per factor and run": seconds / size / runs * 1e9})
    print_table("20 important factors: imports, factors, fit and summary", _rounded(rows))
    print_target("a million factors in under 20 s and 1 GB", seconds < 20 and megabytes < 1024)
    growth = rows[2]["ns per factor and run"] / rows[1]["ns per factor and run"]
    print_target("time grows no faster than factors times runs", growth <= 1.1)


def logged_study(log, runs):
    """Resume, or else make, a study of 1,000 factors with this many runs."""
    rng = np.random.default_rng(0)
    low, weights = rng.uniform(1, 2, (2, 1000))
    factors = {f"x{i}": (bound, 3 * bound, "+") for i, bound in enumerate(low)}
    test = sb.Controlled(1e-3, 2e-3, n0=5)
    model = sb.SequentialBifurcation(
        lambda x, seed: x.to_numpy() @ weights, factors, test=test, split="half"
    )
    before, start = peak_megabytes(), time.perf_counter()
    assert model.fit(log=log, max_runs=runs).nobs == runs
    return time.perf_counter() - start, peak_megabytes() - before


def study_log():
    import pandas as pd

    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for runs in (500, 1500, 5000):
            log = Path(folder, f"{runs}.csv")
            writing, _ = alone(logged_study, log, runs)
            seconds, megabytes = alone(logged_study, log, runs)
            row = {"runs": runs, "file MB": log.stat().st_size / 1e6}
            row |= {"ms to log a run": writing / runs * 1e3, "s to resume": seconds}
            peer = best_of(1, lambda log=log: pd.read_csv(log))
            rows.append(row | {"added MB": megabytes, "s for pandas.read_csv": peer})
    print_table("A log of 1,000 factors", _rounded(rows))
    for column in ("s to resume", "added MB"):
        growth = rows[-1][column] / rows[0][column]
        print_target(f"ten times the runs take {growth:.1f} times the {column}", growth <= 12)


def study_imports():
    statements = {
        "import pandas, scipy.stats": None,
        "import sbstats": None,
        "from sbstats import *": None,
    }
    for statement in statements:
        command = [sys.executable, "-c", statement]
        statements[statement] = best_of(7, lambda c=command: subprocess.run(c, check=True))
    peer = statements["import pandas, scipy.stats"]
    rows = [{"statement": k, "s": s, "ratio": s / peer} for k, s in statements.items()]
    print_table("A new process, best of 7", _rounded(rows))
    print_target("at most 1.5 times pandas and scipy.stats", max(statements.values()) <= 1.5 * peer)


def _rounded(rows):
    return [{k: round(v, 2) if isinstance(v, float) else v for k, v in r.items()} for r in rows]


if __name__ == "__main__":
    run_studies(globals())
