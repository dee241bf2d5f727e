"""A linear programme that supplies a country's heat at least cost."""

from __future__ import annotations

from functools import partial
from itertools import product

import numpy as np
import pandas as pd
import scipy
from numpy.typing import NDArray

from sbstats.datasets.base import Dataset, InputReader, brute_force
from sbstats.exceptions import InputError
from sbstats.factors import Factors

_Array = NDArray[np.float64]

_PERIODS = (2030, 2040, 2050)
_DISCOUNT = np.array([1.0, 0.6, 0.36])

# The five load regions of the year: the cost of their power, per MWh, and their shares of the
# electricity that heating and industry draw.
_LOADS = ("peak", "winter", "spring", "summer", "night")
_POWER_COST = np.array([190.0, 120.0, 95.0, 80.0, 55.0])
_HEATING_LOAD = np.array([0.15, 0.40, 0.20, 0.05, 0.20])
_FURNACE_LOAD = np.array([0.10, 0.22, 0.22, 0.22, 0.24])

# For each period, in TWh a year: the demands for heat, and the limits on its supply.
_HOME_DEMAND = (500.0, 470.0, 430.0)
_PROCESS_DEMAND = (26.0, 28.0, 30.0)
_CHEAP_GAS = (280.0, 270.0, 250.0)
_OIL_PRICE = (62.0, 70.0, 78.0)
_GAS_PRICE = (38.0, 44.0, 50.0)
_IMPORT_PREMIUM = 28.0
_FIRST_SOLAR = 0.4

# The activities of a period, with the cost of their equipment per MWh of heat, and the least
# and the most of their market that they can have. Some homes and furnaces must be electric.
_HOME = {
    "oil_heating": (22.0, 0.0, 1.0),
    "gas_heating": (18.0, 0.0, 0.55),
    "storage_heating": (25.0, 0.0, 0.18),
    "direct_heating": (35.0, 0.0005, 1.0),
}
_PROCESS = {
    "oil_furnace": (9.0, 0.0, 1.0),
    "gas_furnace": (8.0, 0.0, 0.60),
    "electric_furnace": (25.0, 0.002, 1.0),
    "solar_heat": (55.0, 0.0, 1.0),
}
_ACTIVITIES = (*_HOME, *_PROCESS, "gas_import")


def load_energy_model() -> Dataset:
    """Load an energy supply model with 20 wide-range factors and 10 nuisance factors.

    A linear programme meets the demand for home and process heat over three decades; the
    response is its least discounted cost, in billions. The factors are entries of its
    constraint matrix. Twenty give the electricity that direct heating and electric furnaces
    use in each load region, and vary by 20% either way. Ten, named in ``nuisance``, are thought
    to be known, and vary by 1%: the efficiencies of the other technologies, and the growth of
    solar heat.

    The setting follows Fedorov's example, with a model of its own. As there, nuisance factors
    matter most: little heat is directly electric, and much comes from oil and gas.

    See Also
    --------
    sbstats.RandomScreening : Screens with nuisance factors.

    Examples
    --------
    >>> data = load_energy_model()
    >>> data.important
    ['gas_heating.efficiency', 'oil_heating.efficiency', 'storage_heating.efficiency']
    """
    wide = {
        f"direct_heating.{load}_use_{period}": share
        for period in _PERIODS
        for load, share in zip(_LOADS, _HEATING_LOAD, strict=True)
    } | {
        f"electric_furnace.{load}_use": 1.25 * share
        for load, share in zip(_LOADS, _FURNACE_LOAD, strict=True)
    }
    narrow = {
        "oil_heating.efficiency": 0.82,
        "gas_heating.efficiency": 0.90,
        "storage_heating.efficiency": 0.92,
        **{f"oil_furnace.efficiency_{p}": 0.74 + 0.02 * k for k, p in enumerate(_PERIODS)},
        **{f"gas_furnace.efficiency_{p}": 0.78 + 0.02 * k for k, p in enumerate(_PERIODS)},
        "solar_heat.growth_per_decade": 2.5,
    }
    rows = [
        (name, round(value * (1 - spread), 8), round(value * (1 + spread), 8), sign)
        for values, spread, sign in ((wide, 0.20, "+"), (narrow, 0.01, "-"))
        for name, value in values.items()
    ]
    factors = Factors(pd.DataFrame(rows, columns=["name", "low", "high", "sign"]))
    simulate = _EnergyModel(factors.names)
    return Dataset(
        "energy model",
        "The least discounted cost, in billions, of supplying heat over three decades, from a "
        "linear programme.",
        simulate,
        factors,
        0.7,
        truth=partial(brute_force, simulate, factors),
        nuisance=tuple(narrow),
    )


class _EnergyModel:
    def __init__(self, names: list[str]) -> None:
        self.inputs = InputReader(names)

    def __call__(self, x: pd.Series) -> float:
        costs, matrix, limits, bounds = _programme(self.inputs(x))
        solution = scipy.optimize.linprog(costs, A_ub=matrix, b_ub=limits, bounds=bounds)
        if not solution.success:
            raise InputError(f"The energy model has no optimum here: {solution.message}")
        return float(solution.fun) * 10 / 1000  # ten years a period; millions to billions


def _programme(x: _Array) -> tuple[_Array, _Array, list[float], _Array]:
    """Return c, A, b and the bounds of: minimise c'u subject to Au <= b.

    In each period u holds the heat from each technology, the gas imported, the oil and gas
    bought, and the power generated in each load region.
    """
    heating_use, furnace_use, home, furnaces, (solar_growth,) = np.split(x, [15, 20, 23, 29])
    goods = (*_ACTIVITIES, "oil", "gas", *_LOADS)
    column = {key: j for j, key in enumerate(product(range(len(_PERIODS)), goods))}
    costs, bounds = np.zeros(len(column)), np.tile([0.0, np.inf], (len(column), 1))
    rows: list[_Array] = []
    limits: list[float] = []

    def at_most(limit: float, period: int, entries: dict[str, float]) -> None:
        rows.append(np.zeros(len(column)))
        rows[-1][[column[period, name] for name in entries]] = list(entries.values())
        limits.append(limit)

    for t in range(len(_PERIODS)):
        prices = {"oil": _OIL_PRICE[t], "gas": _GAS_PRICE[t], "gas_import": _IMPORT_PREMIUM}
        prices |= dict(zip(_LOADS, _POWER_COST, strict=True))
        for market, demand in ((_HOME, _HOME_DEMAND[t]), (_PROCESS, _PROCESS_DEMAND[t])):
            at_most(-demand, t, dict.fromkeys(market, -1.0))
            for name, (price, least, most) in market.items():
                prices[name] = price
                bounds[column[t, name]] = least * demand, most * demand
        costs[[column[t, name] for name in prices]] = _DISCOUNT[t] * np.array([*prices.values()])

        at_most(0, t, {"oil_heating": 1 / home[0], "oil_furnace": 1 / furnaces[t], "oil": -1})
        at_most(0, t, {"gas_heating": 1 / home[1], "gas_furnace": 1 / furnaces[3 + t], "gas": -1})
        at_most(_CHEAP_GAS[t], t, {"gas": 1, "gas_import": -1})
        for k, load in enumerate(_LOADS):
            use = {"direct_heating": heating_use[5 * t + k], "electric_furnace": furnace_use[k]}
            at_most(0, t, use | {"storage_heating": (load == "night") / home[2], load: -1})
        at_most(0 if t else _FIRST_SOLAR, t, {"solar_heat": 1})
        if t:
            rows[-1][column[t - 1, "solar_heat"]] = -solar_growth
    return costs, np.array(rows), limits, bounds
