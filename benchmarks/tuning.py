"""Halve and double each tuning value, to show that runs, rounds and answers do not hang on it.

    python benchmarks/tuning.py [--values TARGET,OPENING] [--seeds 1] [--jobs 2]

A whole number stays whole. A value below 1 may be a share, so it goes halfway to 1 if doubling
would take it there. Each value is tried on those of the usual studies that read it, or else on the
special studies that do. "runs" and "rounds" are ratios to the same studies with the defaults, whose
number right is in brackets. Any change gives a study other runs, so one answer more or less is
chance.
"""

from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from types import ModuleType

import _cases as cases
import _functions
import _studies
import numpy as np
import pandas as pd
from _report import print_row, print_table, print_target, run_studies
from _studies import Setup

import sbstats.screening.adaptive.tuning
import sbstats.surrogate.tuning

MODULES = sbstats.surrogate.tuning, sbstats.screening.adaptive.tuning
DEFAULTS = {
    (module.__name__.split(".")[-2], name): (module, value)
    for module in MODULES
    for name, value in vars(module).items()
    if name.isupper() and isinstance(value, int | float)
}
FLOOD = 160
"""The flow that the borehole passes in about 5% of its cube."""


def flood(seed):
    """What drives that event. Its truth is that of the 0/1 output."""
    case = cases.hidden("borehole", seed, among=20)
    truth = cases.brute_force(lambda x: 1.0 * (_functions.borehole(x) > FLOOD), 8, 40_000)
    total = np.zeros(20)
    total[cases.hiding_places(8, 20, seed)] = truth["total"]
    return replace(case, total=total, at_most=total, threshold=truth["threshold"][0], by_share=True)


USUAL = {
    "solar": (partial(cases.published, "solar"), {}),
    "NF-kB": (partial(cases.published, "NF-kB"), {}),
    "Sobol's G among 40": (partial(cases.hidden, "Sobol's G", among=40), {}),
    "Welch among 100": (partial(cases.hidden, "Welch", among=100), {}),
    "borehole among 100": (partial(cases.hidden, "borehole", among=100), {}),
    "bottleneck among 40": (partial(cases.hidden, "bottleneck", among=40), {}),
    "5 of 200 in noise": (partial(cases.sparse, size=200, important=5, noise=0.3), {}),
}
SPECIAL = {
    "a table of solar": (partial(cases.published, "solar"), {"table": 200}),
    "solar in 2 rounds": (partial(cases.published, "solar"), {"settings": {"max_rounds": 2}}),
    "an event": (flood, {"settings": {"above": FLOOD}}),
}


class Watched(ModuleType):
    """A module that notes which of its values are read."""

    read: set = set()  # noqa: RUF012

    def __getattribute__(self, name):
        if name.isupper():
            Watched.read.add((self.__name__.split(".")[-2], name))
        return super().__getattribute__(name)


def one_study(name, seed, changes):
    """The score with some values changed, and the values that the study read."""
    for key, (module, default) in DEFAULTS.items():
        module.__class__ = Watched
        setattr(module, key[1], changes.get(key, default))
    make, options = (USUAL | SPECIAL)[name]
    case, setup, Watched.read = make(seed), Setup(name, **options), set()
    table = _studies.random_runs(case, setup.table, seed) if setup.table else None
    return _studies.screen(case, setup, seed, table) | {"read": Watched.read}


def halved_and_doubled(value):
    if isinstance(value, int):
        return max(value // 2, 1), 2 * value
    return value / 2, (1 + value) / 2 if 0.5 <= value < 1 else 2 * value


def study_tuning(values, seeds, jobs):
    keys = [key for key in DEFAULTS if not values or key[1] in values.split(",")]
    workers = ProcessPoolExecutor(jobs)

    def start(studies, changes):
        return [workers.submit(one_study, name, seed, changes) for name, seed in studies]

    try:
        counts = dict.fromkeys(USUAL, seeds) | dict.fromkeys(SPECIAL, 4 * seeds)
        pairs = [(name, seed) for name, count in counts.items() for seed in range(count)]
        index = pd.MultiIndex.from_tuples(pairs, names=["study", "seed"])
        base = pd.DataFrame([study.result() for study in start(index, {})], index)
        means = base.groupby("study", sort=False)[["runs", "rounds", "right", "seconds"]].mean()
        print_table(f"The defaults of {len(DEFAULTS)} values", means.round(2).reset_index())
        trials, unread = [], []
        for key in keys:
            reading = base.index[[key in read for read in base["read"]]]
            chosen = [study for study in reading if study[0] in USUAL] or [*reading]
            unread += [key[1]] * (not chosen)
            for value in halved_and_doubled(DEFAULTS[key][1]) if chosen else ():
                trials.append((key, value, base.loc[chosen], start(chosen, {key: value})))
        print()
        rows = [compare(*trial, heading=not at) for at, trial in enumerate(trials)]
    finally:
        workers.shutdown(cancel_futures=True)
    print(f"\nNo study reads: {', '.join(unread)}\n" if unread else "")
    if rows:
        check_targets(pd.DataFrame(rows).set_index("change"))


def compare(key, value, base, studies, heading):
    """Print the row of one change, and give its figures."""
    change, scores = f"{key[1]} = {value:g}", pd.DataFrame([study.result() for study in studies])
    ratios = {
        name: scores[name].sum() / (base[name].sum() or np.nan) for name in ("runs", "rounds")
    }
    right, before = scores["right"].sum(), base["right"].sum()
    cells = {"default": f"{DEFAULTS[key][1]:g}"} | {k: f"{r:.2f}" for k, r in ratios.items()}
    print_row(change, cells | {"right": f"{right}/{len(base)} ({before})"}, 28, heading)
    return ratios | {"change": change, "right": right, "before": before, "studies": len(base)}


def check_targets(rows):
    right, before = rows[["right", "before"]].sum() / rows["studies"].sum()
    print(f"Over all changes, {right:.1%} are right, against {before:.1%} with the defaults.")
    failing = {
        "raises the runs by more than half": rows["runs"] > 1.5,
        "raises the rounds by more than half": rows["rounds"] > 1.5,
        "loses more than a fifth of the answers": rows["before"] - rows["right"]
        > np.maximum(rows["studies"] / 5, 1),
    }
    for text, flags in failing.items():
        names = "".join(f"; {change} does" for change in rows.index[flags])
        print_target(f"no change {text}{names}", not flags.any())


if __name__ == "__main__":
    run_studies(
        globals(),
        values=(None, "the names to try, with commas; by default all"),
        seeds=(1, "the seeds of each usual study; a special one gets four times as many"),
        jobs=(2, "the studies to make at once"),
    )
