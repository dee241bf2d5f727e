"""What a search says in words of the event that a response passes a limit."""

from __future__ import annotations

import numpy as np

from sbstats.base.totals import TotalFindings
from sbstats.runs import Study
from sbstats.screening.adaptive.verdicts import Verdicts
from sbstats.surrogate.events import Limit
from sbstats.text import show

MEANING = (
    "With a limit, total effects, shares and the threshold are those of the event's indicator, "
    "which is 1 past the limit and 0 elsewhere. The change from low to high is the response's own."
)
_TIES = 3


def explain_limits(found: TotalFindings, study: Study, verdicts: Verdicts) -> None:
    """Add the probability of each event, and what speaks against it."""
    for name, each in zip(study.responses, verdicts.judgements, strict=True):
        if not (each and each.event):
            continue
        found.totals.events = (found.totals.events or {}) | {name: each.event.probability}
        found.totals.nonlinear[:, study.responses.index(name)] = np.nan  # No indicator is linear.
        margins = each.event.limit.margin(each.y)
        event = f"{'the mean of ' * study.stochastic}{name} is {_words(each.event.limit, study)}"
        runs = f"{np.sum(margins > 0):,} of the {len(margins):,} runs are past the limit"
        ends = np.quantile(each.event.probability, [0.5, 0.025, 0.975])
        middle, lower, upper = (f"{100 * end:.{2 if end < 0.1 else 3}g}%" for end in ends)
        if each.event.is_out_of_reach:
            y = np.exp(each.y) if study.transform else each.y
            found.warnings.append(
                f"The fit finds it {'certain' if ends[0] > 0.5 else 'impossible'}, or nearly so, "
                f"that {event}, so no factor can be judged by that. The runs gave {show(y.min())} "
                f"to {show(y.max())}, and {runs}. Check the limit and its units, or move the "
                "factors' bounds towards it."
            )
        else:
            found.notes.append(
                f"The probability that {event} is {middle} (95% interval {lower} to {upper}). "
                f"{runs.capitalize()}, but runs that aim at it are no random sample."
            )
        if np.sum(margins == 0) >= _TIES:
            found.warnings.append(
                f"In many runs {name} is exactly at the limit, which a smooth fit cannot follow, "
                "so the probability and the list may be far off. Put the limit between the values "
                "that occur, or return the quantity before it is cut off or rounded."
            )
    found.notes += [MEANING] * bool(found.totals.events)


def _words(limit: Limit, study: Study) -> str:
    scale, ends = np.exp if study.transform else float, vars(limit).items()
    words = [f"{side} {scale(end):.7g}" for side, end in ends if np.isfinite(end)]
    return (" and " if limit.above < limit.below else " or ").join(words)
