"""The results of sequential bifurcation."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sbstats.base import IMPORTANT, UNIMPORTANT, Model
from sbstats.base.by_response import labelled
from sbstats.base.totals import TotalEffectResults
from sbstats.bifurcation.group import Group
from sbstats.bifurcation.search import Search
from sbstats.bifurcation.signcheck import SignCheck
from sbstats.graphics.bifurcation import draw_limits, draw_tree
from sbstats.runs import RunRecord

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class BifurcationResults(TotalEffectResults):
    """The results of `SequentialBifurcation`: `ScreeningResults`, and the tree behind them.

    `SumOfSquares` and `Bechhofer` pick factors with the same few runs that estimate them. Their
    intervals and p-values allow for that: if m of N factors were estimated singly, the level
    alpha becomes alpha * m / N (Benjamini and Yekutieli's false coverage rate).
    `IndifferenceZone` divides alpha by the number of looks that it could have taken at the factor.

    The total effects are measured only by `screen`, which tests the answer of bifurcation. After
    `SequentialBifurcation` alone they are NaN.

    See Also
    --------
    SequentialBifurcation : The model.
    ScreeningResults : The attributes that every screening has.
    """

    def __init__(self, model: Model[Any], record: RunRecord, search: Search) -> None:
        super().__init__(model, record, search.findings)
        self._search = search

    @property
    def sign_check(self) -> SignCheck | None:
        """The outcome of the sign check; None if it was not made."""
        return self._search.sign_check

    @property
    def sigma_intervals(self) -> pd.DataFrame | None:
        """For `SumOfSquares` with unknown variance, the sigmas for which each find passes.

        The columns are ``sigma low`` and ``sigma high``, indexed like `summary_frame`. It is
        None for other tests.
        """
        if self._search.sigma_intervals is None:
            return None
        return self.summary_frame()[["sigma low", "sigma high"]].dropna()

    @property
    def mixtures(self) -> pd.DataFrame:
        """For each mixture, the feasible blends with the smallest and the largest response.

        The columns are those two responses, their ``difference``, whether that is ``important``,
        and the shares at each. With several responses the index has the response as well.
        """
        columns = ["smallest", "largest", "difference", "important", "smallest at", "largest at"]
        rows = {
            (response, found.name): [
                *found.outputs[:, at],
                found.difference[at],
                found.matters[at],
                *(dict(zip(found.shares, b.tolist(), strict=True)) for b in found.blends[:, at]),
            ]
            for at, response in enumerate(self.responses)
            for found in self._search.mixtures
        }
        index = pd.MultiIndex.from_tuples(list(rows), names=["response", "mixture"])
        frame = pd.DataFrame(list(rows.values()), index, columns)
        return frame if len(self.responses) > 1 else frame.droplevel("response")

    @property
    def limit_history(self) -> pd.Series | pd.DataFrame:
        """The largest sum of any unsplit group after each round, indexed by the runs made.

        For deterministic output, that is the upper limit on every effect not yet measured singly.
        For a test with no threshold or delta, it is the largest upper limit, noise included.
        """
        by_runs = dict(self._search.tree.history)
        limits = np.reshape(list(by_runs.values()), (len(by_runs), len(self.responses)))
        return labelled(limits, pd.Index(list(by_runs), name="runs"), self.responses, "upper limit")

    @property
    def tree(self) -> pd.DataFrame:
        """Every group of the search, each before its two parts.

        The columns are ``depth``; ``start`` and ``stop``, the group's place in the search order;
        the ``first`` and ``last`` factor; ``outcome`` (split, important, dropped or undecided);
        and ``sum``, or ``sum <response>`` for several, which is positive if the signs are right.
        """
        tree, space = self._search.tree, self.factors.space
        single = len(self.responses) == 1
        sums = ["sum"] if single else [f"sum {response}" for response in self.responses]
        rows = [
            [
                depth,
                group.start,
                group.stop,
                *map(space.name, tree.units(group)[[0, -1]]),
                self._outcome(group),
                *group.sums,
            ]
            for root in tree.roots
            for depth, group in root.walk()
        ]
        columns = ["depth", "start", "stop", "first", "last", "outcome", *sums]
        return pd.DataFrame(rows, columns=columns)

    def _outcome(self, group: Group) -> str:
        if group.children:
            return "split"
        status = self._findings.status[self._search.tree.order[group.start]].max()
        return {IMPORTANT: "important", UNIMPORTANT: "dropped"}.get(status, "undecided")

    def _interval(self, alpha: Any) -> tuple[np.ndarray, np.ndarray]:
        return super()._interval(alpha / self._search.multiplicity)

    def _pvalues(self) -> np.ndarray:
        return np.minimum(super()._pvalues() * self._search.multiplicity, 1)

    def _columns(self, alpha: float) -> dict[str, np.ndarray]:
        columns, sigmas = super()._columns(alpha), self._search.sigma_intervals
        if sigmas is not None:
            columns |= {"sigma low": sigmas[..., 0], "sigma high": sigmas[..., 1]}
        return columns

    def plot_limits(self, response: str | None = None, ax: Axes | None = None) -> Axes:
        """Plot the upper limit against the runs made; see `graphics.plot_limits`."""
        response, history = self._one_response(response), self.limit_history
        history = history[response] if len(self.responses) > 1 else history
        return draw_limits(history, self._threshold_for(response), response, ax)

    def plot_tree(self, ax: Axes | None = None) -> Axes:
        """Plot the bifurcation tree; see `graphics.plot_tree`."""
        return draw_tree(self.tree, self.important, self.nobs, ax)
