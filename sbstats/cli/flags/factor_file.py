"""The flags that say how to read the factor file."""

from __future__ import annotations

import argparse
import re


def add_flags(parser: argparse.ArgumentParser) -> None:
    """Add the flags of the factor file."""
    add = parser.add_argument_group("factor file").add_argument
    add("--percent", type=_percent, metavar="P", help="vary each default value by +/- P percent")
    add("--factor", type=float, metavar="F", help="vary it from 1/F to F times, on a log scale")
    add(
        "--constraint",
        action="append",
        default=[],
        metavar="TEXT",
        help="what every run must meet, such as 'wilt < cap'; repeat it",
    )
    add(
        "--constraint-function",
        action="append",
        default=[],
        metavar="MODULE:NAME",
        help="a Python function that returns True for the runs that are allowed",
    )
    add("--correlation", metavar="FILE", help="a matrix of rank correlations among the factors")
    add("--from-sample", action="store_true", help="the file is a sample: a column for each factor")
    add("--tail", type=float, metavar="P", help="cut P off each end of a distribution, not 0.025")
    add(
        "--columns",
        type=_columns,
        action="extend",
        metavar="COLUMN=WHICH,...",
        help="which column is which, as in name=Par,low=3,high=4; type= uses no such column",
    )
    add("--sheet", metavar="NAME", help="the worksheet of an xlsx file")
    add("--encoding", help="the code page of a text file, such as cp1250")
    add("--decimal", choices=[".", ","], metavar="MARK", help="its decimal mark, if in doubt")


def _percent(text: str) -> float:
    try:
        return float(text.removesuffix("%"))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number, such as 20") from None


def _columns(text: str) -> list[tuple[str, str]]:
    """The pairs in ``name=Par,low=3``. A header may itself hold a comma."""
    pairs = [pair.partition("=") for pair in re.split(r",(?=\s*\w+\s*=)", text)]
    if not all(equals for _, equals, _ in pairs):
        raise argparse.ArgumentTypeError(f"{text!r} is not a list such as name=1,low=3,high=4")
    return [(column.strip(), which) for column, _, which in pairs]
