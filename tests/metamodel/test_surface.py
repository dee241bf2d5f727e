"""The uses of a secondary model need nothing but a `FittedSurface`."""

import re
from graphlib import TopologicalSorter
from pathlib import Path

import numpy as np
import pytest

import sbstats as sb
from sbstats.metamodel.domain import Domain
from sbstats.metamodel.surface import FittedSurface


class Bump(FittedSurface):
    """A surface with no terms, whose peak of 1 is at the coded point (0.5, 0.5)."""

    df = np.array([np.inf])
    indices = np.full((2, 2, 2, 1), 0.5)

    def mean(self, points):
        return np.exp(-np.square(points - 0.5).sum(axis=1, keepdims=True))

    def predict(self, points, given=None):
        mean = self.mean(points)
        return mean, np.full(mean.shape, 0.1), np.full(mean.shape, 0.2)


def test_another_kind_of_surface_predicts_is_optimised_and_feeds():
    res = sb.SecondaryModel(lambda x: x["a"], {"a": (0, 4), "b": (0, 8)}).fit()
    space, points = res.factors.space, res.surface.points
    domain = Domain(space, [0, 1], space.nominal)
    res.surface = Bump(domain, ["y"], points, points[:0], np.empty(0, int), False, None)
    best = res.optimum("max")
    assert [*best.x, *best.interval] == pytest.approx([3, 6, 1 - 0.392, 1 + 0.392], abs=1e-4)
    assert res.total_indices.tolist() == [0.5, 0.5]
    chain = res.feed(sb.SecondaryModel(lambda x: 2 * x["z"], {"z": (0, 1)}).fit(), {"z": "y"})
    assert chain({"a": 1, "b": 6}) == pytest.approx(2 / np.e)


def test_the_files_import_each_other_in_no_circle():
    uses = {
        path.stem: {
            name
            for own, listed in re.findall(
                r"from sbstats\.metamodel(?:\.(\w+))? import (.*)", path.read_text("utf-8")
            )
            for name in ([own] if own else listed.split(", "))
        }
        for path in Path(sb.metamodel.__file__).parent.glob("*.py")
    }
    order = list(TopologicalSorter(uses).static_order())
    assert order.index("surface") < order.index("results") < order.index("model")
