"""A secondary model against observed data, and against another: Fedorov's Figures 1 and 3."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import linalg, special

from sbstats.base import Report, Table, settings
from sbstats.designs.arrays import latin_hypercube
from sbstats.designs.grid import Array
from sbstats.designs.optimal import estimable
from sbstats.exceptions import InputError, name_some
from sbstats.metamodel.basis import TermBasis
from sbstats.metamodel.regression import TermFit
from sbstats.metamodel.surface import FittedSurface
from sbstats.stats.covariance import unseen_variance
from sbstats.text import show, show_by_response

if TYPE_CHECKING:
    from sbstats.base.summary import Summary

_PROBES = 1000  # The points over which two models are compared.
_ROUGH = (
    "Without noise, the misfit of the secondary model takes its place, so the p-value is a guide."
)
_SHARED_SEEDS = (
    "Warning: runs within one fit share seeds, and this test takes them to be independent, so it "
    "may reject too often. Fit the model to runs that each have their own seed."
)


class Agreement:
    """Whether a secondary model agrees with data, or with another secondary model.

    Attributes
    ----------
    rejected : bool
        Whether they differ in some response. `alpha` is divided among the responses.
    pvalue : float
        The least p-value, times the number of responses.
    alpha : float
        The level of the test.
    differences : DataFrame
        Observed minus predicted, by row; or this model's coefficients minus the other's, by term.

    See Also
    --------
    sbstats.SecondaryResults.test : Against observed data.
    sbstats.SecondaryResults.compare : Against another model.
    """

    def __init__(
        self,
        subject: str,
        tests: pd.DataFrame,
        differences: pd.DataFrame,
        alpha: float,
        if_rejected: Sequence[Table | str] = (),
        if_not: Sequence[str] = (),
        assumed: Sequence[str] = (),
    ) -> None:
        self.differences, self.alpha = differences, alpha
        self._subject, self._tests = subject, tests.rename_axis("response")
        self.pvalue = float(min(1.0, tests["P>F"].min() * len(tests)))
        self.rejected = self.pvalue <= alpha
        self._blocks = [*(if_rejected if self.rejected else if_not), *assumed]

    def summary_frame(self) -> pd.DataFrame:
        """For each response, the size of the differences and their F test."""
        return self._tests.copy()

    def summary(self, alpha: float | None = None, *, max_rows: int | None = 10) -> Summary:
        """Say whether they agree, what was assumed, and what to do next.

        With `alpha`, it also gives the verdict at that level.
        """
        from sbstats.base.summary import Summary

        facts = [
            ("Alpha", self.alpha),
            ("Agreement", "rejected" if self.rejected else "not rejected"),
        ]
        if alpha is not None and settings.probability("alpha", alpha) != self.alpha:
            verdict = "rejected" if self.pvalue <= alpha else "not rejected"
            facts.append((f"At alpha = {alpha:g}", verdict))
        title = f"Secondary Model against {self._subject}"
        return Summary(Report(title, facts, [Table(self._tests), *self._blocks]), max_rows)

    def __repr__(self) -> str:
        verdict = "rejected" if self.rejected else "not rejected"
        return f"<Agreement: {verdict}, p = {show(self.pvalue)}; see .summary()>"

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def _test(differences: Array, squares: float, count: int, df: float) -> dict[str, float]:
    """A row of the table, for `count` standardised differences with this sum of squares."""
    statistic = squares / count
    return {
        "mean diff": differences.mean(),
        "RMS diff": np.sqrt((differences**2).mean()),
        "largest diff": differences[np.abs(differences).argmax()],
        "F": statistic,
        "df": count,
        "df denom": df,
        "P>F": special.fdtrc(count, min(df, 1e9), statistic),
    }


def _variance(fit: TermFit, at: int) -> float:
    """The variance of a run, which is never less than rounding error."""
    if not fit.df_resid:
        raise InputError(
            "The model has as many terms as runs, so its error is unknown. Raise n_runs."
        )
    if np.isnan(fit.variance[at]):
        raise InputError(
            "Every run gave the same value, so the size of the noise is unknown. Raise n_runs, or "
            "pass stochastic=False if the output is not random."
        )
    return float(max(fit.variance[at], fit.rounding[at] ** 2, 1e-200))


def observations(surface: FittedSurface, frame: pd.DataFrame) -> pd.DataFrame:
    """The measured responses in a user's table, checked and on the scale of the model."""
    responses = [name for name in surface.responses if name in frame]
    if not (responses and len(frame)):
        raise InputError(f"data needs rows, and a column for {name_some(surface.responses)}.")
    observed = frame[responses].apply(pd.to_numeric, errors="coerce").astype(float)
    for row, column in np.argwhere(~np.isfinite(observed.to_numpy()))[:1]:
        raise InputError(f"Row {row + 1} has no number for {responses[column]!r}. Drop it.")
    if surface.transform is not None:
        if (observed <= 0).any(axis=None):
            raise InputError(
                "The model is of the log of the response, so the observations in data must be "
                "above zero. Give them as they were measured, and not their logs."
            )
        observed = observed.apply(np.log)
    return observed


def against_data(
    surface: FittedSurface, terms: Array, observed: pd.DataFrame, sigma: Array, alpha: float
) -> Agreement:
    """Chow's test that the observations are further runs of the fitted simulator."""
    fit, rows = surface.fit, {}
    # Only along these directions do the errors of the coefficients add to the observations' own.
    directions, lengths, _ = np.linalg.svd(terms @ fit.root, full_matrices=False)
    differences = observed.copy()
    for response, error in zip(observed.columns, sigma, strict=True):
        at = surface.responses.index(response)
        e = observed[response].to_numpy() - terms @ fit.coefficients[:, at]
        variance, along = _variance(fit, at), directions.T @ e
        own, shared = variance + error**2, variance * lengths**2
        squares = ((e - directions @ along) ** 2).sum() / own + (along**2 / (own + shared)).sum()
        # Satterthwaite: only the simulator's part of each variance is estimated.
        measured = (len(e) - len(along)) / own + (1 / (own + shared)).sum()
        estimated = 1 - error**2 * measured / len(e)
        df = surface.fit.df[at] / estimated**2 if estimated > 1e-3 else np.inf
        rows[response], differences[response] = _test(e, squares, len(e), df), e
    differ = (
        "Found: the observations differ from the model by more than its error and sigma explain. "
        "Look for a pattern in differences, and refine the simulator there."
    )
    agree = (
        "Found: the observations are within the model's error and sigma. A difference "
        "smaller than those, or away from these points, would not show."
    )
    assumed = [
        "Assumed: errors are independent and normal, and those of measurement have the standard "
        f"deviation sigma = {show_by_response(sigma, list(rows))}. {_ROUGH * (not surface.noisy)}",
        *[_SHARED_SEEDS] * (fit.groups is not None),
    ]
    tests = pd.DataFrame(rows).T
    return Agreement("Observed Data", tests, differences, alpha, [differ], [agree], assumed)


def against_model(first: FittedSurface, second: FittedSurface, alpha: float) -> Agreement:
    """The F test that two simulators have the same coefficients."""
    if first.transform != second.transform:
        raise InputError("One model is of the log of its response. Fit both with one transform.")
    shared = _shared_responses(first.responses, second.responses)
    basis, a, b = _on_the_same_terms(first, second)
    terms = basis(basis.own.snap(latin_hypercube(len(basis.units), _PROBES)))
    # Runs in pairs allow for the noise that the two share through their seeds.
    paired = a.x.shape == b.x.shape and np.allclose(a.x, b.x)
    rows, gaps, errors = {}, {}, {}
    for response, (i, j) in shared.items():
        gap = gaps[response] = a.coefficients[:, i] - b.coefficients[:, j]
        parts = np.array([_variance(a, i), _variance(b, j)])
        if paired:
            both = TermFit(a.x, a.y[:, [i]] - b.y[:, [j]], np.zeros(len(a.x), dtype=bool))
            # Outputs that move in steps can agree in every pair of runs by luck.
            unseen = [unseen_variance(s, at) for s, at in ((a, i), (b, j)) if s.random]
            variance = max(_variance(both, 0), a.rounding[i] ** 2, *unseen)
            root, df = a.root * np.sqrt(variance), float(a.df_resid)
        else:
            root = np.hstack([a.root * np.sqrt(parts[0]), b.root * np.sqrt(parts[1])])
            shares = parts / [len(a.x), len(b.x)]
            df = 1 / ((shares / shares.sum()) ** 2 / [a.df[i], b.df[j]]).sum()
        whitened = linalg.solve_triangular(np.linalg.qr(root.T, mode="r"), gap, trans="T")
        rows[response] = _test(terms @ gap, whitened @ whitened, len(gap), df)
        errors[response] = np.linalg.norm(root, axis=1)
    differences = pd.DataFrame(gaps, pd.Index(basis.labels, name="term"))
    differ: list[Table | str] = [
        _largest_gaps(differences, pd.DataFrame(errors, differences.index)),
        "Found: the simulators differ. The sizes of the differences are over the whole region.",
    ]
    agree = (
        "Found: no difference beyond the models' errors. One that their terms cannot express "
        "would not show."
    )
    assumed = [
        f"Assumed: errors are normal, with one variance for each simulator. The runs were "
        f"{'paired' if paired else 'independent'}. {_ROUGH * (not first.noisy)}",
        *[_SHARED_SEEDS] * (a.groups is not None or b.groups is not None),
    ]
    return Agreement("Another", pd.DataFrame(rows).T, differences, alpha, differ, [agree], assumed)


def _on_the_same_terms(
    first: FittedSurface, second: FittedSurface
) -> tuple[TermBasis, TermFit, TermFit]:
    """The two fits. Polynomials whose terms were chosen apart are fitted again, with all terms."""
    ours, theirs, fits = first.basis, second.basis, [first.fit, second.fit]
    chosen = ours.formula is None and theirs.formula is None and ours.names == theirs.names
    if chosen and ours.levels == theirs.levels and ours.labels != theirs.labels:
        terms = list(dict.fromkeys([*ours.terms, *theirs.terms]))
        ours, theirs = ours.with_terms(terms), theirs.with_terms(terms)
        for at, (surface, basis) in enumerate(((first, ours), (second, theirs))):
            x, old = basis(surface.points), fits[at]
            if not estimable(x):
                raise InputError(
                    "One model has terms that the other's runs cannot determine. Fit both with "
                    "the same factors and the same n_runs, or with max_degree=2."
                )
            inside = np.zeros(len(x), dtype=bool)
            fits[at] = TermFit(x, old.y, inside, random=old.random, groups=old.groups)
    points = ours.own.snap(latin_hypercube(len(ours.units), _PROBES))
    same, natural = ours.labels == theirs.labels, ours.natural(points)
    if not (same and np.allclose(theirs(theirs.own.encode(natural), natural), ours(points))):
        raise InputError(
            "The two secondary models must have the same terms, in the same factors with the same "
            "bounds and order. Fit both with the same factors, important= and formula=."
        )
    return ours, fits[0], fits[1]


def _shared_responses(ours: list[str], theirs: list[str]) -> dict[str, tuple[int, int]]:
    if len(ours) == len(theirs) == 1:
        return {ours[0]: (0, 0)}
    if not set(ours) & set(theirs):
        raise InputError(
            f"The models share no response: one has {name_some(ours)}, the other "
            f"{name_some(theirs)}. Give them the same names."
        )
    return {name: (at, theirs.index(name)) for at, name in enumerate(ours) if name in theirs}


def _largest_gaps(differences: pd.DataFrame, errors: pd.DataFrame) -> Table:
    table = pd.DataFrame({"difference": differences.stack(), "std err": errors.stack()})
    ratio = (table["difference"] / table["std err"]).abs().to_numpy()
    order = np.argsort(-ratio, kind="stable")[: max(1, (ratio > 2).sum())]
    table = table.iloc[order].rename_axis(["term", "response"])
    return Table(table, "The coefficients that differ most clearly")
