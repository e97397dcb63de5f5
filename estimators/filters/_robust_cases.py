"""Bayesian model averaging for `robust`, over which of the current's faults are real.

The filter carries the widest case: an offset, and a cell that may have faded far. Each other case
is its estimate given that a fault is small, zero, or as the idle sensor shows it. So a sound sensor
costs little accuracy, and a faulty one is still found.
"""

import math

import numpy as np

from estimators.compiled import compiled_part
from estimators.filters.robust_errors import GAIN, OFFSET
from estimators.filters.state import Record
from estimators.kernel import Tables

# Weighted sums over the cases. The gain's are over those in which the capacity is free, so that
# the state of health is not drawn towards 100 %.
SUMS = np.dtype(
    [
        (name, float)
        for name in ("weight", "soc", "soc2", "offset", "offset2", "free", "gain", "gain2")
    ]
)
# These were chosen with the cells of `benchmarks.soc_cells` in view.
# The capacity is reported under a prior this much wider than `fade_error`, which would otherwise
# understate a fade of 20 % by up to 2 points in the cold.
_WIDER = 2.0
_NEGLIGIBLE = 1e-6  # odds at which a case is not worth its time
_MOST_IDLE = 3.2  # in deviations of `offset_c_rate`: an idle level beyond this is hardly an offset


@compiled_part
def _support(mean: float, variance: float, noise: float, evidence: float) -> float:
    """How much likelier the data have made a narrower prior of a state (Savage-Dickey).

    That prior is the same as a reading of zero with the variance `noise`.
    """
    total = variance + noise
    return math.exp(-0.5 * evidence * mean**2 / total) * math.sqrt((1 + noise) / total)


@compiled_part
def clear(sums: Record) -> None:
    sums.weight = sums.soc = sums.soc2 = sums.offset = sums.offset2 = 0.0
    sums.free = sums.gain = sums.gain2 = 0.0


@compiled_part
def add_cases(f: Record, own: Record, share: float) -> None:
    """Add the estimate in hand to `own.sums`, once for each case."""
    o, g, sums = own.first + OFFSET, own.first + GAIN, own.sums
    idle = own.idle_c_rate / max(own.offset_c_rate, 1e-9)
    # The offset is of any size, zero, or the idle reading.
    for known in range(3 if own.idle_odds > _NEGLIGIBLE else 2):
        weight, soc, variance = share * own.odds, f.x[0], f.P[0, 0]
        x_o, P_oo, P_so = f.x[o], f.P[o, o], f.P[0, o]
        x_g, P_gg, P_og, P_sg = f.x[g], f.P[g, g], f.P[o, g], f.P[0, g]
        if known:
            level = idle if known == 2 else 0.0
            away = x_o - level
            weight = share * _support(away, P_oo, 0.0, own.evidence)
            if known == 2:  # the prior's own fall at that level is no evidence against it
                fall = 0.5 * own.evidence * min(level**2, _MOST_IDLE**2)
                weight *= own.idle_odds * math.exp(fall)
            soc, variance = soc - P_so / P_oo * away, variance - P_so**2 / P_oo
            x_o, x_g = level, x_g - P_og / P_oo * away
            P_gg, P_sg = max(P_gg - P_og**2 / P_oo, 1e-20), P_sg - P_og / P_oo * P_so
            P_oo = P_og = 0.0
        sums.free += weight
        sums.gain += weight * x_g
        sums.gain2 += weight * (P_gg + x_g**2)
        for case in range(3):  # the capacity is right, a little wrong, or far out
            part, pull = weight * own.fade_odds, 0.0
            if case < 2:
                noise, odds = (own.gain_noise, own.gain_odds) if case else (0.0, 1.0)
                part = weight * odds * _support(x_g, P_gg, noise, own.evidence)
                pull = 1 / (P_gg + noise)
            mean = soc - P_sg * pull * x_g
            sums.weight += part
            sums.soc += part * mean
            sums.soc2 += part * (variance - P_sg**2 * pull + mean**2)
            offset = x_o - P_og * pull * x_g
            sums.offset += part * offset
            sums.offset2 += part * (P_oo - P_og**2 * pull + offset**2)


@compiled_part
def conclude(tables: Tables, f: Record, own: Record) -> None:
    """From the sums to the SOC and its variance, the offset, and the capacity with its doubt."""
    sums = own.sums
    soc, gain = sums.soc / sums.weight, sums.gain / sums.free
    own.weighed_soc = min(max(soc, 0.0), 1.0)
    own.variance = min(max(sums.soc2 / sums.weight - soc**2, 1e-12), 1.0)
    offset, unit_a = sums.offset / sums.weight, own.offset_c_rate * tables.capacity_ah
    own.offset_a = offset * unit_a
    own.offset_variance = max(sums.offset2 / sums.weight - offset**2, 0.0) * unit_a**2
    variance = min(max(sums.gain2 / sums.free - gain**2, 1e-12), 1.0)
    drawn = 1 - (1 - 1 / _WIDER**2) * variance  # by the filter's prior, and not by the wider one
    own.capacity = 1 / min(max(1 - gain / drawn * own.gain_unit, 0.2), 10.0)
    own.capacity_std = own.capacity**2 * own.gain_unit * math.sqrt(variance / drawn)
