"""The subcommands. Each takes the flags and returns an `Answer`."""

from __future__ import annotations

import argparse
import warnings
from dataclasses import replace
from typing import Any

import sbstats as sb
from sbstats.base import Report, Results, ScreeningResults, Table
from sbstats.base.summary import Summary
from sbstats.cli.factor_file import read_factors
from sbstats.cli.headline import agreement
from sbstats.cli.output import Answer
from sbstats.cli.session import Session, given, refuse_others
from sbstats.datasets.base import Dataset, brute_force
from sbstats.exceptions import AssumptionWarning, InputError, SbstatsWarning, name_some
from sbstats.runs.tables import sheet
from sbstats.runs.tables.pending import Pending
from sbstats.runs.tables.rows import RecordedRows
from sbstats.runs.tables.table import RunTable
from sbstats.screening.adaptive.settings import DEFAULT_SHARE
from sbstats.text import plural

_VALIDATIONS = {
    "metamodel": "MetamodelValidation",
    "extremes": "ExtremesValidation",
    "factorial": "FactorialValidation",
    "normality": "NormalityCheck",
}


def screen(args: argparse.Namespace) -> Answer:
    """Find the important factors."""
    session = Session(args)
    with session.guarded():
        return _answer(session.screen(), session)


def status(args: argparse.Namespace) -> Answer:
    """Count a study's runs, give its present verdicts, and estimate what remains."""
    if args.runs is None:
        raise InputError("Name the study's file of runs with --runs FILE.")
    pending = Pending.read(args.runs)
    if not args.runs.exists() and not pending.runs:
        raise InputError(f"There is no file {args.runs}. Check the name, or start the study.")
    session = Session(args, only_reads=True)
    with warnings.catch_warnings(action="ignore", category=SbstatsWarning):  # In the answer.
        results = session.screen()
    record, done, failed = results._record, 0, 0
    late = set[float](pending.runs)
    outstanding = 0
    if sheet.is_started(args.runs):
        table = RunTable.of(args.runs, record.space, guess=False)
        rows = RecordedRows([table], record.responses, record.curve_index, skips_failures=True)
        done, failed = len(rows.places(False)), len(rows.places(True))
        late -= {table.numbers[row] for _, row in rows.ended()}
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


def validate(args: argparse.Namespace) -> Answer:
    """Test a screening's answer. A file of its runs makes repeating the screening free."""
    session = Session(args)
    check = getattr(sb, _VALIDATIONS[args.check])
    own = given(replications=args.replications, tolerance=args.tolerance, suspects=args.suspect)
    refuse_others(check, own, f"--check {args.check}")
    screens = not args.important and args.check != "normality"
    by_share = screens and session.threshold is None and args.method in ("auto", "adaptive")
    with session.guarded():
        # Stand-ins for the screening's answer let this refuse bad settings before any run.
        model = check(
            session.source,
            session.factors,
            args.important or session.factors.names[:1],
            1.0 if by_share else session.threshold,
            **session.settings | own,
        )
        if screens:
            screened = session.screen()
            if not screened.converged:
                return _answer(screened, session)
            session.kept.append(screened.runs)
            model = check.from_results(screened, **own)
        return _answer(model.fit(**session.options), session)


def compare(args: argparse.Namespace) -> Answer:
    """Screen with several methods."""
    if args.reuse is not None:
        raise InputError(
            "A comparison counts the runs that each method needs, so it cannot start from other "
            "runs. Leave out --reuse."
        )
    session = Session(args)
    share = session.share
    if session.threshold is None and session.simulator is None:
        raise InputError(
            "A comparison of runs that you fill in needs --threshold. sbstats screen finds one."
        )
    if share is session.threshold is args.method is args.max_runs is None:
        share = DEFAULT_SHARE

    def fit() -> sb.ComparisonResults:
        return sb.compare(
            session.source,
            factors=session.factors,
            threshold=session.threshold,
            share=share,
            methods=args.method,
            truth=args.truth,
            repeats=args.repeats,
            prior=args.prior,
            interactions=args.interactions,
            **session.settings | session.options,
        )

    with session.guarded():
        both = fit()
        steps = session.next_steps(lambda: list(fit().results.values()), *both.results.values())
    found = {label: results.important for label, results in both.results.items()}
    facts = {"converged": both.converged, "important": found}
    first = agreement(both, args.repeats)
    return Answer(both.summary, both.summary_frame(), facts, both, steps, headline=first)


def plan(args: argparse.Namespace) -> Answer:
    """Count each method's runs."""
    if args.important is None and args.prior is None:
        raise InputError("Say how many factors may matter, with --important K or --prior P.")
    factors: Any = int(args.factors) if args.factors.isdecimal() else read_factors(args)
    mirror = not args.no_interactions
    table = sb.planning.run_counts(
        factors,
        k=args.important,
        p=args.prior,
        interactions=mirror,
        replications=args.replications,
    )
    facts = [
        ("No. factors", factors if isinstance(factors, int) else len(factors)),
        ("Important", args.important),
        ("Chance of mattering", args.prior),
        ("Mirror runs", mirror),
        ("Replications", args.replications),
    ]
    notes = [
        "The worst case is for that many important factors, wherever they sit. The mean is over "
        "every number of them, so it can be larger. Both assume that the other effects add up to "
        "less than the threshold.",
        "The adaptive rows are for 'sbstats screen' without signs, on a nearly linear and on a "
        "curved model. They are estimates from measured studies, not limits. Noise, and effects "
        "close to the threshold, cost more. Bifurcation and the group methods need every sign.",
        "Mirror runs guard against interactions, and about double a count. With --no-interactions "
        "they are left out, as in Python's planning functions. Adaptive screening makes them only "
        "where they pay, so its rows stay the same.",
    ]
    shown = table.round(1).rename(columns={"worst_case": "worst case", "expected": "mean"})
    report = Report("Simulation Runs by Method", facts, [Table(shown), *notes])
    mean = table["expected"]
    signed = mean["bifurcation, mirror runs" if mirror else "bifurcation"]
    first = (
        f"Expect about {mean['adaptive']:,.0f} runs without signs, or "
        f"{mean['adaptive, curved']:,.0f} if the model is curved. With every sign, bifurcation "
        f"alone takes about {signed:,.0f}. The counts other than adaptive are"
    )
    return Answer(
        lambda max_rows=None: Summary(report, max_rows),
        table.assign(mirror_runs=mirror | table.index.str.contains("mirror")),
        {"mirror_runs": mirror},
        headline=f"{first} {'with' if mirror else 'without'} mirror runs.",
    )


def demo(args: argparse.Namespace) -> Answer:
    """Screen a built-in model."""
    data = getattr(sb.datasets, f"load_{args.model.replace('-', '_')}")()
    is_default = args.model == "storm-drainage"
    with warnings.catch_warnings(action="ignore", category=AssumptionWarning):  # In the summary.
        results = sb.screen(data.simulate, data.factors, None if is_default else data.threshold)
    closing = _beside_one_at_a_time(data, results) if is_default else ""
    return replace(Answer.of(results), preface=data.description, closing=closing)


def _beside_one_at_a_time(data: Dataset, results: ScreeningResults) -> str:
    """What moving each factor alone would have missed, and what to do with the answer."""
    alone = brute_force(data.simulate, data.factors).abs()
    missed = [name for name in results.important if alone[name] < results.threshold]
    return (
        f"Moving each factor alone from low to high takes {2 * len(alone)} runs, and misses "
        f"{name_some(missed)}, which matter only together. Answer: keep these "
        f"{len(results.important)} factors, and fix the other {len(results.unimportant)}."
    )


def _answer(results: Results, session: Session) -> Answer:
    return Answer.of(results, session.next_steps(lambda: [results], results))
