"""A thread that polls the status of a database's tests, for every part of the window."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial

from PySide6.QtCore import QObject, Signal

from app.gui import _followed_files
from app.gui.errands import IMPORTING
from app.gui.toolkit.dialogs import worded
from app.gui.toolkit.tasks import Task, Tasks
from app.workflows import attention, catalogue, monitoring
from app.workflows.catalogue import Run, Store
from app.workflows.monitoring import LiveStatus

POLL_S = 0.25
SERVER_POLL_S = 10.0  # an archive has no running tests
_REVISION_EVERY_S = 1.0
_READER_RETRY_S = 30.0  # after the reader of a followed file has failed


@dataclass(frozen=True)
class Snapshot:
    statuses: list[LiveStatus] = field(default_factory=list)
    unacknowledged: list[Run] = field(default_factory=list)
    revision: object = None
    problem: str = ""  # why the database cannot be read; the rest is then out of date
    resumable: list[LiveStatus] = field(default_factory=list)
    last_ended: list[LiveStatus] = field(default_factory=list)  # on each bench
    emergency_stopped: list[Run] = field(default_factory=list)  # and not yet acknowledged
    halts: dict[str, str] = field(default_factory=dict)  # why a queue has halted, by bench
    followed: list[LiveStatus] = field(default_factory=list)  # cyclers' files, which are no tests

    @property
    def active(self) -> list[LiveStatus]:
        return [live for live in self.statuses if live.active]


class Monitor(QObject):
    """It also reads each followed file that no other program is reading."""

    updated = Signal()
    revised = Signal()  # cells, runs, models or queues have changed

    def __init__(self, store: Store, tasks: Tasks) -> None:
        super().__init__()
        self.store, self.latest = store, Snapshot()
        self._tasks = tasks
        self._readers: dict[str, tuple[Task, float]] = {}  # by run, with when each was started
        self._stopped = False
        self._task = tasks.run(partial(_watch, store), item=self._take, owner=self)

    def stop(self) -> None:
        self._task.drop()
        self._stopped = True
        for reader, _ in self._readers.values():
            reader.drop()

    def _take(self, snapshot: Snapshot) -> None:
        before, self.latest = self.latest, snapshot
        self.updated.emit()
        if before.revision not in (None, snapshot.revision):
            self.revised.emit()
        if not self._stopped:
            self._read_files(snapshot.followed)

    def _read_files(self, followed: list[LiveStatus]) -> None:
        runs = {live.run for live in followed}
        self._readers = {r: one for r, one in self._readers.items() if r in runs or one[0].running}
        for live in followed:
            reader, since_s = self._readers.get(live.run, (None, 0.0))
            if reader and (reader.running or time.monotonic() - since_s < _READER_RETRY_S):
                continue
            if not live.attended:
                work = partial(_followed_files.keep_up, self.store, live.run)
                reader = self._tasks.run(work, item=lambda _: None, isolated=True, owner=self)
                self._readers[live.run] = reader, time.monotonic()


def _watch(store: Store) -> Iterator[Snapshot]:
    snapshot, revised_s = Snapshot(), -_REVISION_EVERY_S
    while True:
        try:
            statuses = monitoring.statuses(store)
            moved = _states(statuses) != _states(snapshot.statuses)
            snapshot = replace(snapshot, statuses=statuses)
            if moved or time.monotonic() - revised_s >= _REVISION_EVERY_S:
                revised_s, revision = time.monotonic(), attention.revision(store)
                unsettled = any(
                    live.alarm or not live.settled
                    for live in (*snapshot.last_ended, *snapshot.resumable)
                )
                if moved or unsettled or revision != snapshot.revision:
                    snapshot = _survey(store, statuses, revision)
            snapshot = replace(snapshot, problem="", followed=monitoring.followed_files(store))
        except Exception as error:  # whatever it is, the watch must go on
            snapshot = replace(snapshot, problem=snapshot.problem or worded(error))
        for _ in range(1 if store.path else round(SERVER_POLL_S / POLL_S)):
            yield snapshot
            time.sleep(POLL_S)


def _survey(store: Store, statuses: list[LiveStatus], revision: object) -> Snapshot:
    """With all that changes only as tests begin and end."""
    last_ended, halts = monitoring.last_ended(store), {}
    if catalogue.queued_tests(store):
        with IMPORTING:
            from app.workflows import timetable  # too slow to import as the window opens
        halts = timetable.halts(store)
    return Snapshot(
        statuses,
        attention.unacknowledged(store),
        revision,
        resumable=monitoring.resumable(store),
        last_ended=last_ended,
        emergency_stopped=attention.emergency_stopped(store),
        halts=halts,
    )


def _states(statuses: list[LiveStatus]) -> list[tuple[str, str]]:
    return [(live.run, live.status) for live in statuses]
