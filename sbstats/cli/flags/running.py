"""The flags that say how runs get done and where they are kept."""

from __future__ import annotations

import argparse
from pathlib import Path


def add_flags(parser: argparse.ArgumentParser) -> None:
    """Add the flags of the runs."""
    add = parser.add_argument_group("runs").add_argument
    add("--function", metavar="MODULE:NAME", help="a Python function; MODULE may be a .py file")
    add(
        "--runs",
        "--log",
        type=Path,
        metavar="FILE",
        help="the file of runs: the log of a function or program, or else the rows to fill in",
    )
    add("--reuse", type=Path, metavar="FILE", help="earlier runs to use; the file is only read")
    add("--max-runs", type=int, metavar="N", help="the most runs to use")
    add("-j", "--jobs", type=int, default=1, metavar="N", help="runs at once; -1 for all cores")
    add(
        "--slurm",
        action="append",
        metavar="KEY=VALUE",
        help="make each round a Slurm job array with this option of sbatch, such as time=120; "
        "repeat it. The key setup gives a shell line to run first",
    )
    add("--dask", metavar="ADDRESS", help="make the runs on the workers of this Dask scheduler")
    add("--retries", type=int, default=0, metavar="N", help="further tries of a failed run")
    add(
        "--on-failure",
        choices=["raise", "skip"],
        default="raise",
        help="stop at a run that still fails (the default), or go on without it",
    )
