"""Stretches that a cycler did not log, filled in so that charge can be counted across them."""

from dataclasses import dataclass

import numpy as np

from estimators.errors import DataError
from estimators.fitting.logs import Flags, Rows, loaded
from estimators.trace import Floats, Trace

GAP_S = 300.0  # no test samples this slowly under a changing load
_UNWATCHED_S = 1800.0  # with no sample for this long, a resting cell was not being logged
SETTLED_S = 7200.0  # after this long a rest, a cell has forgotten its past
STILL_V = 0.002  # a rested voltage moves less than this in a minute
LEAST_SHARE = 0.003  # of the charge that a log moves: a smaller disagreement is rounding


@dataclass(frozen=True, eq=False)
class Mended:
    """A log whose current accounts for all the charge that moved."""

    trace: Trace  # made-up samples have no voltage, and time may have been inserted
    logged_s: Floats  # each sample's time on the log's own clock
    blind: Flags  # the first samples after gaps across which nothing counted the charge
    warnings: list[str]
    rows: Rows | None = None  # each sample's row in the log; -1 if it was made up


def mend(trace: Trace) -> Mended:
    """Raises DataError for a log whose time runs backwards."""
    name = trace.name or "a log"
    timed = np.isfinite(trace.time_s)
    trace = trace if timed.all() else trace[timed]
    if len(trace) < 2:
        raise DataError(f"{name} has too few samples to use.")
    dt_s = trace.dt_s()
    if (dt_s < 0).any():
        raise DataError(f"The time of {name} runs backwards. Import its file again to repair it.")
    known = np.isfinite(trace.current_a)
    current_a = np.where(known, trace.current_a, 0.0)
    if known.any() and not known.all():
        current_a = np.interp(np.arange(len(trace)), np.flatnonzero(known), current_a[known])
    voltage_v = np.where(known & np.isfinite(trace.voltage_v), trace.voltage_v, np.nan)
    plain = Trace(trace.time_s, current_a, voltage_v, trace.best_temperature_c())

    counted_ah, unlogged, late, blind = _gaps(plain, trace.counter_ah, dt_s)
    rows = np.flatnonzero(unlogged | late)
    warnings = []
    if unlogged.any():
        warnings.append(
            f"{name} has {unlogged.sum()} gap(s) in its log; the {counted_ah[unlogged].sum():+.4g} "
            "Ah that moved in them come from the cycler's counter."
        )

    # Each such step becomes three: the unlogged load, a rest, and the sample itself.
    spans_s, loads_a = np.zeros((len(rows), 2)), np.zeros((len(rows), 2))
    steps_s = dt_s.copy()
    for n, row in enumerate(rows):
        following_s = dt_s[row + 1 : row + 4]
        steps_s[row] = min(dt_s[row], following_s.max(initial=0.0))
        gap_s = dt_s[row] - steps_s[row]
        spans_s[n] = (0.0, gap_s)
        if unlogged[row]:
            if gap_s < 1.0 or _is_settled(plain, row):
                spans_s[n] = (SETTLED_S, SETTLED_S)
            else:
                spans_s[n] = (gap_s, 0.0)
                # When the load stopped is a guess, and the voltage just after depends on it.
                end = np.searchsorted(plain.time_s, plain.time_s[row] + GAP_S)
                voltage_v[row:end] = np.nan
            moved_as = counted_ah[row] * 3600 - current_a[row] * steps_s[row]
            loads_a[n, 0] = moved_as / spans_s[n, 0]
    at = np.repeat(rows, 2)
    temperature_c = plain.best_temperature_c()
    mended = Trace(
        np.cumsum(np.insert(steps_s, at, spans_s.ravel())),
        np.insert(current_a, at, loads_a.ravel()),
        np.insert(voltage_v, at, np.nan),
        np.insert(trace.best_temperature_c(), at, temperature_c[at]),
        name=trace.name,
        nominal_c=trace.nominal_c,
    )
    logged_s = np.insert(trace.time_s, at, trace.time_s[at] - steps_s[at])
    origins = np.insert(np.flatnonzero(timed), at, -1)
    return Mended(mended, logged_s, np.insert(blind, at, False), warnings, origins)


def counted_steps_ah(trace: Trace) -> tuple[Floats, Flags]:
    """The charge that `mend` counts before each sample, and its `blind`, on the log's own rows.

    The log's times and currents must all be known.
    """
    dt_s = trace.dt_s()
    counted_ah, unlogged, late, blind = _gaps(trace, trace.counter_ah, dt_s)
    rows = np.flatnonzero(late)
    following = np.minimum(rows[:, None] + np.arange(1, 4), len(trace) - 1)
    dt_s[rows] = np.minimum(dt_s[rows], dt_s[following].max(axis=1))
    steps_ah = trace.current_a * dt_s / 3600
    steps_ah[unlogged] = counted_ah[unlogged]
    return steps_ah, blind


def _gaps(
    trace: Trace, counter_ah: Floats | None, dt_s: Floats
) -> tuple[Floats, Flags, Flags, Flags]:
    """The counter's steps; and the steps that hide a load, that start late, and that are blind."""
    flowed_ah = trace.current_a * dt_s / 3600
    flowing = loaded(trace, float(np.ptp(np.cumsum(flowed_ah))))
    if counter_ah is None:
        counted_ah, unlogged = np.full(len(trace), np.nan), np.zeros(len(trace), dtype=bool)
    else:
        counted_ah = _counter_steps_ah(counter_ah, dt_s, flowed_ah, flowing)
        unlogged = _unlogged(trace, dt_s, counted_ah, flowed_ah, flowing)
    # An ammeter's offset, held over days without a sample, would pass for capacity.
    unwatched = ~flowing & (dt_s > _UNWATCHED_S) & (trace.current_a != 0)
    late = (_late_starts(trace.current_a, dt_s, flowing) | unwatched) & ~unlogged
    late[late] = ~(np.abs(counted_ah[late]) > 0.5 * np.abs(flowed_ah[late]))
    blind = (dt_s > GAP_S) & ~np.isfinite(counted_ah) & (late | ~flowing)
    return counted_ah, unlogged, late, blind


def _counter_steps_ah(
    counter_ah: Floats, dt_s: Floats, flowed_ah: Floats, flowing: Flags
) -> Floats:
    """The charge that the counter saw in each step; NaN where it reset or cannot be believed."""
    steps_ah = np.diff(counter_ah, prepend=counter_ah[:1])
    ordinary = np.isfinite(steps_ah) & (dt_s < GAP_S) & flowing
    # A counter in other units, or one that counts up both ways, disagrees with the current.
    for part in (ordinary & (flowed_ah > 0), ordinary & (flowed_ah < 0)):
        seen_ah, due_ah = steps_ah[part], flowed_ah[part]
        sizes_ah = np.abs(seen_ah)
        resolution_ah = sizes_ah.min(initial=np.inf, where=seen_ah != 0)
        smooth = sizes_ah < 3 * (np.abs(due_ah) + resolution_ah)
        if len(due_ah) > 20 and not 0.5 < seen_ah.sum(where=smooth) / (due_ah.sum() or np.inf) < 2:
            return np.full(len(dt_s), np.nan)
    own_ah, slow = np.abs(flowed_ah), dt_s > GAP_S
    own_ah[slow] *= GAP_S / dt_s[slow]
    rows = np.flatnonzero(np.abs(steps_ah - flowed_ah) > 0.5 * own_ah)
    reset = np.abs(counter_ah[rows]) <= 1.5 * own_ah[rows] + 0.02 * np.abs(steps_ah[rows])
    steps_ah[rows[reset]] = np.nan
    return steps_ah


def _unlogged(
    trace: Trace, all_dt_s: Floats, counted_ah: Floats, flowed_ah: Floats, flowing: Flags
) -> Flags:
    """The steps in which the counter and the current disagree, and the counter is right."""
    peak_a = np.abs(trace.current_a).max()
    swing_ah = np.ptp(np.nancumsum(counted_ah))
    least_ah = max(LEAST_SHARE * swing_ah, 3 * peak_a / 3600)
    found = np.zeros(len(trace), dtype=bool)
    rows = np.flatnonzero(np.abs(counted_ah - flowed_ah) > least_ah / 10)
    if len(rows) == 0:
        return found
    dt_s, missing_ah = all_dt_s[rows], counted_ah[rows] - flowed_ah[rows]
    differs = (dt_s > GAP_S) | (np.abs(missing_ah) > least_ah)
    rise_v = trace.voltage_v[rows] - trace.voltage_v[np.maximum(rows - 1, 0)]
    had_time = dt_s > 3 * np.median(all_dt_s)
    had_time &= np.abs(counted_ah[rows]) <= 3 * peak_a * dt_s / 3600
    # Files that were joined may show no gap in time, but the rested voltage jumps.
    jumped = ~flowing[rows] & ~flowing[rows - 1] & (rise_v * np.sign(missing_ah) > 2 * STILL_V)
    found[rows] = differs & (had_time | jumped)
    return found


def _late_starts(current_a: Floats, dt_s: Floats, flowing: Flags) -> Flags:
    """Loads whose first sample comes so long after the one before that it cannot stand for it."""
    late = flowing & (dt_s > 5.0)
    late[:-1] &= dt_s[:-1] > 20 * dt_s[1:]  # spares the rest of the work on a slowly sampled log
    rows = np.flatnonzero(late)
    following_s = np.maximum(dt_s.take(rows + 1, mode="wrap"), dt_s.take(rows + 2, mode="wrap"))
    fresh = np.abs(current_a[rows] - current_a[rows - 1]) > 0.2 * np.abs(current_a[rows])
    # A load that has ended by the next samples was one step, logged only as it ended.
    later_a = current_a.take(rows + 2, mode="wrap")
    goes_on = np.abs(later_a - current_a[rows]) < 0.5 * np.abs(current_a[rows])
    after_gap = (dt_s[rows] > 1.1 * GAP_S) & ~flowing[rows - 1]
    late[rows] = fresh & (dt_s[rows] > 20 * following_s) & (goes_on | after_gap)
    return late


def _is_settled(trace: Trace, row: int) -> bool:
    """Whether the voltage stands still from `row` on, until the next load."""
    end = int(np.searchsorted(trace.time_s, trace.time_s[row] + 60.0)) + 1
    load = np.abs(trace.current_a[row:end]) > 0.003 * np.abs(trace.current_a).max()
    rest_v = trace.voltage_v[row : row + int(load.argmax()) if load.any() else end]
    rest_v = rest_v[np.isfinite(rest_v)]
    if len(rest_v) < 2:
        return not load[:5].all() or bool(np.ptp(trace.current_a[row : row + 5]) < 1e-9)
    early_v, late_v = np.array_split(rest_v, 2)
    return bool(abs(early_v.mean() - late_v.mean()) < STILL_V / 2)
