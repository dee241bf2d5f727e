"""The flags that choose a screening method and its settings."""

from __future__ import annotations

import argparse

_METHODS = (
    *("auto", "bifurcation", "adaptive", "expert"),
    *("two-stage", "multi-stage", "multiple-grouping", "jacoby-harrison", "one-at-a-time"),
)

SHARE_HELP = "in place of --threshold: the share of the variance that matters (default: 0.01)"


def add_flags(parser: argparse.ArgumentParser) -> None:
    """Add the flags of the method."""
    add = parser.add_argument_group("method").add_argument
    add(
        "--method",
        choices=_METHODS,
        default="auto",
        metavar="NAME",
        help=f"one of {', '.join(_METHODS)} (default: auto)",
    )
    add("--share", type=share, metavar="S", help=SHARE_HELP)
    for side in ("above", "below"):
        text = f"judge by the event that the response is {side} L; or repeat RESPONSE=L"
        add(f"--{side}", action="append", metavar="L", help=text)
    add(
        "--band",
        type=float,
        nargs=2,
        metavar=("LOW", "HIGH"),
        help="multiples of the threshold between which either verdict will do, such as 0.5 2",
    )
    add(
        "--confirm",
        action="store_true",
        default=None,
        help="ask for runs that test the answer, even if the recorded runs give one by themselves",
    )
    add(
        "--upper-threshold",
        action="append",
        metavar="T",
        help="for bifurcation of random output: the effect that must not be missed",
    )
    add("--order", choices=["belief"], help="for bifurcation: sort the factors by their belief")
    add("--batch-size", type=int, metavar="N", help="your job slots: the most runs at a time")
    add("--max-rounds", type=int, metavar="N", help="the most waits for runs")
    add("--precision", type=float, metavar="H", help="the half-width of the indices' intervals")
    add("--prior", type=float, metavar="P", help="for classic methods: the share that matters")


def share(text: str) -> float:
    """A share, written as 0.01 or as 1%."""
    try:
        return float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a share, such as 0.01 or 1%") from None
