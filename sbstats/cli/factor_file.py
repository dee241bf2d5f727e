"""The factors that the flags give."""

from __future__ import annotations

import argparse
import warnings

from sbstats.cli.simulator import load_function
from sbstats.cli.wording import say
from sbstats.exceptions import InputError, SbstatsWarning
from sbstats.factors import Factors


def read_factors(args: argparse.Namespace) -> Factors:
    """The factors of the file, with what the flags add to them. Says how the file was read."""
    if args.percent is not None and args.factor is not None:
        raise InputError("Give --percent or --factor, not both.")
    if args.from_sample and any((args.percent, args.factor, args.columns, args.sheet)):
        raise InputError("--from-sample takes no --percent, --factor, --columns or --sheet.")
    options = ("encoding", "decimal", "sheet", "percent", "factor")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SbstatsWarning)
        if args.from_sample:
            factors = Factors.from_sample(
                args.factors, encoding=args.encoding, decimal=args.decimal
            )
        else:
            factors = Factors.read(
                args.factors,
                columns=dict(args.columns or ()),
                **{name: getattr(args, name) for name in options},
            )
    warned = dict.fromkeys(str(warning.message) for warning in caught)
    for message in warned:
        say(message, "warning")
    if notes := [note for note in factors.notes if not any(w.endswith(note) for w in warned)]:
        say(f"{args.factors}: {' '.join(notes)}", "note")
    functions = [load_function("--constraint-function", each) for each in args.constraint_function]
    constraints = [*args.constraint, *functions] or None
    return Factors(factors, constraints, correlation=args.correlation, tail=args.tail)
