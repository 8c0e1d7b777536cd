"""The physical laws, as formulas that take Pyomo expressions and NumPy arrays alike."""

from math import pi
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ..case import Pipe, Settings
from ..engine.spread import Spread

#: What a pipe at rest passes to its nodes, in m³/s, so that still water takes the ambient temperature.
STILL_FLOW = 1e-11
#: Rounds off the kink in mixing where a flow reverses, in m³/s. Above five times this, it has no effect.
TURNING_FLOW = 2e-7
#: Keeps the Reynolds number above 6.8, below which Cheng's law is undefined. The laminar loss does not
#: depend on it, since f·Re is constant there.
LEAST_REYNOLDS = 10.0
MOST_COP = 10.0
KELVIN = 273.15
#: Rounds off the corner at the highest COP, in its inverse.
_COP_CORNER = 1e-6
_SECONDS_PER_HOUR = 3600
_ARRAYS = (np.ndarray, Spread)
_KPA_PER_MMHG = 0.133322
_ATMOSPHERE_KPA = 101.325


def exp(x: Any) -> Any:
    return np.exp(x) if type(x) in _ARRAYS else pyo.exp(x)


def log(x: Any) -> Any:
    return np.log(x) if type(x) in _ARRAYS else pyo.log(x)


def magnitude(x: Any, width: float) -> Any:
    """abs(x), rounded off within `width` of zero."""
    return (x * x + width * width) ** 0.5


def positive_part(x: Any, width: float) -> Any:
    """max(x, 0), rounded off within `width` of zero."""
    return 0.5 * (x + magnitude(x, width))


def direction(flow: Any) -> Any:
    """The sign of a flow, rounded off around rest."""
    return flow / magnitude(flow, TURNING_FLOW)


def flowing(flow: Any) -> Any:
    """0 at rest, and 1 to within rounding from six times `TURNING_FLOW`."""
    return 1 - exp(-((flow / TURNING_FLOW) ** 2))


def mixing_weight(inflow: Any) -> Any:
    """max(inflow, 0), with a continuous slope and next to nothing at zero: the weight in equation 6."""
    decay = exp(abs(inflow) * (-2 / TURNING_FLOW))  # for tanh, which not every solver reads
    return 0.5 * (inflow + abs(inflow)) * ((1 - decay) / (1 + decay)) + STILL_FLOW


def heat_per_volume(water: Settings) -> float:
    """ρ·cp in kJ/(m³·K), which turns m³/s times K into kW."""
    return water.density_kg_per_m3 * water.heat_capacity_j_per_kgk / 1e3


def water_viscosity(water_c: float) -> float:
    """In Pa·s, by Vogel's equation. The laws take the case's constant value; this tells how far off that is."""
    return float(2.414e-5 * 10 ** (247.8 / (water_c + KELVIN - 140)))


def larger(first: Any, second: Any) -> Any:
    """max(first, second), by way of abs, which more solvers read."""
    return 0.5 * (first + second + abs(first - second))


def velocity(flow: Any, diameter: Any) -> Any:
    return 4 / pi * flow / (diameter * diameter)


def churchill(reynolds: Any, roughness: Any) -> Any:
    """Darcy's friction factor times Re, after Churchill (1977). `roughness` is relative to the diameter."""
    turbulent = (2.457 * log((7 / reynolds) ** 0.9 + 0.27 * roughness)) ** 16
    return 64 * (1 + (reynolds / 8) ** 12 * (turbulent + (37530 / reynolds) ** 16) ** -1.5) ** (1 / 12)


def cheng(reynolds: Any, roughness: Any) -> Any:
    """Darcy's friction factor times Re, after Cheng (2008): equation 2."""
    turbulent = 1 - 1 / (1 + (reynolds / 2720) ** 9)
    smooth = 1 / (1 + (reynolds * roughness / 160) ** 2)
    smooth_wall = 1.8 / np.log(10) * log(reynolds / 6.8)
    rough_wall = 2 / np.log(10) * log(3.7 / roughness)
    wall = smooth * log(smooth_wall) + (1 - smooth) * log(rough_wall)
    return 64 * exp(turbulent * (log(reynolds / 64) - 2 * wall))


def friction_gradient(flow: Any, diameter: Any, settings: Settings, roughness_mm: Any = None) -> Any:
    """The pressure loss along one pipe in Pa/m, with the sign of the flow: Darcy-Weisbach, equation 1."""
    viscosity = settings.viscosity_pa_s
    reynolds = magnitude(4 * settings.density_kg_per_m3 / (pi * viscosity) * flow / diameter, LEAST_REYNOLDS)
    law = cheng if settings.friction == "cheng" else churchill
    roughness_m = (settings.roughness_mm if roughness_mm is None else roughness_mm) / 1e3
    return 2 * viscosity / pi * law(reynolds, roughness_m / diameter) * flow / diameter**4


def pipe_heat_loss(pipe: Pipe, settings: Settings) -> float:
    """One pipe's loss in W/(m·K): a twin pipe's, the catalogue's figure, or else the inverse of equation 4."""
    if pipe.twin:
        return pipe.twin.loss(settings)
    if pipe.heat_loss_w_per_mk is not None:
        return pipe.heat_loss_w_per_mk
    casing = pipe.casing_diameter_m or settings.casing_ratio * pipe.inner_diameter_m
    ground = np.log(4 * settings.depth_m / casing) / settings.conductivity_w_per_mk
    insulation = np.log(casing / pipe.inner_diameter_m) / settings.insulation_w_per_mk
    return float(2 * pi / (ground + insulation))


def retention(conductance_w_per_k: Any, speed: Any, settings: Settings) -> Any:
    """The share of its excess over ambient that water keeps along a pipe: equation 3."""
    return exp(conductance_w_per_k / (-1e3 * heat_per_volume(settings) * speed))


def log_mean_excess(supply_c: Any, return_c: Any, room_c: float) -> Any:
    """The logarithmic mean of a radiator's temperature over the room's."""
    return (supply_c - return_c) / log((supply_c - room_c) / (return_c - room_c))


def radiator_mean_excess(share: Any, design_mean_excess: Any, exponent: Any) -> Any:
    """The mean excess at which a radiator gives this share of its design heat: equations 10 and 29."""
    return design_mean_excess * share ** (1 / exponent)


def radiator_supply_excess(drop: Any, mean_excess: Any) -> Any:
    """Equation 10, solved for the supply temperature over the room's. Unlike the original, it has one root."""
    return drop / (1 - exp(-drop / mean_excess))


def simultaneity(buildings: Any) -> Any:
    """The joint peak of so many buildings over the sum of their own, after Winter, Haslauer and Obernberger (2001).

    It was fitted on 2 to 200 buildings, so it is held level beyond that.
    """
    count = np.clip(buildings, 1, 200)
    return np.minimum(0.449677646267461 + 0.551234688 / (1 + (count / 53.84382392) ** 1.762743268), 1.0)


def joint_peak(peaks: np.ndarray) -> float:
    """Of buildings of any size: ∫ n(t) · f(n(t)) dt, where n(t) of them have a peak above t.

    For n equal ones this is n · f(n) times the peak. It is never under the largest peak, and grows with each.
    """
    return float(peaks @ peak_shares(peaks))


def peak_shares(peaks: np.ndarray) -> np.ndarray:
    """The share of its own peak that each draws at the joint one: the mean of f(n(t)) for t up to its peak."""
    order = np.argsort(peaks)
    rise = np.diff(peaks[order], prepend=0.0)  # from each peak to the next larger one
    buildings_above = np.arange(len(peaks), 0, -1)  # n(t) over each rise
    drawn = np.zeros(len(peaks))
    drawn[order] = np.cumsum(rise * simultaneity(buildings_above))
    return np.divide(drawn, peaks, out=np.ones(len(peaks)), where=peaks > 0)


def hot_water_kw(dwellings: Any) -> Any:
    """The peak of so many dwellings' taps by DS 439, as CIBSE CP1 (2015) uses it."""
    peak_kw = 1.19 * dwellings + 18.8 * np.sqrt(dwellings) + 17.6
    return peak_kw * (dwellings > 0)  # the formula does not pass through zero


def rated_flow(flow: Any, factor: Any, reserve: Any, onset: Any) -> Any:
    """What a pipe is sized for: its flow times a factor, and a reserve that comes in as the flow leaves zero."""
    rising = onset * flow
    return factor * flow + reserve * (rising / (1 + rising**8) ** 0.125)


def column_kpa(height_m: Any, water: Settings) -> Any:
    """The pressure under a column of water."""
    return water.density_kg_per_m3 * 9.81e-3 * height_m


def boiling_kpa(water_c: Any) -> Any:
    """The gauge pressure under which water boils, or 0 below 100 °C: Antoine's equation for 99 to 374 °C."""
    vapour_mmhg = 10 ** (8.14019 - 1810.94 / (244.485 + water_c))
    return positive_part(_KPA_PER_MMHG * vapour_mmhg - _ATMOSPHERE_KPA, 0.1)


def electricity_per_heat(supply_c: Any, source_c: Any, carnot_share: Any) -> Any:
    """1 / COP of a heat pump, where COP = carnot_share · (supply + 273.15) / (supply − source), at most `MOST_COP`."""
    unlimited = (supply_c - source_c) / (carnot_share * (supply_c + KELVIN))
    return 1 / MOST_COP + positive_part(unlimited - 1 / MOST_COP, _COP_CORNER)


def tank_kwh(volume_m3: Any, hot_c: Any, cold_c: Any, water: Settings) -> Any:
    """What a tank holds when it is full of hot water."""
    return heat_per_volume(water) / _SECONDS_PER_HOUR * volume_m3 * (hot_c - cold_c)


def substation_dp(relative_flow: Any, design_dp: Any) -> Any:
    """The pressure drop with the valve wide open, ζq²: equations 7 and 29."""
    return design_dp * relative_flow * relative_flow
