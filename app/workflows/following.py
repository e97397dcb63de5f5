"""Following a text export that a cycler's own software is still writing. It controls nothing.

`begin` makes the run, `follow` keeps it up with the file, and `finish` makes it what an import of
the file would be. Any program can do any of the three, and one that ends early loses nothing.
"""

import time
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from sqlalchemy import delete, select
from sqlalchemy.orm import Session

from app.errors import RefusalError
from app.workflows import _file_runs, _layouts, monitoring
from app.workflows._followed_import import Finished, finish, runs_of
from app.workflows._follower import POLL_S, Follower, Match, match
from app.workflows.monitoring import LiveStatus
from app.workflows.naming import run_title
from app.workflows.sources import said_kind
from db import cells, followed, models, samples
from db.errors import FileError, NotFoundError, StoreError
from db.readers.growing import GrowingLog, NotTextError, save_copy
from db.readers.options import ReadOptions
from db.readers.reading import Reading
from db.schema import Cell, Event, Json, Kind, ModelRun, Run, Status
from db.store import Store
from estimators.progress import Progress, silent
from estimators.trace import CHANNELS, Trace

__all__ = [
    "POLL_S",
    "Finished",
    "Follower",
    "begin",
    "finish",
    "follow",
    "overwritten_warning",
    "save_copy",
]

_ROWS_TO_ASK = 100  # with fewer, the next rows may well settle a doubt


def begin(
    store: Store,
    path: Path,
    cell: str,
    *,
    temperature_c: float | None = None,
    kind: str | None = None,
    start_soc: float | None = None,
    options: ReadOptions | None = None,
    remember: bool = True,
    estimation: Json | None = None,
    default_model: bool = False,
    progress: Progress = silent,
    only_to_finish: bool = False,
    on_overwritten: Callable[[Finished], None] = lambda ended: None,
) -> Run:
    """The run for a file, which need not exist yet; the earlier one, if it was followed before.

    The arguments are those of `import_files`, and `estimation` is a `Setup.to_dict()`; in its
    place, `default_model` gives a new run the cell's usual model and filter, if it has a model.
    An unfinished run whose test has left the file is finished, and passed to `on_overwritten`;
    with `only_to_finish` the cell's own is returned instead, as the new test may be another cell's.
    Raises AmbiguousFileError for a file that has many rows and needs `options`.
    """
    if store.path is None:
        raise RefusalError(
            "A file is followed into a database file on this PC. Leave --db out, and share the "
            "run with `cellbench sync`."
        )
    known = _file_runs.known_cell(store, cell)
    cell = known.name if known else cells.checked_name(cell)
    _file_runs.check_facts(temperature_c, kind, start_soc)
    if path.is_dir():
        raise FileError(f"{path} is a folder. Name a file in it.")
    path, given = path.resolve(), options.given() if options else {}
    earlier = runs_of(store, path)
    own = next((run for run in earlier if known and run.cell_id == known.id), None)
    kept = own.details["followed"]["options"] if own else {}
    if not (only_to_finish and own and own.status == Status.FOLLOWING and own.sample_count):
        found = _first_look(store, path, ReadOptions.parse(kept | given), progress)
        for run in earlier:
            if run is own or run.status == Status.FOLLOWING:
                own = _settle_earlier(store, run, own, found, on_overwritten)
    if default_model and known and not (own or estimation):
        estimation = _default_estimation(store, known)
    with store.writing() as session:
        run = _reopened(session, own.id) if own else _new_run(session, path, cell, not known)
        stated = {"temperature_c": temperature_c, "kind": kind, "start_soc": start_soc}
        for column, value in (stated | {"estimation": estimation or None}).items():
            if value is not None:
                setattr(run, column, value)
        followed.amend(run, options=kept | given)
        if kind is not None:
            followed.amend(run, said_kind=kind)
        if given or not own:
            followed.amend(run, remember=remember and bool(given))
        followed.note(session, run.id, reader="", trouble="")
    return run


def overwritten_warning(earlier: Finished, cell: str) -> str:
    """For the user, when `begin` has finished a run and stores the file's new test for `cell`."""
    return (
        f"Another test has overwritten the file, so run {run_title(earlier.run)} was finished "
        f"with its {earlier.run.sample_count:,} samples. The new test is stored for the cell "
        f"{cell}: check that it is that cell's."
    )


def follow(
    store: Store, run_id: str, *, take_over: bool = False, progress: Progress = silent
) -> Generator[LiveStatus, None, None]:
    """Store the file's rows as they come, giving the status each time, until the run is finished.

    With `take_over` it reads in place of any other program; else it stands by while one does.
    It finishes the run itself only when another test has overwritten the file.
    """
    with closing(Follower(store, run_id, take_over=take_over)) as follower:
        while True:
            trouble = ""
            try:
                follower.poll(progress)
                if follower.overwritten:
                    finish(store, run_id, progress=progress)
            except NotFoundError:
                return
            except StoreError as error:  # the file keeps its rows until the database takes them
                trouble = str(error)
            try:
                live = monitoring.status(store, run_id)
            except NotFoundError:  # it was finished with no samples of its own
                return
            yield replace(live, trouble=trouble) if trouble else live
            if not live.active:
                return
            time.sleep(POLL_S)


def _first_look(store: Store, path: Path, options: ReadOptions, progress: Progress) -> Trace | None:
    """The file's samples, if it has any yet. Raises what waiting would not mend."""
    with closing(GrowingLog(path, options, recall=_layouts.recall_from(store))) as log:
        try:
            found = log.poll(progress)
        except FileError as error:
            if isinstance(error, NotTextError) or log.rows_seen >= _ROWS_TO_ASK:
                raise
            return None
    return found.trace if isinstance(found, Reading) else None


def _settle_earlier(
    store: Store,
    run: Run,
    own: Run | None,
    found: Trace | None,
    on_overwritten: Callable[[Finished], None],
) -> Run | None:
    """`own`, or None if that cannot go on. A run whose test has left the file is finished."""
    going = run.status == Status.FOLLOWING
    if found is not None and match(samples.load(store, run.id), found)[0] is Match.OTHER:
        if going:
            on_overwritten(finish(store, run.id))
        return None if run is own else own
    if run is not own:
        name = cells.find(store, run.cell_id).name
        raise RefusalError(
            f"That file is already being followed for the cell {name}. Finish that first, on the "
            "Live page or with `cellbench follow --finish`."
        )
    with store.reading() as session:
        fitted = session.scalar(select(ModelRun.model_id).where(ModelRun.run_id == run.id))
    # A model's data never change. And a file that is not there may be about to be a new test's.
    return own if going or (found is not None and not fitted) else None


def _default_estimation(store: Store, cell: Cell) -> Json | None:
    from app.workflows.filter_setup import set_up  # the filters are slow to import

    model = models.default(store, cell.id)
    return set_up(store, model.id, ()).to_dict() if model else None


def _new_run(session: Session, path: Path, cell: str, is_new_cell: bool) -> Run:
    run = Run(
        cell_id=cells.named(session, cell).id,
        name=path.name,
        status=Status.FOLLOWING,
        channels=list(CHANNELS[:3]),
        details={"file": str(path), "followed": {"revision": 0, "new_cell": is_new_cell}},
    )
    session.add(run)
    session.flush()
    return run


def _reopened(session: Session, run_id: str) -> Run:
    """Without what was concluded from its samples so far; what the user has said stays."""
    run = session.get_one(Run, run_id)
    if run.status == Status.IMPORTED:
        if run.temperature_c == run.details["followed"].get("logged_c"):
            run.temperature_c = None
        said = said_kind(run)
        run.kind = said or Kind.OTHER
        followed.amend(run, said_kind=said)
        session.execute(delete(Event).where(Event.run_id == run.id, Event.kind == "warning"))
        followed.note(session, run.id, live=run.details["followed"].get("live", {}))
    run.status, run.outcome, run.ended_at, run.source_digest = Status.FOLLOWING, "", None, None
    return run
