"""Stored models: looking at one, comparing them, choosing one, and taking one in from a file."""

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from app.errors import RefusalError
from app.workflows import catalogue, inventory
from app.workflows.naming import local_time
from db import cells, models
from db.schema import Cell, Run, StoredModel
from db.store import Store
from estimators.fitting import comparison
from estimators.fitting.comparison import Comparison
from estimators.fitting.coverage import SocRange, soc_range
from estimators.fitting.quality import Quality
from estimators.fitting.verdict import Verdict, verdict
from estimators.model import Model
from estimators.trace import ROOM_C, Floats

IMPORTED, SHARED = "imported", "shared"  # in place of a method
NEWEST = "newest"  # in place of an id


@dataclass(frozen=True, eq=False)
class ModelView:
    stored: StoredModel
    cell: Cell
    model: Model
    quality: Quality
    runs: list[Run]  # that it rests on

    @property
    def id(self) -> str:
        return self.stored.id

    @property
    def soc_range(self) -> SocRange | None:
        """The SOCs that its data covered; None for an imported table."""
        return soc_range(self.model, self.quality)

    @property
    def verdict(self) -> Verdict | None:
        """Where it can be trusted, in plain words; None for an imported table."""
        return verdict(self.model, self.quality)

    @property
    def tests(self) -> list[str]:
        """Those that it was fitted to, as RUN or RUN#2."""
        spans = self.stored.settings.get("tests")
        return inventory.renumbered(spans, self.runs) if spans else [run.id for run in self.runs]

    @property
    def measured_at(self) -> datetime | None:
        """When the check-up that it was fitted to began, if that is known."""
        return models.measured_at(self.stored)

    @property
    def left_out(self) -> list[str]:
        """The ids of the pulses and runs that were left out of its fit."""
        return list(self.stored.settings.get("left_out", ()))


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A model's main figures and curves at its temperature nearest 25 °C, to set beside others."""

    view: ModelView
    measured_at: datetime | None  # when its check-up began
    temperature_c: float
    ocv_v: Floats  # on the model's `ocv_soc`
    pulse_ohm: Floats  # after 10 s at 1C, on the model's `soc`
    half_r0_ohm: float  # at 50 % SOC
    half_pulse_ohm: float


class Offer(NamedTuple):
    """A line in a list of models to choose from."""

    id: str
    title: str
    cell: Cell


def describe(store: Store, model_id: str) -> ModelView:
    stored = models.find(store, model_id)
    return ModelView(
        stored,
        cells.find(store, stored.cell_id),
        Model.from_dict(stored.parameters),
        Quality.from_dict(stored.quality),
        models.source_runs(store, stored.id),
    )


def listing(store: Store, cell: str | None = None, *, archived: bool = False) -> list[ModelView]:
    """Oldest first; with `archived`, those too."""
    cell_id = None if cell is None else cells.find(store, cell).id
    return [describe(store, one.id) for one in models.listing(store, cell_id, archived=archived)]


def snapshot(view: ModelView) -> Snapshot:
    model = view.model
    at = int(np.abs(model.temperature_c - ROOM_C).argmin())
    pulse_ohm = comparison.pulse_resistance_ohm(model)[at]
    return Snapshot(
        view,
        view.measured_at,
        float(model.temperature_c[at]),
        model.ocv_v[at],
        pulse_ohm,
        float(np.interp(0.5, model.soc, model.r0_ohm[at])),
        float(np.interp(0.5, model.soc, pulse_ohm)),
    )


def side_by_side(store: Store, cell: str) -> list[Snapshot]:
    """A cell's models, in the order in which their tests were measured or, failing that, made."""

    def moment(view: ModelView) -> list[object]:
        made = [view.stored.created_at.isoformat(timespec="microseconds"), 0.0]
        return list(view.stored.settings.get("age", {}).get("first", made))

    return [snapshot(view) for view in sorted(listing(store, cell), key=moment)]


def offers(store: Store, cell_id: str | None) -> tuple[list[Offer], str | None]:
    """Every model for a chooser, this cell's first; and its newest sound one, which heads them."""
    owners = {cell.id: cell for cell in cells.listing(store, archived=True)}
    own = models.listing(store, cell_id) if cell_id else []
    best = models.newest_sound(own)
    own.sort(key=lambda stored: stored is best)
    others = [stored for stored in catalogue.model_headings(store) if stored.cell_id != cell_id]
    found = []
    for stored in [*own[::-1], *others[::-1]]:
        cell = owners[stored.cell_id]
        title = stored.name or local_time(stored.created_at)
        title = title if stored.cell_id == cell_id else f"{cell.name}: {title}"
        title += " (simulated)" * stored.simulated
        if stored.cell_id == cell_id and not models.is_sound(stored):
            whole = models.is_whole(stored)
            title += " (a poor fit)" if whole else f" (only {models.soc_range(stored)})"
        found.append(Offer(stored.id, title, cell))
    return found, best.id if best else None


def chosen_id(store: Store, text: str, cell: str, *others: str) -> str:
    """A model's id as given or, for the word "newest", that of the cell's newest sound model.

    If the cell has none, it is that of the first of the `others` that has one.
    """
    if text.strip().lower() != NEWEST:
        return text
    owners = [cells.find(store, name) for name in (cell, *others)]
    for owner in owners:
        if best := models.newest_sound(models.listing(store, owner.id)):
            return best.id
    lack = "None of these cells has a" if others else f"{owners[0].name} has no"
    raise RefusalError(
        f"{lack} sound model. Fit one, or share another cell's with `cellbench model share`."
    )


def compare(store: Store, first_id: str, second_id: str) -> Comparison:
    return comparison.compare(models.load(store, first_id), models.load(store, second_id))


def import_model(
    store: Store,
    path: str | Path,
    cell: str,
    *,
    name: str = "",
    capacity_ah: float | None = None,
    temperature_c: float | None = None,
) -> ModelView:
    """Store a CSV, JSON or XLSX parameter table as a model, creating the cell if it is new.

    `capacity_ah` and `temperature_c` are for a table that does not state them.
    """
    from db.readers.parameter_tables import read_model

    path = Path(path)
    reading = read_model(path, capacity_ah=capacity_ah, temperature_c=temperature_c)
    with store.writing() as session:
        stored = StoredModel(
            cell_id=cells.named(session, cell).id,
            name=name.strip() or path.stem,
            method=IMPORTED,
            simulated=bool(reading.about.get("simulated")),
            parameters=reading.model.to_dict(),
            settings={"file": path.name},
            quality=Quality(reached=reading.reached, warnings=list(reading.warnings)).to_dict(),
        )
        session.add(stored)
    return describe(store, stored.id)
