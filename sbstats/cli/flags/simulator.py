"""The flags that describe a program."""

from __future__ import annotations

import argparse
from pathlib import Path


def add_flags(parser: argparse.ArgumentParser) -> None:
    """Add the flags of a program."""
    add = parser.add_argument_group("program, given after --").add_argument
    add("--input-file", metavar="NAME", help="the .json, .csv or template file that it reads")
    add("--folder", type=Path, help="a folder whose files every run gets; it is never changed")
    add(
        "--template",
        type=Path,
        action="append",
        metavar="FILE",
        help="a file whose {name} fields are filled in; repeat it",
    )
    add("--output-file", metavar="NAME", help="the file it writes (default: standard output)")
    add("--output-shape", choices=["curve", "map"], help="read its whole output, not one number")
    add(
        "--pattern",
        action="append",
        metavar="NAME=REGEX",
        help=r"a response to pick from its output, as in 'peak=Peak flow\s+(\S+)'; repeat it",
    )
    add("--timeout", type=float, metavar="SECONDS", help="the longest that a run may take")
    add("--workdir", type=Path, metavar="FOLDER", help="where to make the runs' folders")
