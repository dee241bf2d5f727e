"""A command's answer, as text, JSON, CSV or an HTML page."""

from __future__ import annotations

import argparse
import json
import os
import sys
import textwrap
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sbstats import __version__
from sbstats.base import Results, ScreeningResults
from sbstats.base.summary import Summary
from sbstats.cli.arguments import FORMATS
from sbstats.cli.headline import headline
from sbstats.cli.page import html_page
from sbstats.cli.wording import in_flags, say, summary_in_flags
from sbstats.exceptions import AssumptionWarning, InputError, import_extra
from sbstats.spreadsheets.reading import is_workbook
from sbstats.spreadsheets.writing import check_writable_format, csv_text, frame_rows, replace_file
from sbstats.text import plural

_FACTS = [
    "converged",
    "status",
    "nobs",
    "n_rounds",
    "responses",
    "threshold",
    "fixing_error",
    "risk",
    "event_probability",
    "important",
    "important_for",
    "undecided",
    "ranking",
    "passed",
    "rejected",
    "rejections",
    "failure_factors",
    "failed_runs",
    "next_runs",
    "effect_curves",
    "level_effects",
]
_PARAGRAPH_WIDTH = 88  # That of the narrowest summary.
# A report is none of these, and a file with such a name would not open.
_OTHER_FORMATS = (
    *("pdf", "doc", "docx", "odt", "rtf", "ppt", "pptx", "tex", "png", "jpg", "jpeg", "svg"),
    *("xls", "xlsb", "ods", "xml", "yaml", "yml", "parquet", "pickle", "pkl", "ipynb", "zip"),
)


@dataclass
class Answer:
    """What a command has to show.

    Attributes
    ----------
    summary : callable
        Makes the summary, with an optional ``max_rows``.
    facts : dict
        The entries that JSON has beside the table.
    results : object, optional
        Whatever has the ``plot`` methods and the warnings.
    next_steps : sequence of str
        What the user must do, if the study is not finished.
    preface, headline, closing : str
        Paragraphs: what the model is, the answer before the summary, and what follows it.
    """

    summary: Callable[..., Summary]
    table: pd.DataFrame
    facts: dict[str, Any] = field(default_factory=dict)
    results: Any = None
    next_steps: Sequence[str] = ()
    preface: str = ""
    headline: str = ""
    closing: str = ""

    @classmethod
    def of(cls, results: Results, next_steps: Sequence[str] = ()) -> Answer:
        """The answer for the results of one fit."""
        facts = {name: getattr(results, name) for name in _FACTS if hasattr(results, name)}
        facts["warnings"] = [in_flags(str(warning)) for warning in results.warnings]
        facts["notes"] = [in_flags(note) for note in results._record.notes]
        table, first = results.summary_frame(), headline(results)
        return cls(results.summary, table, facts, results, next_steps, headline=first)

    @property
    def finished(self) -> bool:
        """Whether no more runs are needed."""
        return bool(self.facts.get("converged", True))


class Destination:
    """Where the answer goes and in which format, checked before any run."""

    def __init__(self, args: argparse.Namespace) -> None:
        self.path = args.output and args.output.absolute()
        ending = self.path.suffix.lower()[1:] if self.path else ""
        self.format = args.format or {"htm": "html"}.get(ending, ending)
        self.format = self.format if self.format in FORMATS else "text"
        if self.format == "html" and args.command != "plan":
            import_extra("matplotlib", "plot", "An HTML report").use("agg")
        self._args, reduced = args, vars(args).get("write_factors")
        self._reduced = reduced and reduced.absolute()
        files = ("factors", "runs", "reuse", "observed", "correlation")
        inputs = [*map(vars(args).get, files), *(vars(args).get("template") or ()), *args.program]
        for address in [vars(args).get("function"), *vars(args).get("constraint_function", ())]:
            module = (address or "").rpartition(":")[0]
            inputs += [module, f"{module.replace('.', '/')}.py"]
        if reduced:
            if args.constraint_function:
                raise InputError(
                    "A file cannot hold a constraint function. Leave out --write-factors, or give "
                    "the constraint with --constraint."
                )
            check_writable_format(reduced)
            _check_free("--write-factors", reduced, [*inputs, self.path])
        if self.path is None:
            return
        _check_free("--output", args.output, inputs)
        if is_workbook(self.path):
            raise InputError("A report is text, JSON, CSV or HTML. Name the file .csv for Excel.")
        if args.format is None and ending in _OTHER_FORMATS:
            raise InputError(
                f"A report cannot be a {self.path.suffix} file. Name it .txt, .csv, .json or "
                ".html. A browser can save the HTML report as a PDF."
            )

    @contextmanager
    def keeping_stdout_clean(self) -> Iterator[None]:
        """Send what the simulator prints, in any process, to standard error."""
        sys.stdout.flush()
        saved = os.dup(1)
        os.dup2(2, 1)
        try:
            with redirect_stdout(sys.stderr):
                yield
        finally:
            os.dup2(saved, 1)
            os.close(saved)

    def write(self, answer: Answer) -> None:
        """Show the answer, or save it and show the summary."""
        if self.path is not None:
            content = self._render(self.format, answer)
            marked = self.format == "csv" and not content.isascii()  # Excel needs the mark.
            replace_file(self.path, content.encode("utf-8-sig" if marked else "utf-8"))
        shown = "text" if self.path else self.format
        if shown != "text":
            for warning in getattr(answer.results, "warnings", ()):
                if isinstance(warning, AssumptionWarning):
                    say(warning, "warning")
        encoding = sys.stdout.encoding or "utf-8"
        sys.stdout.write(
            self._render(shown, answer).encode(encoding, "backslashreplace").decode(encoding)
        )
        sys.stdout.flush()
        if self._reduced:
            self._write_factors(answer.results, self._reduced)

    def _render(self, format: str, answer: Answer) -> str:
        if format == "html":
            return html_page(answer, self._args)
        if format == "text":
            return _text(answer)
        table = answer.table.reset_index()
        if format == "csv":
            return csv_text(frame_rows(table))
        content = {"sbstats": __version__, **answer.facts, "table": table}
        return json.dumps(_plain(content), indent=2, allow_nan=False) + "\n"

    def _write_factors(self, results: ScreeningResults, path: Path) -> None:
        name = self._args.write_factors
        if results.status == "waiting":
            say(f"{name} will be written when the study is finished.", "note")
            return
        reduced = results.reduced_factors
        reduced.write(path)
        fixed = f"{len(results.unimportant):,} of {plural(len(reduced), 'factor')} fixed"
        say(" ".join([f"Wrote {name}, with {fixed}.", *reduced.notes]), "note")


def _check_free(flag: str, path: Path, taken: Sequence[Any]) -> None:
    if os.path.realpath(path) in map(os.path.realpath, filter(None, taken)):
        raise InputError(f"{flag} would overwrite {path}. Choose another file.")
    if path.is_dir() or not os.access(path.absolute().parent, os.W_OK):
        raise InputError(f"Cannot write {path}. Name a file in a folder that exists.")


def _text(answer: Answer) -> str:
    parts = [_fill(answer.preface), _fill(answer.headline)]
    # Half a summary would read like an answer.
    if answer.facts.get("status") == "waiting" or (
        not answer.finished and not answer.facts.get("nobs", 1)
    ):
        parts += [_fill(f"Warning: {warning}") for warning in answer.facts["warnings"]]
    else:
        parts += [str(summary_in_flags(answer.summary())), _fill(answer.closing)]
    return "\n\n".join(filter(None, parts)) + "\n"


def _fill(paragraph: str) -> str:
    return textwrap.fill(paragraph, _PARAGRAPH_WIDTH, break_on_hyphens=False)


def _plain(value: Any) -> Any:
    """A value as JSON holds it. A table is a list of rows, and NaN and infinity are null."""
    if isinstance(value, pd.Series) and value.index.nlevels > 1:
        value = value.to_frame(value.name or "effect")
    if isinstance(value, pd.DataFrame):
        has_labels = any(value.index.names) or not isinstance(value.index, pd.RangeIndex)
        header, *rows = frame_rows(value.reset_index() if has_labels else value)
        return [_plain(dict(zip(header, row, strict=True))) for row in rows]
    if isinstance(value, Mapping | pd.Series):
        return {str(key): _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, pd.Timestamp | pd.Timedelta):
        return value.isoformat()
    return None if pd.isna(value) or value in (np.inf, -np.inf) else value
