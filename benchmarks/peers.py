"""Runs and clear mistakes of screening without signs, beside the usual methods.

    python benchmarks/peers.py [section ...] [--seeds 40] [--peer-seeds 3]

A clear mistake is to miss an effect above 1.25 times the threshold, or to report one below 0.8
times it. An undecided factor counts as not reported. "right" counts the seeds without a clear
mistake. Brackets hold Monte Carlo standard errors. The held-out models get a tenth of the seeds.
"""

import argparse
import math
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial

import _cases as cases
import _rivals as rivals
import numpy as np
import pandas as pd
from _process import alone, peak_megabytes
from _report import mean_se, print_table, print_target

import sbstats as sb

NOISE = 0.3
SPARSE_NOISY = partial(cases.sparse, noise=NOISE)
POWER_LAW_NOISY = partial(cases.power_law, size=256, noise=NOISE)
WATER = {case: lambda seed, case=case: cases.water(case) for case in ("demand", "roughness")}


@cache
def study(make, seeds, interactions=True, front_door=False):
    """Screen ``make(seed)`` for each seed, and score the results: a row per seed."""
    rows = []
    for seed in range(seeds):
        data = make(seed)
        method = sb.screen if front_door else sb.AdaptiveScreening
        res = method(
            data.simulate, data.factors, data.threshold, interactions=interactions, seed=seed
        )
        rows.append(score(data, res if front_door else res.fit()))
    return pd.DataFrame(rows)


def score(data, res):
    row = {
        "runs": res.nobs,
        "right": not cases.clear_mistakes(data, res.important),
        "warned": bool(res.warnings),
        "adaptive": isinstance(res, sb.AdaptiveResults),
    }
    if not row["adaptive"]:
        return row
    truth = pd.DataFrame(data.effects).to_numpy()
    ends = res.conf_int()
    estimated = truth[data.effects.index.get_indexer(ends.index)]
    ends = ends.to_numpy()
    return row | {
        "covered": ((ends[:, ::2] <= estimated) & (estimated <= ends[:, 1::2])).ravel(),
        "limits hold": (pd.DataFrame(res.upper_limits).to_numpy() >= np.abs(truth)).all(),
        "probabilities": res.probabilities.to_numpy().ravel(),
        "sizes": cases.relative_sizes(data).to_numpy().ravel(),
    }


def count(flags):
    return f"{int(np.sum(flags))}/{len(flags)}"


def line(model, method, scores):
    runs = scores["runs"]
    shown = mean_se(runs, 1) if runs.nunique() > 1 else f"{runs.iloc[0]:,}"
    row = {"model": model, "method": method, "runs": shown, "right": count(scores["right"])}
    return row | ({"warned": count(scores["warned"])} if "warned" in scores else {})


def rival_lines(model, make, seeds):
    rows = []
    for seed in range(seeds):
        data = make(seed)
        for rival in (rivals.morris_method, rivals.fractional_factorial, rivals.one_at_a_time):
            for method, runs, important in rival(data, seed):
                right = not cases.clear_mistakes(data, important)
                rows.append({"method": method, "runs": runs, "right": right})
    if not rows:
        return []
    return [line(model, *group) for group in pd.DataFrame(rows).groupby("method", sort=False)]


def accuracy_target(label, scores, share, runs=None):
    text = f"{label}: right in at least {share:.0%} of seeds"
    met = scores["right"].mean() >= share
    if runs is not None:
        text, met = f"{text}, in at most {runs} runs", met and scores["runs"].mean() <= runs
    return print_target(text, met)


def sparse(seeds, peer_seeds):
    bare = study(cases.sparse, seeds, interactions=False)
    mirrored, noisy = study(cases.sparse, seeds), study(SPARSE_NOISY, seeds)
    rows = [
        line("exact", "adaptive, no mirrors", bare),
        line("exact", "adaptive", mirrored),
        *rival_lines("exact", cases.sparse, peer_seeds),
        line(f"noise {NOISE}", "adaptive", noisy),
        *rival_lines(f"noise {NOISE}", SPARSE_NOISY, peer_seeds),
    ]
    print_table("1,024 factors, 8 of them at 2 to 4 times the threshold", rows)
    return [
        accuracy_target("no mirrors", bare, 0.95, 60),
        accuracy_target("mirrors", mirrored, 0.95, 115),
        accuracy_target("noise", noisy, 0.95, 140),
    ]


def water(seeds, peer_seeds):
    rows = []
    for case, make in WATER.items():
        rows += [line(case, "adaptive", study(make, seeds)), *rival_lines(case, make, peer_seeds)]
    print_table("EPANET, network ky4, junction J-625, signs withheld", rows)
    return [accuracy_target(case, study(make, seeds), 0.9, 140) for case, make in WATER.items()]


def hard(seeds, _):
    studies = {
        "power law": study(cases.power_law, seeds),
        "power law, 256 factors, noise": study(POWER_LAW_NOISY, seeds),
        "strong interactions": study(cases.interacting, seeds),
        "the same, no mirrors": study(cases.interacting, seeds, interactions=False),
        "three-factor interactions": study(cases.third_order, seeds),
        "all zero": study(partial(cases.sparse, important=0), seeds),
        "all zero, noise": study(partial(cases.sparse, important=0, noise=NOISE), seeds),
        "100 of 200 important": study(partial(cases.sparse, size=200, important=100), seeds),
    }
    rows, met = [], True
    for model, scores in studies.items():
        honest = scores["right"] | scores["warned"]
        rows.append(line(model, "adaptive", scores) | {"right or warned": count(honest)})
        met &= honest.mean() >= 0.95
    print_table("Hard cases", rows)
    most = studies["100 of 200 important"]["runs"].max()
    return [
        print_target("each is right or warns in at least 95% of seeds", met),
        print_target(f"200 dense factors take at most 440 runs (most: {most})", most <= 440),
    ]


def calibration(seeds, _):
    studies = {
        "sparse, noise": study(SPARSE_NOISY, seeds),
        "power law": study(cases.power_law, seeds),
        "power law, noise": study(POWER_LAW_NOISY, seeds),
        **{case: study(make, seeds) for case, make in WATER.items()},
    }
    rows = [{"model": model} | coverage(scores) for model, scores in studies.items()]
    print_table("Coverage of the 95% intervals, and of all upper limits together", rows)

    pooled = pd.concat(studies.values())
    stated, sizes = (np.concatenate(pooled[name].tolist()) for name in ("probabilities", "sizes"))
    # An effect exactly at the threshold is on neither side of it.
    frame = pd.DataFrame({"stated": stated, "above": sizes > 1})[sizes != 1]
    bins = pd.cut(frame["stated"], [0, 0.001, 0.02, 0.2, 0.8, 0.98, 1], include_lowest=True)
    rows = [
        {
            "P(important)": f"{max(interval.left, 0):g} to {interval.right:g}",
            "factors": len(group),
            "expected important": round(group["stated"].sum(), 1),
            "truly important": group["above"].sum(),
        }
        for interval, group in frame.groupby(bins, observed=True)
    ]
    print_table("The stated probabilities, over those studies", rows)
    worst = min(np.concatenate(scores["covered"].tolist()).mean() for scores in studies.values())
    return [print_target("95% intervals cover at least 92% on each model", worst >= 0.92)]


def coverage(scores):
    covered = np.concatenate(scores["covered"].tolist())
    return {"intervals": mean_se(covered), "upper limits": count(scores["limits hold"])}


def signs(seeds, _):
    wrong = {
        "one wrong sign": cases.one_wrong_sign,
        "two cancel": cases.cancelling_pair,
        "two cancel among small effects": partial(cases.cancelling_pair, background=0.01),
        "roughness, all given as +": lambda seed: cases.with_signs(cases.water("roughness"), "+"),
        "demand, all given as +": lambda seed: cases.with_signs(cases.water("demand"), "+"),
    }
    studies = {model: study(make, seeds, front_door=True) for model, make in wrong.items()}
    rows = [line(model, "screen", scores) for model, scores in studies.items()]
    print_table("screen() with wrong signs", rows)
    met = [accuracy_target(model, scores, 0.95) for model, scores in studies.items()]

    for case in WATER:
        rows = flipped(case, math.ceil(seeds / 4))
        print_table(f"EPANET {case}: each important sign wrong in turn", rows)

    rows, alarms, costs = [], [], []
    for model, maker in {"sparse": cases.sparse, "power law": cases.power_law, **WATER}.items():
        make = cases.right_signs(maker)
        scores = study(make, seeds, front_door=True)
        passed = scores[~scores["adaptive"]]
        cost = max(runs - unchecked_runs(make(seed)) for seed, runs in passed["runs"].items())
        more = {"false alarms": count(scores["adaptive"]), "most runs for the check": cost}
        rows.append(line(model, "screen", scores) | more)
        alarms.append(scores["adaptive"].mean())
        costs.append(cost)
    print_table("screen() with right signs", rows)
    return [
        *met,
        print_target("false alarms in at most 5% of seeds", max(alarms) <= 0.05),
        print_target("the check costs at most 10 runs", max(costs) <= 10),
    ]


def flipped(case, seeds):
    """Many small effects blur the sign check. Adaptive screening then goes on from its runs."""
    data, rows = cases.water(case), []
    for name in data.important:
        signs = np.where(data.effects < 0, -1, 1) * np.where(data.effects.index == name, -1, 1)
        problem = data.simulate, cases.with_signs(data, signs).factors, data.threshold
        first = [sb.screen(*problem, seed=seed) for seed in range(seeds)]
        second = [
            sb.AdaptiveScreening(*problem, seed=seed).fit(runs=res.runs)
            for seed, res in enumerate(first)
        ]
        row = {"effect / threshold": round(abs(data.effects[name]) / data.threshold, 2)}
        for method, fits in {"screen": first, "then adaptive": second}.items():
            right = count([not cases.clear_mistakes(data, res.important) for res in fits])
            row[method] = f"{right} right in {np.mean([res.nobs for res in fits]):.0f} runs"
        rows.append(row)
    return rows


def unchecked_runs(data):
    model = sb.SequentialBifurcation(data.simulate, data.factors, data.threshold, check_signs=False)
    return model.fit().nobs


def held_out(seeds, _):
    rows, right = [], []
    for model, data in cases.held_out():
        scores = study(lambda seed, data=data: data, math.ceil(seeds / 10))
        sizes = {"factors": data.factors.space.size, "important": len(data.important)}
        rows.append(line(model, "adaptive", scores) | sizes | coverage(scores))
        right += scores["right"].tolist()
    print_table("Models that had no part in choosing the defaults, signs withheld", rows)
    return [
        print_target(f"right in at least 90% of studies: {count(right)}", np.mean(right) >= 0.9)
    ]


def held_out_alarms(seeds, _):
    """How often the true signs fail, by a negative sum or by the check, on the water networks."""
    rows, alarms = [], []
    for model, data in cases.held_out_networks():
        problem = data.simulate, data.with_true_signs().factors, data.threshold
        checks = [
            sb.SequentialBifurcation(*problem, check_signs=True, seed=seed).fit().sign_check
            for seed in range(math.ceil(seeds / 4))
        ]
        failed = [not check.passed for check in checks]
        cause = "the check" if checks[0].nobs else "a negative sum"
        rows.append({"model": model, "alarms": count(failed), "by": cause * any(failed)})
        alarms += failed
    print_table("Held-out networks, with the signs that brute force finds", rows)
    return [print_target(f"false alarms in at most 5%: {count(alarms)}", np.mean(alarms) <= 0.05)]


def own_cost(make, size):
    """The runs, CPU seconds and peak megabytes of one study, simulator included."""
    data = make(0, size)
    model = sb.AdaptiveScreening(data.simulate, data.factors, data.threshold)
    start = time.process_time()
    runs = model.fit().nobs
    return runs, time.process_time() - start, peak_megabytes()


def cost(*_):
    rows, met = [], []
    for size, allowed in ((1_000, 5), (10_000, 60)):
        for make in (cases.sparse, cases.power_law):
            runs, seconds, megabytes = alone(own_cost, make, size)
            figures = {"runs": runs, "CPU s": round(seconds, 2), "peak MB": round(megabytes)}
            rows.append({"model": make.__name__, "factors": size} | figures)
            met.append(seconds < allowed and megabytes < 1000)
    print_table("Our own cost, each study in a new process", rows)

    data = cases.sparse(0, 1_000)
    model = sb.AdaptiveScreening(lambda x: time.sleep(0.05) or data.simulate(x), data.factors, 1)
    start = time.perf_counter()
    model.fit()
    middle = time.perf_counter()
    with ThreadPoolExecutor(8) as workers:
        model.fit(executor=workers)
    speed_up = (middle - start) / (time.perf_counter() - middle)
    return [
        print_target("under 5 s at 1,000 factors, and under 60 s and 1 GB at 10,000", all(met)),
        print_target(
            f"8 workers are 4 times as fast at 50 ms a run: {speed_up:.1f}", speed_up >= 4
        ),
    ]


def main():
    sections = (cost, sparse, water, hard, calibration, signs, held_out, held_out_alarms)
    by_name = {section.__name__.replace("_", "-"): section for section in sections}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("section", nargs="*", help=f"some of {', '.join(by_name)}; by default all")
    parser.add_argument("--seeds", type=int, default=40)
    parser.add_argument("--peer-seeds", type=int, default=3, help="0 leaves the peers out")
    options = parser.parse_args()
    if unknown := set(options.section) - set(by_name):
        parser.error(f"there is no section {', '.join(sorted(unknown))}")
    warnings.simplefilter("ignore", sb.AssumptionWarning)
    met = []
    for name in options.section or by_name:
        met += by_name[name](options.seeds, options.peer_seeds)
    print(f"\n{sum(met)} of {len(met)} targets met, in {time.process_time():.0f} s of CPU.")
    return not all(met)


if __name__ == "__main__":
    sys.exit(main())
