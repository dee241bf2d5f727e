"""Check a secondary model against the total Sobol' indices that its screening measured.

A few runs can all miss a narrow effect, and then fit exactly. The screening's runs cannot be in the
fit, since they move other factors, but they show that the effect is there.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sbstats.base import ScreeningResults
from sbstats.designs.grid import Array
from sbstats.exceptions import name_some
from sbstats.metamodel.basis import TermBasis

_LOWER_END = "index [0.025"


def least_indices(
    screening: ScreeningResults, basis: TermBasis, responses: Sequence[str]
) -> Array | None:
    """The lower end of each total index, by unit and response; None if they do not compare.

    They do not if the model holds an important factor still. The index of a ``report_as`` set says
    nothing about one member.
    """
    frame, space = screening.summary_frame(), screening.factors.space
    if _LOWER_END not in frame or not set(screening.important) <= set(basis.members):
        return None
    ends = frame[_LOWER_END]
    table = ends.unstack(0) if ends.index.nlevels > 1 else ends.to_frame(screening.responses[0])
    names = space.columns.names[space.leaders[basis.units]]
    least = table.reindex(index=names, columns=list(responses)).to_numpy(float)
    return np.where(space.set_of[basis.units, None] < 0, least, np.nan)


def screening_warnings(screening: ScreeningResults, placed: set[int]) -> list[str]:
    """Its own warnings, and one if some important factor is not among the `placed` units."""
    found, space = [str(warning) for warning in screening.warnings], screening.factors.space
    if left := [name for name in screening.important if set(space.units(name)) - placed]:
        found.append(
            f"The model has room for only the largest factors, and leaves out "
            f"{name_some(left, 3)}. Choose with important=, or pass others='random'."
        )
    return found
