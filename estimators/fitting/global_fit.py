"""The global fit: every table at every temperature from all runs at once.

It is one weighted least-squares problem in the logarithms of the resistances and time constants and
in a correction to the OCV, solved by Gauss-Newton steps from the tables that `priors` expects. The
nonlinear terms add a few unknowns, and stay if `term_selection` supports them.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, cholesky
from scipy.linalg.lapack import dtrtri

from estimators.fitting import priors, smoothness, term_selection, terms
from estimators.fitting.jacobian import Jacobian
from estimators.fitting.least_squares import LeastSquares
from estimators.fitting.problem import SOC, Problem, Solution, activation_k, on_ocv_grid
from estimators.fitting.quality import TermCheck
from estimators.fitting.response import Response, respond
from estimators.fitting.thinning import Samples, thinned
from estimators.fitting.weighting import Weighting, events, weigh
from estimators.model import Model
from estimators.progress import Progress, portion
from estimators.trace import ROOM_C, Floats

MOST_STEPS = 40
LONGEST_STEP = 1.0  # in logarithms
LEAST_GAIN = 0.003  # the fit stops when a step gains less than this share
PILOT_GAIN = 0.1  # the same for a pilot that is still far from the noise
SLOWER = 6.0  # a second pilot starts from time constants this many times longer
AS_GOOD = 1.015  # an error this many times another's is no worse
USUAL_RATE = 50.0  # of the hysteresis
# The first was chosen on the UDDS, US06 and Mixed1 cycles of the Samsung 30T and the LG HG2.
SCALAR_DEVIATIONS = np.array([0.12, 1.0])  # of the logarithms of the activation and of that rate


class _Point(NamedTuple):
    values: Floats  # the tables, then the logarithms of the activation, hysteresis rate and terms
    model: Model
    response: Response


@dataclass(frozen=True, eq=False)
class _Outcome:
    point: _Point
    information: Floats  # what the data say of the values, as an inverse covariance
    weighting: Weighting
    checks: Callable[[], list[TermCheck]]  # cross-validates the terms
    lowest_soc: Floats  # at the surface, for each temperature

    @property
    def model(self) -> Model:
        return self.point.model


def solve(problem: Problem, progress: Progress) -> Solution:
    """A pilot fit with a free hand shows whether a circuit can explain the data down to the noise.

    If so, the data decide everything, and no other term is needed. Real cells are never so plain,
    and for them a closer fit to the tests predicts worse, so the priors keep their hold.
    """
    group = problem.groups[np.abs(problem.temperature_c - ROOM_C).argmin()]
    piece = min(group, key=lambda piece: (piece.log.kind == "drive", -np.ptp(piece.removed_ah)))
    small = replace(problem, cell=replace(problem.cell, pieces=[piece]))
    pilot = _pilot(small, portion(progress, 0.0, 0.2))
    rest = portion(progress, 0.2, 1.0)
    if not pilot.weighting.is_noise or problem.settings.terms == "on":
        return _with_supported_terms(problem, rest)
    plainest = _plainest(small, pilot.model, portion(progress, 0.2, 0.2))
    plain = replace(problem, earlier=plainest, pairs=problem.settings.rc or plainest.pairs)
    # Spare pairs that were asked for share the slowest one's part, where they do no harm.
    tau_s = np.pad(_usual_tau_s(plainest), (0, plain.pairs - plainest.pairs), mode="maximum")
    outcome = _descend(plain, tau_s, portion(rest, 0.0, 0.6), smoothing=True)
    solutions = [_solution(plain, outcome)]
    # The pilot saw one test. Another, with other currents, may need more than a linear circuit.
    if not outcome.weighting.is_noise and problem.settings.terms == "auto":
        richer = _with_supported_terms(problem, portion(rest, 0.6, 1.0))
        solutions += [richer] * (not richer.model.is_linear)
    return min(solutions, key=lambda solution: _misfit_v(problem, solution.model))


def _misfit_v(problem: Problem, model: Model) -> float:
    samples = thinned(problem.cell.pieces, problem.cell.capacity_ah)
    residual_v = samples.voltage_v - respond(model, samples.load).voltage_v
    return float(np.average(np.abs(residual_v), weights=events(problem, samples, free=False)))


def _with_supported_terms(problem: Problem, progress: Progress) -> Solution:
    """Fit with every term, then again without those that held-out data do not support."""
    choice = problem.settings.terms
    problem = replace(problem, terms=terms.candidates(problem))
    outcome = _descend(problem, None, portion(progress, 0.0, 0.8))
    found: dict[str, TermCheck] = {}
    while problem.terms:
        progress(0.9, "Checking the terms on held-out data")
        checks = [replace(one, kept=one.kept or choice == "on") for one in outcome.checks()]
        found |= {check.term: check for check in checks}
        kept = tuple(check.term for check in checks if check.kept)
        if kept == problem.terms:
            break
        goes = [unknown.term not in kept for unknown in terms.unknowns(problem).values()]
        start = np.delete(outcome.point.values, np.flatnonzero(goes) - len(goes))
        problem = replace(problem, terms=kept)
        outcome = _descend(problem, None, portion(progress, 0.9, 0.9), start=start)
    solution = _solution(problem, outcome)
    return replace(
        solution, model=_held(solution.model, outcome.lowest_soc), terms=tuple(found.values())
    )


def _held(model: Model, lowest_soc: Floats) -> Model:
    """The model with no resistance climbing on below the lowest SOC of its temperature's tests.

    Where the cell gave out is the least repeatable part of a test, and a gentler load goes further.
    """
    ohm = np.array([model.r0_ohm, *model.r_ohm])
    for t, soc in enumerate(lowest_soc):
        for row in ohm[:, t]:
            np.minimum(row, np.interp(soc, SOC, row), out=row, where=soc > SOC)
    return replace(model, r0_ohm=ohm[0], r_ohm=ohm[1:])


def _plainest(problem: Problem, pilot: Model, progress: Progress) -> Model:
    """The model with the fewest pairs that explains as much as the pilot does.

    A spare pair would split a true one, or turn faster than the sampling and take part of R0.
    """
    full = _descend(replace(problem, earlier=pilot), _usual_tau_s(pilot), progress)
    enough_v = np.hypot(AS_GOOD * full.weighting.error_v, 0.001 * full.weighting.circuit_v)
    for pairs in range(1, problem.pairs):
        fewer = _pilot(replace(problem, earlier=full.model, pairs=pairs), progress)
        if fewer.weighting.error_v < enough_v:
            return fewer.model
    return full.model


def _pilot(problem: Problem, progress: Progress) -> _Outcome:
    usual_s = np.array([tau_s for *_, tau_s in priors.PAIRS[problem.pairs]])
    best = _descend(problem, usual_s, progress)
    # A near miss may be down to the rough OCV, or to where the time constants started.
    for tau_s in (_usual_tau_s(best.model), SLOWER * usual_s):
        if best.weighting.is_near_noise and not best.weighting.is_noise:
            again = _descend(replace(problem, earlier=best.model), tau_s, portion(progress, 1, 1))
            best = min(best, again, key=lambda outcome: outcome.weighting.shared_v)
    return best


def _usual_tau_s(model: Model) -> Floats:
    return np.asarray(np.median(model.tau_s, axis=(1, 2)))


def _descend(
    problem: Problem,
    free_tau_s: Floats | None,
    progress: Progress,
    *,
    smoothing: bool = False,
    start: Floats | None = None,
) -> _Outcome:
    """With `free_tau_s`, start from those time constants and all but ignore the priors.

    With `smoothing`, go on from that fit with tables as smooth as it shows them to be.
    """
    free, cell = free_tau_s is not None, problem.cell
    samples = thinned(cell.pieces, cell.capacity_ah, finely=problem.earlier is not None)
    looks = events(problem, samples, free=free)
    tables = np.array([table for _, table in priors.expectations(problem)])
    if free_tau_s is not None:
        tables[3 : 2 + 2 * problem.pairs : 2] = np.log(free_tau_s)[:, None, None]
    slope_k = max(activation_k(problem.temperature_c, np.exp(tables[1])), 100.0)
    unknowns = terms.unknowns(problem).values()
    scalars = [slope_k, USUAL_RATE, *(unknown.usual for unknown in unknowns)]
    expected = np.r_[tables.ravel(), np.log(scalars)]
    precision = _precision(problem, free=free)

    def point_at(values: Floats) -> _Point:
        model = _model(problem, values)
        return _Point(values, model, respond(model, samples.load))

    def cost(point: _Point, weight: Floats) -> float:
        strain = point.values - expected
        residual_v = samples.voltage_v - point.response.voltage_v
        return float(weight @ residual_v**2 + strain @ precision @ strain)

    point = point_at(expected if start is None else start)
    weighting = weigh(looks, samples, point.response)
    for count in range(MOST_STEPS):
        progress(1 - 0.8**count, "Fitting the tables")
        jacobian, weight = _jacobian(problem, samples, point), weighting.weight
        information = (jacobian.exact_information if free else jacobian.information)(weight)
        linear = LeastSquares(jacobian, weight, information, precision)
        residual_v = samples.voltage_v - point.response.voltage_v
        step, change_v = linear.step(residual_v, point.values - expected)
        promised = float(weight @ change_v**2 + step @ precision @ step)
        shortened = max(1.0, np.abs(step).max() / LONGEST_STEP)
        before = after = cost(point, weight)
        for length in 0.5 ** np.arange(6) / shortened:
            trial = point_at(point.values + length * step)
            if (reached := cost(trial, weight)) < before:
                point, after = trial, reached
                break
        weighting = weigh(looks, samples, point.response)
        gain, least_gain = before - after, LEAST_GAIN / 10 if free else LEAST_GAIN
        if free and not weighting.is_near_noise and gain > 0:
            # A step that overshoots gains little, however much is left, so go by what it promised.
            gain, least_gain = promised, PILOT_GAIN
        if gain < least_gain * before:
            if not smoothing:
                break
            smoothing, penalties = False, priors.roughness(problem)
            strain = point.values - expected
            precision = smoothness.stiffened(precision, penalties, information, strain)

    def checks() -> list[TermCheck]:
        strain, owners = point.values - expected, [one.term for one in unknowns]
        jacobian = _jacobian(problem, samples, point)
        return term_selection.checked(
            jacobian, samples, weighting.weight, precision, strain, owners
        )

    table = np.array([problem.table_of(piece) for piece in cell.pieces])[samples.piece]
    reached_soc = np.where(samples.weight > 0, (point.response.inside or samples.load).soc, 1.0)
    lowest_soc = np.array([reached_soc[table == n].min() for n in range(len(problem.groups))])
    return _Outcome(point, information, weighting, checks, lowest_soc)


def _precision(problem: Problem, *, free: bool) -> Floats:
    names = [name for name, _ in priors.expectations(problem)]
    tables = priors.precision(problem, names, free=free)
    deviations = np.r_[
        SCALAR_DEVIATIONS, [one.deviation for one in terms.unknowns(problem).values()]
    ]
    return np.asarray(block_diag(tables, np.diag(deviations**-2)))


def _split(problem: Problem, values: Floats) -> tuple[Floats, Floats, dict[str, float]]:
    """The tables, the activation and hysteresis rate, and the terms' unknowns by name."""
    names = terms.unknowns(problem)
    tables, scalars = np.split(values, [-2 - len(names)])
    named = dict(zip(names, np.exp(scalars[2:]).tolist(), strict=True))
    return tables.reshape(-1, len(problem.temperature_c), len(SOC)), np.exp(scalars[:2]), named


def _model(problem: Problem, values: Floats) -> Model:
    (correction_v, *logarithms), (slope_k, rate), named = _split(problem, values)
    r0_ohm, *tables = np.exp(logarithms)
    more = {"activation_k": slope_k} | terms.model_fields(problem, named)
    if problem.hysteresis:
        *tables, more["hysteresis_v"], more["instant_hysteresis_v"] = tables
        more["hysteresis_rate"] = rate
    ocv_v = problem.ocv_v + on_ocv_grid(correction_v)
    return problem.model(ocv_v, r0_ohm, np.array(tables[::2]), np.array(tables[1::2]), **more)


def _jacobian(problem: Problem, samples: Samples, point: _Point) -> Jacobian:
    values, model, response = point
    load, named = samples.load, _split(problem, values)[2]
    jacobian = Jacobian(model, response, problem.lifts(load.soc, model.hysteresis_rate))
    by_rate_v = np.zeros(len(load.soc))
    if problem.hysteresis:
        nudged = values.copy()
        nudged[-1 - len(named)] += 0.01
        by_rate_v = (respond(_model(problem, nudged), load).voltage_v - response.voltage_v) / 0.01
    by_terms_v = terms.columns(named, jacobian, load.temperature_c)
    jacobian.columns = np.array([jacobian.by_activation(), by_rate_v, *by_terms_v])
    return jacobian


def _solution(problem: Problem, outcome: _Outcome) -> Solution:
    """The model with its pairs from fast to slow, and its uncertainty in the tables' units."""
    # The priors choose among tables that fit alike, but that is no evidence, so they are left out.
    information = outcome.information + _precision(problem, free=True)
    for n, (name, table) in enumerate(priors.expectations(problem)):
        if name == "measured hysteresis":  # the gap of the slow test is evidence
            rows = slice(n * table.size, (n + 1) * table.size)
            information[rows, rows] += priors.precision(problem, [name], free=False)
    root = cholesky(information.T, overwrite_a=True, check_finite=False)
    spread = np.linalg.norm(dtrtri(root, overwrite_c=True)[0], axis=1)
    deviation = spread[: -2 - len(terms.unknowns(problem))].reshape(-1, *outcome.model.r0_ohm.shape)
    model = outcome.model
    order = np.argsort(_usual_tau_s(model))
    model = replace(
        model,
        r_ohm=model.r_ohm[order],
        tau_s=model.tau_s[order],
        butler_volmer_v=model.butler_volmer_v[order],
    )
    pairs = deviation[2 : 2 + 2 * model.pairs]
    fitted = problem.settings.ocv == "auto"
    uncertainty = {
        "ocv_v": on_ocv_grid(deviation[0]) if fitted else problem.ocv_doubt_v(),
        "r0_ohm": model.r0_ohm * deviation[1],
        "r_ohm": model.r_ohm * pairs[::2][order],
        "tau_s": model.tau_s * pairs[1::2][order],
    }
    if model.has_hysteresis:
        uncertainty["hysteresis_v"] = model.hysteresis_v * deviation[-2]
        uncertainty["instant_hysteresis_v"] = model.instant_hysteresis_v * deviation[-1]
    return Solution(model, uncertainty)
