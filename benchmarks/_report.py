"""Printing for the benchmarks: tables, Monte Carlo errors and targets."""

import math

import numpy as np
import pandas as pd


def mean_se(values, digits=3):
    """A mean with its Monte Carlo standard error in brackets."""
    values = np.asarray(values, dtype=float)
    error = values.std(ddof=1) / math.sqrt(len(values))
    return f"{values.mean():.{digits}f} ({error:.{digits}f})"


def print_table(title, rows):
    print(f"\n{title}\n{pd.DataFrame(rows).fillna('').to_string(index=False)}", flush=True)


def print_target(text, met):
    print(f"{'met' if met else 'MISSED'}: {text}", flush=True)
    return bool(met)
