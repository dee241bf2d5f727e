"""Two secondary models in series: Fedorov's Figure 2."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Protocol

import pandas as pd

from sbstats.arguments import checked
from sbstats.base.prediction import as_frame
from sbstats.exceptions import InputError, name_some
from sbstats.factors import Factors
from sbstats.metamodel.surface import surface_of


class Predictor(Protocol):
    """What a chain uses of its parts, which are the results of secondary models or chains."""

    factors: Factors
    responses: list[str]

    def predict(self, x: Any) -> Any:
        """The responses, on the scale of the model."""

    def __call__(self, x: Any) -> Any:
        """The responses in their own units."""


class Chain:
    """A model whose responses are inputs of another. `SecondaryResults.feed` makes one.

    It can be called like a simulator, so ``sb.screen(chain, chain.factors, ...)`` studies the two
    systems together.

    Attributes
    ----------
    factors : Factors
        The inputs of the first model, and those of the second that are not fed.
    responses : list of str
        The responses of the second model.
    links : dict
        For each factor of the second model that is fed, the response that feeds it.

    See Also
    --------
    sbstats.SecondaryResults.feed : Makes one.
    """

    @checked
    def __init__(
        self, first: Predictor, second: Predictor, links: Mapping[str, str] | None
    ) -> None:
        ahead, behind = _inputs(first), _inputs(second)
        inputs = behind["name"].tolist()
        links = links or {name: name for name in first.responses if name in inputs}
        if not links or any(f not in inputs or r not in first.responses for f, r in links.items()):
            raise InputError(
                f"Say what feeds what: links={{factor: response}}, with a factor among "
                f"{name_some(inputs)} and a response among {name_some(first.responses)}."
            )
        self.first, self.second, self.links = first, second, dict(links)
        self.responses: list[str] = second.responses
        table = pd.concat([ahead, behind[~behind["name"].isin(list(links))]], ignore_index=True)
        table = table.drop_duplicates("name")
        self.factors = Factors(table.loc[:, ~table.columns.str.startswith(("sign", "belief"))])

    def predict(self, x: Any) -> Any:
        """The second model's responses, at points that give each of `factors`.

        It warns if the first model drives the second outside its bounds.
        """
        return self.second.predict(self._fed(x))

    def feed(self, other: Predictor, links: Mapping[str, str] | None = None) -> Chain:
        """Add a further model, as `SecondaryResults.feed` does."""
        return Chain(self, other, links)

    def __call__(self, x: Any) -> Any:
        """Predict one run, as a simulator would."""
        return as_output(self.second(self._fed(x)), x)

    def _fed(self, x: Any) -> pd.DataFrame:
        """The points, with the first model's responses under the names that they feed."""
        frame = as_frame(x).copy()
        between = pd.DataFrame(self.first(frame))
        for factor, response in self.links.items():
            frame[factor] = between[response].to_numpy()
        return frame

    def __repr__(self) -> str:
        return f"<Chain: {name_some(self.factors)} to {name_some(self.responses)}>"


def _inputs(part: Predictor) -> pd.DataFrame:
    """The rows of the factor table that a part of a chain depends on."""
    if isinstance(part, Chain):
        return part.factors.to_frame()
    if not hasattr(part, "surface"):
        raise InputError("feed needs the results of another SecondaryModel. Call .fit() first.")
    table = part.factors.to_frame()
    return table[table["name"].isin(surface_of(part).basis.own.columns.owners)]


def as_output(predicted: Any, x: Any) -> Any:
    """Predictions in the form that a simulator returns for `x`."""
    if isinstance(x, pd.DataFrame) or len(predicted) != 1:
        return predicted
    first = predicted.iloc[0]
    return first.to_dict() if isinstance(first, pd.Series) else float(first)
