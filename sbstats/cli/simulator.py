"""The simulator that the flags name."""

from __future__ import annotations

import argparse
from typing import Any

from sbstats.cli.functions import load_function
from sbstats.exceptions import InputError
from sbstats.runs.programs.command import Command

_PROGRAM_FLAGS = ("input_file", "template", "output_file", "output_shape", "timeout", "workdir")


def read_simulator(args: argparse.Namespace) -> Any:
    """The program or the function, or None if the user makes the runs."""
    options = {name: value for name in _PROGRAM_FLAGS if (value := getattr(args, name)) is not None}
    if args.program:
        if args.function:
            raise InputError("Give --function or a program after --, not both.")
        # Asking for random output does not oblige the program to take a seed.
        carries_all = "{*}" in args.program or (args.input_file and not args.template)
        seeded = args.stochastic if carries_all else None
        return Command(args.program, stochastic=seeded, **options)
    for name in options:
        raise InputError(f"--{name.replace('_', '-')} is for a program. Give one after --.")
    return load_function("--function", args.function) if args.function else None
