"""The speed-up from workers, with a simulator that sleeps for 50 ms.

    python benchmarks/parallel.py

The first parallel fit of a process also starts the workers, and is shown apart.
"""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from _report import print_table, print_target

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


def main():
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


if __name__ == "__main__":
    main()
