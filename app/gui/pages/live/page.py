"""The Live page: readings, plots, SOC and controls of one running test."""

from contextlib import suppress
from functools import partial
from typing import Any

from PySide6.QtCore import QTimer
from PySide6.QtWidgets import QSizePolicy

from app.gui.context import Context
from app.gui.page import Page
from app.gui.pages.cell_choice import cell_codes
from app.gui.pages.live import feeds
from app.gui.pages.live._file_notes import FileNotes
from app.gui.pages.live._follow_dialog import FollowDialog
from app.gui.pages.live.controls import Controls
from app.gui.pages.live.plots import EVENT_TONES, LivePlots
from app.gui.pages.live.readings import Readings, is_stale
from app.gui.pages.live.soc import SocCard
from app.gui.pages.result_line import ResultLines
from app.gui.toolkit import words
from app.gui.toolkit.search import SearchChoice
from app.gui.toolkit.table import Column, Table
from app.gui.toolkit.tasks import Task
from app.gui.toolkit.widgets import (
    Badge,
    Card,
    Choice,
    Empty,
    Note,
    OrEmpty,
    button,
    column,
    label,
    restyle,
    scrolled,
    split,
)
from app.workflows import catalogue
from app.workflows.bench_replay import PREFIX
from app.workflows.catalogue import Event, NotFoundError, Status
from app.workflows.monitoring import LiveStatus

_SUBTITLE = "Watch a test as it runs"
_FOLLOW_TIP = "Show the SOC from the export that a cycler's own software is writing"
_SPANS = (("Whole test", None), ("Last 6 h", 21_600), ("Last hour", 3600), ("Last 10 min", 600))
_EVENT_COLUMNS = (
    Column("Time", lambda event: event.time_s, words.clock),
    Column("Event", lambda event: event.message, tone=lambda event: EVENT_TONES.get(event.kind)),
)


class LivePage(Page):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.run_id: str | None = None
        self.status: LiveStatus | None = None
        self._feed: Task | None = None
        self._seen: set[str] = set()  # tests that have been going while this page was there
        self._arriving = False  # the user has only just come to the page
        self.soc, self.readings, self.plots = SocCard(self), Readings(), LivePlots()
        self._controls, self._tests = Controls(context), SearchChoice(name="Test on show")
        self._cells: dict[str, str] = {}  # by run, of the tests on the list
        self._tests.codes = self._codes
        self._file_notes = FileNotes(self)
        self._follow = button("Follow a file…", self._ask_to_follow, tip=_FOLLOW_TIP)
        self._follow.hide()
        self._tests.setMinimumWidth(280)
        self._tests.setPlaceholderText("Choose a test")
        self._stopped, self._result, self._results = Note(), Note(), ResultLines(self)
        self._simulated = Badge()
        self.events = Table[Event](_EVENT_COLUMNS, key=lambda event: event.id, stretch=1, wrap=True)
        self.events.horizontalHeader().hide()
        self.events.setMinimumHeight(30)
        quiet = label("Notes, warnings and trips are listed here.", "muted", wrap=True)
        self._events = OrEmpty(self.events, column(quiet, None))
        span = Choice([*_SPANS, ("Last minute", 60)], name="Time shown")
        span.setMinimumContentsLength(11)
        restyle(span, role="quiet")
        self.plots.voltage.head.insertWidget(1, span)
        events = Card((self._events, 1), title="Events")
        events.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Ignored)
        events.setMinimumHeight(90)
        left = scrolled(column(self.soc, (events, 1)))
        right = column(self._file_notes, self._result, self.readings, (Card((self.plots, 1)), 1))
        watching = split("live", (left, 340), (right, 820))
        watching.setStretchFactor(0, 1)
        self._body = OrEmpty(watching, self._nothing_running())
        actions = self._tests, self._follow, self._controls
        self.lay_out("Live", _SUBTITLE, self._stopped, (self._body, 1), actions=actions)
        self.beside_title.insertWidget(1, self._simulated)
        span.activated.connect(lambda: self.plots.follow(span.value()))
        self._tests.activated.connect(lambda: self._choose(self._tests.value()))
        self.soc.estimated.connect(self.plots.add_soc)
        self.soc.forgotten.connect(self.plots.forget_soc)
        context.tests_updated.connect(self._tests_updated)

    def _nothing_running(self) -> Empty:
        if self.context.is_demo:
            return Empty("The demo is starting", "Its tests appear here.", picture="live")
        return Empty(
            "No test is running",
            "Start one, follow the file that another cycler is writing, or replay a recorded "
            "drive cycle to watch the SOC filters at work.",
            button("New test", lambda: self.context.go("new_test"), "primary"),
            button("Follow a file…", self._ask_to_follow, tip=_FOLLOW_TIP),
            button("Replay a recording", lambda: self.context.go("new_test", replay="")),
            picture="live",
        )

    def _ask_to_follow(self) -> None:
        FollowDialog(self).open()

    def _going(self) -> list[LiveStatus]:
        """Tests come last, so that one of them is shown before a followed file."""
        latest = self.context.monitor.latest
        return [*latest.followed, *latest.active]

    def _codes(self, run_id: str) -> tuple[str, ...]:
        with suppress(NotFoundError):
            return cell_codes(catalogue.find_cell(self.store, self._cells.get(run_id, "")))
        return ()

    def enter(self) -> None:
        self._arriving = True

    def refresh(self) -> None:
        QTimer.singleShot(0, self, self._pick_up)  # after `open`, which may name another run

    def _pick_up(self) -> None:
        if self.isHidden():
            return
        if self.run_id and self._feed is None:
            self._watch(self.run_id)
        elif self.run_id:
            self.soc.offer_models()
        self._tests_updated()
        self._arriving = False

    def open(self, **arguments: Any) -> None:
        self._seen.update(live.run for live in self._going())
        self._choose(arguments["run_id"])

    def leave(self) -> None:
        if self._feed:
            self._feed.drop()
        self._feed = None
        self.soc.leave()
        self.plots.start_afresh()

    def _tests_updated(self) -> None:
        if not self.isVisible():
            return
        going = self._going()
        new = [live for live in going if live.run not in self._seen]
        self._seen.update(live.run for live in going)
        following = [live.run for live in new if self._takes_over(live)]
        if following and self.run_id not in [live.run for live in going]:
            (self._choose if self.context.is_demo else self._watch)(following[-1])
        if not self._tests.popup.isVisible():  # an open list must not change under the pointer
            self._list_tests()
        if self.status and self._feed and not self._feed.running:
            self._show_status(self.status)

    def _takes_over(self, new: LiveStatus) -> bool:
        """Unasked, only the next test of the same bench and cell replaces one that completed."""
        if self.run_id is None or self._arriving or self.context.is_demo:
            return True
        shown = self.status
        if shown is None or shown.status != Status.COMPLETED:
            return False
        return (shown.bench, shown.cell) == (new.bench, new.cell)

    def _list_tests(self) -> None:
        latest = self.context.monitor.latest
        tests = [*latest.active, *latest.followed, *reversed(latest.resumable)]
        tests += filter(None, [self.status])
        self._cells = {live.run: live.cell for live in tests}
        options = {
            live.run: f"{live.bench or live.name}: {live.cell}"
            + f" ({live.status})" * (not live.active)
            for live in tests
        }
        self._tests.offer([(text, run) for run, text in options.items()], self.run_id)
        if self.run_id not in options:
            self._tests.unchoose()
        self._tests.setVisible(bool(options.keys() - {self.run_id}))
        stopped = words.count(len(latest.resumable), "test")
        hint = f"{stopped} can be resumed. Choose from the list above."
        self._stopped.say(hint if latest.resumable and self.run_id is None else "", "accent")

    def _choose(self, run_id: str) -> None:
        """The other pages start from a run that the user chose, not from one that turned up."""
        self._watch(run_id)
        if self.run_id:
            self.context.run_id = self.run_id
            self.context.cell_id = catalogue.find_run(self.store, self.run_id).cell_id

    def _watch(self, run_id: str) -> None:
        if run_id == self.run_id and self._feed and self._feed.running:
            return
        self.leave()
        self.status = None
        try:
            run = catalogue.find_run(self.store, run_id)
        except NotFoundError:
            self._show_nothing()
            return
        self.run_id = run.id
        self._controls.show_status(None)  # until it has news, they would act on the test before
        self._seen.add(run.id)
        self.plots.name = run.name
        feed = partial(feeds.measurements, self.store, run.id)
        self._feed = self.run(feed, lambda _: self._watch(run.id), item=self._take)
        self.soc.watch(run)

    def _show_nothing(self) -> None:
        self.run_id = None
        self._body.show_content(False)
        self._controls.show_status(None)
        self._simulated.say("")
        self._follow.hide()
        self.title.setText("Live")
        self.subtitle.setText(_SUBTITLE)

    def _take(self, news: feeds.News) -> None:
        self.plots.add(news)
        if news.events is not None:
            self.events.set_rows(reversed(news.events))
            self._events.show_content(news.events)
        self._show_status(news.status)

    def _uncover(self) -> None:
        self._body.show_content(self.run_id)
        self._follow.setVisible(bool(self.run_id) and not self.context.is_demo)

    def _show_status(self, live: LiveStatus) -> None:
        self.status = live
        unreadable = self._feed is None or not self._feed.running
        if not self.plots.isVisible():  # the first layout and paint need a turn of their own
            QTimer.singleShot(10, self, self._uncover)
        self.title.setText(live.name)
        replay = live.bench.startswith(PREFIX)
        where = "played through simulated instruments" if replay else f"on {live.bench}"
        self.subtitle.setText(f"Cell {live.cell}, {f'from {live.file}' if live.file else where}")
        self._file_notes.show_status(live)
        self._simulated.say(("REPLAY" if replay else "SIMULATED") * live.simulated, "simulated")
        self._result.say(self._results.of(live), "good" if live.status == Status.COMPLETED else "")
        self.readings.show_status(live, unreadable=unreadable)
        self.soc.show_status(live, stale=is_stale(live) or unreadable)
        self._controls.show_status(live)
