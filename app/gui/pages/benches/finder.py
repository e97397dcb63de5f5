"""Instrument discovery in the window, run only when the user asks."""

from collections.abc import Callable
from functools import partial

from PySide6.QtWidgets import QWidget

from app.gui.context import Context
from app.gui.toolkit.dialogs import Dialog
from app.gui.toolkit.table import Column, Table
from app.gui.toolkit.widgets import STRETCH, Card, Note, button, label, row
from app.workflows import bench_check
from app.workflows.bench_check import Found
from drivers.settings import AUTOMATIC_VISA

_COLUMNS = (
    Column("Address", lambda found: found.address),
    Column("Identity", lambda found: found.identity or found.note),
)


class Finder(Dialog):
    def __init__(self, parent: QWidget, context: Context, use: Callable[[Found], object]) -> None:
        self._context = context
        self.table = Table[Found](_COLUMNS, key=lambda found: found.address, stretch=1)
        self.table.setMinimumHeight(180)
        self._search, self._note = button("Search", self._look), Note()
        text = (
            "The search covers USB and GPIB, and sends a broadcast to the local network. It asks "
            "each instrument who it is, and changes no setting."
        )
        super().__init__(
            parent,
            "Find instruments",
            label(text, "muted", wrap=True),
            row(self._search, STRETCH),
            Card(self.table),
            self._note,
            verb="Use this instrument",
            action=lambda: (found := self.table.current()) and use(found),
            width=700,
        )
        self.ok.setEnabled(False)
        self.table.selection_changed.connect(lambda: self.ok.setEnabled(bool(self.table.current())))

    @property
    def visa_library(self) -> str:
        return AUTOMATIC_VISA

    def _look(self) -> None:
        self._search.setEnabled(False)
        self._note.say("Looking…")
        task = self._context.tasks.run(
            partial(bench_check.find_instruments, visa_library=self.visa_library),
            self._list,
            owner=self,
            failed=self.fail,
            ended=self._ended,
        )
        self.finished.connect(lambda: task.drop())

    def _ended(self) -> None:
        self._search.setEnabled(True)
        self._note.say("")

    def _list(self, found: list[Found]) -> None:
        self.table.set_rows(found)
        if not found:
            self._note.say(
                "Nothing answered. Check the cables and the power. GPIB and USB need NI-VISA or "
                "Keysight IO Libraries Suite on this PC. An instrument on a plain network socket "
                "does not answer a search: type its address.",
                "warning",
            )
