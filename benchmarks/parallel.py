"""The speed-up from workers, with simulators that sleep.

    python benchmarks/parallel.py [speed-up | uneven-runs | large-simulator]

The first parallel fit of a process also starts the workers, and is shown apart.
"""

import time
import uuid
import zlib
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from _report import print_table, print_target, run_studies

import sbstats as sb

TARGETS = {2: 1.7, 8: 4}


def problem(seed):
    """1,024 factors, 8 of them at 2 to 4 times the threshold of 1."""
    rng = np.random.default_rng(seed)
    places, effects = rng.choice(1024, 8, replace=False), rng.uniform(2, 4, 8)

    def simulate(x):
        time.sleep(0.05)
        return x.to_numpy()[places] @ effects / 2

    return simulate


def timed(models, **options):
    start = time.perf_counter()
    answers = [model.fit(progress=False, **options).important for model in models]
    return (time.perf_counter() - start) / len(models), answers


def study_speed_up():
    methods = {
        "bifurcation": [
            sb.SequentialBifurcation(problem(s), sb.Factors.coded(1024, "+"), 1) for s in range(3)
        ],
        "adaptive": [sb.AdaptiveScreening(problem(s), sb.Factors.coded(1024), 1) for s in range(3)],
    }
    serial = {name: timed(models) for name, models in methods.items()}
    rows, met = [], True
    for workers, target in TARGETS.items():
        first, _ = timed(methods["bifurcation"][:1], n_jobs=workers)
        time.sleep(5)  # A small study can end before its last worker has started.
        for name, models in methods.items():
            alone, expected = serial[name]
            seconds, answers = timed(models, n_jobs=workers)
            with ThreadPoolExecutor(workers) as threads:
                threaded, _ = timed(models, executor=threads)
            assert answers == expected
            met &= alone / seconds >= target
            rows.append(
                {
                    "method": name,
                    "workers": workers,
                    "serial s": f"{alone:.2f}",
                    "speed-up, n_jobs": f"{alone / seconds:.2f}",
                    "threads": f"{alone / threaded:.2f}",
                    "first fit": f"{alone / first:.2f}" if name == "bifurcation" else "",
                }
            )
    print_table("Mean of three problems", rows)
    print_target("at least 1.7 times the speed on 2 workers and 4 times on 8", met)


def uneven(places, effects):
    """A model that takes 0.5 to 5 s, evenly on a log scale, and reports when it ran."""

    def simulate(x):
        start, x = time.time(), x.to_numpy()
        time.sleep(0.5 * 10 ** (zlib.crc32(x.tobytes()) / 2**32))
        return {"y": x[places] @ effects / 2, "start": start, "end": time.time()}

    return simulate


def study_uneven_runs():
    """The share of 8 workers' time that goes to runs, from the first start to the last end.

    The target is for 1,024 factors. The short study shows the cost of a study's first and last
    waits, when each worker has only about five runs to make.
    """
    rows, rng = [], np.random.default_rng(0)
    for size, count in (1024, 8), (100, 3):
        places, effects = rng.choice(size, count, replace=False), rng.uniform(2, 4, count)
        for batch_size in (None, 8):
            simulate, factors = uneven(places, effects), sb.Factors.coded(size)
            model = sb.AdaptiveScreening(simulate, factors, 1, response="y", batch_size=batch_size)
            res = model.fit(n_jobs=8, progress=False)
            start, end = res.runs["start"], res.runs["end"]
            seconds = end.max() - start.min()
            rows.append(
                {
                    "factors": size,
                    "batch_size": str(batch_size),
                    "runs": res.nobs,
                    "rounds": res.n_rounds,
                    "s": round(seconds),
                    "busy": round((end - start).sum() / (8 * seconds), 2),
                    "right": set(res.important) == {f"x{at + 1}" for at in places},
                }
            )
    print_table("Run times that vary tenfold, on 8 workers", rows)
    met = all(row["busy"] >= 0.8 for row in rows if row["factors"] == 1024)
    print_target("with 1,024 factors, the workers are at least 80% busy", met)


class LargeModel:
    """Holds a table of the given size, and starts an engine on its first run."""

    def __init__(self, megabytes):
        self.table, self.engine = np.ones(megabytes * 125_000), None

    def __call__(self, x):
        self.engine = self.engine or uuid.uuid4().int % 2**50
        time.sleep(0.05)
        return {"y": 3 * x["x5"] + x["x40"], "engine": self.engine}


def study_large_simulator():
    def fit(megabytes, n_jobs):
        factors = sb.Factors.coded(64, "+")
        model = sb.SequentialBifurcation(LargeModel(megabytes), factors, 1, response="y")
        start = time.perf_counter()
        res = model.fit(n_jobs=n_jobs, progress=False)
        return time.perf_counter() - start, res.runs["engine"].nunique()

    fit(0, 2)  # Starts the workers.
    rows = []
    for megabytes, n_jobs in (50, 1), (0, 2), (50, 2):
        seconds, engines = np.median([fit(megabytes, n_jobs) for _ in range(5)], axis=0)
        rows.append({"MB": megabytes, "n_jobs": n_jobs, "s": round(seconds, 2), "engines": engines})
    print_table("A fit of 24 runs, median of five", rows)
    print_target("with 50 MB, two workers are no slower than none", rows[2]["s"] <= rows[0]["s"])


if __name__ == "__main__":
    run_studies(globals())
