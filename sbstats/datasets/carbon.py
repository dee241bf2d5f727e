"""A box model of the global carbon cycle, from 1900 to 2100.

Its numbers are round values of a plausible size. It is a test bed for screening, not a forecast.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbstats.datasets.base import Dataset, InputReader, brute_force
from sbstats.factors import Factors

_Array = NDArray[np.float64]
_Row = tuple[str, float, float, str]

_STEP = 2.0
_YEARS = np.arange(1900, 2100, _STEP) + _STEP / 2
_TODAY = 2020
_PAST_GROWTH = 0.024  # of fossil emissions, per year
_START_PPM = 296.0
_GTC_PER_PPM = 2.124
_OCEAN_GTC_PER_METRE = 9.0
_LAYER_METRES = (100, 100, 150, 150, 200, 300, 400, 600, 800, 900)

# Emissions today from coal, oil, gas and cement in GtC/yr; then their growth in %/yr and the
# half-width of its range.
_FUELS = ("coal", "oil", "gas", "cement")
_REGIONS = {
    "east_asia": ((2.30, 0.65, 0.27, 0.24), (-0.3, 0.0, 0.6, -0.5), (0.40, 0.02, 0.02, 0.02)),
    "south_asia": ((0.48, 0.21, 0.07, 0.04), (1.3, 1.2, 1.2, 1.0), (0.40, 0.02, 0.02, 0.02)),
    "southeast_asia": ((0.20, 0.17, 0.09, 0.03), (0.6, 0.6, 0.6, 0.5), (0.02, 0.02, 0.02, 0.02)),
    "north_america": ((0.27, 0.68, 0.53, 0.02), (-2.0, -0.3, 0.4, 0.0), (0.02, 0.02, 0.50, 0.02)),
    "latin_america": ((0.04, 0.22, 0.12, 0.02), (0.0, 0.4, 0.6, 0.5), (0.02, 0.02, 0.02, 0.02)),
    "europe": ((0.24, 0.42, 0.27, 0.03), (-3.0, -1.2, -0.8, -0.5), (0.02, 0.02, 0.02, 0.02)),
    "eurasia": ((0.20, 0.14, 0.31, 0.01), (-0.8, 0.0, 0.1, 0.0), (0.02, 0.02, 0.02, 0.02)),
    "middle_east": ((0.01, 0.28, 0.30, 0.03), (0.0, 0.5, 0.7, 0.5), (0.02, 0.02, 0.02, 0.02)),
    "africa": ((0.12, 0.15, 0.09, 0.02), (0.8, 2.0, 1.6, 1.8), (0.02, 0.65, 0.02, 0.02)),
    "oceania": ((0.04, 0.04, 0.03, 0.002), (-1.5, -0.3, 0.0, 0.0), (0.02, 0.02, 0.02, 0.02)),
}

# What each biome is described by, with the sign of its effect on CO2.
_TRAITS = {
    "area_Mha": "-",
    "production_tC_ha_yr": "-",
    "fertilisation": "-",  # relative gain in production per e-fold of CO2
    "wood_share": "-",  # of the production; the rest goes to leaves and fine roots
    "foliage_life_yr": "-",
    "wood_life_yr": "-",
    "litter_life_yr": "-",
    "humified_share": "-",  # of the decaying litter; the rest is respired
    "humus_life_yr": "-",
    "soil_stock_GtC": "+",  # old soil carbon that warming can release
    "soil_loss_pct_yr_K": "+",
    "clearing_Mha_yr": "+",
    "biomass_tC_ha": "+",
    "charcoal_share": "-",  # of the cleared biomass, which stays in the ground
    "planting_Mha_yr": "-",
}
_BIOMES = {
    "rainforest": (1300, 11.0, 0.35, 0.40, 1.5, 35, 1.0, 0.15, 25, 150, 0.020, 5.0, 170, 0.03, 0.5),
    "dry_forest": (600, 7.0, 0.30, 0.35, 1.0, 25, 1.2, 0.15, 25, 60, 0.020, 2.5, 80, 0.04, 0.4),
    "broadleaf": (600, 6.5, 0.30, 0.40, 1.0, 50, 2.5, 0.25, 50, 80, 0.025, 0.4, 110, 0.03, 0.8),
    "conifer": (400, 6.0, 0.25, 0.40, 3.0, 60, 4.0, 0.25, 60, 60, 0.025, 0.3, 130, 0.03, 0.5),
    "taiga": (1300, 2.5, 0.20, 0.35, 4.0, 65, 7.0, 0.30, 120, 250, 0.030, 0.5, 55, 0.05, 0.2),
    "savanna": (2000, 5.0, 0.20, 0.12, 1.0, 15, 1.0, 0.12, 25, 150, 0.015, 3.0, 25, 0.06, 0.3),
    "grassland": (1500, 3.5, 0.15, 0.03, 1.0, 10, 1.5, 0.25, 60, 170, 0.020, 1.5, 7, 0.06, 0.2),
    "shrubland": (900, 2.5, 0.25, 0.20, 1.5, 20, 2.0, 0.15, 45, 60, 0.015, 0.5, 20, 0.06, 0.1),
    "desert": (2500, 0.6, 0.30, 0.15, 1.5, 20, 2.0, 0.10, 60, 80, 0.010, 0.1, 3, 0.04, 0.1),
    "tundra": (700, 1.0, 0.15, 0.10, 2.0, 30, 10.0, 0.35, 300, 800, 0.030, 0.02, 5, 0.03, 0.01),
    "peatland": (400, 4.0, 0.15, 0.20, 1.5, 35, 6.0, 0.40, 400, 400, 0.025, 0.4, 150, 0.02, 0.05),
    "cropland": (1500, 4.5, 0.15, 0.02, 0.8, 10, 1.0, 0.10, 30, 130, 0.020, 0.5, 4, 0.02, 0.3),
}
# Most quantities are known within 2%. These are not: their half-widths, relative to the value.
_WELL_KNOWN = 0.02
_POORLY_KNOWN = {
    "rainforest.fertilisation": 0.45,
    "rainforest.clearing_Mha_yr": 0.45,
    "tundra.soil_loss_pct_yr_K": 0.50,
    "ocean.sinking_Sv": 0.45,
    "ocean.buffer_factor": 0.10,
    "climate.sensitivity_K": 0.30,
}
_OCEAN = {
    "surface_depth_m": (75.0, "-"),
    "gas_exchange_yr": (8.0, "+"),
    "buffer_factor": (9.5, "+"),
    "buffer_rise_per_100ppm": (0.8, "+"),
    "outgassing_pct_K": (1.5, "+"),
    "sinking_Sv": (30.0, "-"),
}
_CLIMATE = {
    "sensitivity_K": (3.0, "+"),
    "response_time_yr": (25.0, "-"),
    "other_gases_share": (0.15, "+"),
    "weathering_GtC_yr_K": (0.02, "-"),
}
_MIXING = 5000.0  # eddy diffusivity between ocean layers, in m^2/yr


def load_carbon_cycle() -> Dataset:
    """Load a carbon-cycle box model with 280 factors; the response is CO2 in 2100, in ppm.

    Ten regions burn four fuels, and twelve biomes grow, decay and are cleared. A layered ocean
    takes up carbon through a buffered surface, and warming releases it from soil and sea. The
    model is in the spirit of Bettonvil and Kleijnen's case study, with numbers of its own.
    Every factor is in natural units, which end its name, and has a known sign.

    See Also
    --------
    load_energy_model, load_water_network : Other deterministic simulations.

    Examples
    --------
    >>> data = load_carbon_cycle()
    >>> data
    <Dataset 'carbon cycle': 280 factors, threshold 4.0>
    """
    rows = [*_emission_rows(), *_land_rows(), *_ocean_rows(), *_rows("climate", _CLIMATE)]
    factors = Factors(pd.DataFrame(rows, columns=["name", "low", "high", "sign"]))
    simulate = _CarbonCycle(factors.names)
    return Dataset(
        "carbon cycle",
        "The concentration of CO2 in 2100, in ppm, from a box model of fossil emissions, the "
        "land biosphere, the ocean and the climate.",
        simulate,
        factors,
        4.0,
        truth=partial(brute_force, simulate, factors),
    )


def _row(name: str, value: float, sign: str, half_width: float | None = None) -> _Row:
    if half_width is None:
        half_width = value * _POORLY_KNOWN.get(name, _WELL_KNOWN)
    return name, round(value - half_width, 8), round(value + half_width, 8), sign


def _rows(part: str, table: dict[str, tuple[float, str]]) -> Iterator[_Row]:
    return (_row(f"{part}.{name}", value, sign) for name, (value, sign) in table.items())


def _emission_rows() -> Iterator[_Row]:
    for region, columns in _REGIONS.items():
        for fuel, today, growth, half_width in zip(_FUELS, *columns, strict=True):
            yield _row(f"{region}.{fuel}_GtC_yr", today, "+", today / 100)
            yield _row(f"{region}.{fuel}_growth_pct_yr", growth, "+", half_width)


def _land_rows() -> Iterator[_Row]:
    for biome, values in _BIOMES.items():
        for (trait, sign), value in zip(_TRAITS.items(), values, strict=True):
            yield _row(f"{biome}.{trait}", value, sign)


def _ocean_rows() -> Iterator[_Row]:
    yield from _rows("ocean", _OCEAN)
    for depth in _OCEAN["surface_depth_m"][0] + np.cumsum((0, *_LAYER_METRES[:-1])):
        yield _row(f"ocean.mixing_{depth:.0f}m_m2_yr", _MIXING, "-")


class _CarbonCycle:
    """Steps the carbon that each box holds above its level of 1900, in GtC."""

    def __init__(self, names: list[str]) -> None:
        self.inputs = InputReader(names)

    def __call__(self, x: pd.Series) -> float:
        return self.concentrations(x)[-1]

    def concentrations(self, x: pd.Series) -> list[float]:
        """Return the CO2 in the air after each step, in ppm."""
        sizes = 2 * len(_FUELS) * len(_REGIONS), len(_TRAITS) * len(_BIOMES)
        fuels, biomes, sea, climate = np.split(self.inputs(x), [*np.cumsum(sizes), -len(_CLIMATE)])
        land, ocean = _Land(biomes.reshape(len(_BIOMES), -1).T), _Ocean(sea)
        sensitivity, response_time, other_gases, weathering = climate.tolist()

        air = warming = log_ratio = 0.0
        path = []
        for emitted in (_fossil(*fuels.reshape(-1, 2).T) + land.use).tolist():
            air += _STEP * (emitted - weathering * warming) + land.release(log_ratio, warming)
            air -= ocean.absorb(air, warming)
            path.append(_START_PPM + air / _GTC_PER_PPM)
            log_ratio = math.log(path[-1] / _START_PPM)
            equilibrium = sensitivity * (1 + other_gases) * log_ratio / math.log(2)
            warming += (equilibrium - warming) * -math.expm1(-_STEP / response_time)
        return path


def _fossil(today: _Array, growth: _Array) -> _Array:
    """Return the world's fossil emissions in each step, in GtC/yr."""
    ahead = (_YEARS - _TODAY)[:, None]
    return np.exp(ahead * np.where(ahead < 0, _PAST_GROWTH, growth / 100)) @ today


class _Land:
    """In each biome, extra growth passes through foliage or wood, then litter, then humus."""

    def __init__(self, traits: _Array) -> None:
        area, production, fertilisation, wood_share, *lives = traits[:7]
        self.humified, humus_life, soil, soil_loss = traits[7:11]
        clearing, biomass, charcoal, planting = traits[11:]
        growth = _STEP * area * production * fertilisation / 1000
        self.growth = growth * np.array([1 - wood_share, wood_share])
        self.kept = 1 / (1 + _STEP / np.array([*lives, humus_life]))
        self.soil, self.soil_loss = soil.copy(), _STEP * soil_loss / 100
        self.pools = np.zeros((4, len(area)))
        self.stored = float(soil.sum())

        cleared = clearing * biomass * (1 - charcoal) / 1000
        planted = planting * 60 / 1000  # a new stand comes to hold 60 tC/ha
        pace = np.interp(_YEARS, (1900, _TODAY), (0.3, 1.0))
        self.use = cleared.sum() * pace - planted.sum() * (_YEARS > _TODAY)

    def release(self, log_ratio: float, warming: float) -> float:
        """Take one implicit step, and return the net carbon that the land gives to the air."""
        plants = self.pools[:2] + self.growth * log_ratio
        self.pools[:2] = plants * self.kept[:2]
        litter = self.pools[2] + (plants - self.pools[:2]).sum(axis=0)
        self.pools[2] = litter * self.kept[2]
        self.pools[3] = (self.pools[3] + self.humified * (litter - self.pools[2])) * self.kept[3]
        self.soil /= 1 + self.soil_loss * warming
        before, self.stored = self.stored, float(self.pools.sum() + self.soil.sum())
        return before - self.stored


class _Ocean:
    """A surface layer over deep ones, joined by eddy mixing and by polar sinking."""

    def __init__(self, values: _Array) -> None:
        surface, diffusivity = np.split(values, [len(_OCEAN)])
        depth, self.exchange_time, self.buffer, self.rise, self.outgassing, sinking = surface
        metres = np.array([depth, *_LAYER_METRES])
        mixing = diffusivity / ((metres[:-1] + metres[1:]) / 2)
        flows = np.diag(mixing, 1)  # in m/yr; 1 Sv moves 0.087 m of the whole ocean a year
        flows[0, 1:] += sinking * 0.087 * metres[1:] / metres[1:].sum()
        flows += flows.T
        rates = (flows - np.diag(flows.sum(axis=0))) / metres
        self.spread = np.linalg.inv(np.eye(len(metres)) - _STEP * rates)
        self.air_per_surface = _START_PPM * _GTC_PER_PPM / (depth * _OCEAN_GTC_PER_METRE)
        self.layers = np.zeros(len(metres))

    def absorb(self, air: float, warming: float) -> float:
        """Take one implicit step, and return the carbon that the sea takes from the air."""
        buffer = self.buffer + self.rise * air / _GTC_PER_PPM / 100
        back_pressure = buffer * self.air_per_surface * (1 + self.outgassing / 100 * warming)
        self.layers = self.spread @ self.layers
        resistance = self.exchange_time / _STEP + 1 + back_pressure * self.spread[0, 0]
        uptake = float((air - back_pressure * self.layers[0]) / resistance)
        self.layers += uptake * self.spread[:, 0]
        return uptake
