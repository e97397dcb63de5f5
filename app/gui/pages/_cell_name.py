"""The field for the cell that a cycler's file belongs to."""

from typing import Any

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QCompleter, QLineEdit

from app.gui.page import Page
from app.gui.toolkit._scanner import Scanner
from app.gui.toolkit.icons import icon
from app.workflows import catalogue
from app.workflows.catalogue import Cell


class CellName(QLineEdit):
    """A known cell's name or barcode, or a new name. It starts with the page's cell.

    It only suggests: "Cell 1" must not become "Cell 10".
    """

    def __init__(self, page: Page) -> None:
        super().__init__(placeholderText="Type a name, choose one or scan it")
        self.setAccessibleName("Cell")
        cells = catalogue.list_cells(page.store, archived=True)
        self._known = {cell.barcode: cell for cell in cells if cell.barcode}
        self._known |= {cell.name: cell for cell in cells}
        self.setText(next((cell.name for cell in cells if cell.id == page.context.cell_id), ""))
        in_use = [cell.name for cell in cells if not cell.archived]
        self._suggestions = QCompleter(in_use, self)
        self._suggestions.setCaseSensitivity(Qt.CaseSensitivity.CaseInsensitive)
        self._suggestions.setFilterMode(Qt.MatchFlag.MatchContains)
        self.setCompleter(self._suggestions)
        if in_use:
            every = self.addAction(icon("chevron"), QLineEdit.ActionPosition.TrailingPosition)
            every.triggered.connect(self._suggest_all)
        Scanner(self, self._known.__contains__)

    @property
    def known_cell(self) -> Cell | None:
        return self._known.get(self.text().strip())

    def _suggest_all(self) -> None:
        self.setFocus()
        self._suggestions.setCompletionPrefix("")
        self._suggestions.complete()

    def hideEvent(self, event: Any) -> None:
        if popup := self._suggestions.popup():
            popup.hide()
