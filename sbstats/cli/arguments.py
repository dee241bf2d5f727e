"""The flags of the ``sbstats`` command. They need no pandas, so ``--help`` answers at once."""

from __future__ import annotations

import argparse
import re
from collections.abc import Sequence
from pathlib import Path

from sbstats import __version__

FORMATS = ("text", "json", "csv", "html")
_METHODS = (
    *("auto", "bifurcation", "adaptive", "expert"),
    *("two-stage", "multi-stage", "multiple-grouping", "jacoby-harrison", "one-at-a-time"),
)
_SHARE_HELP = "in place of --threshold: the share of the variance that matters (default: 0.01)"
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

    _add_method(sub := command("screen", "find the important factors", True))
    sub.add_argument(
        "--write-factors",
        type=Path,
        metavar="FILE",
        help="save the factors, with the unimportant ones fixed at their nominal values",
    )
    purpose = "show how a screening stands, given the same flags; it changes nothing"
    _add_method(command("status", purpose, True))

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
    add("--tolerance", type=float, metavar="T", help="the error of prediction that is acceptable")
    add("--suspect", action="append", metavar="NAME", help="a factor to add to --check factorial")

    add = command("compare", "screen with several methods, side by side", True).add_argument
    add("--method", action="append", metavar="NAME", help="repeat per method (default: all)")
    add("--share", type=_share, metavar="S", help=_SHARE_HELP)
    add("--truth", action="append", metavar="NAME", help="a truly important factor; repeat it")
    add("--repeats", type=int, default=1, metavar="N", help="fits of each method")
    add("--prior", type=float, metavar="P", help="the expected share of important factors")

    sub = command("plan", "count each method's runs before making any", False)
    _add_factor_file(sub)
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
    for add_flags in (_add_responses, _add_factor_file, _add_running, _add_program):
        add_flags(parser)


def _add_output(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("report").add_argument
    add("--format", choices=FORMATS, help="default: by the ending of --output, or else text")
    add("-o", "--output", type=Path, metavar="FILE", help="write to a file, not standard output")
    add("--traceback", action="store_true", help="show Python's traceback after an error")


def _add_responses(parser: argparse.ArgumentParser) -> None:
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


def _add_factor_file(parser: argparse.ArgumentParser) -> None:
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


def _add_running(parser: argparse.ArgumentParser) -> None:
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


def _add_program(parser: argparse.ArgumentParser) -> None:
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


def _add_method(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("method").add_argument
    add(
        "--method",
        choices=_METHODS,
        default="auto",
        metavar="NAME",
        help=f"one of {', '.join(_METHODS)} (default: auto)",
    )
    add("--share", type=_share, metavar="S", help=_SHARE_HELP)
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


def _share(text: str) -> float:
    """A share, written as 0.01 or as 1%."""
    try:
        return float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a share, such as 0.01 or 1%") from None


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
