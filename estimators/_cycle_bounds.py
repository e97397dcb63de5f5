"""The charge moved in a log, and the rows at which it turns: the bounds of cycles."""

import numpy as np

from estimators.fitting.logs import Flags, deepest_fall, stretches
from estimators.parts.outline import Outline
from estimators.trace import Floats, Trace

LASTING_S = 120.0  # a shorter charge, such as a pulse, begins no cycle
_COUNTER_SHARE = 0.15  # a taper that is logged only as it changes hides a tenth of a charge
# Of the span of the voltage under load: this near its top is full, or its foot empty.
_NEAR_END = 0.25
MOST_STRAYS = 3  # samples between two discharges: NASA's B0025 has one for each charge


def charge_moved_ah(trace: Trace, outline: Outline) -> Floats:
    """The charge put in before each sample. A counter also sees between the samples."""
    counted_ah = np.diff(outline.net_ah, prepend=0.0)
    if trace.counter_ah is None:
        return counted_ah
    steps_ah = np.diff(trace.counter_ah, prepend=trace.counter_ah[:1])
    size_ah, off_ah = np.abs(counted_ah), np.abs(steps_ah - counted_ah)
    reset = (off_ah > 0.5 * size_ah) & (np.abs(trace.counter_ah) <= 1.5 * size_ah + 0.02 * off_ah)
    wild = ~(off_ah <= size_ah + 0.005 * outline.swing_ah)
    mixed_ah = np.where(reset | wild, counted_ah, steps_ah)
    # A counter that is in other units, stands still or counts up both ways is of no use.
    for way in (counted_ah > 0, counted_ah < 0):
        if abs((mixed_ah - counted_ah).sum(where=way)) > _COUNTER_SHARE * size_ah.sum(where=way):
            return counted_ah
    return mixed_ah


def unlogged_charges(trace: Trace) -> list[int]:
    """The rows at which a discharge goes on from empty at full, as in a log of discharges only."""
    current_a = np.nan_to_num(trace.current_a)
    least_a = 0.05 * np.abs(current_a).max()
    rows = np.flatnonzero((current_a < -least_a) & np.isfinite(trace.voltage_v))
    if len(rows) < 2:
        return []
    size_a, voltage_v = -current_a[rows], trace.voltage_v[rows]
    low_v, high_v = voltage_v.min(), np.nanmax(trace.voltage_v)
    empty = voltage_v < low_v + _NEAR_END * (high_v - low_v)
    full = is_near_top(voltage_v, low_v, high_v)
    # A charger may draw one sample's worth as it connects, which is left when its rows are removed.
    kept = np.ones(len(rows), dtype=bool)
    for first, end in stretches(~empty & ~full):
        if 0 < first < end < len(rows) and empty[first - 1] and full[end]:
            kept[first:end] = end - first > MOST_STRAYS
    rows, size_a = rows[kept], size_a[kept]
    jumps = empty[kept][:-1] & full[kept][1:]
    # A lighter load would explain it. The first sample of a discharge may hold part of a rest.
    jumps &= np.maximum(size_a, np.roll(size_a, -1))[1:] > 0.8 * size_a[:-1]
    jumps &= np.diff(np.cumsum(current_a > least_a / 10)[rows]) < 3
    # It has to fall from full to empty slowly, where a hard pulse does so at once.
    found, since_s = [], trace.time_s[rows[0]]
    for last, first in zip(rows[:-1][jumps], rows[1:][jumps], strict=True):
        if trace.time_s[last] - since_s > LASTING_S:
            found.append(int(first))
        since_s = trace.time_s[first]
    return found


def is_near_top(voltage_v: Floats, low_v: float, high_v: float) -> Flags:
    return voltage_v > high_v - _NEAR_END * (high_v - low_v)


def recharge_rows(net_ah: Floats, least_ah: float) -> list[int]:
    """The first row of each rise in charge by more than `least_ah` after as large a fall."""
    fallen = np.maximum.accumulate(net_ah) - net_ah > least_ah
    extreme = int(fallen.argmax()) if fallen.any() else len(net_ah)
    later_ah = net_ah[extreme:]
    if not (later_ah - np.minimum.accumulate(later_ah) > least_ah).any():
        return []
    turns = extreme + np.flatnonzero(np.diff(np.diff(later_ah) > 0)) + 1
    found: list[int] = []
    rising = False
    for row in [*turns.tolist(), len(net_ah) - 1]:
        gained_ah = (net_ah[row] - net_ah[extreme]) * (1 if rising else -1)
        if gained_ah < -least_ah:
            found += [] if rising else [extreme + 1]
            extreme, rising = row, not rising
        elif gained_ah >= 0:
            extreme = row
    return found


def discharge_rows(net_ah: Floats, first: int, end: int) -> tuple[int, int]:
    """The rows between which the charge falls furthest, counting from the sample before `first`."""
    first = max(first - 1, 0)
    top, bottom = deepest_fall(net_ah[first:end])
    return first + top, first + bottom
