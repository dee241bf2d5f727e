"""The command line and the output that all benchmarks share: studies, tables and targets."""

import argparse
import inspect
import math
import os
import sys

import numpy as np
import pandas as pd

_targets = []


def mean_se(values, digits=3):
    """A mean with its Monte Carlo standard error in brackets."""
    values = np.asarray(values, dtype=float)
    error = values.std(ddof=1) / math.sqrt(len(values))
    return f"{values.mean():.{digits}f} ({error:.{digits}f})"


def print_table(title, rows):
    print(f"\n{title}\n{pd.DataFrame(rows).fillna('').to_string(index=False)}", flush=True)


def print_row(label, cells, width, heading):
    """Print one row of a table whose later rows are not known yet."""
    widths = [max(len(name), 10) for name in cells]
    for first, rest in [("", cells)] * heading + [(label, cells.values())]:
        line = " ".join(str(cell).rjust(size) for cell, size in zip(rest, widths, strict=True))
        print(first.ljust(width), line.rstrip(), flush=True)


def print_target(text, met):
    print(f"{'met' if met else 'MISSED'}: {text}", flush=True)
    _targets.append(bool(met))
    return bool(met)


def run_studies(namespace, scalable=False, **options):
    """Run a script's `study_` functions, or those named on the command line.

    Each of `options` is ``name=(default, help)`` and becomes the flag ``--name``; `scalable` adds
    ``--scale``. A study is passed those that it has as arguments. The exit code is 1 if a target
    was missed.
    """
    studies = {
        name.removeprefix("study_").replace("_", "-"): study
        for name, study in namespace.items()
        if name.startswith("study_")
    }
    if scalable:
        options["scale"] = (1.0, "multiplies the repeats")
    parser = argparse.ArgumentParser(
        description=namespace["__doc__"], formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("studies", nargs="*", metavar="study", help=f"any of {', '.join(studies)}")
    for name, (default, text) in options.items():
        kind = str if default is None else type(default)
        how = {"action": "store_true"} if kind is bool else {"type": kind}
        parser.add_argument(f"--{name.replace('_', '-')}", default=default, help=text, **how)
    given = vars(parser.parse_args())
    chosen = [name.replace("_", "-") for name in given.pop("studies")] or list(studies)
    for name in set(chosen) - set(studies):
        parser.error(f"there is no study {name!r}")
    for name in chosen:
        wanted = inspect.signature(studies[name]).parameters
        studies[name](**{key: value for key, value in given.items() if key in wanted})
    seconds = sum(os.times()[:4])
    print(f"\n{sum(_targets)} of {len(_targets)} targets met, in {seconds:.0f} s of CPU.")
    sys.exit(not all(_targets))
