"""The HTML report: one page that needs no other file."""

from __future__ import annotations

import argparse
import base64
import html
import inspect
import io
import shlex
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sbstats import __version__
from sbstats.base import Report, ScreeningResults, Table
from sbstats.base.summary import Summary
from sbstats.cli.provenance import factor_ranges, methods_paragraph
from sbstats.cli.wording import summary_in_flags
from sbstats.exceptions import AssumptionWarning, InputError
from sbstats.text import plural

if TYPE_CHECKING:
    from sbstats.cli.output import Answer

_WARNINGS_ON_TOP = 2  # More would push the main plot off the screen. The summary has the rest.
_MOST_ROWS, _MOST_UNFOLDED, _MOST_PAIRS = 5000, 60, 3
_MOST_PLOTTED = 12  # Responses. Each plot takes a few tenths of a second.
_MOST_ON_TOP = 3  # Main plots, one for each response, that come before the summary.
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1b1b1b; background: white;
  max-width: 60rem; margin: 2rem auto; padding: 0 1rem }
table { border-collapse: collapse; width: 100%; margin: 1rem 0; font-variant-numeric: tabular-nums }
caption { font-weight: 600; text-align: left; padding-bottom: .4rem }
h1 { font-size: 1.6rem; line-height: 1.2 }
h2 { font-size: 1.25rem; margin-top: 2.5rem }
pre { white-space: pre-wrap; overflow-wrap: anywhere; background: #f4f4f4; padding: .6rem 1rem }
.answer { font-size: 1.2rem; padding: .6rem 1rem;
  background: #eef4fa; border-left: 4px solid #1f5f99 }
section > table:first-child > caption { display: none }
th, td { padding: .2rem .6rem; border-bottom: 1px solid #ddd }
th, td[style*=right] { white-space: nowrap }
section > table:first-child td { white-space: normal }
td[style*=left], p { overflow-wrap: anywhere }
td[style*=left] { min-width: 6rem }
[style*=right] + [style*=left] { padding-left: 2rem }
section, details { overflow-x: auto }
img { display: block; max-width: 100%; margin: 1.5rem 0 }
details table { font-size: .85rem }
summary { cursor: pointer; font-weight: 600 }
footer { color: #666; margin-top: 2rem }
"""


def html_page(answer: Answer, args: argparse.Namespace) -> str:
    """The answer and its main plot; the summary and other plots; the factors, and the methods."""
    results, table = answer.results, answer.table
    summary = summary_in_flags(answer.summary(max_rows=100))
    title = summary.tables[0].title
    warned = [f"Warning: {warning}" for warning in answer.facts.get("warnings", ())]
    remarks = [*warned[:_WARNINGS_ON_TOP], answer.closing, *answer.next_steps, answer.preface]
    with warnings.catch_warnings(action="ignore", category=AssumptionWarning):  # In the summary.
        images = list(_images(results))
    main = min(len(results.responses), _MOST_ON_TOP) if isinstance(results, ScreeningResults) else 1
    # A wide table scrolls sideways, and its verdicts should show without that.
    table = table.iloc[:, np.argsort(table.columns != "status", kind="stable")]
    page = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<link rel="icon" href="data:,">\n<title>{html.escape(title)}</title>',
        f"<style>{_STYLE}</style>\n</head>\n<body>",
        f"<h1>{html.escape(title)}</h1>",
        *[f'<p class="answer">{html.escape(answer.headline)}</p>'] * bool(answer.headline),
        *(f"<p>{html.escape(remark)}</p>" for remark in remarks if remark),
        *images[:main],
        f"<h2>Summary</h2>\n<section>\n{summary.as_html()}\n</section>",
        *["<h2>A closer look</h2>"] * (len(images) > main),
        *images[main:],
        "<h2>Methods</h2>",
    ]
    if isinstance(results, ScreeningResults):
        page.append(f"<p>{html.escape(methods_paragraph(results, title))}</p>")
        ranges = factor_ranges(results, args)
        page.append(_folded("The factors and their ranges", ranges, len(ranges) <= _MOST_UNFOLDED))
    page += [
        f"<p>The command was:</p>\n<pre>{html.escape(shlex.join(['sbstats', *args.argv]))}</pre>",
        _folded("The whole table of results", table, is_open=False),
        f"<footer>Made by sbstats {__version__}</footer>\n</body>\n</html>\n",
    ]
    return "\n".join(page).encode("ascii", "xmlcharrefreplace").decode()


def _folded(title: str, table: pd.DataFrame, is_open: bool) -> str:
    rows = Summary(Report("", [], [Table(table.iloc[:_MOST_ROWS])]), None).as_html()
    more = f" (the first {_MOST_ROWS:,}; CSV output has all)" * (len(table) > _MOST_ROWS)
    title = f"<summary>{title}, {plural(len(table), 'row')}{more}</summary>"
    return f"<details{' open' * is_open}>{title}\n{rows}\n</details>"


def _plots(results: Any) -> Iterator[Callable[[], Any]]:
    """Every plot that the results have, for each response, and the largest pairs that are shown."""
    names = [name for name in dir(results) if name.startswith("plot")]
    for name in sorted(names, key=lambda name: (name != "plot_effects", "main" not in name)):
        plot = getattr(results, name)
        if name == "plot_interaction":
            with suppress(InputError):  # The method fits no surrogate.
                pairs = results.interactions_frame().query("shown").index[:_MOST_PAIRS]
                yield from (partial(plot, a, b, *response) for *response, a, b in pairs)
        elif "response" in inspect.signature(plot).parameters:
            yield from (partial(plot, response) for response in results.responses[:_MOST_PLOTTED])
        else:
            yield plot


def _images(results: Any) -> Iterator[str]:
    is_screening = isinstance(results, ScreeningResults)
    if not (getattr(results, "converged", False) or (is_screening and results.nobs)):
        return
    from matplotlib import pyplot

    for plot in _plots(results):
        try:
            figure = plot().figure
        except InputError:  # The plot is for another kind of response, or of method.
            continue
        picture = io.BytesIO()
        figure.savefig(picture, format="svg", metadata={"Date": None})
        pyplot.close(figure)
        title = html.escape(figure.get_label() or figure.axes[0].get_title("left"))
        data = base64.b64encode(picture.getvalue()).decode()
        yield f'<img alt="{title}" src="data:image/svg+xml;base64,{data}">'
