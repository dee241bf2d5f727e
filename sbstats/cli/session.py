"""A study as the flags describe it: its factors, its source of runs, and where runs are kept."""

from __future__ import annotations

import argparse
import inspect
import os
import shlex
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import pandas as pd

import sbstats as sb
from sbstats.base import Results, ScreeningResults
from sbstats.cli.cluster import open_executor
from sbstats.cli.factor_file import read_factors
from sbstats.cli.simulator import read_simulator
from sbstats.cli.wording import FLAG_OF
from sbstats.exceptions import AssumptionWarning, InputError, LogError, name_some
from sbstats.runs.sources.source import SourceLike, WithObserved
from sbstats.runs.tables import sheet
from sbstats.runs.tables.lock import lock
from sbstats.screening.automatic import AutomaticScreening
from sbstats.spreadsheets import cells
from sbstats.spreadsheets.writing import frame_rows, write_table
from sbstats.text import plural

_METHOD_FLAGS = (
    *("band", "precision", "confirm", "interactions"),
    *("batch_size", "max_rounds", "order", "prior"),
)


class Session:
    """The parts of a study that ``screen``, ``validate`` and ``compare`` share.

    Attributes
    ----------
    settings, options : dict
        The keyword arguments for a model, and for its ``fit``.
    read_only : bool
        Whether the file of runs cannot be written. The study is then only reported on.
    kept : list of DataFrame
        The runs of earlier fits, to be saved if a later one stops.
    """

    def __init__(self, args: argparse.Namespace, only_reads: bool = False) -> None:
        self._args = args
        if args.factors is None and (args.function or args.program or args.runs is None):
            raise InputError("Name the factor file. Only a table given with --runs can do without.")
        self.factors: Any = None if args.factors is None else read_factors(args)
        self.threshold = thresholds("--threshold", args.threshold)
        self.share = args.share
        if isinstance(self.threshold, str) and self.share is None:  # A percentage is a share.
            self.threshold, self.share = None, self.threshold
        self.path: Path | None = args.runs
        self.simulator = None if only_reads or args.factors is None else read_simulator(args)
        if self.simulator is None and not only_reads and (args.slurm or args.dask):
            raise InputError("A cluster needs something to run: --function, or a program after --.")
        if self.simulator is None and self.path is None:
            raise InputError(
                "Say where the runs come from: --function MODULE:NAME, a program after --, or "
                "--runs FILE for rows that you fill in."
            )
        if self.path and args.factors and self.path.resolve() == args.factors.resolve():
            raise InputError("--runs names the factor file. Give the runs a file of their own.")
        self.read_only = self.path is not None and self.path.is_file() and not _can_write(self.path)
        self.kept: list[pd.DataFrame] = []
        self.settings = {
            "transform": args.transform,
            "response": args.response,
            "stochastic": args.stochastic,
            "seed": args.seed,
        }
        self.options = {
            "max_runs": args.max_runs,
            "n_jobs": args.jobs,
            "retries": args.retries,
            "on_failure": "skip" if only_reads else args.on_failure,
            "progress": None if sys.stderr.isatty() else True,
            "log": None if self.simulator is None or self.read_only else self.path,
            **given(runs=args.reuse, failure_values=args.failure_values),
        }

    @property
    def source(self) -> SourceLike:
        """The simulator, or else the runs filled in so far."""
        source, observed = self.simulator, self._args.observed
        if source is None or self.read_only:
            source = self.path if self.path and sheet.is_started(self.path) else pd.DataFrame()
        return source if observed is None else WithObserved(source, observed)

    def screen(self) -> ScreeningResults:
        """Screen with the method that the flags choose."""
        args, threshold = self._args, self.threshold
        model: Any = {
            "auto": AutomaticScreening,
            "bifurcation": sb.SequentialBifurcation,
            "adaptive": sb.AdaptiveScreening,
            "expert": sb.ExpertScreening,
        }.get(args.method, sb.GroupScreening)
        own = given(share=self.share, **{name: getattr(args, name) for name in _METHOD_FLAGS})
        own |= given(
            above=thresholds("--above", args.above), below=thresholds("--below", args.below)
        )
        refuse_others(model, own, f"--method {args.method}")
        if args.command == "validate" and own.keys() & {"above", "below"}:
            raise InputError(
                "The checks test effects on a response. Leave out --above and --below."
            )
        if threshold is None and args.max_runs is None and args.method not in ("auto", "adaptive"):
            raise InputError(
                f"--method {args.method} needs --threshold, the change in the response above "
                "which a factor matters. Add it, or leave out --method."
            )
        if model is sb.GroupScreening:
            own["method"] = args.method
        if (upper := thresholds("--upper-threshold", args.upper_threshold)) is not None:
            if model is not sb.SequentialBifurcation or threshold is None:
                raise InputError("--upper-threshold needs --method bifurcation and --threshold.")
            own["test"], threshold = sb.Controlled(threshold, upper), None
        made = model(self.source, self.factors, threshold, **self.settings | own)
        if model is sb.SequentialBifurcation and made._stochastic and upper is None:
            raise InputError(
                "The output is random, so bifurcation needs --upper-threshold, the effect that "
                "must not be missed. Add it, or leave out --method."
            )
        return made.fit(**self.options)

    @contextmanager
    def guarded(self) -> Iterator[None]:
        """Keep other studies off a file that is filled in, and save unlogged runs on failure."""
        with ExitStack() as stack:
            stack.enter_context(
                warnings.catch_warnings(action="ignore", category=AssumptionWarning)
            )
            if self.simulator is None and self.path is not None and not self.read_only:
                stack.enter_context(lock(self.path))
            if (executor := open_executor(self._args, stack)) is not None:
                self.options["executor"] = executor
            try:
                yield
            except BaseException as error:
                tables = [fit.runs for fit in getattr(error, "results", {}).values()]
                tables += [*self.kept, getattr(error, "runs", None)]
                for note in self._save(tables, log_failed=isinstance(error, LogError)):
                    error.add_note(note)
                raise

    def next_steps(self, refit: Callable[[], Sequence[Results]], *fits: Results) -> list[str]:
        """Put what unfinished fits need, or have made, in a file, and say how to go on.

        Fits are made again between additions, so that they do not ask for the same run twice.
        """
        steps = []
        if self.read_only and any(fit.status == "waiting" for fit in fits):
            raise InputError(
                f"The study needs more runs, and {self.path} or its folder is read-only. Allow "
                f"writing, or go on in another file with --runs NEW --reuse {self.path}."
            )
        if any(map(_is_out_of_rounds, fits)):
            steps.append("The study needs more rounds than --max-rounds allows. Raise it to go on.")
        elif any(fit.status == "budget" for fit in fits):
            least = max(fit.nobs + len(fit.failed_runs) + len(fit.next_runs) for fit in fits)
            to = f" to {least} or more" if least > (self.options["max_runs"] or 0) else ""
            steps.append(
                f"The study needs more runs than --max-runs allows. Raise it{to} to go on."
            )
        if any(fit.status == "budget" for fit in fits):
            steps += self._save([*self.kept, *(fit.runs for fit in fits)])
        added = 0
        for at in range(len(fits)):
            if fits[at].status == "waiting" and self.path is not None:
                added += sheet.add_wanted(self.path, (refit() if added else fits)[at]._record)
        empty = min(fit._record.n_empty for fit in fits)
        left = f"{plural(empty, 'earlier row')} {'is' if empty == 1 else 'are'} still empty"
        if any(fit.status == "waiting" for fit in fits):
            state = f"Added {plural(added, 'row')} to" if added else "Rows are still empty in"
            steps.append(
                f"{state} {self.path}. Make those runs, fill in {name_some(fits[0].responses)}, "
                "and give the same command again."
                + f" {left}: fill in any that end, and they are used too."
                * bool(added and empty)
            )
        elif empty and all(fit.converged for fit in fits):
            steps.append(f"{left} in {self.path}. The answer does not need more runs.")
        return steps

    def _save(self, tables: Sequence[pd.DataFrame | None], log_failed: bool = False) -> list[str]:
        """Write runs that no file holds to a new one."""
        made = [table for table in tables if table is not None and len(table)]
        if (self.path is not None and not log_failed) or not made:
            return []
        runs = made[0] if len(made) == 1 else pd.concat(made).drop(columns="run").drop_duplicates()
        name = time.strftime("sbstats-runs-%Y%m%d-%H%M%S")
        for folder in (Path(), Path(tempfile.gettempdir())):
            path = folder / f"{name}.csv"
            while path.exists():
                path = path.with_stem(f"{path.stem}-new")
            with suppress(InputError, OSError):
                if _can_write(path):
                    write_table(path, frame_rows(runs))
                    flag = "--runs" if self.path is None else "--reuse"
                    count = plural(len(runs), "finished run")
                    return [f"Saved {count}. Add {flag} {shlex.quote(str(path))} to reuse them."]
        return ["The finished runs could not be saved. Free some space, and add --runs FILE."]


def given(**settings: Any) -> dict[str, Any]:
    """The settings whose flags were given."""
    return {name: value for name, value in settings.items() if value is not None}


def refuse_others(model: Any, settings: dict[str, Any], chosen: str) -> None:
    """Raise an error for a setting that the model does not have."""
    for name in settings.keys() - inspect.signature(model).parameters:
        raise InputError(f"{chosen} has no {FLAG_OF[name]}. Leave it out.")


def thresholds(flag: str, given: Sequence[str] | None) -> Any:
    """One threshold, or ``RESPONSE=T`` for each response. A percentage stays text."""
    found: dict[str, float | str | None] = {}
    for entry in given or ():
        name, _, text = entry.rpartition("=")
        try:
            is_share = text.endswith("%")
            found[name] = text if is_share else cells.number(text, None if "," in text else ".")
        except cells.AmbiguousNumberError as error:
            raise InputError(f"{flag}: {error}.") from None
    values = {name: value for name, value in found.items() if value is not None}
    if len(values) < len(given or ()) or ("" in values and len(values) > 1):
        raise InputError(
            f"{flag} is {name_some(given or ())}. Give one number, or {flag} RESPONSE=NUMBER once "
            "for each response."
        )
    return values.get("", values or None)


def _is_out_of_rounds(fit: Results) -> bool:
    most = getattr(fit.model, "max_rounds", None)
    return fit.status == "budget" and most is not None and fit.n_rounds >= most


def _can_write(path: Path) -> bool:
    """Whether a file and its folder allow writing. Their modes count even for root."""
    path = path.resolve()
    places = [path.parent, *[path] * path.exists()]
    return all(os.access(place, os.W_OK) and place.stat().st_mode & 0o222 for place in places)
