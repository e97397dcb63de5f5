"""The Cells page: the list of cells, beside the chosen one's details."""

from functools import partial
from typing import Any

from PySide6.QtWidgets import QCheckBox, QLineEdit

from app.gui._confirmation import names_a_cell
from app.gui.context import Context
from app.gui.page import Page
from app.gui.pages.cells.details import CellDetails
from app.gui.pages.cells.editor import CellEditor
from app.gui.pages.cells.list_dialog import ListDialog
from app.gui.toolkit._scanner import Scanner
from app.gui.toolkit.table import Column, Table
from app.gui.toolkit.widgets import Card, Empty, OrEmpty, button, split
from app.workflows import catalogue
from app.workflows.catalogue import Cell, NotFoundError

_COLUMNS = (
    Column("Name", lambda cell: cell.name, tone=lambda cell: "muted" if cell.archived else None),
    Column("Chemistry", lambda cell: cell.chemistry or None),
    Column("Ah", lambda cell: (cell.limits or {}).get("capacity_ah"), "g"),
)
_LOT = Column("Lot", lambda cell: cell.lot or None)


class CellsPage(Page):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.table = Table[Cell](_COLUMNS, key=lambda cell: cell.id)
        self._known: list[Cell] = []
        self.details = CellDetails(self)
        self._search = QLineEdit(placeholderText="Search, or scan a barcode")
        self._search.setAccessibleName("Search")
        self._search.setClearButtonEnabled(True)
        self._archived = QCheckBox("Show archived cells")
        listed = Card(self._search, (self.table, 1), self._archived)
        self._chosen = OrEmpty(self.details, Empty("No cell chosen", "Choose one from the list."))
        empty = Empty(
            "No cells yet",
            "Add a cell with the limits from its data sheet. Every test is kept within them.",
            button("Add a cell…", self._add, "primary"),
            button("Add many…", self._add_many),
            picture="cells",
        )
        self._body = OrEmpty(split("cells", (listed, 310), (self._chosen, 850)), empty)
        self._add_buttons = (
            button("Add many…", self._add_many, tip="From a spreadsheet, a file or a scanner"),
            button("Add a cell…", self._add, "primary"),
        )
        self.lay_out(
            "Cells",
            "What each cell may be put through, and what is known about it",
            (self._body, 1),
            actions=self._add_buttons,
        )
        self.table.selection_changed.connect(self._show_chosen)
        self._search.textChanged.connect(self._list)
        self._search.returnPressed.connect(self._scanned)
        Scanner(self._search, partial(names_a_cell, self.store))
        self._archived.clicked.connect(self.refresh)

    def refresh(self) -> None:
        self._known = catalogue.list_cells(self.store, archived=True)
        self._body.show_content(self._known)
        for each in self._add_buttons:
            each.setVisible(bool(self._known))
        self._list()
        before = self.table.current()
        self.table.select(self.context.cell_id)
        if self.table.current() is None and self.table.rows:
            self.table.select(self.table.rows[0].id)
        if before is not self.table.current():
            self.table.scrollTo(self.table.currentIndex())
        self._show_chosen()

    def _list(self) -> None:
        shown = [cell for cell in self._known if self._archived.isChecked() or not cell.archived]
        has_lots = any(cell.lot for cell in self._known)  # there is room for only one of the two
        columns = (_COLUMNS[0], _LOT, _COLUMNS[2]) if has_lots else _COLUMNS
        self.table.set_rows(catalogue.search_cells(shown, self._search.text()), columns)

    def open(self, **arguments: Any) -> None:
        if arguments.get("add"):
            self._add()

    def _show_chosen(self) -> None:
        cell = self.table.current()
        self._chosen.show_content(cell)
        if cell:
            self.context.cell_id = cell.id
            self.details.show_cell(cell)

    def _add(self, scanned: str = "") -> None:
        CellEditor(self, self.context, scanned=scanned).open()

    def _add_many(self) -> None:
        ListDialog(self, self.context, self.table.current()).open()

    def _scanned(self) -> None:
        """A scanner types the code, then Enter. A code that is new starts a new cell."""
        text = self._search.text().strip()
        if not text:
            return
        try:
            cell = catalogue.find_cell(self.store, text)
        except NotFoundError:
            if not self.table.rows:
                self._search.clear()
                self._add(text)
            return
        self._search.clear()
        self._archived.setChecked(cell.archived or self._archived.isChecked())
        self.context.cell_id = cell.id
        self.refresh()
