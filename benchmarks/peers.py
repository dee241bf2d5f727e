"""Runs, rounds and studies right for screen() with its defaults, beside three other methods.

    python benchmarks/peers.py [--models tuned,tables,held-out] [--peers morris,lasso,chaos]
        [--seeds 40] [--slow-seeds 10] [--jobs 2] [--record FILE] [--plot FILE] [--markdown FILE]

A study is right unless it misses a total effect above 1.5 times the threshold, or reports one below
0.5 times it; on a nearly linear model, 1.25 and 0.8 times. An undecided factor counts as not
reported. All methods get the same seeds, and the peers always get the true threshold.

Morris's method is SALib's design with 4 and 10 trajectories. Its plot is read in three ways, and
each model gets the best of them: mu* above the threshold, the distance of (mu*, sigma) from the
origin above it, or mu* above a tenth of the largest. The lasso is scikit-learn's LassoCV, refitted
by least squares. The chaos is OpenTURNS' LARS with corrected leave-one-out, over degrees up to 4 in
each factor and, up to 130 factors, the products of pairs. Both get one batch of as many random runs
as screen() took with that seed, and keep the factors above 0.9 times the threshold.

"covered" is the share of 95% intervals that hold the true total effect, among the factors that are
important or are reported. "silent" counts the studies that are wrong without a warning, "risk" is
the sum of the stated risks, and "own s" is a study's CPU time outside the simulator.

--record keeps each score, and a study that the file has is not made again. Morris's scores stay
valid when sbstats changes; --afresh drops the others. _published.py names the packages needed.
"""

import json
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import _functions
import _published
import _studies
import pandas as pd
from _report import print_row, print_target, run_studies
from _studies import Setup

SETUPS = {name: Setup(name) for name in _studies.MODELS}
SETUPS["NF-kB in 64 slots"] = Setup("NF-kB", {"batch_size": 64})
SETUPS["glycolysis"] = Setup("glycolysis", {"on_failure": "skip"})
TABLES = {f"{name} table": Setup(name, table=200) for name in ("solar", "NF-kB", "sewer")}
SETUPS |= TABLES

TARGETS = {  # The most runs and rounds on average over these models, and the share right in each.
    ("solar",): (115, 5, 0.9),
    ("NF-kB",): (180, 6, 0.9),
    ("NF-kB in 64 slots",): (260, 4, 0.9),
    ("sewer",): (260, 6, 0.9),
    ("diabetes",): (500, 10, 0.8),
    ("flux balance",): (450, 12, 0.8),
    ("clock",): (600, 10, 0.9),
    ("Ishigami", "Sobol's G", "Welch", "borehole", "Branin"): (125, 7, 0.95),
    ("Morris", "Hartmann", "bottleneck"): (230, 10, 0.85),
    ("EPANET demand",): (85, 7, 0.95),
}
GROUPS = {
    "tuned": [name for names in TARGETS for name in names],
    "tables": [*TABLES],
    "held-out": [*_published.HELD_OUT],
    "functions": [*_functions.BY_SHARE, *_functions.HELD_OUT],
    "linear": ["8 of 1024", "8 of 1024 in noise", "effects of 8 / k", "no effect", "100 of 200"],
    "noise": [*_studies.NOISY],
    "curve": ["NF-kB series"],
}
QUICK = {"solar", "NF-kB", *_functions.TUNED}
"""The models that get --seeds. All others get --slow-seeds."""

PEERS = {
    "Morris 4": "Morris, r = 4",
    "Morris 10": "Morris, r = 10",
    "lasso": "lasso",
    "chaos": "chaos",
}


class Record:
    """The scores of studies by key, each made once, and kept in a file if there is one."""

    def __init__(self, path, afresh, workers):
        self.path, self.workers, self.studies = path and Path(path), workers, {}
        lines = self.path.read_text().splitlines() if path and self.path.exists() else []
        lines = [line for line in lines if not afresh or json.loads(line)[0][0] == "morris"]
        self.scores = {tuple(key): scores for key, scores in map(json.loads, lines)}
        if path:
            self.path.write_text("".join(f"{line}\n" for line in lines))

    def start(self, key, methods, *call):
        """Begin a study, unless it is under way or the scores of all its methods are known."""
        known = {score["method"] for score in self.scores.get(key, [])}
        if key not in self.studies and not known.issuperset(methods):
            self.studies[key] = self.workers.submit(*call)
        return key

    def __getitem__(self, key):
        if key in self.studies:
            self.scores[key] = self.studies.pop(key).result()
            if self.path:
                with self.path.open("a") as file:
                    print(json.dumps([key, self.scores[key]]), file=file)
        return self.scores[key]


def start_studies(record, name, seeds, peers):
    """Begin the studies of one row, and give their keys. The peers take no curves."""
    setup, peers = SETUPS[name], [] if name in GROUPS["curve"] else peers
    regressions = [peer for peer in peers if peer != "morris"]
    own = ["sbstats", *regressions], _studies.screen_and_regress, setup, regressions
    keys = [record.start(("sbstats", name, seed), *own, seed) for seed in range(seeds)]
    if "morris" in peers and not setup.table:
        other = ["Morris 10"], _studies.morris, setup.model
        keys += [record.start(("morris", setup.model, s), *other, s) for s in range(seeds)]
    return keys


def best_reading(scores):
    """Of Morris's scores, keep for each number of trajectories the reading most often right."""
    scores = scores.assign(reading=scores.get("reading", "")).fillna({"reading": ""})
    best = scores.groupby(["method", "reading"])["right"].mean().groupby("method").idxmax()
    return scores[pd.MultiIndex.from_frame(scores[["method", "reading"]]).isin(best.tolist())]


def count(flags):
    return f"{flags.astype(bool).sum()}/{len(flags)}"


def is_silent(own):
    return ~own["right"] & ~own["warned"].astype(bool)


def coverage(own):
    return own["covered"].sum() / own["intervals"].sum() if own["intervals"].any() else float("nan")


def figures(scores):
    """One row of the table. A peer's cell gives its runs, and the studies right."""
    methods = dict(list(scores.groupby("method")))
    own = methods["sbstats"]
    row = {
        "runs": f"{own['runs'].mean():.0f} ({own['runs'].sem():.0f})",
        "rounds": f"{own['rounds'].mean():.1f}",
        "right": count(own["right"]),
        "finished": count(own["finished"]),
        "silent": is_silent(own).sum(),
        "risk": f"{own['risk'].sum():.2f}",
        "covered": f"{coverage(own):.2f}",
        "own s": f"{own['seconds'].mean():.1f}",
    }
    for method, label in PEERS.items():
        peer = methods.get(method)
        row[label] = "" if peer is None else f"{peer['runs'].mean():.0f}: {count(peer['right'])}"
    return row


def check_targets(own):
    """Those of the models that were run, and those of all studies together."""
    means = own.groupby("model")[["runs", "rounds", "right"]].mean()
    for names, (most_runs, most_rounds, share) in TARGETS.items():
        for name, right in means["right"].filter(names).items():
            print_target(f"{name} is right in {share:.0%}: {right:.0%}", right >= share)
        if set(names) <= set(means.index):
            (runs, rounds, _), label = means.loc[[*names]].mean(), ", ".join(names)
            print_target(f"{label}: at most {most_runs} runs: {runs:.0f}", runs <= most_runs)
            print_target(
                f"{label}: at most {most_rounds} rounds: {rounds:.1f}", rounds <= most_rounds
            )
    for name, rows in own[own["model"].isin(TABLES)].groupby("model"):
        done = rows["right"] & rows["finished"].astype(bool)
        print_target(f"{name} is finished and right in half: {count(done)}", done.mean() >= 0.5)
    print_target(f"the intervals cover 88%: {coverage(own):.1%}", coverage(own) >= 0.88)
    silent, wrong, stated = is_silent(own), (~own["right"]).sum(), own["risk"].sum()
    print_target(f"at most 2% are wrong without a warning: {count(silent)}", silent.mean() <= 0.02)
    print_target(
        f"the risk is right to a factor of 2: it adds to {stated:.1f}, and {wrong} are wrong",
        stated / 2 <= wrong <= 2 * stated,
    )


def study_peers(models, peers, seeds, slow_seeds, jobs, record, afresh, plot, markdown):
    names = [name for word in models.split(",") for name in GROUPS.get(word, [word])]
    peers = [peer for peer in peers.split(",") if peer != "none"]
    if unknown := {*names} - {*SETUPS} | {*peers} - {"morris", "lasso", "chaos"}:
        raise SystemExit(f"Unknown: {sorted(unknown)}. The models are {[*GROUPS, *SETUPS]}.")
    workers, frames = ProcessPoolExecutor(jobs), []
    try:
        kept = Record(record, afresh, workers)
        counts = {n: seeds if SETUPS[n].model in QUICK else min(seeds, slow_seeds) for n in names}
        keys = {name: start_studies(kept, name, each, peers) for name, each in counts.items()}
        for name, own in keys.items():
            scores = best_reading(pd.DataFrame([score for key in own for score in kept[key]]))
            print_row(name, figures(scores), max(map(len, names)), heading=not frames)
            frames.append(scores.assign(model=name))
    finally:
        workers.shutdown(cancel_futures=True)
    scores = pd.concat(frames, ignore_index=True)
    print()
    check_targets(scores[scores["method"] == "sbstats"])
    if markdown:
        Path(markdown).write_text(as_markdown(scores))
    if plot:
        draw(scores[~scores["model"].isin(TABLES)], plot)


def as_markdown(scores):
    """The short table of the README."""
    columns = ["runs", "rounds", "right", *PEERS.values()]
    lines = [["model", "factors", "sbstats: runs", *columns[1:]], ["---", *["--:"] * 8]]
    for name, rows in scores.groupby("model", sort=False):
        row, size = figures(rows), rows["factors"].max()
        row["runs"] = row["runs"].split()[0]
        lines.append([name, f"{size:,.0f}", *(row[column] for column in columns)])
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def draw(scores, path):
    """For each model, the runs and the studies right of each method."""
    import matplotlib.pyplot as plt

    models = scores["model"].unique()[::-1]
    size = 9, 1.2 + 0.3 * len(models)
    figure, (runs, right) = plt.subplots(1, 2, figsize=size, sharey=True, layout="constrained")
    labels = {"sbstats": "sbstats"} | PEERS
    for at, ((method, label), marker) in enumerate(zip(labels.items(), "os^Dv", strict=True)):
        means = scores[scores["method"] == method].groupby("model")[["runs", "right"]].mean()
        means = means.reindex(models)
        style = {"marker": marker, "color": f"C{at}", "s": 20 if at else 50, "zorder": 2 + (not at)}
        rows = [row - 0.13 * (at - 2) for row in range(len(models))]
        right.scatter(100 * means["right"], rows, label=label, **style)
        if method not in ("lasso", "chaos"):
            runs.scatter(means["runs"], rows, **style)
    runs.set(xscale="log", xlabel="Mean runs (the lasso and the chaos get those of sbstats)")
    runs.set_yticks(range(len(models)), models)
    right.set(xlim=(-4, 104), xlabel="Studies without a clear mistake, in %")
    for ax in (runs, right):
        ax.spines[["top", "right"]].set_visible(False)
        for row in range(0, len(models), 2):
            ax.axhspan(row - 0.5, row + 0.5, color="0.95", zorder=0)
    runs.set_ylim(-0.5, len(models) - 0.5)
    figure.legend(loc="outside upper center", ncols=len(labels), frameon=False)
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    run_studies(
        globals(),
        models=("tuned,tables,held-out", f"models, or the groups {', '.join(GROUPS)}"),
        peers=("morris,lasso,chaos", "the other methods, or none"),
        seeds=(40, "the studies of each quick model"),
        slow_seeds=(10, "the most studies of each other model"),
        jobs=(2, "the studies to make at once"),
        record=(None, "a file that keeps the scores"),
        afresh=(False, "drop the recorded scores that depend on sbstats"),
        plot=(None, "a file for the picture"),
        markdown=(None, "a file for the short table"),
    )
