"""The ``sbstats`` command: from its arguments to an exit code."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Sequence

from sbstats.cli.arguments import parse
from sbstats.cli.wording import say
from sbstats.exceptions import SbstatsError, SbstatsWarning

__all__ = ["main"]

FINISHED, ERROR, NEEDS_RUNS, INTERRUPTED = 0, 1, 3, 130  # argparse exits with 2.


def main(argv: Sequence[str] | None = None) -> int:
    """Run the ``sbstats`` command.

    Parameters
    ----------
    argv : sequence of str, optional
        The arguments; by default those of the process.

    Returns
    -------
    int
        0 if the study finished, 3 if it needs more runs, 1 after an error and 130 after Ctrl-C.
    """
    args = parse(sys.argv[1:] if argv is None else argv)
    try:
        # These load pandas, which --help should not wait for.
        from sbstats.cli import commands
        from sbstats.cli.output import Destination

        destination = Destination(args)
        with warnings.catch_warnings():
            warnings.simplefilter("default", SbstatsWarning)
            warnings.showwarning = lambda message, *_, **__: say(message, "warning")
            with destination.keeping_stdout_clean():
                answer = getattr(commands, args.command)(args)
            destination.write(answer)
        for line in answer.next_steps:
            say(line)
        return FINISHED if answer.finished or args.command == "status" else NEEDS_RUNS
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Or exit would complain.
        return ERROR
    except (SbstatsError, OSError, KeyboardInterrupt) as error:
        if args.traceback:
            raise
        if not isinstance(error, KeyboardInterrupt):
            say(error, "error")
            return ERROR
        text = "\n".join([str(error), *getattr(error, "__notes__", [])])
        say(f"Interrupted. {text.removeprefix('Interrupted.').strip()}")
        return INTERRUPTED
