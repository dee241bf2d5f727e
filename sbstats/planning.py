"""The runs that each screening method takes, before any run is made.

The counts are for a first-order model whose important factors are above the threshold and whose
other factors have no effect. Many small effects that add up to the threshold cost more.

The two rows ``adaptive`` are for `screen` when signs are unknown. They are estimates, fitted to
measured studies of linear and of curved models with at least one important factor. To show that
none is important can take more. That method decides on its own mirror runs.

For the other methods, mirror runs about double a count. These functions leave them out unless
``interactions=True``, or a row's name has them. The command ``sbstats plan`` counts them unless it
gets ``--no-interactions``. Each table says which it did in ``attrs["mirror_runs"]``, and
`run_counts` also prints that above its rows.

References
----------
Bettonvil, B. and Kleijnen, J. P. C. Identifying the important factors in simulation models with
many factors. Section 2.3, Tables 1 and 2.
"""

from __future__ import annotations

from collections.abc import Iterable
from math import ceil, e, log, log2
from numbers import Number, Real
from operator import mul
from typing import Any, get_args

import pandas as pd

from sbstats.arguments import FLAG, checked_with
from sbstats.bifurcation.group import halvings
from sbstats.designs._checks import check_count
from sbstats.exceptions import InputError
from sbstats.factors import Factors, FactorsLike
from sbstats.factors.columns import MAX_FACTORS
from sbstats.screening.adaptive import tuning
from sbstats.screening.group.plans import (
    Classic,
    check_prior,
    choose_plan,
    expected_splits,
    most_splits,
)

__all__ = ["expected_runs", "run_counts", "worst_case_runs"]

_FORMULA = "multi-stage formula"
_MIRRORED = "bifurcation, mirror runs"

_ADAPTIVE = {
    "adaptive": (31.3, 0.0, 0.3, 0.5),
    "adaptive, curved": (2.0, 4.1, 6.5, 0.5),
}
"""The coefficients of `adaptive_terms`, from ``benchmarks/adaptive_plan.py fit``."""

_ADAPTIVE_MARGIN = 1.6
"""The search has no useful bound. The studies of that fit took up to about this many means."""


@checked_with(interactions=FLAG)
def worst_case_runs(
    factors: int | FactorsLike,
    k: int | Iterable[int],
    *,
    prior: float | None = None,
    interactions: bool = False,
    replications: int = 1,
) -> pd.DataFrame:
    """The most runs that each method takes to find k important factors.

    Parameters
    ----------
    factors : int, or anything that `Factors` accepts
        The factors or their number. A group or an array counts as one, and a constant as none.
    k : int or list of int
        The number of important factors.
    prior : float, optional
        The share of important factors that the classic methods size their groups for. By default
        it is exactly right, which favours them.
    interactions : bool, default False
        Count mirror runs for every method. Otherwise only the row "bifurcation, mirror runs" has
        them. ``sbstats plan`` counts them by default, so its figures are about twice these. The
        rows of adaptive screening stay the same, since it makes mirror runs only where they pay.
    replications : int, default 1
        The runs at each point. Adaptive screening does not replicate, and usually needs less.

    Returns
    -------
    pandas.DataFrame
        A row per method and a column per k. The row "multi-stage formula" is the published
        ``1 + k e ln(N/k)``, which allows fractions of groups and stages. The rows "adaptive" and
        "adaptive, curved" are estimates for `screen` without signs, which about 19 of 20 studies
        stay under. Every other row is the count of a procedure that sbstats runs.

    See Also
    --------
    expected_runs : The mean, when each factor is important by chance.
    run_counts : Both, side by side.

    Examples
    --------
    >>> from sbstats import planning
    >>> planning.worst_case_runs(1024, k=[1, 4]).loc[["bifurcation", "two-stage"]]
    k             1    4
    method
    bifurcation  12   37
    two-stage    68  136
    """
    n, rows = _count_units(factors)
    ks = [check_count(value, "k", least=0) for value in _several(k, "k")]
    if max(ks) > n:
        raise InputError(f"k={max(ks):,} exceeds the {n:,} factors. Give a k from 0 to {n:,}.")
    prior = check_prior(prior)
    columns = [_runs(n, k, None, k / n if prior is None else prior, interactions) for k in ks]
    for column, count in zip(columns, ks, strict=True):
        column |= _bifurcation(min(most_splits(rows, count), n - 1), interactions)
    return _table(columns, pd.Index(ks, name="k"), interactions, replications).astype(int)


@checked_with(interactions=FLAG)
def expected_runs(
    factors: int | FactorsLike,
    p: float | Iterable[float],
    *,
    prior: float | None = None,
    interactions: bool = False,
    replications: int = 1,
) -> pd.DataFrame:
    """The mean runs of each method when each factor is important with probability p.

    For bifurcation this is ``2 + sum(1 - (1 - p)**size)`` over the groups that can be split. The
    means are exact, except that multiple grouping averages over seeded random placements, and
    those of adaptive screening are fitted to measured studies.

    Parameters
    ----------
    factors : int, or anything that `Factors` accepts
        The factors or their number.
    p : float or list of float
        The probability, from 0 to 1.
    prior, interactions, replications
        As in `worst_case_runs`.

    Returns
    -------
    pandas.DataFrame
        A row per method and a column per p.

    See Also
    --------
    worst_case_runs : The most runs, for a given number of important factors.
    run_counts : Both, side by side.

    Examples
    --------
    >>> from sbstats import planning
    >>> planning.expected_runs(1024, p=[0.001, 0.01]).loc["bifurcation"].round(1).tolist()
    [11.4, 70.5]
    """
    n, _ = _count_units(factors)
    ps = _several(p, "p")
    for value in ps:
        if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= 1:
            raise InputError(f"p is a probability from 0 to 1, not {value!r}. For a count, use k.")
    prior = check_prior(prior)
    columns = [_runs(n, None, p, p if prior is None else prior, interactions) for p in ps]
    return _table(columns, pd.Index(ps, name="p"), interactions, replications).astype(float)


@checked_with(interactions=FLAG)
def run_counts(
    factors: int | FactorsLike,
    *,
    k: int | None = None,
    p: float | None = None,
    prior: float | None = None,
    interactions: bool = False,
    replications: int = 1,
) -> pd.DataFrame:
    """The worst-case and the expected runs of each method, side by side.

    Parameters
    ----------
    factors : int, or anything that `Factors` accepts
        The factors or their number, N.
    k : int, optional
        The number of important factors, for the worst case. By default N p, rounded up.
    p : float, optional
        The probability that a factor is important, for the mean. By default k / N.
    prior, interactions, replications
        As in `worst_case_runs`.

    Returns
    -------
    pandas.DataFrame
        A row per method, with the columns ``worst_case`` and ``expected``. The mean is over every
        number of important factors, so it can exceed the worst case for exactly k. The heading
        says whether mirror runs are counted.

    See Also
    --------
    worst_case_runs, expected_runs : The same for several k or p.
    sbstats.compare : Runs the methods, and counts what they really take.

    Examples
    --------
    >>> from sbstats import planning
    >>> planning.run_counts(1024, k=8).round(1).loc[["bifurcation", "one-at-a-time"]]
    without mirror runs  worst_case  expected
    method
    bifurcation                  65      58.1
    one-at-a-time              1025    1025.0
    """
    n, _ = _count_units(factors)
    if not (isinstance(k, Number | None) and isinstance(p, Number | None)) or k is p is None:
        raise InputError(
            "Give k, the number of important factors, or p, their share, as one number. "
            "For several, use worst_case_runs or expected_runs."
        )
    settings: Any = {"prior": prior, "interactions": interactions, "replications": replications}
    if p is None:
        worst = worst_case_runs(factors, k, **settings)  # type: ignore[arg-type]
        mean = expected_runs(n, int(worst.columns[0]) / n, **settings)
    else:
        mean = expected_runs(n, p, **settings)
        worst = worst_case_runs(factors, ceil(round(n * p, 9)) if k is None else k, **settings)
    table = pd.DataFrame({"worst_case": worst.iloc[:, 0], "expected": mean.iloc[:, 0]})
    table.attrs["mirror_runs"] = interactions
    return table.rename_axis(columns=f"{'with' if interactions else 'without'} mirror runs")


def _runs(n: int, k: int | None, p: float | None, prior: float, mirror: bool) -> dict[str, float]:
    """One column: the worst case if k is given, else the mean for p."""
    if k is not None:
        splits, quiet = float(most_splits(n, k)), float(k == 0)
    else:
        assert p is not None
        splits, quiet = expected_splits(n, p), (1 - p) ** n
    runs = _bifurcation(splits, mirror)
    for method in get_args(Classic)[:3]:
        plan = choose_plan(method, n, prior)
        runs[method] = plan.expected(p or 0.0, mirror) if k is None else plan.worst_case(k, mirror)
        if method == "multi-stage" and not mirror:
            share = k / n if k is not None else p or 0.0
            ideal = _ideal_stages(n, share)
            runs[_FORMULA] = ideal if k is None else ceil(ideal)
    # Jacoby and Harrison split the first group without testing it.
    splits += quiet
    runs["jacoby-harrison"] = 2 if n == 1 else 4 * splits if mirror else 1 + 2 * splits
    runs["one-at-a-time"] = 2**n if mirror and n <= 2 else (n + 1) * (1 + mirror)
    terms = adaptive_terms(n, n * (p or 0.0) if k is None else k)
    for label, coefficients in _ADAPTIVE.items():
        mean = max(sum(map(mul, coefficients, terms)), tuning.OPENING)
        runs[label] = mean if k is None else ceil(_ADAPTIVE_MARGIN * mean)
    return runs


def adaptive_terms(n: int, k: float) -> tuple[float, ...]:
    """What the runs of adaptive screening grow with, for k important factors among n.

    These are the opening round, the clearing of idle factors, and the measuring of each important
    one and the search for it.
    """
    return 1, log2(n), k, k * log2(1 + n / max(k, 1))


def _bifurcation(splits: float, mirror_only: bool) -> dict[str, float]:
    return {_MIRRORED: 2 + 2 * splits} | ({} if mirror_only else {"bifurcation": 2 + splits})


def _ideal_stages(n: int, share: float) -> float:
    """Equation 12. It peaks at a share of 1/e, past which grouping does not pay."""
    if share >= 1 / e:
        return n + 1
    return max(2, 1 - n * share * e * log(share)) if share else 2


def _table(
    columns: list[dict[str, float]], labels: pd.Index, mirror: bool, replications: int
) -> pd.DataFrame:
    table = pd.DataFrame(columns, index=labels).T.rename_axis("method")
    table *= check_count(replications, "replications")
    table.attrs["mirror_runs"] = mirror
    return table


def _count_units(factors: int | FactorsLike) -> tuple[int, int]:
    """The factors that vary, and the rows of the bifurcation tree, in which constants may stay."""
    if isinstance(factors, Number | int):
        n = rows = check_count(factors, "The number of factors")
    else:
        space = Factors(factors).space
        units = pd.Series(space.unit_of).groupby(space.columns.owners).max()  # One per array.
        n = check_count(units[units >= 0].nunique(), "The number of factors that vary")
        rows = n + int((units < 0).sum())
    if n > MAX_FACTORS:
        raise InputError(f"Planning is limited to {MAX_FACTORS:,} factors, not {n:,}.")
    return n, rows if halvings(rows) == halvings(n) else n


def _several(values: Any, name: str) -> list[Any]:
    many = isinstance(values, Iterable) and not isinstance(values, str)
    values = list(values) if many else [values]
    if not values:
        raise InputError(f"{name} is empty. Give at least one value.")
    return values
