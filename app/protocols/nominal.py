"""The nominal cell of a dry run: a stand-in for a cell of which only the limits are known."""

import math
from bisect import bisect_right

from db.limits import CellLimits

# The OCV of an ordinary lithium-ion cell, as a part of the way from lowest to highest voltage.
_SOC = (0.0, 0.02, 0.05, 0.1, 0.3, 0.6, 0.9, 1.0)
_PART = (0.0, 0.25, 0.4, 0.5, 0.63, 0.78, 0.93, 1.0)
# The drops at 1C, at once and after some minutes, as parts of that same span.
_FAST, _SLOW = 0.035, 0.025
_TAU_S = 120.0


class NominalCell:
    """Good for durations and charge, to some per cent. It says nothing about a real voltage."""

    def __init__(self, limits: CellLimits, soc: float) -> None:
        span_v = limits.max_v - limits.min_v
        self.soc = soc
        self._capacity_as = limits.capacity_ah * 3600
        self._knots_v = [limits.min_v + part * span_v for part in _PART]
        self._fast_ohm = _FAST * span_v / limits.capacity_ah
        self._slow_ohm = _SLOW * span_v / limits.capacity_ah
        self._slow_v = 0.0
        self.voltage_v = self._ocv()[0]

    def current_for(self, voltage_v: float, dt_s: float) -> float:
        """The current that leaves the cell at `voltage_v` after `dt_s`."""
        ocv_v, slope_v = self._ocv()
        kept = math.exp(-dt_s / _TAU_S)
        ohm = self._fast_ohm + self._slow_ohm * (1 - kept) + slope_v * dt_s / self._capacity_as
        return (voltage_v - ocv_v - self._slow_v * kept) / ohm

    def pass_current(self, current_a: float, dt_s: float) -> None:
        kept = math.exp(-dt_s / _TAU_S)
        self.soc += current_a * dt_s / self._capacity_as
        self._slow_v = self._slow_v * kept + current_a * self._slow_ohm * (1 - kept)
        self.voltage_v = self._ocv()[0] + self._slow_v + current_a * self._fast_ohm

    def _ocv(self) -> tuple[float, float]:
        """The OCV and its slope; the end segments go on beyond empty and full."""
        row = bisect_right(_SOC, self.soc, 1, len(_SOC) - 1) - 1
        slope_v = (self._knots_v[row + 1] - self._knots_v[row]) / (_SOC[row + 1] - _SOC[row])
        return self._knots_v[row] + slope_v * (self.soc - _SOC[row]), slope_v
