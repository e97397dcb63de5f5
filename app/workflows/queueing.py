"""The queue of tests that wait for a bench.

The runner of a completed test starts the next, so a queue needs no window. It halts after any
other ending, and before a test on another cell, which somebody has to put in the holder first.
"""

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from app.errors import RefusalError
from app.runner.preflight import rehearse
from app.workflows import catalogue, monitoring, running
from app.workflows.running import RunRequest
from db import control
from db.schema import QueuedTest
from db.store import Store

OTHER_CELL = "The next test is on the cell"
_CELL_ID = "cell_id"  # kept beside a queued request, so that renaming the cell does no harm


@dataclass(frozen=True)
class Queued:
    id: int
    bench: str
    request: RunRequest
    created_at: datetime


def enqueue(store: Store, request: RunRequest) -> Queued:
    """The steps are fixed now; the bench and the cell's limits are looked up again at the start."""
    job, protocol = running.prepare(store, request)
    rehearse(job, protocol, job.bench.ratings).require()
    fixed = {
        "text": job.protocol,
        "name": job.name,
        "cell": job.cell_name,
        "operator": job.operator,
        "same_cell": False,
    }
    if isinstance(request.bench, str) and Path(request.bench).is_file():
        fixed["bench"] = str(Path(request.bench).resolve())
    data = request.model_copy(update=fixed).model_dump(mode="json")
    entry = control.enqueue(store, job.bench.name, data | {_CELL_ID: job.cell_id})
    return _queued(entry, {})


def queued(store: Store, bench: str | None = None) -> list[Queued]:
    """In the order in which they will run. `bench` is a bench's name."""
    entries = control.queued(store, bench)
    names = catalogue.cell_names(store) if entries else {}
    return [_queued(entry, names) for entry in entries]


def follower(store: Store, bench: str, cell: str, *, number: int | None = None) -> str:
    """Says which queued test would start by itself after one on this cell; else empty.

    `number` is that test's own, if it comes from the queue.
    """
    waiting = [entry.request for entry in queued(store, bench) if entry.id != number]
    if waiting and waiting[0].cell == cell:
        return f"If it completes, “{waiting[0].name}” follows from the queue."
    return ""


def remove(store: Store, number: int) -> None:
    with store.writing() as session:
        control.dequeue(session, number)


def start_next(
    store: Store,
    bench: str,
    *,
    cell_id: str | None = None,
    since: float | None = None,
    number: int | None = None,
    same_cell: bool = False,
) -> str:
    """Start a bench's first queued test, which stays queued if it is refused.

    A runner passes the cell that is in the holder, and when its own test was asked for. `number`
    is the queued test that the user confirmed: no other is started in its place. `same_cell` is
    as in a RunRequest: it speaks of the cell in the holder now, so it is never queued.
    """
    waiting = queued(store, bench)
    if not waiting:
        raise RefusalError(f"No test is queued on {bench}. `cellbench queue` lists the queues.")
    if number not in (None, waiting[0].id):
        raise RefusalError(f"The queue of {bench} has changed meanwhile, so nothing was started.")
    for live in monitoring.statuses(store):
        if live.active and live.bench == bench:
            raise RefusalError(f"“{live.name}” is going on {bench}; the queue follows it.")
    job, _ = running.prepare(store, waiting[0].request.model_copy(update={"same_cell": same_cell}))
    if cell_id not in (None, job.cell_id):
        raise RefusalError(f"{OTHER_CELL} {job.cell_name}. Connect that, then start the queue.")
    changes = {"queue_id": waiting[0].id, "requested_at": since or job.requested_at}
    return running.launch(job.model_copy(update=changes))


def _queued(entry: QueuedTest, cell_names: dict[str, str]) -> Queued:
    data = dict(entry.request)
    data["cell"] = cell_names.get(data.pop(_CELL_ID, ""), data["cell"])
    return Queued(entry.id, entry.bench, RunRequest.model_validate(data), entry.created_at)
