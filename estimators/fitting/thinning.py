"""Downsampling of tests for a fit: dense after each change of current, and sparse elsewhere."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from estimators.fitting.logs import Flags, Rows, step_resistance_ohm
from estimators.fitting.pieces import Piece
from estimators.fitting.response import Load
from estimators.trace import Floats, Trace

GROWTH = 1.5  # after a change of current, each kept sample is this much later than the last
FINE_GROWTH = 1.06
FIRST_S = 0.2
SOC_STEP = 0.003  # the most that one kept sample may stand for
CHANGE = 0.02  # of the current, or of 1C: less is no change
DRIVE_CHANGE = 0.2
LONGEST_S = 120.0  # one sample says no more than this, however long the gap before it
# Chosen on the UDDS, US06 and Mixed1 cycles of the Samsung 30T and the LG HG2.
RELAXED_S = 750.0  # beyond this a rest only repeats itself

_STEADY_WEIGHT = 60.0  # of a whole discharge; a step of current weighs about 17


@dataclass(frozen=True, eq=False)
class Samples:
    load: Load
    voltage_v: Floats  # zero where the weight is
    weight: Floats  # how much of its test each stands for
    piece: Rows  # the number of the piece that it came from
    driven: Flags  # whether that is a drive cycle


def thinned(pieces: Sequence[Piece], capacity_ah: float, *, finely: bool = False) -> Samples:
    """Under a steady current, several steps merge into one with no change to a model's voltage.

    `finely` keeps more samples and weighs them all alike, which is best against plain noise.
    """
    loads, *columns = zip(*(_thinned(piece, capacity_ah, finely) for piece in pieces), strict=True)
    load = Load(*(np.concatenate([getattr(one, f.name) for one in loads]) for f in fields(Load)))
    voltage_v, weight = map(np.concatenate, columns)
    number = np.cumsum(load.starts) - 1
    driven = np.array([piece.log.kind == "drive" for piece in pieces])[number]
    return Samples(load, voltage_v, weight, number, driven)


def _thinned(piece: Piece, capacity_ah: float, finely: bool) -> tuple[Load, Floats, Floats]:
    trace, soc = piece.trace, piece.soc(capacity_ah)
    time_s, dt_s, current_a = trace.time_s, trace.dt_s(), trace.current_a
    measured, driven = np.isfinite(trace.voltage_v), piece.log.kind == "drive"

    # A change is a jump, or a drift that has added up to one.
    size_a = (DRIVE_CHANGE if driven and not finely else CHANGE) * (capacity_ah + np.abs(current_a))
    jump = np.abs(np.diff(current_a, prepend=np.inf)) > size_a
    jump[1:] |= piece.loaded[1:] != piece.loaded[:-1]
    jumped = np.maximum.accumulate(np.arange(len(trace)) * jump)
    drift = np.trunc((current_a - current_a[jumped]) / size_a)
    age_s = time_s - (time_s - dt_s)[jumped]
    stage = np.floor(np.log1p(age_s / FIRST_S) / np.log(FINE_GROWTH if finely else GROWTH))
    last = np.roll(jump, -1)
    for marks in (drift, stage, np.floor(soc / SOC_STEP), measured):
        last[:-1] |= marks[1:] != marks[:-1]
    last[0] = True
    ends = np.flatnonzero(last)
    starts = np.r_[0, ends[:-1] + 1]

    step_s = np.add.reduceat(dt_s, starts)
    moved_as = np.add.reduceat(current_a * dt_s, starts)
    mean_a = np.divide(moved_as, step_s, out=current_a[ends], where=step_s > 0)
    # The last voltage was measured at the last current, which may differ a little from the mean.
    voltage_v = trace.voltage_v[ends] + step_resistance_ohm(trace) * (mean_a - current_a[ends])
    kept = Trace(time_s[ends], mean_a, voltage_v, trace.best_temperature_c()[ends])

    duration_s, age_s = np.minimum(step_s, LONGEST_S), age_s[ends]
    if finely:
        weight = np.ones(len(ends))
    elif driven:
        weight = duration_s / (1 + age_s / 60.0)
    else:
        # The first second after a step tells as much as a minute does later on.
        weight = duration_s / (1.0 + age_s) ** 0.75 / (1 + (age_s / RELAXED_S) ** 2)
        if piece.log.kind == "other":
            # A plain discharge has one step, and tells of every other SOC by its steady voltage.
            weight += _STEADY_WEIGHT * np.abs(mean_a) * step_s / (3600 * capacity_ah)
    return Load.of(kept, soc[ends], capacity_ah), np.nan_to_num(voltage_v), weight * measured[ends]
