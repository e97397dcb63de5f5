"""The OCV over SOC and temperature: the curves as measured, and a model's table from them."""

from dataclasses import dataclass

import numpy as np

from estimators.errors import DataError
from estimators.fitting import placing
from estimators.fitting.curves import OCV_SOC, monotone, smoothed, stretched
from estimators.fitting.logs import step_resistance_ohm
from estimators.fitting.pieces import Piece
from estimators.fitting.response import Load, respond
from estimators.fitting.slow import SAME_K, SlowTest
from estimators.fitting.survey import LEAST_RESTS, NEEDS_SLOW_TEST, Survey
from estimators.model import Model
from estimators.trace import ROOM_C, Floats, Trace

LASTING = 2.0  # a lasting load meets about this many times the resistance of a step
IMBALANCE = 0.015  # more than this between charge in and out is the cycler's error
# Chosen on the UDDS, US06 and Mixed1 cycles of the Samsung 30T and the LG HG2.
TRUST_IN_RESTS = 0.55  # where the slow test and the rests disagree on capacity, neither is sure


@dataclass(frozen=True, eq=False)
class OcvCurve:
    """The OCV at one temperature. Arrays are over `soc`, and NaN where nothing was measured."""

    temperature_c: float
    source: str  # slow or rested
    capacity_ah: float  # what the test at this temperature took out
    efficiency: float | None  # charge out over charge in; None without a full charge branch
    soc: Floats
    ocv_v: Floats  # midway between the branches, where there are two
    discharge_v: Floats | None
    charge_v: Floats | None
    gap_v: Floats | None  # charge less discharge: hysteresis and the slow current's own drop
    dq_dv_ah_per_v: Floats
    rested_soc: Floats
    rested_v: Floats


@dataclass(frozen=True, eq=False)
class OcvAnalysis:
    capacity_ah: float  # at the temperature nearest 25 °C; SOC refers to it
    curves: list[OcvCurve]
    warnings: list[str]


def analyse(cell: Survey) -> OcvAnalysis:
    """A curve for each temperature that has a slow test, or enough rested voltages."""
    curves, warnings = [], list(cell.warnings)
    tested_c = [test.temperature_c for test in cell.slow]
    for piece in cell.pieces:
        apart = all(abs(piece.temperature_c - known_c) > SAME_K for known_c in tested_c)
        if apart and _has_rests(cell, piece.temperature_c):
            tested_c.append(piece.temperature_c)
    for temperature_c in sorted(tested_c):
        rested = placing.rested_points(cell.near(temperature_c), cell.capacity_ah)
        test = next((test for test in cell.slow if test.temperature_c == temperature_c), None)
        curves.append(
            _slow_curve(test, cell, rested) if test else _rested_curve(cell, temperature_c, rested)
        )
    imbalance = max((abs(1 - (curve.efficiency or 1.0)) for curve in curves), default=0.0)
    if imbalance > IMBALANCE:
        warnings.append(
            f"Charge in and out differ by up to {imbalance:.0%}, which is more than a healthy cell "
            "loses. Suspect an offset in the cycler's current, or a test that did not start full."
        )
    return OcvAnalysis(cell.capacity_ah, curves, warnings)


def _slow_curve(test: SlowTest, cell: Survey, rested: tuple[Floats, Floats]) -> OcvCurve:
    share = test.capacity_ah / cell.capacity_ah
    own_soc = 1 - (1 - OCV_SOC) / share

    def shown(voltage_v: Floats) -> Floats:
        return np.where(own_soc >= -1e-9, np.interp(own_soc, OCV_SOC, voltage_v), np.nan)

    discharge_v, charge_v = _discharge_v(test), _charge_v(test)
    ocv_v = shown(monotone(discharge_v + _half_gap_v(test)))
    return OcvCurve(
        test.temperature_c,
        "slow",
        test.capacity_ah,
        test.efficiency,
        OCV_SOC,
        ocv_v,
        shown(discharge_v),
        None if charge_v is None else shown(charge_v),
        None if charge_v is None else shown(charge_v - discharge_v),
        cell.capacity_ah / np.gradient(ocv_v, OCV_SOC),
        *rested,
    )


def _rested_curve(cell: Survey, temperature_c: float, rested: tuple[Floats, Floats]) -> OcvCurve:
    pieces = cell.near(temperature_c)
    lowest = min(piece.soc(cell.capacity_ah).min() for piece in pieces)
    measured = (lowest - 0.005 <= OCV_SOC) & (rested[0][-1] + 0.005 >= OCV_SOC)
    ocv_v = np.where(measured, placing.rested_curve(pieces, cell.capacity_ah), np.nan)
    slope = cell.capacity_ah / np.gradient(ocv_v, OCV_SOC)
    depth_ah = float(1 - lowest) * cell.capacity_ah
    return OcvCurve(
        temperature_c, "rested", depth_ah, None, OCV_SOC, ocv_v, None, None, None, slope, *rested
    )


def _has_rests(cell: Survey, temperature_c: float) -> bool:
    return len(placing.rested_points(cell.near(temperature_c), cell.capacity_ah)[0]) >= LEAST_RESTS


def _discharge_v(test: SlowTest) -> Floats:
    """Over the test's own SOC, which is zero where its discharge ended."""
    return smoothed(1 - test.discharge.moved_ah / test.capacity_ah, test.discharge.voltage_v)


def _charge_v(test: SlowTest) -> Floats | None:
    if test.charge is None:
        return None
    # The branches seldom balance, so a full charge is scaled to end where the discharge began.
    soc = test.charge.moved_ah / (test.charge.total_ah if test.charged_fully else test.capacity_ah)
    reached = np.full(len(OCV_SOC), True) if test.charged_fully else soc[-1] - 0.02 >= OCV_SOC
    return np.where(reached, smoothed(soc, test.charge.voltage_v), np.nan)


def _half_gap_v(test: SlowTest) -> Floats:
    """Half the distance between the branches; where the charge stopped early, its usual value."""
    charge_v = _charge_v(test)
    if charge_v is None or np.isfinite(charge_v).sum() < 5:
        return np.zeros(len(OCV_SOC))
    half_v = (charge_v - _discharge_v(test)) / 2
    known = np.isfinite(half_v)
    usual_v = np.median(half_v[known][known.sum() // 2 :])
    fading = np.exp(-np.maximum(OCV_SOC - OCV_SOC[known][-1], 0.0) / 0.1)
    return np.where(known, half_v, usual_v + (half_v[known][-1] - usual_v) * fading)


def _drop_v(cell: Survey, test: SlowTest) -> float:
    """What the slow current itself takes off the discharge branch, roughly."""
    nearest = min(cell.pieces, key=lambda piece: abs(piece.temperature_c - test.temperature_c))
    return LASTING * step_resistance_ohm(nearest.trace) * -test.discharge.current_a


def _unloaded_v(test: SlowTest, model: Model) -> Floats:
    """The discharge branch less the drop across a model's resistances."""
    branch = test.discharge
    current_a = np.full(len(branch.time_s) + 1, branch.current_a)
    trace = Trace(np.r_[0.0, branch.time_s], current_a, 0 * current_a, nominal_c=test.temperature_c)
    soc = 1 + trace.charge_ah() / model.capacity_ah
    response = respond(model, Load.of(trace, soc, model.capacity_ah))
    drop_v = response.ohmic_v + sum(pair.state_v for pair in response.pairs)
    # No transient is left at the ends, so their noise can be averaged over more samples.
    return smoothed(1 - branch.moved_ah / test.capacity_ah, branch.voltage_v - drop_v[1:], 0.008)


def hysteresis_v(cell: Survey, temperature_c: float) -> Floats | None:
    """The hysteresis limit on OCV_SOC that the slow branches show, if there are two."""
    both = [test for test in cell.slow if _half_gap_v(test).any()]
    if not both:
        return None
    test = min(both, key=lambda test: abs(test.temperature_c - temperature_c))
    half_v = _half_gap_v(test) - _drop_v(cell, test)
    # At the ends the gap shows how the branches were aligned more than it shows hysteresis.
    inner_v = np.interp(np.clip(OCV_SOC, 0.1, 0.9), OCV_SOC, half_v)
    return np.asarray(np.maximum(inner_v, 1e-4))


def table_v(
    cell: Survey, temperature_c: float, source: str, earlier: Model | None = None
) -> Floats:
    """A model's OCV on OCV_SOC. But for `mean`, it is that of a cell that was last discharged."""
    if source == "rested" or (source == "auto" and not cell.slow):
        if _has_rests(cell, temperature_c) and (source == "rested" or len(cell.pieces) == 1):
            return placing.rested_curve(cell.near(temperature_c), cell.capacity_ah)
        if source == "auto":
            best = _best_share(cell.curve_v, 1.0, cell.near(temperature_c), cell.capacity_ah)
            return monotone(stretched(cell.curve_v, 1 + TRUST_IN_RESTS * (best - 1)))
        raise DataError(
            f"An OCV from rested voltages needs rests at {LEAST_RESTS} or more SOCs, and the runs "
            f"at {temperature_c:g} °C have fewer. Choose another source for the OCV."
        )
    if not cell.slow:
        raise DataError(f"An OCV from the slow test's branches needs that test. {NEEDS_SLOW_TEST}")
    # A cold slow test is far from equilibrium, and ends early.
    test = cell.nearest_slow(max(temperature_c, ROOM_C) if source == "auto" else temperature_c)
    share = test.capacity_ah / cell.capacity_ah
    if source == "mean":
        if not _half_gap_v(test).any():
            raise DataError(
                f"The mean of the branches needs a slow charge at {test.temperature_c:g} °C too. "
                "Import one, or choose another source for the OCV."
            )
        return monotone(stretched(_discharge_v(test) + _half_gap_v(test), share))
    own_v = _unloaded_v(test, earlier) if earlier else _discharge_v(test) + _drop_v(cell, test)
    # Once the drop is known, the curve's own top is better than one noisy reading.
    if test.discharge.rested_v is not None and (earlier is None or earlier.has_hysteresis):
        own_v[-1] = test.discharge.rested_v
    if source == "auto":
        best = _best_share(own_v, share, cell.near(temperature_c), cell.capacity_ah)
        ended_early = test.is_cold and temperature_c > test.temperature_c + SAME_K
        share += (1.0 if earlier or ended_early else TRUST_IN_RESTS) * (best - share)
    return monotone(stretched(own_v, share))


def _best_share(curve_v: Floats, share: float, pieces: list[Piece], capacity_ah: float) -> float:
    """The capacity, as a share, with which the curve best meets these tests' rested voltages.

    A cell ages between tests, and cyclers count small currents badly, so it is seldom the slow
    test's own. Near empty, where the curve is steep, a little of that is many millivolts.
    """
    soc, rested_v = placing.rested_points(pieces, capacity_ah)
    if len(soc) < LEAST_RESTS:
        return share
    trials = share * np.arange(850, 1 + max(1100, round(1050 / share))) / 1000
    misfit_v = stretched(curve_v, trials[:, None], soc) - rested_v
    misfit_v -= np.median(misfit_v, axis=1, keepdims=True)
    doubt = np.log1p((misfit_v / placing.DOUBT_V) ** 2).sum(axis=1)
    return float(trials[np.argmin(doubt + ((trials / share - 1) / 0.05) ** 2)])


def levelled(curve_v: Floats, pieces: list[Piece], capacity_ah: float) -> Floats:
    """The curve, moved to pass through the rested voltages of these tests."""
    soc, rested_v = placing.rested_points(pieces, capacity_ah)
    if len(soc) == 0:
        return curve_v
    return monotone(curve_v + np.interp(OCV_SOC, soc, rested_v - np.interp(soc, OCV_SOC, curve_v)))
