"""What a reader needs to repeat a screening: the factors' ranges, and a paragraph on the method."""

from __future__ import annotations

import argparse
import warnings
from contextlib import suppress

import pandas as pd

from sbstats import __version__
from sbstats.base import ScreeningResults, TotalEffectResults
from sbstats.exceptions import InputError, name_some
from sbstats.spreadsheets import cells
from sbstats.spreadsheets.reading import read_sheet
from sbstats.text import plural, show_by_response


def methods_paragraph(results: ScreeningResults, title: str) -> str:
    """The study in the words of a paper's methods section."""
    model, found, space = results.model, results._findings, results.factors.space
    scale = "the natural logarithm of " * (model.transform is not None)
    text = (
        f"We screened {plural(len(results.factors), 'factor')} for their effects on {scale}"
        f"{name_some(results.responses)} with sbstats {__version__} "
        f"({title.removesuffix(' Results').lower()}, seed {model.seed}), using "
        f"{plural(results.nobs, 'simulation run')} in {plural(max(results.n_rounds, 1), 'round')}."
    )
    if failed := len(results.failed_runs):
        text += f" We left out {plural(failed, 'run')} that failed."
    size = "change from its low to its high value"
    if isinstance(results, TotalEffectResults) and results._totals.surrogates:
        size = "total effect"
        law = "its stated distribution" if space.shaped.any() else "a uniform distribution"
        law += " over its range" + ", on its own scale" * bool(space.columns.log.any())
        law += ", with the stated dependences" * bool((space.tied | space.correlated).any())
        text += (
            f" Each factor followed {law}. Total Sobol' indices and their 95% credible intervals "
            "came from a sparse Gaussian process fitted to the runs. "
            + results._accuracy(next(iter(results._totals.surrogates)), advise=False)
        )
    if (share := dict(found.facts).get("Important above", "varies")) != "varies":
        text += f" A factor counted as important if its total index exceeded {share}."
    elif found.thresholds is not None:
        limit = show_by_response(found.thresholds, results.responses)
        text += f" A factor counted as important if its {size} exceeded {limit}."
    text += f" We found {plural(len(results.important), 'important factor')}"
    return text + f", and left {len(results.undecided):,} undecided" * bool(results.undecided) + "."


def factor_ranges(results: ScreeningResults, args: argparse.Namespace) -> pd.DataFrame:
    """Each factor's verdict and range, with its unit if the factor file gives one."""
    frame = results.factors.to_frame().set_index("name").rename_axis("factor")
    frame = frame.filter(["low", "high", "levels", "scale", "distribution", "nominal"])
    frame.insert(2, "unit", pd.Series(_units(args, set(frame.index)), dtype=object))
    verdicts = {"important": results.important, "undecided": results.undecided}
    verdicts["unimportant"] = results.unimportant
    status = pd.Series({name: kind for kind, names in verdicts.items() for name in names})
    frame = frame.loc[status.index].assign(status=status).rename_axis("factor")
    return frame.map(_in_full)


def _in_full(cell: object) -> object:
    if isinstance(cell, list):
        return ", ".join(str(_in_full(each)) for each in cell)
    return f"{cell:.10g}" if isinstance(cell, float) and cell == cell else cell


def _units(args: argparse.Namespace, names: set[str]) -> dict[str, str]:
    def is_unit(cell: object) -> bool:
        return cells.fold(cell) in ("unit", "units")

    if vars(args).get("factors") is None or args.sheet is not None:
        return {}
    with suppress(InputError), warnings.catch_warnings(action="ignore"):
        sheet = read_sheet(
            args.factors, [lambda row: any(map(is_unit, row))], encoding=args.encoding
        )
        header, *rows = ([*map(cells.text, row)] for row in sheet.rows[sheet.start :])
        table = pd.DataFrame([header, *rows]).iloc[1:]
        named, unit = table.isin(names).sum().idxmax(), [*map(is_unit, header)].index(True)
        return dict(zip(table[named], table[unit], strict=True))
    return {}
