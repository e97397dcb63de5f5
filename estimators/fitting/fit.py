"""Parameter identification: from a cell's logs to its model, by any of the fit methods."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from estimators.errors import DataError
from estimators.fitting import by_pulses, global_fit, hysteresis, polynomials, swarm, thermal, trust
from estimators.fitting.curves import is_flat
from estimators.fitting.error_table import ErrorTally
from estimators.fitting.logs import Flags, Log, Rating, current_steps, step_resistance_ohm
from estimators.fitting.pieces import Piece, tests_of
from estimators.fitting.problem import Problem, Solution
from estimators.fitting.pulses import without_left_out
from estimators.fitting.quality import Polynomial, Quality, RunError
from estimators.fitting.settings import FitSettings
from estimators.fitting.slow import SAME_K
from estimators.fitting.survey import Survey, last_objection, survey
from estimators.fitting.thinning import thinned
from estimators.fitting.weighting import events
from estimators.model import Model
from estimators.progress import Progress, portion, silent

LEAST_STEPS = 4  # of current, for a test to say anything about resistance
LEAST_SOC = 0.15  # the span that the pulses must cover
HOPELESS = 0.07  # an error of this share of the cell's voltage is no model at all
_FASTER = 2.5  # times the slow test's current
NEEDS_PULSES = "Run or import an HPPC test."


@dataclass(frozen=True)
class Method:
    solve: Callable[[Problem, Progress], Solution]
    pairs: int  # unless the user says otherwise
    most_pairs: int = 3
    hysteresis: str = "never"  # or "if flat", or "usually"
    pulses_only: bool = False


# A new method also needs its name in FitSettings.
METHODS = {
    "global": Method(global_fit.solve, 3, hysteresis="if flat"),
    "relaxation": Method(by_pulses.relaxation, 2, pulses_only=True),
    "pulse": Method(by_pulses.pulse, 1, most_pairs=1, pulses_only=True),
    "pso": Method(swarm.solve, 1, hysteresis="usually"),
}


@dataclass(frozen=True, eq=False)
class Fit:
    model: Model
    quality: Quality
    used: list[Log]


def fit(
    logs: Sequence[Log],
    settings: FitSettings | None = None,
    *,
    rating: Rating | None = None,
    unseen: Iterable[Log] = (),
    progress: Progress = silent,
) -> Fit:
    """Fit `logs`, and report the error on `unseen` too.

    Raises DataError, naming the test that is lacking, if the logs cannot support a model.
    """
    settings = settings or FitSettings()
    method = _checked_method(settings)
    progress(0.0, "Finding the tests in the logs")
    cell = _fit_for(method, survey(logs, rating or Rating(), settings.capacity_ah))
    warnings = list(cell.warnings)
    hysteretic = _has_hysteresis(method, settings, cell, warnings)
    problem = Problem(cell, settings, settings.rc or method.pairs, hysteretic)
    solution = method.solve(problem, portion(progress, 0.1, 0.5 if settings.polynomial else 0.8))
    model = solution.model
    forms: list[Polynomial] = []
    if settings.polynomial:
        same = replace(
            problem, pairs=model.pairs, settings=settings.model_copy(update={"rc": model.pairs})
        )
        orders = _orders(method, same, portion(progress, 0.5, 0.8))
        model, forms = polynomials.reduced(model, orders)

    progress(0.8, "Checking the model")
    tally = ErrorTally(model)
    errors = [tally.check(_as_checked(model, piece), fitted=True) for piece in cell.pieces]
    if (least_mv := min(error.rmse_mv for error in errors)) > 1000 * HOPELESS * model.max_v:
        raise DataError(
            f"No circuit follows these runs: the best misses by {least_mv:.0f} mV RMS. "
            "Check that they are of one cell, and that their columns and units were read rightly."
        )
    reached = trust.reached(problem, model, solution.reached)
    warnings += trust.cautions(problem, model, reached["r0_ohm"], errors)
    for log in unseen:
        progress(0.9, f"Checking the model on {log.name}")
        errors += _unseen_errors(model, log, tally, warnings)
    # What a polynomial changes adds to the doubt.
    uncertainty = {
        name: np.hypot(deviation, getattr(model, name) - getattr(solution.model, name))
        for name, deviation in solution.uncertainty.items()
    }
    tests = [b.log for test in cell.slow for b in (test.discharge, test.charge) if b]
    tests += [piece.log for piece in cell.pieces]
    used = [log for log in logs if any(log in (test, test.whole) for test in tests)]
    model, doubts = thermal.with_thermal_values(tally.model(), cell.pieces)
    progress(1.0, "Fitted")
    warnings = list(dict.fromkeys(warnings + doubts))
    quality = Quality(errors, uncertainty, reached, forms, warnings, list(solution.terms))
    return Fit(model, quality, used)


def _checked_method(settings: FitSettings) -> Method:
    method = METHODS[settings.method]
    if (settings.rc or 1) > method.most_pairs:
        raise DataError(
            f"The {settings.method} method reads {method.most_pairs} RC pair, not {settings.rc}. "
            "Use the global or the relaxation method for more."
        )
    if settings.hysteresis == "on" and method.hysteresis == "never":
        raise DataError(
            f"The {settings.method} method cannot fit hysteresis. Use the global or the pso method."
        )
    if settings.terms == "on" and settings.method != "global":
        raise DataError(
            f"The {settings.method} method fits a linear circuit. Use the global method for "
            "current dependence, diffusion and core heating."
        )
    return method


def _has_hysteresis(
    method: Method, settings: FitSettings, cell: Survey, warnings: list[str]
) -> bool:
    if settings.hysteresis != "auto":
        return settings.hysteresis == "on"
    if method.hysteresis != "if flat" or not is_flat(cell.curve_v):
        return method.hysteresis == "usually"
    if objection := hysteresis.objection(cell):
        warnings.append(objection)
    return objection is None


def _fit_for(method: Method, cell: Survey) -> Survey:
    """The survey with only the tests that tell this method something about resistance."""
    candidates = [without_left_out(piece) for piece in cell.pieces]
    objections = {piece: _objection(method, piece) for piece in candidates}
    pulsed = [piece for piece in candidates if not objections[piece] and _has_steps(piece)]
    for piece in candidates:
        if objections[piece] or (not pulsed and _is_rate_test(method, cell, piece)):
            continue
        # Beside pulses, a plain discharge may join them but makes no table of its own.
        if all(abs(piece.temperature_c - other.temperature_c) > SAME_K for other in pulsed):
            objections[piece] = "no run near its temperature has pulses"
    pieces = [piece for piece in candidates if not objections[piece]]
    warnings = cell.warnings + [
        f"{piece.log.name} was not used: {objection}."
        for piece, objection in objections.items()
        if all(piece.log is not used.log for used in pieces)
    ]
    if not pieces:
        lack = "Nothing here has the pulses that give a cell's resistance."
        raise DataError(f"{last_objection(warnings) or lack} {NEEDS_PULSES}")
    if not pulsed:
        warnings.insert(0, _rates_only(pieces, cell.capacity_ah))
    soc = np.concatenate([piece.soc(cell.capacity_ah)[_measured_load(piece)] for piece in pieces])
    if np.ptp(soc) < LEAST_SOC:
        raise DataError(
            f"The pulses cover only {min(soc.max(), 1):.0%} to {soc.min():.0%} SOC, which is too "
            "little for a table. Run or import an HPPC test from full to empty."
        )
    return replace(cell, pieces=pieces, warnings=warnings)


def _is_rate_test(method: Method, cell: Survey, piece: Piece) -> bool:
    """Whether a discharge is so much faster than a slow test that the gap shows resistance."""
    if method.pulses_only or not cell.slow:
        return False
    slow_a = cell.nearest_slow(piece.temperature_c).discharge.current_a
    return bool(np.median(piece.trace.current_a[piece.loaded]) < _FASTER * slow_a)


def _rates_only(pieces: list[Piece], capacity_ah: float) -> str:
    rates = [-np.median(piece.trace.current_a[piece.loaded]) / capacity_ah for piece in pieces]
    listed = ", ".join(dict.fromkeys(f"{rate:.2g}C" for rate in sorted(rates)))
    return (
        f"Only constant-current discharges were fitted ({listed}). They show the resistance to a "
        "lasting discharge. How it divides between R0 and the RC pairs, the time constants and the "
        "response to charge are largely assumed, so expect larger errors on pulses and drive "
        "cycles. An HPPC test would measure them."
    )


def _has_steps(piece: Piece) -> bool:
    return len(current_steps(piece.trace)) >= LEAST_STEPS


def _measured_load(piece: Piece) -> Flags:
    return np.asarray(piece.loaded & np.isfinite(piece.trace.voltage_v))


def _objection(method: Method, piece: Piece) -> str | None:
    if method.pulses_only and piece.log.kind == "drive":
        return "this method reads pulses, not drive cycles"
    if not _measured_load(piece).any():
        return "all its pulses were left out"
    if _has_steps(piece) and step_resistance_ohm(piece.trace) <= 0:
        return "its voltage does not rise with charging current, so check the current's sign"
    return None


def _orders(method: Method, problem: Problem, progress: Progress) -> dict[str, int]:
    cell = problem.cell
    kept, held_out = polynomials.split(cell.pieces, cell.capacity_ah)
    samples = thinned(held_out, cell.capacity_ah)
    if not samples.weight.any():
        raise DataError(
            "The runs cover too few SOCs to choose the orders of polynomials. Fit without them."
        )
    partial = method.solve(replace(problem, cell=replace(cell, pieces=kept)), progress).model
    return polynomials.choose_orders(partial, samples, events(problem, samples, free=False))


def _as_checked(model: Model, piece: Piece) -> Piece:
    """A fitted piece where a validation would place it, so that the two give one figure."""
    again = trust.placed_by(model, piece.log, [])
    return piece if again is None else without_left_out(again)


def _unseen_errors(
    model: Model, log: Log, tally: ErrorTally, warnings: list[str]
) -> list[RunError]:
    """A log that is unfit for a check is no reason to refuse the model."""
    errors = []
    with suppress(DataError):
        for test in tests_of(log):
            piece = trust.placed_by(model, test, [])
            if piece is None:
                warnings.append(f"{test.name} was not checked: its SOC cannot be placed.")
            elif piece.loaded.any() and np.isfinite(piece.trace.voltage_v).any():
                errors.append(tally.check(piece, fitted=False))
    return errors
