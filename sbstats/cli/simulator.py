"""The simulator that the flags name."""

from __future__ import annotations

import argparse
import re
from typing import Any

from sbstats.cli.functions import load_function
from sbstats.exceptions import InputError
from sbstats.factors.readers import pest
from sbstats.runs.programs.command import Command

_PROGRAM_FLAGS = (
    *("folder", "input_file", "template", "output_file", "output_shape", "pattern"),
    *("timeout", "workdir"),
)


def read_simulator(args: argparse.Namespace) -> Any:
    """The program or the function, or None if the user makes the runs."""
    options = {name: value for name in _PROGRAM_FLAGS if (value := getattr(args, name)) is not None}
    if args.program:
        if args.function:
            raise InputError("Give --function or a program after --, not both.")
        if args.pattern:
            options["pattern"] = _patterns(args.pattern)
        # Asking for random output does not oblige the program to take a seed.
        carries_all = "{*}" in args.program or (args.input_file and not args.template)
        seeded = args.stochastic if carries_all else None
        return Command(args.program, stochastic=seeded, **options)
    if pest.is_control_file(args.factors) and not args.function:
        return Command.from_pest(args.factors, **options)
    for name in options:
        raise InputError(f"--{name.replace('_', '-')} is for a program. Give one after --.")
    return load_function("--function", args.function) if args.function else None


def _patterns(given: list[str]) -> dict[str, str]:
    """The expression of each ``NAME=REGEX``."""
    patterns = {}
    for entry in given:
        name, _, pattern = entry.partition("=")
        # In flow=(\S+) the name is a part of the expression, and the rest would match any word.
        is_bare = re.fullmatch(r"( |\\s|[*+])*(\([^()]*\))?", pattern) or re.search(r"[\\^(]", name)
        if is_bare or not name or name in patterns:
            raise InputError(
                f"--pattern is {entry}. Give a name of its own, then =, then the expression with "
                r"the words beside the number, as in 'peak=Peak flow\s+(\S+)'."
            )
        patterns[name] = pattern
    return patterns
