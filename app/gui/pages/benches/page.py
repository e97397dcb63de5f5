"""The Benches page: an overview of every bench, above the chosen one's details."""

from collections import Counter
from dataclasses import replace
from functools import partial

from app.gui.context import Context
from app.gui.page import Page
from app.gui.pages.benches import overview
from app.gui.pages.benches.details import BenchDetails
from app.gui.pages.benches.editor import BenchEditor
from app.gui.pages.benches.overview import BenchRow
from app.gui.pages.live import feeds
from app.gui.pages.result_line import ResultLines
from app.gui.toolkit import dialogs
from app.gui.toolkit.table import Table
from app.gui.toolkit.tasks import Task
from app.gui.toolkit.widgets import Card, Note, button, split
from app.workflows import queueing
from app.workflows.bench_files import read_bench
from app.workflows.benches import BenchEntry, list_benches
from app.workflows.catalogue import Status
from app.workflows.monitoring import LiveStatus

_ONLY_SIMULATED = (
    "So far there are only the simulated benches, which are safe to practise on. Add a bench to "
    "use your own instruments."
)


class BenchesPage(Page):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._entries: list[BenchEntry] = []
        self._queue: list[queueing.Queued] = []
        self._socs: dict[str, float] = {}
        self._results = ResultLines(self)
        self._soc_feed: Task | None = None
        self.table = Table[BenchRow](
            overview.COLUMNS, key=lambda row: row.key, stretch=overview.STEP_COLUMN
        )
        self.details, self._hint = BenchDetails(self), Note()
        listed = Card((self.table, 1), self._hint)
        self.lay_out(
            "Benches",
            "Your instruments, and what each bench is doing",
            (split("benches", (listed, 250), (self.details, 340), vertical=True), 1),
            actions=(
                button("Open a bench file…", self._open_file),
                button("Add a bench…", lambda: BenchEditor(self, context).open(), "primary"),
            ),
        )
        self.table.selection_changed.connect(self._clicked)
        self.table.opened.connect(self.details.watch)
        context.tests_updated.connect(self._show_tests)

    def refresh(self) -> None:
        self._entries, self._queue = list_benches(), queueing.queued(self.store)
        own = any(entry.origin == "saved" for entry in self._entries)
        self._hint.say("" if own else _ONLY_SIMULATED, "accent")
        self._list()
        self._show_chosen()
        self.details.queue_card.reckon()
        if not self._soc_feed and feeds.any_estimated(self.store):
            feed = partial(feeds.latest_socs, self.store)
            self._soc_feed = self.run(feed, item=self._take_socs, ended=self.leave, isolated=True)

    def leave(self) -> None:
        if self._soc_feed:
            self._soc_feed.drop()
        self._soc_feed, self._socs = None, {}

    def _take_socs(self, socs: dict[str, float]) -> None:
        self._socs = socs

    def _show_tests(self) -> None:
        if self.isVisible():
            self._list()
            self._show_chosen()

    def _list(self) -> None:
        latest, chosen = self.context.monitor.latest, self.table.current()
        queued = Counter(entry.bench for entry in self._queue)
        if chosen:  # it stays listed, or the buttons below would pass to another bench
            queued[chosen.name] += 0
        # A replay or a bench file has a row only for as long as its test needs somebody.
        named = {entry.name for entry in self._entries} | set(queued)
        open_runs = {run.id for run in latest.unacknowledged}
        open_runs |= {live.run for live in latest.resumable}
        tests = [live for live in latest.statuses if live.active or live.alarm]
        tests += [
            live
            for live in latest.last_ended
            if live.status != Status.COMPLETED
            and (live.bench in named or live.run in open_runs)
            and live.bench not in [test.bench for test in tests]
        ]
        last = {live.bench: live for live in latest.last_ended}
        self.table.set_rows(
            row if row.live or row.name not in last else self._after(row, last[row.name])
            for row in overview.rows(self._entries, tests, self._socs, queued, latest.halts)
        )
        names = [row.name for row in self.table.rows]
        wanted = self.context.bench if self.context.bench in names else chosen and chosen.name
        if (current := self.table.current()) is None or current.name != wanted:
            self.table.select((wanted or names[0], 0))

    def _after(self, idle: BenchRow, last: LiveStatus) -> BenchRow:
        told = f"Last: {last.name}. {self._results.of(last)}".strip()
        return replace(idle, last_cell=last.cell, last_result=told)

    def _clicked(self) -> None:
        if chosen := self.table.current():
            self.context.bench = chosen.name
        self._show_chosen()

    def _show_chosen(self) -> None:
        if chosen := self.table.current():
            self.details.show_row(chosen, [e for e in self._queue if e.bench == chosen.name])

    def _open_file(self) -> None:
        if path := dialogs.file_to_open(self, "Open a bench file", "Bench files (*.toml)"):
            BenchEditor(self, self.context, read_bench(path)).open()
