"""A cell's last run on a bench, against which the cell in the holder is compared."""

import math
from datetime import datetime

import numpy as np

from app.runner._last_run import History
from db import control, runs, samples
from db.errors import StoreError
from db.naming import run_title
from db.schema import ACTIVE, Json, Run, Status, now
from db.store import Store
from drivers.bench import Bench
from estimators.trace import Trace

# Trips that say that the cell in the holder was not the one chosen, or not as it was said to be.
IDENTITY_TRIPS = ("resistance", "steepness", "plateau", "early_knee", "charge_budget")
# After these, the last reading is not to be believed.
_BAD_READINGS = ("reading", "agreement")
_RELAXING_S, _MOST_SAMPLES = 300.0, 6000


def recall(store: Store, cell_id: str, bench: Bench) -> History | None:
    """From the cell's runs on real benches, or on served simulated ones, as `bench` is.

    None if the bench has no cell that was there before the test.
    """
    if bench.needs_serving or bench.is_replay:
        return None
    simulated, served_at = bench.simulated, bench.simulation and bench.simulation.control
    listed = runs.listing(store, cell_id, archived=True)
    alike = [run for run in listed if run.simulated == simulated and not control.is_replay(run)]
    doubt: dict[str, str] = {}
    elsewhere = False
    for run in sorted(alike, key=_used_at, reverse=True):
        if run.status in (Status.IMPORTED, Status.FOLLOWING):
            elsewhere = True
            continue
        if run.status in ACTIVE or not run.sample_count:
            continue
        if simulated and not run.details.get("served_at"):
            continue
        limit = _tripped_on(store, run)
        if limit in IDENTITY_TRIPS:  # its readings may be another cell's
            doubt = doubt or {"trip": limit, "trip_message": run.outcome}
            continue
        checkpoint = (control.saved_job(store, run.id) or ({}, {}))[1]
        unknown = elsewhere or doubt or limit in _BAD_READINGS
        flowing = checkpoint.get("flowing") and "off_at" not in checkpoint
        return History(
            run=run_title(run),
            age_s=max((now() - _used_at(run)).total_seconds(), 0.0),
            left_on=int(math.copysign(1, checkpoint.get("current_a") or 0.0)) if flowing else 0,
            traits=checkpoint.get("traits", {}),
            served_anew=run.details.get("served_at") != served_at,
        ).model_copy(update=doubt | ({} if unknown else _last_minutes(store, run)))
    return History.model_validate(doubt)


def _used_at(run: Run) -> datetime:
    if run.status == Status.IMPORTED:
        return run.started_at or run.created_at
    return run.ended_at or run.created_at


def _tripped_on(store: Store, run: Run) -> str:
    events = runs.events(store, run.id) if run.status == Status.TRIPPED else ()
    return next((str(e.details.get("limit")) for e in events if e.kind == "trip"), "")


def _last_minutes(store: Store, run: Run) -> Json:
    try:
        return ending_of(samples.load(store, run.id, max(run.sample_count - _MOST_SAMPLES, 0)))
    except StoreError:  # damage to an old run must not forbid a new one
        return {}


def ending_of(trace: Trace) -> Json:
    """The fields of a History that say where a log left its cell."""
    if not math.isfinite(trace.voltage_v[-1]):
        return {}
    fading = np.exp((trace.time_s - trace.time_s[-1]) / _RELAXING_S)
    current_a = np.nan_to_num(trace.current_a) * fading
    return {
        "voltage_v": float(trace.voltage_v[-1]),
        "temperature_c": float(trace.best_temperature_c()[-1]),
        "charging_a": max(float(current_a.max()), 0.0),
        "discharging_a": max(-float(current_a.min()), 0.0),
    }
