"""Printing for the benchmarks: tables, Monte Carlo errors and targets."""

import argparse
import math
import sys

import numpy as np
import pandas as pd

_missed = []


def mean_se(values, digits=3):
    """A mean with its Monte Carlo standard error in brackets."""
    values = np.asarray(values, dtype=float)
    error = values.std(ddof=1) / math.sqrt(len(values))
    return f"{values.mean():.{digits}f} ({error:.{digits}f})"


def print_table(title, rows):
    print(f"\n{title}\n{pd.DataFrame(rows).fillna('').to_string(index=False)}", flush=True)


def print_target(text, met):
    print(f"{'met' if met else 'MISSED'}: {text}", flush=True)
    if not met:
        _missed.append(text)
    return bool(met)


def run_studies(namespace, scalable=False):
    """Run a script's `study_` functions, or those named on the command line.

    The exit code is 1 if a target was missed.
    """
    studies = {name[6:]: study for name, study in namespace.items() if name.startswith("study_")}
    parser = argparse.ArgumentParser(description=namespace["__doc__"])
    parser.add_argument("studies", nargs="*", metavar="study", help=f"any of {', '.join(studies)}")
    if scalable:
        parser.add_argument("--scale", type=float, default=1.0, help="multiplies the repeats")
    options = vars(parser.parse_args())
    chosen = options.pop("studies") or list(studies)
    for name in set(chosen) - set(studies):
        parser.error(f"there is no study {name!r}")
    for name in chosen:
        studies[name](**options)
    sys.exit(bool(_missed))
