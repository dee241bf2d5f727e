"""The designs as labelled tables."""

from __future__ import annotations

from collections import Counter
from numbers import Number
from typing import Any, Literal

import numpy as np
import pandas as pd

from sbstats.arguments import checked
from sbstats.designs import arrays
from sbstats.designs._checks import check_count
from sbstats.exceptions import InputError, name_some
from sbstats.factors import Factors, FactorsLike, Space

_MOST_FACTORS = 1_000_000


@checked
def plackett_burman(factors: int | FactorsLike, *, coded: bool = False) -> pd.DataFrame:
    """A design of resolution III: main effects in the fewest runs, if nothing interacts.

    The number of runs is the smallest multiple of four above the number of factors, or the next
    one for which a Hadamard matrix can be constructed. One factor takes two runs.

    Parameters
    ----------
    factors : int, list of str, or anything that `Factors` accepts
        A count or a list of names gives coded columns. Factors with bounds give natural units.
    coded : bool, default False
        Give factors with bounds as -1 (low) and +1 (high), with one column per group and none
        for a constant.

    Returns
    -------
    pandas.DataFrame
        A row per run. The columns are balanced and orthogonal.

    See Also
    --------
    fold_over : Clears the main effects of two-factor interactions.
    fractional_factorial : Designs of a higher resolution.

    References
    ----------
    Plackett, R. L. and Burman, J. P. (1946). The design of optimum multifactorial experiments.

    Examples
    --------
    >>> from sbstats import designs
    >>> designs.plackett_burman(["rate", "servers", "buffer"])
       rate  servers  buffer
    0  -1.0     -1.0    -1.0
    1   1.0     -1.0     1.0
    2   1.0      1.0    -1.0
    3  -1.0      1.0     1.0
    >>> designs.plackett_burman(50).shape
    (52, 50)
    """
    return fractional_factorial(factors, resolution=3, coded=coded)


@checked
def fractional_factorial(
    factors: int | FactorsLike,
    resolution: Literal[3, 4, 5] = 4,
    *,
    regular: bool = False,
    coded: bool = False,
) -> pd.DataFrame:
    """A two-level design of at least the given resolution.

    Parameters
    ----------
    factors : int, list of str, or anything that `Factors` accepts
        A count or a list of names gives coded columns. Factors with bounds give natural units.
    resolution : {3, 4, 5}, default 4
        III: main effects are clear of each other, in about n + 1 runs for n factors. IV: they are
        also clear of two-factor interactions, in about 2n runs. V: the two-factor interactions
        are clear of each other too; for at most 127 factors.
    regular : bool, default False
        Insist on a regular fraction, whose size is a power of two and in which two effects are
        either orthogonal or fully aliased. Resolution V designs are always regular.
    coded : bool, default False
        Give factors with bounds as -1 (low) and +1 (high).

    Returns
    -------
    pandas.DataFrame
        A row per run.

    See Also
    --------
    plackett_burman : The smallest design for main effects.
    central_composite : Adds the runs that show curvature.

    References
    ----------
    Box, G. E. P. and Hunter, J. S. (1961). The 2^(k-p) fractional factorial designs.

    Examples
    --------
    >>> from sbstats import designs
    >>> [len(designs.fractional_factorial(11, resolution=r)) for r in (3, 4, 5)]
    [12, 24, 128]
    """
    space, names = _space(factors, "A two-level design")
    points = arrays.fractional_factorial(space.size, resolution, regular=regular)
    return _table(space, names, points, coded)


def fold_over(design: pd.DataFrame, factors: int | FactorsLike | None = None) -> pd.DataFrame:
    """Append the mirror image of every run, which turns resolution III into IV.

    Parameters
    ----------
    design : pandas.DataFrame
        A row per run and a column per factor, without responses.
    factors : int, list of str, or anything that `Factors` accepts, optional
        What the design was made from. It is needed only if a column has other than two values
        and does not span -1 to +1, because then the design does not show the bounds.

    Returns
    -------
    pandas.DataFrame
        The runs, and then their mirror images in the same order.

    See Also
    --------
    fractional_factorial : Gives a design of resolution IV directly.

    References
    ----------
    Box, G. E. P. and Wilson, K. B. (1951). On the experimental attainment of optimum conditions.

    Examples
    --------
    >>> from sbstats import designs
    >>> folded = designs.fold_over(designs.plackett_burman(7))
    >>> len(folded), folded.loc[[0, 8], "x1"].tolist()
    (16, [-1.0, 1.0])
    """
    if not isinstance(design, pd.DataFrame) or design.empty:
        raise InputError("design must be a DataFrame with a row per run and a column per factor.")
    blank = design.columns[design.isna().any()]
    if len(blank):
        raise InputError(f"The design has blanks in {name_some(blank)}. Fill or drop them.")
    mirror = design.apply(_mirror_column) if factors is None else _mirror(design, factors)
    return pd.concat([design, mirror], ignore_index=True)


def _mirror_column(column: pd.Series) -> pd.Series:
    values = column.unique()
    if len(values) == 2:
        return pd.Series(values[(column == values[0]).to_numpy(int)], column.index, column.dtype)
    if pd.api.types.is_numeric_dtype(column) and (values.min(), values.max()) == (-1, 1):
        return 0 - column
    if len(values) == 1:
        return column
    raise InputError(
        f"Column {column.name!r} has {len(values)} values, so its bounds are not known. Drop it if "
        "it is a response, or call fold_over(design, factors)."
    )


def _mirror(design: pd.DataFrame, factors: int | FactorsLike) -> pd.DataFrame:
    space, names = _space(factors, "A fold-over")
    odd = set(names or space.columns.names).symmetric_difference(design.columns)
    if odd:
        raise InputError(
            "The design must have a column per factor and no other. Add or drop "
            f"{name_some(sorted(odd, key=str))}."
        )
    return 0 - design if names else space.decode(-space.encode(design))


@checked
def central_composite(
    factors: int | FactorsLike,
    *,
    kind: Literal["faced", "inscribed"] = "faced",
    n_center: int = 1,
    coded: bool = False,
) -> pd.DataFrame:
    """A design for a second-order polynomial, on a resolution V cube and inside the bounds.

    Parameters
    ----------
    factors : int, list of str, or anything that `Factors` accepts
        A count or a list of names gives coded columns. Factors with bounds give natural units.
        A factor with only two values has no axial points and no quadratic term.
    kind : {"faced", "inscribed"}, default "faced"
        The axial points are at the bounds. "faced" has the cube there too. "inscribed" shrinks
        the cube by the fourth root of its size, which makes the design rotatable.
    n_center : int, default 1
        The number of centre points. More than one helps only if the output is noisy.
    coded : bool, default False
        Give factors with bounds on the scale from -1 (low) to +1 (high).

    Returns
    -------
    pandas.DataFrame
        The cube, the axial points and the centre points, in that order.

    See Also
    --------
    sbstats.SecondaryModel : Fits a quadratic, by default in fewer runs.

    References
    ----------
    Box, G. E. P. and Wilson, K. B. (1951). On the experimental attainment of optimum conditions.

    Examples
    --------
    >>> from sbstats import designs
    >>> [len(designs.central_composite(n)) for n in (4, 10, 15)]
    [25, 149, 287]
    """
    space, names = _space(factors, "A central composite design")
    points = arrays.central_composite(
        space.size, kind=kind, n_center=n_center, two_level=space.two_level, centre=space.centre
    )
    if kind == "inscribed":
        # Rounding must not move an integer factor's shrunken cube onto its centre.
        cube = points[: arrays.factorial_runs(space.size, 5)]
        lost = (space.snap(cube) == space.centre).any(axis=0)
        cube[:, lost] = np.sign(cube[:, lost])
    return _table(space, names, points, coded)


@checked
def latin_hypercube(
    factors: int | FactorsLike,
    n_runs: int,
    *,
    seed: int | np.random.Generator = 0,
    coded: bool = False,
) -> pd.DataFrame:
    """A space-filling design: each factor has one run in each of `n_runs` equal strata.

    The values of a categorical or integer factor get equal shares of the runs, bounds included.
    The strata of a factor on a log scale are equal on that scale, and those of a factor with a
    distribution are equally probable. Factors that a constraint or a mixture ties together are
    drawn at random from the points that it allows, without strata.

    Parameters
    ----------
    factors : int, list of str, or anything that `Factors` accepts
        A count or a list of names gives coded columns. Factors with bounds give natural units.
    n_runs : int
        The number of runs.
    seed : int or numpy.random.Generator, default 0
        The same seed gives the same design.
    coded : bool, default False
        Give factors with bounds on the scale from -1 (low) to +1 (high).

    Returns
    -------
    pandas.DataFrame
        A row per run.

    See Also
    --------
    sbstats.screen : Finds the important factors in a table of such runs.
    sbstats.SecondaryModel : Fits a polynomial to such a table.

    References
    ----------
    McKay, M. D., Beckman, R. J. and Conover, W. J. (1979). A comparison of three methods for
    selecting values of input variables in the analysis of output from a computer code.

    Examples
    --------
    >>> from sbstats import designs
    >>> design = designs.latin_hypercube(3, n_runs=10)
    >>> (design > 0).sum().tolist()
    [5, 5, 5]
    """
    space, names = _space(factors)
    return _table(space, names, arrays.stratified_draws(space, n_runs, seed), coded)


def _space(factors: Any, design: str | None = None) -> tuple[Space, list[str] | None]:
    """The factors' space, and their names if they have no bounds.

    `design` names one that takes none of `factors.space.KINDS`.
    """
    is_list = isinstance(factors, list | tuple | pd.Index | pd.Series | np.ndarray)
    if is_list and all(isinstance(name, str) for name in factors):
        if repeated := [name for name, times in Counter(factors).items() if times > 1]:
            raise InputError(f"Give each factor its own name: {name_some(repeated)} repeated.")
        return _space(len(factors))[0], [str(name) for name in factors]
    if isinstance(factors, Number):
        if (count := check_count(factors, "The number of factors")) > _MOST_FACTORS:
            raise InputError(
                f"A design is limited to {_MOST_FACTORS:,} factors, not {count:,}. Group the "
                "factors, or screen them first with sbstats.screen."
            )
        coded = Factors.coded(count)
        return coded.space, coded.names
    space = Factors(factors).space
    if space.size == 0:
        raise InputError("Every factor has low equal to high. Give at least one a range.")
    if design is not None:
        space.refuse(design, instead="designs.latin_hypercube() or screen()")
    return space, None


def _table(space: Space, names: list[str] | None, points: np.ndarray, coded: bool) -> pd.DataFrame:
    if names or coded:
        return pd.DataFrame(space.snap(points), columns=names or space.names)
    return space.decode(points)
