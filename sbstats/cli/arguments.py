"""The flags of the ``sbstats`` command."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from pathlib import Path

from sbstats import __version__
from sbstats.cli.flags import factor_file, methods, responses, running, simulator

FORMATS = ("text", "json", "csv", "html")
_EXAMPLES = """\
The runs come from one of three sources:
  a function   sbstats screen factors.csv --runs runs.csv --function model.py:simulate
  a program    sbstats screen factors.csv --runs runs.csv -- ./model '{rate}' '{size}'
  you          sbstats screen factors.csv --runs runs.xlsx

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
    args.argv = list(argv)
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
            usage="%(prog)s factors [flags] [-- program ...]" if study else None,
            description=f"{purpose.capitalize()}.",
            epilog=_EXAMPLES.replace("screen", name) if study and name != "status" else None,
            formatter_class=raw,
            allow_abbrev=False,
        )
        if study:
            _add_study(sub, needs_factors=name not in ("screen", "status"))
        _add_output(sub)
        return sub

    methods.add_flags(sub := command("screen", "find the important factors", True))
    sub.add_argument(
        "--write-factors",
        type=Path,
        metavar="FILE",
        help="save the factors, with the unimportant ones fixed at their nominal values",
    )
    purpose = "show how a screening stands, given the same flags; it changes nothing"
    methods.add_flags(command("status", purpose, True))

    sub = command("validate", "screen, or read a finished screening, and test its answer", True)
    methods.add_flags(sub)
    add = sub.add_argument
    add(
        "--check",
        choices=["metamodel", "extremes", "factorial", "normality"],
        default="metamodel",
        help="the validation to run (default: metamodel)",
    )
    add("--important", action="append", metavar="NAME", help="skip screening; repeat per factor")
    add("--replications", type=int, metavar="N", help="runs of each point, for random output")
    add("--tolerance", type=float, metavar="T", help="the error of prediction that is acceptable")
    add("--suspect", action="append", metavar="NAME", help="a factor to add to --check factorial")

    add = command("compare", "screen with several methods, side by side", True).add_argument
    add("--method", action="append", metavar="NAME", help="repeat per method (default: all)")
    add("--share", type=methods.share, metavar="S", help=methods.SHARE_HELP)
    add("--truth", action="append", metavar="NAME", help="a truly important factor; repeat it")
    add("--repeats", type=int, default=1, metavar="N", help="fits of each method")
    add("--prior", type=float, metavar="P", help="the expected share of important factors")

    sub = command("plan", "count each method's runs before making any", False)
    factor_file.add_flags(sub)
    add = sub.add_argument
    add("factors", help="the number of factors, or their file")
    add("-k", "--important", type=int, metavar="K", help="the number of important factors")
    add("-p", "--prior", type=float, metavar="P", help="the chance that a factor is important")
    add(
        "--no-interactions",
        action="store_true",
        help="count without mirror runs, as sbstats.planning does",
    )
    add("--replications", type=int, default=1, metavar="N", help="runs of each point")

    command("demo", "screen a built-in model", False).add_argument(
        "model",
        nargs="?",
        choices=["storm-drainage", "carbon-cycle", "water-network", "supply-chain"],
        default="storm-drainage",
        help="default: storm-drainage",
    )
    return parser


def _add_study(parser: argparse.ArgumentParser, needs_factors: bool) -> None:
    add = parser.add_argument
    what = "a CSV, TSV or xlsx file of names with bounds or defaults, or a PEST control file"
    what += "" if needs_factors else "; without it, the factors are the other columns of --runs"
    add("factors", type=Path, nargs=None if needs_factors else "?", help=what)
    for topic in (responses, factor_file, running, simulator):
        topic.add_flags(parser)


def _add_output(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("report").add_argument
    add("--format", choices=FORMATS, help="default: by the ending of --output, or else text")
    add("-o", "--output", type=Path, metavar="FILE", help="write to a file, not standard output")
    add("--traceback", action="store_true", help="show Python's traceback after an error")
