"""The records of a test's start or resume: its run, ticket and checkpoint."""

import math
import os
import time
from datetime import UTC, datetime

from app.errors import RefusalError
from app.protocols import steps
from app.protocols.cursor import Cursor
from app.runner import tickets
from app.runner.guard import Guard
from app.runner.job import Job
from app.runner.limits import Sample
from app.runner.logbook import Logbook, channels
from app.runner.preflight import Preflight
from app.runner.recovery import bridge
from app.runner.station import Station
from db import control
from db.limit_slips import slips
from db.schema import Json, Run, Status, now
from db.store import Store
from drivers.addresses import canonical


def checkpoint(store: Store, job: Job) -> Json:
    """Where an earlier runner got to; empty for a new run."""
    if not job.resuming:
        return {}
    if (saved := control.saved_job(store, job.run_id)) is None:
        raise RefusalError(f"The run “{job.name}” has been deleted.")
    return saved[1]


def issue_ticket(
    job: Job, station: Station, guard: Guard | None, *, hosted: bool
) -> tickets.Ticket:
    addresses = [canonical(text) for text in station.bench.cycler.addresses().values()]
    for old in tickets.listing():  # connecting has just confirmed that their output is off
        if old.addresses == addresses:
            tickets.cancel(old.run_id)
    ticket = tickets.Ticket(
        run_id=job.run_id,
        bench_name=station.bench.name,
        bench=station.bench.to_dict(),
        addresses=addresses,
        pid=os.getpid(),
        guardian_pid=guard.pid if guard else None,
        simulated=station.instruments.simulated,
        hosted=hosted,
    )
    ticket.issue()
    return ticket


def open_run(store: Store, job: Job, found: Preflight, saved: Json) -> Logbook:
    """Store the run, or take it over, and start its logbook with a reading at rest."""
    station, sample = found.station, found.sample
    assert station and sample
    if job.resuming:
        control.reopen_run(store, job.run_id, os.getpid(), _unused_since(job))
    else:
        run, saved_job = _new_run(job, found), job.model_dump(mode="json")
        control.open_run(store, run, saved_job, os.getpid(), job.queue_id, _unused_since(job))
    gap_s = 0.0
    if saved and not station.clock.accelerated:
        gap_s = max(time.time() - saved["at"], 0.0)
    log = Logbook(station.clock, sample, saved, gap_s)
    log.count(log.clock_s, sample)
    if not saved:
        log.change_run(started_at=now())
    for check in found.checks:
        if not check.ok and (check.confirmable or not job.resuming):
            log.event("warning", check.message)
    return log


def bridge_gap(log: Logbook, cursor: Cursor, saved: Json) -> None:
    """Account for the time between the last record of an earlier runner and now."""
    last = Sample(saved["voltage_v"] or math.nan, saved["current_a"] or 0.0)
    message = (
        f"Resumed after {log.time_s - saved['time_s']:.0f} s without samples. The cell was at "
        f"{last.voltage_v:.3f} V, and is at {log.latest.voltage_v:.3f} V."
    )
    flowed_s = 0.0
    if saved["flowing"] and "off_at" in saved:
        flowed_s = min(saved["off_at"] - saved["at"], saved["watchdog_s"] or math.inf)
    elif saved["flowing"]:
        message += " Any charge that flowed meanwhile is not counted."
    bridge(log, cursor, message, saved["time_s"], flowed_s, last)


def _unused_since(job: Job) -> datetime | None:
    return None if job.bench.is_replay else datetime.fromtimestamp(job.prepared_at, UTC)


def _details(job: Job) -> Json:
    details: Json = {"request": job.request}
    if job.unusual:
        covered = [str(slip) for slip in slips(job.limits, job.chemistry)]
        details["unusual"] = {"statement": job.unusual, "covers": covered}
    if job.bench.is_replay:
        details["replay"] = True
    elif job.bench.simulation:  # None: its cell was made for this run, and ends with it
        details["served_at"] = job.bench.simulation.control
    return details


def _new_run(job: Job, found: Preflight) -> Run:
    station, sample, protocol = found.station, found.sample, found.protocol
    assert station and sample
    set_points = {s.temperature_c for s in protocol.steps() if isinstance(s, steps.SetTemperature)}
    measured_c = sample.temperature_c if sample.ambient_c is None else sample.ambient_c
    if not set_points and measured_c is not None:
        set_points = {float(round(measured_c))}
    return Run(
        id=job.run_id,
        cell_id=job.cell_id,
        name=job.name,
        kind=protocol.kind,
        status=Status.STARTING,
        simulated=station.instruments.simulated,
        temperature_c=set_points.pop() if len(set_points) == 1 else None,
        start_soc=job.start_soc,
        channels=channels(sample),
        operator=job.operator,
        notes=job.notes,
        protocol=job.protocol,
        bench=station.bench.name,
        limits=None if job.bench.is_replay else job.limits.model_dump(),
        instruments={
            role: {"identity": station.instruments.by_role[role].identity}
            | settings.model_dump(mode="json", exclude_none=True)
            for role, settings in station.bench.roles().items()
        },
        details=_details(job),
        estimation=job.estimation,
    )
