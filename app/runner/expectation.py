"""The resistance and resting voltage to expect of a cell, from its record and its last run.

The numbers were chosen on the measured cells that `benchmarks/cell_checks.py` plays.
"""

import math

from app.runner._last_run import History
from db.chemistries import ANY_LITHIUM, LITHIUM_ION, recognised
from db.limit_slips import is_experimental, series_count
from db.limits import CellLimits

# One-second resistance times capacity. At room temperature the measured cells have 0.03 to 0.2.
_USUAL_OHM_AH, _MOST_OHM_AH = 0.15, 1.0
_DOUBLING_K = 15.0  # the LG HG2's resistance is 7 times as high at -20 °C as at 25 °C
_LASTING_DROP = 3.0  # all of the polarisation, against that of the first second
_TOLERANCE = 0.06  # of the voltage window, as are the next three
_SELF_DISCHARGE_A_MONTH = 0.02
_SHOULDER, _PLATEAU = 0.72, 0.75
_LFP_TOP_V, _NMC_TOP_V = (3.45, 3.85), (4.1, 4.4)  # usual highest voltages, per cell
_MONTH_S = 30 * 86_400


def cold_factor(temperature_c: float, against_c: float = 25.0) -> float:
    """How many times higher a resistance may be than it is at `against_c`; 1 if not colder."""
    return float(2 ** (max(against_c - temperature_c, 0.0) / _DOUBLING_K))


class Expectation:
    """`stated_unusual` drops all that rests on what cells of its kind are like."""

    def __init__(self, limits: CellLimits, chemistry: str, *, stated_unusual: bool = False) -> None:
        self.limits = limits
        self.series = series_count(limits, chemistry)
        self.ordinary = not (stated_unusual or is_experimental(limits, chemistry))
        self._kind = recognised(chemistry)
        self.lossy = self._kind.lossy or not self.ordinary
        # Like NMC: its voltage climbs gently all the way to its limit.
        self.sloping = self.ordinary and self._kind.late_knee and limits.max_v / self.series > 3.9
        self.sloping &= not self._may_be_another_module()

    def most_ohm(self, temperature_c: float | None) -> float:
        return self._ohm(_MOST_OHM_AH, temperature_c)

    def is_on_plateau(self, rest_v: float) -> bool:
        """Whether the cell is far enough from empty for its resistance to be typical of it."""
        cell = self.limits
        part = (rest_v - cell.min_v) / (cell.max_v - cell.min_v)
        return rest_v >= 3.5 * self.series if self.sloping else part >= 0.7

    def resting_range_v(self, history: History, left_v: float) -> tuple[float, float]:
        """Where the cell can have relaxed to, from the voltage at which its last run left it."""
        cell = self.limits
        span_v = cell.max_v - cell.min_v
        ohm, now_c = self._ohm(_USUAL_OHM_AH, history.temperature_c), history.temperature_c
        if history.traits.get("at_c") is not None and now_c is not None:
            ohm = history.traits["ohm"] * cold_factor(now_c, history.traits["at_c"])
        lost = _TOLERANCE + _SELF_DISCHARGE_A_MONTH * history.age_s / _MONTH_S
        low_v = left_v - lost * span_v - _LASTING_DROP * ohm * history.charging_a
        high_v = left_v + _TOLERANCE * span_v + _LASTING_DROP * ohm * history.discharging_a
        # On the steep ends of the curve, a little charge is a lot of voltage.
        shoulder_v = max(
            cell.min_v + _SHOULDER * span_v, (self._kind.nominal_v + 0.15) * self.series
        )
        if left_v < shoulder_v:
            high_v = max(high_v, shoulder_v)
        if not self.is_on_plateau(left_v):
            low_v = 0.0
        elif not self.sloping:
            low_v = min(low_v, cell.min_v + _PLATEAU * span_v)
        if history.left_on > 0:
            high_v = float("inf")
        return (0.0 if history.left_on < 0 else low_v), high_v

    def _may_be_another_module(self) -> bool:
        """With no chemistry or count given, 29.2 V is 8 LFP cells as well as 7 of NMC."""
        named = self.limits.cells_in_series or self._kind not in (ANY_LITHIUM, LITHIUM_ION)
        if named or self.series == 1:
            return False
        top_v = self.limits.max_v
        as_lfp = _LFP_TOP_V[0] <= top_v / math.ceil(top_v / _LFP_TOP_V[1])
        return as_lfp or not _NMC_TOP_V[0] <= round(top_v / self.series, 6) <= _NMC_TOP_V[1]

    def _ohm(self, ohm_ah: float, temperature_c: float | None) -> float:
        colder = 1.0 if temperature_c is None else cold_factor(temperature_c)
        return ohm_ah * colder * self.series / self.limits.capacity_ah
