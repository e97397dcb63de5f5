"""Preflight of a job: its dry run, and the pre-start checks of its bench."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from app.errors import RefusalError
from app.protocols.dry_run import dry_run
from app.protocols.envelope import Envelope
from app.protocols.parsing import parse
from app.protocols.plan import Plan
from app.protocols.problems import Problem
from app.protocols.steps import Protocol
from app.protocols.writing import sentence
from app.runner import checks, first_use_results, identity, locks, sample_rate, sharing
from app.runner._recorded_station import RecordedStation
from app.runner.checks import Check
from app.runner.job import Job
from app.runner.limits import Sample
from app.runner.recorder import lack_of_space
from app.runner.station import Station
from drivers.bench import Bench
from drivers.errors import InstrumentError
from drivers.roles import Ratings

# A test that has just ended, or its guardian, needs a moment to let go.
_LOCK_WAIT_S = 2.0
# Some solid-state cells are tested above this, but the usual limits in °F are 104 to 140.
_HOTTEST_USUAL_C = 100.0


@dataclass
class Preflight:
    """`station`, `sample` and `plan` are all there if no check refuses."""

    protocol: Protocol
    checks: list[Check] = field(default_factory=list)
    station: Station | None = None
    sample: Sample | None = None
    plan: Plan | None = None


def rehearse(job: Job, protocol: Protocol, ratings: Ratings) -> Plan:
    return rehearse_on(job.bench, protocol, Envelope(job.limits, ratings), job.start_soc)


def rehearse_on(
    bench: Bench, protocol: Protocol, envelope: Envelope, start_soc: float | None
) -> Plan:
    """The dry run, with all that the bench adds to it. Nothing forbids a replay."""
    plan = dry_run(
        protocol,
        envelope,
        start_soc=start_soc,
        has_chamber=bench.chamber is not None,
        has_thermometer=bench.thermometer is not None,
    )
    if bench.is_replay:
        plan.refusals, plan.warnings, plan.replay = [], [], True
    elif bench.max_v is not None and envelope.limits.max_v > bench.max_v:
        message = (
            f"The cell's highest voltage of {envelope.limits.max_v:g} V is above the "
            f"{bench.max_v:g} V that the bench {bench.name} allows."
        )
        plan.refusals.insert(0, Problem(0, message, "Check the cell, its limits and the bench."))
    if (
        plan.end_retention
        and not plan.replay
        and bench.simulation
        and not bench.simulation.fade_pct
    ):
        message = "This simulated cell does not age, so the test will run to its count."
        plan.warnings.append(Problem(0, message, "The bench simulated-ageing has one that does."))
    return plan


def by_step(problems: list[Problem], protocol: Protocol) -> list[Problem]:
    """Each problem with its step in words: a job's text has other lines than the one typed."""
    steps = {step.line: step for step in protocol.steps()}
    return [
        Problem(0, f"“{sentence(step)}”: {problem.message}", problem.mend)
        if problem.line and (step := steps.get(problem.line))
        else replace(problem, line=0)
        for problem in problems
    ]


@contextmanager
def preflight(job: Job, bench: Bench, beat: Callable[[], None]) -> Iterator[Preflight]:
    """Claim the instruments, connect and check. No current flows, and it leaves the output off."""
    found = Preflight(parse(job.protocol, job.limits.capacity_ah), list(checks.of_bench(bench)))
    if lack := lack_of_space(Path(job.database)):
        found.checks.append(Check("Disk", False, f"{lack} Free some space."))
    if job.unusual:
        stated = f"The cell is stated to be unusual: {job.unusual}"
        found.checks.append(Check("Limits", False, stated, blocking=False))
    hottest_c = max(job.limits.max_temperature_c, job.limits.max_charge_temperature_c)
    if hottest_c > _HOTTEST_USUAL_C and not (job.unusual or job.bench.is_replay):
        hot = f"The cell may reach {hottest_c:g} °C, which few cells stand. Is that limit in °F?"
        found.checks.append(Check("Limits", False, hot, blocking=False))
    with ExitStack() as stack:
        try:
            if not checks.refusal(found.checks):
                stack.enter_context(sharing.claim(job.bench, wait_s=_LOCK_WAIT_S))
            if not checks.refusal(found.checks) and _claim_cell(job, stack, found):
                shared = not job.bench.needs_serving  # or else it is served for this test alone
                make = (
                    partial(RecordedStation, Path(job.record_path)) if job.record_path else Station
                )
                station = found.station = make(bench, job.limits, beat, job.watch_s, shared)
                stack.callback(_let_go, station)
                _inspect(job, station, found, beat)
        except (InstrumentError, RefusalError) as error:
            found.checks.append(Check("Instruments", False, str(error)))
        yield found


def _claim_cell(job: Job, stack: ExitStack, found: Preflight) -> bool:
    try:
        if not job.bench.is_replay:
            stack.enter_context(locks.claim_cell(job.cell_id, job.cell_name, wait_s=_LOCK_WAIT_S))
    except RefusalError as error:
        found.checks.append(Check("Cell", False, str(error)))
        return False
    return True


def _inspect(job: Job, station: Station, found: Preflight, beat: Callable[[], None]) -> None:
    found.checks += checks.connect(station)
    if checks.refusal(found.checks):
        return
    unchecked = first_use_results.warning(job.bench, station.instruments.identities())
    if unchecked and not job.record_path:
        found.checks.append(Check("First use", False, unchecked, blocking=False))
    # Some ratings are known only now, from the instrument itself.
    plan = found.plan = rehearse(job, found.protocol, station.cycler.ratings)
    for problems, blocking in ((plan.refusals, True), (plan.warnings, False)):
        for problem in by_step(problems, found.protocol):
            found.checks.append(Check("Protocol", False, str(problem), blocking))
    if plan.refusals:
        return
    found.checks.append(Check("Protocol", True, plan.verdict("the cell's and the cycler's limits")))
    for poller in reversed(station.pollers):  # the slowest first
        poller.poll()
    station.start_polling()
    of_cell, found.sample = checks.of_cell(station, job.limits)
    found.checks += of_cell
    if found.sample and not checks.refusal(of_cell):
        found.checks += identity.of_cell(job, found.sample, station.cycler.ratings)
        if not job.bench.is_replay:
            found.checks.append(sample_rate.check(station, found.protocol, beat))
        if station.shared_chamber:
            found.checks += checks.of_sharing(*station.shared_chamber.try_out(job, found.protocol))


def _let_go(station: Station) -> None:
    if station.armed:
        with suppress(InstrumentError):
            station.off()
    station.close()
