"""Safety limits that every reading is checked against, whatever the step is doing."""

import math
from collections import deque
from typing import NamedTuple

from app.runner.endings import Trip
from db.limits import CellLimits
from db.schema import Json
from drivers.roles import Ratings

# Tests run right up to the limits, so a trip needs room for noise and for the cycler's own error.
VOLTAGE_MARGIN_V = 0.02
WIDEST_MARGIN_V = 0.05  # where a meter measures the cell
CURRENT_MARGIN = 0.02
COLD_MARGIN_K = 0.5  # a test at 0 °C may charge a cell that is rated from 0 °C
AIR_MARGIN_K = 1.0  # where only the chamber's air is measured
AGREEMENT_V = 0.05
LEADS_OHM = 0.02  # between the points where cycler and meter sense
HEATING_WINDOW_S = 20.0
TURN = 0.2  # of the capacity: this much the other way starts a new count of the charge moved


class Sample(NamedTuple):
    """One look at the bench. None is an instrument that the bench lacks; NaN a failed reading."""

    cycler_v: float
    current_a: float
    meter_v: float | None = None
    temperature_c: float | None = None
    ambient_c: float | None = None

    @property
    def voltage_v(self) -> float:
        return self.cycler_v if self.meter_v is None else self.meter_v


class Limits:
    """Each check returns the Trip that is due, or None."""

    def __init__(self, cell: CellLimits, ratings: Ratings, charge_ah: float = 0.0) -> None:
        self.cell = cell
        self._ratings = ratings
        self._temperatures: deque[tuple[float, float]] = deque()
        self.swing = [charge_ah, charge_ah]  # the count where this stretch began, and its extreme

    def state(self) -> Json:
        """Its part of a run's checkpoint."""
        return {"swing": list(self.swing)}

    def check(
        self,
        time_s: float,
        sample: Sample,
        charge_ah: float,
        set_point_c: float | None = None,
        moved_v: float = 0.0,
    ) -> Trip | None:
        return (
            self.readings(sample, moved_v)
            or self.voltage(sample)
            or self._current(sample)
            or self.temperature(sample)
            or (self.charging(sample) if sample.current_a > self.noise_a else None)
            or self._heating(time_s, sample, set_point_c)
            or self._throughput(charge_ah)
        )

    @property
    def noise_a(self) -> float:
        """Less than this is no current."""
        return max(2 * self._ratings.current_error_a, self.cell.capacity_ah / 1000)

    def readings(self, sample: Sample, moved_v: float = 0.0) -> Trip | None:
        """Whether the instruments can be believed. The cycler may be `moved_v` behind the meter."""
        for what, value in (
            ("The cycler's current", sample.current_a),
            ("The cell's voltage", sample.voltage_v),
            ("The cell's temperature", sample.temperature_c),
            ("The chamber's temperature", sample.ambient_c),
        ):
            if value is not None and not math.isfinite(value):
                return Trip("reading", f"{what} is absent or overflowed. Check the leads.")
        if sample.meter_v is None:
            return None
        flowing = abs(sample.current_a) > self.noise_a
        if not (flowing or self._ratings.true_rest_voltage):
            return None
        if not math.isfinite(sample.cycler_v):
            return Trip("reading", "The cycler's voltage is absent or overflowed. Check the leads.")
        apart_v = abs(sample.meter_v - sample.cycler_v)
        allowed_v = AGREEMENT_V + self._ratings.voltage_error_v
        allowed_v += min(LEADS_OHM * abs(sample.current_a), 0.2)
        allowed_v += min(moved_v, self.cell.max_v - self.cell.min_v)
        if apart_v <= allowed_v:
            return None
        message = (
            f"The meter reads {sample.meter_v:.3f} V but the cycler {sample.cycler_v:.3f} V. "
            "Check the leads of both."
        )
        return Trip("agreement", message, apart_v, allowed_v)

    def voltage(self, sample: Sample) -> Trip | None:
        margin_v = VOLTAGE_MARGIN_V + self._ratings.voltage_error_v
        own_v = margin_v if sample.meter_v is None else min(margin_v, WIDEST_MARGIN_V)
        trip = self._range("voltage", "v", "V", sample.voltage_v, own_v, own_v)
        if trip or sample.meter_v is None or abs(sample.current_a) <= self.noise_a:
            return trip
        # The meter may be the one that is wrong.
        return self._range("voltage at the cycler", "v", "V", sample.cycler_v, margin_v, margin_v)

    def temperature(self, sample: Sample) -> Trip | None:
        return self._warmth(sample, "temperature_c", "", 0.0)

    def charging(self, sample: Sample, inset_k: float = 0.0) -> Trip | None:
        """Whether the cell is too cold or too hot to take charge."""
        return self._warmth(sample, "charge_temperature_c", " for charging", inset_k)

    def _warmth(self, sample: Sample, name: str, when: str, inset_k: float) -> Trip | None:
        if sample.temperature_c is not None:
            what, value_c, below_k, above_k = "cell's", sample.temperature_c, COLD_MARGIN_K, 0.0
        elif sample.ambient_c is not None:
            what, value_c = "chamber's", sample.ambient_c
            below_k = above_k = AIR_MARGIN_K
        else:
            return None
        what += " temperature"
        return self._range(what, name, "°C", value_c, below_k - inset_k, above_k - inset_k, when)

    def _range(
        self,
        what: str,
        name: str,
        unit: str,
        value: float,
        below: float,
        above: float,
        when: str = "",
    ) -> Trip | None:
        low, high = getattr(self.cell, f"min_{name}"), getattr(self.cell, f"max_{name}")
        if value < low - below:
            limit, side, bound = f"min_{name}", "below", low
        elif value > high + above:
            limit, side, bound = f"max_{name}", "above", high
        else:
            return None
        shown = f"{value:.3f}" if unit == "V" else f"{value:.1f}"
        message = f"The {what} is {shown} {unit}, {side} the limit of {bound:g} {unit}{when}."
        return Trip(limit, message, value, bound)

    def _current(self, sample: Sample) -> Trip | None:
        way = "charge" if sample.current_a > 0 else "discharge"
        size_a, bound_a = abs(sample.current_a), getattr(self.cell, f"max_{way}_a")
        if size_a <= bound_a * (1 + CURRENT_MARGIN) + self._ratings.current_error_a:
            return None
        message = f"The {way} current is {size_a:.3f} A, above the limit of {bound_a:g} A."
        return Trip(f"max_{way}_a", message, size_a, bound_a)

    def _heating(self, time_s: float, sample: Sample, set_point_c: float | None) -> Trip | None:
        if sample.temperature_c is None:
            return None
        history = self._temperatures
        air_c = set_point_c if sample.ambient_c is None else sample.ambient_c
        if air_c is not None and sample.temperature_c < air_c - AIR_MARGIN_K:
            history.clear()  # it is the chamber that warms the cell
        history.append((time_s, sample.temperature_c))
        while len(history) > 1 and time_s - history[1][0] >= HEATING_WINDOW_S:
            history.popleft()
        # A short history still counts as a whole window, so that noise cannot make a rate.
        span_s = max(time_s - history[0][0], HEATING_WINDOW_S)
        rate = (sample.temperature_c - history[0][1]) / span_s * 60
        bound = self.cell.max_heating_k_per_min
        if rate <= bound:
            return None
        message = f"The cell is heating by {rate:.1f} K/min, above the limit of {bound:g} K/min."
        return Trip("max_heating_k_per_min", message, rate, bound)

    def _throughput(self, charge_ah: float) -> Trip | None:
        """Counted from the last turn, or a small offset would add up over many cycles."""
        began_ah, extreme_ah = self.swing
        if (charge_ah - extreme_ah) * (extreme_ah - began_ah) >= 0:
            self.swing[1] = charge_ah
        elif abs(charge_ah - extreme_ah) > min(
            TURN * self.cell.capacity_ah, abs(extreme_ah - began_ah)
        ):
            self.swing = [extreme_ah, charge_ah]
        moved = abs(charge_ah - self.swing[0]) / self.cell.capacity_ah
        bound = self.cell.max_throughput
        if moved <= bound:
            return None
        message = (
            f"{moved * self.cell.capacity_ah:.3f} Ah has moved one way, more than {bound:g} times "
            "the cell's rated capacity."
        )
        return Trip("max_throughput", message, moved, bound)


class NoLimits(Limits):
    """For a replay, which touches no cell: whatever was recorded is played."""

    def check(
        self,
        time_s: float,
        sample: Sample,
        charge_ah: float,
        set_point_c: float | None = None,
        moved_v: float = 0.0,
    ) -> Trip | None:
        return None

    def readings(self, sample: Sample, moved_v: float = 0.0) -> Trip | None:
        return None

    def charging(self, sample: Sample, inset_k: float = 0.0) -> Trip | None:
        return None
