"""The ``status`` command: how a study stands, from its file of runs, which is only read."""

from __future__ import annotations

import argparse
import warnings
from dataclasses import replace

from sbstats.cli.methods import fit_screening
from sbstats.cli.output import Answer
from sbstats.cli.session import Session
from sbstats.exceptions import InputError, SbstatsWarning, name_some
from sbstats.runs.tables import sheet
from sbstats.runs.tables.pending import Pending
from sbstats.runs.tables.rows import RecordedRows
from sbstats.runs.tables.table import RunTable
from sbstats.text import plural


def status(args: argparse.Namespace) -> Answer:
    """Count a study's runs, give its present verdicts, and estimate what remains."""
    if args.runs is None:
        raise InputError("Name the study's file of runs with --runs FILE.")
    pending = Pending.read(args.runs)
    if not args.runs.exists() and not pending.runs:
        raise InputError(f"There is no file {args.runs}. Check the name, or start the study.")
    session = Session(args, only_reads=True)
    with warnings.catch_warnings(action="ignore", category=SbstatsWarning):  # In the answer.
        results = fit_screening(args, session)
    record, done, failed = results._record, 0, 0
    late = set[float](pending.runs)
    outstanding = 0
    if sheet.is_started(args.runs):
        table = RunTable.of(args.runs, record.space, guess=False)
        rows = RecordedRows([table], record.responses, record.curve_index, skips_failures=True)
        done, failed = len(rows.places(False)), len(rows.places(True))
        late -= {table.numbers[row] for _, row in [*rows.places(False), *rows.places(True)]}
        outstanding = record.n_empty
    outstanding += len(late)
    to_go = getattr(results, "runs_to_go", None) or len(results.next_runs)
    to_go = 0 if results.converged else max(to_go, outstanding)
    counts = f"Runs: {done:,} done, {failed:,} failed, {outstanding:,} outstanding."
    if to_go:
        counts += f" Still to come: roughly {plural(to_go, 'run')}, outstanding ones included."
    if pending.runs and pending.is_unattended():
        counts += " The study's process has ended. Give its command again to go on."
    answer = Answer.of(results)
    answer.facts |= {"done": done, "failed": failed, "outstanding": outstanding}
    answer.facts["runs_to_go"] = to_go
    if not results.converged and results.undecided:
        answer.headline += f" Still open: {name_some(results.undecided, 10)}."
    return replace(answer, preface=counts)
