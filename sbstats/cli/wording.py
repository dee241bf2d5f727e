"""The library's messages in the words of the command line: flags in place of Python's names."""

from __future__ import annotations

import ast
import re
import shutil
import sys
import textwrap
from dataclasses import replace
from typing import TYPE_CHECKING

from sbstats.cli.arguments import parse

if TYPE_CHECKING:
    from sbstats.base.summary import Summary

_SETTINGS = {name for c in ("screen", "validate", "compare") for name in vars(parse([c, "file"]))}
FLAG_OF = {
    name: f"--{name.replace('_', '-')}"
    for name in _SETTINGS - {"argv", "command", "program", "factors"}
} | {"n_jobs": "--jobs", "log": "--runs", "runs": "--reuse", "suspects": "--suspect"}
"""The flag of each argument. It has the argument's name, but for these four."""
FLAG_OF |= {"k": "-k", "p": "-p"}  # Those of the planning functions.

# Advice that is more than an argument's name. The longest phrase that fits is replaced.
_PHRASES = {
    "screen()": "--method auto",
    "screen() or AdaptiveScreening": "--method auto",
    "screen() or AdaptiveScreening, which handle": "--method auto, which handles",
    "AdaptiveScreening or screen(), which need": "--method auto, which needs",
    "the fixing_error of screen()": "the fixing error that sbstats screen reports",
    "AdaptiveScreening": "--method adaptive",
    "AdaptiveScreening(...).fit(runs=results.runs)": "--method adaptive and the same --runs",
    "AutomaticScreening": "--method auto",
    "SequentialBifurcation": "--method bifurcation",
    'SequentialBifurcation(..., order="belief")': "--method bifurcation --order belief",
    "test=Controlled(...)": "--upper-threshold",
    "ExpertScreening": "--method expert",
    "GroupScreening": "Group screening",
    "MetamodelValidation": "--check metamodel",
    "ExtremesValidation": "--check extremes",
    "FactorialValidation": "--check factorial",
    "NormalityCheck": "--check normality",
    "next_runs": "the --runs file",
    "results[method].next_runs": "the --runs file",
    "next_runs, add to the table, and fit again": "the --runs file, and fill them in",
    "failed_runs": "the --runs file, and in --format json",
    "results.warnings": "--format json",
    "results[method].summary()": "sbstats screen --method NAME",
    "summary(max_rows=None)": "--format csv",
    "effect_curves and plot_effect_curves()": "The JSON and HTML reports",
    "plot_qq()": "the plot in -o report.html",
    "fit again": "give the command again",
    "the same call": "the same command",
    "path for the log, and give this one as runs=": "file for --runs, and give this one to --reuse",
    "Use .refit, the coded polynomial fitted to all these runs, or a SecondaryModel": (
        "In Python, a SecondaryModel fits a better polynomial"
    ),
    "Load it with pandas and pass the DataFrame instead": "Make it smaller",
    "constraints=[lambda x: x['a'] * x['b'] < 1]": "--constraint-function model.py:allowed",
    "share needs a method": "--share needs a method",
    "threshold and share are": "--threshold and --share are",
    "needs a threshold": "needs --threshold",
    "(0.5, 2). Either verdict": "--band 0.5 2. Either verdict",
    "a k from": "a number from",
    "use k.": "use -k.",
    "; a log or fit(runs=results.runs) keeps the runs made": "",
    ", or stop when results.status is 'budget'": "",
    ", listed in on_trust": "",
    " Choose another with point=.": "",
}
# The runner's advice inside a failed run's error, of which the rest is the simulator's own text.
_ABOUT_A_RUN = {
    "pass lambda x: ": "give --function a function of x that returns ",
    "pass lambda X: model(X.to_numpy(copy=True)) and vectorized=True": (
        "give --function a function of x that returns model(x.to_numpy(copy=True)[None])[0]"
    ),
    "with response=": "with --response",
    "output_shape='curve'": "--output-shape curve",
    ", or give parse=": "",
    " (see error.inputs)": "",
}

_NAMES = "|".join(FLAG_OF)
_VALUE = r"""'[^']*'|"[^"]*"|True|False|-?\d+(\.\d+)?|[(\[][-+\de., ]+[)\]]|(?<=columns=)\{.*?\}"""
_START = r"(?<![-\w/.\\])"  # A name that is part of a path, a flag or a longer word is left alone.
_PARTS = {
    "kept": r"""(?<=failed on run )\d+: (?s:.*?)\nIts inputs were [^\n]*"""
    rf"""|{_START}('[^'\n]*'|"[^"\n]*")(?!\w)""",
    # The command saves the runs itself, and says where.
    "dropped": r"(^|(?<=\.) )[^.\n]* in error\.(runs|results)\b(?!\.\w).*",
    "phrase": "|".join(
        _START * phrase[0].isalpha() + re.escape(phrase)
        for phrase in sorted(_PHRASES, key=len, reverse=True)
    ),
    "verb": r"\b[Pp]ass(?= \w+=)",
    "argument": rf"{_START}(({_NAMES})=({_VALUE})?|(?=\w+_)({_NAMES})\b(?![./\\]\w))"
    rf"|\A({_NAMES})(?= (is|has|gives|uses|names|must)\b)",
}
_PATTERN = re.compile("|".join(f"(?P<{kind}>{form})" for kind, form in _PARTS.items()), re.M)


def in_flags(message: object) -> str:
    """A message with each Python argument, class and attribute replaced by what the command has."""
    text = "\n".join([str(message), *getattr(message, "__notes__", [])])
    if (argument := getattr(message, "argument", None)) in FLAG_OF:
        text = FLAG_OF[argument] + text.removeprefix(argument)
    for advice, ours in _ABOUT_A_RUN.items():
        text = text.replace(advice, ours)
    return _PATTERN.sub(_reworded, text).strip()


def _reworded(match: re.Match[str]) -> str:
    if match["argument"]:
        return _as_flag(match[0])
    if match["verb"]:
        return "Add" if match[0] == "Pass" else "add"
    return _PHRASES[match[0]] if match["phrase"] else match["kept"] or ""


def _as_flag(argument: str) -> str:
    """What the command takes for ``name`` or ``name=value``."""
    name, _, given = argument.partition("=")
    flag = FLAG_OF[name]
    if given in ("True", "False"):
        return flag if given == "True" else f"--no-{flag[2:]}"
    if given.startswith("{"):
        chosen = ast.literal_eval(given).items()
        return f"{flag} " + ",".join(f"{column}={at or ''}" for column, at in chosen)
    values = re.findall(r"[^\s,'\"()\[\]]+", given)
    if given.startswith("["):  # The = keeps argparse from taking -1e30 for a flag.
        return " ".join(f"{flag}={value}" for value in values)
    return " ".join([flag, *values])


def summary_in_flags(summary: Summary) -> Summary:
    """A summary with its paragraphs, and the lines under its tables, in those words."""
    summary._blocks = [
        in_flags(part) if isinstance(part, str) else replace(part, footer=in_flags(part.footer))
        for part in summary._blocks
    ]
    return summary


def say(message: object, kind: str = "") -> None:
    """Write a message to standard error. In a terminal, its lines are broken between words."""
    lines = f"sbstats: {kind}{': ' * bool(kind)}{in_flags(message)}".splitlines()
    width = shutil.get_terminal_size().columns
    for line in filter(str.strip, lines):
        if sys.stderr.isatty():
            line = textwrap.fill(
                line, width, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
            )
        print(line, file=sys.stderr)
