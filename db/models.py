"""Fitted and imported models."""

from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from statistics import median
from typing import Any

from sqlalchemy import select

from db.records import by_id
from db.schema import ModelRun, Run, StoredModel
from db.store import Store
from estimators.fitting.coverage import SocRange
from estimators.model import Model

_MOST_ERROR = 0.015  # of the highest voltage: as `estimators.fitting.trust.POOR`, which loads Numba


def add(
    store: Store, cell_id: str, model: Model, run_ids: Iterable[str], **columns: Any
) -> StoredModel:
    """Store a model with the runs that it rests on. It is simulated if any of them is."""
    with store.writing() as session:
        runs = [by_id(session, Run, run_id) for run_id in dict.fromkeys(run_ids)]
        columns.setdefault("simulated", any(run.simulated for run in runs))
        stored = StoredModel(cell_id=cell_id, parameters=model.to_dict(), **columns)
        session.add(stored)
        session.flush()
        session.add_all(ModelRun(model_id=stored.id, run_id=run.id) for run in runs)
        return stored


def find(store: Store, model_id: str) -> StoredModel:
    """The model with this id, or with an id that starts so."""
    with store.reading() as session:
        return by_id(session, StoredModel, model_id)


def load(store: Store, model_id: str) -> Model:
    return Model.from_dict(find(store, model_id).parameters)


def listing(
    store: Store, cell_id: str | None = None, *, archived: bool = False
) -> list[StoredModel]:
    """Oldest first; with `archived`, those too."""
    query = select(StoredModel).order_by(StoredModel.created_at)
    if cell_id is not None:
        query = query.where(StoredModel.cell_id == cell_id)
    with store.reading() as session:
        return list(session.scalars(query if archived else query.where(~StoredModel.archived)))


def soc_range(stored: StoredModel) -> SocRange | None:
    """The SOCs that the model's data covered; None for an imported table."""
    # From the stored lists alone, since choosers ask this of every model.
    reached = stored.quality.get("reached", {}).get("r0_ohm")
    if not reached:
        return None
    seen = [soc for soc, *at in zip(stored.parameters["soc"], *reached, strict=True) if any(at)]
    return SocRange(seen[0], seen[-1]) if seen else None


def is_whole(stored: StoredModel) -> bool:
    """Whether it has seen enough of the SOC range to be chosen unasked."""
    seen = soc_range(stored)
    return seen is None or seen.is_whole


def is_sound(stored: StoredModel) -> bool:
    """Whether it is whole, and its median error on the tests that were fitted is not poor.

    A shared copy has no errors of its own, and is as sound as the model that it came from.
    """
    errors_mv = [error["rmse_mv"] for error in stored.quality.get("errors", ()) if error["fitted"]]
    poor = bool(errors_mv) and median(errors_mv) > 1000 * _MOST_ERROR * stored.parameters["max_v"]
    return is_whole(stored) and not poor and not stored.settings.get("unsound_source")


def measured_at(stored: StoredModel) -> datetime | None:
    """When the check-up that it was fitted to began, if that is known."""
    age = stored.settings.get("age")
    if not age or not age["dated"]:
        return None
    return datetime.fromisoformat(age["first"][0]) + timedelta(seconds=age["first"][1])


def newest_sound(known: Sequence[StoredModel]) -> StoredModel | None:
    """Of one cell's models, oldest first, the last made that is sound and of its latest age.

    A simulated one counts only if none of the measured ones is sound, and a copy that another
    cell shared only if none of the cell's own is.
    """
    sound = list(filter(is_sound, known))
    sound = [stored for stored in sound if not stored.simulated] or sound
    sound = [stored for stored in sound if "shared_from" not in stored.settings] or sound
    ages = {stored.id: stored.settings["age"] for stored in sound if "age" in stored.settings}
    latest: list[Any] = max((age["first"] for age in ages.values()), default=[])
    current = (one for one in sound[::-1] if one.id not in ages or ages[one.id]["last"] >= latest)
    return next(current, None)


def default(store: Store, cell_id: str) -> StoredModel | None:
    """The cell's newest sound model; failing that, its newest whole one, or its newest."""
    known = listing(store, cell_id)
    return newest_sound(known) or next(filter(is_whole, known[::-1]), known[-1] if known else None)


def source_runs(store: Store, model_id: str) -> list[Run]:
    query = select(Run).join(ModelRun).where(ModelRun.model_id == model_id)
    with store.reading() as session:
        return list(session.scalars(query.order_by(Run.created_at)))


def delete(store: Store, model_id: str) -> None:
    with store.writing() as session:
        session.delete(by_id(session, StoredModel, model_id))
