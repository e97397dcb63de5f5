"""The first-use check's dialogs: preparation, confirmation and result."""

from collections.abc import Callable
from functools import partial
from typing import Any

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QFormLayout, QGridLayout, QWidget

from app.gui._confirmation import Confirmation
from app.gui.context import Context
from app.gui.pages.cell_choice import CellChoice
from app.gui.pages.new_test.starting import limits_in_words
from app.gui.toolkit import dialogs, words
from app.gui.toolkit.forms import Form
from app.gui.toolkit.widgets import STRETCH, Badge, Note, column, label, scrolled
from app.workflows import catalogue, first_use
from app.workflows.first_use import Result, Started, Verdict
from drivers.bench import Bench
from estimators.settings import Settings, setting

_HELP = "docs/first-use.md"
_TONES = {Verdict.PASSED: "good", Verdict.FAILED: "danger", Verdict.UNDECIDED: "warning"}
_ABOUT = (
    "A few small pulses on a spare cell check the current's sign, the meter, the pulse timing, the "
    "sampling rate, the voltage limit and switching off."
)


class _Size(Settings):
    current_a: float | None = setting(None, "The size of the currents", unit="A", gt=0)


class Preparation(dialogs.Dialog):
    help_topic = _HELP

    def __init__(self, parent: QWidget, context: Context, bench: Bench) -> None:
        self._context, self._bench = context, bench
        self._cell, self._size = CellChoice(name="Spare cell"), Form(_Size)
        self._cell.setPlaceholderText("Choose the spare cell")
        self._cell.offer_cells(c for c in catalogue.list_cells(context.store) if c.limits)
        self._cell.unchoose()
        self._size.fields["current_a"].hint("C/5")
        form = QFormLayout()
        form.setHorizontalSpacing(10)
        caption = label("Cell")  # as wide as the caption of the form below, so that they line up
        caption.setMinimumWidth(caption.fontMetrics().horizontalAdvance("Current"))
        form.addRow(caption, self._cell)
        super().__init__(
            parent,
            f"First-use check of {bench.name}",
            label(_ABOUT, "muted", wrap=True),
            _listed(first_use.PREPARATION),
            form,
            self._size,
            verb="Next",
            action=self._next,
            width=620,
        )

    def _next(self) -> bool:
        cell, size = self._cell.cell, self._size.value()
        if cell is None:
            self.problem.say(
                "Choose the cell. Record it first, with its limits, on Cells.", "danger"
            )
        if not (cell and size):
            return False
        context, bench = self._context, self._bench
        current_a = first_use.current_for(context.store, bench, cell.name, size.current_a)
        self.accept()
        _Start(self.parentWidget(), context, bench, cell.name, current_a).open()
        return False


class _Start(Confirmation):
    help_topic = _HELP

    def __init__(
        self, parent: QWidget | None, context: Context, bench: Bench, cell: str, current_a: float
    ) -> None:
        self._bench, self._current_a, self._window = bench, current_a, parent
        text = (
            f"It switches the output on for two short tests, and passes up to {current_a:g} A "
            f"each way. {limits_in_words(context.store, cell)}"
        )
        super().__init__(
            parent,
            context,
            "Start the first-use check?",
            label(text, wrap=True),
            Note("This is a simulation: no real cell is tested." * bench.simulated, "simulated"),
            cell=cell,
            bench=bench.name,
            verb="Start",
        )

    def work(self, *, same_cell: bool) -> Callable[[], Any]:
        start = partial(first_use.start, self.store, self._bench, self.cell)
        return partial(start, current_a=self._current_a, same_cell=same_cell)

    def succeeded(self, result: Started) -> None:
        context, bench, window = self.context, self._bench, self._window
        if result.run_id:
            context.go("live", run_id=result.run_id)
        present = context.presenter()

        def concluded(found: Result) -> None:
            if found.alarm:
                context.warned.emit(f"{bench.name}: {found.alarm}", "alarm")
            present(found.summary, lambda: ResultDialog(window, context, bench, found).open())

        work = partial(first_use.conclude, self.store, result)
        context.write(work, concluded, title=f"First-use check of {bench.name}", isolated=True)


class ResultDialog(dialogs.Dialog):
    help_topic = _HELP

    def __init__(
        self, parent: QWidget | None, context: Context, bench: Bench, result: Result
    ) -> None:
        self._context, self._bench = context, bench
        grid, top = QGridLayout(), Qt.AlignmentFlag.AlignTop
        grid.setHorizontalSpacing(12)
        grid.setColumnStretch(2, 1)
        for line, one in enumerate(result.findings):
            badge = Badge(one.verdict.capitalize(), _TONES.get(one.verdict, "muted"))
            grid.addWidget(badge, line, 0, top)
            grid.addWidget(label(one.name), line, 1, top)
            grid.addWidget(label(one.message, "muted", wrap=True), line, 2)
        by_hand = label("Still to do by hand", "heading"), _listed(first_use.BY_HAND)
        send = "The report has the instruments' traffic, and no names or passwords. Please send it."
        super().__init__(
            parent,
            result.summary,
            Note(words.without_flags(result.ending), "warning"),
            (scrolled(column(grid, *by_hand * result.passed, STRETCH)), 1),
            label(send, "muted", wrap=True),
            verb="Save the report…",
            action=self._save,
        )
        self.cancel.setText("Close")
        self.resize(820, 600)

    def _save(self) -> bool:
        name = f"{self._bench.name} first use.txt"
        if path := dialogs.file_to_save(self, "Save the report", name, "*.txt"):
            first_use.save_report(self._bench, path)
            self._context.say(f"Saved {path}")
        return bool(path)


def _listed(steps: tuple[str, ...]) -> QWidget:
    return label("\n".join(f"{n}. {step}" for n, step in enumerate(steps, 1)), wrap=True)
