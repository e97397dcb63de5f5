"""Tables of a log's steps and cycles: capacity, energy, efficiency, voltages and resistance."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from estimators._cycle_bounds import (
    LASTING_S,
    MOST_STRAYS,
    charge_moved_ah,
    discharge_rows,
    is_near_top,
    recharge_rows,
    unlogged_charges,
)
from estimators.fitting.gaps import GAP_S
from estimators.fitting.logs import Rows, stretches
from estimators.parts.outline import AnchorKind, Outline, PartKind
from estimators.parts.soc import FULL_SOC, REFERENCE_SOC, CellScale, place
from estimators.parts.splitting import split
from estimators.trace import Floats, Trace

_REST_C_RATE = 0.005
_LEAST_DISCHARGE = 0.005  # of the cell's charge: less is no cycle
_STEP_C_RATE = 0.04  # a smaller change of current gives no resistance worth having
_MOST_UNNUMBERED = 200  # steps in one part of a log without step numbers; more make it one step
_ALIKE_RATE = 0.2
_ALIKE_K = 8.0  # a cell heats itself by a few K more as it ages
_PLATEAU_RATIO = 0.79  # of the highest voltage: 3.3 V of 4.2 V, above which a cell is not empty
_NEAR_CUT_OFF_V = 0.3
_SAME_CHARGE = 0.001
_HIGHER_V = 0.08  # charges that end this far above the usual ones show that those do not fill it
_RECHARGE_SHARE = 0.5  # of the cell's charge: a net rise of more is a charge, whatever its shape
_NOT_FULL, _NOT_EMPTY = "did not start full", "stopped before the cut-off"
_CHARGES = (PartKind.CHARGE, PartKind.SLOW_CHARGE)


@dataclass(frozen=True)
class Summary:
    """A step or a cycle. Charge and energy are positive; what was not measured is None."""

    number: int  # a cycle's from 1; a step's as logged
    start_s: float  # from the log's first sample
    duration_s: float
    charge_ah: float
    discharge_ah: float
    charge_wh: float
    discharge_wh: float
    coulombic_efficiency: float | None  # out over in, of a cycle that is not partial
    energy_efficiency: float | None
    mean_charge_v: float | None  # weighted by charge
    mean_discharge_v: float | None
    charge_end_v: float | None
    discharge_end_v: float | None
    end_v: float | None
    discharge_a: float | None  # weighted by charge, and positive
    max_temperature_c: float | None
    resistance_ohm: float | None  # ΔV/ΔI as the step, or the cycle's discharge, begins
    resistance_after_s: float | None  # how long after the change that was read
    first: int  # row
    end: int
    capacity_ah: float = 0.0  # the net fall in charge from a cycle's fullest to its emptiest
    partial: str = ""  # why a cycle's capacity is not the cell's; empty if it is
    discharge_s: float = 0.0  # from a cycle's fullest to its emptiest, with any rests
    energy_wh: float = 0.0  # the net energy given over that time, so without what was regenerated

    @property
    def is_steady(self) -> bool:
        """Whether a cycle's discharge ran at one current, with no long rests or pulses."""
        mean_a = 3600 * self.capacity_ah / (self.discharge_s or np.inf)
        return math.isclose(mean_a, self.discharge_a or 0.0, rel_tol=_ALIKE_RATE)

    def is_like(self, other: "Summary") -> bool:
        """Whether two cycles discharged at one rate and temperature, so that fade can be read."""
        hottest_c = self.max_temperature_c, other.max_temperature_c
        return (
            math.isclose(self.discharge_a or 0.0, other.discharge_a or 0.0, rel_tol=_ALIKE_RATE)
            and self.is_steady == other.is_steady
            and (
                hottest_c[0] is None
                or hottest_c[1] is None
                or abs(hottest_c[0] - hottest_c[1]) < _ALIKE_K
            )
        )


class Tables(NamedTuple):
    steps: list[Summary]
    cycles: list[Summary]


def tabulate(trace: Trace, outline: Outline | None = None) -> Tables:
    """A cycle is a discharge, with the charge before it. Steps are the cycler's, if it logs them.

    Charge comes from the cycler's counter wherever that agrees with the current.
    """
    if len(trace) < 2:
        return Tables([], [])
    outline = outline or split(trace)
    log = _Log(trace, outline)
    return Tables(log.steps(), log.cycles())


def cycles_of(trace: Trace, outline: Outline) -> list[Summary]:
    """As `tabulate`, without the work of the steps."""
    return _Log(trace, outline).cycles() if len(trace) >= 2 else []


class _Log:
    def __init__(self, trace: Trace, outline: Outline) -> None:
        self._trace, self._outline = trace, outline
        self._current_a = np.nan_to_num(trace.current_a)
        self._moved_ah = charge_moved_ah(trace, outline)
        self._unlogged = unlogged_charges(trace)
        self._swing_ah = outline.swing_ah
        if self._unlogged:
            self._count_apart(self._unlogged)
        least_a = min(_REST_C_RATE * self._swing_ah, 0.2 * np.abs(self._current_a).max())
        self._sign = np.sign(self._current_a) * (np.abs(self._current_a) > least_a)
        known = np.isfinite(voltage_v := trace.voltage_v)
        if known.any() and not known.all():
            voltage_v = np.interp(np.arange(len(trace)), np.flatnonzero(known), voltage_v[known])
        # The mean over each time step, unless the current changed as that began.
        same = np.r_[False, self._sign[1:] == self._sign[:-1]]
        mean_v = np.where(same, (voltage_v + np.roll(voltage_v, 1)) / 2, voltage_v)
        self._voltage_v, self._moved_wh = voltage_v, self._moved_ah * mean_v

    def _count_apart(self, rows: list[int]) -> None:
        """Count each discharge from its own first sample, and not across the gaps before it."""
        dt_s = self._trace.dt_s()
        usual_s = np.median(dt_s)
        dt_s[dt_s > max(GAP_S, 20 * usual_s)] = usual_s
        dt_s[rows] = np.minimum(dt_s[rows], dt_s[np.minimum(np.add(rows, 1), len(dt_s) - 1)])
        self._moved_ah = self._current_a * dt_s / 3600
        self._swing_ah = max(np.ptp(np.cumsum(own)) for own in np.split(self._moved_ah, rows))

    def steps(self) -> list[Summary]:
        step = self._trace.step
        if step is not None and np.isfinite(step).all():
            firsts = np.flatnonzero(np.diff(step, prepend=np.nan) != 0)
            return self._summaries(firsts, step[firsts].astype(int).tolist(), firsts)
        turns = np.flatnonzero(np.diff(self._sign, prepend=np.nan) != 0)
        found = []
        for part in self._outline.parts:
            inner = turns[np.searchsorted(turns, part.first) : np.searchsorted(turns, part.end)]
            few = part.kind == PartKind.CYCLING or len(inner) <= _MOST_UNNUMBERED
            found += [part.first, *(inner if few and part.kind != PartKind.DRIVE else ())]
        firsts = np.unique(found)
        return self._summaries(firsts, range(1, len(firsts) + 1), firsts)

    def cycles(self) -> list[Summary]:
        net_ah, firsts = np.cumsum(self._moved_ah), self._cycle_starts()
        falls = [
            discharge_rows(net_ah, first, end)
            for first, end in zip(firsts, [*firsts[1:], len(net_ah)], strict=True)
        ]
        least_ah = _LEAST_DISCHARGE * self._swing_ah
        real = [
            net_ah[top] - net_ah[bottom] > least_ah
            and np.count_nonzero(self._sign[top : bottom + 1] < 0) > 2  # not a spike after a gap
            for top, bottom in falls
        ]
        # A charge with no discharge after it is the first step of the next cycle, or of none.
        begins = [n for n in range(len(firsts)) if n == 0 or real[n - 1]]
        falls = [fall for fall, is_real in zip(falls, real, strict=True) if is_real]
        if not falls:
            return []
        draining = np.r_[np.flatnonzero(self._sign < 0), len(net_ah) - 1]
        onsets = draining[
            np.minimum(np.searchsorted(draining, [top for top, _ in falls]), len(draining) - 1)
        ]
        found = self._summaries(
            np.array([firsts[n] for n in begins]),
            range(1, len(begins) + 1),
            np.r_[onsets, [0] * (len(begins) - len(falls))].astype(np.intp),
            falls,
        )[: len(falls)]
        return self._judged(found, falls, net_ah)

    def _cycle_starts(self) -> list[int]:
        """The first row of each charge that the log's parts show, or that lies within cycling."""
        time_s, firsts = self._trace.time_s, {0, *self._unlogged}
        for part in self._outline.parts:
            if part.kind in _CHARGES:
                firsts.add(part.first)
            elif part.kind in (PartKind.CYCLING, PartKind.PREPARATION):
                rows, lengths_s = self._charges(part.first, part.end)
                firsts.update(rows[lengths_s >= LASTING_S, 0].tolist())
        # A pulsed or very fast charge passes for a drive cycle, but the count shows it.
        for first, end in pairwise([*sorted(firsts), len(time_s)]):
            rises = recharge_rows(
                np.cumsum(self._moved_ah[first:end]), _RECHARGE_SHARE * self._swing_ah
            )
            firsts.update(first + row for row in rises)
        return sorted(firsts)

    def _judged(
        self, cycles: list[Summary], falls: list[tuple[int, int]], net_ah: Floats
    ) -> list[Summary]:
        """The cycles with their capacity, whether they are partial, and their efficiencies."""
        outline, scale = self._outline, CellScale.of_log(self._outline)
        rows, kinds = np.array(outline.anchor_rows), [a.kind for a in outline.anchors]
        cut_offs = rows[[kind == AnchorKind.CUT_OFF for kind in kinds]]
        charged = [
            self._charge_end(cycle.first, top)
            for cycle, (top, _) in zip(cycles, falls, strict=True)
        ]
        usual_v, usual_a = np.median([end for end in charged if end] or [(np.nan, np.nan)], axis=0)
        higher = [end for end in charged if end and end[0] > usual_v + _HIGHER_V]
        if len(higher) > 1:  # cycling within a window of SOC, with check-ups from full
            usual_v, usual_a = np.median(higher, axis=0)
        ends_v = [cycle.discharge_end_v or np.nan for cycle in cycles]
        plateau_v = _PLATEAU_RATIO * np.fmax.reduce(self._trace.voltage_v)
        lowest_v = np.median([end_v for end_v in ends_v if end_v < plateau_v] or ends_v)
        # Cycles that end on the plateau, all with one charge taken out, were ended by that charge.
        falls_ah = np.array([net_ah[top] - net_ah[bottom] for top, bottom in falls])
        varies = np.median(np.abs(falls_ah / np.median(falls_ah) - 1)) > _SAME_CHARGE
        by_voltage = lowest_v < plateau_v or varies
        found: list[Summary] = []
        time_s = self._trace.time_s
        span_v = self._voltage_v.min(), self._voltage_v.max()
        for cycle, (top, bottom), ending in zip(cycles, falls, charged, strict=True):
            if self._unlogged and not ending:
                full = bool(is_near_top(self._voltage_v[top : bottom + 1], *span_v).any())
            elif ending and sum(map(bool, charged)) >= 3:
                # Many labs charge without a taper, so a cycle is held to the others in its log.
                full = ending[0] > usual_v - 0.03 and ending[1] < 2 * usual_a
            else:
                placed = place(outline.anchors_from(top), scale)
                full = (
                    placed is not None and placed.soc > FULL_SOC and placed.doubt <= REFERENCE_SOC
                )
            emptied = bool(((cut_offs > top) & (cut_offs < cycle.end)).any())
            above_v = (cycle.discharge_end_v or np.nan) - lowest_v
            loaded = top + 1 + np.flatnonzero(self._sign[top + 1 : bottom + 1] < 0)
            # A cycler that looks only at its samples overshoots the cut-off by up to one of them.
            scatter_v = max(0.005, self._last_fall_v(loaded))
            usual = len(cycles) >= 3 and abs(above_v) < scatter_v and by_voltage
            emptied = (emptied and above_v < _NEAR_CUT_OFF_V) or usual
            partial = "" if full else _NOT_FULL
            partial = partial if emptied else _NOT_EMPTY
            began = loaded[0] if self._unlogged else loaded[0] - 1
            cycle = replace(
                cycle,
                capacity_ah=float(net_ah[top] - net_ah[bottom]),
                charge_end_v=ending[0] if ending and math.isfinite(ending[0]) else None,
                energy_wh=-float(np.nansum(self._moved_wh[top + 1 : bottom + 1])),
                partial=partial,
                discharge_s=float(time_s[loaded[-1]] - time_s[began]),
            )
            # Efficiency needs the charge to have begun where the discharge ends.
            closed = not partial and bool(found) and found[-1].partial != _NOT_EMPTY
            if closed and cycle.charge_wh > 0.5 * cycle.discharge_wh > 0:
                cycle = replace(
                    cycle,
                    coulombic_efficiency=cycle.discharge_ah / cycle.charge_ah,
                    energy_efficiency=cycle.discharge_wh / cycle.charge_wh,
                )
            found.append(cycle)
        return found

    def _last_fall_v(self, loaded: Rows) -> float:
        """The last step of a discharge's voltage; 0 if that is a glitch, or the load grew."""
        lowest = int(self._voltage_v[loaded].argmin())
        before, last = loaded[max(lowest - 1, 0)], loaded[lowest]
        grew = self._current_a[last] < 1.05 * self._current_a[before]
        if grew or len(loaded) - 1 - lowest > MOST_STRAYS:
            return 0.0
        return min(float(self._voltage_v[before] - self._voltage_v[last]), _NEAR_CUT_OFF_V)

    def _charges(self, first: int, end: int) -> tuple[Rows, Floats]:
        """The first row and the end of each stretch of charging, and its length in seconds."""
        rows, time_s = first + stretches(self._sign[first:end] > 0), self._trace.time_s
        return rows, time_s[rows[:, 1] - 1] - time_s[np.maximum(rows[:, 0] - 1, 0)]

    def _charge_end(self, first: int, top: int) -> tuple[float, float] | None:
        """The voltage and current with which a cycle's charge ended."""
        rows, lengths_s = self._charges(first, top + 1)
        lasting = rows[lengths_s > 20.0]
        if len(lasting) == 0:
            return None
        last = lasting[-1, 1] - 1
        return float(self._trace.voltage_v[last]), float(self._current_a[last])

    def _summaries(
        self,
        firsts: Rows,
        numbers: Sequence[int],
        onsets: Rows,
        falls: Sequence[tuple[int, int]] = (),
    ) -> list[Summary]:
        """Of the rows from each of `firsts` to the next. Resistance is read at `onsets`."""
        trace, voltage_v = self._trace, self._voltage_v
        moved_ah, moved_wh = self._moved_ah, self._moved_wh
        ends = np.r_[firsts[1:], len(trace)]

        def total(values: Floats, sign: int) -> Floats:
            own = np.where(self._sign == sign, values, 0.0)
            return np.asarray(np.abs(np.add.reduceat(own, firsts)))

        def last_v(sign: int) -> Floats:
            rows = np.maximum.reduceat(
                np.where(self._sign == sign, np.arange(len(trace)), -1), firsts
            )
            return np.where(rows >= 0, voltage_v[rows], np.nan)

        in_ah, out_ah = total(moved_ah, 1), total(moved_ah, -1)
        in_wh, out_wh = total(moved_wh, 1), total(moved_wh, -1)
        top_v, bottom_v = last_v(1), last_v(-1)
        for n, (top, bottom) in enumerate(falls):
            bottom_v[n] = voltage_v[top : bottom + 1].min()
        before = np.maximum(onsets - 1, 0)
        jump_a = self._current_a[onsets] - self._current_a[before]
        stepped = np.abs(jump_a) > _STEP_C_RATE * self._swing_ah
        stepped &= ~np.isin(onsets, self._unlogged)
        start_s = trace.time_s[np.maximum(firsts - 1, 0)]
        hottest_c = np.full(len(firsts), np.nan)
        if trace.temperature_c is not None:
            hottest_c = np.fmax.reduceat(trace.temperature_c, firsts)
        with np.errstate(divide="ignore", invalid="ignore"):
            ohm = np.where(stepped, (voltage_v[onsets] - voltage_v[before]) / jump_a, np.nan)
            ohm[ohm <= 0] = np.nan
            none = np.full(len(firsts), np.nan)
            columns = (
                start_s - trace.time_s[0],
                trace.time_s[ends - 1] - start_s,
                *(in_ah, out_ah, in_wh, out_wh, none, none, in_wh / in_ah, out_wh / out_ah),
                *(top_v, bottom_v, voltage_v[ends - 1]),
                total(moved_ah * self._current_a, -1) / out_ah,
                hottest_c,
                ohm,
                trace.time_s[onsets] - trace.time_s[before] + 0 * ohm,
            )
        rows = np.column_stack(columns)
        values = np.where(np.isfinite(rows), rows, None).tolist()  # type: ignore[call-overload]
        return [
            Summary(number, *row, first, end)  # type: ignore[call-arg]
            for number, row, first, end in zip(
                numbers, values, firsts.tolist(), ends.tolist(), strict=True
            )
        ]
