"""One bench: its instruments and its queue."""

from functools import partial

from PySide6.QtWidgets import QMenu, QWidget

from app.gui.frame.alerts import resume
from app.gui.page import Page
from app.gui.pages.benches import _first_use
from app.gui.pages.benches._queue_card import QueueCard
from app.gui.pages.benches.editor import BenchEditor
from app.gui.pages.benches.instruments import Instruments
from app.gui.pages.benches.overview import BenchRow
from app.gui.toolkit import dialogs
from app.gui.toolkit.widgets import (
    Card,
    Line,
    Note,
    button,
    column,
    row,
    scrolled,
)
from app.workflows import first_use, steering
from app.workflows.bench_check import BenchCheck, check_bench
from app.workflows.bench_files import write_bench
from app.workflows.bench_serving import serve_bench
from app.workflows.benches import delete_bench
from app.workflows.queueing import Queued
from drivers.bench import Bench


class BenchDetails(QWidget):
    def __init__(self, page: Page) -> None:
        super().__init__()
        self._page, self._context = page, page.context
        self._row = BenchRow("", None)
        self._bench: Bench | None = None
        self._check: BenchCheck | None = None
        self._instruments, self._about = Instruments(), Line("", "muted")
        self._test = button("Test connection", self._test_connection, tip="The output stays off")
        self._watch = button("Watch", self.watch)
        self._new = button("New test", lambda: self._context.go("new_test", bench=self._row.name))
        self._resume = button("Resume…", self._ask_to_resume)
        self._more, menu = button("More…"), QMenu(self)
        self._edit = menu.addAction("Edit…", partial(self._open_editor, replace=True))
        self._copy = menu.addAction("Make a copy…", partial(self._open_editor, replace=False))
        self._file = menu.addAction("Save as a file…", self._save_file)
        self._first_use = menu.addAction("First-use check…", self._prepare_first_use)
        self._serve = menu.addAction("Serve it to other programs…", self._serve_to_others)
        self._talk = menu.addAction("Save the test's conversation…", self._save_conversation)
        self._off = menu.addAction("Switch the output off", self._switch_off)
        self._remove = menu.addAction("Remove…", self._ask_to_remove)
        self._more.setMenu(menu)
        actions = [self._watch, self._resume, self._new, self._test, self._more]
        self._standing, self._result = Note(), button("Result…", self._show_first_use, "quiet")
        self._check_now = button("First-use check…", self._prepare_first_use)
        standing = row((self._standing, 1), self._result, self._check_now)
        listed = scrolled(column(standing, (self._instruments, 1)))
        self._card = Card(self._about, (listed, 1), title=" ", actions=actions)
        self._context.data_changed.connect(self._show_standing)
        self.queue_card = QueueCard(page)
        self.queue = self.queue_card.table
        self.setLayout(row((self._card, 4), (self.queue_card, 3), gap=12))

    def show_row(self, shown: BenchRow, queue: list[Queued]) -> None:
        entry, before, self._row = shown.entry, self._row, shown
        bench = entry.bench if entry else None
        if (before.name, before.entry) != (shown.name, entry):
            self._bench, self._check = bench, None
            self._card.title.setText(shown.name)
            ceiling = f"Up to {bench.max_v:g} V" if bench and bench.max_v else ""
            facts = ceiling, bench.description if bench else ""
            self._about.setText("  ·  ".join(filter(None, facts)))
            self._about.setVisible(bool(self._about.text()))
            self._instruments.show_bench(bench)
            self._show_standing()
            if entry is None:
                self._instruments.say("This is a replay or a bench file, not a saved bench.")
            elif entry.problem:
                self._instruments.say(entry.problem, "danger")
        busy = bool(shown.live and shown.live.active)
        saved = entry is not None and entry.origin == "saved"
        self._watch.setVisible(shown.live is not None)
        self._watch.setText("Watch" if busy else "Show")
        resumable = [live.run for live in self._context.monitor.latest.resumable]
        self._resume.setVisible(shown.live is not None and shown.live.run in resumable)
        self._new.setVisible(bench is not None)
        self._test.setVisible(bench is not None and not busy)
        for control in (self._first_use, self._check_now):
            control.setEnabled(bench is not None and not busy)
        self._edit.setEnabled(saved and bench is not None and not busy)
        self._remove.setEnabled(saved and not busy)
        self._serve.setVisible(bench is not None and bench.needs_serving)
        self._talk.setEnabled(self._check is not None)
        self._off.setEnabled(bench is not None or busy)
        for action in (self._copy, self._file):
            action.setEnabled(bench is not None)
        self.queue_card.show_queue(shown, queue)

    def watch(self) -> None:
        if self._row.live:
            self._context.go("live", run_id=self._row.live.run)

    def _show_standing(self) -> None:
        result = first_use.latest(self._bench) if self._bench else None
        warning = first_use.warning(self._bench) if self._bench else ""
        text = warning or (f"{result.summary}." if result else "")
        self._standing.say(text, "good" if result and result.passed else "warning")
        self._result.setVisible(bool(result and result.findings))
        self._check_now.setVisible(bool(warning))

    def _prepare_first_use(self) -> None:
        if self._bench:
            _first_use.Preparation(self, self._context, self._bench).open()

    def _show_first_use(self) -> None:
        if self._bench and (result := first_use.latest(self._bench)):
            _first_use.ResultDialog(self, self._context, self._bench, result).open()

    def _ask_to_resume(self) -> None:
        if self._row.live:
            resume(self._context, self._row.live.run, parent=self)

    def _test_connection(self) -> None:
        if bench := self._bench:
            self._test.setEnabled(False)
            self._page.run(
                partial(check_bench, self._page.store, bench),
                partial(self._checked, bench),
                title=f"Testing {bench.name}",
                isolated=True,
                ended=partial(self._test.setEnabled, True),
            )

    def _checked(self, bench: Bench, check: BenchCheck) -> None:
        if bench is self._bench:
            self._check = check
            self._instruments.show_bench(bench, check)

    def _open_editor(self, *, replace: bool) -> None:
        if bench := self._bench:
            start = bench if replace else bench.model_copy(update={"name": f"{bench.name} 2"})
            BenchEditor(self, self._context, start, replace=replace).open()

    def _save_file(self) -> None:
        name = f"{self._row.name}.toml"
        if self._bench and (path := dialogs.file_to_save(self, "Save the bench", name, "*.toml")):
            write_bench(self._bench, path)
            self._context.say(f"Saved {path}")

    def _serve_to_others(self) -> None:
        name, bench = self._row.name, self._bench
        title = "Save its addresses as a bench file"
        if bench and (path := dialogs.file_to_save(self, title, f"{name} served.toml", "*.toml")):
            work = partial(serve_bench, bench, path)
            self._context.tasks.run(work, title=f"Serving {name}", isolated=True)

    def _save_conversation(self) -> None:
        check, name = self._check, f"{self._row.name} conversation.txt"
        if check and (path := dialogs.file_to_save(self, "Save the conversation", name, "*.txt")):
            path.write_text(check.conversation, encoding="utf-8")
            self._context.say(f"Saved {path}")

    def _switch_off(self) -> None:
        def report(halted: list[steering.Halted]) -> None:
            for one in halted:
                if not one.confirmed:
                    self._context.warned.emit(f"{one.bench}: {one.message}", "alarm")
            if all(one.confirmed for one in halted):
                self._context.say("The output is off.")

        name, bench = self._row.name, self._bench
        self._context.tasks.run(
            lambda: (
                steering.emergency_stop(bench=name) or steering.emergency_stop(bench=bench or name)
            ),
            report,
        )

    def _ask_to_remove(self) -> None:
        name = self._row.name

        def remove() -> None:
            delete_bench(name)
            self._context.changed()

        text = "Its runs are kept."
        dialogs.confirm(self, f"Remove the bench {name}?", text, "Remove", remove, danger=True)
