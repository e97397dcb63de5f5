"""Sharing one cell's model with other cells of its type, each with its own capacity."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from app.errors import RefusalError
from app.workflows.models import SHARED, ModelView, describe
from app.workflows.naming import model_title, run_title
from app.workflows.results import LifeCycle, history
from db import cells, models, samples
from db.chemistries import ANY_LITHIUM, LITHIUM_ION, recognised
from db.schema import Cell, StoredModel
from db.store import Store
from estimators.fitting.quality import Quality
from estimators.progress import Progress, silent
from estimators.trace import ROOM_C, Trace

_OF_ONE_TYPE = (0.5, 1.3)  # capacities over the model's: from worn out, to new beside a worn one
_SAME_TOP = 0.04  # of the highest voltage: 4.1 and 4.2 V are one type, 3.65 and 4.2 V are not
_LATEST_CYCLES = 10  # among these a slow discharge still gives today's capacity
_NEAR_ROOM_K = 10.0
_SLOW_C = 0.22


class _Capacity(NamedTuple):
    ah: float
    origin: str  # to follow "Its capacity is"
    simulated: bool = False


def share_model(
    store: Store,
    model_id: str,
    names: Sequence[str],
    *,
    capacity_ah: float | None = None,
    progress: Progress = silent,
) -> list[ModelView]:
    """Give each of these cells a copy of a model, with the cell's own capacity.

    That is `capacity_ah`, else the slowest of the cell's latest whole discharges near room
    temperature, else the model's own, with a warning. Raises RefusalError, and stores nothing, if
    a cell is plainly of another type.
    """
    donor = describe(store, model_id)
    takers = {cell.id: cell for cell in (cells.find(store, name) for name in names)}
    if not takers:
        raise RefusalError("Choose the cells that are to share the model.")
    if donor.cell.id in takers and len(takers) > 1:  # as when a whole lot is named
        del takers[donor.cell.id]
    copies = []
    for done, cell in enumerate(takers.values()):
        progress(done / len(takers), f"Finding the capacity of {cell.name}")
        capacity = _capacity(store, donor, cell, capacity_ah)
        if unlike := _unlike(donor, cell, capacity.ah):
            raise RefusalError(f"{cell.name} cannot share a model of {donor.cell.name}: {unlike}.")
        copies.append(_copy(donor, cell, capacity, models.listing(store, cell.id)))
    with store.writing() as session:
        session.add_all(copies)
    return [describe(store, copy.id) for copy in copies]


def _capacity(store: Store, donor: ModelView, cell: Cell, given_ah: float | None) -> _Capacity:
    if given_ah is not None:
        return _Capacity(given_ah, "the one given")
    trace_of = lru_cache(1)(partial(samples.load, store))
    mild = (
        cycle
        for cycle in reversed(history(store, cell.id).whole)
        if cycle.summary.discharge_a
        and abs(_discharged_c(cycle, trace_of) - ROOM_C) <= _NEAR_ROOM_K
    )
    latest = list(islice(mild, _LATEST_CYCLES))[::-1]
    if not latest:
        lack = f"{cell.name} has no whole discharge near {ROOM_C:g} °C. Run a capacity check"
        return _Capacity(donor.model.capacity_ah, f"that of {donor.cell.name} too, since {lack}")
    least_a = min(cycle.summary.discharge_a or 0.0 for cycle in latest)
    cycle = [c for c in latest if (c.summary.discharge_a or 0.0) < 1.2 * least_a][-1]
    rate_c = least_a / cycle.summary.capacity_ah
    origin = f"that of a discharge at {rate_c:.2g}C in run {run_title(cycle.run)}"
    origin += ", which is somewhat below a slow one's" * (rate_c > _SLOW_C)
    return _Capacity(cycle.summary.capacity_ah, origin, cycle.run.simulated)


def _discharged_c(cycle: LifeCycle, trace_of: Callable[[str], Trace]) -> float:
    """The temperature of a cycle's discharge. A run at several has none of its own."""
    if cycle.run.temperature_c is not None:
        return cycle.run.temperature_c
    trace = trace_of(cycle.run.id)[cycle.summary.first : cycle.summary.end]
    loaded = trace.current_a < -0.5 * (cycle.summary.discharge_a or 0.0)
    # Near the lowest, since the cell heats itself.
    return float(np.quantile(trace.best_temperature_c()[loaded], 0.1)) if loaded.any() else ROOM_C


def _unlike(donor: ModelView, cell: Cell, capacity_ah: float) -> str:
    """The sign that the cell is of another type, if there is one."""
    model, limits = donor.model, cell.limits or {}
    kinds = {recognised(each.chemistry) for each in (donor.cell, cell) if each.chemistry}
    if len(kinds - {ANY_LITHIUM, LITHIUM_ION}) > 1:
        return f"it is {cell.chemistry}, not {donor.cell.chemistry}"
    if abs(limits.get("max_v", model.max_v) / model.max_v - 1) > _SAME_TOP:
        return f"it is charged to {limits['max_v']:g} V, not {model.max_v:g} V"
    for ah in (capacity_ah, limits.get("capacity_ah", capacity_ah)):
        if not _OF_ONE_TYPE[0] <= ah / model.capacity_ah <= _OF_ONE_TYPE[1]:
            return f"its {ah:.4g} Ah are too far from the model's {model.capacity_ah:.4g} Ah"
    return ""


def _copy(
    donor: ModelView, cell: Cell, capacity: _Capacity, held: list[StoredModel]
) -> StoredModel:
    told = (
        f"This is the model {model_title(donor.stored)} of {donor.cell.name}, and was not fitted "
        f"to {cell.name}. Its capacity is {capacity.origin}."
    )
    unsound = not models.is_sound(donor.stored)
    told += " That model is not sound, so neither is this copy." * unsound
    usual = models.newest_sound(held)
    if usual and not usual.simulated and usual.method != SHARED:
        told += f" {cell.name} had a sound model of its own, which is chosen before this copy."
    # The errors by test were measured on the other cell, and vouch for nothing here.
    quality = Quality(reached=donor.quality.reached, warnings=[told])
    return StoredModel(
        cell_id=cell.id,
        name=f"Shared from {donor.cell.name}",
        method=SHARED,
        simulated=donor.stored.simulated or capacity.simulated,
        parameters=replace(donor.model, capacity_ah=capacity.ah).to_dict(),
        settings={"shared_from": donor.id} | ({"unsound_source": True} if unsound else {}),
        quality=quality.to_dict(),
        tuning=donor.stored.tuning,
    )
