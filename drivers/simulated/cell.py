"""The simulated lithium-ion cell, with more to it than a Thevenin model has.

Its OCV is that of the particles' surface, which lags the bulk by solid diffusion. Charge transfer
follows Butler-Volmer; there is a slow electrolyte polarisation and hysteresis; all rates follow
Arrhenius; and the cell heats itself. The figures are made up, and typical of a 3 Ah NMC 18650.
An LFP cell has an OCV curve of its own. Other sizes and voltage windows are scaled copies.
If it is given a fade, use costs it capacity and adds resistance, and more so when it is hot.
Charging current is positive.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

_CAPACITY_AH, _EMPTY_V, _FULL_V = 3.0, 2.5, 4.2
_OHMIC_OHM = 0.018
_EXCHANGE_A, _TAFEL_V, _DOUBLE_LAYER_S = 7.0, 0.0514, 2.0
_ELECTROLYTE_OHM, _ELECTROLYTE_S = 0.006, 25.0
_DIFFUSION_S = 1200.0  # radius squared over diffusivity
# Two modes of diffusion in a sphere, as (share of the steady lag, eigenvalue). The first is
# exact; the second stands for all the faster ones.
_MODES = ((0.495, 20.19), (0.505, 110.0))
_HYSTERESIS_V, _HYSTERESIS_RATE = 0.003, 50.0
_ENTROPIC_V_PER_K = 0.0002
_HEAT_CAPACITY_J_PER_K, _COOLING_W_PER_K = 48.0, 0.16
_ACTIVATION_K = (1400.0, 4300.0, 2600.0)  # ohmic, charge transfer, diffusion
_FADE_DOUBLING_K = 15.0
_RESISTANCE_GROWTH = 2.5  # times the share of capacity lost: half as much again at 80 %


class Source(NamedTuple):
    """An instrument as the cell sees it: it holds a voltage, as far as its current may go."""

    level_v: float
    min_a: float
    max_a: float
    lead_ohm: float = 0.0  # between the cell and where the level is sensed

    def reversed(self) -> "Source":
        return Source(-self.level_v, -self.max_a, -self.min_a, self.lead_ohm)


OPEN = Source(0.0, 0.0, 0.0)


class State(NamedTuple):
    soc: float
    slow_lag: float = 0.0  # of the surface's SOC behind the bulk's
    fast_lag: float = 0.0
    transfer_v: float = 0.0
    electrolyte_v: float = 0.0
    hysteresis: float = 1.0  # -1 after a discharge, 1 after a charge
    health: float = 1.0  # its capacity over that when new; `soc` is a share of what is left


def ocv_v(soc: float) -> float:
    """Beyond empty and full it goes on steeply, so that abuse shows in the voltage."""
    inside = min(max(soc, 0.0), 1.0)
    return (
        3.32
        + 0.845 * inside
        + 0.012 * math.sin(4 * math.pi * inside)
        - 0.60 * math.exp(-inside / 0.055)
        - 0.21 * math.exp(-inside / 0.012)
        + 0.03 * math.exp((inside - 1) / 0.025)
        + (soc - inside) * (29.0 if soc < 0 else 2.2)
    )


def _lfp_ocv_v(soc: float) -> float:
    """A flat plateau, and a knee as steep as that of an A123 cell at C/20, which goes on rising."""
    inside = min(max(soc, 0.0), 1.0)
    return (
        3.27
        + 0.07 * inside
        + 0.012 * math.tanh((inside - 0.7) / 0.04)
        - 0.32 * math.exp(-inside / 0.08)
        - 0.93 * math.exp(-inside / 0.015)
        + 0.24 * math.exp((inside - 1) / 0.016)
        + (soc - inside) * (66.0 if soc < 0 else 15.0)
    )


# The OCV curve of each chemistry, and the voltages that it spans.
_CURVES = {"nmc": (ocv_v, _EMPTY_V, _FULL_V), "lfp": (_lfp_ocv_v, 2.0, 3.6)}


class Cell:
    def __init__(
        self,
        soc: float,
        temperature_c: float,
        *,
        capacity_ah: float = _CAPACITY_AH,
        min_v: float = _EMPTY_V,
        max_v: float = _FULL_V,
        chemistry: str = "nmc",
        fade_pct: float = 0.0,
    ) -> None:
        """`fade_pct` is the capacity lost in each full cycle at 25 °C."""
        self.state = State(soc)
        self.temperature_c = temperature_c
        self.current_a = self.voltage_v = 0.0
        self.holding = False  # in CV
        self._size = capacity_ah / _CAPACITY_AH
        self._fade = fade_pct / 100
        self._ocv_v, self._empty_v, full_v = _CURVES[chemistry]
        self._min_v, self._stretch = min_v, (max_v - min_v) / (full_v - self._empty_v)
        self.step(OPEN, 0.0, temperature_c)

    @property
    def soc(self) -> float:
        return self.state.soc

    def step(self, source: Source, dt_s: float, ambient_c: float, fault_w: float = 0.0) -> None:
        """Pass `dt_s` at the one current that satisfies the source at the end of that time."""
        after = self._response(dt_s)

        def excess_v(current_a: float) -> float:
            return after(current_a)[0] + current_a * source.lead_ohm - source.level_v

        current_a = _solve(excess_v, source.min_a, source.max_a, self.current_a)
        self.holding = source.min_a < current_a < source.max_a
        self.current_a = current_a
        self.voltage_v, heat_w, state = after(current_a)
        health = self.state.health
        if self._fade:
            cycles = abs(state[0] - self.state.soc) / 2
            heat = 2 ** ((self.temperature_c - 25.0) / _FADE_DOUBLING_K)
            health *= math.exp(-self._fade * cycles * heat)
        self.state = State._make((*state, health))
        settled_c = ambient_c + (heat_w + fault_w) / _COOLING_W_PER_K
        cooling = math.exp(-dt_s * _COOLING_W_PER_K / _HEAT_CAPACITY_J_PER_K)
        self.temperature_c = settled_c + (self.temperature_c - settled_c) * cooling

    def _response(self, dt_s: float) -> Callable[[float], tuple[float, float, tuple[float, ...]]]:
        """Voltage, heat and state after `dt_s`, as a function of the current."""
        soc, slow, fast, transfer_v, electrolyte_v, hysteresis, health = self.state
        worn = 1 + _RESISTANCE_GROWTH * (1 - health)
        cold = 1 / (self.temperature_c + 273.15) - 1 / 298.15
        ohmic, kinetic, sluggish = (math.exp(energy * cold) for energy in _ACTIVATION_K)
        emptiness = (1 - min(max(soc, 0.0), 1.0)) ** 4
        ohm = _OHMIC_OHM * ohmic * (1 + 0.15 * emptiness) * worn
        exchange_a = _EXCHANGE_A / kinetic / (1 + emptiness) / worn
        diffusion_s = _DIFFUSION_S * sluggish
        (slow_share, slow_rate), (fast_share, fast_rate) = _MODES
        slow_gain = -math.expm1(-dt_s * slow_rate / diffusion_s)
        fast_gain = -math.expm1(-dt_s * fast_rate / diffusion_s)
        transfer_gain = -math.expm1(-dt_s / _DOUBLE_LAYER_S)
        electrolyte_gain = -math.expm1(-dt_s / _ELECTROLYTE_S)
        thermal_v = _ENTROPIC_V_PER_K * emptiness * (25.0 - self.temperature_c)

        def after(current_a: float) -> tuple[float, float, tuple[float, ...]]:
            amps = current_a / self._size
            rate = amps / (3600 * _CAPACITY_AH * health)
            lag = rate * diffusion_s / 15
            bulk = soc + rate * dt_s
            lag1 = slow + (slow_share * lag - slow) * slow_gain
            lag2 = fast + (fast_share * lag - fast) * fast_gain
            kinetic_v = _TAFEL_V * math.asinh(amps / exchange_a)
            drop1 = transfer_v + (kinetic_v - transfer_v) * transfer_gain
            liquid_v = amps * _ELECTROLYTE_OHM * ohmic
            drop2 = electrolyte_v + (liquid_v - electrolyte_v) * electrolyte_gain
            turned = -math.expm1(-_HYSTERESIS_RATE * abs(rate) * dt_s)
            memory = hysteresis + (math.copysign(1.0, amps) - hysteresis) * turned
            loss_v = amps * ohm + drop1 + drop2
            rest_v = self._ocv_v(bulk + lag1 + lag2) + memory * _HYSTERESIS_V * (1 + 2 * emptiness)
            volts = max(rest_v + thermal_v, 0.0) + loss_v
            return (
                self._min_v + (volts - self._empty_v) * self._stretch,
                amps * loss_v,
                (bulk, lag1, lag2, drop1, drop2, memory),
            )

        return after


def _solve(rising: Callable[[float], float], low: float, high: float, near: float) -> float:
    """Where a rising function is zero between two bounds, else the bound nearer to that."""
    if low == high:
        return low
    # Trying the likely bound first makes constant current cost one evaluation.
    if near < 0:
        if (at_low := rising(low)) >= 0:
            return low
        if (at_high := rising(high)) <= 0:
            return high
    else:
        if (at_high := rising(high)) <= 0:
            return high
        if (at_low := rising(low)) >= 0:
            return low
    guess = near
    for _ in range(60):  # regula falsi, in Illinois' manner
        if not low < guess < high:
            guess = (low * at_high - high * at_low) / (at_high - at_low)
        value = rising(guess)
        if abs(value) < 1e-6:
            break
        if value > 0:
            high, at_high, at_low = guess, value, at_low / (2 if value > at_high / 2 else 1)
        else:
            low, at_low, at_high = guess, value, at_high / (2 if value < at_low / 2 else 1)
    return guess
