"""The shapes in which results give their figures: plain for one response, else by response."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd


def labelled(values: Any, index: Any, responses: Sequence[str], name: str | None = None) -> Any:
    """An array with a column per response as a DataFrame, or as a Series if there is only one."""
    frame = pd.DataFrame(values, index, list(responses), copy=True)
    return frame if len(responses) > 1 else frame.iloc[:, 0].rename(name or responses[0])


def stacked(
    columns: Mapping[str, np.ndarray], index: pd.Index, responses: Sequence[str]
) -> pd.DataFrame:
    """A table of such arrays. If there are several responses, they lead its index."""
    shape = (len(index), len(responses))
    flat = {name: np.broadcast_to(x, shape).ravel(order="F") for name, x in columns.items()}
    if len(responses) > 1:
        index = pd.MultiIndex.from_product([responses, index], names=["response", index.name])
    return pd.DataFrame(flat, index, copy=True)


def number_or_series(figures: pd.Series) -> Any:
    """Figures by response, or the plain number if there is only one."""
    return figures if len(figures) > 1 else figures.tolist()[0]


def one_or_each(values: Sequence[Any], responses: Sequence[str]) -> Any:
    """The value for the only response, or a dict of the values by response."""
    return dict(zip(responses, values, strict=True)) if len(responses) > 1 else values[0]
