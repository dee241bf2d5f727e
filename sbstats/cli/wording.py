"""The library's messages in the words of the command line: flags in place of Python's names."""

from __future__ import annotations

import ast
import re
import shutil
import sys
import textwrap
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

from sbstats.cli.arguments import parse

if TYPE_CHECKING:
    from sbstats.base.summary import Summary

_SETTINGS = {name for c in ("screen", "validate", "compare") for name in vars(parse([c, "file"]))}
_FLAG_OF = {
    name: f"--{name.replace('_', '-')}" for name in _SETTINGS - {"command", "program", "factors"}
} | {"n_jobs": "--jobs", "log": "--runs", "runs": "--reuse", "suspects": "--suspect"}
"""The flag of each argument. It has the argument's name, but for these four."""

_CLASSES = {
    "AdaptiveScreening": "--method adaptive",
    "AutomaticScreening": "--method auto",
    "SequentialBifurcation": "--method bifurcation",
    "ExpertScreening": "--method expert",
    "GroupScreening": "Group screening",
    "MetamodelValidation": "--check metamodel",
    "ExtremesValidation": "--check extremes",
    "FactorialValidation": "--check factorial",
    "NormalityCheck": "--check normality",
}
_ARGUMENTS = "|".join(sorted(_FLAG_OF))
_COMPOUND = "|".join(name for name in sorted(_FLAG_OF) if "_" in name)
_WRAPPER = r"pass lambda [xX]: model\((?:\*\*x|[xX]\.to_numpy\(\))\)(?: and vectorized=True)?"
_VALUE = r"""'[^']*'|"[^"]*"|-?\d+(?:\.\d+)?|\([\d., ]+\)"""


def _argument(match: re.Match[str]) -> str:
    name, _, value = match[0].partition("=")
    return " ".join([_FLAG_OF[name], *re.findall(r"[^\s,'\"()]+", value)])


def _repeated(match: re.Match[str]) -> str:
    """A flag for each number in a list. The = keeps argparse from taking -1e30 for a flag."""
    name, _, values = match[0].partition("=")
    return " ".join(f"{_FLAG_OF[name]}={value}" for value in values.strip("[]").split(", "))


def _columns(match: re.Match[str]) -> str:
    chosen = ast.literal_eval(match[0].partition("=")[2])
    return "--columns " + ",".join(f"{column}={at or ''}" for column, at in chosen.items())


def _switch(match: re.Match[str]) -> str:
    name, _, value = match[0].partition("=")
    return f"--{'no-' * (value == 'False')}{name}"


def _wrapper(match: re.Match[str]) -> str:
    call = "model(x.to_numpy()[None])[0]" if "X" in match[0] else match[0].partition(": ")[2]
    return f"give --function a function of x that returns {call}"


# Where two rules fit at one place, the first wins. A pattern has no capturing groups.
_RULES: dict[str, str | Callable[[re.Match[str]], str]] = {
    # Advice about attributes. The command saves the runs itself, and says where.
    r" ?The [\d,]+ finished runs? (?:is|are) in error\.runs;[^\n]*": "",
    r" ?(?:The finished fits are in error\.results|error\.runs holds every [^.]*)\.": "",
    r"No run is lost: this one too is in error\.runs[^.]*\.": "No run is lost.",
    r"Raise it to go on; a log or fit\(runs=results\.runs\) keeps[^.]*\.": "Raise it to go on.",
    r", or stop when results\.status is 'budget'": "",
    # The user's own text: what the simulator said, the inputs of a run, and names in quotes.
    r"(?<=failed on run )\d+: (?s:.*?)\nIts inputs were [^\n]*": lambda match: _failure(match[0]),
    r"'[^'\n]*'(?!\w)|\"[^\"\n]*\"(?!\w)": lambda match: match[0],
    # Methods.
    r"(?:screen\(\) or AdaptiveScreening|AdaptiveScreening or screen\(\)), which need\b": (
        "--method auto, which needs"
    ),
    r"screen\(\) or AdaptiveScreening, which handle\b": "--method auto, which handles",
    r"screen\(\) or AdaptiveScreening|AdaptiveScreening or screen\(\)": "--method auto",
    r"screen\(\.\.\., stochastic=True\)": "--method auto --stochastic",
    r"the fixing_error of screen\(\)": "the fixing error that sbstats screen reports",
    r"screen\(\)": "--method auto",
    r"AdaptiveScreening\(\.\.\.\)\.fit\(runs=results\.runs\)": (
        "--method adaptive and the same --runs"
    ),
    r"SequentialBifurcation\(\.\.\., order=\"belief\"\)": "--method bifurcation --order belief",
    r"test=Controlled\(\.\.\.\)": "--upper-threshold",
    rf"(?:{'|'.join(_CLASSES)})\b": lambda match: _CLASSES[match[0]],
    # Results.
    r"in next_runs, add to the table, and fit again": "in the --runs file, and fill them in",
    r"results\[method\]\.next_runs|next_runs\b": "the --runs file",
    r"failed_runs\b": "the --runs file, and in --format json",
    r"results\.(?:warnings|ranking)": "--format json",
    r"results\[method\]\.summary\(\)": "sbstats screen --method NAME",
    r"summary\(max_rows=None\)": "--format csv",
    r"(?:results\.)?summary_frame\(\)": "--format csv",
    r"(?:results\.)?effect_curves and plot_effect_curves\(\)": "The JSON and HTML reports",
    r", listed in on_trust,": ",",
    r"plot_\w+\(\)": "the plot in -o report.html",
    r"Use \.refit, [^.]*SecondaryModel\.": "In Python, a SecondaryModel fits a better polynomial.",
    r"(?:call )?fit again": "give the command again",
    r"the same call\b": "the same command",
    # What only Python offers.
    r", or give parse=": "",
    r" Choose another with point=\.": "",
    r"Load it with pandas and pass the DataFrame instead\.": "Make it smaller.",
    r"constraints=\[lambda [^\n]*\]": "--constraint-function model.py:allowed",
    _WRAPPER: _wrapper,
    # Arguments.
    r"[Pp]ass(?= \w+=)": lambda match: "Add" if match[0] == "Pass" else "add",
    r"share needs a method\b": "--share needs a method",
    r"threshold and share are\b": "--threshold and --share are",
    r"(?<=such as )\([\d.]+, [\d.]+\)(?=\. Either verdict)": "--band 0.5 2",
    r"needs a threshold\b": "needs --threshold",
    r"^[kp](?:=| (?=is |must ))": lambda match: f"-{match[0][0]} ",
    r"a k from": "a number from",
    r"use k\.": "use -k.",
    r"another path for the log, and give this one as runs=": (
        "another file for --runs, and give this one to --reuse"
    ),
    r"columns=\{[^{}]*\}": _columns,
    rf"(?:{_ARGUMENTS})=\[[-+\de., ]+\]": _repeated,
    r"(?:stochastic|interactions|confirm)=(?:True|False)": _switch,
    rf"(?:{_ARGUMENTS})=(?:{_VALUE})?": _argument,
    rf"(?:{_COMPOUND})\b(?![./\\]\w)": _argument,
    rf"^(?:{_ARGUMENTS})(?= (?:is|has|gives|uses|names|must)\b)": _argument,
}
# A name that is part of a path, a flag or a longer word is left alone.
_START = r"(?<![-\w/.\\])"
_PATTERN = re.compile("|".join(f"({_START * (rule[0] not in ' ,')}{rule})" for rule in _RULES))
_REPLACEMENTS = list(_RULES.values())


def _failure(text: str) -> str:
    """A failed run's error and inputs. Of these, only the advice is ours to change."""
    text = text.replace(" (see error.inputs)", "").replace(", or give parse=", "")
    text = re.sub(_WRAPPER, _wrapper, text)
    return re.sub(r"output_shape='\w+'|(?<=with )response=", _argument, text)


def in_flags(message: object) -> str:
    """A message with each Python argument, class and attribute replaced by what the command has."""
    text = "\n".join([str(message), *getattr(message, "__notes__", [])])
    if (argument := getattr(message, "argument", None)) in _FLAG_OF:
        text = _FLAG_OF[argument] + text.removeprefix(argument)

    def reword(match: re.Match[str]) -> str:
        new = _REPLACEMENTS[(match.lastindex or 1) - 1]
        return new if isinstance(new, str) else new(match)

    return _PATTERN.sub(reword, text).strip()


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
