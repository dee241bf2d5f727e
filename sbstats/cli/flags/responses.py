"""The flags that say which responses to study, and what change in them matters."""

from __future__ import annotations

import argparse
from pathlib import Path


def add_flags(parser: argparse.ArgumentParser) -> None:
    """Add the flags of the responses."""
    add = parser.add_argument
    add(
        "-t",
        "--threshold",
        action="append",
        metavar="T",
        help="the change in the response that matters, or a share of its variance such as 5%%; "
        "or repeat RESPONSE=T",
    )
    add("--response", action="append", metavar="NAME", help="a response to study; repeat it")
    add("--observed", type=Path, metavar="FILE", help="judge a curve by its misfit to these data")
    add(
        "--failure-values",
        action="extend",
        nargs="+",
        type=float,
        metavar="CODE",
        help="results that stand for a failed run, such as -9999; write --failure-values=-1e30",
    )
    add("--transform", choices=["log"], help="study the natural log of the response")
    either = argparse.BooleanOptionalAction
    add("--interactions", action=either, help="give every run a mirror run, or none")
    add("--stochastic", action=either, help="whether the output is random")
    add("--seed", type=int, default=0, help="fixes the design and the simulator's seeds")
