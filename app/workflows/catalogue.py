"""Look-ups of stored cells, runs and models, and their record types.

The window reads the database only through the workflows, and takes the types from here. Lists
leave archived records out unless `archived` is true. A `find_` function raises NotFoundError.
"""

from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path

from sqlalchemy import func, select
from sqlalchemy.orm import defer

from db import cells, control, models, runs, samples
from db.control import RESUMABLE
from db.engines import is_server
from db.errors import NotFoundError, StoreError
from db.limit_slips import Slip
from db.limits import CellLimits
from db.schema import ACTIVE, Cell, Event, Json, Kind, QueuedTest, Run, Status, Step, StoredModel
from db.store import Store
from estimators.fitting.coverage import SocRange
from estimators.progress import Progress, silent
from estimators.trace import Trace

__all__ = [
    "ACTIVE", "RESUMABLE", "Cell", "CellLimits", "Event", "Json", "Kind", "NotFoundError",
    "QueuedTest", "Run", "Slip", "Status", "Step", "Store", "StoreError", "StoredModel",
    "active_runs", "cell_names", "cells_of_lot", "default_model", "event_count", "find_cell",
    "find_model", "find_run", "is_archive_address", "is_whole", "last_tested_cell", "limits_of",
    "list_cells", "list_lots", "list_models", "list_runs", "model_headings", "open_to_browse",
    "queued_tests", "run_events", "run_samples", "run_steps", "search_cells",
    "slips_of", "soc_range",
]  # fmt: skip


def is_archive_address(location: str) -> bool:
    """Whether a database's location names a PostgreSQL server, and not a file."""
    return is_server(location)


def open_to_browse(location: str | Path, *, progress: Progress = silent) -> Store:
    """Open a database for the window, whose lists then never wait for an archive's network."""
    with ExitStack() as undo:
        store = undo.enter_context(Store(location))
        store.keep_mirror(progress)
        undo.pop_all()
    return store


def find_cell(store: Store, text: str) -> Cell:
    """The cell with this name, barcode or id, archived or not."""
    return cells.find(store, text)


def list_cells(store: Store, *, archived: bool = False) -> list[Cell]:
    """The cells, by name."""
    return cells.listing(store, archived=archived)


def search_cells(among: Iterable[Cell], text: str) -> list[Cell]:
    """Those with every word of `text` in their name, barcode, lot, maker, chemistry or notes."""

    def told(cell: Cell) -> str:
        facts = cell.name, cell.barcode, cell.lot, cell.maker, cell.chemistry, cell.notes
        return " ".join(facts).casefold()

    wanted = text.casefold().split()
    return [cell for cell in among if all(map(told(cell).__contains__, wanted))]


def cell_names(store: Store) -> dict[str, str]:
    """Every cell's name by its id, archived cells included."""
    with store.reading() as session:
        listed = session.execute(select(Cell.id, Cell.name).order_by(Cell.name))
        return {cell.id: cell.name for cell in listed}


def list_lots(store: Store) -> list[str]:
    """The production lots of the cells that are not archived, sorted."""
    query = select(Cell.lot).where(Cell.lot != "", ~Cell.archived).distinct()
    with store.reading() as session:
        return sorted(session.scalars(query))


def cells_of_lot(store: Store, lot: str, *, archived: bool = False) -> list[Cell]:
    """The cells of one production lot, by name. A blank lot has none."""
    query = select(Cell).where(Cell.lot == lot.strip(), Cell.lot != "").order_by(Cell.name)
    with store.reading() as session:
        return list(session.scalars(query if archived else query.where(~Cell.archived)))


def last_tested_cell(store: Store) -> str | None:
    """The id of the cell with the newest run, leaving archived cells and runs out."""
    query = select(Run.cell_id).join(Cell).where(~Run.archived, ~Cell.archived)
    with store.reading() as session:
        return session.scalar(query.order_by(Run.created_at.desc()).limit(1))


def limits_of(cell: Cell) -> CellLimits:
    """A cell's safety limits. Raises StoreError if none were recorded."""
    return cells.limits_of(cell)


def slips_of(cell: Cell) -> list[Slip]:
    """A cell's implausible limits, whether or not someone has vouched for them."""
    return cells.slips_of(cell)


def find_run(store: Store, run_id: str) -> Run:
    """The run with this id, or with an id that starts so."""
    return runs.find(store, run_id)


def list_runs(store: Store, cell_id: str | None = None, *, archived: bool = False) -> list[Run]:
    """The runs of one cell or of all, in the order in which they were stored."""
    return runs.listing(store, cell_id, archived=archived)


def active_runs(store: Store) -> list[Run]:
    """The runs that are starting, running, paused or following a file, oldest first."""
    query = select(Run).where(Run.status.in_(ACTIVE)).order_by(Run.created_at)
    with store.reading() as session:
        return list(session.scalars(query))


def run_samples(store: Store, run_id: str, start: int = 0) -> Trace:
    """A run's samples from index `start` on. Takes the whole id or its start."""
    return samples.load(store, run_id, start)


def run_steps(store: Store, run_id: str, *, after: int = -1) -> Sequence[Step]:
    """The steps that a run has carried out, in order; with `after`, only later step numbers."""
    return runs.steps(store, run_id, after=after)


def run_events(store: Store, run_id: str) -> Sequence[Event]:
    """A run's notes, warnings, trips and alarms, oldest first."""
    return runs.events(store, run_id)


def event_count(store: Store, run_id: str) -> int:
    """The number of a run's events, to poll for a new one cheaply."""
    with store.reading() as session:
        return session.scalar(select(func.count()).where(Event.run_id == run_id)) or 0


def queued_tests(store: Store) -> Sequence[QueuedTest]:
    """The tests that wait for any bench, in their order."""
    return control.queued(store)


def find_model(store: Store, model_id: str) -> StoredModel:
    """The model with this id, or with an id that starts so."""
    return models.find(store, model_id)


def list_models(
    store: Store, cell_id: str | None = None, *, archived: bool = False
) -> list[StoredModel]:
    """The models of one cell or of all, oldest first."""
    return models.listing(store, cell_id, archived=archived)


def model_headings(store: Store) -> list[StoredModel]:
    """All models that are not archived, oldest first, quickly, for a list to choose from.

    Their `parameters`, `quality`, `settings` and `tuning` are left out, and raise if they are read.
    """
    large = StoredModel.parameters, StoredModel.quality, StoredModel.settings, StoredModel.tuning
    query = select(StoredModel).options(*(defer(column, raiseload=True) for column in large))
    with store.reading() as session:
        return list(session.scalars(query.where(~StoredModel.archived).order_by("created_at")))


def default_model(store: Store, cell_id: str) -> StoredModel | None:
    """The model that is used for a cell when none is chosen."""
    return models.default(store, cell_id)


def soc_range(model: StoredModel) -> SocRange | None:
    """The SOCs that a model's data covered; None for an imported table."""
    return models.soc_range(model)


def is_whole(model: StoredModel) -> bool:
    """Whether a model has seen enough of the SOC range to be chosen unasked."""
    return models.is_whole(model)
