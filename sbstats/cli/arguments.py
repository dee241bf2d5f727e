"""The flags of the ``sbstats`` command."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from pathlib import Path

from sbstats import __version__

FORMATS = ("text", "json", "csv", "html")
_METHODS = (
    *("auto", "bifurcation", "adaptive", "expert"),
    *("two-stage", "multi-stage", "multiple-grouping", "jacoby-harrison", "one-at-a-time"),
)
_EXAMPLES = """\
The runs come from one of three sources:
  a function   sbstats screen factors.csv -t 0.25 --function model:simulate --runs runs.csv
  a program    sbstats screen factors.csv -t 0.25 --runs runs.csv -- ./model '{rate}' '{size}'
  you          sbstats screen factors.csv -t 0.25 --runs runs.xlsx

Exit codes: 0 finished, 3 needs more runs, 1 error, 2 wrong flags, 130 interrupted.
"""


def parse(argv: Sequence[str]) -> argparse.Namespace:
    """Read the flags. Whatever follows ``--`` is the program."""
    own = list(argv[: argv.index("--")] if "--" in argv else argv)
    parser = _parser()
    if not own:
        parser.exit(2, parser.format_help())
    args = parser.parse_args(own)
    args.program = list(argv[len(own) + 1 :])
    return args


def _parser() -> argparse.ArgumentParser:
    raw = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser(
        "sbstats",
        description="Find the few inputs of a simulation that matter.",
        epilog=_EXAMPLES,
        formatter_class=raw,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"sbstats {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str, study: bool) -> argparse.ArgumentParser:
        sub = commands.add_parser(
            name,
            help=purpose,
            description=f"{purpose.capitalize()}.",
            epilog=_EXAMPLES.replace("screen", name) if study else None,
            formatter_class=raw,
            allow_abbrev=False,
        )
        if study:
            _add_study(sub)
        _add_output(sub)
        return sub

    _add_method(command("screen", "find the important factors", True))

    sub = command("validate", "screen, or read a finished screening, and test its answer", True)
    _add_method(sub)
    add = sub.add_argument
    add(
        "--check",
        choices=["metamodel", "extremes", "factorial", "normality"],
        default="metamodel",
        help="the validation to run (default: metamodel)",
    )
    add("--important", action="append", metavar="NAME", help="skip screening; repeat per factor")
    add("--replications", type=int, metavar="N", help="runs of each point, for random output")

    add = command("compare", "screen with several methods, side by side", True).add_argument
    add("--method", action="append", metavar="NAME", help="repeat per method (default: all)")
    add("--truth", action="append", metavar="NAME", help="a truly important factor; repeat it")
    add("--repeats", type=int, default=1, metavar="N", help="fits of each method")
    add("--prior", type=float, metavar="P", help="the expected share of important factors")

    add = command("plan", "count each method's runs before making any", False).add_argument
    add("factors", help="the number of factors, or their file")
    add("-k", "--important", type=int, metavar="K", help="the number of important factors")
    add("-p", "--prior", type=float, metavar="P", help="the chance that a factor is important")
    add("--no-interactions", action="store_true", help="count without mirror runs")
    add("--replications", type=int, default=1, metavar="N", help="runs of each point")

    command("demo", "screen a built-in model", False).add_argument(
        "model",
        nargs="?",
        choices=["carbon-cycle", "water-network", "supply-chain"],
        default="carbon-cycle",
    )
    return parser


def _add_method(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--method",
        choices=_METHODS,
        default="auto",
        metavar="NAME",
        help=f"one of {', '.join(_METHODS)} (default: auto)",
    )
    add(
        "--upper-threshold",
        action="append",
        metavar="T",
        help="for bifurcation of random output: the effect that must not be missed",
    )
    add("--batch-size", type=int, metavar="N", help="runs at a time in adaptive screening")
    add("--prior", type=float, metavar="P", help="for classic methods: the share that matters")


def _add_study(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("factors", type=Path, help="a CSV, TSV or xlsx file with name, low, high and perhaps sign")
    add(
        "-t",
        "--threshold",
        action="append",
        metavar="T",
        help="the change in the response that matters; repeat RESPONSE=T for several",
    )
    add("--response", action="append", metavar="NAME", help="a response to study; repeat it")
    either = argparse.BooleanOptionalAction
    add("--interactions", action=either, help="whether to pair each run with its mirror")
    add("--stochastic", action=either, help="whether the output is random")
    add("--seed", type=int, default=0, help="fixes the design and the simulator's seeds")
    add("--encoding", help="the code page of the factor file, such as cp1250")
    add("--decimal", choices=[".", ","], metavar="MARK", help="its decimal mark, if in doubt")

    add = parser.add_argument_group("runs").add_argument
    add("--function", metavar="MODULE:NAME", help="a Python function; MODULE may be a .py file")
    add(
        "--runs",
        "--log",
        type=Path,
        metavar="FILE",
        help="the file of runs: the log of a function or program, or else the rows to fill in",
    )
    add("--max-runs", type=int, metavar="N", help="the most runs to use")
    add("-j", "--jobs", type=int, default=1, metavar="N", help="runs at once; -1 for all cores")
    add("--retries", type=int, default=0, metavar="N", help="further tries of a failed run")

    add = parser.add_argument_group("program, given after --").add_argument
    add("--input-file", metavar="NAME", help="the .json, .csv or template file that it reads")
    add("--template", type=Path, metavar="FILE", help="a file whose {name} fields are filled in")
    add("--output-file", metavar="NAME", help="the file it writes (default: standard output)")
    add("--timeout", type=float, metavar="SECONDS", help="the longest that a run may take")
    add("--workdir", type=Path, metavar="FOLDER", help="where to make the runs' folders")


def _add_output(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("report").add_argument
    add("--format", choices=FORMATS, help="default: by the ending of --output, or else text")
    add("-o", "--output", type=Path, metavar="FILE", help="write to a file, not standard output")
    add("--traceback", action="store_true", help="show Python's traceback after an error")
